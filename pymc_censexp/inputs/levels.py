"""Columns of labels, and text that may spell numbers."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from pymc_censexp.errors import warn
from pymc_censexp.inputs.columns import BLANKS, as_array, name_rows, refuse_rows
from pymc_censexp.inputs.labels import index_of
from pymc_censexp.inputs.scalars import is_number, show
from pymc_censexp.types import Column, Flags, Indices

FILL_IN = "No row is dropped for you: fill in those values."
_LOOKS_NUMERIC = r"[+-]?(?=\.?\d)[\d,]*\.?[\d,]*([eE][+-]?\d+)?"


def refuse_missing(values: pd.Series) -> None:
    """Refuse a column with missing values."""
    missing = values.isna().to_numpy()
    refuse_rows(values, missing, f"Column {values.name!r} has missing values", FILL_IN)


def _spellings(values: pd.Series) -> tuple[Indices, pd.Series]:
    codes, distinct = pd.factorize(values)
    return codes, pd.Series([str(value).strip() for value in distinct], dtype=object)


def spells_numbers(values: pd.Series) -> bool:
    """Tell whether text is numbers, refusing stray cells that would make levels of them."""
    codes, texts = _spellings(values)
    numeric: Flags = texts.str.fullmatch(_LOOKS_NUMERIC).to_numpy(bool)
    if numeric.all() or not numeric.any():
        return bool(numeric.all())
    name = f"Column {values.name!r}"
    way_out = f"For levels, write C({values.name}) in the formula."
    blank = texts.str.lower().isin([*BLANKS, "none", "missing", "unknown"])
    stray = (blank | texts.str.fullmatch(r"\W*|#.*")).to_numpy(bool)
    if np.all(numeric | stray):
        problem = f"{name} holds numbers, but not in every row"
        refuse_rows(values, stray[codes], problem, f"{FILL_IN} {way_out}")
    if numeric.sum() > 2 * np.sum(~numeric) or numeric[codes].mean() > 0.9:
        warn(
            f"{name} is read as {len(texts)} levels, not as numbers, because of "
            f"{name_rows(values, ~numeric[codes])}. Correct those cells. {way_out}"
        )
    return False


def check_spelling(values: pd.Series) -> None:
    """Refuse levels that differ only in blanks, and warn of those that differ only in case."""
    codes, texts = _spellings(values)
    name = f"Column {values.name!r}"
    texts = texts.str.replace(r"\s+", " ", regex=True)
    refuse_rows(values, (texts == "").to_numpy()[codes], f"{name} has missing values", FILL_IN)
    if (repeated := texts[texts.duplicated()]).size:
        raise ValueError(
            f"{name} spells the level {repeated.iloc[0]!r} in more than one way. Strip its "
            "spaces, or convert it to numbers."
        )
    if (alike := texts[texts.str.casefold().duplicated(keep=False)]).size:
        warn(
            f"{name} has levels that differ only in case, {alike.tolist()[:6]}, and each is fitted "
            "by itself. If they are the same, merge them with .str.lower(); if not, rename them."
        )


def level_codes(values: pd.Series, levels: Iterable[object]) -> Indices:
    """Return each row's position among the fitted `levels`, whatever type it is written in."""
    refuse_missing(values)
    known = list(levels)
    codes, distinct = pd.factorize(values)
    found = find_levels(distinct, known)
    problem = f"Column {values.name!r} has levels that were not in the fitted data"
    refuse_rows(values, found[codes] < 0, problem, f"The known ones are {known[:20]}.")
    return found[codes]


def find_levels(labels: Iterable[object], levels: Iterable[object]) -> Indices:
    """Return each label's position among `levels`, or -1 if it is none of them."""
    known = list(levels)
    exact = {str(x): at for at, x in enumerate(known)}
    meanings = list(map(_meaning, known))
    repeats = Counter(meanings)
    alike = {x: at for at, x in enumerate(meanings) if repeats[x] == 1}
    return np.array([exact.get(str(x), alike.get(_meaning(x), -1)) for x in labels], np.intp)


def _meaning(level: object) -> str:
    """Write a level so that 1, 1.0, "1" and True are the same."""
    text = str(level).strip()
    if text.lower() in ("true", "false"):
        return str(int(text.lower() == "true"))
    try:
        return show(float(text)) if is_number(level) or len(text) < 16 else text
    except ValueError:
        return text


def read_labels(name: str, values: Column) -> pd.Series:
    """Return a label for each row, refusing missing ones and those that differ only in blanks."""
    labels: pd.Series = values
    if not isinstance(values, pd.Series):
        labels = pd.Series(as_array(name, values), index_of(values), name=name)
    refuse_missing(labels)
    if labels.dtype.kind not in "iuf":
        check_spelling(labels)
    return labels


def labelled_index(
    pairs: Sequence[tuple[Hashable, Hashable]], names: Sequence[str] = ("quantity", "method")
) -> pd.MultiIndex:
    """Build an index whose levels keep their order, so that pandas sees it as sorted."""
    codes, levels = zip(
        *(
            pd.factorize(pd.Index(column, tupleize_cols=False))
            for column in zip(*pairs, strict=True)
        ),
        strict=True,
    )
    return pd.MultiIndex(levels, codes, names=list(names))
