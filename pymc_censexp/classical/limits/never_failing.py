"""Limits for lives when a share of the units never fail.

A percentile is then infinite over a part of the likelihood, which no profile can follow. But B10 is
above t if and only if R(t) is above 0.9, so its limits are the times at which those of R(t) are.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import scipy

from pymc_censexp.classical.limits.interface import IntervalMethod, Limits
from pymc_censexp.quantities import (
    LOC,
    Life,
    Quantity,
    Reliability,
    RestrictedMean,
)
from pymc_censexp.quantities.definitions import Given, Mean

_LOG_AGES = 0.0, 1.0, 2.0, 4.0, 8.0, 16.0, 40.0  # from the scale, by which a limit is bracketed
_TOLERANCE = 1e-5  # of the log age
_SOME_CURE = 1e-6  # the least limit of R(t) at the last of those ages that shows a cure


def life_limit(
    method: IntervalMethod, quantity: Quantity, p: float, loc: float, log_scale: float
) -> float:
    """Return the limit of a mean or a percentile, below which it lies with confidence p."""
    life, age = (
        (quantity.quantity, quantity.age) if isinstance(quantity, Given) else (quantity, 0.0)
    )
    assert isinstance(life, Life)
    start = max(loc - age, 0.0) if age else loc

    def reliability(log_age: float) -> float:
        at = Reliability(start + math.exp(log_scale + log_age))
        return np.asarray(method.limits(at.given(age) if age else at).quantile(p)).item()

    in_the_end = reliability(_LOG_AGES[-1])
    if isinstance(life, Mean):
        return math.inf if in_the_end > _SOME_CURE or p > 0.5 else start
    if in_the_end >= math.exp(-life.k):
        return math.inf
    log_age = _crossing(lambda x: reliability(x) - math.exp(-life.k))
    return start + math.exp(log_scale + log_age)


def _crossing(falling: Callable[[float], float]) -> float:
    """Return where a falling function that ends below 0 crosses it; -inf if it is never above."""
    sign = math.copysign(1.0, falling(0.0))
    for near, far in pairwise(_LOG_AGES):
        if sign * falling(sign * far) <= 0:
            return float(scipy.optimize.brentq(falling, sign * near, sign * far, xtol=_TOLERANCE))
    return -math.inf


@dataclass(frozen=True)
class AfterFirstFailure(IntervalMethod):
    """The limits of the two-parameter exponential with a cure share.

    By lack of memory, the other units are a test whose threshold is the `first` failure, and which
    has the limits `of_others`. The wait for that failure is about exponential with the mean `wait`,
    which rests on so many further `failures`. A lower limit of a life takes that of `loc` too.
    """

    of_others: IntervalMethod
    first: float
    wait: float
    failures: int
    floor: float

    def _gap(self, p: float) -> float:
        """Return how far `loc` precedes the first failure, at the confidence 1 - p."""
        pivot = (self.failures + 1) * math.expm1(-math.log(p) / self.failures)
        return min(self.wait * pivot, self.first - self.floor)

    def own_limits(self, quantity: Quantity) -> Limits:
        """Return the limits for a quantity."""
        if quantity == LOC:
            return Limits(
                "F pivot",
                False,
                (self.floor, self.first),
                lambda p: self.first - self._gap(p),
                shortest=lambda prob: (self.first - self._gap(1 - prob), self.first),
            )
        own = self.of_others.limits(quantity)

        def lower(p: float) -> Any:
            if isinstance(quantity, Reliability):
                later = Reliability(quantity.t + self._gap(p))
                return self.of_others.limits(later).limit(p, is_lower=True)
            is_life = isinstance(quantity, Life | RestrictedMean)
            return own.limit(p, is_lower=True) - is_life * self._gap(p)

        return replace(own, space=quantity.space_beyond(self.floor), lower_quantile=lower)
