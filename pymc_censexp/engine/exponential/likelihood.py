"""The log-likelihood of a whole life test, and its maximum.

It is the sum of `numeric.row_terms`, with the rows that are linear in `loc` added up beforehand.
Everything is written in the `gap` by which `loc` precedes the earliest failure, so that no
digits are lost when times are large. Apart from delayed entry, the log-likelihood is concave in
``(1 / scale, gap / scale)``. Each score therefore changes sign once, and bracketing finds it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.records import Rank, Records
from pymc_censexp.engine.exponential.exposure import ExposureCurve
from pymc_censexp.engine.rows import lifetime, row_terms, tie_term
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.inputs.scalars import show
from pymc_censexp.numerics.roots import solve_positive
from pymc_censexp.numerics.special import log1mexp, log1mexp_slopes
from pymc_censexp.theory.laws.order_law import OrderLaw
from pymc_censexp.types import Floats, Reals

_IDENTIFYING_DEVIANCE = -2 * math.log(0.05)  # the 95% point of chi-square with 2 degrees
# Stricter than a test would be: the samples that pass by chance all put loc far too late.
_RULED_OUT = 1e-4


@dataclass(frozen=True)
class _Curved:
    """Terms ``count * value(width / scale)``, for windows from `loc` or `start` until `end`."""

    count: NDArray[np.int64]
    start: Floats
    end: Floats
    value: Callable[[Floats], Floats]
    slopes: Callable[[Floats], tuple[Floats, Floats]]

    def width(self, gap: Reals) -> Floats:
        if self.start.min() >= 0:  # loc cannot reach these, so they need no copy for each gap
            return self.end - self.start
        return self.end - np.maximum(self.start, -np.asarray(gap)[..., None])


class Likelihood:
    """The log-likelihood of a test, up to a constant, as a function of (gap, scale)."""

    def __init__(self, test: LifeTest) -> None:
        self.test, rows = test, test.records
        self.failures = rows.failed_units
        self.origin = rows.bound if self.failures else float(rows.lower.max())
        self.units, censored = _units_of(test)
        self.timed = self.units.units(self.units.exact)
        self.beyond = self.units.exposure(self.origin)
        self._curved = []
        if self.units.inspected.any():
            found = self.units[self.units.inspected].merged()
            start, end = found.lower - self.origin, found.upper - self.origin
            self._curved = [
                _Curved(found.count[part], start[part], end[part], log1mexp, log1mexp_slopes)
                for part in (start < 0, start >= 0)
                if part.any()
            ]
        if test.rank and len(censored):
            law, count = OrderLaw(*test.rank), np.array([censored.units()])
            start, end = np.array([-np.inf]), censored.lower[:1] - self.origin
            self._curved.append(_Curved(count, start, end, law.logsf, law.log_survival_slopes))
        self._ties = [
            replace(
                x,
                lower=x.lower - self.origin,
                upper=x.upper - self.origin,
                limit=x.limit - self.origin,
            )
            for x in test.ties
        ]
        windows = rows[rows.inspected].merged() if test.rank else rows[:0]
        self._ranked = Records.of(
            windows.lower - self.origin, windows.upper - self.origin, windows.count
        )

    @property
    def bent_rows(self) -> int:
        """The number of terms that must be worked out for each pair of parameters."""
        return sum(len(term.count) for term in self._curved if term.start.min() < 0) + 10 * len(
            self._ranked
        )

    @property
    def window_rows(self) -> int:
        """The number of terms that must be worked out for each scale."""
        return sum(len(term.count) for term in self._curved) + 10 * len(self._ranked)

    @property
    def right_censored(self) -> bool:
        """Whether the log-likelihood is simply ``-d * log(scale) - exposure / scale``."""
        return not self._curved

    @cached_property
    def reaches_origin(self) -> bool:
        """Whether a zero gap is possible, so that `loc` is not a regular parameter."""
        return not np.any(self.units.upper[self.units.inspected] == self.origin)

    @cached_property
    def curve(self) -> ExposureCurve:
        """The time on test before the origin."""
        return ExposureCurve(self.units, self.origin)

    def exposure(self, gap: Reals) -> Floats:
        """Return the total time on test beyond `loc`."""
        return self.beyond + self.curve(gap)

    def __call__(self, gap: Reals, scale: Reals) -> Floats:
        """Return the log-likelihood, broadcasting over both arguments."""
        total = -self.timed * np.log(scale) - self.exposure(gap) / scale
        for term in self._curved:
            total = total + term.value(term.width(gap) / np.asarray(scale)[..., None]) @ term.count
        return total + self._of_order(gap, scale)

    def _of_order(self, gap: Reals, scale: Reals) -> Reals:
        """Return what the order of failures within a window adds to the terms of single units."""
        loc, scale = -np.asarray(gap)[..., None], np.asarray(scale)[..., None]
        total: Reals = sum(
            tie_term(x, lifetime(loc if x.lower < 0 or x.backward else 0.0, scale))
            for x in self._ties
        )
        if self.test.rank and len(rows := self._ranked):
            units = _bracketing_units(rows, self.test.rank)
            total = row_terms(rows, lifetime(loc, scale, self.test.rank)) @ rows.count
            total = total - row_terms(units, lifetime(loc, scale)) @ units.count
            total = total - rows.units() * OrderLaw(*self.test.rank).log_constant
        return total

    def _order_slopes(self, gap: float, scale: float, step: float = 1e-5) -> tuple[Floats, Floats]:
        """Differentiate `_of_order` twice, as each standard time z moves to ``v + z * (1 + u)``.

        The steps in v lead away from the nearest corner, and from a corner into its window.
        """
        if not (self._ties or len(self._ranked)):
            return np.zeros(2), np.zeros((2, 2))
        corner = self.curve.gaps[np.argmin(np.abs(self.curve.gaps - gap))]
        v = step * min(gap / scale, 1.0) * (1 if gap > corner else -1)
        scales = scale / (1 + step * np.array([-1.0, 0.0, 1.0]))
        f = self._of_order(gap + v * np.arange(3)[:, None] * scales, scales) * np.ones((3, 3))
        along_v, along_u = np.array([-1.5, 2, -0.5]) / v, np.array([-0.5, 0, 0.5]) / step
        mixed = along_v @ f @ along_u
        bends = np.diff(f[:, 1], 2)[0] / v**2, np.diff(f[0], 2)[0] / step**2
        return np.array([along_v @ f[:, 1], f[0] @ along_u]), np.array(
            [[bends[0], mixed], [mixed, bends[1]]]
        )

    def _scale_score(self, gap: float, scale: float) -> float:
        """Return the derivative with respect to log(scale)."""
        score = self.exposure(gap) / scale - self.timed - self._order_slopes(gap, scale)[0][1]
        for term in self._curved:
            z = term.width(gap) / scale
            score -= term.count @ (z * term.slopes(z)[0])
        return float(score)

    def _gap_score(self, gap: float, scale: float) -> float:
        """Return the derivative with respect to gap / scale."""
        score = self._order_slopes(gap, scale)[0][0] - self.curve.slope(gap)
        for term in self._curved:
            score += term.count @ ((term.start < -gap) * term.slopes(term.width(gap) / scale)[0])
        return float(score)

    @cached_property
    def span(self) -> float:
        """A positive length on the scale of the data."""
        ends = np.concatenate([self.test.records.lower, self.test.records.upper])
        return float(np.ptp(ends[np.isfinite(ends)])) or abs(self.origin) or 1.0

    def rough_scale(self, loc: float | None) -> float:
        """Return the size of `scale`, also where it has no estimate."""
        start = self.origin if loc is None else loc
        rows = self.units[self.units.inspected & (self.units.lower > -np.inf)]
        within = np.maximum(rows.upper - np.maximum(rows.lower, start), 0) @ rows.count / 2
        failures = self.units.units(~self.units.survived & (self.units.lower > -np.inf))
        return float(self.units.exposure(start) + within) / max(failures, 1) or self.span

    def best_scale(self, gap: float) -> float:
        """Maximise over `scale`."""
        if self.right_censored:
            return float(self.exposure(gap)) / self.timed
        return solve_positive(lambda scale: -self._scale_score(gap, scale), self.span + gap)

    def best_gap(self, scale: float | None) -> float:
        """Maximise over the gap, at a fixed `scale` or over it too."""
        if self.right_censored:
            return 0.0

        def descent(gap: float) -> float:
            return -self._gap_score(gap, scale or self.best_scale(gap))

        if self.reaches_origin and descent(0.0) >= 0:
            return 0.0
        gap = solve_positive(descent, self.span)
        # A maximum at a corner is put on it exactly, so that `information` sees the right side.
        corners = self.curve.gaps[np.isclose(self.curve.gaps, gap, rtol=1e-11, atol=0)]
        return float(corners[0]) if len(corners) else gap

    def is_corner(self, gap: float) -> bool:
        """Tell whether `loc` is at the start of a window that holds the first failures."""
        first = self.units[self.units.upper == self.origin]
        return bool(np.all(self.origin - first.lower == gap))

    def maximise(self, loc: float | None, scale: float | None = None) -> tuple[float, float]:
        """Return the best (gap, scale), holding fixed what is given."""
        self.check_any_failure()
        if loc is not None:
            self.check_scale_estimable(loc)
            return self.origin - loc, self.best_scale(self.origin - loc)
        if scale is None:
            self.check_both_estimable()
        self.check_loc_estimable(scale)
        gap = self.best_gap(scale)
        return gap, scale or self.best_scale(gap)

    def check_any_failure(self) -> None:
        """Refuse data whose likelihood grows with `scale` for ever."""
        if not self.failures:
            raise NotEstimableError(
                "No failures were seen, so the likelihood has no maximum. With loc known, "
                "confint(test, loc=...) gives a lower bound on scale, and fit gives a posterior "
                "under a proper scale_prior."
            )

    def check_scale_estimable(self, loc: float) -> None:
        """Refuse data whose likelihood grows as `scale` falls to zero."""
        if self.test.records.exposure(loc) == 0:
            raise NotEstimableError(
                f"No unit is known to have run beyond loc={show(loc)}, so the likelihood is "
                "largest at scale 0. Check loc, or use fit with a scale_prior."
            )

    def check_both_estimable(self) -> None:
        """Refuse data in which `loc` and `scale` cannot be told apart."""
        rows = self.test.records
        if (rows.exposure(self.origin) if self.test.rank else self.beyond) == 0:
            raise NotEstimableError(
                f"No unit is known to have run beyond the first failure, {show(self.origin)}, so "
                "there is no time on test to estimate scale from and the data cannot identify "
                "both loc and scale. Fix loc, for example loc=0, or use fit with priors."
            )
        if np.all(rows.survived | (rows.lower == -np.inf)):
            failed, working = (
                np.average(rows.time[part] - self.origin, weights=rows.count[part])
                for part in (~rows.survived, rows.survived)
            )
            if failed <= working:
                raise NotEstimableError(
                    "The units found failed were inspected no later, on average, than those found "
                    "working, so the data cannot identify loc. Fix it, for example loc=0."
                )

    def check_loc_estimable(self, scale: float | None) -> None:
        """Refuse data that any early `loc` fits."""
        if self.test.records.lower.max() == -np.inf:
            raise NotEstimableError(
                "No unit was ever seen working, so the data cannot identify loc."
            )
        if self.curve.levels_off:
            early = self.curve.totals[-1]
            deviance = 2 * (
                early / scale if scale else self.failures * np.log1p(early / self.beyond)
            )
            if deviance <= _IDENTIFYING_DEVIANCE:
                raise NotEstimableError(
                    "The data cannot identify loc: every unit entered late, and by lack of memory "
                    f"any loc before the earliest entry, {show(self.units.entry.min())}, fits "
                    "about as well as the first failure. Fix loc, for example loc=0."
                )

    @property
    def loc_may_precede_entries(self) -> bool:
        """Whether every unit entered late, and too little time passed before failures began.

        If `loc` precedes every entry, the ratio of the time on test before the first failure to
        that after it exceeds x with chance ``(1 + x)**-(d - 1)``.
        """
        rows = self.test.records
        if rows.entry.min() == -np.inf:
            return False
        if not self.failures:
            return True
        start = float(rows.lower[~rows.survived].min())
        found = rows[rows.inspected]
        after = rows.exposure(start) + (found.upper - found.lower) @ found.count
        before = rows.exposure(float(rows.entry.min())) - rows.exposure(start)
        return not after or bool((1 + before / after) ** (1 - self.failures) > _RULED_OUT)

    def information(self, gap: float, scale: float) -> Floats:
        """Return the observed information on (loc, scale) at a maximum, times ``scale**2``."""
        information = np.diag([0.0, self.timed]) - self._order_slopes(gap, scale, 3e-4)[1]
        for term in self._curved:
            z = term.width(gap) / scale
            direction = np.array([term.start <= -gap, z], dtype=float)
            information -= (direction * term.count * term.slopes(z)[1]) @ direction.T
        return information


def _units_of(test: LifeTest) -> tuple[Records, Records]:
    """Return what is known of single units, and apart from that the censored replicates."""
    rows = test.records
    if test.rank is None:
        return rows, rows[:0]
    if test.rank.r == 1:  # every unit of a censored replicate survived
        timed = Records.join(
            rows[rows.survived], _bracketing_units(rows[~rows.survived], test.rank)
        )
        return Records.join(
            timed, Records.of(rows.lower[rows.survived], np.inf, test.rank.n - 1)
        ), rows[:0]
    return _bracketing_units(rows[~rows.survived], test.rank), rows[rows.survived]


def _bracketing_units(rows: Records, rank: Rank) -> Records:
    """Return the units that failed before, at and after each timed order statistic."""
    earlier = Records.of(-np.inf, rows.upper, rows.count * (rank.r - 1))
    return Records.join(
        earlier, rows, Records.of(rows.lower, np.inf, rows.count * (rank.n - rank.r))
    )
