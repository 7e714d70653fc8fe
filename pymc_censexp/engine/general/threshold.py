"""The local MLE of a threshold, for a family with a shape.

The likelihood can rise without bound as the threshold nears the first failure, and it levels off as
the threshold recedes. The estimate is the highest peak in between (Smith, 1985), which many small
samples lack. The profile is scanned along the log of the gap to the first failure.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

import numpy as np
import scipy

from pymc_censexp.engine.general.maximum import maximum_at_threshold
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import Maximum, UnboundedError
from pymc_censexp.errors import NotEstimableError

_GAPS = np.arange(-14, 7.01, 0.25)  # as logarithms, over the span of the times
_RISE = 1e-10  # of the log-likelihood, relative, which rounding cannot explain
_GAP_TOLERANCE = 1e-9
_DIFFERENCE = 2e-3  # in the log of the gap


def at_first_failure(model: LifeModel) -> Maximum:
    """Return the maximum of a law whose density is greatest at its threshold.

    The first failure then errs by about an exponential wait, at the summed hazard of the units.
    """
    rows = model.records
    best = maximum_at_threshold(model.at_threshold(rows.bound))
    coef = np.array([rows.bound])
    rate = np.sum(rows.at_risk(rows.bound) * model.law(best.theta, coef).hazard(rows.bound))
    joint = scipy.linalg.block_diag(best.covariance, rate**-2.0)
    return replace(best, coef=coef, joint_covariance=joint)


def is_at_first_failure(model: LifeModel) -> bool:
    """Tell whether that is the estimate of the threshold."""
    return model.family.starts_abruptly and not model.records.inspected.any()


def interior_maximum(model: LifeModel) -> Maximum:
    """Return the highest local maximum, or raise `NotEstimableError`."""
    rows = model.records
    span = rows.without_far_ends(rows.bound).time.max() - rows.bound

    def at(log_gap: float) -> Maximum:
        return maximum_at_threshold(model.at_threshold(rows.bound - span * math.exp(log_gap)))

    def profile(log_gap: float) -> float:
        if rows.bound - span * math.exp(log_gap) < rows.bound:  # which rounding may undo
            with contextlib.suppress(UnboundedError):
                return at(log_gap).loglik
        return math.nan

    heights = np.array([profile(x) for x in _GAPS])
    middle = heights[1:-1]
    is_peak = middle - np.maximum(heights[:-2], heights[2:]) > _RISE * np.abs(middle)
    if not is_peak.any():
        raise NotEstimableError(
            f"With loc unknown, the {model.family.name} likelihood of these data has no interior "
            "maximum: it rises towards the first failure, or as loc recedes. Use fit, whose "
            "posterior exists all the same, or fix loc, for example loc=0."
        )
    peak = int(np.argmax(np.where(is_peak, middle, -np.inf)))
    log_gap = scipy.optimize.minimize_scalar(
        lambda x: -profile(x), bounds=_GAPS[[peak, peak + 2]], options={"xatol": _GAP_TOLERANCE}
    ).x
    nearer, best, farther = (at(log_gap + step) for step in (-_DIFFERENCE, 0, _DIFFERENCE))

    # The profile's curvature gives the variance of the log gap, along which the others move too.
    gap = span * math.exp(log_gap)
    variance = _DIFFERENCE**2 / (2 * best.loglik - nearer.loglik - farther.loglik)
    slopes = np.append((farther.theta - nearer.theta) / (2 * _DIFFERENCE), -gap)
    joint = np.pad(best.covariance, (0, 1)) + variance * np.outer(slopes, slopes)
    return replace(best, coef=np.array([rows.bound - gap]), joint_covariance=joint)
