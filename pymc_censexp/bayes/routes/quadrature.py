"""Independent draws under any priors without hyperparameters."""

from functools import partial
from typing import Any

from pymc_censexp.bayes.results.groups import Groups, independent_draws
from pymc_censexp.bayes.routes.life_grid import draw_life
from pymc_censexp.bayes.routes.problem import Problem
from pymc_censexp.bayes.sampling import Run
from pymc_censexp.engine.exponential.point_masses import MixedPosterior
from pymc_censexp.engine.general.posterior import GeneralPosterior, GridPosterior
from pymc_censexp.engine.log_lifetimes.posterior import ScaleShapePosterior
from pymc_censexp.engine.shortcuts import Way, way_of

_ON_A_GRID: dict[Way, type[GridPosterior[Any]]] = {
    Way.LOG_LIFETIMES: ScaleShapePosterior,
    Way.GENERAL: GeneralPosterior,
}


def has_quadrature(problem: Problem) -> bool:
    """Tell whether the parameters are few enough for a grid."""
    family = problem.family
    if problem.life and problem.loc is None and not problem.likelihood.failures:
        return False  # there is no first failure to count from
    return way_of(family) is Way.EXPONENTIAL or (problem.loc is not None and not family.further)


def integrated(problem: Problem) -> MixedPosterior | GridPosterior[Any]:
    """Return the posterior that a grid has resolved."""
    loc_prior, scale_prior = problem.densities
    if (way := way_of(problem.family)) is Way.EXPONENTIAL:
        return MixedPosterior(problem.likelihood, problem.loc, loc_prior, scale_prior)
    priors = scale_prior, *problem.shape_densities.values()
    return _ON_A_GRID[way](problem.rough_model, problem.maximum, *priors)


def draw_by_quadrature(problem: Problem, run: Run) -> Groups:
    """Draw from it."""
    run.check_needs_no_sampler()
    draw = partial(draw_life, problem) if problem.life else integrated(problem).draw
    return independent_draws(draw(run.rng, run.size), "quadrature")
