"""What a life test recorded."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pymc_censexp.data import summary
from pymc_censexp.data.histories import Histories
from pymc_censexp.data.records import Rank, Records, Tie, read_only
from pymc_censexp.data.rounding import Rounding
from pymc_censexp.data.scheme import NO_DESIGN, CensoringScheme, Scheme, check_design
from pymc_censexp.data.totals import Totals
from pymc_censexp.data.warranty import Warranty
from pymc_censexp.display import html_table
from pymc_censexp.inputs.columns import (
    as_array,
    check_paired,
    read_counts,
    read_times_up_to,
    refuse_rows,
    warn_of_negative_times,
)
from pymc_censexp.inputs.durations import count_in, count_one_in
from pymc_censexp.inputs.events import read_outcomes
from pymc_censexp.inputs.labels import in_order_of, index_of, shared_index
from pymc_censexp.inputs.scalars import check_listable, one_of, real, whole
from pymc_censexp.inputs.windows import read_entries, read_windows
from pymc_censexp.storage import State, Stored, public
from pymc_censexp.types import Clock, Column, Floats, Indices, Loc

if TYPE_CHECKING:
    import pandas as pd


@public
@dataclass(frozen=True, init=False, eq=False)
class LifeTest(Stored):
    """The checked, immutable data of one life test.

    Parameters
    ----------
    times : array_like
        The recorded times, in any order: the failures, or for an `OrderStatistic` design one
        value for each replicate.
    design : TypeI, TypeII, Hybrid, Progressive or OrderStatistic, optional
        How the test was run. Without it, every unit failed: ``TypeII(len(times))``.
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
        None for records, inspections, dates and warranty tables.
    records : Records
        Read-only arrays ``lower``, ``upper``, ``count`` and ``entry``. Each row says that
        ``count`` units, watched from age ``entry``, failed between ``lower`` and ``upper``.
    all_records : Records
        The same, with any rows of count 0 still in their places.
    written_records : Records
        The same as `all_records`, with rounded failures at the times that were written down.
    ties : tuple of Tie
        The units that left the test at a rounded failure.
    rounded_to : Rounding or None
        The ``step`` and ``rule`` of the rounding, if a resolution was given.
    totals : Totals or None
        For `from_totals`, its ``time``, ``failures`` and ``stop``. The rows are then stand-ins.
    unit : str or None
        The unit in which timedeltas are counted, here and in questions about this test.
    cover : float
        The age at which a warranty ends, beyond which a forecast counts no failure; else infinite.
    warranty : Warranty or None
        For `from_warranty`, the units ``shipped`` and the table of ``returns``.
    ids, index : array_like or None
        The unit to which each of `all_records` belongs, and the labels with which the rows came.

    Examples
    --------
    >>> cx.LifeTest([3, 4, 9], cx.TypeII(n=8, r=3))
    LifeTest(TypeII(n=8, r=3): 3 failures, 5 survivors; failures at 3, 4, 9)
    >>> cx.LifeTest.from_records([51, "72+", 33])
    LifeTest(3 units in 3 rows: 2 failures, 1 survivor; failures at 33, 51)
    """

    design: CensoringScheme | None
    records: Records
    all_records: Records
    written_records: Records
    ties: tuple[Tie, ...]
    rounded_to: Rounding | None
    totals: Totals | None = None
    unit: str | None = None
    ids: NDArray[Any] | None = None
    index: Any = None
    cover: float = np.inf
    warranty: Warranty | None = None

    def __init__(
        self,
        times: Column,
        design: CensoringScheme | None = None,
        *,
        resolution: float | None = None,
        rounding: str = "nearest",
        unit: str | None = None,
    ) -> None:
        design = _complete_sample(times) if design is None else design
        check_design(design)
        rounded_to = Rounding.read(resolution, rounding)
        recorded = read_times_up_to("times", times, design.time_limit, unit=unit)
        test = self.of_times(recorded, design, rounded_to)
        vars(self).update(vars(test), unit=unit, index=index_of(times) if design.rank else None)
        warn_of_negative_times("times", times, recorded, False)
        # Rounded failures tie as a matter of course, but seldom does every unit fail in time.
        all_failed_in_time = len(recorded) == design.n and design.time_limit < np.inf
        if not rounded_to or all_failed_in_time:
            design.warn_of_listed_survivors(recorded)

    @classmethod
    def of_times(
        cls, times: Floats, design: CensoringScheme, rounded_to: Rounding | None
    ) -> LifeTest:
        """Build a test from times that the package has already read."""
        if not rounded_to:
            return cls.of_rows(design.records(times), design, rounded_to)
        recorded, rows, ties = design.rounded(times, rounded_to)
        return cls.of_rows(rows, design, rounded_to, recorded, ties)

    @classmethod
    def of_rows(
        cls,
        rows: Records,
        design: CensoringScheme | None = None,
        rounded_to: Rounding | None = None,
        recorded: Records | None = None,
        ties: tuple[Tie, ...] = (),
        *,
        totals: Totals | None = None,
        unit: str | None = None,
        ids: NDArray[Any] | None = None,
        index: Any = None,
        cover: float = np.inf,
        warranty: Warranty | None = None,
    ) -> LifeTest:
        """Wrap checked rows, which are those recorded unless `recorded` is given too."""
        if recorded is None:
            recorded = rows
            rows = rounded_to.widen(recorded) if rounded_to else recorded
        records = rows if rows.count.all() else rows[rows.count > 0]
        if not len(records):
            raise ValueError("The data hold no units: there are no rows, or every count is 0.")
        test = object.__new__(cls)
        vars(test).update(records=records, all_records=rows, written_records=recorded)
        vars(test).update(design=design, ties=ties)
        vars(test).update(rounded_to=rounded_to, totals=totals, unit=unit, ids=ids, index=index)
        vars(test).update(cover=cover, warranty=warranty)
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
            return cls.of_rows(
                cls.from_intervals(*_intervals_of(time)).all_records, None, rounded_to
            )
        entry = _for_each_row(entry, "time", time)
        check_paired(time=time, event=event, censored=censored, count=count, entry=entry, id=id)
        times, failed = read_outcomes(time, event, censored, unit=unit)
        entries = -np.inf if entry is None else read_entries(entry, times, times, unit)
        rows = Records.given(times, np.where(failed, times, np.inf), _counts(count), entries)
        ids = None if id is None else _read_ids(id)
        Histories.of(rows, ids).check(id)
        index = shared_index(time, event, censored, count, entry, id)
        return cls.of_rows(rows, None, rounded_to, unit=unit, ids=ids, index=index)

    @classmethod
    def from_intervals(
        cls,
        lower: Column,
        upper: Column,
        *,
        count: Column | None = None,
        entry: Column | None = None,
        unit: str | None = None,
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
        entry : array_like, optional
            The age at which each unit came under observation, as in `from_records`. A unit with
            an open lower end then failed after its entry.
        unit : str, optional
            The unit in which to count timedeltas, such as ``"hours"``.

        Returns
        -------
        LifeTest
        """
        entry = _for_each_row(entry, "lower", lower)
        check_paired(lower=lower, upper=upper, count=count, entry=entry)
        lowers, uppers = read_windows(lower, upper, unit)
        entries = -np.inf if entry is None else read_entries(entry, lowers, uppers, unit)
        rows = Records.given(np.maximum(lowers, entries), uppers, _counts(count), entries)
        return cls.of_rows(rows, unit=unit, index=shared_index(lower, upper, count, entry))

    @classmethod
    def from_dates(
        cls,
        start: Any,
        failed: Any,
        as_of: Any,
        count: Column | None = None,
        unit: str = "days",
    ) -> LifeTest:
        """Build a test from the dates on which units entered service and failed.

        Dates are those of pandas, NumPy, Polars, Arrow or Python, or text that can mean only one
        date. An age is the time that really passed, whatever the clocks did. A column that lies at
        midnight throughout holds whole dates, and the ages are then rounded to the nearest day.

        Parameters
        ----------
        start : date or array_like of dates
            When each unit entered service.
        failed : array_like of dates
            When it failed; blank for a unit that is still running.
        as_of : date or array_like of dates
            When the data were extracted.
        count : array_like, optional
            The number of units in each row.
        unit : str, default "days"
            The unit in which to count ages, from ``"s"`` to ``"weeks"``.

        Returns
        -------
        LifeTest

        Examples
        --------
        >>> cx.LifeTest.from_dates("2024-01-01", ["2024-02-01", None], "2024-03-01").failures
        array([31.])
        """
        from pymc_censexp.inputs import dates  # which imports pandas

        rows = len(as_array("failed", failed))
        given = {"start": start, "failed": failed, "as_of": as_of}
        columns: dict[str, Any] = {name: dates.for_each_row(x, rows) for name, x in given.items()}
        check_paired(**columns, count=count)
        ages = dates.ages_between(*(dates.Dates.read(name, x) for name, x in columns.items()))
        times = count_in("The age", ages.age, unit)
        return cls.of_rows(
            Records.given(times, np.where(ages.failed, times, np.inf), _counts(count)),
            rounded_to=Rounding(ages.in_whole_days * count_one_in("", dates.DAY, unit), "nearest"),
            unit=unit,
            index=shared_index(*columns.values(), count),
        )

    @classmethod
    def from_warranty(
        cls, shipped: Column, returns: Any, ages: str = "windows", *, length: int | None = None
    ) -> LifeTest:
        """Build a test from a "Nevada" table of returns, with time counted in its periods.

        Parameters
        ----------
        shipped : array_like
            The units shipped in each period.
        returns : DataFrame, array or list of rows
            A row for each period of shipment, and a column for each period of return, from the
            one after the first shipment. Cells before a batch shipped are blank, 0 or left out.
        ages : {"windows", "exact"}
            Whether a return in the k-th period after shipment has an age between k - 1 and k, or
            the age k. Survivors have the age of the periods that have passed.
        length : int, optional
            The periods of cover. Units are watched up to that age, later cells are blank, 0 or
            left out, and `forecast` counts only the returns under cover.

        Returns
        -------
        LifeTest

        Examples
        --------
        >>> test = cx.LifeTest.from_warranty([100, 140, 150], [[3, 3, 5], [0, 2, 4], [0, 0, 4]])
        >>> round(cx.mle(test, family="weibull").shape, 4)
        1.3937
        """
        from pymc_censexp.inputs.warranty import read_warranty  # which imports pandas

        one_of("ages", ages, ("windows", "exact"))
        cover = np.inf if length is None else float(whole("length", length))
        return cls.of_warranty(Warranty(*read_warranty(shipped, returns, cover), ages), cover)

    @classmethod
    def of_warranty(cls, table: Warranty, cover: float) -> LifeTest:
        """Build a test from a table that the package has already read."""
        exactly = Rounding(0.0, "nearest") if table.ages == "exact" else None
        return cls.of_rows(table.records(cover), rounded_to=exactly, cover=cover, warranty=table)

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
        return cls.of_rows(totals.records(), None, Rounding(0.0, "nearest"), totals=totals)

    @property
    def scheme(self) -> Scheme:
        """What answers questions about how the data came about."""
        return self.design or self.totals or NO_DESIGN

    # The names that earlier releases gave to three attributes.
    plan = scheme
    rows = property(attrgetter("all_records"))
    recorded = property(attrgetter("written_records"))

    def refuse_totals(self, what: str) -> None:
        """Raise if only totals are known, for something that needs more."""
        self.scheme.require_units(what)

    @property
    def loc_bound(self) -> float:
        """The time that an unknown threshold cannot exceed; totals leave none unknown."""
        self.scheme.require_units("A threshold")
        return self.records.bound

    @property
    def n(self) -> int:
        """The number of units on test; for an `OrderStatistic` design, in each replicate."""
        return self.histories.whole.units() if self.design is None else self.design.n

    @cached_property
    def histories(self) -> Histories:
        """The rows of `records`, joined into units, for the package's other modules."""
        self.scheme.require_units("An answer about single units")
        return Histories.of(
            self.records, None if self.ids is None else self.ids[self.all_records.count > 0]
        )

    @cached_property
    def failures(self) -> Floats:
        """The recorded failure times, sorted, one for each unit."""
        self.scheme.require_units("A list of the failures")
        rows = self.written_records[self.written_records.exact]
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
        if self.design is not None or self.totals or len(labels) != len(self.all_records):
            raise ValueError(
                "split needs a test from from_records or from_intervals, and a label for each of "
                "its rows."
            )
        codes, levels = pd.factorize(labels, sort=True)
        histories = Histories.of(self.all_records, self.ids)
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
        return self.of_rows(
            self.all_records[chosen],
            rounded_to=self.rounded_to,
            recorded=self.written_records[chosen],
            unit=self.unit,
            ids=None if self.ids is None else self.ids[chosen],
            index=None if self.index is None else self.index[chosen],
        )

    def mean_time(self) -> float:
        """Return the mean recorded time of the units, survivors included."""
        units = Histories.of(self.written_records, self.ids).whole
        return float(units.time @ units.count) / units.units()

    def recorded_times(self) -> Floats:
        """Return the time that was written down for each row of `records`."""
        if not self.rounded_to:
            return self.records.time
        # Rows of survivors may have been merged, but the units are in the same order.
        ends = np.cumsum(self.written_records.count)
        own = np.cumsum(self.records.count)
        return self.written_records.time[np.searchsorted(ends, own)]

    def write_down(self, times: Floats) -> Floats:
        """Round the times of a rerun as this test's were; the time limit stays as it is."""
        if not self.rounded_to:
            return times
        return np.where(times == self.scheme.time_limit, times, self.rounded_to.apply(times))

    def as_recorded(self) -> LifeTest:
        """Return the test with its recorded times taken as exact."""
        if not self.rounded_to:
            return self
        return self.of_rows(
            self.written_records, self.design, unit=self.unit, ids=self.ids, index=self.index
        )

    def known_loc(self, loc: Loc, auto: float | None = None) -> float | None:
        """Check a `loc` argument, in which None means unknown, and "auto" stands for `auto`."""
        stated = auto if isinstance(loc, str) and loc == "auto" else loc
        known = self.scheme.known_loc(None if stated is None else real("loc", stated))
        if known is not None:
            self.records.check_known_loc(known)
        return known

    @property
    def share_clocked(self) -> float:
        """The share of the units whose watch a clock ended, and not the failure of another."""
        if self.scheme.is_equivariant:
            return 0.0
        return Histories.of(self.written_records, self.ids).whole.share_clocked

    def on_clock(self, clock: Clock) -> LifeTest:
        """Return the test as another clock, which starts at the threshold, would have timed it."""
        design = self.design and self.design.on_clock(clock)
        ties = tuple(tie.on_clock(clock) for tie in self.ties)
        rows = self.all_records.on_clock(clock)
        rounded_to = self.rounded_to
        if rounded_to and (timed := rows[rows.inspected & (rows.lower > -np.inf)]).units():
            # The windows now differ in width, so the step is their mean.
            rounded_to = replace(
                rounded_to, step=float(np.average(timed.upper - timed.lower, weights=timed.count))
            )
        return self.of_rows(rows, design, rounded_to, self.written_records.on_clock(clock), ties)

    @property
    def rank(self) -> Rank | None:
        """Which order statistic each row is; None if the rows are single units."""
        return self.scheme.rank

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

    def _to_state(self) -> State:
        return {
            "design": self.design,
            "rows": self.all_records.columns,
            "recorded": self.written_records.columns,
            "ties": [asdict(tie) for tie in self.ties],
            "rounded_to": None if self.rounded_to is None else asdict(self.rounded_to),
            "totals": None if self.totals is None else asdict(self.totals),
            "unit": self.unit,
            "ids": self.ids,
            "index": None if self.index is None else np.asarray(self.index),
            "cover": self.cover,
            "warranty": None if self.warranty is None else asdict(self.warranty),
        }

    @classmethod
    def _from_state(cls, state: State) -> State:
        rebuilt: State = {
            "rows": Records(*state["rows"]),
            "recorded": Records(*state["recorded"]),
            "ties": tuple(Tie(**tie) for tie in state["ties"]),
            "rounded_to": state["rounded_to"] and Rounding(**state["rounded_to"]),
            "totals": state["totals"] and Totals(**state["totals"]),
            "warranty": state.get("warranty") and Warranty(**state["warranty"]),
        }
        return vars(cls.of_rows(**state | rebuilt))

    def __repr__(self) -> str:
        return f"LifeTest({summary.in_one_line(self)})"

    def _repr_html_(self) -> str:
        return html_table(["LifeTest", ""], summary.facts(self).items())


def _complete_sample(times: Column) -> CensoringScheme:
    import pymc_censexp  # the designs build on this module

    if not (units := len(as_array("times", times))):
        raise ValueError("times is empty. A test without failures needs its design.")
    return pymc_censexp.TypeII(units)


def _for_each_row(entry: Column | None, name: str, column: Column) -> Column | None:
    """Repeat a single age at entry for each row."""
    if entry is None or np.ndim(entry):
        return entry
    return np.full(len(as_array(name, column)), entry)


def _read_ids(id: Column) -> NDArray[Any]:
    from pymc_censexp.inputs.levels import read_labels  # which imports pandas

    return read_only(read_labels("id", id).to_numpy(copy=True))


def _counts(count: Column | None) -> Column:
    return 1 if count is None else read_counts("count", count)


def _intervals_of(data: Any) -> tuple[Floats, Floats]:
    """Unpack a `scipy.stats.CensoredData`, which has no public accessors."""
    parts = vars(data)
    exact, left, right, between = (
        parts[x] for x in ("_uncensored", "_left", "_right", "_interval")
    )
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
