"""What a life test recorded."""

from __future__ import annotations

from dataclasses import astuple, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from pymc_censexp.data.histories import Histories
from pymc_censexp.data.records import Rank, Records, Tie, read_only
from pymc_censexp.data.rounding import Rounding
from pymc_censexp.data.totals import Totals
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.inputs.columns import (
    as_array,
    check_paired,
    read_counts,
    read_times_up_to,
    refuse_rows,
    warn_of_negative_times,
)
from pymc_censexp.inputs.events import read_outcomes
from pymc_censexp.inputs.labels import in_order_of, index_of, shared_index
from pymc_censexp.inputs.scalars import check_listable, real
from pymc_censexp.inputs.windows import read_entries, read_windows
from pymc_censexp.types import Column, Floats, Indices

if TYPE_CHECKING:
    import pandas as pd

Rounded = tuple[Records, Records, tuple[Tie, ...]]


@runtime_checkable
class Plan(Protocol):
    """All that a `LifeTest` knows of its design."""

    @property
    def n(self) -> int:
        """The number of units on test."""

    @property
    def rank(self) -> Rank | None:
        """Which order statistic each row is; None if the rows are single units."""

    def records(self, times: Floats) -> Records:
        """Check the times against the design, and add the units that were not timed."""

    def rounded(self, times: Floats, rounding: Rounding) -> Rounded:
        """Return the rows as recorded, the rows with a window for each failure, and their ties."""

    def warn_of_listed_survivors(self, times: Floats) -> None:
        """Warn if survivors seem to have been passed among the failures."""


