"""The types that recur in signatures."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, Union

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from arviz import InferenceData
    from pandas import DataFrame
    from pytensor.tensor import TensorVariable
    from xarray import Dataset, DataTree

Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Counts: TypeAlias = NDArray[np.int64]
Indices: TypeAlias = NDArray[np.intp]
Reals: TypeAlias = float | Floats  # one number, or an array that broadcasts
Column: TypeAlias = ArrayLike  # what a user passes: a list, an array, a Series, ...
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
Table: TypeAlias = Union["DataFrame", "Dataset", Mapping[str, Column]]  # or a Polars DataFrame
TensorLike: TypeAlias = Union["TensorVariable", ArrayLike]
Result: TypeAlias = Union["DataTree", "InferenceData"]  # what `pymc.sample` returns


Loc = float | Literal["auto"] | None  # a known threshold, the family's default, or an unknown one
# The known shape of a family; for one that has several, each in order, or some by name.
ShapeLike = float | Sequence[float] | Mapping[str, float] | None
Clock = Callable[[Any], Any]  # a rising function of time, which is 0 up to the threshold
