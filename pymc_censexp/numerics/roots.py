"""Root finding by bracketing, which cannot diverge."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from pymc_censexp.types import Flags, Floats, Reals

ROOT_TOLERANCE = 1e-14  # for a root of about unit size
_SHARE_OF_STEP = 1e-15  # the tolerance of a root whose size is that of the first step
_MAX_ITERATIONS = 500
_HALVINGS = 52  # the bits of a float
_SETTLED_LOG = 1e-12  # a last step


def solve_increasing(
    function: Callable[[float], Any], start: float, *, step: float = 1.0, within: float = 200.0
) -> float:
    """Find where an increasing function crosses zero, by doubling steps and then Brent's method.

    Returns -inf or inf if it does not cross `within` this distance of the start.
    """
    direction = 1.0 if function(start) < 0 else -1.0
    near = start
    distance = min(step, within)
    while direction * function(far := start + direction * distance) < 0:
        if distance == within:
            return direction * math.inf
        near = far
        distance = min(2 * distance, within)
    tolerance = _SHARE_OF_STEP * step
    root = scipy.optimize.brentq(function, near, far, xtol=tolerance, maxiter=_MAX_ITERATIONS)
    return float(root)


def solve_positive(function: Callable[[float], Any], start: float, *, step: float = 1.0) -> float:
    """Find where an increasing function of a positive quantity crosses zero; 0 or inf if never."""
    return start * math.exp(solve_increasing(lambda x: function(start * math.exp(x)), 0, step=step))


def bisect_positive(is_early: Callable[[Floats], Flags], low: Floats, high: Floats) -> Floats:
    """Find where each element stops being early, by halving a positive bracket in its logarithm."""
    for _ in range(_HALVINGS):
        middle = np.sqrt(low) * np.sqrt(high)
        early = is_early(middle)
        low = np.where(early, middle, low)
        high = np.where(early, high, middle)
    return np.asarray(high)


def solve_in_logs(
    excess: Callable[[Floats], tuple[Floats, Floats]], low: Floats, high: Floats
) -> Floats:
    """Find where each element of a rising function is 0, within a positive bracket.

    `excess` gives its value, and its slope in the logarithm of the argument. Newton's step is taken
    where it stays within the bracket and shrinks fast, and otherwise the bracket is halved.
    """
    low = np.log(low)
    high = np.log(high)
    x = (low + high) / 2
    last_step = high - low
    for _ in range(_MAX_ITERATIONS):
        value, slope = excess(np.exp(x))
        low, high = np.where(value < 0, [x, high], [low, x])
        step = -value / slope
        is_good = (x + step >= low) & (x + step <= high) & (np.abs(step) <= np.abs(last_step) / 2)
        is_good |= np.abs(step) < _SETTLED_LOG
        last_step = np.where(is_good, step, (low + high) / 2 - x)
        x = x + last_step
        if not np.any(np.abs(last_step) > _SETTLED_LOG):
            break
    return np.exp(x)


def find_roots(
    function: Callable[..., Floats], lower: Reals, upper: Reals, argument: Any
) -> Floats:
    """Solve ``function(x, argument) = 0`` within a bracket, for each element of `argument`."""
    from scipy.optimize.elementwise import find_root  # not among SciPy's lazy submodules

    tolerances = {"xatol": ROOT_TOLERANCE}
    found = find_root(function, (lower, upper), args=(argument,), tolerances=tolerances)
    if not np.all(found.success):
        raise RuntimeError(f"A root search failed, with SciPy's status {np.min(found.status)}.")
    return found.x
