"""The checked rows of a regression."""

from functools import cached_property
from typing import TypeGuard

import numpy as np
import pandas as pd

from pymc_censexp.data.histories import Histories
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.engine.basis import Basis, CollinearError
from pymc_censexp.engine.thresholds import Known, Linear, Proportional, Rule, Shared
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.inputs.columns import check_paired
from pymc_censexp.inputs.levels import read_labels
from pymc_censexp.regression.formulas.covariates import Covariates
from pymc_censexp.regression.formulas.expression import Context
from pymc_censexp.regression.formulas.formula import Formula
from pymc_censexp.regression.formulas.table import as_frame, column, with_context
from pymc_censexp.regression.rows.outcomes import Outcomes
from pymc_censexp.regression.rows.source import Source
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
        given, taken = as_frame(data), (*roles.values(), group)
        parts = Formula.read(formula, given, taken)
        of_loc = (
            Formula.read(loc, given, (*taken, *parts.left.values())) if _is_formula(loc) else None
        )
        named = (*parts.left.values(), parts.terms, of_loc.terms if of_loc else "", *taken)
        texts = [x for x in named if isinstance(x, str)]
        frame, named_context = with_context(given, context, texts)
        self.outcomes = Outcomes(parts.left, roles | {"id": None}, frame, unit, named_context)
        self.records = self.outcomes.records
        ids = _read_ids(roles["id"], frame)
        of_rows = {x: frame[x].to_numpy(copy=True) for x in frame.columns if x not in given}
        options = {
            "loc": loc,
            "group": group,
            "unit": unit,
            "context": {**named_context, **of_rows},
        }
        self.source = Source.of(formula, given, texts, roles | options)
        if not (present := self.records.count > 0).all():
            frame, self.records = frame[present], self.records[present]
            ids = None if ids is None else ids[present]
        self.pooled, self.index = LifeTest.of_rows(self.records), frame.index
        self.histories = Histories.of(
            self.records, None if ids is None else ids.to_numpy(copy=True)
        )
        self.histories.check(ids)
        self.covariates = Covariates(parts.terms, frame, named_context)
        self.basis = Basis.of(self.covariates.matrix, self.covariates.names)
        self.loc = None if isinstance(loc, str) else self.pooled.known_loc(loc)
        self.rule: Rule = Shared() if self.loc is None else Known(self.loc)
        self.loc_covariates: Covariates | None = None
        self.loc_matrix = np.empty((len(frame), 0))
        if of_loc:
            self._read_linear_rule(str(loc), Covariates(of_loc.terms, frame, named_context))
        elif isinstance(loc, str):
            self._read_proportional_rule(loc)
        self.group, self.group_codes, self.group_levels = group, np.zeros(len(frame), int), []
        if group is not None:
            labels = read_labels("group", column(frame, group, "group"))
            self.group_codes, levels = pd.factorize(labels, sort=True)
            self.group_levels = list(levels)

    def _read_proportional_rule(self, loc: str) -> None:
        if loc != "proportional":
            raise ValueError(
                f"loc must be a number, None, 'proportional' or a formula such as '~ lot'; got "
                f"{loc!r}."
            )
        if self.records.bound <= 0:
            raise ValueError(
                "loc='proportional' counts from time 0, so every failure must come after it."
            )
        self.rule = Proportional()

    def _read_linear_rule(self, loc: str, terms: Covariates) -> None:
        self.loc_covariates = terms
        if np.any(terms.offset):
            raise ValueError("The formula of loc takes no offset. Subtract it from the times.")
        self.rule, self.loc_matrix = Linear(terms.names), terms.matrix
        Basis.of(terms.matrix, terms.names)
        failed = terms.matrix[~self.records.survived]
        try:
            Basis.of(failed if len(failed) else 0 * terms.matrix, terms.names)
        except CollinearError as error:
            raise NotEstimableError(
                f"The data cannot identify the threshold {loc!r}, because only failures bound it. "
                f"Among the rows that failed: {error.finding}. "
                "Merge the levels without failures, or use a simpler formula."
            ) from None

    @property
    def units(self) -> int:
        """The number of units."""
        return self.histories.whole.units()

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


def _is_formula(loc: object) -> TypeGuard[str]:
    return isinstance(loc, str) and loc.strip().startswith("~")


def _read_ids(given: Column | None, frame: pd.DataFrame) -> pd.Series | None:
    if given is None:
        return None
    if isinstance(given, str):
        return read_labels("id", column(frame, given, "id"))
    check_paired(data=frame.iloc[:, 0], id=given)
    return read_labels("id", given).set_axis(frame.index)


def equal_rows(matrix: Floats) -> Indices:
    """Return the number of each row among the distinct ones, in their sorted order."""
    table = pd.DataFrame(matrix, copy=False)
    return table.groupby(list(table.columns), sort=True).ngroup().to_numpy()


def one_row_of_each(cell: Indices) -> Indices:
    """Return the index of a row of each cell."""
    rows = np.empty(cell.max() + 1, dtype=np.intp)
    rows[cell] = np.arange(len(cell))
    return rows
