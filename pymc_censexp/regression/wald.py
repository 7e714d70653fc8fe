"""How often Wald's limits miss, from the skewness of the likelihood.

For a contrast, let a be the change in each row's log scale along one standard error of it, v the
variance of that log scale, and w the row's expected failures. By the Cornish-Fisher expansion, the
truth lies ``sum(w * v * a) / 2 + sum(w * a**3) * (z**2 - 1) / 6`` standard errors above Wald's
limit at the normal score z.
"""

import numpy as np
import scipy

from pymc_censexp.classical.cautions import tolerated
from pymc_censexp.classical.limits import tail_of
from pymc_censexp.errors import warn
from pymc_censexp.regression.joint import Joint
from pymc_censexp.regression.newton import weighted_gram
from pymc_censexp.types import Floats

_JUDGED = 64  # contrasts at most, evenly spread by their standard errors


def worst_tail(
    joint: Joint, theta: Floats, loc: Floats, contrasts: Floats, prob: float, side: str
) -> float:
    """Return about how often the worst of the limits that were asked for misses."""
    columns = joint.columns
    weights = joint.expected_failures(joint.terms(loc), columns @ theta)
    root = np.linalg.inv(np.linalg.cholesky(weighted_gram(columns, weights))).T
    directions = contrasts @ root
    errors = np.linalg.norm(directions, axis=1)
    order = np.argsort(errors)[np.count_nonzero(errors == 0) :]
    judged = order[np.unique(np.linspace(0, len(order) - 1, _JUDGED * bool(len(order)), dtype=int))]
    whitened = columns @ root
    along = whitened @ (directions[judged] / errors[judged, None]).T
    bias = (weights * np.sum(whitened**2, axis=1)) @ along / 2
    skewness = weights @ (along * along * along)
    # Each coefficient of the threshold costs a failure, which Wald's limits still count.
    lost = len(joint.rule.names) * (weights @ along) / weights.sum()
    z = -scipy.special.ndtri(tail_of(prob, side))
    shift = bias + lost + skewness * (z**2 - 1) / 6
    # A clock may have stopped the test just short of one more failure at each level.
    shifts = np.append(shift, shift - 2 * bias * joint.share_clocked)
    inwards = {"upper": shifts, "lower": -shifts, "two-sided": np.abs(shifts)}[side]
    return float(scipy.special.ndtr(inwards.max(initial=-np.inf) - z))


def is_tolerable(tail: float, prob: float, side: str) -> bool:
    """Tell whether limits that miss so often in a tail are near enough to what they say."""
    return tail <= tolerated(tail_of(prob, side))


def warn_of_wald(tail: float, prob: float, side: str) -> None:
    """Warn if Wald's limits miss too often."""
    if not is_tolerable(tail, prob, side):
        warn(
            f"With so few failures, Wald's limits can miss about {tail:.0%} of the time in a tail, "
            f"where they say {100 * tail_of(prob, side):.3g}%. Use method='calibrated', whose "
            "limits hold."
        )
