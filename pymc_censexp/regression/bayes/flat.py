"""The posterior of a regression under flat priors, for when nothing may be compiled."""

import numpy as np
import xarray as xr

from pymc_censexp.classical.contrasts.interface import FittedModel
from pymc_censexp.compat import build_result
from pymc_censexp.engine.sampler import sample
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.types import Floats, Result

_WALKERS = 64
_VALUES = 2**18  # walkers times rows, beyond which a run takes more than seconds


def flat_posterior(fitted: FittedModel, terms: list[str]) -> Result:
    """Draw the coefficients, and any shape, under a prior that is flat in them and its log."""
    model, best = fitted.model, fitted.best
    walkers = _WALKERS + 4 * len(best.theta)
    if not model.rule.is_known or walkers * len(model.records) > _VALUES:
        raise NotEstimableError("That takes NUTS here: pass idata=regression.fit().")

    @np.errstate(all="ignore")
    def log_density(theta: Floats) -> Floats:
        return np.nan_to_num(model.log_likelihood(theta, best.coef), nan=-np.inf, neginf=-np.inf)

    start = np.random.default_rng(0).multivariate_normal(best.theta, best.whole_covariance, walkers)
    result = sample(log_density, start, seed=0)
    if not result.has_converged:
        raise NotEstimableError("The failures are too few: pass idata=regression.fit().")
    draws = result.draws[None]
    variables = {"beta": (("chain", "draw", "term"), draws[..., : model.width] @ fitted.to_coef.T)}
    posterior = xr.Dataset(variables, {"term": terms}, {"family": model.family.name})
    if model.family.has_shape:
        posterior["shape"] = ("chain", "draw"), np.exp(draws[..., -1])
    return build_result({"posterior": posterior})
