"""Classical fits of a regression."""

import itertools
import math

import numpy as np
import pandas as pd

from pymc_censexp.classical.coefficients.interface import FittedModel
from pymc_censexp.data.records import Records
from pymc_censexp.engine.basis import leverages
from pymc_censexp.engine.exponential.existence import check_loc_estimable
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.exponential.log_scale import LogScaleTerms
from pymc_censexp.engine.general.cure import has_no_cure, warn_of_short_follow_up
from pymc_censexp.engine.maximum import maximum_of
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import Maximum, UnboundedError
from pymc_censexp.errors import NotEstimableError, warn
from pymc_censexp.families.cured import CURE
from pymc_censexp.regression.classical.estimate import RegressionEstimate
from pymc_censexp.regression.classical.grouped import GroupedModel
from pymc_censexp.regression.rows.cells import Cells
from pymc_censexp.regression.rows.conditions import name_conditions
from pymc_censexp.regression.rows.observations import Observations, equal_rows, one_row_of_each
from pymc_censexp.types import Flags, Floats

_RUNNING_OFF = 1e-3  # of the largest change of a log scale in the last step
_INVOLVED = 1e-6  # of the largest part that a term has in it
_MOST_OF_THE_DRIFT = 0.5
_FEWEST_FOR_A_SHAPE = 2
_SAMPLE = 2**10  # of the failures
_WHOLE_LEVERAGE = 1 - 1e-8
_FEWER_SHAPES = "Merge cells, give the shape a simpler formula, or use fit with priors."


def model_to_maximise(data: Observations) -> LifeModel:
    """Return the model of the rows as they are or, if a search would be slow, of their cells."""
    return Cells(data).model if data.model.needs_search else data.model


def estimate(data: Observations, method: str) -> RegressionEstimate:
    """Fit by one method."""
    model = model_to_maximise(data)
    best = _maximum(data, model, method)
    warn_of_short_follow_up(model, best)
    to_shape_coef = {name: x.basis.to_coef for name, x in data.shape_formulas.items()}
    fitted = FittedModel(model, best, data.basis.to_coef, to_shape_coef)
    loc, loc_se = _common_threshold(fitted)
    values = zip(data.family.names, model.shapes(best.theta), strict=True)
    shapes = {name: np.asarray(x).item() for name, x in values if name not in to_shape_coef}
    shapes |= {CURE.name: 0.0} if has_no_cure(model, best) else {}
    to_listed = fitted.to_listed
    return RegressionEstimate(
        method=method,
        coef=pd.Series(to_listed @ best.theta, data.coefficient_names, name="coef"),
        loglik=best.loglik,
        loc=loc,
        loc_se=loc_se,
        units=data.units,
        failures=data.records.failed_units,
        _cov_root=to_listed @ np.linalg.cholesky(best.whole_covariance[: model.size, : model.size]),
        loc_coef=pd.Series(best.coef, data.rule.names, name="loc_coef")
        if data.rule.moves
        else None,
        family=data.family.name,
        shape=shapes.get("shape"),
        shapes=shapes,
        rule=data.rule,
        fitted=fitted if method == "ml" else None,
    )


def _maximum(data: Observations, model: LifeModel, method: str) -> Maximum:
    if method == "ml" and _gives_only_a_bound(model):
        return Maximum(np.inf * model.constant, np.empty(0), np.full((1, 1), np.inf), 0.0)
    check_estimable(data)
    try:
        return maximum_of(model) if method == "ml" else _by_groups(data, method)
    except UnboundedError as error:
        raise NotEstimableError(why_unbounded(data, model, error)) from None


def _gives_only_a_bound(model: LifeModel) -> bool:
    """Tell whether one scale is all that is unknown, and units ran without a failure."""
    rows = model.records
    if rows.failed_units or model.size > 1 or not model.rule.is_known:
        return False
    return bool(model.constant.any() and rows.exposure(model.known_loc))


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
            "There are no failures, so the MLE is infinite. For a bound, leave only one scale "
            "unknown: give the slopes as in offset(0.7 * arrhenius(celsius)), and any shape=. Or "
            "use fit, with priors."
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
    if problem := shapes_without_failures(data):
        raise NotEstimableError(f"{problem} {_FEWER_SHAPES}")
    if data.rule.moves and data.units < len(data.covariates.names) + len(data.rule.names):
        raise NotEstimableError(
            "The data cannot identify the threshold: there are more parameters than units."
        )


def running_off(error: UnboundedError) -> Flags:
    """Mark the parameters that the search was carrying away."""
    return np.abs(error.drift) > _RUNNING_OFF * np.abs(error.drift).max()


