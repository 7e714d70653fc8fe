"""The checked rows of a regression."""

import copy
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.rounding import Rounding
from pymc_censexp.engine.basis import Basis
from pymc_censexp.engine.general.existence import check_positive_lives
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.base import family_named
from pymc_censexp.families.cured import CURE
from pymc_censexp.families.law import Law
from pymc_censexp.inputs.columns import check_paired, name_rows
from pymc_censexp.inputs.levels import read_labels
from pymc_censexp.inputs.scalars import one_of, real
from pymc_censexp.regression.formulas.covariates import Covariates
from pymc_censexp.regression.formulas.expression import Context
from pymc_censexp.regression.formulas.formula import Bar, Formula
from pymc_censexp.regression.formulas.table import as_frame, column, with_context
from pymc_censexp.regression.rows import exposure
from pymc_censexp.regression.rows.coded import Coded, Coefficients
from pymc_censexp.regression.rows.groups import GroupEffects
from pymc_censexp.regression.rows.outcomes import Outcomes
from pymc_censexp.regression.rows.pieces import TERM, Pieces
from pymc_censexp.regression.rows.shapes import (
    ShapeFormula,
    ShapeOption,
    coefficient_name,
    is_formula,
    read_shapes,
)
from pymc_censexp.regression.rows.source import Source
from pymc_censexp.regression.rows.thresholds import read_rule
from pymc_censexp.types import Column, Flags, Floats, Indices, Table

_SAME = 1e-9  # the share of a term's range by which coding a row again may move it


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
    shape: ShapeOption = None
    exposure: str | None = None
    cure: bool | str = False


