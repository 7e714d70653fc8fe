"""The failures that a comparison, or an estimate of some precision, needs."""

import bisect
from collections.abc import Callable

import numpy as np
import scipy

from pymc_censexp.classical.limits.interface import SIDES, tail_of
from pymc_censexp.inputs.scalars import one_of, positive, probability, show

_MOST_FAILURES = 10**12


def plan_comparison(
    ratio: float, power: float = 0.8, alpha: float = 0.05, side: str = "two-sided"
) -> int:
    """Compute the failures in each arm with which `contrast` detects a ratio of mean lives.

    With r failures in each of two failure-limited tests, the estimated ratio over the true one has
    the law ``F(2r, 2r)``, which gives the power exactly. If `loc` is to be estimated, it uses up
    one more failure in each arm.

    Parameters
    ----------
    ratio : float
        The true ratio of the scales that is to be detected. It and its reciprocal need the same.
    power : float, default 0.8
        The chance of detecting it.
    alpha : float, default 0.05
        The level of the test.
    side : {"two-sided", "lower", "upper"}
        Either of the last two plans a one-sided test in the direction of `ratio`.

    Returns
    -------
    int
        The fewest failures in each arm. More units only make them come sooner.

    References
    ----------
    Lawless (2003), chapter 4.

    Examples
    --------
    >>> cx.plan_comparison(2)
    34
    """
    one_of("side", side, SIDES)
    ratio = positive("ratio", ratio)
    ratio = max(ratio, 1 / ratio)
    power = probability("power", power)
    tail = tail_of(1 - probability("alpha", alpha), side)

    def has_power(failures: int) -> bool:
        # The share of one arm in the total time on test is beta.
        share = scipy.special.betaincinv(failures, failures, tail)
        odds = share / (1 - share)
        factors = np.array([ratio, 1 / ratio] if side == "two-sided" else [ratio])
        shares = scipy.special.expit(np.log(odds * factors))
        return bool(scipy.special.betainc(failures, failures, shares).sum() >= power)

    return _fewest(has_power, f"ratio={show(ratio)} is too near 1")


def plan_precision(factor: float, prob: float = 0.95) -> int:
    """Compute the failures with which a mean life is known to within a factor.

    It is the least r with ``chi2((1 + prob) / 2; 2r) / chi2((1 - prob) / 2; 2r) <= factor**2``: the
    ratio of the limits of `confint` for a failure-limited test. If `loc` is to be estimated, it
    uses up one more failure.

    Parameters
    ----------
    factor : float
        The most by which either limit may differ from their geometric mean.
    prob : float, default 0.95
        The confidence level.

    Returns
    -------
    int

    Examples
    --------
    >>> cx.plan_precision(1.5)
    24
    """
    factor = positive("factor", factor)
    tail = tail_of(probability("prob", prob), "two-sided")
    if factor <= 1:
        raise ValueError(f"factor must exceed 1, as 1.2 for 20% either way; got {show(factor)}.")

    def is_precise(failures: int) -> bool:
        upper = scipy.special.gammainccinv(failures, tail)
        return bool(upper <= factor**2 * scipy.special.gammaincinv(failures, tail))

    return _fewest(is_precise, f"factor={show(factor)} is too near 1")


def _fewest(is_enough: Callable[[int], bool], cause: str) -> int:
    enough = 1
    while not is_enough(enough):
        enough *= 2
        if enough > _MOST_FAILURES:
            raise ValueError(f"No number of failures is enough, because {cause}.")
    return (
        bisect.bisect_left(range(enough), True, lo=enough // 2 + 1, key=is_enough)
        if enough > 1
        else 1
    )
