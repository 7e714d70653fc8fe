"""Total time on test as a function of where the counting starts."""

import numpy as np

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
        watched = (records.lower > -np.inf) & (records.entry < end)
        leaving = watched & (records.lower < end)
        entering = watched & (records.entry > -np.inf)
        gaps = end - np.concatenate([[end], records.lower[leaving], records.entry[entering]])
        at_end = records.units(watched & ~leaving)
        changes = np.concatenate([[at_end], records.count[leaving], -records.count[entering]])
        self.gaps, knot = np.unique(gaps, return_inverse=True)
        self.at_risk = np.cumsum(np.bincount(knot, changes))
        if rates is not None:
            each = records.count * rates
            changes = np.concatenate(
                [[each @ (watched & ~leaving)], each[leaving], -each[entering]]
            )
            self.at_risk = np.cumsum(np.bincount(knot, changes)) * (self.at_risk > 0)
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
        excess, at_risk = total - self.totals[piece], self.at_risk[piece]
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.gaps[piece] + np.where(at_risk > 0, excess / at_risk, np.inf)

    @property
    def levels_off(self) -> bool:
        """Whether no unit was watched from the start."""
        return bool(self.at_risk[-1] == 0)
