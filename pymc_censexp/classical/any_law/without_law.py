"""Estimates and limits that assume no law, and so end where the data do.

The estimate is that of Kaplan and Meier (1958), or for inspections of Turnbull (1976). The limits
are the beta products of Fay, Brittain and Proschan (2013), by their first two moments: d failures
among y units at risk multiply the survival by a beta variable, and a lower limit allows for one
more failure. Without censoring they are the binomial limits of Clopper and Pearson (1934).

Windows that overlap leave the order of the failures open. Their limits are ours: binomial ones,
which read every doubtful unit against the product for the lower limit, and for it for the upper.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import scipy

from pymc_censexp.classical.checks.product_limit import turnbull, units_before
from pymc_censexp.classical.limits.interface import IntervalMethod, Limits
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.records import Rank, Records
from pymc_censexp.quantities import Life, Mean, Quantity, Reliability, RestrictedMean
from pymc_censexp.types import Counts, Floats, Indices

_SAME_SHARE = 1e-12  # by which a product of fractions may miss a round share
_ALL_FAILED = 1e-6  # a survival


@dataclass(frozen=True)
class WithoutLaw(IntervalMethod):
    """The mean, percentiles and R(t) of `rows`, in which no unit fails before `start`."""

    rows: Records
    start: float
    rank: Rank | None = None

    @classmethod
    def of(cls, test: LifeTest) -> WithoutLaw:
        """Read a test. Units that left at a rounded failure get the middle of its window."""
        lower = test.records.lower.copy()
        for tie in (x for x in test.ties if not x.backward):
            lower[tie.row] = (tie.lower + tie.upper) / 2
        start = min(float(test.written_records.time.min()), 0.0)
        return cls(replace(test.records, lower=lower), start, test.rank)

    @property
    def name(self) -> str:
        """Whose estimate this is."""
        return "Turnbull" if self.rows.inspected.any() else "Kaplan-Meier"

    @cached_property
    def _steps(self) -> Records:
        """The distinct windows of the failures in their order, with the count in each."""
        failed = self.rows[~self.rows.survived]
        steps = Records.given(failed.lower, failed.upper, failed.count)
        return steps.merged() if len(steps) else steps

    @cached_property
    def _is_ordered(self) -> bool:
        return bool(np.all(self._steps.lower[1:] >= self._steps.upper[:-1]))

    def _reached(self, t: Floats) -> Floats:
        """Count the units under watch just before `t` that are known to have reached it."""
        rows = self.rows
        entry = np.minimum(rows.entry, np.nextafter(rows.lower, -np.inf))
        entry = np.where(rows.inspected, rows.entry, entry)
        return (units_before(entry, rows, t) - units_before(rows.lower, rows, t)).astype(float)

    @cached_property
    def _at_risk(self) -> tuple[Floats, Floats]:
        """The fewest and the most at risk at each step; some units left within its window."""
        steps = self._steps
        fewest = self._reached(steps.upper) + steps.count * steps.inspected
        left = np.where(self.rows.survived, self.rows.lower, np.inf)
        by_start = units_before(left, self.rows, np.nextafter(steps.lower, np.inf))
        within = np.maximum(units_before(left, self.rows, steps.upper) - by_start, 0)
        return fewest, fewest + within

    @cached_property
    def curve(self) -> tuple[Floats, Floats]:
        """The corners of the estimate of R(t), which falls evenly across a window."""
        if self._is_ordered:
            starts, ends = self._steps.lower, self._steps.upper
            after = np.cumprod(1 - self._steps.count / np.mean(self._at_risk, axis=0))
        else:
            ends, after = turnbull(self.rows)
            starts = np.append(self.start, ends[:-1])
        before = np.append(1.0, after)
        times = np.column_stack([np.maximum(starts, self.start), ends]).ravel()
        survival = np.column_stack([before[:-1], after]).ravel()
        return (
            np.concatenate([[self.start], times, [self.rows.time.max()]]),
            self._of_unit(np.concatenate([[1.0], survival, before[-1:]])),
        )

    def _of_unit(self, survival: Floats) -> Floats:
        """Turn the survival of a row into that of a unit, if rows are order statistics."""
        if self.rank is None:
            return survival
        return scipy.special.betaincinv(self.rank.n - self.rank.r + 1, self.rank.r, survival)

    def value(self, quantity: Quantity) -> float:
        """Return the estimate; NaN beyond the data, without failures, or if no unit was new."""
        times, survival = self.curve
        if np.all(self.rows.entry > self.start) or not self.rows.failed_units:
            return math.nan
        if basis := quantity.basis:
            with np.errstate(divide="ignore"):
                return float(basis.to_value(self.value(basis.quantity)))
        has_ended = survival[-1] < _ALL_FAILED
        match quantity:
            case RestrictedMean(t) if t <= times[-1] or has_ended:
                ages = np.append(times[times < t], t)
                heights = np.append(survival[times < t], np.interp(t, times, survival))
                return min(self.start, t) + float(np.trapezoid(heights, ages))
            case Mean():
                return self.start + float(np.trapezoid(survival, times)) if has_ended else math.nan
            case Life(k) if survival[-1] <= math.exp(-k) + _SAME_SHARE:
                at = int(np.argmax(survival <= math.exp(-k) + _SAME_SHARE))
                return float(np.interp(math.exp(-k), survival[[at, at - 1]], times[[at, at - 1]]))
            case Reliability(t) if t <= times[-1] or has_ended:
                return float(np.interp(t, times, survival)) if t >= self.start else 1.0
        return math.nan

    def lower_curve(self, t: Floats, p: float) -> Floats:
        """Return the limit that R(t) is below with the chance p at most, at each time."""
        steps = self._steps
        begun = np.where(steps.exact, np.nextafter(steps.lower, -np.inf), steps.lower)
        running = self._fewest_running(t)
        if self._is_ordered:
            taken = np.searchsorted(begun, t)
            mean, spread = _beta_products(self._at_risk[0], steps.count, taken)
            more_mean, more_spread = _beta_moments(np.maximum(running, 1), 1.0)
            limit = _beta_quantile(mean + more_mean, spread + more_spread, p)
        else:
            failed = units_before(begun, steps, t)
            limit = scipy.special.betaincinv(np.maximum(running, 1), failed + 1, p)
            limit *= not self.rows.has_late_entry
        return self._of_unit(np.where(t <= self.start, 1.0, limit * (running > 0)))

    def _fewest_running(self, t: Floats) -> Floats:
        """Count the units known to outlive `t`, or the fewer watched at an earlier age."""
        rows = self.rows
        timed = np.where(rows.exact, rows.lower, np.inf)
        failed_then = units_before(timed, rows, np.nextafter(t, np.inf))
        failed_then -= units_before(timed, rows, t)
        entries = np.unique(rows.entry[rows.entry > self.start])
        earlier = np.append(np.inf, np.minimum.accumulate(self._reached(entries)))
        return np.minimum(self._reached(t) - failed_then, earlier[np.searchsorted(entries, t)])

    def upper_curve(self, t: Floats, p: float) -> Floats:
        """Return the limit that R(t) is below with the chance p at least, at each time."""
        steps = self._steps
        failed = units_before(steps.upper, steps, np.nextafter(t, np.inf))
        if self._is_ordered:
            taken = np.searchsorted(steps.upper, t, "right")
            limit = _beta_quantile(*_beta_products(self._at_risk[1], steps.count, taken), p)
        else:
            limit = scipy.special.betaincinv(self.rows.units() - failed + 1, failed, p)
            limit = np.maximum(limit, self.rows.has_late_entry)
        return self._of_unit(np.where(failed > 0, limit, 1.0))

    @cached_property
    def corners(self) -> Floats:
        """The times at which a limit of R(t) can step."""
        rows = self.rows
        return np.unique(np.maximum([rows.lower, rows.time, rows.entry], self.start))

    def own_limits(self, quantity: Quantity) -> Limits:
        """Return the limits for a quantity; a hazard or a remaining life has none."""
        lower, upper = partial(self._lower, quantity), partial(self._upper, quantity)
        space = quantity.space_beyond(self.start)
        if not isinstance(quantity, Reliability | Life | RestrictedMean):
            return Limits.uninformative(space, exact=False)
        return Limits(f"{self.name}, no law", False, space, upper, lower_quantile=lower)

    def _area(self, curve: Callable[[Floats, float], Floats], t: float, p: float) -> float:
        """Return the restricted mean that a curve of limits has."""
        ends = np.unique(np.minimum(np.append([self.start, t], self.corners), t))
        return float(ends[0] + curve(np.nextafter(ends[:-1], np.inf), p) @ np.diff(ends))

    def _lower(self, quantity: Quantity, p: float) -> float:
        if isinstance(quantity, Reliability):
            return self.lower_curve(np.array([quantity.t]), p).item()
        if isinstance(quantity, RestrictedMean):
            return self._area(self.lower_curve, quantity.t, p)
        assert isinstance(quantity, Life)
        just_after = self.lower_curve(np.nextafter(self.corners, np.inf), p)
        if isinstance(quantity, Mean):
            return self.start + float(just_after[:-1] @ np.diff(self.corners))
        return float(self.corners[np.argmax(just_after < math.exp(-quantity.k))])

    def _upper(self, quantity: Quantity, p: float) -> float:
        if isinstance(quantity, Reliability):
            return self.upper_curve(np.array([quantity.t]), p).item()
        if isinstance(quantity, RestrictedMean):
            return self._area(self.upper_curve, quantity.t, p)
        assert isinstance(quantity, Life)
        if isinstance(quantity, Mean):  # a few very long lives can never be excluded
            return math.inf
        has_failed = self.upper_curve(self.corners, p) < math.exp(-quantity.k)
        return float(self.corners[has_failed].min(initial=math.inf))


def _beta_moments(a: Floats, b: Floats | float) -> tuple[Floats, Floats]:
    """Return the log of a beta's mean, and the log of its mean square over its squared mean."""
    return -np.log1p(b / a), np.log1p(b / (a * (a + b + 1)))


def _beta_products(at_risk: Floats, failed: Counts, taken: Indices) -> tuple[Floats, Floats]:
    """Return those two logarithms for the products of the betas of the first so many steps."""
    mean, spread = _beta_moments(at_risk - failed + 1, failed.astype(float))
    return np.append(0, np.cumsum(mean))[taken], np.append(0, np.cumsum(spread))[taken]


@np.errstate(invalid="ignore")  # a product of no steps has no spread
def _beta_quantile(log_mean: Floats, log_spread: Floats, p: float) -> Floats:
    """Return the quantile of the beta that has those two logarithms."""
    size = np.expm1(-log_mean) / np.expm1(log_spread) - 1
    return scipy.special.betaincinv(np.exp(log_mean) * size, -np.expm1(log_mean) * size, p)
