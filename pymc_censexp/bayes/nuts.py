"""The PyMC model behind `fit`, for custom priors and for data without an exact posterior."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.continuous import FlatRV, HalfFlatRV
from pytensor.tensor import TensorVariable

from pymc_censexp.bayes.evidence import DEFAULT_LOC_PRIOR, DEFAULT_SCALE_PRIOR, Density
from pymc_censexp.bayes.propriety import check_proper
from pymc_censexp.bayes.results import flat_draws
from pymc_censexp.bayes.widening import LogPrior
from pymc_censexp.classical.likelihood import Likelihood
from pymc_censexp.distributions.arguments import current_value
from pymc_censexp.distributions.observe import likelihood as observe
from pymc_censexp.distributions.reciprocal import Reciprocal
from pymc_censexp.distributions.rows import RecordsExponential
from pymc_censexp.distributions.steered import Steered, inside
from pymc_censexp.distributions.support import check_prior, hyperparameters, log_density, support
from pymc_censexp.distributions.threshold import Threshold
from pymc_censexp.errors import NotEstimableError


def build_model(
    likelihood: Likelihood,
    loc: float | None,
    loc_prior: TensorVariable | None,
    scale_prior: TensorVariable | None,
) -> pm.Model:
    """Build a model that starts in the data's units and costs little for each gradient."""
    _check_priors(likelihood, loc, loc_prior, scale_prior)
    test, prior = likelihood.test, Reciprocal.dist() if scale_prior is None else scale_prior
    ends, typical = support(prior), _typical_scale(likelihood, loc)
    lower, upper = pt.maximum(ends.lower, 0.0), ends.upper
    if current_value(upper) <= 0:
        raise ValueError("scale_prior has no mass above zero.")
    with pm.Model(model=None) as model:
        threshold = loc
        if loc is None:
            flat = pm.Flat.dist()
            threshold = Threshold("loc", flat if loc_prior is None else loc_prior, below=test)
        start = inside(lower, upper, typical, pt.maximum(lower, typical))
        scale = Steered("scale", prior, lower=lower, upper=upper, start=start)
        if test._rank == (1, 1):
            rows, _ = test.records.collapsed(loc)
            RecordsExponential("life", threshold, scale, records=rows, observed=rows.time)
        else:
            observe("life", test, loc=threshold, scale=scale)
    return model


def _check_priors(
    likelihood: Likelihood,
    loc: float | None,
    loc_prior: TensorVariable | None,
    scale_prior: TensorVariable | None,
) -> None:
    for name, prior in (("loc_prior", loc_prior), ("scale_prior", scale_prior)):
        if prior is not None:
            check_prior(name, prior, scalar=True)
            if hyperparameters(prior):
                raise ValueError(
                    f"{name} depends on other random variables, which fit cannot sample. Build "
                    "the model yourself, with Threshold and likelihood."
                )

    def is_a(prior: TensorVariable | None, *kinds: type) -> bool:
        return prior is not None and isinstance(prior.owner.op, kinds)

    flat_loc = loc is None and (loc_prior is None or is_a(loc_prior, FlatRV))
    flat_loc |= is_a(loc_prior, HalfFlatRV) and not likelihood.failures
    power = -1 if scale_prior is None else 0 if is_a(scale_prior, FlatRV, HalfFlatRV) else None
    check_proper(likelihood, loc, flat_loc=flat_loc, scale_power=power)


def _typical_scale(likelihood: Likelihood, loc: float | None) -> float:
    try:
        return likelihood.maximise(loc)[1]
    except NotEstimableError:
        return likelihood.test.records.exposure(loc or 0.0) or likelihood.span


def densities(
    loc_prior: TensorVariable | None, scale_prior: TensorVariable | None
) -> tuple[Density, Density]:
    """Return both priors as NumPy functions."""
    return (
        DEFAULT_LOC_PRIOR if loc_prior is None else _density("loc_prior", loc_prior, -np.inf),
        DEFAULT_SCALE_PRIOR if scale_prior is None else _density("scale_prior", scale_prior, 0.0),
    )


def _density(name: str, prior: TensorVariable, floor: float) -> Density:
    check_prior(name, prior, scalar=True)
    ends = support(prior)
    lower, upper = float(current_value(ends.lower)), float(current_value(ends.upper))
    return Density(log_density(prior), max(lower, floor), upper)


def prior_given_draws(
    loc_prior: TensorVariable | None, scale_prior: TensorVariable | None, posterior: xr.Dataset
) -> LogPrior | None:
    """Return the prior of `loc` under each draw of its hyperparameters; None if nothing has any."""
    given = {"loc_prior": loc_prior, "scale_prior": scale_prior}
    priors = {name: prior for name, prior in given.items() if prior is not None}
    for name, prior in priors.items():
        check_prior(name, prior, scalar=True)
    if not any(map(hyperparameters, priors.values())):
        return None
    if loc_prior is None:
        return lambda chunk, points: np.zeros_like(points)
    names, logpdf = [x.name for x in hyperparameters(loc_prior)], log_density(loc_prior)
    if missing := [name for name in names if name not in posterior.data_vars]:
        raise ValueError(
            f"loc_prior depends on {missing}, which the posterior does not hold. Build it from "
            "the named variables of the model that was sampled."
        )
    draws = [flat_draws(posterior[name]) for name in names]
    return lambda chunk, points: np.array(
        [logpdf(*row) for row in zip(points, *(x[chunk] for x in draws), strict=True)]
    )