def shapes_run_off(model: LifeModel, error: UnboundedError) -> bool:
    """Tell whether a shape is among them."""
    return model.family.has_shape and bool(running_off(error)[len(model.columns) :].any())


def why_unbounded(data: Observations, model: LifeModel, error: UnboundedError) -> str:
    """Name the rows whose scale runs off, and the way out."""
    way_out = "Merge levels or simplify the formula, or use fit, whose priors keep it finite."
    if shapes_run_off(model, error) and CURE.name in data.shape_formulas:
        return (
            f"The MLE does not exist: {_where_shapes_run_off(data, model, error)}. There the share "
            "that never fail may be 0 or 1, or the follow-up too short. Simplify the formula of "
            "cure, or use fit, whose prior bounds it."
        )
    if shapes_run_off(model, error) and (further := model.family.further):
        return (
            f"The MLE does not exist: these data do not tell the {further[0].name} of the "
            f"{model.family.name}. Choose a simpler family, or use fit, whose prior bounds it."
        )
    if shapes_run_off(model, error) and data.shape_formulas:
        return (
            f"The MLE does not exist: {_where_shapes_run_off(data, model, error)}. {_FEWER_SHAPES}"
        )
    if shapes_run_off(model, error):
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
        if model.family.has_shape and np.all(data.records.entry[moving] > data.start):
            return (
                f"The MLE does not exist: {where} enter late, and fail faster than the "
                f"{model.family.name} allows at their ages, whatever its scale. Try another family."
            )
        return f"The MLE does not exist: there is no time on test beyond loc in {where}. {way_out}"
    if levels := data.levels_within(moving):
        return f"The MLE is infinite: {levels}. {way_out}"
    parts = np.abs(data.basis.to_coef @ step) * np.abs(data.covariates.matrix).max(axis=0)
    terms = list(itertools.compress(data.covariates.names, parts > _INVOLVED * parts.max()))
    return (
        f"The MLE is infinite: the terms {terms} single out rows with no failures: "
        f"{data.name_rows(moving)}. {way_out}"
    )


def _where_shapes_run_off(data: Observations, model: LifeModel, error: UnboundedError) -> str:
    ends = np.cumsum([len(x) for x in model.predictors])
    _, *drifts = np.split(np.abs(error.drift), ends[:-1])
    drift, shape = max(zip(drifts, model.family.unknown, strict=True), key=lambda x: x[0].max())
    where = ""
    if formula := data.shape_formulas.get(shape.name):
        most = drift > _MOST_OF_THE_DRIFT * drift.max()
        where = f" at {name_conditions(data, most, formula.covariates.columns)}"
    return f"the failures are too few or too alike to tell the {shape.name}{where}"


def shapes_without_failures(data: Observations) -> str:
    """Name the cells that have a shape of their own, and too few distinct failures to tell it."""
    rows = data.records
    for name, formula in data.shape_formulas.items():
        if name == CURE.name or _some_failures_tell(formula.basis.columns, rows):
            continue
        cell = equal_rows(formula.covariates.matrix)
        distinct = formula.basis.columns[one_row_of_each(cell)]
        has_own = leverages(distinct, np.ones(len(distinct))) > _WHOLE_LEVERAGE
        counted = has_own[cell] & ~rows.survived
        failures = np.unique(np.column_stack([cell[counted], rows.upper[counted]]), axis=0)
        counts = np.bincount(failures[:, 0].astype(np.intp), minlength=len(distinct))
        if (is_short := has_own & (counts < _FEWEST_FOR_A_SHAPE)).any():
            where = name_conditions(data, is_short[cell], formula.covariates.columns)
            return (
                f"A {name} of its own takes failures at {_FEWEST_FOR_A_SHAPE} or more distinct "
                f"times, and there are fewer at {where}."
            )
    return ""


def _some_failures_tell(columns: Floats, rows: Records) -> bool:
    """Tell whether a sample of failures at distinct times tells every coefficient twice over."""
    failed = np.flatnonzero(~rows.survived)
    failed = failed[:: 1 + len(failed) // _SAMPLE]
    sample = columns[failed[np.unique(rows.upper[failed], return_index=True)[1]]]
    if len(sample) <= columns.shape[1] or np.linalg.matrix_rank(sample) < columns.shape[1]:
        return False
    return bool(leverages(sample, np.ones(len(sample))).max() < _WHOLE_LEVERAGE)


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
    """Say that a classical fit has no effects that vary between groups."""
    if data.groups:
        names = ", ".join(map(repr, data.groups.columns))
        warn(
            f"The classical estimates ignore group={names}, so their standard errors leave out the "
            "variation between groups. Groups need fit."
        )
