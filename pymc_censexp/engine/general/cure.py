"""What a cure share adds to the search for a maximum, and whether the data can tell it.

Its likelihood may have one peak where the survivors are mostly cured, and another where they are
mostly yet to fail. The highest point may also be that without any cure.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy

from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import Maximum, UnboundedError
from pymc_censexp.errors import warn
from pymc_censexp.families.cured import CURE, NO_CURE
from pymc_censexp.numerics.differences import STEP
from pymc_censexp.numerics.special import TINY
from pymc_censexp.types import Floats

_SURVIVORS_THAT_FAIL = 1e-4, 1.0, np.inf  # for each failure, in the starts
_LEAST_START = 0.05  # of the cure share
_NO_GAIN = 1e-6  # in the log-likelihood
_UNTOLD = 1e4  # the variance of a logit that the data do not tell
_LEVELLED_OFF = 0.2  # the most that may be yet to fail, among the units that fail at all
_SURE = 1.96  # standard errors
_MOST_CELLS = 20  # whose follow-up is judged each by itself


def starts_with_cure(model: LifeModel, rough_fit: Callable[[LifeModel], Floats]) -> list[Floats]:
    """Fit the law of the units that fail, with few, some and all of the survivors among them."""
    rows = model.records
    family = model.family
    of_shapes = {name: x for name, x in model.shape_columns.items() if name != CURE.name}
    failing = replace(model, family=family.failing, shape_columns=of_shapes, ties=())
    failures = max(rows.failed_units, 1)
    weights = np.array(_SURVIVORS_THAT_FAIL) * failures / max(rows.units(rows.survived), 1)
    starts = []
    for weight in np.unique(np.minimum(weights, 1.0)):
        count = rows.count * np.where(rows.survived, weight, 1.0)
        with contextlib.suppress(UnboundedError):
            theta = rough_fit(replace(failing, records=replace(rows, count=count)))
            law = failing.law(theta, np.empty(0))
            ends = np.where(rows.survived, rows.lower, np.inf)
            could_fail = float(rows.count @ -np.expm1(law.log_survival(ends)))
            cure = np.clip(1 - failures / max(could_fail, TINY), _LEAST_START, 1 - NO_CURE)
            starts.append(
                np.append(theta, _with_logit(model, cure) if CURE in family.unknown else [])
            )
    if not starts:
        raise UnboundedError(np.ones(sum(map(len, model.predictors))))
    return starts


def _with_logit(model: LifeModel, cure: float) -> Floats:
    columns = model.predictors[-1]
    return np.linalg.lstsq(columns, np.full(len(columns), CURE.linked(cure)))[0]


def may_have_no_cure(model: LifeModel) -> bool:
    """Tell whether one unknown cure share serves all the rows."""
    return CURE in model.family.unknown and CURE.name not in model.shape_columns


def without_cure(model: LifeModel) -> LifeModel:
    """Return the model with that share held at none."""
    return replace(model, family=model.family.with_shape({CURE.name: NO_CURE}))


def best_of(peaks: list[Maximum], plain: Maximum) -> Maximum:
    """Return the highest peak, or the `plain` one without a cure if that is as high."""
    if peaks and (best := max(peaks, key=lambda x: x.loglik)).loglik > plain.loglik + _NO_GAIN:
        return best
    theta = np.append(plain.theta, CURE.linked(NO_CURE))
    return replace(
        plain, theta=theta, covariance=scipy.linalg.block_diag(plain.covariance, _UNTOLD)
    )


def has_no_cure(model: LifeModel, best: Maximum) -> bool:
    """Tell whether the estimate of the share is none."""
    return may_have_no_cure(model) and best.theta[-1] == CURE.linked(NO_CURE)


def warn_of_short_follow_up(model: LifeModel, best: Maximum) -> None:
    """Warn if the data cannot tell a cure from a long tail."""
    if problem := short_follow_up(model, best):
        warn(f"{problem} Follow the units for longer, leave cure out, or give it a prior in fit.")


@np.errstate(all="ignore")
def short_follow_up(model: LifeModel, best: Maximum) -> str:
    """Say so unless nearly all the units that ever fail have surely done so by the longest time.

    That share is judged by Wald's limit for the log of its cumulative hazard. The rule is ours.
    """
    if CURE not in model.family.unknown:
        return ""
    if has_no_cure(model, best):
        return (
            "The estimate of cure is 0: either every unit fails in the end, or the follow-up is "
            "too short to tell a cure from a long tail."
        )
    steps = STEP * np.eye(model.size)
    points = np.vstack([best.theta, best.theta + steps, best.theta - steps])
    law = model.law(points, best.coef).failing
    log_hazards = np.log(-law.log_survival(model.records.near_time))
    slopes = np.subtract(*np.split(log_hazards[1:], 2)) / (2 * STEP)
    errors = np.sqrt(np.sum(slopes * (best.covariance @ slopes), axis=0))
    least = np.nan_to_num(log_hazards[0] - _SURE * errors, nan=-np.inf)

    columns = np.broadcast_to(model.predictors[-1], (len(least), model.predictors[-1].shape[1]))
    distinct, cell = np.unique(columns, axis=0, return_inverse=True)
    cell = cell.ravel() * (len(distinct) <= _MOST_CELLS)
    reached = min(least[cell == x].max() for x in np.unique(cell))
    if (yet_to_fail := np.exp(-np.exp(reached))) > _LEVELLED_OFF:
        return (
            "The follow-up is too short to tell a cure from a long tail: of the units that ever "
            f"fail, up to {yet_to_fail:.0%} may outlive the longest time observed. So cure rests "
            "on the law's tail, and its limits can miss."
        )
    return ""
