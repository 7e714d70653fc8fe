"""Limits and p-values for two exponential tests, in closed form (Lawless, 2003, chapter 4)."""

from __future__ import annotations

import math
from typing import NamedTuple

import scipy

from pymc_censexp.classical.limits.interface import Limits
from pymc_censexp.classical.time_on_test import TimeOnTest
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.quantities import POSITIVE, REAL_LINE


class Difference(NamedTuple):
    """The limits for a contrast, and the p-values against its being above, and below, no change."""

    limits: Limits
    p_above: float
    p_below: float


def scale_ratio(a: TimeOnTest, b: TimeOnTest, *, exact: bool) -> Difference:
    """Invert the ratio of two gamma variables, whose shares of their sum are beta.

    In each tail, a clock adds one failure to the arm in which that widens the limit. For two totals
    these are the binomial limits for the first count given the sum.
    """

    def quantile(p: float, in_a: int, in_b: int, if_none: float) -> float:
        if not (in_a and in_b and a.total and b.total):
            return if_none
        of_b = scipy.special.betaincinv(in_b, in_a, p)
        return float(a.total / b.total * of_b / scipy.special.betainccinv(in_a, in_b, p))

    def p_value(one: TimeOnTest, other: TimeOnTest) -> float:
        """Return the chance that `one` does this well, if the scales are equal."""
        if not (one.total and other.total and other.failures):
            return 1.0
        share = other.total / (one.total + other.total)
        return float(scipy.special.betainc(other.failures, one.failures + one.is_clocked, share))

    method = "F pivot"
    if a.is_clocked or b.is_clocked:
        method = "conditional binomial" if a.is_clocked and b.is_clocked else "F pivot (d + 1)"
    limits = Limits(
        method,
        exact,
        POSITIVE,
        lambda p: quantile(p, a.failures, b.failures + b.is_clocked, math.inf),
        lower_quantile=lambda p: quantile(p, a.failures + a.is_clocked, b.failures, 0.0),
    )
    return Difference(limits, p_value(a, b), p_value(b, a))


def loc_difference(a: LifeTest, b: LifeTest, of_a: TimeOnTest, of_b: TimeOnTest) -> Difference:
    """Invert W, the error of the difference of the first failures over the total time beyond them.

    With equal scales and v later failures, ``P(W > w) = n_b / (n_a + n_b) * (1 + n_a * w)**-v`` for
    positive w, and its mirror image below.
    """
    observed = a.records.bound - b.records.bound
    total = of_a.total + of_b.total
    later = of_a.failures + of_b.failures
    positive = b.n / (a.n + b.n)

    def chance_beyond(w: float, one: int, other: int) -> float:
        if w < 0:
            return 1 - chance_beyond(-w, other, one)
        return float(other / (one + other) * (1 + one * w) ** -later)

    def quantile(p: float) -> float:
        if p <= positive:
            return observed - total * math.expm1(-math.log(p / positive) / later) / a.n
        return observed + total * math.expm1(-math.log((1 - p) / (1 - positive)) / later) / b.n

    limits = Limits("F pivot, assuming equal scales", True, REAL_LINE, quantile)
    w = observed / total
    return Difference(limits, chance_beyond(w, a.n, b.n), chance_beyond(-w, b.n, a.n))
