"""The checked rows of a regression."""

from functools import cached_property

import numpy as np
import pandas as pd

from pymc_censexp.errors import NotEstimableError
from pymc_censexp.inputs.levels import check_spelling, refuse_missing
from pymc_censexp.lifetest import LifeTest
from pymc_censexp.regression.basis import Basis
from pymc_censexp.regression.covariates import Context, Covariates
from pymc_censexp.regression.formula import Formula
from pymc_censexp.regression.outcomes import Outcomes
from pymc_censexp.regression.table import as_frame, column
from pymc_censexp.regression.thresholds import Known, Linear, Proportional, Rule, Shared
from pymc_censexp.types import Column, Floats, Indices, Reals, Table


class Observations:
    """Copies of everything that a regression needs, without the rows that hold no units.

    `rule` says how the threshold of a row comes about, and `loc` is its value if that is known.
    """

    def __init__(
        self,
        formula: str,
        data: Table,
        roles: dict[str, Column | None],
        *,
        loc: float | str | None,
        group: str | None,
        unit: str | None,
        context: Context | None,
    ) -> None:
        frame, taken = as_frame(data), (*roles.values(), group)
        parts = Formula.read(formula, frame, taken)
        self.outcomes = Outcomes.of(parts.left, roles, unit, context)
        self.records = self.outcomes.read(frame)
        if not self.records.count.all():
            frame, self.records = (
                frame[self.records.count > 0],
                self.records[self.records.count > 0],
            )
        self.pooled, self.index = LifeTest.of_rows(self.records), frame.index
        self.covariates = Covariates(parts.terms, frame, context)
        self.basis = Basis.of(self.covariates.matrix, self.covariates.names)
        self.loc = None if isinstance(loc, str) else self.pooled.known_loc(loc)
        self.rule: Rule = Shared() if self.loc is None else Known(self.loc)
        self.loc_covariates: Covariates | None = None
        self.loc_matrix = np.empty((len(frame), 0))
        if isinstance(loc, str):
            self._read_rule(loc, frame, (*taken, *parts.left.values()), context)
        self.group, self.group_codes, self.group_levels = group, np.zeros(len(frame), int), []
        if group is not None:
            refuse_missing(column(frame, group, "group"))
            check_spelling(frame[group])
            self.group_codes, levels = pd.factorize(frame[group], sort=True)
            self.group_levels = list(levels)

    def _read_rule(
        self, loc: str, frame: pd.DataFrame, taken: tuple[object, ...], context: Context | None
    ) -> None:
        if loc == "proportional":
            if self.records.bound <= 0:
                raise ValueError(
                    "loc='proportional' counts from time 0, so every failure must come after it."
                )
            self.rule = Proportional()
            return
        if not loc.strip().startswith("~"):
            raise ValueError(
                f"loc must be a number, None, 'proportional' or a formula such as '~ lot'; got "
                f"{loc!r}."
            )
        self.loc_covariates = terms = Covariates(
            Formula.read(loc, frame, taken).terms, frame, context
        )
        if np.any(terms.offset):
            raise ValueError("The formula of loc takes no offset. Subtract it from the times.")
        self.rule, self.loc_matrix = Linear(terms.names), terms.matrix
        Basis.of(terms.matrix, terms.names)
        failed = terms.matrix[~self.records.survived]
        try:
            Basis.of(failed if len(failed) else 0 * terms.matrix, terms.names)
        except ValueError as error:
            raise NotEstimableError(
                f"The data cannot identify the threshold {loc!r}, because only failures bound it. "
                f"Among the rows that failed: {str(error).split(': ', 1)[1].split('. Drop')[0]}. "
                "Merge the levels without failures, or use a simpler formula."
            ) from None

    @property
    def start(self) -> float:
        """The known `loc`, or else the first failure."""
        return self.records.bound if self.loc is None else self.loc

    @property
    def failures(self) -> Floats:
        """The failures in each row."""
        return (self.records.count * ~self.records.survived).astype(float)

    @property
    def exposure(self) -> Floats:
        """The time that each row is known to have run beyond `start`."""
        return self.records.count * self.records.exposures(self.start)

    @cached_property
    def cell(self) -> Indices:
        """For each row, the number of its set of rows with equal covariates."""
        offset = np.broadcast_to(self.covariates.offset, len(self.records))
        return equal_rows(np.column_stack([self.covariates.matrix, offset, self.loc_matrix]))

    def coded(self, frame: pd.DataFrame) -> tuple[Floats, Reals, Floats]:
        """Return the design matrix, the offset and the threshold's design matrix of new rows."""
        of_loc = (
            np.empty((len(frame), 0))
            if self.loc_covariates is None
            else self.loc_covariates.matrix_of(frame)[0]
        )
        return *self.covariates.matrix_of(frame), of_loc


def equal_rows(matrix: Floats) -> Indices:
    """Return the number of each row among the distinct ones, in their sorted order."""
    table = pd.DataFrame(matrix, copy=False)
    return table.groupby(list(table.columns), sort=True).ngroup().to_numpy()


def one_row_of_each(cell: Indices) -> Indices:
    """Return the index of a row of each cell."""
    rows = np.empty(cell.max() + 1, dtype=np.intp)
    rows[cell] = np.arange(len(cell))
    return rows
