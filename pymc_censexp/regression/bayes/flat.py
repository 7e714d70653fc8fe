"""The posterior of a regression under flat priors, for when nothing may be compiled."""

import numpy as np
import xarray as xr

from pymc_censexp.classical.coefficients.interface import FittedModel
from pymc_censexp.compat import build_result
from pymc_censexp.engine.general.likelihood import GeneralLikelihood
from pymc_censexp.engine.general.posterior import sample_theta
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.regression.bayes.matching import law_attributes
from pymc_censexp.regression.rows.coded import Coefficients
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.regression.rows.shapes import variable_of_shape
from pymc_censexp.types import Result


def flat_posterior(data: Observations, fitted: FittedModel, spread_power: float = 0.0) -> Result:
    """Draw the coefficients and any shapes, under the default priors of one test.

    Those are flat in the coefficients, and are multiplied by this power of the spread.
    """
    try:
        if not fitted.model.rule.is_known:
            raise NotEstimableError("An unknown threshold takes NUTS.")
        if not fitted.model.records.failed_units:
            raise NotEstimableError("Without failures it takes priors.")
        theta = sample_theta(GeneralLikelihood(fitted.model, fitted.best.theta), spread_power)
    except NotEstimableError as error:
        raise NotEstimableError(f"{str(error).rstrip('.')}: pass idata=regression.fit().") from None
    return as_result(data, Coefficients.of_theta(fitted, theta), "flat")


def as_result(data: Observations, draws: Coefficients, route: str) -> Result:
    """Write draws as one chain of the variables that `Regression.fit` gives."""
    dims = "chain", "draw"
    posterior = xr.Dataset(
        {"beta": ((*dims, "term"), draws.beta[None])}, {"term": data.covariates.names}
    )
    for name in (x.name for x in data.family.unknown):
        variable, dim = variable_of_shape(name)
        if name in data.shape_formulas:
            posterior[variable] = (*dims, dim), draws.shapes[name][None]
        else:
            posterior[name] = dims, draws.shapes[name].T
    if not data.rule.is_known:
        posterior[data.rule.variable] = (*dims, "loc_term"), draws.threshold[None]
    for varying in data.groups:  # which a classical fit leaves out
        posterior[varying.variable] = (*dims, varying.dim), np.zeros((1, len(draws), varying.size))
    return build_result({"posterior": posterior.assign_attrs(route=route, **law_attributes(data))})
