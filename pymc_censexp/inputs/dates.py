"""Dates and times of day, from any container, and the ages that lie between them."""

import datetime
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_censexp.inputs.columns import BLANKS, as_array, is_missing, refuse_rows
from pymc_censexp.inputs.date_text import is_day_first, read_date
from pymc_censexp.inputs.scalars import is_number
from pymc_censexp.types import Column, Flags

Moments = NDArray[np.datetime64]

_MOMENT = "datetime64[us]"  # which, unlike nanoseconds, reaches the year 9999
_BLANK = np.datetime64("NaT", "us")
_NO_TIME = np.timedelta64(0, "us")
DAY = np.timedelta64(86_400_000_000, "us")
# Spreadsheets and databases write "no date" as the first or last one that they can hold.
_EARLIEST_REAL = np.datetime64("1905-01-01")
_LATEST_REAL = np.datetime64("2099-01-01")
_EPOCH = np.datetime64("1970-01-01")
_NEAR_THE_EPOCH = 3650 * DAY
_HOW_TO_WRITE = (
    "Write ISO dates, such as 2024-04-03, or say which is the day and which the month, as in "
    "pd.to_datetime(column, format='%d/%m/%Y'). For counts by month, use LifeTest.from_warranty."
)


@dataclass(frozen=True)
class Dates:
    """A column as it was `given`, and as `moments`, which are in UTC where `zoned`.

    It `is_whole` if all its values lie at midnight on their own clock.
    """

    name: str
    given: Column
    moments: Moments
    zoned: Flags
    is_whole: bool

    @classmethod
    def read(cls, name: str, given: Column) -> "Dates":
        """Read a column; a blank cell is NaT."""
        if zone := _foreign_zone(given):
            given = pd.to_datetime(np.asarray(given), utc=True).tz_convert(zone)
        if isinstance(getattr(given, "dtype", None), pd.DatetimeTZDtype):
            index = pd.DatetimeIndex(given)
            local, moments = (
                x.to_numpy() for x in (index.tz_localize(None), index.tz_convert(None))
            )
            return cls._of(name, given, local, moments, ~index.isna())
        array = as_array(name, given)
        if array.dtype.kind == "M" and not _is_coarse(array):
            return cls._of(name, given, array, array, np.zeros(len(array), bool))
        day_first = is_day_first({x for x in array if isinstance(x, str)})
        # Equal times in two zones would be equal keys, so only text is cached.
        read_text = cache(partial(_read_text, day_first=day_first))
        cells = [read_text(x) if isinstance(x, str) else _read_cell(x) for x in array]
        unread = np.array([cell is None for cell in cells], bool)
        refuse_rows(given, unread, f"{name} cannot be read as a date", _HOW_TO_WRITE)
        read = [cell for cell in cells if cell]
        local = np.array([cell.local for cell in read], _MOMENT)
        offsets = np.array([cell.offset or _NO_TIME for cell in read], "timedelta64[us]")
        is_zoned = np.array([cell.offset is not None for cell in read], bool)
        return cls._of(name, given, local, local - offsets, is_zoned)

    @classmethod
    def _of(
        cls, name: str, given: Column, local: Moments, moments: Moments, zoned: Flags
    ) -> "Dates":
        written = local[~np.isnat(local)]
        is_whole = len(written) > 0 and bool(np.all(written == written.astype("datetime64[D]")))
        return cls(name, given, moments.astype(_MOMENT), zoned, is_whole)

    @property
    def blank(self) -> Flags:
        """The rows without a date."""
        return np.isnat(self.moments)

    def refuse(self, bad: Flags, problem: str, advice: str = "") -> None:
        """Raise an error that names the bad rows, if there are any."""
        refuse_rows(self.given, bad, f"{self.name} {problem}", advice)


def for_each_row(dates: Any, rows: int) -> Column:
    """Repeat a single date, and leave a column as it is."""
    if not isinstance(dates, str) and hasattr(dates, "__len__"):
        return dates
    cell = _read_cell(dates)
    if cell and cell.offset is None:  # as an array, which is read at once
        return np.full(rows, cell.local)
    zoned = read_date(dates) if isinstance(dates, str) else dates
    return pd.DatetimeIndex([zoned]).repeat(rows) if cell else [dates] * rows


def _foreign_zone(column: Column) -> str | None:
    """Return the zone of a column of Polars or Arrow, which NumPy holds in UTC."""
    of_polars = getattr(getattr(column, "dtype", None), "time_zone", None)
    return of_polars or getattr(getattr(column, "type", None), "tz", None)


