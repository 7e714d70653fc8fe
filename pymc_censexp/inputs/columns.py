"""Columns of numbers and times, from any container.

Containers are recognised by their attributes, so that reading a list imports no pandas.
"""

import datetime
import re
from collections.abc import Mapping, Set
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymc_censexp.errors import warn
from pymc_censexp.inputs.durations import NO_UNIT, Unit, count_in, count_one_in, how_to_count
from pymc_censexp.inputs.labels import check_same_index, index_of
from pymc_censexp.inputs.scalars import MAX_COUNT, is_number, show
from pymc_censexp.types import Column, Flags, Floats, Reals

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.IGNORECASE)
_ROWS_SHOWN = 5
# How spreadsheets, Minitab, SAS and R write a cell without a value.
BLANKS = ("", "*", ".", "na", "n/a", "#n/a", "nan", "<na>", "null")
_MISSING_CODES = (-9.0, -99.0, -999.0, -9999.0, -99999.0, -999.9, -99.9)


def as_array(name: str, values: Column, *, any_shape: bool = False) -> NDArray[Any]:
    """View a container as an array, with masked entries as None. The result may be shared."""
    if isinstance(values, str | bytes | Mapping | Set) or values is None:
        raise TypeError(f"{name} must be a list, array or Series of values, got {values!r}.")
    if hasattr(getattr(values, "type", None), "index_type"):
        # NumPy would take the nulls of an Arrow dictionary for its last level.
        values = values.cast(values.type.value_type)  # type: ignore[union-attr]
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} must have rows of equal length.") from error
    if np.ma.is_masked(values):
        array = array.astype(object)
        array[np.ma.getmaskarray(values)] = None
    if array.ndim != 1 and not any_shape:
        raise ValueError(
            f"{name} must be one column of values, got {type(values).__name__} of shape "
            f"{array.shape}."
        )
    return array


def check_paired(**columns: Column | None) -> None:
    """Refuse columns that cannot be paired row by row."""
    given = {name: values for name, values in columns.items() if values is not None}
    lengths = {name: len(as_array(name, values)) for name, values in given.items()}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise ValueError(f"The columns must have the same length, but {listed}.")
    check_same_index(given)


def name_rows(values: Column, chosen: NDArray[np.bool_], *, with_values: bool = True) -> str:
    """Name the first few chosen rows, by label where the container has labels."""
    index = index_of(values)
    array = as_array("values", values, any_shape=True)
    named = []
    for position in np.argwhere(chosen)[:_ROWS_SHOWN].tolist():
        label = position[0] if len(position) == 1 else tuple(position)
        value = array[tuple(position)]
        text = show(value) if is_number(value) else repr(str(value))
        row = f"row {label if index is None else index[label]}"
        named.append(f"{row} ({text})" if with_values else row)
    others = int(np.sum(chosen)) - len(named)
    return ", ".join(named) + (f" and {others:,} more" if others else "")


def refuse_rows(values: Column, bad: NDArray[np.bool_], problem: str, advice: str = "") -> None:
    """Raise a ValueError that names the bad rows, if there are any."""
    if np.any(bad):
        raise ValueError(f"{problem}: {name_rows(values, bad)}. {advice}".strip())


def read_numbers(
    name: str,
    values: Column,
    *,
    unit: Unit = NO_UNIT,
    infinite: bool = False,
    any_shape: bool = False,
    labelled_as: Column | None = None,
    missing: float | None = None,
) -> Floats:
    """Return a new float array of numbers, numbers held as text, or timedeltas in `unit`.

    Errors name the rows of `labelled_as` if given, and otherwise those of `values`. Blank cells
    are refused, unless `missing` says what they stand for.
    """
    array = as_array(name, values, any_shape=any_shape)
    source = values if labelled_as is None else labelled_as
    if array.dtype.kind in "iuf":
        numbers = array.astype(np.float64)
    elif array.dtype.kind == "m":
        numbers = count_in(name, array, unit)
    else:
        cells = [_read_cell(name, cell, unit) for cell in array.flat]
        refuse_rows(
            source,
            np.reshape([cell is None for cell in cells], array.shape),
            f"{name} cannot be read as a number",
            "Write plain numbers with a decimal point and no thousands separator. Survivors' "
            "marks, as in '72+', are read in the times of LifeTest.from_records and Regression.",
        )
        numbers = np.array(cells, dtype=np.float64).reshape(array.shape)
    if missing is not None:
        return np.where(np.isnan(numbers), missing, numbers)
    refuse_rows(
        source,
        np.isnan(numbers) if infinite else ~np.isfinite(numbers),
        f"{name} is missing (NaN)" if infinite else f"{name} is missing (NaN) or infinite",
        "Fill in those values, since leaving out survivors or early failures biases the result. "
        "A unit still running needs the time at which it was last seen; a failure between two "
        "looks goes in LifeTest.from_intervals.",
    )
    return numbers


