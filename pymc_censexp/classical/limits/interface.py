"""What every interval method provides."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from pymc_censexp.quantities import (
    Life,
    Quantity,
    Rate,
    Reliability,
)
from pymc_censexp.theory.laws.reliability import reliability

REAL_LINE, POSITIVE, UNIT = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0)


def tail_of(prob: float, side: str) -> float:
    """Return the chance beyond each limit that is asked for."""
    return (1 - prob) / 2 if side == "two-sided" else 1 - prob


@dataclass(frozen=True)
class Limits:
    """Confidence limits for one quantity, at any level.

    Attributes
    ----------
    quantile : callable
        The limit below which the quantity lies with confidence p.
    confidence : callable, optional
        Its inverse, where that is cheaper: a study can then check coverage without solving.
    shortest : callable, optional
        The two-sided interval, where it is not the equal-tailed one.
    lower_quantile, lower_confidence : callable, optional
        What takes their places for lower limits, where a count makes the two tails differ.
    open_above : bool
        Whether the data give a lower limit only.
    """

    method: str
    exact: bool
    space: tuple[float, float]
    quantile: Callable[[float], Any]
    confidence: Callable[[float], Any] | None = None
    shortest: Callable[[float], tuple[Any, Any]] | None = None
    open_above: bool = False
    lower_quantile: Callable[[float], Any] | None = None
    lower_confidence: Callable[[float], Any] | None = None

    @classmethod
    def uninformative(cls, space: tuple[float, float], *, exact: bool) -> Limits:
        """Return the whole space at every level."""
        return cls("no information", exact, space, lambda p: space[0], open_above=True)

    def interval(self, prob: float, side: str = "two-sided") -> tuple[Any, Any]:
        """Return (lower, upper); the end that was not asked for is that of the space."""
        if side == "two-sided" and self.shortest is not None:
            return self.shortest(prob)
        tail = tail_of(prob, side)
        lower = self.space[0] if side == "upper" else (self.lower_quantile or self.quantile)(tail)
        upper = self.space[1] if side == "lower" or self.open_above else self.quantile(1 - tail)
        return lower, upper

    def mapped(self, function: Callable[[Any], Any], space: tuple[float, float]) -> Limits:
        """Return the limits for a rising function of the quantity."""
        lower = self.lower_quantile
        return Limits(
            self.method,
            self.exact,
            space,
            lambda p: function(self.quantile(p)),
            open_above=self.open_above,
            lower_quantile=None if lower is None else lambda p: function(lower(p)),
        )

    def misses(self, truth: float, prob: float) -> tuple[Any, Any]:
        """Tell whether the two-sided interval lies above `truth`, and whether it lies below."""
        if self.confidence is not None and self.shortest is None:
            of_upper = self.confidence(truth)
            of_lower = self.lower_confidence(truth) if self.lower_confidence else of_upper
            return of_lower < (1 - prob) / 2, of_upper > (1 + prob) / 2
        lower, upper = self.interval(prob)
        return truth < lower, upper < truth

    def covers(self, truth: float, prob: float) -> Any:
        """Tell whether the two-sided interval holds `truth`."""
        return ~np.logical_or(*self.misses(truth, prob))


class IntervalMethod(Protocol):
    """The limits for each quantity of a test."""

    def loc(self) -> Limits | None:
        """Return the limits for `loc`, or None if it is known."""

    def scale(self) -> Limits:
        """Return the limits for `scale`."""

    def life(self, k: float) -> Limits:
        """Return the limits for ``loc + k * scale``."""

    def reliability(self, t: float) -> Limits:
        """Return the limits for R(t)."""


@dataclass(frozen=True)
class KnownLoc:
    """With `loc` known, R(t) rises with `scale`, so the limits for one give those for the other."""

    known: float
    limits: Limits

    def loc(self) -> None:
        """Return nothing, since `loc` is known."""

    def scale(self) -> Limits:
        """Return the limits for `scale`."""
        return self.limits

    def life(self, k: float) -> Limits:
        """Return the limits for ``loc + k * scale``."""
        limits = self.limits.mapped(lambda scale: self.known + k * scale, (self.known, math.inf))
        if (of_upper := self.limits.confidence) is None:
            return limits
        of_lower = self.limits.lower_confidence or of_upper
        return replace(
            limits,
            confidence=lambda x: of_upper((x - self.known) / k),
            lower_confidence=lambda x: of_lower((x - self.known) / k),
        )

    def reliability(self, t: float) -> Limits:
        """Return the limits for R(t)."""

        def at_scale(scale: float) -> float:
            return float(reliability(t, self.known, scale)) if scale else float(t <= self.known)

        return self.limits.mapped(at_scale, UNIT)


def without_failures(exposure: float, method: str, *, exact: bool) -> Limits:
    """Bound `scale` from below by the chance ``exp(-exposure / scale)`` of seeing no failure."""
    return Limits(method, exact, POSITIVE, lambda p: exposure / -math.log(p), open_above=True)


def limits_of(method: IntervalMethod, quantity: Quantity) -> Limits:
    """Return the limits for any quantity."""
    match quantity:
        case Life(k=0.0):
            limits = method.loc()
            assert limits is not None  # a known threshold is refused as a quantity
            return limits
        case Life(k):
            return method.life(k)
        case Reliability(t):
            return method.reliability(t)
        case Rate():
            return _reciprocal(method.scale())
    return method.scale()


def _reciprocal(of_scale: Limits) -> Limits:
    """Turn the limits for `scale` round: its lower one gives the upper one of the rate."""

    def inverse(quantile: Callable[[float], Any]) -> Callable[[float], Any]:
        def of_rate(p: float) -> Any:
            with np.errstate(divide="ignore"):
                return 1 / np.asarray(quantile(1 - p), dtype=float)

        return of_rate

    def opposite(confidence: Callable[[float], Any] | None) -> Callable[[float], Any] | None:
        return None if confidence is None else lambda rate: 1 - confidence(1 / rate)

    return Limits(
        of_scale.method,
        of_scale.exact,
        POSITIVE,
        inverse(of_scale.lower_quantile or of_scale.quantile),
        opposite(of_scale.lower_confidence or of_scale.confidence),
        lower_confidence=opposite(of_scale.confidence),
        lower_quantile=(lambda p: 0.0) if of_scale.open_above else inverse(of_scale.quantile),
    )
