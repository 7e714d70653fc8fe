"""The one form to which every kind of data is reduced."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pymc_censexp.inputs.scalars import show
from pymc_censexp.types import Clock, Floats, Indices, Reals

_WIDTH_DIGITS = 10  # in which two windows must agree to count as equally wide


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Lock an array that the package owns."""
    array.flags.writeable = False
    return array


_NEAR = 4.0  # how many times the range of the data an end may lie away, and not be far


class Rank(NamedTuple):
    """The r-th smallest of n lifetimes."""

    n: int
    r: int


@dataclass(frozen=True)
class Tie:
    """Units that left the test at a failure whose time is known only to lie in a window.

    They are the units of `row`. Of `n` units that entered the window, `failed` were timed in it,
    and `withdrawn` left after each of those but the last. If `backward`, they had failed by that
    time. A time limit within the window stopped the test only if it had seen just `failed`.
    `untimed` other units failed before the first of the timed ones, within the window or before it.
    """

    row: int
    lower: float
    upper: float
    n: int
    failed: int
    withdrawn: tuple[int, ...] = ()
    backward: bool = False
    limit: float = -np.inf
    untimed: int = 0

    def shifted(self, by: float) -> Tie:
        """Return the same tie on a clock that reads so much more."""
        return replace(self, lower=self.lower + by, upper=self.upper + by, limit=self.limit + by)

    def on_clock(self, clock: Clock) -> Tie:
        """Return the same tie as another clock shows it."""
        lower, upper, limit = clock(np.array([self.lower, self.upper, self.limit])).tolist()
        return replace(self, lower=lower, upper=upper, limit=limit or -np.inf)


