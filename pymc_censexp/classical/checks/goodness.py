"""A Cramér-von Mises test of any fitted law, for any kind of rows.

Each time becomes its fitted cumulative hazard, its Cox-Snell residual. Under the law, failures on
that scale come at the rate 1 for each unit at risk. The scale is cut into narrow bands, and the
statistic is the mean square of the running total of observed less expected failures, over the
number expected. A failure in a window is shared among the bands as the law would share it.

Observed less expected is the score for multiplying the hazard of a band by a constant, so its
covariance is the information on those constants. What the fitted parameters explain is taken out of
both (Hjort, 1990), and the statistic is then a weighted sum of chi-squares. Carrying this over to
windows by their observed information, which needs no schedule of inspections, is ours. An estimated
threshold is held at its estimate, and a failure that ends a test or a cell is counted only as far
as it helps the law. Both err on the safe side.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.records import Records
from pymc_censexp.engine.basis import leverages
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.errors import NotEstimableError, warn
from pymc_censexp.families.law import EXPONENTIAL, Law
from pymc_censexp.families.parameters import ShapeParameter, Shapes
from pymc_censexp.numerics.chunks import chunks
from pymc_censexp.numerics.special import chi_squares_tail
from pymc_censexp.theory.laws.order_law import OrderLaw
from pymc_censexp.types import Floats

POOR_FIT = 0.05  # the p-value below which a law's fit is in doubt

# The share of the expected failures below each edge. A shape tells most in the first bands.
_INNER_EDGES = np.linspace(0, 1, 49)[1:-1] ** 1.5
_ROWS_AT_A_TIME = 2**11
_CERTAIN = 40.0  # a cumulative hazard that no unit outlives, to the digits of a float
_NARROWEST = 1e-100  # the cumulative hazard of a window
_ON_THRESHOLD = 1e-7  # a residual
_STEP = 1e-5  # in a link, or in units of the spread, for a derivative
_NO_WEIGHT = 1e-10
_TIES_MATTER = 0.006  # a tenth of the statistic's usual mean


class GoodnessOfFit(NamedTuple):
    """The Cramér-von Mises statistic, which is large for a poor fit, and its p-value."""

    statistic: float
    pvalue: float


def cramer_von_mises(model: LifeModel, law: Law) -> GoodnessOfFit:
    """Test the `law` that maximum likelihood gave to each row of the `model`."""
    rows = _residuals(model, law)
    _check_testable(model, rows)
    bands = _Bands.over(model, rows, tuple(map(np.mean, law.shapes)))
    columns = _columns(model, law, bands.shapes)
    counts = bands.count(rows, columns)
    excess, covariance = bands.unexplained(counts.score, counts.information)

    # The running total is read in the middle of each band, and weighted by the band's share.
    running = np.tri(len(bands)) - np.eye(len(bands)) / 2
    weighted = np.sqrt(counts.expected)[:, None] * running / counts.expected.sum()
    in_doubt = bands.score_of(_last_failures(rows, columns[0], law), rows, columns)
    excess_in_doubt, _ = bands.unexplained(in_doubt, counts.information)
    distance = _nearest(weighted @ excess, weighted @ excess_in_doubt)
    statistic = float(distance @ distance)
    weights = np.linalg.eigvalsh(weighted @ covariance @ weighted.T)
    return GoodnessOfFit(statistic, chi_squares_tail(statistic, weights[weights > _NO_WEIGHT]))


def at_a_draw(rows: Records, law: Law) -> GoodnessOfFit:
    """Test any laws of the rows at one posterior draw.

    Under the model, the residuals at a draw are standard exponentials (Johnson, 2007).
    """
    residuals = LifeTest.of_rows(_cox_snell(rows, law))
    return cramer_von_mises(LifeModel.of_test(residuals, 0.0, EXPONENTIAL), Law(0.0, 1.0))


def warn_of_ties(model: LifeModel, law: Law) -> None:
    """Warn if tied times, whose steps no law has, may be why a law was rejected."""
    rows = _residuals(model, law)
    _, tie = np.unique(rows.lower[rows.exact], return_inverse=True)
    sizes = np.bincount(tie, rows.count[rows.exact]).astype(float)
    if np.sum(sizes**3 - sizes) / 12 > _TIES_MATTER * float(rows.failed_units) ** 2:
        warn(
            "So many failure times are tied that the test of fit may reject a law for that alone. "
            "If the times are rounded, pass resolution=. If they are exact, pass resolution=0."
        )


def _cox_snell(rows: Records, law: Law) -> Records:
    """Return the rows on the scale of one unit's cumulative hazard."""
    times = rows.lower, rows.upper, rows.entry
    lower, upper, entry = (-law.log_survival(t).ravel() for t in times)
    upper = np.where(rows.inspected, np.minimum(upper, lower + _CERTAIN), upper)
    upper = np.where(rows.survived, np.inf, upper)  # under a cure share the hazard has an end
    return Records(lower, upper, rows.count, entry)


