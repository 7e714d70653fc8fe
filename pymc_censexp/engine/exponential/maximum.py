"""The exponential's MLE for one test.

Apart from late entry, the log-likelihood is concave in ``(1 / scale, gap / scale)``. Each score
therefore changes sign once, and bracketing finds where, also at a corner, where Newton's method
would not settle. Right-censored data have the answer in closed form.
"""

import numpy as np

from pymc_censexp.engine.exponential.existence import (
    check_any_failure,
    check_both_estimable,
    check_loc_estimable,
    check_scale_estimable,
)
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.numerics.roots import solve_positive
from pymc_censexp.types import Floats

_SINGULAR = 1e-10  # one less the squared correlation of the estimates
_SAME_GAP = 1e-11  # relative


def best_scale(likelihood: Likelihood, gap: float) -> float:
    """Maximise over `scale`."""
    if likelihood.right_censored:
        return float(likelihood.exposure(gap)) / likelihood.timed
    return solve_positive(lambda scale: -likelihood.scale_score(gap, scale), likelihood.span + gap)


def best_gap(likelihood: Likelihood, scale: float | None) -> float:
    """Maximise over the gap, at a fixed `scale` or over it too."""
    if likelihood.right_censored:
        return 0.0

    def descent(gap: float) -> float:
        return -likelihood.gap_score(gap, scale or best_scale(likelihood, gap))

    if likelihood.reaches_origin and descent(0.0) >= 0:
        return 0.0
    gap = solve_positive(descent, likelihood.span)
    # A maximum at a corner is put on it exactly, so that the information is that of the right side.
    corners = likelihood.early_exposure.gaps
    nearby = corners[np.isclose(corners, gap, rtol=_SAME_GAP, atol=0)]
    return float(nearby[0]) if len(nearby) else gap


def best_gap_and_scale(
    likelihood: Likelihood, loc: float | None, scale: float | None = None
) -> tuple[float, float]:
    """Return the MLE, holding fixed what is given, or say why there is none."""
    check_any_failure(likelihood)
    if loc is not None:
        check_scale_estimable(likelihood, loc)
        gap = likelihood.origin - loc
        return gap, best_scale(likelihood, gap)
    if scale is None:
        check_both_estimable(likelihood)
    check_loc_estimable(likelihood, scale)
    gap = best_gap(likelihood, scale)
    return gap, scale or best_scale(likelihood, gap)


def covariance_at(likelihood: Likelihood, gap: float, scale: float, known: str | None) -> Floats:
    """Return the covariance of the MLE of (loc, scale), over ``scale**2``.

    It is the inverse of the observed information, unless the estimate of `loc` is the first failure
    or the start of its window. That errs by the wait for a first failure, an exponential.
    """
    information = likelihood.information(gap, scale)
    if known == "loc":
        return np.diag([0.0, 1 / information[1, 1]])
    variance_of_wait = max(likelihood.early_exposure.slope(gap), 1.0) ** -2
    of_scale = 0.0 if known else 1 / information[1, 1]
    if gap == 0:
        return np.diag([variance_of_wait, of_scale])
    first = likelihood.units[likelihood.units.upper == likelihood.origin]
    starts_window = np.all(likelihood.origin - first.lower == gap)
    if starts_window and not known and _is_singular(information):
        # All failures share one window, anywhere in which loc may lie.
        return np.diag([(gap / scale) ** 2 / 3, of_scale])
    covariance = np.diag([1 / information[0, 0], 0.0]) if known else np.linalg.inv(information)
    if starts_window:
        return np.diag([covariance[0, 0] + variance_of_wait, of_scale])
    return covariance


def _is_singular(information: Floats) -> bool:
    return bool(np.linalg.det(information) <= _SINGULAR * np.prod(np.diag(information)))
