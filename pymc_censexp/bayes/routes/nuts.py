"""The PyMC model behind `fit`, for what has no independent draws."""

import pymc as pm
from pytensor.tensor import TensorVariable

from pymc_censexp.bayes.results.groups import Groups
from pymc_censexp.bayes.routes.life_nuts import add_life
from pymc_censexp.bayes.routes.nuts_with_shape import draw_with_shape
from pymc_censexp.bayes.routes.problem import Problem
from pymc_censexp.bayes.sampling import Run
from pymc_censexp.distributions.observe import likelihood as observe
from pymc_censexp.distributions.priors.reciprocal import Reciprocal
from pymc_censexp.distributions.priors.reparametrised import add_positive
from pymc_censexp.distributions.priors.threshold import InnerThreshold
from pymc_censexp.distributions.rows.independent import observe_records
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.exponential.maximum import best_gap_and_scale
from pymc_censexp.engine.shortcuts import Way, way_of
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.law import Law


def draw_by_nuts(problem: Problem, run: Run) -> Groups:
    """Sample a model that starts in the data's units and costs little for each gradient."""
    if way_of(problem.family) is not Way.EXPONENTIAL:
        return draw_with_shape(problem, run)
    test = problem.likelihood.test
    with pm.Model(model=None) as model:
        loc = _add_loc(problem) if problem.loc is None else problem.loc
        scale = _add_scale(problem, loc)
        if test.rank is None and not test.ties:
            rows, _ = test.records.collapsed(problem.loc)
            observe_records("life", loc, scale, rows)
        else:
            observe("life", test, loc=loc, scale=scale)
    return run.sample(model)


def _add_scale(problem: Problem, loc: TensorVariable | float) -> TensorVariable:
    prior = Reciprocal.dist() if problem.scale_prior is None else problem.scale_prior
    typical = _typical_scale(problem.likelihood, problem.loc)
    if problem.life is None:
        return add_positive("scale", prior, typical)
    start = problem.likelihood.origin if problem.loc is None else problem.loc
    return pm.math.exp(add_life(problem.life, prior, Law(start, typical), loc, ()))


def _add_loc(problem: Problem) -> TensorVariable:
    prior = pm.Flat.dist() if problem.loc_prior is None else problem.loc_prior
    return InnerThreshold("loc", prior, below=problem.likelihood.test, floor=problem.min_loc)


def _typical_scale(likelihood: Likelihood, loc: float | None) -> float:
    try:
        return best_gap_and_scale(likelihood, loc)[1]
    except NotEstimableError:
        return likelihood.test.records.exposure(loc or 0.0) or likelihood.span
