"""The PyMC model behind `fit`, for custom priors and for data without an exact posterior."""

import pymc as pm
import pytensor.tensor as pt

from pymc_censexp.bayes.results.groups import Groups
from pymc_censexp.bayes.routes.problem import Problem
from pymc_censexp.bayes.sampling import Run
from pymc_censexp.distributions.observe import likelihood as observe
from pymc_censexp.distributions.priors.reciprocal import Reciprocal
from pymc_censexp.distributions.priors.steered import Steered, inside
from pymc_censexp.distributions.priors.support import support
from pymc_censexp.distributions.priors.threshold import InnerThreshold
from pymc_censexp.distributions.rows.independent import RecordsExponential
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.errors import NotEstimableError


def draw_by_nuts(problem: Problem, run: Run) -> Groups:
    """Sample a model that starts in the data's units and costs little for each gradient."""
    likelihood, loc = problem.likelihood, problem.loc
    loc_prior, scale_prior = problem.loc_prior, problem.scale_prior
    test, prior = likelihood.test, Reciprocal.dist() if scale_prior is None else scale_prior
    ends, typical = support(prior), _typical_scale(likelihood, loc)
    lower, upper = pt.maximum(ends.lower, 0.0), ends.upper
    with pm.Model(model=None) as model:
        threshold = loc
        if loc is None:
            flat = pm.Flat.dist()
            threshold = InnerThreshold(
                "loc", flat if loc_prior is None else loc_prior, below=test, floor=problem.min_loc
            )
        start = inside(lower, upper, typical, pt.maximum(lower, typical))
        scale = Steered("scale", prior, lower=lower, upper=upper, start=start)
        if test.rank is None and not test.ties:
            rows, _ = test.records.collapsed(loc)
            RecordsExponential("life", threshold, scale, records=rows, observed=rows.time)
        else:
            observe("life", test, loc=threshold, scale=scale)
    return run.sample(model)


def _typical_scale(likelihood: Likelihood, loc: float | None) -> float:
    try:
        return likelihood.maximise(loc)[1]
    except NotEstimableError:
        return likelihood.test.records.exposure(loc or 0.0) or likelihood.span
