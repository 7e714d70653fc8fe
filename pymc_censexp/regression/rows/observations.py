"""The checked rows of a regression."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeGuard

import numpy as np
import pandas as pd

from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.rounding import Rounding
from pymc_censexp.engine.basis import Basis, CollinearError
from pymc_censexp.engine.log_lifetimes.existence import check_positive_lives
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.thresholds import Known, Linear, Proportional, Rule, Shared
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.base import family_named
from pymc_censexp.inputs.columns import check_paired, name_rows
from pymc_censexp.inputs.levels import read_labels
from pymc_censexp.inputs.scalars import real
from pymc_censexp.regression.formulas.covariates import Covariates
from pymc_censexp.regression.formulas.expression import Context
from pymc_censexp.regression.formulas.formula import Formula
from pymc_censexp.regression.formulas.table import as_frame, column, with_context
from pymc_censexp.regression.rows.outcomes import Outcomes
from pymc_censexp.regression.rows.pieces import TERM, Pieces
from pymc_censexp.regression.rows.source import Source
from pymc_censexp.types import Column, Flags, Floats, Indices, Table


@dataclass(frozen=True, kw_only=True)
class RowOptions:
    """The arguments of `Regression` that name no column of outcomes."""

    loc: float | str | None
    family: str | None
    group: str | None
    resolution: float | None
    rounding: str
    unit: str | None
    context: Context | None
    breaks: Column | None = None


@dataclass(frozen=True)
class Coded:
    """Rows of covariates: the design matrix and offset, and the threshold's design matrix."""

    matrix: Floats
    offset: Floats
    loc_matrix: Floats

    def __getitem__(self, rows: slice) -> "Coded":
        return Coded(self.matrix[rows], self.offset[rows], self.loc_matrix[rows])


