"""Dates written as text, read only where they can mean one thing."""

import datetime
import re
from collections.abc import Iterable

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_YEAR = r"(?P<year>\d{4})"
_NAME = r"(?P<month>[a-z]{3,9})"
_DAY = r"(?P<day>\d\d?)(st|nd|rd|th)?"
_GAP = r"[-/., ]*"
_UNAMBIGUOUS = (
    rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    rf"{_DAY}{_GAP}{_NAME}{_GAP}{_YEAR}",
    rf"{_NAME}{_GAP}{_DAY}[-/., ]+{_YEAR}",
    rf"{_YEAR}{_GAP}{_NAME}{_GAP}{_DAY}",
)
_YEAR_LAST = rf"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.]{_YEAR}"
_CLOCK = r"([ t,:]+(?P<hour>\d\d?)(?P<rest>:\d\d(:\d\d(\.\d+)?)?) ?(?P<half>am|pm)?)?"
_ZONE = r" ?(?P<zone>z|[+-]\d\d:?\d\d|\+\d\d)?"
_LAYOUTS = [re.compile(date + _CLOCK + _ZONE) for date in (*_UNAMBIGUOUS, _YEAR_LAST)]


def month_named(name: str) -> int | None:
    """Return the number of an English month, from its name or three letters or more of it."""
    numbers = (at for at, month in enumerate(_MONTHS, 1) if month.startswith(name))
    return next(numbers, None) if len(name) >= 3 else None


def is_day_first(texts: Iterable[str]) -> bool | None:
    """Tell the order of day and month in dates such as 13/04/2024; None if the values do not."""
    found = filter(None, (_LAYOUTS[-1].fullmatch(text.strip().lower()) for text in texts))
    pairs = [(int(x["first"]), int(x["second"])) for x in found]
    month_can_be_first = all(first <= 12 for first, _ in pairs)
    month_can_be_second = all(second <= 12 for _, second in pairs)
    return None if month_can_be_first == month_can_be_second else month_can_be_second


def read_date(text: str, *, day_first: bool | None = None) -> datetime.datetime | None:
    """Read a date, with any time of day and zone; None if it is none, or could be two."""
    found = next(filter(None, (x.fullmatch(text.strip().lower()) for x in _LAYOUTS)), None)
    try:
        if found:
            return _moment(found.groupdict(), day_first)
        return datetime.datetime.fromisoformat(text.strip())
    except ValueError:
        return None


def _moment(parts: dict[str, str], day_first: bool | None) -> datetime.datetime | None:
    if "first" in parts:
        first, second = int(parts["first"]), int(parts["second"])
        if day_first is None and first != second:
            return None
        day, month = (first, second) if day_first else (second, first)
    else:
        day = int(parts["day"])
        month = int(parts["month"]) if parts["month"].isdigit() else 0
        month = month or month_named(parts["month"]) or 0
    hour = int(parts["hour"] or 0)
    if parts["half"]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    clock = f"{hour:02}{parts['rest'] or ':00'}{(parts['zone'] or '').upper()}"
    return datetime.datetime.fromisoformat(f"{parts['year']}-{month:02}-{day:02}T{clock}")
