"""The MLE of a family with a shape, at a known threshold.

A concave likelihood is climbed from a fit by least squares. Any other is climbed from the laws that
match the Weibull's fit at the anchor. The estimate is then the highest peak that is found.
"""

import contextlib
import itertools
import math
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from pymc_censexp.engine.general import cure
from pymc_censexp.engine.general.anchor import Anchor
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import Maximum, Optimum, Penalised, UnboundedError, maximise
from pymc_censexp.engine.shortcuts import Way, likelihood_about, way_of
from pymc_censexp.engine.standardised import Standardised
from pymc_censexp.families.base import family_named
from pymc_censexp.families.log_location_scale import LogLocationScale
from pymc_censexp.types import Floats, Reals

_SAMPLE = 2**13  # of the failures, and of the survivors, from which a start is found
_SAMPLE_BY_DIFFERENCES = 2**11  # the same where a row costs many times as much
_MANY_ROWS = 10**5
# The last step is still taken, so the estimate is within the square of this, and the standard
# errors within this share of themselves. That spares a pass over the rows.
_TOLERANCE_FOR_MANY = 3e-4
_LEAST_SPREAD = 1e-6  # of log times; equal times must not pass for different ones by rounding
_UNINFORMED = 1e-12  # of the largest sum of squares; a direction with less is left at 0
_LEVEL = 100.0  # a standard error at which a peak is only rounding on a plateau
_MOST_DOUBLINGS = 12
_RIDGE = 1e-6  # which keeps a level without failures finite


def maximum_at_threshold(model: LifeModel) -> Maximum:
    """Maximise the likelihood, or raise `UnboundedError`."""
    peaks = []
    for start in _starts(model):
        try:
            peaks.append(_climb(model, start))
        except UnboundedError as error:
            unbounded = error
    if cure.may_have_no_cure(model):
        with contextlib.suppress(UnboundedError):
            return cure.best_of(peaks, maximum_at_threshold(cure.without_cure(model)))
    if peaks:
        return max(peaks, key=lambda x: x.loglik)
    if way_of(model) is Way.GENERAL and model.family.has_shape:
        maximum_at_threshold(_as_weibull(model))  # whose failure tells better what runs off
    raise unbounded


def _as_weibull(model: LifeModel) -> LifeModel:
    return replace(model, family=family_named("weibull"), shape_columns={}, steps=None)


def _climb(model: LifeModel, start: Floats) -> Maximum:
    likelihood = likelihood_about(model, start)
    tolerance = _TOLERANCE_FOR_MANY if len(model.records) >= _MANY_ROWS else 0.0
    best = maximise(likelihood, likelihood.origin, tolerance)
    if model.rank or model.ties:  # differences are accurate only about a good fit
        likelihood = likelihood_about(model, likelihood.theta(best.theta))
        best = maximise(likelihood, likelihood.origin)
    maximum = _as_maximum(likelihood, best)
    of_further = slice(model.size - len(model.family.further), None)
    if np.any(np.diag(maximum.covariance)[of_further] > _LEVEL**2):
        raise UnboundedError(likelihood.changes(np.eye(model.size)[-1]))
    # If no unit failed in a step, the likelihood can level off as that step's life grows.
    if model.steps:
        informations, axes = np.linalg.eigh(best.information)
        if informations[0] < _LEVEL**-2:
            raise UnboundedError(likelihood.changes(axes[:, 0]))
    return maximum


def finite_maximum(model: LifeModel, power: Reals | None = 0.0) -> Maximum:
    """Return the maximum of the likelihood under a faint penalty, which `loglik` leaves out.

    Unless `power` is None, the likelihood is multiplied by that power of the spread, and by the
    default prior of any further shapes.
    """
    likelihood = likelihood_about(model, rough_theta(model))
    origin = likelihood.origin
    weighted = likelihood if power is None else likelihood.with_prior(power)
    best = maximise(Penalised(weighted, origin, _RIDGE * np.eye(len(origin))), origin)
    total_power = 0.0 if power is None else np.sum(power)
    unpenalised = weighted.expand(best.theta).value + total_power * math.log(likelihood.unit)
    return _as_maximum(likelihood, replace(best, loglik=unpenalised))


def _as_maximum(likelihood: Standardised, best: Optimum) -> Maximum:
    jacobian = likelihood.jacobian(best.theta)
    covariance = jacobian @ np.linalg.solve(best.information, jacobian.T)
    return Maximum(likelihood.theta(best.theta), np.empty(0), covariance, float(best.loglik))


def rough_theta(model: LifeModel) -> Floats:
    """Return one start."""
    return _starts(model)[0]


