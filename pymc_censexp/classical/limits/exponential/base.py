"""What the exponential's interval methods share: every quantity follows from four."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymc_censexp.classical.limits.interface import Limits
from pymc_censexp.families.law import Law
from pymc_censexp.quantities import (
    POSITIVE,
    REAL_LINE,
    UNIT_INTERVAL,
    Life,
    Quantity,
    Rate,
    Reliability,
)


class ExponentialMethod(ABC):
    """Limits for `loc`, `scale`, ``loc + k * scale`` and R(t)."""

    needs_many_failures = False

    @abstractmethod
    def loc(self) -> Limits:
        """Return the limits for `loc`."""

    @abstractmethod
    def scale(self) -> Limits:
        """Return the limits for `scale`."""

    @abstractmethod
    def life(self, k: float) -> Limits:
        """Return the limits for ``loc + k * scale``."""

    @abstractmethod
    def reliability(self, t: float) -> Limits:
        """Return the limits for R(t)."""

    def limits(self, quantity: Quantity) -> Limits:
        """Return the limits for any quantity."""
        match quantity:
            case Life(k=0.0):
                return self.loc()
            case Life(k):
                return self.life(k)
            case Reliability(t):
                return self.reliability(t)
            case Rate():
                return _reciprocal(self.scale())
        return self.scale()


@dataclass(frozen=True)
class KnownLoc(ExponentialMethod):
    """With `loc` known, R(t) rises with `scale`, so the limits for one give those for the other."""

    known: float
    of_scale: Limits

    def loc(self) -> Limits:
        """Return the known value at every level."""
        return Limits("known", True, REAL_LINE, lambda p: self.known)

    def scale(self) -> Limits:
        """Return the limits for `scale`."""
        return self.of_scale

    def life(self, k: float) -> Limits:
        """Return the limits for ``loc + k * scale``."""
        limits = self.of_scale.mapped(lambda scale: self.known + k * scale, (self.known, math.inf))
        if (of_upper := self.of_scale.confidence) is None:
            return limits
        of_lower = self.of_scale.lower_confidence or of_upper
        return replace(
            limits,
            confidence=lambda x: of_upper((x - self.known) / k),
            lower_confidence=lambda x: of_lower((x - self.known) / k),
        )

    def reliability(self, t: float) -> Limits:
        """Return the limits for R(t)."""

        def at_scale(scale: float) -> float:
            return float(Law(self.known, scale).reliability(t)) if scale else float(t <= self.known)

        return self.of_scale.mapped(at_scale, UNIT_INTERVAL)


def without_failures(exposure: float, method: str, *, exact: bool) -> Limits:
    """Bound `scale` from below by the chance ``exp(-exposure / scale)`` of seeing no failure."""
    return Limits(method, exact, POSITIVE, lambda p: exposure / -math.log(p), open_above=True)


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
