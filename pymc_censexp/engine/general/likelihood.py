"""The log-likelihood of any family, with a predictor for each of its unknown parameters.

A row's term depends on the coefficients only through its own few predictors. So its derivatives in
those are central differences of `engine.rows`, at a cost that does not grow with the number of
coefficients, and the chain rule gives the rest. Under cumulative exposure a row depends on the
earlier steps too, so the differences are taken in the coefficients themselves.

The coordinates `phi` count from a fit. Those of a shape are changes of its coefficients. Those of
``log(scale)`` are changes of the log life at the anchor, in units of the spread there.
"""

from __future__ import annotations

import copy
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple, Self

import numpy as np

from pymc_censexp.data.records import Records
from pymc_censexp.engine.basis import weighted_products
from pymc_censexp.engine.condensing import condense
from pymc_censexp.engine.general.anchor import Anchor
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import Expansion
from pymc_censexp.engine.standardised import Standardised
from pymc_censexp.families.law import Law
from pymc_censexp.families.parameters import Shapes
from pymc_censexp.numerics.chunks import chunks
from pymc_censexp.numerics.differences import STEP, stencil
from pymc_censexp.types import Flags, Floats, Reals

_CONDENSED_FROM = 200  # rows
_TERMS_AT_A_TIME = 2**18

Changes = Sequence[Floats]  # of each predictor from the origin, with rows along the last axis


@dataclass(frozen=True, eq=False)
class Place:
    """Where some rows stand at the origin.

    Attributes
    ----------
    predictors : list of ndarray
        Their log scales, and the links of their unknown shapes.
    level : ndarray
        What a log scale gains if all those of the model gain 1. It is 0 for a slope.
    """

    predictors: list[Floats]
    level: Reals


class Part(NamedTuple):
    """The model of some `rows`, and where they stand."""

    model: LifeModel
    place: Place
    rows: slice


class ByPredictor(NamedTuple):
    """The term of each row, with its `first` and `second` derivatives in the row's predictors."""

    value: Floats
    first: Any
    second: Any


