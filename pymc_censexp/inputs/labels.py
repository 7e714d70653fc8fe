"""Pairing values by the labels of their rows.

Containers are recognised by their attributes, so that reading a list imports no pandas.
"""

from collections.abc import Mapping
from typing import Any


def index_of(values: Any) -> Any:
    """Return the row labels of a pandas Series or a one-dimensional xarray, else None."""
    if getattr(values, "ndim", None) != 1:
        return None
    if hasattr(values, "indexes"):
        return values.indexes.get(values.dims[0])
    index = getattr(values, "index", None)
    return index if hasattr(index, "equals") else None  # a tensor's index is a number


def is_default_index(index: Any) -> bool:
    """Tell whether the labels are the 0, 1, 2, ... that pandas gives to unlabelled rows."""
    return type(index).__name__ == "RangeIndex" and (index.start, index.step) == (0, 1)


def shared_index(*columns: object) -> Any:
    """Return the labels of columns that have passed `check_same_index`; None if none has any."""
    return next((x for x in map(index_of, columns) if x is not None), None)


def check_same_index(columns: Mapping[Any, object]) -> None:
    """Refuse labelled columns whose labels differ, since pairing them would be a guess."""
    indexes = [(name, index_of(values)) for name, values in columns.items()]
    labelled = [(name, index) for name, index in indexes if index is not None]
    for name, index in labelled[1:]:
        if not index.equals(labelled[0][1]):
            raise ValueError(_different_indexes(labelled[0][0], name))


def in_order_of(index: Any, values: Any, name: str, owner: str) -> Any:
    """Return the rows of a Series or DataFrame that have the labels in `index`, in their order."""
    if values.index.equals(index):
        return values
    if not (values.index.is_unique and index.isin(values.index).all()):
        raise ValueError(_different_indexes(owner, name))
    return values.reindex(index)


def _different_indexes(one: object, other: object) -> str:
    return (
        f"{one} and {other} have different indexes. Align them with .reindex(), or pass "
        ".to_numpy() to pair them by position."
    )