def _starts(model: LifeModel) -> list[Floats]:
    """Return the points from which to climb; for many rows, the fit of a sample of them."""
    is_general = way_of(model) is Way.GENERAL
    size = _SAMPLE_BY_DIFFERENCES if is_general else _SAMPLE
    if len(model.records) > 4 * size and not (model.ties or model.steps):
        with contextlib.suppress(UnboundedError):
            best = maximum_at_threshold(_stratified_sample(model, size))
            if not cure.has_no_cure(model, best):
                return [best.theta]
    if model.family.has_cure:
        return cure.starts_with_cure(model, lambda failing: finite_maximum(failing).theta)
    if not is_general:
        return [_by_least_squares(model)]
    # The exponential reads steps in one way only, so its fit is a start for cumulative exposure.
    of_exponential = _from_the_weibull(model, shape=1.0) if model.steps else []
    return of_exponential + _from_the_weibull(model)


def _stratified_sample(model: LifeModel, most: int) -> LifeModel:
    rows = model.records
    rng = np.random.default_rng(0)
    chosen = []
    weights = []
    for kind in (rows.survived, ~rows.survived):
        among = np.flatnonzero(kind)
        size = min(len(among), most)
        chosen.append(np.sort(rng.choice(among, size, replace=False)))
        weights.append(np.full(size, len(among) / max(size, 1)))
    sample = model.select(np.concatenate(chosen))
    count = sample.records.count * np.concatenate(weights)
    return replace(sample, records=replace(sample.records, count=count))


def _by_least_squares(model: LifeModel) -> Floats:
    """Fit the log times as if none were censored, then scale the lives to fit the failures."""
    rows = model.records
    family = cast(LogLocationScale, model.family)
    ages = rows.without_far_ends(model.known_loc).time - model.known_loc
    ran = ages > 0
    columns = np.broadcast_to(model.columns, (len(rows), model.width))[ran]
    logs = np.log(ages[ran]) - np.broadcast_to(model.offset, len(rows))[ran]
    sums = np.column_stack([logs @ columns, columns.sum(axis=0)])
    centre, constant = np.linalg.lstsq(columns.T @ columns, sums, _UNINFORMED)[0].T
    residuals = logs - columns @ centre
    if family.has_shape:
        sigma = max(residuals.std(), _LEAST_SPREAD)
    else:
        sigma = family.spread(family.shapes_from({}))
    largest = residuals.max()
    expected = rows.count[ran] @ np.exp((residuals - largest) / sigma)
    centre += constant * (largest + sigma * np.log(expected / max(rows.failed_units, 1)))
    return np.append(centre, [np.log(family.shape(sigma))] * family.has_shape)


def _from_the_weibull(model: LifeModel, shape: float | None = None) -> list[Floats]:
    """Match the Weibull's life and spread at the anchor, at each start of the further shapes."""
    family = model.family
    first = family.shapes[0]
    choices = itertools.product(*(x.starts for x in family.unknown))
    trials = [dict(zip((x.name for x in family.unknown), y, strict=True)) for y in choices]

    weibull = _as_weibull(model)
    if shape is None and first in family.unknown:
        rough = finite_maximum(weibull).theta
    else:
        shape = shape or 1 / family.spread(family.shapes_from(trials[0]))
        held = replace(weibull, family=weibull.family.with_shape(shape))
        rough = finite_maximum(held).theta if model.steps else _by_least_squares(held)
        rough = np.append(rough, math.log(shape))
    of_weibull = Anchor.of(weibull, rough)
    log_life, spread = of_weibull.at((math.exp(rough[-1]),))

    match = _Match(
        model, replace(of_weibull, family=family), rough[:-1] + log_life * model.constant
    )
    return [match.widened(values, float(spread)) for values in trials]


@dataclass(frozen=True)
class _Match:
    """The laws of a model whose log lives at the `anchor` have these `coefficients`."""

    model: LifeModel
    anchor: Anchor
    coefficients: Floats

    def theta(self, values: dict[str, float], spread: float) -> Floats:
        """Return that with this spread at the anchor, and these values of the further shapes."""
        model = self.model
        family = model.family
        shapes = family.shapes_from(values)
        if family.shapes[0] in family.unknown:
            shapes = family.with_spread(lambda x: self.anchor.at(x)[1], spread, shapes)
        by_name = dict(zip(family.names, shapes, strict=True))
        of_shapes = (
            np.linalg.lstsq(columns, np.full(len(columns), x.linked(by_name[x.name])))[0]
            for x, columns in zip(family.unknown, model.predictors[1:], strict=True)
        )
        of_scale = self.coefficients - self.anchor.at(shapes)[0] * model.constant
        return np.concatenate([of_scale, *of_shapes])

    @np.errstate(all="ignore")
    def widened(self, values: dict[str, float], spread: float) -> Floats:
        """Double the spread while that helps, since a short tail may leave a failure no chance."""
        best = self.theta(values, spread)
        height = self.model.log_likelihood(best, np.empty(0))
        for factor in 2 ** np.arange(1, _MOST_DOUBLINGS):
            wider = self.theta(values, factor * spread)
            wider_height = self.model.log_likelihood(wider, np.empty(0))
            if np.isfinite(height) and not wider_height > height:
                break
            best = wider
            height = wider_height
        return best
