"""The conditions at which a regression's units were tested, and their names for people."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_censexp.display import written
from pymc_censexp.regression.formulas.table import as_frame
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.types import Flags, Table

_MOST_NAMED = 5  # in a message


def tested_rows(data: Observations) -> pd.DataFrame:
    """Return the covariates of each fitted row."""
    columns = {name: x.values(name).to_numpy() for x in data.formulas for name in x.columns}
    return pd.DataFrame(columns, pd.RangeIndex(len(data.records)))


def factors_of(data: Observations) -> list[str]:
    """Return the covariates that are levels, and not numbers."""
    return [
        name
        for name, values in tested_rows(data).items()
        if values.dtype.kind not in "iuf" or any(name in x.levels for x in data.formulas)
    ]


def labels_of(frame: pd.DataFrame) -> list[str]:
    """Name each row by its values, as in ``"voltage 200, lot A"``."""
    cells = [[f"{name} {_in_label(x)}" for x in values.tolist()] for name, values in frame.items()]
    return [", ".join(row) for row in zip(*cells, strict=True)] or ["all units"] * len(frame)


def _in_label(value: object) -> str:
    """Write a covariate with all the digits that could tell two conditions apart."""
    return f"{value:,.10g}" if isinstance(value, float) else written(value)


def name_conditions(data: Observations, chosen: Flags, columns: Iterable[str] | None = None) -> str:
    """Name the first few conditions of the chosen rows, by all their covariates or by these."""
    rows = tested_rows(data)[chosen]
    labels = list(dict.fromkeys(labels_of(rows if columns is None else rows[list(columns)])))
    others = len(labels) - _MOST_NAMED
    return "; ".join(labels[:_MOST_NAMED]) + f" and {others:,} more" * (others > 0)


def read_conditions(name: str, given: Table | Mapping[str, Any]) -> pd.DataFrame:
    """Read a table of covariates, which may give one plain value for each."""
    if isinstance(given, pd.Series):
        given = given.to_dict()
    if isinstance(given, Mapping):
        lengths = {np.shape(x) for x in given.values() if np.ndim(x)}
        if len(lengths) > 1:
            raise ValueError(
                f"The lists in {name} differ in length. Give one value, or one for each row."
            )
        if not lengths:
            given = {key: [value] for key, value in given.items()}
    frame = as_frame(given)
    if not len(frame):
        raise ValueError(
            f"{name} has no rows. Give the covariates, as in {name}={{'voltage': 150}}."
        )
    return frame


def with_each_level(data: Observations, frame: pd.DataFrame) -> pd.DataFrame:
    """Return labelled rows to predict for. A factor that `frame` leaves out takes each level."""
    tested = tested_rows(data)
    if left_out := [name for name in factors_of(data) if name not in frame]:
        levels = tested[left_out].drop_duplicates().sort_values(left_out)
        frame = frame.merge(levels, how="cross")
    if missing := [name for name in tested if name not in frame]:
        raise ValueError(f"at must say where to hold {missing}, as in at={{{missing[0]!r}: ...}}.")
    shown = [
        name for name in dict.fromkeys([*tested, *data.groups.columns]) if name in frame.columns
    ]
    frame = frame.drop_duplicates(shown) if shown else frame.iloc[:1]
    return frame.set_axis(labels_of(frame[shown]))
