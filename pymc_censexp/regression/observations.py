"""The checked rows of a regression."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_censexp.inputs.columns import check_paired, read_counts
from pymc_censexp.inputs.events import read_outcomes
from pymc_censexp.lifetest import LifeTest
from pymc_censexp.records import Records
from pymc_censexp.regression.basis import Basis
from pymc_censexp.regression.covariates import Context, Covariates, evaluate
from pymc_censexp.regression.formula import Formula
from pymc_censexp.regression.table import as_frame, check_spelling, column, refuse_missing
from pymc_censexp.types import Column, Floats, Table


class Observations:
    """Copies of everything that a regression needs, without the rows that hold no units."""

    def __init__(
        self,
        formula: str,
        data: Table,
        *,
        event: Column | None,
        censored: Column | None,
        count: str | None,
        loc: float | None,
        group: str | None,
        unit: str | None,
        context: Context | None,
    ) -> None:
        frame = as_frame(data)
        parts = Formula.read(formula, frame, (event, censored, count, group))
        if parts.time is None or (
            "+" in parts.time and "(" not in parts.time and "`" not in parts.time
        ):
            raise ValueError(
                "The formula needs one time column on its left, as in 'time ~ voltage'."
            )
        time = evaluate(parts.time, frame, context, "The formula")
        flags = [
            _flags(x, frame, context, role)
            for x, role in ((event, "event"), (censored, "censored"))
        ]
        if parts.status is not None:
            if event is not None or censored is not None:
                raise ValueError(
                    "Surv(time, status) gives the status, so leave out event and censored."
                )
            flags[0] = _as_surv_reads(evaluate(parts.status, frame, context, "Surv"))
        times, failed = read_outcomes(
            time, flags[0], flags[1], unit=unit, name=f"Column {time.name!r}"
        )
        counts: Any = 1
        if count is not None:
            counts = read_counts(f"Column {count!r}", column(frame, count, "count"))
            frame = frame if counts.all() else frame[counts > 0]
        self.records = Records.of(times, np.where(failed, times, np.inf), counts)
        self.pooled = LifeTest.of_rows(self.records)
        self.loc = self.pooled.known_loc(loc)
        self.covariates, self.index = Covariates(parts.terms, frame, context), frame.index
        self.basis = Basis.of(self.covariates.matrix, self.covariates.names)
        self.factors = frame[list(self.covariates.levels)].copy()
        self.group, self.group_codes, self.group_levels = group, np.zeros(len(frame), int), []
        if group is not None:
            refuse_missing(column(frame, group, "group"))
            check_spelling(frame[group])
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


def _flags(
    given: Column | None, frame: pd.DataFrame, context: Context | None, role: str
) -> Column | None:
    """Return the values of a column's name, of an expression, or of a column passed as such."""
    if isinstance(given, str):
        return evaluate(given, frame, context, role)
    check_paired(**{"data": frame.iloc[:, 0], role: given})
    return given


def _as_surv_reads(status: pd.Series) -> pd.Series:
    return status == 2 if status.isin([1, 2]).all() and (status == 2).any() else status
