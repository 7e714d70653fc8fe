"""Leave-one-out cross-validation that lets `loc` pass the failure that was left out."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy
import xarray as xr

from pymc_censexp.bayes.memory import check_memory
from pymc_censexp.bayes.results.groups import Fitted, VarNames
from pymc_censexp.bayes.units.evidence import first_failure_elpd, sole_first_failure
from pymc_censexp.bayes.units.pointwise import Pointwise, by_unit
from pymc_censexp.bayes.units.widening import LogPrior, log_widening, widen_moving
from pymc_censexp.compat import build_result, groups_of, loo_fields, loo_on_log_scale
from pymc_censexp.data.histories import Histories
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.engine.priors import DEFAULT_LOC_PRIOR, DEFAULT_SCALE_PRIOR
from pymc_censexp.engine.thresholds import Proportional
from pymc_censexp.errors import NotEstimableError, warn
from pymc_censexp.regression.bayes.posterior import Draws
from pymc_censexp.regression.interface import Regression, check_regression
from pymc_censexp.regression.rows.observations import equal_rows
from pymc_censexp.threads import one_at_a_time
from pymc_censexp.types import Floats, Result

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

    Priors = tuple[TensorVariable | None, TensorVariable | None]

LOO_ARRAYS = 5  # the log-likelihood, and ArviZ's working copies


@dataclass(frozen=True)
class LooInputs:
    """What `loo` needs; `first` is the unit that alone bounds an unknown `loc`, if one does."""

    posterior: xr.Dataset
    pointwise: Pointwise
    first: int | None
    first_elpd: float | None = None
    log_prior: LogPrior | None = None
    rises: tuple[Callable[[Floats], Floats], ...] = ()  # the ways in which a threshold can move


@one_at_a_time()
def loo(
    idata: Result,
    test: LifeTest | Regression,
    *,
    loc: float | None = None,
    var_names: VarNames = None,
    loc_prior: TensorVariable | None = None,
    scale_prior: TensorVariable | None = None,
    family: str | None = None,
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
    loc, var_names, family, check_data
        As in `compare`.
    loc_prior, scale_prior : unnamed PyMC distribution, optional
        The priors of your own model; one that is left out is the default of `fit`. Their
        hyperparameters must be variables of the posterior.

    Returns
    -------
    arviz.ELPDData
        With pointwise values, ready for `arviz.compare`.

    Examples
    --------
    >>> test = cx.datasets.hamelin()
    >>> idata = cx.fit(test, random_seed=1)
    >>> scores = cx.loo(idata, test)
    >>> scores["pareto_k"].size
    15
    """
    import arviz as az

    arguments = idata, loc, var_names, (loc_prior, scale_prior), check_data, family
    if isinstance(test, LifeTest):
        inputs = _of_test(test, *arguments)
    else:
        check_regression(test)
        inputs = _of_regression(test, *arguments)
    terms, first = inputs.pointwise.log_likelihood(), inputs.first
    if np.isneginf(terms).any():
        raise ValueError("Some draws make these data impossible: loc is above the first failure.")

    def with_terms(terms: Floats, units: Histories | None = None) -> Result:
        labelled = by_unit(terms, inputs.posterior, units)
        return build_result({"posterior": inputs.posterior, "log_likelihood": labelled})

    def by_arviz(terms: Floats) -> Any:
        return az.loo(with_terms(terms, inputs.pointwise.units), pointwise=True)

    if first is None and not inputs.rises:
        return by_arviz(terms)
    elpd_i, p = loo_fields()
    fitted_density = scipy.special.logsumexp(terms, axis=0).sum()
    if first is None:
        for rise in inputs.rises:
            widen_moving(inputs.pointwise, terms, rise)
    elif inputs.first_elpd is None:
        terms[:, first] -= log_widening(inputs.pointwise, first, inputs.log_prior)
    else:
        # A shift leaves the importance weights alone, and moves this unit's term by as much.
        with warnings.catch_warnings(action="ignore"):
            uncorrected = loo_on_log_scale(with_terms(terms[:, [first]]))[elpd_i][0]
        terms[:, first] += inputs.first_elpd - float(uncorrected)
    result = by_arviz(terms)
    result[p] += float(fitted_density - scipy.special.logsumexp(terms, axis=0).sum())
    return result


