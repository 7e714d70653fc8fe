"""What a life test recorded."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, runtime_checkable

import numpy as np

from pymc_censexp.inputs.columns import (
    check_paired,
    read_counts,
    read_numbers,
    read_times_up_to,
    refuse_rows,
    warn_of_missing_codes,
)
from pymc_censexp.inputs.events import read_outcomes
from pymc_censexp.inputs.scalars import check_listable, real
from pymc_censexp.records import Rank, Records, read_only
from pymc_censexp.types import Column, Floats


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

    Examples
    --------
    >>> LifeTest([6, 6, 7, 8, 8, 8, 8, 9, 10, 12], TypeII(n=15, r=10))
    LifeTest(TypeII(n=15, r=10): 10 failures, 5 survivors; failures at 6, 6, 7, ..., 9, 10, 12)
    """

    design: Plan | None
    records: Records
    rows: Records

    def __init__(self, times: Column, design: Plan, *, unit: str | None = None) -> None:
        check_design(design)
        recorded = read_times_up_to("times", times, getattr(design, "t_max", np.inf), unit=unit)
        warn_of_missing_codes("times", times, recorded, False)
        records = design.records(recorded)
        design.warn_of_listed_survivors(recorded)
        vars(self).update(design=design, records=records, rows=records)

    @classmethod
    def of_rows(cls, rows: Records, design: Plan | None = None) -> LifeTest:
        """Wrap rows that the package has already checked."""
        records = rows if rows.count.all() else rows[rows.count > 0]
        if not len(records):
            raise ValueError("The data hold no units: there are no rows, or every count is 0.")
        test = object.__new__(cls)
        vars(test).update(design=design, records=records, rows=rows)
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
        unit : str, optional
            The unit in which to count timedeltas, such as ``"hours"``.

        Returns
        -------
        LifeTest
        """
        if type(time).__name__ == "CensoredData":
            if not (event is None and censored is None and count is None and entry is None):
                raise ValueError("A CensoredData comes alone, without event, count or entry.")
            return cls.from_intervals(*_intervals_of(time))
        check_paired(time=time, event=event, censored=censored, count=count, entry=entry)
        times, failed = read_outcomes(time, event, censored, unit=unit)
        entries: Any = -np.inf
        if entry is not None:
            entries = read_numbers("entry", entry, unit=unit, infinite=True)
            refuse_rows(entry, entries > times, "entry comes after the row's time")
            warn_of_missing_codes("entry", entry, entries, False)
            entries[entries == 0] = -np.inf
        return cls.of_rows(
            Records.given(times, np.where(failed, times, np.inf), _counts(count), entries)
        )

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
        lowers = read_numbers("lower", lower, unit=unit, infinite=True, missing=-np.inf)
        uppers = read_numbers("upper", upper, unit=unit, infinite=True, missing=np.inf)
        refuse_rows(lower, lowers > uppers, "lower is above upper", "Leave an open end blank.")
        warn_of_missing_codes("lower", lower, lowers, uppers == np.inf)
        refuse_rows(
            lower, np.isinf(lowers) & np.isinf(uppers), "lower and upper are both infinite or blank"
        )
        return cls.of_rows(Records.given(lowers, uppers, _counts(count)))

    @property
    def n(self) -> int:
        """The number of units on test; for an `OrderStatistic` design, in each replicate."""
        return self.records.units() if self.design is None else self.design.n

    @cached_property
    def failures(self) -> Floats:
        """The exactly known failure times, sorted, one for each unit."""
        rows = self.records[self.records.exact]
        check_listable(rows.units(), "failures")
        return read_only(np.sort(np.repeat(rows.lower, rows.count)))

    def known_loc(self, loc: Any) -> float | None:
        """Check a `loc` argument, in which None means unknown."""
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
        return self.design == other.design and self.records.same_as(other.records)

    def __hash__(self) -> int:
        return hash((self.design, self.n, self.records.bound))

    def __reduce__(self) -> tuple[Any, ...]:
        return LifeTest.of_rows, (self.rows, self.design)

    def __repr__(self) -> str:
        records = self.records
        censored = "survivor" if self.rank is None else "censored replicate"
        counts = {
            "failure": records.units(records.exact),
            "untimed failure": records.units(records.inspected),
            censored: records.units(records.survived),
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
        return f"LifeTest({source}: {summary}" + (f"; failures at {listed})" if listed else ")")


def _counts(count: Column | None) -> Column:
    return 1 if count is None else read_counts("count", count)


def _intervals_of(data: Any) -> tuple[Floats, Floats]:
    """Unpack a `scipy.stats.CensoredData`, which has no public accessors."""
    exact, left, right, between = data._uncensored, data._left, data._right, data._interval  # noqa: SLF001
    lower = [exact, np.full(len(left), -np.inf), right, between[:, 0]]
    upper = [exact, left, np.full(len(right), np.inf), between[:, 1]]
    return np.concatenate(lower), np.concatenate(upper)


def check_test(test: object) -> None:
    """Refuse anything but a `LifeTest`."""
    if not isinstance(test, LifeTest):
        raise TypeError(
            f"test must be a LifeTest, got {type(test).__name__}. Build one with "
            "LifeTest(times, design) or LifeTest.from_records(time, event)."
        )


def as_tests(tests: object) -> list[LifeTest] | None:
    """Return the tests in a list, tuple, array, Series or dict; None if it holds no test."""
    if isinstance(tests, Mapping):
        tests = list(tests.values())
    elif getattr(tests, "dtype", None) == np.dtype(object):
        tests = list(np.ravel(np.asarray(tests)))
    if not isinstance(tests, list | tuple) or not any(isinstance(x, LifeTest) for x in tests):
        return None
    for test in tests:
        check_test(test)
    return list(tests)


def check_design(design: object) -> None:
    """Refuse anything but a design."""
    if not isinstance(design, Plan):
        raise TypeError(
            "design must be a TypeI, TypeII, Hybrid, Progressive or OrderStatistic, got "
            f"{design!r}."
        )
