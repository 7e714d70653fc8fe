"""Timedeltas as numbers, with one division, so that whole durations come out whole."""

import datetime
from types import EllipsisType
from typing import Final, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pymc_censexp.types import Floats

Unit: TypeAlias = str | EllipsisType | None  # None if the user could have given one, and did not
NO_UNIT: Final = ...  # for the arguments of a function that has no `unit=`

_SECOND = 10**9
_SPELLINGS = {
    1: "ns nano nanosecond n",
    10**3: "us µs micro microsecond u",
    10**6: "ms milli millisecond l",
    _SECOND: "s sec second",
    60 * _SECOND: "m min minute t",
    3600 * _SECOND: "h hr hour",
    86_400 * _SECOND: "d day",
    604_800 * _SECOND: "w wk week",
}
_NANOSECONDS = {word: length for length, words in _SPELLINGS.items() for word in words.split()}


def how_to_count(unit: Unit) -> str:
    """Say how timedeltas become numbers."""
    if unit is NO_UNIT:
        return "Divide by the unit of the data, as in x / pd.Timedelta(hours=1)."
    return "Say which unit to count them in, for example unit='hours'."


def count_in(name: str, durations: NDArray[np.timedelta64], unit: Unit) -> Floats:
    """Return durations as numbers of `unit`; NaN for a missing one."""
    if unit is None or unit is NO_UNIT:
        raise ValueError(f"{name} holds timedeltas. {how_to_count(unit)}")
    code, steps = np.datetime_data(durations.dtype)
    tick = steps * _length(code, f"The resolution of {name}")
    length = _length(unit, "unit")
    ticks = durations.astype(np.int64)
    if tick % length == 0:
        numbers = ticks * float(tick // length)
    else:
        common = np.gcd(tick, length)
        whole, rest = np.divmod(ticks * (tick // common), length // common)
        numbers = np.where(rest == 0, whole, ticks * (tick // common) / (length // common))
    return np.where(np.isnat(durations), np.nan, numbers)


def count_one_in(name: str, cell: datetime.timedelta | np.timedelta64, unit: Unit) -> float:
    """Return one duration as a number of `unit`."""
    # A pandas Timedelta holds nanoseconds that NumPy's own conversion drops.
    exact = cell.to_timedelta64() if hasattr(cell, "to_timedelta64") else np.timedelta64(cell)
    return float(count_in(name, np.array([exact]), unit)[0])


def is_same_unit(one: str, other: str) -> bool:
    """Tell whether two spellings name the same unit."""
    return _length(one, "unit") == _length(other, "unit")


def _length(unit: str, name: str) -> int:
    word = str(unit).strip().lower()
    length = _NANOSECONDS.get(word) or _NANOSECONDS.get(word.removesuffix("s"))
    if length is None or unit in ("M", "MS"):  # months, in NumPy and pandas
        raise ValueError(
            f"{name} must be a fixed length such as 's', 'min', 'hours', 'days' or 'weeks', got "
            f"{unit!r}."
        )
    return length
