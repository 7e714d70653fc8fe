"""Which rows failed and which survived."""

import re

import numpy as np
from numpy.typing import NDArray

from pymc_censexp.errors import warn
from pymc_censexp.inputs.columns import (
    BLANKS,
    as_array,
    is_missing,
    read_numbers,
    refuse_rows,
    warn_of_negative_times,
)
from pymc_censexp.inputs.scalars import is_number, show
from pymc_censexp.types import Column, Flags, Floats

# A flag answers the column's question; a status says the same in any column.
_YES = ("1", "1.0", "true", "yes", "y")
_NO = ("0", "0.0", "false", "no", "n")
_FAILED = re.compile(
    r"f|fail(ed|s|ure|ures)?|dead|died|death|deceased|broken?|event|exact|(un|not)censored"
)
_SURVIVED = re.compile(
    r"s|c|susp(end|ended|ension|ensions)?|(right)?cens(or|ored)?|right|alive|living|"
    r"surviv(e|ed|or|ors|ing)|(still)?(running|working|operating)|inservice|runout|withdrawn|"
    r"(un|not|no|non)fail(ed|ure)?|noevent|pass(ed)?"
)
_UNTIMED = re.compile(r"(left|interval)(censored)?")
_NAMES = {
    "censored": re.compile(
        r"(is|right)?(cnsr|cens|censor(ed|ing)?|suspen(ded|sion)|alive|survived)"
    ),
    "event": re.compile(r"(is|has)?(event|fail(ed|ure)?|dead|died|death)"),
}
_NAME_ENDINGS = re.compile(r"(flag|fl|ind|indicator|yn|\d+)$")
_SURVIVOR_MARK = re.compile(r"^\s*(>=|>|≥)|[+*]\s*$")


def read_failed(role: str, values: Column) -> Flags:
    """Return True for each failure, from an `event` or a `censored` column.

    Codings that could mean either are refused.
    """
    label = getattr(values, "name", None)
    name = f"{role} (column {label!r})" if isinstance(label, str) and label else role
    cells = as_array(name, values)
    if role == "censored" and _as_word(label) == "cnsr":
        cells = _without_reasons(cells)
    if cells.dtype.kind == "b":
        _warn_if_reversed(role, label, compared=True)
        return cells.copy() if role == "event" else ~cells
    if cells.dtype.kind in "iuf":
        yes = cells == 1
        no = cells == 0
        missing = np.isnan(cells)
        failed = survived = np.zeros(len(cells), dtype=bool)
    else:
        words, which = np.unique([_as_word(cell) for cell in cells.tolist()], return_inverse=True)
        yes, no, missing = (np.isin(words, known)[which] for known in (_YES, _NO, BLANKS))
        failed, survived, untimed = (
            np.array([bool(pattern.fullmatch(word)) for word in words], dtype=bool)[which]
            for pattern in (_FAILED, _SURVIVED, _UNTIMED)
        )
        cells = words[which]
        refuse_rows(
            values,
            (cells == "f") & np.isin(words, ("true", "false")).any(),
            f"{name} mixes true/false with 'F', which could mean failed or false",
        )
        refuse_rows(
            values,
            untimed,
            f"{name} marks failures whose time is not known",
            "Give both ends of each row to LifeTest.from_intervals.",
        )
    refuse_rows(values, missing, f"{name} is missing", "Say whether each of those units failed.")
    if (unknown := ~(yes | no | failed | survived)).any():
        advice = _how_to_convert(role, cells)
        refuse_rows(values, unknown, f"{name} says neither failed nor survived", advice)
    if np.any(yes | no):
        flagged_fail, flagged_survive = (yes, no) if role == "event" else (no, yes)
        refuse_rows(
            values,
            (failed & flagged_fail.any() & ~flagged_survive.any())
            | (survived & flagged_survive.any() & ~flagged_fail.any()),
            f"{name} mixes flags with words, and all of them would mean the same",
            "Use flags alone, or words alone.",
        )
        _warn_if_reversed(role, label, compared=False)
    return failed | (yes if role == "event" else no)


def _warn_if_reversed(role: str, label: object, *, compared: bool) -> None:
    other = "censored" if role == "event" else "event"
    word = _NAME_ENDINGS.sub("", _as_word(label))
    # CNSR holds numbers by definition, so booleans of that name come from `CNSR == 0`.
    if _NAMES[other].fullmatch(word) and not (compared and word == "cnsr"):
        meaning = "failed" if role == "event" else "is censored"
        warn(
            f"The column {label!r} was passed as {role}=, where 1 means that the unit {meaning}, "
            f"but its name says the opposite. Pass it as {other}=; if it is right as it is, pass "
            "its values without the name, with .to_numpy()."
        )


def _without_reasons(codes: NDArray[np.generic]) -> NDArray[np.generic]:
    """Read an ADaM ``CNSR``, in which each whole number above 0 is a reason for censoring."""
    if codes.dtype.kind in "iuf":
        numbers = codes.astype(float)
        return np.where(
            (numbers > 1) & (numbers == np.floor(numbers)) & (numbers < np.inf), 1, codes
        )
    is_reason = [re.fullmatch(r"[1-9]\d*", _as_word(cell)) is not None for cell in codes.tolist()]
    return np.where(is_reason, "1", codes.astype(object)) if any(is_reason) else codes


def _how_to_convert(role: str, codes: NDArray[np.generic]) -> str:
    if role == "censored":
        return (
            "Use booleans, 1/0, yes/no or words such as failed/suspended. If every code above 0 "
            "is a survivor, pass `censored > 0`."
        )
    if np.isin(codes.astype(str), ("1", "2", "1.0", "2.0")).all():
        return (
            "This looks like R's 1/2 coding, where 2 is a failure: pass `event == 2`, which in a "
            'Regression is written event="status == 2" with the name of your column.'
        )
    return (
        "Use booleans, 1/0, yes/no or words such as failed/suspended, or pass "
        "`event == <the value that marks a failure>`."
    )


def _as_word(cell: object) -> str:
    if is_missing(cell):
        return ""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if is_number(cell):
        return show(cell)
    return re.sub(r"\s|_|(?<=[a-z])[-.]", "", str(cell).lower())


def read_outcomes(
    time: Column,
    event: Column | None,
    censored: Column | None,
    *,
    unit: str | None,
    name: str = "time",
) -> tuple[Floats, Flags]:
    """Return each row's time and whether it failed, from a flag or from marks such as "72+"."""
    if event is not None and censored is not None:
        raise ValueError("event and censored say the same thing in opposite ways. Pass only one.")
    cells = as_array(name, time)
    marked = np.zeros(len(cells), dtype=bool)
    if cells.dtype.kind in "OUT":
        cells = cells.astype(object)
        for row, cell in enumerate(cells):
            if isinstance(cell, str):
                cells[row], marked[row] = _SURVIVOR_MARK.subn("", cell, count=1)
    times = read_numbers(name, cells, unit=unit, labelled_as=time)
    failed = ~marked
    for role, flags in (("event", event), ("censored", censored)):
        if flags is not None:
            failed = read_failed(role, flags)
            refuse_rows(
                time, marked & failed, f"{name} marks a survivor where {role} says it failed"
            )
    warn_of_negative_times(name, time, times, ~failed)
    return times, failed


def says_survived(label: object) -> bool:
    """Tell whether a label is one of the status words of a survivor."""
    return bool(_SURVIVED.fullmatch(_as_word(label)))