def _residuals(model: LifeModel, law: Law) -> Records:
    """Return the residuals that a fitted law leaves."""
    rows = _without_ties(model)
    residuals = _cox_snell(rows, law)
    # A failure that fixes a threshold lies on it under any law, and so is not counted.
    is_spent = rows.exact & (residuals.lower < _ON_THRESHOLD) & (not model.rule.is_known)
    return replace(residuals, upper=np.where(is_spent, np.inf, residuals.upper))


def _columns(model: LifeModel, law: Law, typical: Shapes) -> list[Floats]:
    """Return those of each predictor. A log scale does more to a row whose spread is small."""
    columns = [np.broadcast_to(x, (len(model.records), x.shape[1])) for x in model.predictors]
    if model.shape_columns:
        relative = model.family.spread(law.shapes) / model.family.spread(typical)
        columns[0] = columns[0] / np.reshape(relative, (-1, 1))
    return columns


def _last_failures(rows: Records, columns: Floats, law: Law) -> Floats:
    """Return the part of each row's failures that says nothing of the law.

    If a test, or a cell with a scale of its own, ends at a failure, that failure comes last under
    any law. Many such cells would add up to a false departure. A cell that shares its scale with
    others puts in doubt the part of that failure that is its leverage.
    """
    _, cell = np.unique(np.broadcast_to(law.scale, len(rows)), return_inverse=True)
    failures = np.where(rows.survived, 0.0, rows.count)
    leverage = np.bincount(cell, leverages(columns, failures))
    end = np.zeros(len(leverage))
    np.maximum.at(end, cell, rows.time)
    last = np.where(rows.exact & (rows.time == end[cell]), rows.count, 0)
    return leverage[cell] * last / np.maximum(np.bincount(cell, last), 1)[cell]


def _nearest(distance: Floats, in_doubt: Floats) -> Floats:
    """Take away as much of what is in doubt as brings the distance nearest to 0."""
    size = in_doubt @ in_doubt
    return distance - np.clip(distance @ in_doubt / size, 0, 1) * in_doubt if size else distance


def _without_ties(model: LifeModel) -> Records:
    """Settle when the units left that were taken off at a rounded failure.

    They get the middle of its window. If the test ended there, that window is left out, since the
    design fixed the count in it.
    """
    rows = model.records
    lower = rows.lower.copy()
    upper = rows.upper.copy()
    for tie in (x for x in model.ties if not x.backward):
        if rows.lower.max() > tie.lower:
            lower[tie.row] = (tie.lower + tie.upper) / 2
        else:
            upper[rows.lower == tie.lower] = np.inf
    return replace(rows, lower=lower, upper=upper)


def _check_testable(model: LifeModel, rows: Records) -> None:
    parameters = model.size
    if rows.failed_units <= parameters:
        raise NotEstimableError(
            f"The failures are too few to test the {model.family.name}, whose parameters can "
            "follow them all."
        )
    ends = np.unique([rows.lower, rows.time])
    if not rows.exact.any() and np.sum(ends > 0) <= parameters + len(model.rule.names):
        raise NotEstimableError(
            f"The inspections are too few to test the {model.family.name}, whose parameters can "
            "match the count at each."
        )


class _Counts(NamedTuple):
    """The failures expected in each band; the score and information of bands and coefficients."""

    expected: Floats
    score: Floats
    information: Floats


