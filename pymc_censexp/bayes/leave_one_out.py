"""Leave-one-out cross-validation that lets `loc` pass the failure that was left out."""

import warnings
from dataclasses import dataclass
from functools import singledispatch
from typing import Any

import numpy as np
import scipy
import xarray as xr

from pymc_censexp.bayes.evidence import (
    DEFAULT_LOC_PRIOR,
    DEFAULT_SCALE_PRIOR,
    first_failure_elpd,
    sole_first_failure,
)
from pymc_censexp.bayes.fitting import pointwise_of
from pymc_censexp.bayes.pointwise import Pointwise, by_unit, check_memory
from pymc_censexp.bayes.results import Fitted, VarNames
from pymc_censexp.compat import build_result, loo_fields
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.lifetest import LifeTest
from pymc_censexp.types import Floats

LOO_ARRAYS = 5  # the log-likelihood, and ArviZ's working copies


@dataclass(frozen=True)
class LooInputs:
    """What `loo` needs; `first` is the unit that alone bounds an unknown `loc`, if one does."""

    posterior: xr.Dataset
    pointwise: Pointwise
    first: int | None
    first_elpd: float | None = None


def loo(
    idata: Any,
    test: Any,
    *,
    loc: float | None = None,
    var_names: VarNames = None,
    loc_prior: Any = None,
    scale_prior: Any = None,
    check_data: bool = True,
) -> Any:
    """Estimate each unit's log predictive density given the others.

    This is `arviz.loo` on the per-unit log-likelihood, with one correction. When a unique first
    failure is left out, `loc` may lie as late as the second, where no posterior draw goes. That
    unit's term is instead the ratio of the marginal likelihoods with and without it, by
    quadrature. For a regression it is importance-sampled with `loc` integrated out, taking the
    prior of `loc` as flat near the first two failures.

    Parameters
    ----------
    idata : xarray.DataTree or arviz.InferenceData
        A result of `fit`, of `Regression.fit`, or of your own model. A fit with custom priors
        needs ``log_likelihood=True``, or the priors again.
    test : LifeTest or Regression
        The data that it was fitted to.
    loc, var_names, check_data
        As in `compare`.
    loc_prior, scale_prior : unnamed PyMC distribution, optional
        The priors of your own model; one that is left out is the default of `fit`.

    Returns
    -------
    arviz.ELPDData
        With pointwise values, ready for `arviz.compare`.
    """
    import arviz as az

    inputs = loo_inputs(test, idata, loc, var_names, (loc_prior, scale_prior), check_data)
    terms, first = inputs.pointwise.log_likelihood(), inputs.first
    if np.isneginf(terms).any():
        raise ValueError("Some draws make these data impossible: loc is above the first failure.")

    def by_arviz(terms: Floats) -> Any:
        groups = {"posterior": inputs.posterior, "log_likelihood": by_unit(terms, inputs.posterior)}
        return az.loo(build_result(groups), pointwise=True)

    if first is None:
        return by_arviz(terms)
    elpd_i, p = loo_fields()
    fitted_density = scipy.special.logsumexp(terms[:, first])
    if inputs.first_elpd is None:
        terms[:, first] -= _log_widening(inputs.pointwise, first)
    else:
        # A shift leaves the importance weights alone, and moves this unit's term by as much.
        with warnings.catch_warnings(action="ignore"):
            terms[:, first] += inputs.first_elpd - float(by_arviz(terms[:, [first]])[elpd_i][0])
    result = by_arviz(terms)
    result[p] += float(fitted_density - scipy.special.logsumexp(terms[:, first]))
    return result


@singledispatch
def loo_inputs(
    test: Any, idata: Any, loc: Any, var_names: VarNames, priors: tuple[Any, Any], check_data: bool
) -> LooInputs:
    """Gather what `loo` needs."""
    raise TypeError(f"test must be a LifeTest or a Regression, got {type(test).__name__}.")


@loo_inputs.register
def _of_test(
    test: LifeTest, idata: Any, loc: Any, var_names: Any, priors: Any, check_data: bool
) -> LooInputs:
    fitted = Fitted.read(idata, test, loc, var_names, check_data)
    check_memory(len(fitted.scale), test.records.units(), LOO_ARRAYS)
    posterior, pointwise = fitted.groups["posterior"], pointwise_of(test, fitted.loc, fitted.scale)
    first = sole_first_failure(pointwise.units) if fitted.known_loc is None else None
    posterior = posterior[[name for name in posterior.data_vars if posterior[name].std() > 0]]
    if first is None:
        return LooInputs(posterior, pointwise, None)
    return LooInputs(posterior, pointwise, first, _first_elpd(test, posterior.attrs, priors))


def _first_elpd(test: LifeTest, attrs: Any, priors: tuple[Any, Any]) -> float | None:
    try:
        if any(prior is not None for prior in priors):
            from pymc_censexp.bayes.nuts import densities

            return first_failure_elpd(test, *densities(*priors))
        if "first_failure_elpd" in attrs:
            return float(attrs["first_failure_elpd"])
        if attrs.get("priors") == "default":
            return first_failure_elpd(test, DEFAULT_LOC_PRIOR, DEFAULT_SCALE_PRIOR)
    except NotEstimableError as error:
        raise NotEstimableError(f"The first failure cannot be left out. {error}") from error
    warnings.warn(
        "The first failure's term takes the prior of loc as flat near the first two failures. For "
        "the exact term, pass loc_prior and scale_prior, or fit with log_likelihood=True.",
        stacklevel=5,
    )
    return None


def _log_widening(pointwise: Pointwise, first: int) -> Floats:
    """Return for each draw ``-log P(loc <= first failure | the other units, their scales)``."""
    kept = np.arange(len(pointwise.units)) != first
    others, bound = pointwise.units[kept], pointwise.units.bound
    watched = others.entry == -np.inf
    if pointwise.rank != (1, 1) or pointwise.units.inspected.any() or not watched.any():
        raise NotEstimableError(
            "For these data the first failure's term needs loc_prior and scale_prior."
        )
    if others.bound == np.inf:
        raise NotEstimableError(
            "Without its one failure nothing bounds loc; pass loc_prior and scale_prior."
        )
    knots = np.unique(np.concatenate([others.lower, others.entry[~watched], [bound]]))
    knots = knots[knots <= others.bound]
    exposures, widening = others.exposures(knots[:, None]).T, np.empty(pointwise.samples)
    for chunk, _, scale in pointwise.chunks():
        rates = np.broadcast_to(1 / scale, (len(scale), len(kept)))[:, kept]
        # Between knots the log-likelihood is linear in loc, so each piece integrates exactly.
        hazard = rates @ exposures
        widths = np.diff(knots) * scipy.special.exprel(np.diff(hazard, axis=1))
        masses = np.log(np.column_stack([1 / (rates @ watched), widths])) - hazard
        below = scipy.special.logsumexp(masses[:, knots <= bound], axis=1)
        widening[chunk] = scipy.special.logsumexp(masses, axis=1) - below
    return widening
