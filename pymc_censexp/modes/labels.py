"""The column that says by which mode each unit failed."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from pymc_censexp.inputs.columns import BLANKS, as_array, refuse_rows
from pymc_censexp.inputs.events import says_survived
from pymc_censexp.inputs.scalars import is_number, show
from pymc_censexp.types import Column, Flags

Survivors = Hashable | Sequence[Hashable] | None

_NO_MODE = re.compile(r"[-\u2010-\u2015]+|none|o\.?k\.?|okay|good")
_MAY_NAME_A_PART = re.compile(r"right|run[-_ ]?out|susp\.?|suspensions?")
_MAY_BE_A_CODE = ("s", "c", "0", "false")
_CODE = re.compile(r"((failure )?mode|fm|m|f)?[-_ ]?([a-z]|\d+)")


def read_modes(mode: Column, survivors: Survivors) -> dict[Hashable, Flags]:
    """Map each mode, in sorted order, to the rows that failed by it."""
    codes, distinct = pd.factorize(as_array("mode", mode))
    labels = {code: _tidy(x) for code, x in enumerate(distinct.tolist())}
    stated = _read_stated(survivors, list(labels.values()))
    labels = {code: x for code, x in labels.items() if not (x in stated or _is_survivor(x))}
    if survivors is None and np.isin(codes, list(labels)).all():
        labels = _without_survivors(mode, codes, labels)
    if not labels:
        raise ValueError("Every mode is blank, so nothing failed. Use LifeTest.from_records.")
    spellings = pd.Series([" ".join(str(x).split()).casefold() for x in labels.values()], labels)
    alike = spellings.index[spellings.duplicated(keep=False)]
    if len(alike):
        raise ValueError(
            f"The modes {distinct[alike].tolist()[:6]} differ only in case or blanks. If they are "
            "the same, merge them with mode.str.strip().str.lower(); if not, rename them."
        )
    return {labels[code]: codes == code for code in sorted(labels, key=lambda x: str(labels[x]))}


def _tidy(label: Hashable) -> Hashable:
    if isinstance(label, float) and label.is_integer():  # blanks turn whole numbers into floats
        return int(label)
    return label.strip() if isinstance(label, str) else label


def _as_word(label: object) -> str:
    return show(label) if is_number(label) else str(label).lower()


def _read_stated(survivors: Survivors, labels: list[Hashable]) -> list[Hashable]:
    if survivors is None:
        return []
    is_one = isinstance(survivors, str) or not np.iterable(survivors)
    stated = [_tidy(x) for x in ([survivors] if is_one else survivors)]  # type: ignore[union-attr]
    if unknown := [x for x in stated if x not in labels]:
        raise ValueError(f"survivors names {unknown}, but mode holds {labels[:10]}.")
    return stated


def _is_survivor(label: object) -> bool:
    """Recognise blanks, and those words for a survivor that name no mode or part."""
    word = _as_word(label)
    if word in _MAY_BE_A_CODE or _MAY_NAME_A_PART.fullmatch(word):
        return False
    return word in BLANKS or bool(_NO_MODE.fullmatch(word)) or says_survived(word)


def _without_survivors(
    mode: Column, codes: np.ndarray, labels: dict[int, Hashable]
) -> dict[int, Hashable]:
    """Where nothing else marks the survivors, look for a label that may.

    A word among mere codes names no part, and C after A and B is a mode. Otherwise, ask.
    """
    words = {code: _as_word(label) for code, label in labels.items()}
    parts = {code for code, word in words.items() if _MAY_NAME_A_PART.fullmatch(word)}
    if all(_CODE.fullmatch(word) for code, word in words.items() if code not in parts):
        labels = {code: label for code, label in labels.items() if code not in parts}
    is_a_series = {"a", "b"} <= set(words.values())
    for code, label in labels.items():
        is_code = words[code] in _MAY_BE_A_CODE and not (words[code] == "c" and is_a_series)
        refuse_rows(
            mode,
            (codes == code) & (is_code or code in parts),
            f"mode has no blanks, and {label!r} often stands for a survivor",
            f"If it does here, pass survivors={label!r}. If it is a mode, pass survivors=[].",
        )
    return labels
