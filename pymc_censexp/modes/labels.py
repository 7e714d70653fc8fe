"""The column that says by which mode each unit failed."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from pymc_censexp.errors import warn
from pymc_censexp.inputs.columns import BLANKS, as_array, refuse_rows
from pymc_censexp.inputs.events import says_survived
from pymc_censexp.inputs.scalars import is_number, show
from pymc_censexp.types import Column, Flags

_NO_MODE = (*BLANKS, "none", "-")
_MAY_BE_MODES = ("s", "c", "right", "runout", "run out", "run-out", "susp", "suspension")
_LEAVE_BLANK = "Leave a survivor's mode blank, as with mode.where(failed)."


def read_modes(mode: Column) -> dict[Hashable, Flags]:
    """Map each mode, in sorted order, to the rows that failed by it."""
    codes, distinct = pd.factorize(as_array("mode", mode))
    labels = {code: _tidy(x) for code, x in enumerate(distinct.tolist()) if not _is_survivor(x)}
    if not labels:
        raise ValueError("Every mode is blank, so nothing failed. Use LifeTest.from_records.")
    spellings = pd.Series([" ".join(str(x).split()).casefold() for x in labels.values()], labels)
    alike = spellings.index[spellings.duplicated(keep=False)]
    if len(alike):
        raise ValueError(
            f"The modes {distinct[alike].tolist()[:6]} differ only in case or blanks. If they are "
            "the same, merge them with mode.str.strip().str.lower(); if not, rename them."
        )
    if np.isin(codes, list(labels)).all():
        _check_for_survivors(mode, codes, labels)
    return {labels[code]: codes == code for code in sorted(labels, key=lambda x: str(labels[x]))}


def _tidy(label: Hashable) -> Hashable:
    if isinstance(label, float) and label.is_integer():  # blanks turn whole numbers into floats
        return int(label)
    return label.strip() if isinstance(label, str) else label


def _is_survivor(label: object) -> bool:
    """Recognise blanks, and those words for a survivor that name no mode or part."""
    word = str(label).strip().lower()
    return word in _NO_MODE or (word not in _MAY_BE_MODES and says_survived(word))


def _check_for_survivors(mode: Column, codes: np.ndarray, labels: dict[int, Hashable]) -> None:
    """Where no cell is blank, look for a code that may stand for the survivors."""
    for code, label in labels.items():
        text = show(label) if is_number(label) else str(label)
        refuse_rows(
            mode,
            (codes == code) & (text in ("0", "False")),
            f"mode has no blanks, and {text} often stands for a survivor",
            f"{_LEAVE_BLANK} If it is a mode, give it a name.",
        )
        is_in_a_series = {"a", "b"} <= {str(x).lower() for x in labels.values()}
        if says_survived(text) and not is_in_a_series:
            warn(f"mode has no blanks, so {text!r} is read as a mode of failure. {_LEAVE_BLANK}")
