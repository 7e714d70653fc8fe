"""The user's table."""

from collections.abc import Mapping

import pandas as pd

from pymc_censexp.inputs.columns import check_same_index
from pymc_censexp.types import Table


def as_frame(data: Table) -> pd.DataFrame:
    """Return a pandas view of a pandas, Polars or xarray table, or of a dict of columns."""
    if isinstance(data, pd.DataFrame):
        frame = data
    elif hasattr(data, "to_dataframe"):
        frame = data.to_dataframe().reset_index()
    elif hasattr(data, "get_columns"):
        frame = pd.DataFrame({column.name: column.to_numpy() for column in data.get_columns()})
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
