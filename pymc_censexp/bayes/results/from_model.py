"""The law of each row, worked out from the user's model, for what a result cannot record.

PyMC's own log density and log cdf are evaluated one draw at a time. So the "shapes" of this family
are simply the number of the draw and of the row. It serves any law, and is slower than the others.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_censexp.bayes.results.draws import flat_draws
from pymc_censexp.bayes.results.recorded import RecordedLaw
from pymc_censexp.distributions.machinery.arguments import with_stand_ins
from pymc_censexp.distributions.machinery.base import LifeRV
from pymc_censexp.distributions.rows.laws import is_exponential
from pymc_censexp.distributions.rows.recorded import RecordedRV
from pymc_censexp.families.base import Family
from pymc_censexp.families.blended import solved_log_life
from pymc_censexp.families.parameters import ShapeParameter, Shapes
from pymc_censexp.numerics.means import mean
from pymc_censexp.numerics.special import ARRAYS, Functions, log1mexp
from pymc_censexp.types import Floats, Indices, Reals

_LOG_RANGE = 60.0  # about the mean recorded time, within which a life is sought

OfDraw = Callable[[int, Floats], Floats]  # of a matrix of ages, with a column for each row


@dataclass(frozen=True)
class OfModel(Family):
    """The law that a model gives to so many `columns`, less its threshold."""

    logp: OfDraw = field(kw_only=True)
    logcdf: OfDraw = field(kw_only=True)
    columns: int = field(kw_only=True)
    log_typical: float = field(kw_only=True)

    name = "model's own law"
    shapes = ShapeParameter("draw"), ShapeParameter("column")

    def _evaluate(self, function: OfDraw, y: Any, shapes: Shapes) -> Floats:
        """Lay each draw's ages out in a matrix, against whose columns the law broadcasts."""
        ages, draw, column = (x.ravel() for x in np.broadcast_arrays(np.exp(y), *shapes))
        column = column.astype(np.intp) % self.columns
        by_draw = pd.Series(column).groupby(draw.astype(np.intp))
        slot = pd.Series(column).groupby([draw, column]).cumcount().to_numpy()
        values = np.empty(len(ages))
        for number, own in by_draw.indices.items():
            matrix = np.ones((slot[own].max() + 1, self.columns))
            matrix[slot[own], column[own]] = ages[own]
            values[own] = function(number, matrix)[slot[own], column[own]]
        return values.reshape(np.broadcast_shapes(np.shape(y), *map(np.shape, shapes)))

    def log_density_of_log(self, y: Any, shapes: Shapes, xp: Functions = ARRAYS) -> Any:
        """Return PyMC's log density, on the log scale."""
        return self._evaluate(self.logp, y, shapes) + y

    def log_survival_of_log(self, y: Any, shapes: Shapes, xp: Functions = ARRAYS) -> Any:
        """Return the log of the complement of PyMC's cdf."""
        log_cdf = np.where(y < np.inf, self._evaluate(self.logcdf, y, shapes), 0.0)
        return log1mexp(-np.nan_to_num(log_cdf, nan=-np.inf, neginf=-np.inf))

    def log_life_at(self, cumulative_hazard: Any, shapes: Shapes, xp: Functions = ARRAYS) -> Any:
        """Solve for it."""
        ends = self.log_typical - _LOG_RANGE, self.log_typical + _LOG_RANGE
        return solved_log_life(self, cumulative_hazard, shapes, *ends)

    def log_mean(self, shapes: Shapes) -> Reals:
        """Integrate the percentiles."""
        size = np.broadcast_shapes(*map(np.shape, shapes))
        return np.log(mean(lambda hazard: np.asarray(self.life_at(hazard, shapes)), size))

    def spread(self, shapes: Shapes) -> float:
        """Return 0: it is not known, so no difference is replaced by an integral."""
        return 0.0


class ModelLaw(RecordedLaw):
    """The law of an observed variable, from the `model` that holds it."""

    def __init__(self, recorded: RecordedLaw, model: pm.Model) -> None:
        vars(self).update(vars(recorded) | {"obstacle": ""})
        if not isinstance(model, pm.Model) or self.name not in model.named_vars:
            raise ValueError(f"model must be the PyMC model that holds {self.name!r}.")
        dist, loc = _lifetime_of(model[self.name])
        posterior = self.groups["posterior"]
        drawn = [x for x in (*model.free_RVs, *model.deterministics) if x.name in posterior]
        inputs = [x for x in ancestors([dist, loc], blockers=drawn) if x in drawn]
        if lost := {*ancestors([dist, loc], blockers=drawn)} & {*model.free_RVs} - {*drawn}:
            raise ValueError(f"idata lacks the draws of {lost}. Pass the whole result.")
        stand_ins = {x: x.type() for x in inputs}
        dist, loc = with_stand_ins([dist, loc], stand_ins)
        draws = [flat_draws(posterior[x.name]).astype(x.dtype) for x in inputs]
        ages = pt.dmatrix("ages")

        def compiled(output: TensorVariable) -> OfDraw:
            function = pytensor.function(
                [*stand_ins.values(), ages], output, on_unused_input="ignore"
            )
            return lambda number, matrix: function(*(x[number] for x in draws), matrix)

        self._loc_and_size = compiled([pt.flatten(loc), pt.prod(dist.shape)])
        self.own_family = OfModel(
            logp=compiled(pm.logp(dist, ages, warn_rvs=False)),
            logcdf=compiled(pm.logcdf(dist, ages, warn_rvs=False)),
            columns=int(self._loc_and_size(0, np.ones((1, 1)))[1]),
            log_typical=float(np.log(np.abs(self.observed).mean())),
        )

    def parameters(
        self, chosen: slice | Indices, columns: slice | Indices = slice(None)
    ) -> dict[str, Floats]:
        """Return the threshold, and the numbers that stand for the other parameters."""
        draw = np.arange(self.size)[chosen]
        distinct, order = np.unique(draw, return_inverse=True)
        loc = np.array([self._loc_and_size(x, np.ones((1, 1)))[0] for x in distinct], float)[order]
        column = np.arange(self.own_family.columns, dtype=float)[None]
        loc, column = (x if x.shape[1] == 1 else x[:, columns] for x in (loc, column))
        draws = 1.0 * draw[:, None]
        return {"loc": loc, "scale": np.ones_like(draws), "draw": draws, "column": column}


def _lifetime_of(observed: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
    """Return the distribution of the age at failure, and the threshold from which that counts."""
    op = observed.owner.op
    if isinstance(op, RecordedRV):
        dist, shift = observed.owner.inputs[:2]
        if not is_exponential(dist):
            return dist, shift
    elif isinstance(op, LifeRV) and type(op).__name__.endswith("ExponentialRV"):
        dist, shift = observed, 0.0
    else:
        raise TypeError(
            f"model= serves the variables of likelihood, and {observed.name!r} is none."
        )
    loc, scale, *_ = dist.owner.op.dist_params(dist.owner)
    return pm.Exponential.dist(scale=scale), loc + shift
