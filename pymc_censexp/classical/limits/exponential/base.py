"""What the exponential's interval methods share: every quantity follows from four."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pymc_censexp.classical.limits.interface import IntervalMethod, Limits
from pymc_censexp.classical.limits.region import THROUGH_PERCENTILES, Region, through_scale
from pymc_censexp.families.law import Law
from pymc_censexp.quantities import (
    POSITIVE,
    REAL_LINE,
    Life,
    Quantity,
    Reliability,
    Scale,
)
from pymc_censexp.types import Floats, Reals

_SCALES = 1e-150, 1e150  # which stand for limits of 0 and infinity
_FAR = 1e4  # the factor from a limit of `scale` within which an extreme is looked for


class ExponentialMethod(IntervalMethod):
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

    @property
    @abstractmethod
    def latest_loc(self) -> Reals:
        """A time that `loc` cannot exceed."""

    def own_limits(self, quantity: Quantity) -> Limits:
        """Return the limits for a quantity."""
        match quantity:
            case Scale():
                return self.scale()
            case Life(k=0.0):
                return self.loc()
            case Life(k):
                return self.life(k)
            case Reliability(t):
                return self.reliability(t)
        return self.by_formula(quantity)

    def by_formula(self, quantity: Quantity) -> Limits:
        """Return those for any other quantity. One of ages beyond `loc` needs `scale` alone."""
        if quantity.first_age >= self.latest_loc:
            return KnownLoc(float(self.latest_loc), self.scale()).by_formula(quantity)
        method = f"{self.life(1.0).method}, {THROUGH_PERCENTILES}"
        return self._region.limits(quantity, method, quantity.space)

    @cached_property
    def _region(self) -> Region:
        return _LocScaleRegion(self)


@dataclass(frozen=True)
class _LocScaleRegion(Region):
    """The region that the limits of ``loc + k * scale`` enclose, for k from 0 on."""

    method: ExponentialMethod

    least_angle = 0.0

    def law_at(self, centre: Floats, spread: Floats) -> Law:
        return Law(centre, spread)

    def line(self, w: Floats, p: float, *, is_lower: bool) -> Floats:
        limits = self.method.life(float(w)) if w else self.method.loc()
        return np.asarray(limits.limit(p, is_lower=is_lower), float)

    def spreads(self, p: float, *, is_lower: bool) -> tuple[float, float]:
        """Bound `scale` on the one side on which a steep line would."""
        end = np.clip(self.method.scale().limit(p, is_lower=is_lower), *_SCALES)
        if p < 0.5:
            return end, end * _FAR
        return min(end, self._typical_scale) / _FAR, end

    @cached_property
    def _typical_scale(self) -> float:
        return float(np.clip(self.method.scale().limit(0.5, is_lower=True), *_SCALES))

    @cached_property
    def _stretch(self) -> float:
        """About the ratio of the spreads of `loc` and `scale`."""
        of_loc, of_scale = (
            np.subtract(*(x.limit(p, is_lower=True) for p in (0.75, 0.25)))
            for x in (self.method.loc(), self.method.scale())
        )
        return float(of_loc / of_scale) if 0 < of_loc < np.inf and of_scale < np.inf else 1.0

    def w_at(self, angle: Floats) -> Floats:
        return self._stretch * np.tan(angle)


@dataclass(frozen=True)
class KnownLoc(ExponentialMethod):
    """With `loc` known, the limits for `scale` give those for every quantity."""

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
        return self.by_formula(Reliability(t))

    @property
    def latest_loc(self) -> float:
        """The known value."""
        return self.known

    def by_formula(self, quantity: Quantity) -> Limits:
        """Put the limits for `scale` into the formula."""
        return through_scale(self.of_scale, Law(self.known, 1.0), quantity)


def without_failures(exposure: float, method: str, *, exact: bool) -> Limits:
    """Bound `scale` from below by the chance ``exp(-exposure / scale)`` of seeing no failure."""
    return Limits(method, exact, POSITIVE, lambda p: exposure / -math.log(p), open_above=True)
