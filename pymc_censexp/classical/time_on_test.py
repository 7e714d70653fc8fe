"""What right-censored exponential data say about `scale`, in three numbers, and of two scales."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import scipy

from pymc_censexp.classical.limits.interface import Limits
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.quantities import POSITIVE


@dataclass(frozen=True)
class TimeOnTest:
    """The time on test beyond a known `loc` or the first failure, and the failures within it.

    ``total / scale`` is gamma with the shape `failures` if a failure ended the watch. If a clock
    did, it lies between that and a shape of one more. An unknown `loc` without any failure leaves
    no time that is known to lie beyond it.
    """

    total: float
    failures: int
    is_clocked: bool

    @classmethod
    def of(cls, test: LifeTest, loc: float | None) -> TimeOnTest | None:
        """Return it; None if the data have windows or are order statistics."""
        likelihood = Likelihood(test)
        has_pivot = test.scheme.timed and not test.rounded_to and loc is None
        if not has_pivot and (not likelihood.right_censored or test.rank):
            return None
        if test.totals:
            return cls(test.totals.time, test.totals.failures, not test.totals.timed)
        if loc is not None:
            return cls(test.records.exposure(loc), likelihood.timed, likelihood.is_clocked)
        if not likelihood.timed:
            return cls(0.0, 0, True)
        return cls(likelihood.later_exposure, likelihood.timed - 1, likelihood.is_clocked)


class Difference(NamedTuple):
    """The limits for a contrast, and the p-values against its being above, and below, no change."""

    limits: Limits
    p_above: float
    p_below: float


def one_scale(own: TimeOnTest) -> Difference:
    """Invert the gamma variable, with one more failure below under a clock; test a scale of 1."""
    most = own.failures + own.is_clocked
    limits = Limits(
        "chi-square (2d + 2 below)" if own.is_clocked else "chi-square pivot",
        not own.is_clocked,
        POSITIVE,
        lambda p: own.total / scipy.special.gammainccinv(own.failures, p),
        lower_quantile=lambda p: own.total / scipy.special.gammainccinv(most, p),
    )
    p_above = float(scipy.special.gammaincc(most, own.total))
    return Difference(limits, p_above, float(scipy.special.gammainc(own.failures, own.total)))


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
