"""The covariates at which the report of a regression predicts."""

from __future__ import annotations

import pandas as pd

from pymc_censexp.regression.rows.conditions import (
    factors_of,
    read_conditions,
    tested_rows,
    with_each_level,
)
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.types import Table

MOST_CONDITIONS = 6  # that are all reported unasked, named in the summary, or drawn


def conditions(data: Observations, at: Table | None) -> pd.DataFrame:
    """Return the labelled rows to predict for: those of `at`, or else some that were tested."""
    if at is None:
        return with_each_level(data, _some_tested(tested_rows(data), factors_of(data)))
    return with_each_level(data, read_conditions("at", at))


def _some_tested(tested: pd.DataFrame, factors: list[str]) -> pd.DataFrame:
    """Return all that were tested if they are few, and otherwise three values of the numbers."""
    if tested.columns.empty:
        return tested.iloc[:1]
    distinct = tested.drop_duplicates().sort_values(list(tested))
    numbers = [name for name in tested if name not in factors]
    if len(distinct) <= MOST_CONDITIONS or not numbers:
        return distinct
    distinct = distinct[numbers].drop_duplicates().sort_values(numbers)
    return distinct.iloc[[0, len(distinct) // 2, -1]]