def is_missing(cell: object) -> bool:
    """Recognise None and the missing markers of pandas."""
    return cell is None or type(cell).__name__ in ("NAType", "NaTType")


def _read_cell(name: str, cell: object, unit: Unit) -> float | None:
    """Read one value; NaN if it is missing, None if it is no number."""
    if is_missing(cell):
        return np.nan
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if isinstance(cell, str):
        if cell.strip().lower() in BLANKS:
            return np.nan
        return float(cell.strip()) if _NUMBER.fullmatch(cell.strip()) else None
    if isinstance(cell, np.timedelta64 | datetime.timedelta):
        return count_one_in(name, cell, unit)
    if isinstance(cell, datetime.date | np.datetime64) or type(cell).__name__ == "Period":
        raise ValueError(
            f"{name} holds dates, such as {cell}, where durations are needed. Subtract the start "
            f"of each unit's test, or use LifeTest.from_dates. {how_to_count(unit)}"
        )
    return float(cell) if is_number(cell) else None


def read_times_up_to(
    name: str, values: Column, t_max: Reals, *, unit: str | None, any_shape: bool = False
) -> Floats:
    """Read times, keeping those that equal `t_max` in their own precision equal to it."""
    times = read_numbers(name, values, unit=unit, any_shape=any_shape)
    array = np.asarray(values)
    if array.dtype.kind == "f" and array.itemsize < 8:
        # float32(0.7) is below 0.7, which would turn a survivor into a failure.
        return np.where(array == np.asarray(t_max).astype(array.dtype), t_max, times)
    return times


def read_counts(name: str, values: Column, *, any_shape: bool = False) -> NDArray[np.int64]:
    """Return a new array of whole numbers, zero or more."""
    numbers = read_numbers(name, values, any_shape=any_shape)
    refuse_rows(
        values,
        (numbers < 0) | (numbers != np.floor(numbers)),
        f"{name} must hold whole numbers, not negative or fractional ones",
    )
    if numbers.sum() >= MAX_COUNT:
        raise ValueError(f"{name} must add up to less than 2**53, got {show(numbers.sum())}.")
    return numbers.astype(np.int64)


def read_mission_times(times: Column, unit: str | None = None) -> dict[str, float]:
    """Map the row label of each reliability, such as ``"R(10)"``, to its time."""
    numbers = read_numbers("times", times, unit=unit or NO_UNIT, any_shape=True).ravel()
    return {f"R({show(time)})": float(time) for time in numbers}


def warn_of_negative_times(
    name: str, values: Column, times: Floats, survived: Flags | bool
) -> None:
    """Warn of negative times that look like codes or mistakes.

    Where most times are negative, the origin is taken to lie elsewhere.
    """
    if not times.size or times.min() >= 0:
        return
    negative = (times < 0) & (times > -np.inf)
    coded = negative & (np.isin(times, _MISSING_CODES) | survived)
    is_minority = 2 * negative.sum() <= np.isfinite(times).sum()
    if coded.any() and (is_minority or np.array_equal(coded, negative)):
        warn(
            f"{name} is negative, like a code for a missing value: {name_rows(values, coded)}. "
            "It is read as a time, so a survivor there adds no time on test. Put in the real time."
        )
    if (stray := negative & ~coded).any() and is_minority:
        warn(
            f"{name} is negative among positive times, as when two dates are swapped: "
            f"{name_rows(values, stray)}. It is read as it is, and an unknown loc then lies below "
            "it. Correct it; if life can start before time 0, add a constant to every time."
        )