class Observations:
    """Copies of everything that a regression needs, without the rows that hold no units.

    `rule` says how the threshold of a row comes about, and `loc` is its value if that is known.
    `pooled` is the test that the rows make without their covariates. With `pieces` the rows are
    split at the breaks; `given` is then the test of the rows as they came, and `last_part` holds
    the split row in which each of those ends. `source_row` is the place of each row in the
    user's table. `reading` is the `exposure` that the user named.
    """

    def __init__(
        self, formula: str, data: Table, roles: dict[str, Column | None], options: RowOptions
    ) -> None:
        given = as_frame(data)
        taken = (*roles.values(), options.group)
        parts = Formula.read(formula, given, taken)
        self.family, of_shapes = read_shapes(
            options.family, options.shape, parts.strata, options.cure
        )
        formulas = of_shapes | ({"loc": str(options.loc)} if is_formula(options.loc) else {})
        left_out = *taken, *parts.left.values()
        terms = {x: _plain_terms(text, given, left_out) for x, text in formulas.items()}
        bars = parts.bars + [Bar("1", (x,)) for x in [options.group] if x is not None]
        of_bars = [text for bar in bars for text in (bar.terms, *bar.columns)]
        named = *left_out, parts.terms, *terms.values(), *of_bars
        texts = [x for x in named if isinstance(x, str)]
        frame, context = with_context(given, options.context, texts)
        by_row = {x: frame[x].to_numpy(copy=True) for x in frame.columns if x not in given}
        kept = vars(options) | {"context": {**context, **by_row}}
        if isinstance(options.shape, Mapping | list | tuple):
            kept["shape"] = self.family.by_name("shape", options.shape)
        self.source = Source.of(formula, given, texts, roles | kept)

        one_of("exposure", options.exposure, exposure.READINGS)
        self.reading = options.exposure
        self.rounded_to = Rounding.read(options.resolution, options.rounding)
        self.outcomes = Outcomes(parts.left, roles | {"id": None}, frame, options.unit, context)
        frame = self._read_rows(frame, _read_ids(roles["id"], frame))
        self.covariates = Covariates(parts.terms, frame, context)
        self.shape_formulas = {
            name: ShapeFormula.read(text, terms[name], frame, context)
            for name, text in of_shapes.items()
        }
        self.groups = GroupEffects.read(bars, frame, context)
        self.has_bars = bool(parts.bars)
        self._read_breaks(options)
        self.basis = Basis.of(self.covariates.matrix, self.covariates.names)
        self._read_law(
            options.loc, Covariates(terms["loc"], frame, context) if "loc" in terms else None
        )

    def with_law(self, family: str, loc: float | None) -> "Observations":
        """Return the same rows under another law, with a threshold that does not move.

        The formulas of the spread and of a cure share are kept. A known shape is kept only by its
        own family.
        """
        other = copy.copy(self)
        other._change_law(family, loc)  # noqa: SLF001
        return other

    def _change_law(self, name: str, loc: float | None) -> None:
        options = self.source.options | {"family": self.family.failing.name, "loc": loc}
        if name != self.family.name:
            of_spread = [self.shape_formulas.get(x) for x in self.family.failing.names[:1]]
            of_cure = self.shape_formulas.get(CURE.name)
            self.family = family_named(name)
            pairs = zip(self.family.failing.names, of_spread, strict=False)
            self.shape_formulas = {shape: formula for shape, formula in pairs if formula}
            options["shape"] = {x: y.text for x, y in self.shape_formulas.items()} or None
            options |= {"family": self.family.failing.name, "cure": self.family.has_cure}
            if of_cure and self.family.has_cure:
                self.shape_formulas[CURE.name] = of_cure
                options["cure"] = of_cure.text
        if self.pieces and (not self.family.is_memoryless or loc != self.loc):
            raise ValueError("A regression with breaks keeps its law. Leave out the breaks.")
        self.source = replace(self.source, options=options)
        vars(self).pop("cell", None)
        self._read_law(loc, None)

    def _read_law(self, loc: float | str | None, of_loc: Covariates | None) -> None:
        self.loc_covariates = of_loc
        self.loc_matrix = of_loc.matrix if of_loc else np.empty((len(self.records), 0))
        self.loc = None if isinstance(loc, str) else self.pooled.known_loc(loc)
        self.rule = read_rule(loc if isinstance(loc, str) else self.loc, of_loc, self.records)
        self._check_family()
        self.steps = exposure.read_steps(self)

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
        self.source_row = np.flatnonzero(present)
        return frame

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
        records, row, piece = pieces.split(self.given.written_records, self.given.records)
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
        self.source_row = self.source_row[row]
        self.groups = self.groups.for_rows(row)
        self.covariates = self.covariates.with_term(row, TERM, pieces.names, pieces.columns(piece))
        self.last_part = np.cumsum(np.bincount(row)) - 1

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
        return equal_rows(self.coded().side_by_side)

    @property
    def _rows_mislead(self) -> bool:
        """Whether rounding or start-stop rows hide which units a clock stopped."""
        return not self.family.is_memoryless and bool(
            self.rounded_to or self.pooled.ids is not None
        )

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
            shape_columns={name: x.basis.columns for name, x in self.shape_formulas.items()},
            steps=self.steps,
            recorded_share_clocked=self.pooled.share_clocked if self._rows_mislead else None,
        )

    @property
    def formulas(self) -> list[Covariates]:
        """The terms of the threshold, the scale, the shapes and the groups, if they have any."""
        of_shapes = [x.covariates for x in self.shape_formulas.values()]
        return [
            x
            for x in (self.loc_covariates, self.covariates, *of_shapes, *self.groups.formulas)
            if x
        ]

    @property
    def coefficient_names(self) -> list[str]:
        """Those of ``log(scale)``, and then those of each shape that has a formula."""
        of_shapes = self.shape_formulas.items()
        names = [coefficient_name(name, y) for name, x in of_shapes for y in x.covariates.names]
        return [*self.covariates.names, *names]

    def coded(self, frame: pd.DataFrame | None = None) -> Coded:
        """Return the covariates of new rows, or of the fitted ones.

        New rows without a group's column belong to one new group.
        """
        of_shapes = {name: x.covariates for name, x in self.shape_formulas.items()}
        if frame is None:
            offset = np.broadcast_to(self.covariates.offset, len(self.records))
            matrices = {name: x.matrix for name, x in of_shapes.items()}
            return Coded(
                self.covariates.matrix,
                offset,
                self.loc_matrix,
                matrices,
                *self.groups.coded(None, len(offset)),
            )
        loc_matrix = np.empty((len(frame), 0))
        if self.loc_covariates:
            loc_matrix, _ = self.loc_covariates.matrix_of(frame)
        matrix, offsets = self.covariates.matrix_of(frame)
        matrices = {name: x.matrix_of(frame)[0] for name, x in of_shapes.items()}
        of_groups = self.groups.coded(frame, len(frame))
        return Coded(matrix, np.broadcast_to(offsets, len(frame)), loc_matrix, matrices, *of_groups)

    def law_in_piece(self, rows: Coded, at: Coefficients) -> Law:
        """Return the law of rows that stay at their covariates, and in their piece."""
        scale = np.exp(at.beta @ rows.matrix.T + at.effects_of(rows) + rows.offset)
        loc = self.rule.locs(at.threshold, rows.loc_matrix, scale)
        shapes = dict(at.shapes)
        for shape in (x for x in self.family.unknown if x.name in rows.shape_matrices):
            link = shapes[shape.name] @ rows.shape_matrices[shape.name].T
            shapes[shape.name] = shape.unlinked(link)
        return Law(loc, scale, self.family.shapes_from(shapes), self.family)

    def law(self, rows: Coded, at: Coefficients) -> Law:
        """Return the law of units with these covariates, through all the pieces."""
        if not self.pieces:
            return self.law_in_piece(rows, at)
        width = rows.matrix.shape[1] - len(self.pieces.breaks)
        first_piece = self.law_in_piece(
            replace(rows, matrix=rows.matrix[:, :width]), replace(at, beta=at.beta[..., :width])
        )
        return self.pieces.law(first_piece.scale, at.beta[..., width:])

    def fitted_law(self, at: Coefficients) -> Law:
        """Return the law of each fitted row."""
        return self.model.along_steps(self.law_in_piece(self.coded(), at))

    def name_rows(self, chosen: Flags) -> str:
        """Name the first few chosen rows."""
        return name_rows(pd.Series(self.pooled.written_records.time, self.index), chosen)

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

    def is_beyond(self, new: Coded) -> Flags:
        """Mark the new rows with a term or an offset outside the range that had failures."""
        tested = self.coded().of_scale[~self.records.survived]
        lowest, highest = tested.min(axis=0), tested.max(axis=0)
        slack = _SAME * (highest - lowest)
        asked = new.of_scale
        return np.any((asked < lowest - slack) | (asked > highest + slack), axis=1)

    def not_type_two(self, cell: Indices) -> Flags:
        """Mark the survivors that were not censored at the last failure of their cell."""
        rows = self.records
        last = np.full(cell.max() + 1, -np.inf)
        np.maximum.at(last, cell[rows.exact], rows.lower[rows.exact])
        return rows.survived & (rows.lower != last[cell])


def _plain_terms(text: str, frame: pd.DataFrame, taken: Collection[object]) -> str:
    """Return the terms of the formula of a threshold or of a shape."""
    parts = Formula.read(text, frame, taken)
    if parts.strata:
        raise ValueError(f"strata() belongs in the main formula. In {text!r}, write C() for it.")
    if parts.bars:
        raise ValueError(f"Only log(scale) can vary between groups, so {text!r} takes no bar.")
    return parts.terms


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
