"""The labels of periods, such as Feb-24, 2024Q1 or 202451, and whether they follow each other.

A label seldom says how it is meant: 202412 may be a month or a week. So each list of labels is
read in every way that fits all of them, and is at fault only if no reading makes sense of it.
"""

import datetime
import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_censexp.inputs.date_text import month_named, read_date
from pymc_censexp.inputs.scalars import is_number, show
from pymc_censexp.types import Floats

_UNEVEN = 1.15  # the longest period in days over the shortest; months differ by 31 / 28
_FURTHEST_NEXT = 1.9  # in periods: from the first day of one to the last day of the next
_YEAR = r"(?P<year>(?:19|20|21)\d\d)"
_ANY_YEAR = r"(?P<year>(?:19|20|21)?\d\d)"
_NUMBER = r"(?P<number>\d\d?)"
_NAME = r"(?P<name>[a-z]+)"
_WEEK = "(?:w|wk|week|cw)"
_MONTHS = (
    rf"{_YEAR} (?:m )?{_NUMBER}",
    rf"{_YEAR}(?P<number>\d\d)",
    rf"{_NUMBER} {_YEAR}",
    rf"{_NAME} {_ANY_YEAR}",
    rf"{_ANY_YEAR} {_NAME}",
)
_WEEKS = (
    rf"{_YEAR} (?:{_WEEK} )?{_NUMBER}",
    rf"{_YEAR}(?P<number>\d\d)",
    rf"{_WEEK} {_NUMBER} {_ANY_YEAR}",
)
_QUARTERS = (rf"{_ANY_YEAR} q {_NUMBER}", rf"q {_NUMBER} {_ANY_YEAR}", rf"{_YEAR} ?(?P<number>\d)")
_COUNTED = rf"(?:(?:{_WEEK}|m|month|q|quarter|p|period|fy|year) )?(?P<number>\d+)"


class Periods(NamedTuple):
    """One reading of labels: their `places` in a `unit`, which starts again after any `cycle`."""

    unit: str
    places: Floats
    cycle: int = 0

    def distance(self, differences: Floats) -> Floats:
        """Return how far one label lies after another, the short way round a cycle."""
        if not self.cycle:
            return differences
        forward = differences % self.cycle
        return np.where(2 * forward > self.cycle, forward - self.cycle, forward)

    @property
    def steps(self) -> Floats:
        """The distances between neighbours."""
        return self.distance(np.diff(self.places))

    def are_even(self, steps: Floats) -> bool:
        """Tell whether these steps go forward, and by one length."""
        slack = _UNEVEN if self.unit in ("day", "number") else 1
        return not len(steps) or bool(0 < steps.max() <= slack * steps.min())

    def is_followed_by(self, later: "Periods") -> bool:
        """Tell whether other periods are the same as these, but start one later."""
        steps = np.append(self.steps, later.steps)
        gap = self.distance(later.places[:1] - self.places[:1])
        if self.unit != "day" or not len(steps):
            return self.are_even(np.append(steps, gap))
        return self.are_even(steps) and bool(0 < gap[0] < _FURTHEST_NEXT * np.median(steps))


def readings(labels: Iterable[Any]) -> list[Periods]:
    """Return each way in which all the labels name periods."""
    texts = [_as_text(label) for label in labels]
    found = []
    for unit, cycle, place_of in _CALENDARS:
        places = [place_of(text) for text in texts]
        if places and None not in places:
            found.append(Periods(unit, np.array(places, float), cycle))
    return found


def are_consecutive(labels: Iterable[Any]) -> bool | None:
    """Tell whether labels name one period after another; None if they name no periods."""
    found = readings(labels)
    return any(x.are_even(x.steps) for x in found) if found else None


def start_one_later(first: Iterable[Any], second: Iterable[Any]) -> bool | None:
    """Tell whether the second periods start one after the first; None if they have no dates."""
    dated = [
        [x for x in readings(labels) if x.unit != "number" and x.are_even(x.steps)]
        for labels in (first, second)
    ]
    pairs = [(x, y) for x in dated[0] for y in dated[1] if (x.unit, x.cycle) == (y.unit, y.cycle)]
    pairs = [(x, y) for x, y in pairs if not x.cycle] or pairs  # years count where both have them
    return any(x.is_followed_by(y) for x, y in pairs) if pairs else None


def _as_text(label: Any) -> str:
    if isinstance(label, pd.Period):
        label = label.start_time
    if isinstance(label, datetime.date | np.datetime64) and not pd.isna(label):
        return pd.Timestamp(label).isoformat()
    return show(label) if is_number(label) else str(label).strip()


def _parts(text: str, layouts: Iterable[str]) -> dict[str, str] | None:
    """Match a label's words and numbers, whatever stands between them."""
    words = " ".join(re.findall(r"\d+|[^\W\d_]+", text.lower()))
    found = next(filter(None, (re.fullmatch(layout, words) for layout in layouts)), None)
    return found.groupdict() if found else None


def _in_year(text: str, layouts: Iterable[str], a_year: int) -> int | None:
    """Count the periods since the year 0, or since the start of a year that is not named."""
    if not (parts := _parts(text, layouts)):
        return None
    number = month_named(parts["name"]) if "name" in parts else int(parts["number"])
    if not number or number > a_year:
        return None
    year = int(parts.get("year", 0))
    return a_year * (year + 2000 * (len(parts.get("year", "")) == 2)) + number


def _day(text: str, day_first: bool) -> float | None:
    if not (date := read_date(text, day_first=day_first)):
        return None
    return (date.replace(tzinfo=None) - datetime.datetime.min) / datetime.timedelta(1)


def _month(text: str, day_first: bool) -> int | None:
    date = read_date(text, day_first=day_first)
    return 12 * date.year + date.month if date else _in_year(text, _MONTHS, 12)


def _month_of_year(text: str) -> int | None:
    return _month(text, day_first=True) or _in_year(text, [_NAME], 12)


def _day_of_year(text: str, year: int) -> int | None:
    if not _parts(text, [rf"{_NAME} {_NUMBER}", rf"{_NUMBER} {_NAME}"]):
        return None
    date = read_date(f"{text} {year}")
    return date.timetuple().tm_yday if date else None


def _year(text: str) -> int | None:
    """Read a year, or a financial one such as 2020-21."""
    parts = _parts(text, [rf"(?:fy )?{_YEAR}(?: (?P<end>\d\d|\d{{4}}))?"])
    if not parts or (parts["end"] and (int(parts["end"]) - int(parts["year"])) % 100 != 1):
        return None
    return int(parts["year"])


def _number(text: str) -> float | None:
    if re.fullmatch(r"-?\d+(\.\d+)?", text):
        return float(text)
    parts = _parts(text, [_COUNTED])
    return int(parts["number"]) if parts else None


_CALENDARS: list[tuple[str, int, Callable[[str], float | None]]] = [
    *(("day", 0, partial(_day, day_first=x)) for x in (True, False)),
    *(("month", 0, partial(_month, day_first=x)) for x in (True, False)),
    *((f"week of {x}", 0, partial(_in_year, layouts=_WEEKS, a_year=x)) for x in (52, 53)),
    ("quarter", 0, partial(_in_year, layouts=_QUARTERS, a_year=4)),
    ("year", 0, _year),
    ("month", 12, _month_of_year),
    ("day", 365, partial(_day_of_year, year=2001)),
    ("day", 366, partial(_day_of_year, year=2000)),
    ("number", 0, _number),
    *(("number", x, partial(_in_year, layouts=[_COUNTED], a_year=x)) for x in (4, 12, 13, 52, 53)),
]
