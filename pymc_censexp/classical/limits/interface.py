"""The one form of limits: for a test or a regression, classical or from a posterior."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pymc_censexp.quantities import (
    Quantity,
)
from pymc_censexp.types import Floats

SIDES = ("two-sided", "lower", "upper")
LIKELIHOOD_RATIO = "likelihood ratio"


def tail_of(prob: float, side: str) -> float:
    """Return the chance beyond each limit that is asked for."""
    return (1 - prob) / 2 if side == "two-sided" else 1 - prob


@dataclass(frozen=True)
class Request:
    """The quantities that were asked for, by label, and the level and side of their limits."""

    quantities: dict[str, Quantity]
    prob: float
    side: str


@dataclass(frozen=True)
class Limits:
    """Limits for one quantity, or for an array of them, at any level.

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

    @classmethod
    def of_draws(cls, draws: Floats, method: str, space: tuple[float, float]) -> Limits:
        """Return the quantiles of draws that lie along the first axis."""
        ordered = np.sort(draws, axis=0)  # once, for all levels

        def quantile(p: float) -> Floats:
            below, share = divmod(p * (len(ordered) - 1), 1)
            low, high = ordered[[int(below), min(int(below) + 1, len(ordered) - 1)]]
            with np.errstate(invalid="ignore"):  # a mean life may be infinite in both
                return np.where(np.isinf(high), high, low + share * (high - low))[()]

        return cls(method, False, space, quantile)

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
    """A way to set limits, for one set of data."""

    def limits(self, quantity: Quantity) -> Limits:
        """Return the limits for a quantity."""


def read_method_name(name: str) -> str:
    """Return the name of an interval method in its one spelling."""
    return re.sub("[-_]", " ", name).lower() if isinstance(name, str) else name
