"""The maximum likelihood estimate of any `LifeModel`."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pymc_censexp.engine.basis import weighted_gram
from pymc_censexp.engine.exponential.log_scale import (
    LogScales,
    LogScaleTerms,
    fit_log_scales,
    pooled_fit,
)
from pymc_censexp.engine.exponential.threshold_search import search_threshold
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import Expansion, Objective, maximise
from pymc_censexp.types import Floats

_DIFFERENCE = 1e-4  # in log(shape), and in log(scale) over the spread of log lifetimes
_OFFSETS = np.array([-1.0, 0.0, 1.0])
_QUARTILES = -np.log([0.75, 0.25])  # as cumulative hazards


@dataclass(frozen=True)
class Maximum:
    """The MLE, with the covariance of `theta` at the estimated threshold."""

    theta: Floats
    coef: Floats
    covariance: Floats
    loglik: float


def maximum_of(model: LifeModel) -> Maximum:
    """Maximise the likelihood, or raise `UnboundedError`."""
    if model.family.is_memoryless:
        return _of_exponential(model)
    best = maximise(AnyFamily(model), _rough_start(model))
    return Maximum(best.theta, np.empty(0), np.linalg.inv(best.information), float(best.loglik))


def _of_exponential(model: LifeModel) -> Maximum:
    """Find the threshold, and then the coefficients from the closed-form derivatives."""
    if model.needs_search:
        theta, coef = search_threshold(model)
        loc = model.law(theta, coef).loc
    else:
        coef, loc = first_failure_threshold(model)
    terms = LogScaleTerms.of_model(model, loc)
    best = fit_log_scales(model.columns, terms)
    if model.rule.follows_scale:  # a refit of theta would move the threshold, so theta stays put
        information = LogScales(model.columns, terms).expand(theta).information
        loglik = float(model.log_likelihood(theta, coef))
        return Maximum(theta, coef, np.linalg.inv(information), loglik)
    loglik = float(best.loglik - np.sum(terms.timed * model.offset))
    return Maximum(best.theta, coef, np.linalg.inv(best.information), loglik)


def first_failure_threshold(model: LifeModel) -> tuple[Floats, Floats]:
    """Return the `coef` and the threshold of a model that needs no search."""
    coef = np.full(len(model.rule.names), model.records.bound)
    return coef, model.rule.locs(coef, model.loc_matrix, np.ones(1))


def _rough_start(model: LifeModel) -> Floats:
    """Return the `theta` of one exponential mean life for all rows, and a shape of 1."""
    terms = LogScaleTerms.of_model(model, first_failure_threshold(model)[1])
    return np.append(pooled_fit(model.columns, terms), np.zeros(int(model.family.has_shape)))


class AnyFamily(Objective):
    """The log-likelihood at a known threshold, with derivatives by central differences.

    A record's term depends on `theta` through its own log scale and the log shape alone. Nine
    evaluations therefore give every derivative, however many coefficients there are.
    """

    tolerance = 1e-7
    safe_step = 1e-5

    def __init__(self, model: LifeModel) -> None:
        self.model = model
        self.columns = np.broadcast_to(model.columns, (len(model.records), model.width))

    def changes(self, step: Floats) -> Floats:
        width = self.model.width
        return np.append(self.model.columns @ step[:width], step[width:])

    @np.errstate(all="ignore")  # a trial may lie anywhere, and is then turned down
    def expand(self, theta: Floats) -> Expansion:
        law = self.model.law(theta, np.empty(0))
        low, high = law.family.life_at(_QUARTILES, law.shape) * np.ones(2)
        scale_step = _DIFFERENCE * np.log(high / low)
        scales = law.scale * np.exp(scale_step * _OFFSETS)[:, None, None] * np.ones((3, 1))
        shapes = law.shape * np.exp(_DIFFERENCE * _OFFSETS)[:, None]
        terms = self.model.record_terms(replace(law, scale=scales, shape=shapes))

        by_scale = _slope(terms, scale_step)
        score = by_scale[1] @ self.columns
        information = weighted_gram(self.columns, -_curvature(terms[:, 1], scale_step))
        if law.family.has_shape:
            totals = terms[1].sum(axis=-1)
            mixed = -_slope(by_scale, _DIFFERENCE) @ self.columns
            score = np.append(score, _slope(totals, _DIFFERENCE))
            last_row = np.append(mixed, -_curvature(totals, _DIFFERENCE))
            information = np.vstack([np.column_stack([information, mixed]), last_row])
        return Expansion(terms[1, 1].sum(), score, _positive_definite(information))


def _slope(values: Floats, step: float) -> Floats:
    return (values[2] - values[0]) / (2 * step)


def _curvature(values: Floats, step: float) -> Floats:
    return (values[2] - 2 * values[1] + values[0]) / step**2


def _positive_definite(information: Floats) -> Floats:
    """Turn any upward curvature round, so that Newton's step climbs; a maximum has none."""
    if not np.isfinite(information).all():
        return information
    curvatures, axes = np.linalg.eigh(information)
    return axes * np.abs(curvatures) @ axes.T
