"""The exponential's log-likelihood of one test, from its sufficient statistics.

It is the sum of `rows.row_terms`. With d timed failures and time on test T beyond `loc`, most of
that is ``-d * log(scale) - T / scale``. What remains is a term for each distinct window, for the
censored replicates of an order statistic, and for each tie.

The threshold is written as the `gap` by which it precedes the `origin`, the earliest failure, so
that no digits are lost when times are large.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.records import Rank, Records
from pymc_censexp.engine.exponential.exposure import ExposureCurve
from pymc_censexp.engine.rows import row_terms, tie_term
from pymc_censexp.families.law import Law
from pymc_censexp.numerics.special import log1mexp, log1mexp_slopes
from pymc_censexp.theory.laws.order_law import OrderLaw
from pymc_censexp.types import Counts, Floats, Reals

_SCORE_STEP = 1e-5  # of central differences
_INFORMATION_STEP = 3e-4
_COST_OF_REPLICATE = 10  # a window of an order statistic, in windows of single units


@dataclass(frozen=True)
class _Windows:
    """Terms ``count * value(width / scale)``, for windows from `loc` or `start` until `end`."""

    count: Counts
    start: Floats
    end: Floats
    value: Callable[[Floats], Floats] = log1mexp
    slopes: Callable[[Floats], tuple[Floats, Floats]] = log1mexp_slopes

    @property
    def depend_on_loc(self) -> bool:
        return bool(self.start.min() < 0)

    def width(self, gap: Reals) -> Floats:
        if not self.depend_on_loc:  # then they need no copy for each gap
            return self.end - self.start
        return self.end - np.maximum(self.start, -np.asarray(gap)[..., None])


class Likelihood:
    """The log-likelihood of a test as a function of (gap, scale), less `constant`.

    Attributes
    ----------
    failures, timed : int
        The failures of the test's rows, and the single units whose failure was timed.
    origin : float
        The time by which the first unit had failed or, if none did, the last time on test.
    units : Records
        What is known of single units, also where the rows are order statistics.
    later_exposure : float
        Their time on test after the origin.
    """

    def __init__(self, test: LifeTest) -> None:
        rows = test.records
        self.test = test
        self.failures = rows.failed_units
        self.origin = rows.bound if self.failures else float(rows.lower.max())
        self.units, censored = _single_units(test)
        self.timed = self.units.failed_units
        if self.units.inspected.any():
            self.timed = self.units.units(self.units.exact)
        self.later_exposure = self.units.exposure(self.origin)
        self._windows = self._windows_of_units() + self._windows_of_replicates(censored)
        self._ties = [tie.shifted(-self.origin) for tie in test.ties]
        self._ranked = self._from_origin(rows[rows.inspected].merged() if test.rank else rows[:0])

    def _from_origin(self, rows: Records) -> Records:
        return Records.of(rows.lower - self.origin, rows.upper - self.origin, rows.count)

    def _windows_of_units(self) -> list[_Windows]:
        if not self.units.inspected.any():
            return []
        found = self._from_origin(self.units[self.units.inspected].merged())
        parts = found[found.lower < 0], found[found.lower >= 0]
        return [_Windows(part.count, part.lower, part.upper) for part in parts if len(part)]

    def _windows_of_replicates(self, censored: Records) -> list[_Windows]:
        if not (self.test.rank and len(censored)):
            return []
        law = OrderLaw(*self.test.rank)
        count = np.array([censored.units()])
        limit = censored.lower[:1] - self.origin
        return [_Windows(count, np.array([-np.inf]), limit, law.logsf, law.log_survival_slopes)]

    @property
    def constant(self) -> float:
        """What the sum of the rows' terms holds besides: the orderings within each replicate."""
        rank = self.test.rank
        return self.failures * OrderLaw(*rank).log_constant if rank else 0.0

    @property
    def terms_per_gap(self) -> int:
        """The number of terms that must be worked out for each pair of parameters."""
        windows = sum(len(x.count) for x in self._windows if x.depend_on_loc)
        return windows + _COST_OF_REPLICATE * len(self._ranked)

    @property
    def terms_per_scale(self) -> int:
        """The number of terms that must be worked out for each scale."""
        return sum(len(x.count) for x in self._windows) + _COST_OF_REPLICATE * len(self._ranked)

    @property
    def right_censored(self) -> bool:
        """Whether the log-likelihood is simply ``-d * log(scale) - T / scale``."""
        return not self._windows

    @property
    def is_clocked(self) -> bool:
        """Whether a clock, and not the failure of another unit, ended the watch of any."""
        if self.test.scheme.timed:
            return False
        rows = self.test.records
        at_failures = np.append(rows.lower[rows.exact], [tie.lower for tie in self.test.ties])
        ends = rows.lower[rows.survived]
        # One survivor usually settles it, which spares sorting them all.
        return not (all(x in at_failures for x in ends[:1]) and np.isin(ends, at_failures).all())

    @cached_property
    def reaches_origin(self) -> bool:
        """Whether a zero gap is possible, so that `loc` is not a regular parameter."""
        return not np.any(self.units.upper[self.units.inspected] == self.origin)

    @cached_property
    def early_exposure(self) -> ExposureCurve:
        """The time on test before the origin, as a function of the gap."""
        return ExposureCurve(self.units, self.origin)

    @cached_property
    def span(self) -> float:
        """A positive length on the scale of the data."""
        rows = self.test.records.without_far_ends(self.origin)
        ends = np.concatenate([rows.lower, rows.upper])
        return float(np.ptp(ends[np.isfinite(ends)])) or abs(self.origin) or 1.0

    def rough_scale(self, loc: float | None) -> float:
        """Return the size of `scale`, also where it has no estimate."""
        start = self.origin if loc is None else loc
        has_lower_end = self.units.lower > -np.inf
        found = self.units.without_far_ends(start)[self.units.inspected & has_lower_end]
        half_windows = np.maximum(found.upper - np.maximum(found.lower, start), 0) @ found.count / 2
        failures = self.units.units(~self.units.survived & has_lower_end)
        return float(self.units.exposure(start) + half_windows) / max(failures, 1) or self.span

    def exposure(self, gap: Reals) -> Floats:
        """Return the total time on test beyond `loc`."""
        if not np.any(gap):  # which spares the curve's passes over the rows
            return self.later_exposure + np.zeros(np.shape(gap))
        return self.later_exposure + self.early_exposure(gap)

    def __call__(self, gap: Reals, scale: Reals) -> Floats:
        """Return the log-likelihood, broadcasting over both arguments."""
        total = -self.timed * np.log(scale) - self.exposure(gap) / scale
        for windows in self._windows:
            z = windows.width(gap) / np.asarray(scale)[..., None]
            total = total + windows.value(z) @ windows.count
        return total + self._order_terms(gap, scale)

    def scale_score(self, gap: float, scale: float) -> float:
        """Return the derivative with respect to ``log(scale)``."""
        _, by_rate = self._order_slopes(gap, scale, _SCORE_STEP)[0]
        score = self.exposure(gap) / scale - self.timed - by_rate
        for windows in self._windows:
            z = windows.width(gap) / scale
            score -= windows.count @ (z * windows.slopes(z)[0])
        return float(score)

    def gap_score(self, gap: float, scale: float) -> float:
        """Return the derivative with respect to ``gap / scale``."""
        by_gap, _ = self._order_slopes(gap, scale, _SCORE_STEP)[0]
        score = by_gap - self.early_exposure.slope(gap)
        for windows in self._windows:
            starts_at_loc = windows.start < -gap
            score += windows.count @ (starts_at_loc * windows.slopes(windows.width(gap) / scale)[0])
        return float(score)

    def information(self, gap: float, scale: float) -> Floats:
        """Return the observed information on (loc, scale) at a maximum, times ``scale**2``."""
        _, hessian = self._order_slopes(gap, scale, _INFORMATION_STEP)
        information = np.diag([0.0, self.timed]) - hessian
        for windows in self._windows:
            z = windows.width(gap) / scale
            gradient = np.array([windows.start <= -gap, z], dtype=float)  # of z, up to its sign
            information -= (gradient * windows.count * windows.slopes(z)[1]) @ gradient.T
        return information

    def _order_terms(self, gap: Reals, scale: Reals) -> Reals:
        """Return what the order of failures within a window adds to the terms of single units."""
        if not (self._ties or len(self._ranked)):
            return 0.0
        law = Law(-np.asarray(gap)[..., None], np.asarray(scale)[..., None])
        if rank := self.test.rank:
            units = _bracketing_units(self._ranked, rank)
            of_replicates = row_terms(self._ranked, law, rank) @ self._ranked.count
            constant = self._ranked.units() * OrderLaw(*rank).log_constant
            return of_replicates - row_terms(units, law) @ units.count - constant
        # By lack of memory, a tie beyond the origin does not depend on the gap.
        later = replace(law, loc=0.0)
        return sum(tie_term(x, law if x.lower < 0 or x.backward else later) for x in self._ties)

    def _order_slopes(self, gap: float, scale: float, step: float) -> tuple[Floats, Floats]:
        """Return the gradient and Hessian of `_order_terms`, by finite differences.

        They are in (v, u), as each standardised time z moves to ``v + z * (1 + u)``. The steps in v
        lead away from the nearest corner of the likelihood, and from a corner into its window.
        """
        if not (self._ties or len(self._ranked)):
            return np.zeros(2), np.zeros((2, 2))
        corners = self.early_exposure.gaps
        side = 1 if gap > corners[np.argmin(np.abs(corners - gap))] else -1
        v_step = side * step * min(gap / scale, 1.0)
        scales = scale / (1 + step * np.array([-1.0, 0.0, 1.0]))
        gaps = gap + v_step * np.arange(3)[:, None] * scales
        values = self._order_terms(gaps, scales) * np.ones((3, 3))
        by_v = np.array([-1.5, 2, -0.5]) / v_step  # one-sided
        by_u = np.array([-0.5, 0, 0.5]) / step
        gradient = np.array([by_v @ values[:, 1], values[0] @ by_u])
        twice_by_v = np.diff(values[:, 1], 2)[0] / v_step**2
        twice_by_u = np.diff(values[0], 2)[0] / step**2
        mixed = by_v @ values @ by_u
        return gradient, np.array([[twice_by_v, mixed], [mixed, twice_by_u]])


def _single_units(test: LifeTest) -> tuple[Records, Records]:
    """Return what is known of single units, and apart from that the censored replicates."""
    rows = test.records
    if test.rank is None:
        return rows, rows[:0]
    censored = rows[rows.survived]
    units = _bracketing_units(rows[~rows.survived], test.rank)
    if test.rank.r > 1:
        return units, censored
    others = Records.of(censored.lower, np.inf, test.rank.n - 1)  # every one of them survived
    return Records.join(censored, units, others), rows[:0]


def _bracketing_units(rows: Records, rank: Rank) -> Records:
    """Return the units that failed before, at and after each timed order statistic."""
    earlier = Records.of(-np.inf, rows.upper, rows.count * (rank.r - 1))
    later = Records.of(rows.lower, np.inf, rows.count * (rank.n - rank.r))
    return Records.join(earlier, rows, later)