def _of_test(
    test: LifeTest,
    idata: Result,
    loc: float | None,
    var_names: VarNames,
    priors: Priors,
    check_data: bool,
    family: str | None,
) -> LooInputs:
    fitted = Fitted.read(idata, test, loc, var_names, check_data, family)
    check_memory(len(fitted.scale), test.records.units(), LOO_ARRAYS)
    posterior, pointwise = (
        fitted.groups["posterior"],
        Pointwise.of_test(test, fitted.loc, fitted.scale),
    )
    first = sole_first_failure(pointwise.units) if fitted.known_loc is None else None
    posterior = posterior[[name for name in posterior.data_vars if posterior[name].std() > 0]]
    if first is None:
        return LooInputs(posterior, pointwise, None)
    if any(prior is not None for prior in priors):
        from pymc_censexp.bayes.priors import prior_given_draws

        if log_prior := prior_given_draws(*priors, fitted.groups["posterior"]):
            return LooInputs(posterior, pointwise, first, None, log_prior)
    return LooInputs(posterior, pointwise, first, _first_elpd(test, posterior.attrs, priors))


def _first_elpd(test: LifeTest, attrs: Mapping[str, Any], priors: Priors) -> float | None:
    floor = float(attrs.get("min_loc", -np.inf))
    try:
        if any(prior is not None for prior in priors):
            from pymc_censexp.bayes.priors import densities

            of_loc, of_scale = densities(*priors)
            return first_failure_elpd(
                test, replace(of_loc, lower=max(of_loc.lower, floor)), of_scale
            )
        if "first_failure_elpd" in attrs:
            return float(attrs["first_failure_elpd"])
        if attrs.get("priors") == "default":
            flat = replace(DEFAULT_LOC_PRIOR, lower=floor)
            return first_failure_elpd(test, flat, DEFAULT_SCALE_PRIOR)
    except NotEstimableError as error:
        raise NotEstimableError(f"The first failure cannot be left out. {error}") from error
    warn(
        "The first failure's term takes the prior of loc as flat near the first two failures. For "
        "the exact term, pass loc_prior and scale_prior, or fit with log_likelihood=True.",
    )
    return None


def _of_regression(
    regression: Regression,
    idata: Result,
    loc: float | None,
    var_names: VarNames,
    priors: Priors,
    check_data: bool,
    family: str | None,
) -> LooInputs:
    if any(argument is not None for argument in (loc, *priors)):
        raise ValueError("For a Regression, loo takes no loc, loc_prior or scale_prior.")
    rows, cells = regression.observations, regression.cells if check_data else None
    draws = Draws.read(groups_of(idata), rows, cells, var_names, family)
    check_memory(len(draws.beta), rows.records.units(), LOO_ARRAYS)
    pointwise = draws.pointwise(rows, regression.cells)
    if draws.posterior.attrs.get("loc_prior") == "custom":
        warn(
            "The terms of the failures that bound the threshold take your prior for it as flat up "
            "to the next failure. If it is not, refit without those units to score them."
        )
    if isinstance(rows.rule, Proportional):
        return LooInputs(draws.posterior, pointwise, None, rises=(lambda scale: scale,))
    if rows.rule.moves:
        matrix = np.repeat(rows.loc_matrix, rows.records.count, axis=0)
        level = equal_rows(matrix)
        by_level = level.max() + 1 == matrix.shape[1]
        lifts = (
            [1.0 * (level == x) for x in range(matrix.shape[1])]
            if by_level
            else [matrix @ regression.cells.joint.lift]
        )
        return LooInputs(
            draws.posterior, pointwise, None, rises=tuple(partial(_constant, x) for x in lifts)
        )
    first = sole_first_failure(pointwise.units) if rows.loc is None else None
    return LooInputs(draws.posterior, pointwise, first)


def _constant(rise: Floats, scale: Floats) -> Floats:
    return rise
