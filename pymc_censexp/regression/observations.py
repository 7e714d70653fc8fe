"""The checked rows of a regression."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_censexp.inputs.columns import read_counts
from pymc_censexp.inputs.events import read_outcomes
from pymc_censexp.inputs.scalars import Floats
from pymc_censexp.lifetest import LifeTest
from pymc_censexp.records import Records
from pymc_censexp.regression.basis import Basis
from pymc_censexp.regression.covariates import Covariates, as_frame, column, parse, refuse_missing


class Observations:
    """Copies of everything that a regression needs, without the rows that hold no units."""

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        event: str | None,
        count: str | None,
        loc: float | None,
        group: str | None,
        unit: str | None,
        context: Mapping[str, Any] | None,
    ) -> None:
        frame, (left, right) = as_frame(data), parse(formula)
        time = _response(left, frame, context)
        status = None if event is None else column(frame, event, "event")
        names = f"Column {time.name!r}", f"Column {event!r}"
        times, failed = read_outcomes(time, status, unit=unit, names=names)
        counts: Any = 1
        if count is not None:
            counts = read_counts(f"Column {count!r}", column(frame, count, "count"))
            frame = frame if counts.all() else frame[counts > 0]
        self.records = Records.of(times, np.where(failed, times, np.inf), counts)
        self.pooled = LifeTest._of(self.records)
        self.loc = self.pooled._known_loc(loc)
        self.covariates, self.index = Covariates(right, frame, context), frame.index
        self.basis = Basis.of(self.covariates.matrix, self.covariates.names)
        self.factors = frame[list(self.covariates.levels)].copy()
        self.group, self.group_codes, self.group_levels = group, np.zeros(len(frame), int), []
        if group is not None:
            refuse_missing(column(frame, group, "group"))
            self.group_codes, levels = pd.factorize(frame[group], sort=True)
            self.group_levels = list(levels)

    @property
    def start(self) -> float:
        """The known `loc`, or else its MLE, the first failure."""
        return self.records.bound if self.loc is None else self.loc

    @property
    def failures(self) -> Floats:
        """The failures in each row."""
        return (self.records.count * self.records.exact).astype(float)

    @property
    def exposure(self) -> Floats:
        """The time on test of each row."""
        return self.records.count * self.records.exposures(self.start)

    @cached_property
    def cell(self) -> NDArray[np.intp]:
        """For each row, the number of its set of equal covariate rows."""
        table = pd.DataFrame(self.covariates.matrix, copy=False)
        return table.groupby(list(table.columns), sort=True).ngroup().to_numpy()


def one_row_of_each(cell: NDArray[np.intp]) -> NDArray[np.intp]:
    """Return the index of a row of each cell."""
    rows = np.empty(cell.max() + 1, dtype=np.intp)
    rows[cell] = np.arange(len(cell))
    return rows


def _response(left: Any, frame: pd.DataFrame, context: Mapping[str, Any] | None) -> pd.Series:
    if left is None or len(left) != 1 or len(left[0].factors) != 1:
        raise ValueError("The formula needs one time column on its left, as in 'time ~ voltage'.")
    factor = left[0].factors[0]
    if factor.eval_method.value == "lookup":
        return column(frame, factor.expr, "The formula")
    values = Covariates(left, frame, context).matrix
    if values.shape[1] != 1:
        raise ValueError(
            f"{factor.expr!r} must give one column of times; pass the status as event=."
        )
    return pd.Series(values[:, 0], frame.index, name=factor.expr)