class GeneralLikelihood(Standardised):
    """The log-likelihood of a model with a known threshold, perhaps with a prior."""

    tolerance = 1e-6
    safe_step = 1e-4
    longest_step = 2.0
    curves_down = False
    rows_a_block = 2**12  # so that temporaries stay in the cache

    def __init__(self, model: LifeModel, theta: Floats, *, condense: bool = False) -> None:
        self.model = model
        self.family = model.family
        self.loc = model.known_loc
        self.fitted_theta = theta
        self.centre = theta[: model.width]
        self.origin = np.zeros(len(theta))
        self.anchor = self._find_anchor()
        self.volume_power = 0 if model.shape_columns or not self.family.has_shape else model.width

        of_shapes = zip(model.predictors[1:], model.blocks[1:], strict=True)
        self._typical_links = [x.mean(axis=0) @ theta[block] for x, block in of_shapes]
        log_life, spread = self._at_anchor([0.0] * len(self._typical_links))
        self._log_life = float(log_life)
        self.unit = float(spread)
        self._powers: Floats | None = None
        self._tilt = self._precision = self.origin
        self._parts = [
            Part(x, self.place(x.predictors, x.offset), rows) for x, rows in self._split(condense)
        ]

    @classmethod
    def about(cls, model: LifeModel, theta: Floats, *, condense: bool = False) -> Self:
        return cls(model, theta, condense=condense)

    def _find_anchor(self) -> Anchor:
        return Anchor.of(self.model, self.fitted_theta)

    def _split(self, condense: bool) -> list[tuple[LifeModel, slice]]:
        model = self.model
        if model.ties or model.steps or len(model.records) <= _CONDENSED_FROM:
            return [(model, slice(None))]
        if condense and len(model.columns) == 1 and not np.ndim(model.offset):
            log_scale = float(model.columns[0] @ self.centre + model.offset)
            rows = _condensed(model.records, self.loc, log_scale + self._log_life, self.unit)
            return [(replace(model, records=rows), slice(None))]
        return [(model.select(x), x) for x in chunks(len(model.records), self.rows_a_block)]

    @property
    def cost(self) -> int:
        return sum(len(x.model.records) for x in self._parts)

    # From coordinates to parameters.

    def place(self, columns: Sequence[Floats], offset: Reals) -> Place:
        """Return that of rows with these columns for each predictor."""
        blocks = zip(columns, self.model.blocks, strict=True)
        log_scale, *links = (x @ self.fitted_theta[block] for x, block in blocks)
        return Place([log_scale + offset, *links], columns[0] @ self.model.constant)

    def _shapes(self, links: Sequence[Reals], changes: Sequence[Reals]) -> Shapes:
        moved = zip(self.family.unknown, links, changes, strict=True)
        return self.family.shapes_from({x.name: x.unlinked(link + by) for x, link, by in moved})

    def _at_anchor(self, changes: Sequence[Reals]) -> tuple[Floats, Floats]:
        """Return the anchor's log life and spread. A shape that differs by row is held fixed."""
        unknown = zip(self.family.unknown, changes, strict=True)
        shared = [0.0 if x.name in self.model.shape_columns else by for x, by in unknown]
        return self.anchor.at(self._shapes(self._typical_links, shared))

    def shift_and_spread(self, changes: Sequence[Reals]) -> tuple[Floats, Floats]:
        """Return how far these changes of the shapes move the log scale, and its new unit."""
        log_life, spread = self._at_anchor(changes)
        return self._log_life - log_life, spread

    def parameters(self, place: Place, changes: Changes) -> tuple[Floats, Shapes, Floats]:
        """Return the log scale and the shapes of some rows, and the spread at the anchor."""
        shift, spread = self.shift_and_spread(changes[1:])
        log_scale = place.predictors[0] + place.level * shift + spread * changes[0]
        return log_scale, self._shapes(place.predictors[1:], changes[1:]), spread

    def _changes(self, model: LifeModel, phi: Floats) -> list[Floats]:
        blocks = zip(model.predictors, self.model.blocks, strict=True)
        return [phi[..., block] @ columns.T for columns, block in blocks]

    def theta(self, phi: Floats) -> Floats:
        width = self.model.width
        shift, spread = self.shift_and_spread([phi[..., [x.start]] for x in self.model.blocks[1:]])
        theta = self.fitted_theta + phi
        theta[..., :width] = self.centre + shift * self.model.constant + spread * phi[..., :width]
        return theta

    def jacobian(self, phi: Floats) -> Floats:
        steps = STEP * np.eye(len(phi))
        return (self.theta(phi + steps) - self.theta(phi - steps)).T / (2 * STEP)

    # The log-likelihood.

    def with_prior(self, power: Reals, tilt: Floats | None = None) -> GeneralLikelihood:
        other = copy.copy(self)
        precision = np.zeros(len(self.origin))
        for shape, block in zip(self.family.unknown, self.model.blocks[1:], strict=True):
            if shape in self.family.further:
                precision[block] = shape.prior_sd**-2
        tilt = self.origin if tilt is None else tilt
        vars(other).update(_powers=self._by_row(power), _tilt=tilt, _precision=precision)
        return other

    def _by_row(self, power: Reals) -> Floats | None:
        """Share out a power of the spread: by leverage, if the rows differ in their spread."""
        if not np.any(power):
            return None
        if not self.model.shape_columns:
            return np.full(self.cost, np.sum(power) / self.cost)
        if np.ndim(power):
            return np.asarray(power)
        return power * self.model.failure_leverages / self.model.width

    def _terms(self, part: Part, changes: Changes) -> Floats:
        """Return those of some rows, each with its share of the prior's power of the spread."""
        log_scale, shapes, spread = self.parameters(part.place, changes)
        law = part.model.along_steps(Law(self.loc, np.exp(log_scale), shapes, self.family))
        terms = part.model.record_terms(law)
        if self._powers is None:
            return terms
        if self.model.shape_columns:
            spread = self.family.spread(shapes)
        return terms + self._powers[part.rows] * np.log(spread / self.unit)

    @np.errstate(all="ignore")  # a trial may lie anywhere, and is then turned down
    def value_of(self, changes: Changes) -> Floats:
        """Return the log-likelihood of one test, without its prior, at changes that broadcast."""
        changes = [x[..., None] for x in changes]
        return np.sum([self._terms(x, changes).sum(axis=-1) for x in self._parts], axis=0)

    @np.errstate(all="ignore")
    def value(self, phi: Floats) -> Floats:
        """Return the objective alone."""
        of_rows = (self._terms(x, self._changes(x.model, phi)) for x in self._parts)
        return sum(x.sum(axis=-1) for x in of_rows) + self._prior(phi).value

    def _prior(self, phi: Floats) -> Expansion:
        theta = self.fitted_theta + phi
        pull = self._precision * theta
        value = phi @ self._tilt - np.sum(pull * theta, axis=-1) / 2
        return Expansion(value, self._tilt - pull, np.diag(self._precision))

    @np.errstate(all="ignore")
    def expand(self, theta: Floats) -> Expansion:
        expand = self._expand_whole if self.model.steps else self._expand_by_row
        parts = [self._prior(theta), *(expand(part, theta) for part in self._parts)]
        return Expansion(*(reduce(np.add, x) for x in zip(*parts, strict=True)))

    def _expand_whole(self, part: Part, phi: Floats) -> Expansion:
        points = stencil(phi.shape[-1])
        steps = np.expand_dims(points.steps.T, tuple(range(1, phi.ndim)))
        batches = chunks(len(steps), _TERMS_AT_A_TIME // (self.cost * phi[..., 0].size))
        terms = (self._terms(part, self._changes(part.model, phi + steps[x])) for x in batches)
        values = np.concatenate([x.sum(axis=-1) for x in terms])
        score = np.moveaxis(points.first(values), 0, -1)
        return Expansion(values[0], score, -np.moveaxis(points.second(values), (0, 1), (-2, -1)))

    def _by_predictor(self, part: Part, changes: Changes) -> ByPredictor:
        points = stencil(len(changes))
        moved = [np.add.outer(steps, x) for steps, x in zip(points.steps, changes, strict=True)]
        terms = self._terms(part, moved)
        if all(len(x) == 1 for x in part.model.predictors):
            terms = terms.sum(axis=-1, keepdims=True)
        return ByPredictor(terms[0], points.first(terms), points.second(terms))

    def _expand_by_row(self, part: Part, phi: Floats) -> Expansion:
        terms, first, second = self._by_predictor(part, self._changes(part.model, phi))
        columns = [np.broadcast_to(x, (terms.shape[-1], x.shape[1])) for x in part.model.predictors]
        score = [by @ x for by, x in zip(first, columns, strict=True)]
        information = np.empty((*phi.shape, phi.shape[-1]))
        blocks = self.model.blocks
        for i, j in itertools.combinations_with_replacement(range(len(columns)), 2):
            gram = -weighted_products(columns[i], columns[j], second[i][j])
            information[..., blocks[i], blocks[j]] = gram
            information[..., blocks[j], blocks[i]] = gram.swapaxes(-1, -2)
        return Expansion(terms.sum(axis=-1), np.concatenate(score, axis=-1), information)

    def changes(self, step: Floats) -> Floats:
        return np.concatenate(self._changes(self.model, step), axis=-1)

    def length(self, step: Floats) -> Floats:
        """Return that of `changes`, a block of rows at a time."""
        changes = (x for part in self._parts for x in self._changes(part.model, step))
        return reduce(np.maximum, (np.abs(x).max(axis=-1) for x in changes))

    def has_run_off(self, theta: Floats) -> Flags:
        moved = self.fitted_theta + theta
        of_shapes = zip(self.model.predictors[1:], self.model.blocks[1:], strict=True)
        links = [moved[..., block] @ columns.T for columns, block in of_shapes]
        unknown = zip(self.family.unknown, links, strict=True)
        is_far = [np.abs(link).max(axis=-1) > x.farthest for x, link in unknown]
        return reduce(np.logical_or, is_far, super().has_run_off(theta))


def _condensed(rows: Records, loc: float, centre: float, unit: float) -> Records:
    """Condense one test's timed rows. A late entry becomes a survivor of negative count."""
    is_timed = ~rows.inspected
    times = np.append(rows.lower[is_timed], rows.entry)
    count = np.append(rows.count[is_timed], -rows.count).astype(float)
    failed = np.append(rows.exact[is_timed], np.zeros(len(rows), bool))
    ran = times > loc
    y = (np.log(times[ran] - loc) - centre) / unit

    windows = rows[rows.inspected]
    parts = [Records.given(windows.lower, windows.upper, windows.count)]
    for kind in np.unique(failed[ran]):
        chosen = failed[ran] == kind
        few_y, few_count = condense(y[chosen], count[ran][chosen], y.max())
        t = loc + np.exp(centre + unit * few_y)
        parts.append(Records.given(t, t if kind else np.inf, few_count))
    return Records.join(*parts)
