"""The formula against a free scale in each cell, and the shape against one in each.

A cell without failures has no scale of its own. It counts against the formula only if that expects
failures there; otherwise it would add a degree of freedom, and no evidence.
"""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy

from pymc_censexp.engine.maximum import maximum_of
from pymc_censexp.engine.model import ONE, LifeModel
from pymc_censexp.engine.newton import UnboundedError
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.regression.classical.fitting import why_unbounded
from pymc_censexp.regression.classical.ratio_tests import (
    NOTHING_TO_TEST,
    RatioTest,
    as_table,
    check_testable,
    ratio_test,
    supremum,
)
from pymc_censexp.regression.rows.conditions import name_conditions
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.types import Flags, Floats, Indices

RELATIONSHIP = "relationship"
COMMON_SHAPE = "common shape"
_MOST_CELLS = 200
_LEAST_EXPECTED = 1.0  # failures, from which a cell without any is evidence
_FEWEST_FOR_A_SHAPE = 2
_COLLINEAR = 1e-10


def lack_of_fit(data: Observations) -> pd.DataFrame:
    """Run both tests, and note the cells that each leaves out."""
    check_testable(data)
    cells = CellsOfModel.of(data)
    try:
        kept = cells.with_evidence()
        tests = {RELATIONSHIP: cells.test_relationship(kept)}
        with_shape = np.isin(cells.cell, list(cells.own_shapes()))
        tests[COMMON_SHAPE] = cells.test_shape(with_shape)
    except UnboundedError as error:
        raise NotEstimableError(why_unbounded(data, data.model, error)) from None

    lacks_shape = kept & ~with_shape & bool(tests[COMMON_SHAPE].df)
    reasons = {
        "Both tests leave out {}, without failures.": ~kept,
        "The test of the shape leaves out {}, with too few failures for one.": lacks_shape,
    }
    table = as_table(tests)
    if notes := [text.format(name_conditions(data, x)) for text, x in reasons.items() if x.any()]:
        table.columns.name = f"left out: {name_conditions(data, ~kept | lacks_shape)}"
        table.attrs["note"] = " ".join(notes)
    return table


@dataclass(frozen=True)
class CellsOfModel:
    """A model, the `cell` of each of its rows, and the `failures` in that cell."""

    model: LifeModel
    cell: Indices
    failures: Floats

    @classmethod
    def of(cls, data: Observations) -> CellsOfModel:
        """Take the rows with equal covariates as the cells."""
        cell = data.cell
        failures = np.bincount(cell, data.failures)
        is_scattered = failures.max() < _FEWEST_FOR_A_SHAPE and data.family.has_shape
        if len(failures) > _MOST_CELLS or is_scattered:
            raise NotEstimableError(
                f"lack_of_fit needs a few conditions with several failures each, and these rows "
                f"have {len(failures):,} with at most {failures.max():,.0f}. Add a curved term "
                "or a formula for the shape, and test it with anova."
            )
        return cls(data.model, cell, failures[cell])

    def with_evidence(self) -> Flags:
        """Mark the rows of the cells that have failures, or in which the formula expects some."""
        model = self.model
        if self.failures.all() or model.steps:  # under which every step adds to the later ones
            return np.ones(len(self.cell), bool)
        rows = model.records
        best = supremum(model)
        hazards = model.law(best.theta, best.coef).cumulative_hazard(rows.entry, rows.near_time)
        expected = np.bincount(self.cell, rows.count * hazards)[self.cell]
        return (self.failures > 0) | (expected >= _LEAST_EXPECTED)

    def _of_rows(self, kept: Flags) -> tuple[LifeModel, Floats]:
        """Return the model of some rows, and the columns that give each cell its own value."""
        whole = self.model
        model = whole if kept.all() else whole.select(np.flatnonzero(kept))
        of_shapes = {name: _independent(x) for name, x in model.shape_columns.items()}
        model = replace(model, columns=_independent(model.columns), shape_columns=of_shapes)
        cell = np.unique(self.cell[kept], return_inverse=True)[1]
        return model, np.eye(cell.max() + 1)[cell]

    def test_relationship(self, kept: Flags) -> RatioTest:
        """Test the formula in these rows against a scale for each cell."""
        model, free = self._of_rows(kept)
        return ratio_test(replace(model, columns=free), model)

    def own_shapes(self) -> dict[int, float]:
        """Return the estimate of the first shape in each cell that has one of its own."""
        model = self.model
        family = model.family
        if not family.shapes or family.shapes[0] not in family.unknown or model.steps:
            return {}
        alone = replace(model, columns=ONE, shape_columns={}, family=family.at_its_starts())
        shapes = {}
        for cell in np.unique(self.cell[self.failures >= _FEWEST_FOR_A_SHAPE]):
            with contextlib.suppress(UnboundedError):  # all its failures tie, or share one window
                best = maximum_of(alone.select(np.flatnonzero(self.cell == cell)))
                shapes[int(cell)] = float(family.shapes[0].unlinked(best.theta[-1]))
        return shapes

    def test_shape(self, kept: Flags) -> RatioTest:
        """Test the shape of these rows against one for each cell, each with its own scale."""
        if not kept.any():
            return NOTHING_TO_TEST
        model, free = self._of_rows(kept)
        name = model.family.names[0]
        own = model.shape_columns.get(name, np.ones((len(free), 1)))
        model = replace(model, columns=free)
        return ratio_test(model.with_shape_columns(name, free), model.with_shape_columns(name, own))


def _independent(columns: Floats) -> Floats:
    """Return as many columns as these rows can tell apart, each with a mean square of 1."""
    return scipy.linalg.orth(columns, _COLLINEAR) * np.sqrt(len(columns))
