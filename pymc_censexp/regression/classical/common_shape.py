"""The test of a common shape that a report makes of any regression.

It is that of `lack_of_fit`. Where the cells are too small for that, the residuals are pooled by
thirds of the fitted lives.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.law import Law
from pymc_censexp.regression.classical.lack_of_fit import CellsOfModel
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.types import Floats, Indices

_FEWEST_FAILURES = 3  # from which a cell need not be pooled
_MOST_CELLS = 50
_POOLS = 3


class CommonShape(NamedTuple):
    """The p-value, the shape of each cell that has one, and how the cells were made."""

    pvalue: float
    shapes: list[float]
    left_out: int
    is_pooled: bool


def common_shape(data: Observations, law: Law) -> CommonShape:
    """Test the first shape of a regression whose rows have this fitted law."""
    log_scale = np.log(law.scale)
    cell, is_pooled = _cells(data, log_scale)
    model = replace(data.model, offset=log_scale) if is_pooled else data.model
    cells = CellsOfModel(model, cell, np.bincount(cell, data.failures)[cell])
    shapes = cells.own_shapes()
    test = cells.test_shape(np.isin(cell, list(shapes)))
    if not test.df:
        raise NotEstimableError("Too few cells have the distinct failures for a shape.")
    return CommonShape(test.p, list(shapes.values()), len(np.unique(cell)) - len(shapes), is_pooled)


def _cells(data: Observations, log_scale: Floats) -> tuple[Indices, bool]:
    """Return the cell of each row. If the cells are small or many, pool them by fitted life."""
    failures = np.bincount(data.cell, data.failures)
    large = failures[failures >= _FEWEST_FAILURES]
    if len(large) <= _MOST_CELLS and large.sum() >= failures.sum() / 2:
        return data.cell, False
    shares = np.arange(1, _POOLS) / _POOLS
    cuts = np.quantile(log_scale, shares, weights=data.failures, method="inverted_cdf")
    return np.searchsorted(cuts, log_scale), True
