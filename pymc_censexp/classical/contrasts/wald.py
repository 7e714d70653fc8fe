"""How often Wald's limits miss, from the skewness of the likelihood.

For a contrast, let a be the change in each row's log scale along one standard error of it, v the
variance of that log scale, and w the row's expected failures. By the Cornish-Fisher expansion, the
truth lies ``sum(w * v * a) / 2 + sum(w * a**3) * (z**2 - 1) / 6`` standard errors above Wald's
limit at the normal score z.
"""

import numpy as np
import scipy

from pymc_censexp.classical.limits.cautions import tolerated
from pymc_censexp.classical.limits.interface import tail_of
from pymc_censexp.engine.model import Joint
from pymc_censexp.engine.newton import weighted_gram
from pymc_censexp.errors import warn
from pymc_censexp.types import Floats

_JUDGED = 32  # contrasts at most, evenly spread by their standard errors


def worst_tail(
    joint: Joint, theta: Floats, loc: Floats, contrasts: Floats, prob: float, side: str
) -> float:
    """Return about how often the worst of the limits that were asked for misses."""
    weights = joint.expected_failures(joint.terms(loc), joint.columns @ theta)
    root = np.linalg.inv(np.linalg.cholesky(weighted_gram(joint.columns, weights))).T
    whitened = joint.columns @ root
    directions = _some_directions(contrasts @ root).T
    bias = (weights * np.sum(whitened**2, axis=1)) @ whitened @ directions / 2
    skewness = np.array([weights @ (a * a * a) for a in (whitened @ x for x in directions.T)])
    # Each coefficient of the threshold costs a failure, which Wald's limits still count.
    lost = len(joint.rule.names) * weights @ whitened @ directions / weights.sum()
    z = -scipy.special.ndtri(tail_of(prob, side))
    shift = bias + lost + skewness * (z**2 - 1) / 6
    # A clock may have stopped the test just short of one more failure at each level.
    shifts = np.append(shift, shift - 2 * bias * joint.share_clocked)
    inwards = {"upper": shifts, "lower": -shifts, "two-sided": np.abs(shifts)}[side]
    return float(scipy.special.ndtr(inwards.max(initial=-np.inf) - z))


def _some_directions(contrasts: Floats) -> Floats:
    """Return unit vectors along some of the contrasts, from the shortest to the longest."""
    lengths = np.linalg.norm(contrasts, axis=1)
    order = np.argsort(lengths)[np.count_nonzero(lengths == 0) :]
    chosen = order[np.linspace(0, len(order) - 1, min(_JUDGED, len(order)), dtype=int)]
    return contrasts[chosen] / lengths[chosen, None]


def method_that_holds(tail: float, prob: float) -> str:
    """Return the method for two-sided limits, given how often Wald's miss in a tail."""
    return "auto" if tail <= tolerated(tail_of(prob, "two-sided")) else "calibrated"


def warn_of_wald(tail: float, prob: float, side: str) -> None:
    """Warn if Wald's limits miss too often."""
    if tail > tolerated(tail_of(prob, side)):
        warn(
            f"With so few failures, Wald's limits can miss about {tail:.0%} of the time in a tail, "
            f"where they say {100 * tail_of(prob, side):.3g}%. Use method='calibrated', whose "
            "limits hold."
        )
