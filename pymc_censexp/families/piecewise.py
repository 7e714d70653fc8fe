"""The exponential whose hazard changes at set ages, and is constant between them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from pymc_censexp.families.law import Law
from pymc_censexp.types import Floats, Reals


@dataclass(frozen=True, eq=False)
class Piecewise(Law):
    """From the time ``loc + starts[k]`` on, the mean life is ``scale * factors[k]``.

    The first start is 0. Each of the `factors` broadcasts against `scale`.
    """

    starts: Floats = field(kw_only=True)
    factors: Floats = field(kw_only=True)

    def _pieces(self) -> Iterator[tuple[float, float, Floats]]:
        """Yield each piece's two ends, counted from `loc`, and its mean life."""
        ends = np.append(self.starts[1:], np.inf)
        for start, end, factor in zip(self.starts, ends, self.factors, strict=True):
            yield start, end, self.scale * factor

    def in_piece(self, piece: int) -> Law:
        """Return the exponential that has the hazard of one piece."""
        return Law(self.loc, self.scale * self.factors[piece])

    def stretched(self, piece: int, by: float) -> Piecewise:
        """Return the law with one piece's mean life so many times as long."""
        factors = self.factors.copy()
        factors[piece] *= by
        return replace(self, factors=factors)

    def hazards_by_piece(self, start: Reals, stop: Reals) -> Iterator[Floats]:
        """Yield, for each piece, its part of the time between these two over its mean life."""
        for low, high, scale in self._pieces():
            within = np.minimum(stop - self.loc, high) - np.maximum(start - self.loc, low)
            yield np.maximum(within, 0.0) / scale

    def cumulative_hazard(self, start: Reals, stop: Reals) -> Floats:
        """Add up the hazards of the pieces."""
        return reduce(np.add, self.hazards_by_piece(start, stop))

    def log_survival(self, t: Reals) -> Floats:
        """Return minus the hazard that has accumulated by `t`."""
        return -self.cumulative_hazard(-np.inf, t)

    def log_density(self, t: Floats) -> Floats:
        """Return the log density. A failure at a break belongs to the piece before it."""
        with np.errstate(divide="ignore"):
            return np.log(self.hazard(t)) + self.log_survival(t)

    def life_at(self, cumulative_hazard: Reals) -> Floats:
        """Use up the cumulative hazard, piece by piece."""
        life = np.asarray(self.loc)
        left = np.asarray(cumulative_hazard)
        for start, end, scale in self._pieces():
            life = life + np.clip(left * scale, 0.0, end - start)
            left = left - (end - start) / scale
        return life

    def hazard(self, t: Reals) -> Floats:
        """Return that of the piece which holds `t`; a break belongs to the piece before it."""
        hazard = np.where(t >= self.loc, 1 / self.in_piece(0).scale, 0.0)
        for start, _, scale in self._pieces():
            hazard = np.where(t > self.loc + start, 1 / scale, hazard)
        return hazard

    def given(self, age: float) -> Law:
        """Return the pieces that are still to come, counted from `age`. `loc` is one number."""
        elapsed = max(age - float(self.loc), 0.0)
        first = np.searchsorted(self.starts, elapsed, "right") - 1
        starts = np.maximum(self.starts[first:] - elapsed, 0.0)
        loc = max(float(self.loc) - age, 0.0)
        return replace(self, loc=loc, starts=starts, factors=self.factors[first:])

    @property
    def mean(self) -> Floats:
        """The mean life."""
        return self.restricted_mean(np.inf)

    def restricted_mean(self, t: float) -> Floats:
        """Add each piece's mean life, times the chance to fail within it and before `t`."""
        mean = np.minimum(self.loc, t)
        reached = np.ones(())
        for start, end, scale in self._pieces():
            hazard = np.maximum(np.minimum(end, t - self.loc) - start, 0.0) / scale
            mean = mean - scale * reached * np.expm1(-hazard)
            reached = reached * np.exp(-hazard)
        return np.asarray(mean)