@dataclass(frozen=True, eq=False)
class Records:
    """Rows that each say: `count` units, watched from age `entry`, failed in `(lower, upper]`.

    Equal ends are an exact time, ``upper = inf`` is a survivor, ``lower = -inf`` a failure at an
    unknown earlier time, and ``entry = -inf`` a unit watched from the start.
    """

    lower: Floats
    upper: Floats
    count: NDArray[np.int64]
    entry: Floats

    def __post_init__(self) -> None:
        for column in self.columns:
            read_only(column)

    def __reduce__(self) -> tuple[Any, ...]:
        # Copies and pickles go through the constructor, so that they are locked too.
        return Records, self.columns

    @classmethod
    def of(
        cls, lower: ArrayLike, upper: ArrayLike, count: ArrayLike = 1, entry: ArrayLike = -np.inf
    ) -> Records:
        """Broadcast the columns, and keep the rows that hold any units."""
        records = cls.given(lower, upper, count, entry)
        return records if records.count.all() else records[records.count > 0]

    @classmethod
    def given(
        cls, lower: ArrayLike, upper: ArrayLike, count: ArrayLike = 1, entry: ArrayLike = -np.inf
    ) -> Records:
        """Broadcast the columns, and keep every row."""
        columns: list[Any] = [lower, upper, count, entry]
        return cls(*np.broadcast_arrays(*map(np.atleast_1d, columns)))

    @classmethod
    def join(cls, *parts: Records) -> Records:
        """Put sets of rows one after another."""
        *others, entries = zip(*(part.columns for part in parts), strict=True)
        lower, upper, count = map(np.concatenate, others)
        entry = np.concatenate(entries) if any(x.has_late_entry for x in parts) else -np.inf
        return cls.given(lower, upper, count, entry)

    @property
    def columns(self) -> tuple[NDArray[Any], ...]:
        """The arrays `lower`, `upper`, `count` and `entry`."""
        return tuple(getattr(self, field.name) for field in fields(self))

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, rows: Any) -> Records:
        return Records(*(column[rows] for column in self.columns))

    @cached_property
    def exact(self) -> NDArray[np.bool_]:
        """Rows whose failure time is known."""
        return read_only(self.lower == self.upper)

    @cached_property
    def survived(self) -> NDArray[np.bool_]:
        """Rows that had not failed when last seen."""
        return read_only(self.upper == np.inf)

    @cached_property
    def inspected(self) -> NDArray[np.bool_]:
        """Rows known only to have failed within an interval."""
        return read_only(~(self.exact | self.survived))

    @property
    def time(self) -> Floats:
        """When each row was found failed, or last seen working."""
        return np.where(self.survived, self.lower, self.upper)

    @cached_property
    def bound(self) -> float:
        """The earliest time by which a unit had failed, which `loc` cannot exceed."""
        return float(self.upper.min(initial=np.inf))

    def without_far_ends(self, start: float) -> Records:
        """Return the rows with the far ends of windows cut back to the data, for a rough fit.

        The data run from `start`, the threshold or the first failure, to the last time that a unit
        is known to have reached. An end is far if it lies several times that distance away.
        """
        if not self.inspected.any():
            return self
        last = max(self.lower.max(), self.bound)
        reach = last - start
        if not reach > 0:
            return self
        is_early = self.inspected & np.isfinite(self.lower) & (self.lower < start - _NEAR * reach)
        is_late = self.inspected & (self.upper > start + _NEAR * reach)
        lower = np.where(is_early, start - reach, self.lower)
        return replace(self, lower=lower, upper=np.where(is_late, last, self.upper))

    @property
    def near_time(self) -> Floats:
        """`time` without the far ends of windows, for the range of a plot or a report."""
        return self.without_far_ends(min(self.bound, 0.0)).time

    @cached_property
    def failed_units(self) -> int:
        """The number of failures, timed or not."""
        return self.units(~self.survived)

    def units(self, rows: NDArray[np.bool_] | None = None) -> int:
        """Count the units in the chosen rows."""
        if rows is not None and len(self) and self.count.strides == (0,):  # one count for all rows
            return int(self.count[0]) * int(np.count_nonzero(rows))
        return int(self.count.sum() if rows is None else np.einsum("i,i", self.count, rows))

    @cached_property
    def has_late_entry(self) -> bool:
        """Whether any unit came under observation after its start."""
        return bool(self.entry.max(initial=-np.inf) > -np.inf)

    @cached_property
    def share_clocked(self) -> float:
        """The share of the units whose watch a clock ended, and not the failure of another."""
        clocked = self.survived & ~np.isin(self.lower, self.lower[self.exact])
        if self.inspected.any():
            clocked |= self.near_time < self.time
        return self.units(clocked) / self.units()

    def at_risk(self, t: float) -> Floats:
        """Return the units of each row that were on test at `t`."""
        return self.count.astype(float) * ((self.lower >= t) & (self.entry < t))

    def exposures(self, loc: Reals) -> Floats:
        """Return the time that one unit of each row is known to have run beyond `loc`."""
        ran = self.lower - (np.maximum(self.entry, loc) if self.has_late_entry else loc)
        return np.maximum(ran, 0.0, out=ran)

    def exposure(self, loc: float) -> float:
        """Return the total time on test beyond `loc`."""
        ran = self.exposures(loc)
        return float(np.multiply(ran, self.count, out=ran).sum())

    def check_known_loc(self, loc: float) -> None:
        """Refuse a threshold under which these records could not have arisen."""
        if loc > self.bound:
            raise ValueError(
                f"loc={show(loc)} is above the first failure, {show(self.bound)}, and no unit can "
                "fail before loc. Lower loc, or pass loc=None to estimate it."
            )
        if loc == self.bound and np.any(self.upper[self.inspected] == loc):
            raise ValueError(
                f"loc={show(loc)} leaves no time for the units that had failed by "
                f"{show(self.bound)}. Lower loc, or pass loc=None to estimate it."
            )

    def on_clock(self, clock: Clock) -> Records:
        """Return the rows as another clock shows them; a unit that enters at its 0 is new."""
        lower = np.where(self.lower == -np.inf, -np.inf, clock(self.lower))
        entry = clock(self.entry)
        return Records(lower, clock(self.upper), self.count, np.where(entry > 0, entry, -np.inf))

    def one_row_per_unit(self) -> Records:
        """Repeat each row `count` times."""
        rows = self[np.repeat(np.arange(len(self)), self.count)]
        return Records.of(rows.lower, rows.upper, 1, rows.entry)

    def merged(self) -> Records:
        """Sort the rows and add up equal ones, so that equal data have equal records."""
        return self.merged_within(np.zeros(len(self), dtype=np.intp))[0]

    def merged_within(self, cell: NDArray[np.intp]) -> tuple[Records, NDArray[np.intp]]:
        """Merge the equal rows of each cell; return them, and the cell of each."""
        order = np.lexsort((self.entry, self.upper, self.lower, cell))
        rows = self[order]
        keys = np.stack([cell[order], rows.lower, rows.upper, rows.entry])
        is_new = np.append(True, (keys[:, 1:] != keys[:, :-1]).any(axis=0))[: len(self)]
        starts = np.flatnonzero(is_new)
        return replace(rows[starts], count=np.add.reduceat(rows.count, starts)), cell[order][starts]

    def same_as(self, other: Records) -> bool:
        """Tell whether both describe the same units, in any order and grouping."""

        def equal(one: Records, two: Records) -> bool:
            return all(map(np.array_equal, one.columns, two.columns))

        return equal(self, other) or equal(self.merged(), other.merged())

    def collapsed(
        self, loc: float | None, cell: NDArray[np.intp] | None = None, *, own_locs: bool = False
    ) -> tuple[Records, NDArray[np.intp]]:
        """Return few rows with the same likelihood, and the cell of each.

        Beyond the largest possible `loc` the log-likelihood is linear in each time, so the
        failures of one cell can share a row at their mean time, and so can its survivors and its
        windows of one width. With `own_locs`, each cell has a threshold of its own.
        """
        cell = np.zeros(len(self), dtype=np.intp) if cell is None else cell
        highest = self.bound if loc is None else loc
        start = self.bounds(cell)[cell] if own_locs else np.full(len(self), highest)
        linear = self.lower > start
        if loc is None:
            linear &= (self.entry == -np.inf) | (self.entry >= start)
        pooled, pooled_cell = _pooled(self[linear], cell[linear], start[linear])
        rest, rest_cell = self[~linear].merged_within(cell[~linear])
        return Records.join(pooled, rest), np.concatenate([pooled_cell, rest_cell])

    def bounds(self, cell: NDArray[np.intp]) -> Floats:
        """Return the `bound` of each cell."""
        bounds = np.full(cell.max(initial=-1) + 1, np.inf)
        np.minimum.at(bounds, cell, self.upper)
        return bounds


def _pooled(rows: Records, cell: Indices, start: Floats) -> tuple[Records, Indices]:
    """Put each cell's rows of one kind at their mean time on test beyond `start`."""
    late = rows.entry >= start
    width = rows.upper - rows.lower
    log_width = np.round(np.log(np.maximum(width, np.finfo(float).tiny)), _WIDTH_DIGITS)
    widths, kind = np.unique(log_width, return_inverse=True)
    keys = (2 * cell + late) * len(widths) + kind
    _, first, pool = np.unique(keys, return_index=True, return_inverse=True)
    count = np.bincount(pool, rows.count).astype(np.int64)
    time = start[first] + np.bincount(pool, rows.count * rows.exposures(start)) / count
    entry = np.where(late, start, -np.inf)[first]
    return Records.of(time, time + width[first], count, entry), cell[first]
