"""The one form of limits: for a test or a regression, classical or from a posterior."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pymc_censexp.quantities import REAL_LINE, Quantity
from pymc_censexp.types import Flags, Floats, Indices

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

    def limit(self, p: float, *, is_lower: bool) -> Any:
        """Return the lower or the upper limit below which the quantity lies with confidence p."""
        if is_lower:
            return (self.lower_quantile or self.quantile)(p)
        return self.space[1] if self.open_above else self.quantile(p)

    def interval(self, prob: float, side: str = "two-sided") -> tuple[Any, Any]:
        """Return (lower, upper); the end that was not asked for is that of the space."""
        if side == "two-sided" and self.shortest is not None:
            return self.shortest(prob)
        tail = tail_of(prob, side)
        lower = self.space[0] if side == "upper" else self.limit(tail, is_lower=True)
        upper = self.space[1] if side == "lower" else self.limit(1 - tail, is_lower=False)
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

    def mirrored(self, function: Callable[[Any], Any], space: tuple[float, float]) -> Limits:
        """Return the limits for a falling function of the quantity."""

        @np.errstate(divide="ignore")
        def at(p: float, *, is_lower: bool) -> Any:
            opposite = np.asarray(self.limit(1 - p, is_lower=not is_lower), float)
            return function(opposite) + 0.0  # which is never -0

        upper, lower = (partial(at, is_lower=x) for x in (False, True))
        return Limits(self.method, self.exact, space, upper, lower_quantile=lower)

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


def interleaved(
    members: Sequence[Limits], comes_last: Flags, rows: Indices | slice = slice(None)
) -> Limits:
    """Put limits on the real line back in the order of their rows, and return those of `rows`.

    End to end, the `members` hold first the rows that `comes_last` leaves unmarked, then the rest.
    """
    as_held = np.argsort(comes_last, kind="stable")
    order = np.argsort(as_held)[rows]

    def limit(p: float, *, is_lower: bool) -> Floats:
        return np.hstack([x.limit(p, is_lower=is_lower) for x in members])[order]

    return Limits(
        " or ".join(dict.fromkeys(x.method for x in members)),
        all(x.exact for x in members),
        REAL_LINE,
        partial(limit, is_lower=False),
        lower_quantile=partial(limit, is_lower=True),
    )


def widest(members: Sequence[Limits], method: str) -> Limits:
    """Take the least of the lower limits and the greatest of the upper ones."""
    of_upper = [x.confidence for x in members if x.confidence]
    of_lower = [x.lower_confidence or x.confidence for x in members if x.confidence]
    all_invert = len(of_upper) == len(members)

    def shortest(prob: float) -> tuple[Any, Any]:
        lower, upper = zip(*(x.interval(prob) for x in members), strict=True)
        return min(lower), max(upper)

    return Limits(
        method,
        all(x.exact for x in members),
        members[0].space,
        quantile=partial(_outermost, members, False),
        lower_quantile=partial(_outermost, members, True),
        confidence=(lambda x: min(f(x) for f in of_upper)) if all_invert else None,
        lower_confidence=(lambda x: max(f(x) for f in of_lower)) if all_invert else None,
        shortest=shortest if members[0].shortest else None,
        open_above=any(x.open_above for x in members),
    )


def _outermost(members: Sequence[Limits], is_lower: bool, p: float) -> Any:
    """Return the outermost limit, without solving for those that their confidence puts within."""
    outermost = np.inf if is_lower else -np.inf
    for member in sorted(members, key=lambda x: x.confidence is not None):
        quantile = (is_lower and member.lower_quantile) or member.quantile
        confidence = (is_lower and member.lower_confidence) or member.confidence
        low, high = member.space
        if confidence and np.ndim(outermost) == 0 and low < outermost < high:
            level = confidence(float(outermost))
            if level < p if is_lower else level > p:
                continue
        outermost = (np.minimum if is_lower else np.maximum)(outermost, quantile(p))
    return outermost


def through_basis(own_limits: Callable[[Quantity], Limits], quantity: Quantity) -> Limits:
    """Return the limits for any quantity, given those for the ones that have no basis."""
    if (basis := quantity.basis) is None:
        return own_limits(quantity)
    limits = own_limits(basis.quantity)
    if quantity.rises_with_scale:
        return limits.mapped(basis.to_value, quantity.space)
    mirrored = limits.mirrored(basis.to_value, quantity.space)
    if (of_upper := limits.confidence) is None or (from_value := basis.from_value) is None:
        return mirrored
    of_lower = limits.lower_confidence or of_upper
    return replace(
        mirrored,
        confidence=lambda x: 1 - of_lower(from_value(x)),
        lower_confidence=lambda x: 1 - of_upper(from_value(x)),
    )


class IntervalMethod(ABC):
    """A way to set limits, for one set of data."""

    def limits(self, quantity: Quantity) -> Limits:
        """Return the limits for a quantity."""
        return through_basis(self.own_limits, quantity)

    @abstractmethod
    def own_limits(self, quantity: Quantity) -> Limits:
        """Return them for one that has no basis, and so does not fall as `scale` rises."""


def read_method_name(name: str) -> str:
    """Return the name of an interval method in its one spelling."""
    return re.sub("[-_]", " ", name).lower() if isinstance(name, str) else name
