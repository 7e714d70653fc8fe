"""Limits for any quantity, from those of the percentiles. The method is ours.

Under every law here, the percentiles are linear in two parameters: ``centre + spread * w``. For the
exponential those are `loc` and `scale`; otherwise they are ``log(scale)`` and sigma, for the log of
a life. At one level, the limit of each percentile is a line in the plane of the two, and together
the lines enclose a region. A quantity's limit is its most extreme value there.

For the likelihood ratio that is the profile's limit. For a quantity with straight level curves, as
R(t) has, it is the method's own limit. For any other it is that of the percentile whose line
touches the level curve, which is right but for the bend of that curve.

A few lines make a polygon around the region. More are added on both sides of the line that holds
the most extreme point so far, so whatever error is left makes the limit wider.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from pymc_censexp.classical.limits.interface import Limits
from pymc_censexp.families.law import Law
from pymc_censexp.families.log_location_scale import LogLocationScale
from pymc_censexp.numerics.special import TINY
from pymc_censexp.quantities import LOC, Quantity
from pymc_censexp.types import Floats

THROUGH_PERCENTILES = "through the percentiles"

_RIGHT_ANGLE = np.pi / 2  # that of the lines which bound the spread
_FIRST_ANGLES = np.pi * np.array([-0.25, 0.0, 0.25])
_FINE_ANGLE = np.pi / 100  # between two lines, whose corner then juts out by about 0.01%
_MOST_REFINEMENTS = 12
_POINTS = 33  # at which the edge of the region is searched, in each of so many zooms
_ZOOMS = 4
_SIGMAS = 1e-15, 1e3  # which stand for limits of 0 and infinity
_LOG_SCALES = -100.0, 100.0  # the same, with room left for a long tail not to overflow


class _Line(NamedTuple):
    """The points at which ``centre + spread * w`` equals `limit`."""

    w: Floats
    limit: Floats


class Region(ABC):
    """The limits of the percentiles, for one set of data or for each of some rows."""

    least_angle = -_RIGHT_ANGLE

    @abstractmethod
    def law_at(self, centre: Floats, spread: Floats) -> Law:
        """Return the law with these parameters."""

    @abstractmethod
    def line(self, w: Floats, p: float, *, is_lower: bool) -> Floats:
        """Return the limit below which ``centre + spread * w`` lies with confidence p."""

    @abstractmethod
    def spreads(self, p: float, *, is_lower: bool) -> tuple[float, float]:
        """Return the range of the spread within the region of this level."""

    @abstractmethod
    def w_at(self, angle: Floats) -> Floats:
        """Return the w of the line at this angle, in coordinates that make the region round."""

    def limits(self, quantity: Quantity, method: str, space: tuple[float, float]) -> Limits:
        """Return the limits for a quantity that rises with `centre`."""

        def quantile(p: float, *, is_lower: bool) -> Any:
            return np.clip(self._extreme(quantity, p, is_lower), *space)[()]

        lower = partial(quantile, is_lower=True)
        return Limits(method, False, space, partial(quantile, is_lower=False), lower_quantile=lower)

    @np.errstate(all="ignore")  # a limit may be infinite
    def _extreme(self, quantity: Quantity, p: float, is_lower: bool) -> Floats:
        """Return the greatest value within the region or, for p below a half, the least."""
        sign = 1.0 if p >= 0.5 else -1.0
        log_spreads = np.log(self.spreads(p, is_lower=is_lower))
        each_row = np.zeros_like(self.w_at(np.zeros(())))
        new = [angle + each_row for angle in _FIRST_ANGLES if angle >= self.least_angle]
        angles: list[Floats] = []
        lines: list[_Line] = []
        for _ in range(_MOST_REFINEMENTS):
            angles += new
            lines += [self._line_at(angle, p, is_lower) for angle in new]
            value, holder = self._search(quantity, lines, log_spreads, sign)
            # Halve the angle from the line that holds the extreme to each of its neighbours.
            drawn = np.array(angles)
            own = _at(drawn, holder)
            before = np.max(drawn, axis=0, where=drawn < own, initial=self.least_angle)
            after = np.min(drawn, axis=0, where=drawn > own, initial=_RIGHT_ANGLE)
            new = [(x + own) / 2 for x in (before, after) if np.any(np.abs(x - own) > _FINE_ANGLE)]
            if not new:
                break
        return value

    @cached_property
    def _known_lines(self) -> dict[tuple[bytes, float, bool], _Line]:
        return {}

    def _line_at(self, angle: Floats, p: float, is_lower: bool) -> _Line:
        """Work a line out once, since the quantities of one table need many of the same."""
        if (key := (angle.tobytes(), p, is_lower)) not in self._known_lines:
            w = self.w_at(angle)
            self._known_lines[key] = _Line(w, self.line(w, p, is_lower=is_lower))
        return self._known_lines[key]

    def _search(
        self, quantity: Quantity, lines: list[_Line], log_spreads: Floats, sign: float
    ) -> tuple[Floats, Any]:
        """Return the most extreme value on the edge of the polygon, and the line that holds it."""
        low, high = (np.full(np.shape(lines[0].w), x) for x in log_spreads)
        for _ in range(_ZOOMS):
            logs = np.linspace(low, high, _POINTS)
            spread = np.exp(logs)
            centres = np.array([sign * (x.limit - spread * x.w) for x in lines])
            values = quantity(self.law_at(sign * centres.min(axis=0), spread))
            values = np.where(np.isnan(values), sign * np.inf, values)
            best = np.argmax(sign * values, axis=0)
            low, high = (_at(logs, np.clip(best + x, 0, _POINTS - 1)) for x in (-1, 1))
        return _at(values, best), _at(centres.argmin(axis=0), best)


def _at(values: Any, index: Any) -> Floats:
    return np.take_along_axis(values, np.asarray(index)[None], axis=0)[0]


class LogLifeRegion(Region):
    """That of a log-location-scale family, whose lives start at `loc`.

    The log life at the w `anchor` is known best, and its standard error is `stretch` times sigma's.
    """

    family: LogLocationScale
    loc: float
    anchor: Floats
    stretch: Floats

    @abstractmethod
    def sigma(self, p: float) -> float:
        """Return the limit of sigma."""

    def law_at(self, centre: Floats, spread: Floats) -> Law:
        """Return the law with this log scale and sigma."""
        scale = np.exp(np.clip(centre, *_LOG_SCALES))
        return Law(self.loc, scale, (self.family.shape(spread),), self.family)

    def spreads(self, p: float, *, is_lower: bool) -> tuple[float, float]:
        """Return both limits of sigma."""
        low, high = np.clip(sorted([self.sigma(p), self.sigma(1 - p)]), *_SIGMAS)
        return low, high

    def w_at(self, angle: Floats) -> Floats:
        """Return the w of the line at this angle."""
        return self.anchor + self.stretch * np.tan(angle)


@np.errstate(over="ignore")
def at_scale(quantity: Quantity, law: Law, scale: Any) -> Any:
    """Return a quantity of the law at this scale, which may be 0 or infinite."""
    is_finite = scale < np.inf
    value = quantity(replace(law, scale=np.where(is_finite, np.maximum(scale, TINY), 1.0)))
    if np.all(is_finite) or quantity == LOC:
        return np.asarray(value)[()]
    return np.where(is_finite, value, quantity.space[quantity.rises_with_scale])[()]


def through_scale(of_scale: Limits, law: Law, quantity: Quantity) -> Limits:
    """Return the limits for a quantity of a law whose only unknown is its scale."""
    return of_scale.mapped(partial(at_scale, quantity, law), quantity.space_beyond(float(law.loc)))
