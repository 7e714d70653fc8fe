"""Classical fits of a regression."""

import itertools
import math

import numpy as np
import pandas as pd

from pymc_censexp.classical.contrasts.interface import FittedModel
from pymc_censexp.engine.exponential.existence import check_loc_estimable
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.exponential.log_scale import LogScaleTerms
from pymc_censexp.engine.maximum import maximum_of
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import Maximum, UnboundedError
from pymc_censexp.errors import NotEstimableError, warn
from pymc_censexp.regression.classical.estimate import RegressionEstimate
from pymc_censexp.regression.classical.grouped import GroupedModel
from pymc_censexp.regression.rows.cells import Cells
from pymc_censexp.regression.rows.observations import Observations, one_row_of_each
from pymc_censexp.types import Flags

_RUNNING_OFF = 1e-3  # of the largest change of a log scale in the last step
_INVOLVED = 1e-6  # of the largest part that a term has in it


def model_to_maximise(data: Observations) -> LifeModel:
    """Return the model of the rows as they are or, if a search would be slow, of their cells."""
    return Cells(data).model if data.model.needs_search else data.model


def estimate(data: Observations, method: str) -> RegressionEstimate:
    """Fit by one method."""
    check_estimable(data)
    model = model_to_maximise(data)
    try:
        best = maximum_of(model) if method == "ml" else _by_groups(data, method)
    except UnboundedError as error:
        raise NotEstimableError(why_unbounded(data, model, error)) from None
    to_coef = data.basis.to_coef
    fitted = FittedModel(model, best, to_coef)
    loc, loc_se = _common_threshold(fitted)
    of_coefficients = slice(model.width)
    return RegressionEstimate(
        method=method,
        coef=pd.Series(to_coef @ best.theta[of_coefficients], data.covariates.names, name="coef"),
        loglik=best.loglik,
        loc=loc,
        loc_se=loc_se,
        units=data.units,
        failures=data.records.failed_units,
        _cov_root=to_coef
        @ np.linalg.cholesky(best.whole_covariance[of_coefficients, of_coefficients]),
        loc_coef=pd.Series(best.coef, data.rule.names, name="loc_coef")
        if data.rule.moves
        else None,
        family=data.family.name,
        shape=math.exp(best.theta[-1]) if data.family.has_shape else None,
        rule=data.rule,
        fitted=fitted if method == "ml" else None,
    )


def _common_threshold(fitted: FittedModel) -> tuple[float, float]:
    """Return the threshold of all rows and its standard error, or NaN where there is none."""
    model = fitted.model
    if model.rule.moves:
        return math.nan, math.nan
    loc = model.rule.locs(fitted.best.coef, model.loc_matrix, None).item()
    if model.rule.is_known:
        return loc, 0.0
    if fitted.best.joint_covariance is not None:
        return loc, math.sqrt(fitted.best.joint_covariance[-1, -1])
    if model.needs_search:
        return loc, math.nan
    # The first failure errs by an exponential wait, whose rate is the sum of those at risk.
    return loc, 1 / float(model.records.at_risk(loc) @ (1 / model.scales(fitted.best.theta)))


def check_estimable(data: Observations) -> None:
    """Refuse rows that no coefficients could give a maximum."""
    rows = data.records
    if rows.survived.all():
        raise NotEstimableError(
            "There are no failures, so the MLE is infinite. Use fit, with priors."
        )
    if rows.lower.max() <= data.start:
        raise NotEstimableError(
            "No unit ran beyond loc, so the MLE of scale is 0. Fix a lower loc."
        )
    if (
        data.loc is None
        and data.family.is_memoryless
        and (rows.inspected.any() or rows.has_late_entry)
    ):
        check_loc_estimable(Likelihood(data.pooled), None)
    if data.rule.moves and data.units < len(data.covariates.names) + len(data.rule.names):
        raise NotEstimableError(
            "The data cannot identify the threshold: there are more parameters than units."
        )


def running_off(error: UnboundedError) -> Flags:
    """Mark the parameters that the search was carrying away."""
    return np.abs(error.drift) > _RUNNING_OFF * np.abs(error.drift).max()


def why_unbounded(data: Observations, model: LifeModel, error: UnboundedError) -> str:
    """Name the rows whose scale runs off, and the way out."""
    way_out = "Merge levels or simplify the formula, or use fit, whose priors keep it finite."
    if model.family.has_shape and running_off(error)[-1]:
        return (
            "The MLE does not exist: the failures are too few or too alike to tell the shape. "
            "Simplify the formula, use the exponential, or use fit, whose priors keep it finite."
        )
    step = np.linalg.lstsq(model.columns, error.drift[: len(model.columns)])[0]
    moving = running_off(UnboundedError(data.basis.columns @ step))
    if not moving.any():  # singular from the start
        moving = data.exposure == 0
    if data.failures[moving].any():
        where = data.name_rows(moving)
        return f"The MLE does not exist: there is no time on test beyond loc in {where}. {way_out}"
    if levels := data.levels_within(moving):
        return f"The MLE is infinite: {levels}. {way_out}"
    parts = np.abs(data.basis.to_coef @ step) * np.abs(data.covariates.matrix).max(axis=0)
    terms = list(itertools.compress(data.covariates.names, parts > _INVOLVED * parts.max()))
    return (
        f"The MLE is infinite: the terms {terms} single out rows with no failures: "
        f"{data.name_rows(moving)}. {way_out}"
    )


def _by_groups(data: Observations, method: str) -> Maximum:
    """Return one of Ali's estimates."""
    _check_type_two(data, method)
    columns = data.basis.columns[one_row_of_each(data.cell)]
    groups = GroupedModel(columns, np.bincount(data.cell, data.failures))
    exposure = LogScaleTerms.of_model(data.model, data.start).exposure
    theta, covariance = groups.estimate(method, np.bincount(data.cell, exposure))
    loglik = float(data.model.log_likelihood(theta, np.empty(0)))
    return Maximum(theta, np.empty(0), covariance, loglik)


def _check_type_two(data: Observations, method: str) -> None:
    if not data.family.is_memoryless:
        raise NotEstimableError(
            f"{method} is for the exponential alone, whose time on test has a gamma law. Use "
            "method='ml'."
        )
    if data.loc is None:
        raise NotEstimableError(f"{method} needs a known loc. Fix it, or use method='ml'.")
    if data.records.inspected.any() or data.records.has_late_entry:
        raise NotEstimableError(
            f"{method} needs type II groups: timed failures of units watched from the start. Use "
            "'ml'."
        )
    if (stray := data.not_type_two(data.cell)).any():
        raise NotEstimableError(
            f"{method} needs type II groups, whose survivors are censored at the last failure "
            f"among rows with the same covariates. These are not: {data.name_rows(stray)}. "
            "Use 'ml'."
        )
    if (empty := np.bincount(data.cell, data.exposure)[data.cell] == 0).any():
        raise NotEstimableError(
            f"{method} needs time on test in every group, and {data.name_rows(empty)} has none."
        )


def warn_of_pooling(data: Observations) -> None:
    """Say that a classical fit has no varying intercept."""
    if data.group is not None:
        warn(
            f"The classical estimates ignore group={data.group!r}, so their standard errors leave "
            "out the variation between groups."
        )
