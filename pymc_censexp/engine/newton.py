"""Maximum likelihood for ``log(scale) = columns @ theta``, by damped Newton steps."""

from dataclasses import dataclass

import numpy as np

from pymc_censexp.engine.basis import BLOCK
from pymc_censexp.engine.exponential.log_scale import LogScaleTerms
from pymc_censexp.types import Floats

_MAX_STEPS, _LONGEST_STEP, _WORST_CONDITION = 200, 4.0, 1e13
_THINNING, _MANY_ROWS = 17, 10**5


class UnboundedError(Exception):
    """The likelihood keeps rising as ``log(scale)`` of some rows runs off to infinity."""

    def __init__(self, drift: Floats) -> None:
        self.drift = drift


@dataclass(frozen=True)
class Optimum:
    """The maximum, with the observed information there."""

    theta: Floats
    information: Floats
    loglik: Floats


def weighted_gram(columns: Floats, weights: Floats) -> Floats:
    """Return ``columns.T @ diag(weights) @ columns``, for weights with any leading axes."""
    blocks = (slice(start, start + BLOCK) for start in range(0, len(columns), BLOCK))
    return np.sum([(columns[b].T * weights[..., None, b]) @ columns[b] for b in blocks], axis=0)


def pooled_fit(columns: Floats, terms: LogScaleTerms) -> Floats:
    """Return the coefficients that come nearest to one mean life for all rows."""
    level = np.log(
        terms.rough_exposure.sum(axis=-1, keepdims=True) / max(terms.failures.sum(), 1.0)
    )
    return level * np.linalg.lstsq(columns.T @ columns, columns.sum(axis=0))[0]


def _start(columns: Floats, terms: LogScaleTerms) -> Floats:
    """Return the pooled fit or, to save passes over many rows, the fit to a sample of them."""
    if terms.exposure.ndim > 1 or np.count_nonzero(terms.exposure[::_THINNING]) < 2000:
        return pooled_fit(columns, terms)
    sample = columns[::_THINNING].copy("F"), terms.every(_THINNING)
    ridge = pooled_fit(*sample), np.eye(columns.shape[1])  # the sample alone may have no maximum
    return maximise(*sample, ridge).theta


def maximise(
    columns: Floats, terms: LogScaleTerms, prior: tuple[Floats, Floats] | None = None
) -> Optimum:
    """Maximise the concave `terms`, or a batch of them.

    `prior` is the mean and the precision matrix of a normal penalty.
    """
    width = columns.shape[1]
    centre, precision = prior or (np.zeros(width), np.zeros((width, width)))
    theta = _start(columns, terms)

    def evaluate(theta: Floats) -> tuple[Floats, Floats, Floats]:
        loglik, slope, weight = terms(theta @ columns.T)
        return (
            loglik - np.sum((theta - centre) @ precision * (theta - centre), axis=-1) / 2,
            slope,
            weight,
        )

    loglik, slope, weight = evaluate(theta)
    drift = np.zeros(len(columns))
    for _ in range(_MAX_STEPS):
        information = weighted_gram(columns, weight) + precision
        if prior is None and np.any(np.linalg.cond(information) > _WORST_CONDITION):
            break
        score = slope @ columns - (theta - centre) @ precision
        step = np.linalg.solve(information, score[..., None])[..., 0]
        drift = step @ columns.T
        longest = np.maximum(drift.max(axis=-1), -drift.min(axis=-1))[..., None]
        # The error after a step is about its square. Many rows make one more pass worth saving.
        if longest.max() < (1e-9 if len(columns) < _MANY_ROWS else 1e-6):
            return Optimum(theta + step, information, loglik + np.sum(score * step, axis=-1) / 2)
        step *= _LONGEST_STEP / np.maximum(longest, _LONGEST_STEP)
        # A step that moves no log(scale) by more than 1/2 cannot lower the likelihood.
        length = np.minimum(longest, _LONGEST_STEP)
        while True:
            trial, slope, weight = evaluate(theta + step)
            worse = (trial < loglik)[..., None] & (length > 0.5)
            if not worse.any():
                break
            step, length = np.where(worse, step / 2, step), np.where(worse, length / 2, length)
        theta, loglik = theta + step, trial
    raise UnboundedError(drift)