@dataclass(frozen=True)
class _Bands:
    """Bands of the residuals of a model with these fitted `shapes`."""

    model: LifeModel
    edges: Floats
    shapes: Shapes

    @classmethod
    def over(cls, model: LifeModel, rows: Records, shapes: Shapes) -> _Bands:
        """Place the edges by the expected failures; one in a window is taken as at its middle."""
        into_window = np.minimum((rows.time - rows.lower) / 2, 1.0)  # a mean wait is at most 1
        ends = np.concatenate([rows.entry, rows.lower + into_window])
        order = np.argsort(ends)
        at_risk = np.cumsum(np.concatenate([rows.count, -rows.count])[order])
        expected = np.append(0, np.cumsum(at_risk[:-1] * np.diff(_of_row(model, ends[order]))))
        inner = np.interp(_INNER_EDGES * expected[-1], expected, ends[order])
        return cls(model, np.unique([ends.min(), *inner, rows.time.max()]), shapes)

    def __len__(self) -> int:
        return len(self.edges) - 1

    @cached_property
    @np.errstate(all="ignore")  # the first edge may lie at a life of 0
    def _log_hazard_slopes(self) -> list[Floats]:
        """How the log hazard of each band moves with the scale, and with each unknown shape."""
        family = self.model.family
        y = family.log_life_at(self.edges, self.shapes)
        fitted = dict(zip(family.names, self.shapes, strict=True))
        widths = np.maximum(np.diff(_of_row(self.model, self.edges)), _NARROWEST)

        def hazards(step: float, shape: ShapeParameter | None) -> Floats:
            if shape is None:
                moved = y + step * family.spread(self.shapes), self.shapes
            else:
                value = shape.unlinked(shape.linked(fitted[shape.name]) + step)
                moved = y, family.shapes_from(fitted | {shape.name: value})
            return _of_row(self.model, -family.log_survival_of_log(*moved))

        return [
            np.diff(hazards(_STEP, x) - hazards(-_STEP, x)) / (2 * _STEP * widths)
            for x in [None, *family.unknown]
        ]

    def _overlaps(self, start: Floats, stop: Floats) -> Floats:
        """Return the hazard that each row accumulates in each band, between these residuals."""
        ends = (_of_row(self.model, x)[:, None] for x in (start, stop))
        return np.diff(np.clip(_of_row(self.model, self.edges), *ends), axis=1)

    def score_of(self, timed: Floats, rows: Records, columns: list[Floats]) -> Floats:
        """Return what so many timed failures in each row add to the score."""
        band = np.searchsorted(self.edges[1:-1], rows.lower)
        pairs = zip(self._log_hazard_slopes, columns, strict=True)
        of_coefficients = (timed * slopes[band] @ x for slopes, x in pairs)
        return np.concatenate([np.bincount(band, timed, len(self)), *of_coefficients])

    def count(self, rows: Records, columns: list[Floats]) -> _Counts:
        """Count the rows, which have these `columns` for each predictor."""
        parts = [
            self._count(rows[some], [x[some] for x in columns])
            for some in chunks(len(rows), _ROWS_AT_A_TIME)
        ]
        return _Counts(*(np.sum(x, axis=0) for x in zip(*parts, strict=True)))

    def _count(self, rows: Records, columns: list[Floats]) -> _Counts:
        predictors = list(zip(self._log_hazard_slopes, columns, strict=True))
        survived = rows.count[:, None] * self._overlaps(rows.entry, rows.lower)

        # A window with the cumulative hazard z has the log-likelihood log(1 - exp(-z)).
        found = rows.count[rows.inspected]
        within = self._overlaps(rows.lower[rows.inspected], rows.upper[rows.inspected])
        z = np.maximum(within.sum(axis=1), _NARROWEST)
        slope = 1 / np.expm1(z)
        bend = slope * (1 + slope)
        weights = survived.copy()
        weights[rows.inspected] -= (found * slope)[:, None] * within

        score = self.score_of(1.0 * rows.count * rows.exact, rows, columns)
        of_coefficients = [weights @ slopes @ x for slopes, x in predictors]
        score -= np.concatenate([weights.sum(axis=0), *of_coefficients])

        across = np.hstack([(weights * slopes).T @ x for slopes, x in predictors])
        among = np.block(
            [[(x.T * (weights @ (a * b))) @ y for b, y in predictors] for a, x in predictors]
        )
        information = np.block([[np.diag(weights.sum(axis=0)), across], [across.T, among]])
        of_windows = [(within @ slopes)[:, None] * x[rows.inspected] for slopes, x in predictors]
        moves = np.hstack([within, *of_windows])
        information += (moves.T * (found * bend)) @ moves

        expected = survived.sum(axis=0) + found @ _mean_overlaps(within, z)
        return _Counts(expected, score, information)

    def unexplained(self, score: Floats, information: Floats) -> tuple[Floats, Floats]:
        """Return each band's excess of failures and their covariance, less what the fit takes."""
        bands = slice(len(self))
        fitted = slice(len(self), None)
        shared = information[bands, fitted]
        slopes = shared @ np.linalg.pinv(information[fitted, fitted], hermitian=True)
        excess = score[bands] - slopes @ score[fitted]
        return excess, information[bands, bands] - slopes @ shared.T


def _of_row(model: LifeModel, hazard: Floats) -> Floats:
    """Return the cumulative hazard of what a row records, from that of one unit."""
    return hazard if model.rank is None else -OrderLaw(*model.rank).logsf(hazard)


def _mean_overlaps(within: Floats, z: Floats) -> Floats:
    """Return the mean hazard that a unit accumulates in each band before it fails in its window."""
    reached = np.exp(within - np.cumsum(within, axis=1))
    of_any_unit = reached * -np.expm1(-within)
    of_survivors = np.exp(-z)[:, None] * within
    return np.maximum(of_any_unit - of_survivors, 0.0) / -np.expm1(-z)[:, None]