@dataclass(frozen=True, init=False, eq=False)
class LifeTest:
    """The checked, immutable data of one life test.

    Parameters
    ----------
    times : array_like
        The recorded times, in any order: the failures, or for an `OrderStatistic` design one
        value for each replicate.
    design : TypeI, TypeII, Hybrid, Progressive or OrderStatistic
        How the test was run.
    resolution : float, optional
        The step to which the times were recorded. Each failure then stands for a window of that
        width. 0 says that the times are exact; without it, rounding that matters is warned of.
    rounding : {"nearest", "up", "down"}
        Where the recorded time lies in its window. ``"up"`` is a failure found at an inspection.
    unit : str, optional
        The unit in which to count timedeltas, such as ``"hours"``.

    Attributes
    ----------
    design : design or None
        None for data from `from_records` and `from_intervals`.
    records : Records
        Read-only arrays ``lower``, ``upper``, ``count`` and ``entry``. Each row says that
        ``count`` units, watched from age ``entry``, failed between ``lower`` and ``upper``.
    rows : Records
        The same, with any rows of count 0 still in their places.
    recorded : Records
        The same as `rows`, with rounded failures at their recorded times.
    ties : tuple of Tie
        The units that left the test at a rounded failure.
    rounded_to : Rounding or None
        The ``step`` and ``rule`` of the rounding, if a resolution was given.
    totals : Totals or None
        For `from_totals`, its ``time``, ``failures`` and ``stop``. The rows are then stand-ins.
    unit : str or None
        The unit in which timedeltas are counted, here and in questions about this test.
    ids, index : array_like or None
        The unit to which each of `rows` belongs, and the labels with which the rows came.

    Examples
    --------
    >>> cx.LifeTest([3, 4, 9], cx.TypeII(n=8, r=3))
    LifeTest(TypeII(n=8, r=3): 3 failures, 5 survivors; failures at 3, 4, 9)
    >>> cx.LifeTest.from_records([51, "72+", 33])
    LifeTest(3 units in 3 rows: 2 failures, 1 survivor; failures at 33, 51)
    """

    design: Plan | None
    records: Records
    rows: Records
    recorded: Records
    ties: tuple[Tie, ...]
    rounded_to: Rounding | None
    totals: Totals | None = None
    unit: str | None = None
    ids: NDArray[Any] | None = None
    index: Any = None

    def __init__(
        self,
        times: Column,
        design: Plan,
        *,
        resolution: float | None = None,
        rounding: str = "nearest",
        unit: str | None = None,
    ) -> None:
        check_design(design)
        rounded_to = Rounding.read(resolution, rounding)
        recorded = read_times_up_to("times", times, getattr(design, "t_max", np.inf), unit=unit)
        vars(self).update(vars(self.of_times(recorded, design, rounded_to)))
        vars(self).update(unit=unit, index=index_of(times) if design.rank else None)
        warn_of_negative_times("times", times, recorded, False)
        # Rounded failures tie as a matter of course, but seldom does every unit fail in time.
        if not rounded_to or (len(recorded) == design.n and hasattr(design, "t_max")):
            design.warn_of_listed_survivors(recorded)

    @classmethod
    def of_times(cls, times: Floats, design: Plan, rounded_to: Rounding | None) -> LifeTest:
        """Build a test from times that the package has already read."""
        if not rounded_to:
            return cls.of_rows(design.records(times), design, rounded_to)
        recorded, rows, ties = design.rounded(times, rounded_to)
        return cls.of_rows(rows, design, rounded_to, recorded, ties)

    @classmethod
    def of_rows(
        cls,
        rows: Records,
        design: Plan | None = None,
        rounded_to: Rounding | None = None,
        recorded: Records | None = None,
        ties: tuple[Tie, ...] = (),
    ) -> LifeTest:
        """Wrap checked rows, which are those recorded unless `recorded` is given too."""
        if recorded is None:
            recorded, rows = rows, rounded_to.widen(rows) if rounded_to else rows
        records = rows if rows.count.all() else rows[rows.count > 0]
        if not len(records):
            raise ValueError("The data hold no units: there are no rows, or every count is 0.")
        test = object.__new__(cls)
        vars(test).update(design=design, records=records, rows=rows, recorded=recorded)
        vars(test).update(ties=ties, rounded_to=rounded_to)
        return test

    _of = of_rows  # the name in pickles of format 1

    @classmethod
    def from_records(
        cls,
        time: Column,
        event: Column | None = None,
        *,
        censored: Column | None = None,
        count: Column | None = None,
        entry: Column | None = None,
        id: Column | None = None,
        resolution: float | None = None,
        rounding: str = "nearest",
        unit: str | None = None,
    ) -> LifeTest:
        """Build a test from one row for each unit, or for each group of like units.

        Parameters
        ----------
        time : array_like or scipy.stats.CensoredData
            When each unit failed or was last seen working. A `CensoredData` comes alone.
        event : array_like, optional
            Whether it failed: booleans, 1/0, or words such as ``"failed"``/``"suspended"``.
            Without it, times marked as in ``"72+"``, ``"72*"`` or ``">=72"`` are survivors and
            the rest are failures.
        censored : array_like, optional
            In place of `event`: whether it was still working, as in a ``CNSR`` column.
        count : array_like, optional
            The number of units in each row.
        entry : array_like, optional
            The age at which each unit came under observation (left truncation). An entry of 0
            is a unit watched from the start.
        id : array_like, optional
            The unit to which each row belongs, for start-stop rows. The rows of a unit must not
            overlap, and only its last can be a failure.
        resolution, rounding
            As in `LifeTest`. They apply to the failures; survivors' times are taken as they are.
        unit : str, optional
            The unit in which to count timedeltas, such as ``"hours"``.

        Returns
        -------
        LifeTest
        """
        rounded_to = Rounding.read(resolution, rounding)
        if type(time).__name__ == "CensoredData":
            if any(x is not None for x in (event, censored, count, entry, id)):
                raise ValueError("A CensoredData comes alone, without event, count, entry or id.")
            return cls.of_rows(cls.from_intervals(*_intervals_of(time)).rows, None, rounded_to)
        if entry is not None and not np.ndim(entry):
            entry = np.full(len(as_array("time", time)), entry)
        check_paired(time=time, event=event, censored=censored, count=count, entry=entry, id=id)
        times, failed = read_outcomes(time, event, censored, unit=unit)
        entries = -np.inf if entry is None else read_entries(entry, times, times, unit)
        rows = Records.given(times, np.where(failed, times, np.inf), _counts(count), entries)
        test = cls.of_rows(rows, None, rounded_to)
        vars(test).update(unit=unit, index=shared_index(time, event, censored, count, entry, id))
        if id is not None:
            from pymc_censexp.inputs.levels import read_labels  # which imports pandas

            vars(test).update(ids=read_only(read_labels("id", id).to_numpy(copy=True)))
            Histories.of(rows, test.ids).check(id)
        return test

    @classmethod
    def from_intervals(
        cls, lower: Column, upper: Column, *, count: Column | None = None, unit: str | None = None
    ) -> LifeTest:
        """Build a test from inspections: each unit failed after `lower` and by `upper`.

        Parameters
        ----------
        lower, upper : array_like
            The ends of each interval. ``lower = -inf`` is a unit found failed at its first
            inspection, ``upper = inf`` a survivor, and equal ends are an exact time. A blank end
            (None, NaN, ``""``, ``"*"`` or ``"NA"``) is an open one, as in Minitab and R.
        count : array_like, optional
            The number of units in each row.
        unit : str, optional
            The unit in which to count timedeltas, such as ``"hours"``.

        Returns
        -------
        LifeTest
        """
        check_paired(lower=lower, upper=upper, count=count)
        lowers, uppers = read_windows(lower, upper, unit)
        test = cls.of_rows(Records.given(lowers, uppers, _counts(count)))
        vars(test).update(unit=unit, index=shared_index(lower, upper, count))
        return test

    @classmethod
    def from_totals(cls, time: float, failures: int, stop: str = "time") -> LifeTest:
        """Build a test from its total time and its number of failures, with ``loc = 0``.

        The likelihood is ``scale**-failures * exp(-time / scale)``, whether or not failed units
        were replaced.

        Parameters
        ----------
        time : float
            The time on test of all units together.
        failures : int
            The failures in that time; there may be none.
        stop : {"time", "failure"}
            Whether the test ended at a set time or at its last failure.

        Returns
        -------
        LifeTest
        """
        totals = Totals.read(time, failures, stop)
        test = cls.of_rows(totals.records(), None, Rounding(0.0, "nearest"))
        vars(test).update(totals=totals)
        return test

    def refuse_totals(self, what: str) -> None:
        """Raise if only totals are known, for something that needs more."""
        if self.totals:
            raise NotEstimableError(
                f"{what} needs the times of single units, and totals hold only the sum and imply "
                "loc=0. Build the test from the single times, with LifeTest.from_records."
            )

    @property
    def n(self) -> int:
        """The number of units on test; for an `OrderStatistic` design, in each replicate."""
        self.refuse_totals("The number of units")
        return self.histories.whole.units() if self.design is None else self.design.n

    @cached_property
    def histories(self) -> Histories:
        """The rows of `records`, joined into units, for the package's other modules."""
        return Histories.of(
            self.records, None if self.ids is None else self.ids[self.rows.count > 0]
        )

    @cached_property
    def failures(self) -> Floats:
        """The recorded failure times, sorted, one for each unit."""
        self.refuse_totals("A list of the failures")
        rows = self.recorded[self.recorded.exact]
        check_listable(rows.units(), "failures")
        return read_only(np.sort(np.repeat(rows.lower, rows.count)))

    def split(self, by: Column) -> pd.Series:
        """Divide the rows of records or inspections into one test for each label.

        Parameters
        ----------
        by : array_like
            A label for each row: the lot, say. A Series is paired by its index with rows that came
            as Series. Otherwise it is in the order in which the rows were given.

        Returns
        -------
        pandas.Series of LifeTest
            Indexed by the sorted labels, and ready for `likelihood` and `Threshold`.
        """
        import pandas as pd

        from pymc_censexp.inputs.levels import read_labels

        if self.index is not None and index_of(by) is not None:
            by = by if isinstance(by, pd.Series) else by.to_series()  # type: ignore[union-attr]
            by = in_order_of(pd.Index(self.index), by, "by", "The rows")
        labels = read_labels("by", by)
        if self.design is not None or self.totals or len(labels) != len(self.rows):
            raise ValueError(
                "split needs a test from from_records or from_intervals, and a label for each of "
                "its rows."
            )
        codes, levels = pd.factorize(labels, sort=True)
        histories = Histories.of(self.rows, self.ids)
        refuse_rows(
            labels,
            codes != codes[histories.last][histories.owner],
            "The rows of one unit have different labels",
            "To split them all the same, build the test without id=.",
        )
        parts = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        # A range of numbers would pass for the default index, which labels nothing.
        keys = pd.Index(np.asarray(levels) if isinstance(levels, pd.RangeIndex) else levels)
        return pd.Series(list(map(self._part, parts)), keys.rename(labels.name), dtype=object)

    def _part(self, chosen: Indices) -> LifeTest:
        test = self.of_rows(self.rows[chosen], None, self.rounded_to, self.recorded[chosen])
        ids, index = (None if x is None else x[chosen] for x in (self.ids, self.index))
        vars(test).update(unit=self.unit, ids=ids, index=index)
        return test

    def mean_time(self) -> float:
        """Return the mean recorded time of the units, survivors included."""
        units = Histories.of(self.recorded, self.ids).whole
        return float(units.time @ units.count) / units.units()

    def recorded_times(self) -> Floats:
        """Return the time that was written down for each row of `records`."""
        if not self.rounded_to:
            return self.records.time
        # Rows of survivors may have been merged, but the units are in the same order.
        ends, own = np.cumsum(self.recorded.count), np.cumsum(self.records.count)
        return self.recorded.time[np.searchsorted(ends, own)]

    def write_down(self, times: Floats) -> Floats:
        """Round the times of a rerun as this test's were; the time limit stays as it is."""
        if not self.rounded_to:
            return times
        return np.where(
            times == getattr(self.design, "t_max", np.inf), times, self.rounded_to.apply(times)
        )

    def as_recorded(self) -> LifeTest:
        """Return the test with its recorded times taken as exact."""
        if not self.rounded_to:
            return self
        test = self.of_rows(self.recorded, self.design)
        vars(test).update(unit=self.unit, ids=self.ids, index=self.index)
        return test

    def known_loc(self, loc: float | None) -> float | None:
        """Check a `loc` argument, in which None means unknown."""
        if self.totals and (loc is None or real("loc", loc) == 0):
            return 0.0
        self.refuse_totals("A threshold")
        if loc is None:
            return None
        self.records.check_known_loc(real("loc", loc))
        return real("loc", loc)

    @property
    def rank(self) -> Rank | None:
        """Which order statistic each row is; None if the rows are single units."""
        return None if self.design is None else self.design.rank

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, LifeTest):
            return NotImplemented
        if self.totals or other.totals:
            return self.totals == other.totals
        if (self.design, self.rounded_to or None) != (other.design, other.rounded_to or None):
            return False
        same_units = self.histories.whole.same_as(other.histories.whole)
        return same_units and self.records.same_as(other.records)

    def __hash__(self) -> int:
        return hash((self.design, self.records.units(), self.records.bound))

    def __reduce__(self) -> tuple[Any, ...]:
        if self.totals:
            return LifeTest.from_totals, astuple(self.totals)
        arguments = self.rows, self.design, self.rounded_to, self.recorded, self.ties
        index = None if self.index is None else np.asarray(self.index)
        return LifeTest.of_rows, arguments, {"unit": self.unit, "ids": self.ids, "index": index}

    def __repr__(self) -> str:
        if self.totals:
            return f"LifeTest({self.totals})"
        records = self.recorded[self.recorded.count > 0]
        censored = "survivor" if self.rank is None else "censored replicate"
        counts = {
            "failure": records.units(records.exact),
            "untimed failure": records.units(records.inspected),
            censored: self.recorded.units(Histories.of(self.recorded, self.ids).running),
        }
        summary = ", ".join(
            f"{count:,} {kind}{'' if count == 1 else 's'}"
            for kind, count in counts.items()
            if count or kind == "failure"
        )
        times = np.sort(records.lower[records.exact])
        shown = [*times[:3], None, *times[-3:]] if len(times) > 7 else times
        listed = ", ".join("..." if time is None else f"{time:.10g}" for time in shown)
        source = self.design or f"{self.n:,} units in {len(records):,} rows"
        if self.rounded_to:
            summary += f", rounded ({self.rounded_to.rule}) to {self.rounded_to.step:.10g}"
        return f"LifeTest({source}: {summary}" + (f"; failures at {listed})" if listed else ")")


def _counts(count: Column | None) -> Column:
    return 1 if count is None else read_counts("count", count)


def _intervals_of(data: Any) -> tuple[Floats, Floats]:
    """Unpack a `scipy.stats.CensoredData`, which has no public accessors."""
    exact, left, right, between = data._uncensored, data._left, data._right, data._interval  # noqa: SLF001
    lower = [exact, np.full(len(left), -np.inf), right, between[:, 0]]
    upper = [exact, left, np.full(len(right), np.inf), between[:, 1]]
    return np.concatenate(lower), np.concatenate(upper)


def check_test(test: object) -> LifeTest:
    """Refuse anything but a `LifeTest`."""
    if not isinstance(test, LifeTest):
        raise TypeError(
            f"test must be a LifeTest, got {type(test).__name__}. Build one with "
            "LifeTest(times, design) or LifeTest.from_records(time, event)."
        )
    return test


def check_design(design: object) -> None:
    """Refuse anything but a design."""
    if not isinstance(design, Plan):
        raise TypeError(
            "design must be a TypeI, TypeII, Hybrid, Progressive or OrderStatistic, got "
            f"{design!r}."
        )
