"""Which rows failed and which survived."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymc_censexp.inputs.columns import as_array, is_missing, read_numbers, refuse_rows
from pymc_censexp.inputs.scalars import Floats, is_number, show

_FAILED = ("1", "1.0", "true", "f", "failed", "failure", "dead")
_SURVIVED = ("0", "0.0", "false", "s", "suspended", "censored", "alive")
_SURVIVOR_MARK = re.compile(r"^\s*(>=|>|≥)|[+*]\s*$")


def read_events(name: str, values: Any) -> NDArray[np.bool_]:
    """Return True for each failure. Codings that could mean either are refused."""
    array = as_array(name, values)
    if array.dtype.kind in "biuf":
        failed, survived, missing = array == 1, array == 0, np.isnan(array)
    else:
        array = np.array([_as_word(cell) for cell in array.tolist()], dtype=str)
        failed, survived = np.isin(array, _FAILED), np.isin(array, _SURVIVED)
        missing = np.isin(array, ("", "nan"))
        refuse_rows(
            values,
            (array == "f") & np.isin(array, ("true", "false")).any(),
            f"{name} mixes true/false with 'F', which could mean failed or false",
        )
    refuse_rows(values, missing, f"{name} is missing", "Say whether each of those units failed.")
    unknown = ~(failed | survived)
    if unknown.any():
        advice = _how_to_convert(array)
        refuse_rows(values, unknown, f"{name} says neither failed nor survived", advice)
    return failed


def _how_to_convert(codes: NDArray[Any]) -> str:
    if np.isin(codes.astype(str), ("1", "2", "1.0", "2.0")).all():
        return "This looks like R's 1/2 coding, where 2 is a failure: pass `event == 2`."
    return (
        "Use booleans, 1/0, F/S, failed/suspended, failure/censored or dead/alive, or pass "
        "`event == <the value that marks a failure>`."
    )


def _as_word(cell: Any) -> str:
    if is_missing(cell):
        return ""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    return show(cell) if is_number(cell) else "".join(str(cell).lower().split())


def read_outcomes(
    time: Any, event: Any, *, unit: str | None, names: tuple[str, str] = ("time", "event")
) -> tuple[Floats, NDArray[np.bool_]]:
    """Return each row's time and whether it failed, from `event` or from marks such as "72+"."""
    time_name, event_name = names
    cells = as_array(time_name, time)
    marked = np.zeros(len(cells), dtype=bool)
    if cells.dtype.kind in "OUT":
        cells = cells.astype(object)
        for row, cell in enumerate(cells):
            if isinstance(cell, str):
                cells[row], marked[row] = _SURVIVOR_MARK.subn("", cell, count=1)
    times = read_numbers(time_name, cells, unit=unit, labelled_as=time)
    if event is None:
        return times, ~marked
    failed = read_events(event_name, event)
    refuse_rows(
        time, marked & failed, f"{time_name} marks a survivor where {event_name} says it failed"
    )
    return times, failed
