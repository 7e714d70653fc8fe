"""The user's table."""

import datetime
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from narwhals.dependencies import is_into_dataframe
from numpy.typing import NDArray

from pymc_censexp.errors import warn
from pymc_censexp.inputs.columns import read_numbers
from pymc_censexp.inputs.frames import to_pandas
from pymc_censexp.inputs.labels import check_same_index, in_order_of, index_of, is_default_index
from pymc_censexp.inputs.levels import check_spelling, refuse_missing, spells_numbers
from pymc_censexp.regression.formulas.expression import Context
from pymc_censexp.regression.formulas.syntax import names_in
from pymc_censexp.types import Table


def as_frame(data: Table) -> pd.DataFrame:
    """Return a pandas view of a dict of columns, an xarray table, or any that Narwhals reads."""
    if isinstance(data, pd.DataFrame):
        frame = data
    elif hasattr(data, "to_dataframe"):
        frame = data.to_dataframe().reset_index()
    elif is_into_dataframe(data):
        frame = to_pandas(data)
    elif isinstance(data, Mapping):
        check_same_index(data)
        frame = pd.DataFrame(dict(data))
    else:
        raise TypeError(
            f"data must be a DataFrame or a dict of columns, got {type(data).__name__}."
        )
    if frame.columns.has_duplicates:
        repeated = list(frame.columns[frame.columns.duplicated()])
        raise ValueError(f"data has more than one column named {repeated}.")
    return frame


def column(frame: pd.DataFrame, name: object, role: str) -> pd.Series:
    """Return a column by name, or say which there are."""
    if not isinstance(name, str):
        raise TypeError(f"{role} must be the name of a column, got {type(name).__name__}.")
    if name not in frame.columns:
        raise ValueError(
            f"{role} names {name!r}, but the columns of data are {list(frame.columns)}."
        )
    return frame[name]


def with_context(
    frame: pd.DataFrame, context: Context | None, texts: Iterable[str]
) -> tuple[pd.DataFrame, Context]:
    """Move what `context` holds for each row into the table, paired by label where it has labels.

    The context that is returned holds only what the `texts` name.
    """
    text = " , ".join(texts)
    kept = {x: y for x, y in (context or {}).items() if re.search(rf"\b{re.escape(x)}\b", text)}
    columns = {}
    for name in sorted(kept.keys() & names_in(text) - set(frame.columns)):
        values = kept[name]
        role = f"context[{name!r}]"
        if not _is_used_by_row(name, text):
            continue
        if isinstance(values, pd.DataFrame):
            aligned = in_order_of(frame.index, values, role, "data")
            kept[name] = aligned.set_axis(_working_index(frame.index))
        elif index_of(values) is not None:
            labelled = values if isinstance(values, pd.Series) else values.to_series()
            columns[name] = in_order_of(frame.index, labelled, role, "data").array
        elif isinstance(values, list) or getattr(values, "ndim", 0) == 1:
            columns |= {name: np.asarray(values)} if len(values) == len(frame) else {}
    rest = {name: values for name, values in kept.items() if name not in columns}
    return frame.assign(**columns) if columns else frame, rest


def _is_used_by_row(name: str, text: str) -> bool:
    """Tell values of the rows from a table to look things up in, from knots and from bins."""
    name = re.escape(name)
    lookups = (
        rf"\.(map|isin|replace)\(\s*{name}\b|[^=!<>]=\s*{name}\b|\bin\s+{name}\b"
        rf"|cut\([^,]*,\s*{name}\b|\b{name}(\[|\.i?loc\b|\.\w+\(\))"
    )
    return name in names_in(re.sub(lookups, " 0 ", text))


def _working_index(index: pd.Index) -> pd.RangeIndex:
    """Return labels for the rows with which no Series of the user's pairs by accident."""
    return pd.RangeIndex(len(index)) if is_default_index(index) else pd.RangeIndex(-len(index), 0)


def working_table(
    columns: Mapping[str, pd.Series], index: pd.Index, *, copy: bool = True
) -> pd.DataFrame:
    """Return the table in which expressions are evaluated, for the rows of `index`.

    It must be a `copy` if any are, since a user's function may write into its argument.
    """
    rows = _working_index(index)
    own = {x: pd.Series(y.array, rows, y.dtype, copy=copy) for x, y in columns.items()}
    return pd.DataFrame(own, rows, copy=False)


def check_length(expression: str, values: Any, rows: int) -> None:
    """Refuse the values of an expression unless there is one for each row."""
    if not np.ndim(values) or len(values) != rows:
        raise ValueError(
            f"{expression!r} must give one value for each row, and does not. If it reads values "
            "from outside the table, make them a column of it."
        )


def read_column(
    values: pd.Series, numeric: bool, bare: bool = False, *, open_ends: bool = False
) -> pd.Series:
    """Return a column in the type that the user means.

    Text that spells numbers is numbers if `numeric`. With `open_ends`, blank cells are NaN.
    """
    name = f"Column {values.name!r}"
    if not open_ends:
        refuse_missing(values)
    if isinstance(values.dtype, pd.CategoricalDtype):
        if numeric:
            spells_numbers(values)
        check_spelling(values)
        return values
    values = values.infer_objects() if values.dtype.kind == "O" else values  # pandas 2 would copy
    if values.dtype.kind == "O" and isinstance(next(iter(values.dropna()), None), datetime.date):
        values = pd.to_datetime(values)
    if values.dtype.kind in "mM":
        return values
    array = values.to_numpy()
    if array.dtype.kind == "u" and array.max(initial=0) > np.iinfo(np.int64).max:
        array = array.astype(np.float64) if numeric else array  # as labels they need every digit
    elif array.dtype.kind in "iuf":  # narrow types would overflow or lose digits in transforms
        array = array.astype(np.float64 if array.dtype.kind == "f" else np.int64, copy=False)
    elif array.dtype.kind == "O" and open_ends and numeric:
        array = read_numbers(name, values, infinite=True, missing=np.nan)
    elif array.dtype.kind == "O":
        array = _read_text(name, values, numeric, bare)
    return pd.Series(array, dtype=array.dtype, copy=False)


def _read_text(name: str, values: pd.Series, numeric: bool, bare: bool) -> NDArray[Any]:
    if not (numeric and spells_numbers(values)):
        check_spelling(values)
        return values.to_numpy()
    numbers = read_numbers(name, values)
    if bare:
        warn(
            f"{name} holds numbers as text, and is read as numbers. For levels, put it inside "
            "C() in the formula."
        )
    return numbers
