"""The PyMC model behind `fit`, for custom priors and for data without an exact posterior."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.continuous import FlatRV, HalfFlatRV

from pymc_censexp.bayes.evidence import DEFAULT_LOC_PRIOR, DEFAULT_SCALE_PRIOR, Density
from pymc_censexp.bayes.propriety import check_proper
from pymc_censexp.classical.likelihood import Likelihood
from pymc_censexp.distributions.arguments import PYTHON_MODE, current_value
from pymc_censexp.distributions.observe import likelihood as observe
from pymc_censexp.distributions.rows import RecordsExponential
from pymc_censexp.distributions.steered import Steered, check_prior, inside, support
from pymc_censexp.distributions.threshold import Threshold
from pymc_censexp.errors import NotEstimableError


def build_model(
    likelihood: Likelihood, loc: float | None, loc_prior: Any, scale_prior: Any
) -> pm.Model:
    """Build a model that starts in the data's units and costs little for each gradient."""
    _check_priors(likelihood, loc, loc_prior, scale_prior)
    test, prior = likelihood.test, pm.HalfFlat.dist() if scale_prior is None else scale_prior
    lower, upper = support(prior)
    lower, typical = pt.maximum(lower, 0.0), _typical_scale(likelihood, loc)
    if current_value(upper) <= 0:
        raise ValueError("scale_prior has no mass above zero.")
    with pm.Model(model=None) as model:
        threshold = loc
        if loc is None:
            flat = pm.Flat.dist()
            threshold = Threshold("loc", flat if loc_prior is None else loc_prior, below=test)
        start = inside(lower, upper, typical, pt.maximum(lower, typical))
        scale = Steered("scale", prior, lower=lower, upper=upper, start=start)
        if scale_prior is None:
            pm.Potential("reciprocal_prior", -pt.log(scale))
        if test._rank == (1, 1):
            rows, _ = test.records.collapsed(loc)
            RecordsExponential("life", threshold, scale, records=rows, observed=rows.time)
        else:
            observe("life", test, loc=threshold, scale=scale)
    return model


def _check_priors(
    likelihood: Likelihood, loc: float | None, loc_prior: Any, scale_prior: Any
) -> None:
    for name, prior in (("loc_prior", loc_prior), ("scale_prior", scale_prior)):
        if prior is not None:
            check_prior(name, prior, scalar=True)

    def is_a(prior: Any, *kinds: type) -> bool:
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


def densities(loc_prior: Any, scale_prior: Any) -> tuple[Density, Density]:
    """Return both priors as NumPy functions."""
    return (
        DEFAULT_LOC_PRIOR if loc_prior is None else _density("loc_prior", loc_prior, -np.inf),
        DEFAULT_SCALE_PRIOR if scale_prior is None else _density("scale_prior", scale_prior, 0.0),
    )


def _density(name: str, prior: Any, floor: float) -> Density:
    check_prior(name, prior, scalar=True)
    points = pt.vector("points")
    logpdf = pytensor.function([points], pm.logp(prior, points), mode=PYTHON_MODE)
    lower, upper = (float(current_value(end)) for end in support(prior))
    return Density(logpdf, max(lower, floor), upper)
