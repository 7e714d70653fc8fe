"""Independent draws under any priors without hyperparameters."""

from pymc_censexp.bayes.results.groups import Groups, independent_draws
from pymc_censexp.bayes.routes.problem import Problem
from pymc_censexp.bayes.sampling import Run
from pymc_censexp.engine.exponential.point_masses import MixedPosterior
from pymc_censexp.engine.log_lifetimes.posterior import ScaleShapePosterior


def draw_by_quadrature(problem: Problem, run: Run) -> Groups:
    """Draw from the posterior that the grid has resolved."""
    run.check_needs_no_sampler()
    loc_prior, scale_prior = problem.densities
    posterior: MixedPosterior | ScaleShapePosterior
    if problem.family.is_memoryless:
        posterior = MixedPosterior(problem.likelihood, problem.loc, loc_prior, scale_prior)
    else:
        posterior = ScaleShapePosterior(
            problem.rough_model, problem.maximum, scale_prior, problem.shape_density
        )
    return independent_draws(posterior.draw(run.rng, run.size), "quadrature")
