"""Total time on test as a function of where the counting starts."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymc_censexp.data.records import Records
from pymc_censexp.types import Floats, Indices, Reals


class ExposureCurve:
    """The time on test gathered during the `gap` before `end`: piecewise linear in the gap.

    Attributes
    ----------
    gaps, totals : ndarray
        The knots, from (0, 0).
    at_risk : ndarray
        The slope after each knot: the number of units on test, or the sum of their `rates`.
    """

    def __init__(self, records: Records, end: float, rates: Floats | None = None) -> None:
        # Going back from `end`, a unit comes at risk where it left, and drops out at its entry.
        watched = records.lower > -np.inf
        entered = np.empty(0, np.intp)
        if records.has_late_entry:
            watched &= records.entry < end
            entered = np.flatnonzero(watched & (records.entry > -np.inf))
        stayed = watched & (records.lower >= end)
        left = np.flatnonzero(watched ^ stayed)
        gaps = end - np.concatenate([[end], records.lower[left], records.entry[entered]])
        self.gaps, knot = np.unique(gaps, return_inverse=True)

        def running_total(at_end: float, weights: NDArray[Any]) -> Floats:
            changes = np.concatenate([[at_end], weights[left], -weights[entered]])
            return np.cumsum(np.bincount(knot, changes), dtype=float)

        self.at_risk = running_total(records.units(stayed), records.count)
        if rates is not None:  # the counts say where none is at risk, which rounding would blur
            weights = records.count * rates
            self.at_risk = running_total(np.sum(weights[stayed]), weights) * (self.at_risk > 0)
        self.totals = np.append(0.0, np.cumsum(self.at_risk[:-1] * np.diff(self.gaps)))

    def _piece(self, gap: Reals) -> Indices:
        return np.maximum(np.searchsorted(self.gaps, gap, side="right") - 1, 0)

    def __call__(self, gap: Reals) -> Floats:
        """Return the time on test within each gap; none within a negative one."""
        piece = self._piece(gap)
        return self.totals[piece] + self.at_risk[piece] * (np.maximum(gap, 0) - self.gaps[piece])

    def slope(self, gap: float) -> float:
        """Return the number of units on test just before ``end - gap``."""
        return float(self.at_risk[self._piece(gap)])

    def inverse(self, total: Reals) -> Floats:
        """Return the gap that holds so much time on test; infinite if none does."""
        piece = np.searchsorted(self.totals, total, side="right") - 1
        excess = total - self.totals[piece]
        at_risk = self.at_risk[piece]
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.gaps[piece] + np.where(at_risk > 0, excess / at_risk, np.inf)

    @property
    def levels_off(self) -> bool:
        """Whether no unit was watched from the start."""
        return bool(self.at_risk[-1] == 0)
