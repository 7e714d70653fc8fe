"""The tables of Polars, Arrow and the like, as those of pandas."""

from typing import Any

import narwhals
import pandas as pd

from pymc_censexp.inputs.columns import as_array

_NESTED = narwhals.Struct, narwhals.List, narwhals.Array


def to_pandas(data: Any) -> pd.DataFrame:
    """Convert a table that Narwhals reads, by way of NumPy, since its own way needs PyArrow."""
    table = narwhals.from_native(data, eager_only=True)
    return pd.DataFrame({name: _column(table[name]) for name in table.columns})


def _column(values: narwhals.Series[Any]) -> Any:
    """Keep what NumPy would lose: missing levels, the order of levels, and the time zone."""
    dtype = values.dtype
    if isinstance(dtype, narwhals.Enum):
        return pd.Categorical(values.to_numpy(), dtype.categories, ordered=True)
    if isinstance(dtype, narwhals.Categorical):
        if values.implementation.is_pyarrow() and narwhals.is_ordered_categorical(values):
            return values.to_native().to_pandas().array
        return as_array(values.name, values.to_native())
    if isinstance(dtype, narwhals.Datetime) and dtype.time_zone:
        return pd.to_datetime(values.to_numpy(), utc=True).tz_convert(dtype.time_zone)
    if isinstance(dtype, _NESTED):
        return pd.Series(values.to_list(), dtype=object)
    return values.to_numpy()