class Observations:
    """Copies of everything that a regression needs, without the rows that hold no units.

    `rule` says how the threshold of a row comes about, and `loc` is its value if that is known.
    `pooled` is the test that the rows make without their covariates. With `pieces` the rows are
    split at the breaks; `given` is then the test of the rows as they came, and `last_part` holds
    the split row in which each of those ends.
    """

    def __init__(
        self, formula: str, data: Table, roles: dict[str, Column | None], options: RowOptions
    ) -> None:
        given = as_frame(data)
        taken = (*roles.values(), options.group)
        parts = Formula.read(formula, given, taken)
        of_loc = None
        if _is_formula(options.loc):
            of_loc = Formula.read(options.loc, given, (*taken, *parts.left.values()))
        named = (*parts.left.values(), parts.terms, of_loc.terms if of_loc else "", *taken)
        texts = [x for x in named if isinstance(x, str)]
        frame, context = with_context(given, options.context, texts)
        by_row = {x: frame[x].to_numpy(copy=True) for x in frame.columns if x not in given}
        kept = vars(options) | {"context": {**context, **by_row}}
        self.source = Source.of(formula, given, texts, roles | kept)

        self.family = family_named(options.family)
        self.rounded_to = Rounding.read(options.resolution, options.rounding)
        self.outcomes = Outcomes(parts.left, roles | {"id": None}, frame, options.unit, context)
        frame = self._read_rows(frame, _read_ids(roles["id"], frame))
        self.covariates = Covariates(parts.terms, frame, context)
        self._read_groups(frame, options.group)
        self._read_breaks(options)
        self.basis = Basis.of(self.covariates.matrix, self.covariates.names)
        self.loc_covariates = Covariates(of_loc.terms, frame, context) if of_loc else None
        self.loc_matrix = (
            self.loc_covariates.matrix if self.loc_covariates else np.empty((len(self.records), 0))
        )
        self.loc = None if isinstance(options.loc, str) else self.pooled.known_loc(options.loc)
        self.rule = self._read_rule(options.loc)
        self._check_family()

    def _check_family(self) -> None:
        if self.family.is_memoryless:
            return
        if self.rule.moves:
            raise NotEstimableError(
                "A threshold that moves is for the exponential alone, whose lack of memory "
                f"identifies it. For the {self.family.name}, pass loc=0, or loc=None for one "
                "threshold."
            )
        check_positive_lives(self.records, self.loc, self.family)

    def _read_rows(self, frame: pd.DataFrame, ids: pd.Series | None) -> pd.DataFrame:
        """Keep the rows that hold units, and return their part of the table."""
        recorded = self.outcomes.records
        if not (present := recorded.count > 0).all():
            frame = frame[present]
            recorded = recorded[present]
            ids = None if ids is None else ids[present]
        labels = None if ids is None else ids.to_numpy(copy=True)
        self.pooled = LifeTest.of_rows(recorded, rounded_to=self.rounded_to, ids=labels)
        self.records = self.pooled.records
        self.histories = self.pooled.histories
        self.pooled.as_recorded().histories.check(ids)
        self.index = frame.index
        return frame

    def _read_groups(self, frame: pd.DataFrame, group: str | None) -> None:
        self.group = group
        self.group_codes = np.zeros(len(frame), int)
        self.group_levels = []
        if group is not None:
            labels = read_labels("group", column(frame, group, "group"))
            self.group_codes, levels = pd.factorize(labels, sort=True)
            self.group_levels = list(levels)

    def _read_breaks(self, options: RowOptions) -> None:
        self.given = self.pooled
        self.last_part: Indices | slice = slice(None)
        self.pieces = None
        if options.breaks is None or not np.size(options.breaks):
            return
        if not self.family.is_memoryless or options.loc is None or isinstance(options.loc, str):
            raise ValueError(
                "breaks is for the exponential with a known loc, since the pieces themselves say "
                "how the hazard changes with age. Leave out family and loc, or breaks."
            )
        self.pieces = Pieces.read(options.breaks, real("loc", options.loc), options.unit)
        if (straddled := self.pieces.straddled(self.records)).any():
            raise ValueError(
                f"A break lies within the window of a failure: {self.name_rows(straddled)}. Put "
                "the breaks at the ends of the windows, which for times rounded to the nearest "
                "step lie halfway between two steps."
            )
        self._split_at(self.pieces)

    def _split_at(self, pieces: Pieces) -> None:
        records, row, piece = pieces.split(self.given.recorded, self.given.records)
        is_watched = np.bincount(piece, records.time > records.entry, len(pieces)) > 0
        if not is_watched.all():
            raise NotEstimableError(
                f"No unit was watched in the piece {pieces.labels[is_watched.argmin()]}. Leave "
                "out one of its breaks."
            )
        ids = self.given.histories.owner[row]
        self.pooled = LifeTest.of_rows(records, rounded_to=self.rounded_to, ids=ids)
        self.records = self.pooled.records
        self.histories = self.pooled.histories
        self.index = self.index[row]
        self.group_codes = self.group_codes[row]
        self.covariates = self.covariates.with_term(row, TERM, pieces.names, pieces.columns(piece))
        self.last_part = np.cumsum(np.bincount(row)) - 1

    def _read_rule(self, loc: float | str | None) -> Rule:
        if self.loc_covariates:
            return self._linear_rule(str(loc), self.loc_covariates)
        if isinstance(loc, str):
            return self._proportional_rule(loc)
        return Shared() if self.loc is None else Known(self.loc)

    def _proportional_rule(self, loc: str) -> Rule:
        if loc != "proportional":
            raise ValueError(
                f"loc must be a number, None, 'proportional' or a formula such as '~ lot'; got "
                f"{loc!r}."
            )
        if self.records.bound <= 0:
            raise ValueError(
                "loc='proportional' counts from time 0, so every failure must come after it."
            )
        return Proportional()

    def _linear_rule(self, loc: str, terms: Covariates) -> Rule:
        if np.any(terms.offset):
            raise ValueError("The formula of loc takes no offset. Subtract it from the times.")
        Basis.of(terms.matrix, terms.names)  # which refuses collinear columns
        failed = terms.matrix[~self.records.survived]
        try:
            Basis.of(failed if len(failed) else 0 * terms.matrix, terms.names)
        except CollinearError as error:
            raise NotEstimableError(
                f"The data cannot identify the threshold {loc!r}, because only failures bound it. "
                f"Among the rows that failed: {error.finding}. "
                "Merge the levels without failures, or use a simpler formula."
            ) from None
        return Linear(terms.names)

    @property
    def units(self) -> int:
        """The number of units."""
        return self.given.histories.whole.units()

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

    @property
    def _rows_mislead(self) -> bool:
        """Whether rounding or start-stop rows hide which units a clock stopped."""
        return self.family.has_shape and bool(self.rounded_to or self.pooled.ids is not None)

    @property
    def model(self) -> LifeModel:
        """The model of these rows, in orthonormal coordinates."""
        return LifeModel(
            records=self.records,
            columns=self.basis.columns,
            offset=self.covariates.offset,
            rule=self.rule,
            loc_matrix=self.loc_matrix,
            family=self.family,
            recorded_share_clocked=self.pooled.share_clocked if self._rows_mislead else None,
        )

    def coded(self, frame: pd.DataFrame | None = None) -> Coded:
        """Return the covariates of new rows, or of the fitted ones."""
        if frame is None:
            offset = np.broadcast_to(self.covariates.offset, len(self.records))
            return Coded(self.covariates.matrix, offset, self.loc_matrix)
        loc_matrix = np.empty((len(frame), 0))
        if self.loc_covariates:
            loc_matrix, _ = self.loc_covariates.matrix_of(frame)
        matrix, offsets = self.covariates.matrix_of(frame)
        return Coded(matrix, np.broadcast_to(offsets, len(frame)), loc_matrix)

    def name_rows(self, chosen: Flags) -> str:
        """Name the first few chosen rows."""
        return name_rows(pd.Series(self.pooled.recorded.time, self.index), chosen)

    def levels_within(self, chosen: Flags) -> str:
        """Name the levels whose rows are all among these rows without failures."""
        named = []
        for name in self.covariates.levels:
            within = pd.Series(chosen).groupby(self.covariates.values(name).to_numpy()).all()
            if levels := within.index[within].tolist():
                named.append(f"{name!r} has no failures at level {', '.join(map(repr, levels))}")
        if self.pieces:
            within = pd.Series(chosen).groupby(self.pieces.piece_of(self.records)).all()
            named += [
                f"the piece {self.pieces.labels[piece]} has no failures (leave out one of its "
                "breaks, or use fit with smooth=True)"
                for piece in within.index[within]
            ]
        return "; ".join(named)

    def not_type_two(self, cell: Indices) -> Flags:
        """Mark the survivors that were not censored at the last failure of their cell."""
        rows = self.records
        last = np.full(cell.max() + 1, -np.inf)
        np.maximum.at(last, cell[rows.exact], rows.lower[rows.exact])
        return rows.survived & (rows.lower != last[cell])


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