class _Cell(NamedTuple):
    local: np.datetime64
    offset: datetime.timedelta | None = None  # from UTC, if it has a zone


def _is_coarse(moments: Any) -> bool:
    return np.datetime_data(moments.dtype)[0] in ("Y", "M", "W")


def _read_cell(cell: Any) -> _Cell | None:
    """Read one value; None if it is no date."""
    if is_missing(cell) or (is_number(cell) and np.isnan(float(cell))):
        return _Cell(_BLANK)
    if isinstance(cell, str):
        return _read_text(cell)
    if isinstance(cell, datetime.datetime):
        return _Cell(np.datetime64(cell.replace(tzinfo=None), "us"), cell.utcoffset())
    if isinstance(cell, pd.Period) and cell.freqstr == "D":
        return _read_text(str(cell))
    if isinstance(cell, datetime.date) or (
        isinstance(cell, np.datetime64) and not _is_coarse(cell)
    ):
        return _Cell(np.datetime64(cell).astype(_MOMENT))
    return None


def _read_text(text: str, *, day_first: bool | None = None) -> _Cell | None:
    if text.strip().lower() in (*BLANKS, "nat"):
        return _Cell(_BLANK)
    date = read_date(text, day_first=day_first)
    return _read_cell(date) if date else None


class Ages(NamedTuple):
    """Each unit's age when it failed or was last seen, and whether those are `in_whole_days`."""

    age: NDArray[np.timedelta64]
    failed: Flags
    in_whole_days: bool


def ages_between(start: Dates, failed: Dates, as_of: Dates) -> Ages:
    """Check the dates, and subtract them. Whole dates stand for their noon."""
    _check_each(start, failed, as_of)
    in_whole_days = start.is_whole or failed.is_whole
    if in_whole_days and not failed.is_whole and len(np.unique(start.moments)) == 1:
        in_whole_days = bool(failed.blank.all()) and as_of.is_whole  # one test, begun at midnight

    def length(dates: Dates) -> np.timedelta64:
        return DAY if in_whole_days and dates.is_whole else _NO_TIME

    def precedes(one: Dates, other: Dates) -> Flags:
        ends = one.moments + length(one)
        return (one.moments < other.moments) & (ends <= other.moments + _slack(one, other))

    in_full = "as_of is the moment of the extract, so give it a time of day if the others have one."
    failed.refuse(precedes(failed, start), "comes before start", "Check for swapped columns.")
    failed.refuse(
        precedes(as_of, failed),
        "comes after as_of",
        f"Leave it blank for a unit that was still running. {in_full}",
    )
    start.refuse(precedes(as_of, start), "comes after as_of", f"Leave such units out. {in_full}")
    began, ended, last_seen = (x.moments + length(x) // 2 for x in (start, failed, as_of))
    # Only within the day of its start can a noon come before it.
    age = np.maximum(np.where(failed.blank, last_seen, ended) - began, _NO_TIME)
    return Ages(age, ~failed.blank, bool(in_whole_days))


def _slack(one: Dates, other: Dates) -> np.timedelta64:
    """Allow for whole days that a change of the clocks has shortened."""
    return DAY // 2 if one.is_whole and other.is_whole else _NO_TIME


def _check_each(start: Dates, failed: Dates, as_of: Dates) -> None:
    columns = start, failed, as_of
    start.refuse(start.blank, "is blank", "A unit without a start has no age: fill it in.")
    as_of.refuse(as_of.blank, "is blank")
    every = np.concatenate([x.moments for x in columns])
    from_epoch = np.abs(every - _EPOCH)
    epoch_is_alone = not np.any((from_epoch >= DAY) & (from_epoch < _NEAR_THE_EPOCH))
    epoch_is_alone &= bool(np.any(from_epoch >= _NEAR_THE_EPOCH))
    for dates in columns:
        unreal = (dates.moments < _EARLIEST_REAL) | (dates.moments >= _LATEST_REAL)
        dates.refuse(
            unreal | (epoch_is_alone & (np.abs(dates.moments - _EPOCH) < DAY)),
            "holds a placeholder for a missing date",
            "Put in the real date, or leave failed blank for a unit that is still running.",
        )
    if zoned := [x.name for x in columns if x.zoned.any()]:
        for dates in columns:
            dates.refuse(
                ~dates.zoned & ~dates.blank,
                f"has no time zone, although other times in {zoned[0]} have one",
                "Give them all a zone, as with tz_localize, or none.",
            )
