"""The MLE of a family with a shape, at a known threshold."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pymc_censexp.engine.log_lifetimes.likelihood import LogLifetimes, WithPrior
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import Maximum, Optimum, Penalised, UnboundedError, maximise
from pymc_censexp.types import Floats

_SAMPLE = 2**13  # of the failures, and of the survivors, from which a start is found
_LEAST_SPREAD = 1e-6  # of log times; equal times must not pass for different ones by rounding
_RIDGE = 1e-6  # which keeps a level without failures finite


def maximum_at_threshold(model: LifeModel, start: Floats | None = None) -> Maximum:
    """Maximise the likelihood, or raise `UnboundedError`."""
    likelihood = LogLifetimes.about(model, rough_theta(model) if start is None else start)
    best = maximise(likelihood, likelihood.origin)
    if model.rank or model.ties:  # differences are accurate only about a good fit
        likelihood = LogLifetimes.about(model, likelihood.theta(best.theta))
        best = maximise(likelihood, likelihood.origin)
    return _as_maximum(likelihood, best)


def finite_maximum(model: LifeModel, power: float = 0.0) -> Maximum:
    """Return the maximum of the likelihood times ``sigma**power``, under a faint penalty."""
    likelihood = LogLifetimes.about(model, rough_theta(model))
    origin = likelihood.origin
    weighted = WithPrior(likelihood, -power, np.zeros(len(origin)))
    best = maximise(Penalised(weighted, origin, _RIDGE * np.eye(len(origin))), origin)
    a, b = likelihood.split(best.theta)
    unpenalised = likelihood.value(a, b) + power * np.log(likelihood.unit / b)
    return _as_maximum(likelihood, replace(best, loglik=unpenalised))


def _as_maximum(likelihood: LogLifetimes, best: Optimum) -> Maximum:
    jacobian = likelihood.jacobian(best.theta)
    covariance = jacobian @ np.linalg.solve(best.information, jacobian.T)
    return Maximum(likelihood.theta(best.theta), np.empty(0), covariance, float(best.loglik))


def rough_theta(model: LifeModel) -> Floats:
    """Return a start; for many rows, the fit of a sample that stands for them."""
    if len(model.records) <= 4 * _SAMPLE or model.ties:
        return _by_least_squares(model)
    sample = _stratified_sample(model)
    try:
        return maximum_at_threshold(sample).theta
    except UnboundedError:
        return _by_least_squares(model)


def _stratified_sample(model: LifeModel) -> LifeModel:
    rows = model.records
    rng = np.random.default_rng(0)
    chosen = []
    weights = []
    for kind in (rows.survived, ~rows.survived):
        among = np.flatnonzero(kind)
        size = min(len(among), _SAMPLE)
        chosen.append(np.sort(rng.choice(among, size, replace=False)))
        weights.append(np.full(size, len(among) / max(size, 1)))
    sample = model.select(np.concatenate(chosen))
    count = sample.records.count * np.concatenate(weights)
    return replace(sample, records=replace(sample.records, count=count))


def _by_least_squares(model: LifeModel) -> Floats:
    """Fit the log times as if none were censored, then scale the lives to fit the failures."""
    rows = model.records
    family = model.family
    ages = rows.time - model.known_loc
    ran = ages > 0
    columns = np.broadcast_to(model.columns, (len(rows), model.width))[ran]
    logs = np.log(ages[ran]) - np.broadcast_to(model.offset, len(rows))[ran]
    centre, constant = np.linalg.lstsq(columns, np.column_stack([logs, np.ones(len(logs))]))[0].T
    residuals = logs - columns @ centre
    if family.has_shape:
        sigma = max(residuals.std(), _LEAST_SPREAD)
    else:
        sigma = family.sigma(family.known_shape)
    largest = residuals.max()
    expected = rows.count[ran] @ np.exp((residuals - largest) / sigma)
    centre += constant * (largest + sigma * np.log(expected / max(rows.failed_units, 1)))
    return np.append(centre, [np.log(family.shape(sigma))] * family.has_shape)
