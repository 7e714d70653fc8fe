"""The exponential's log-likelihood at a fixed threshold, with its derivatives in closed form.

For a row with log scale eta, d timed failures and time on test T it is
``-d * eta - T * exp(-eta)``. Each unit that failed in a window of width w adds
``log(1 - exp(-w * exp(-eta)))``. Both are concave.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pymc_censexp.engine.basis import weighted_gram
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import Expansion, Objective, Optimum, Penalised, maximise
from pymc_censexp.numerics.chunks import chunks
from pymc_censexp.numerics.special import log1mexp
from pymc_censexp.types import Floats, Indices, Reals

_THINNING = 17  # a prime, so that a sample of the rows follows no pattern in their order
_SAMPLE_WORTH_FITTING = 2000  # rows
_MANY_ROWS = 10**5
_TOLERANCE = 1e-9
# The error after a step is about its square. Many rows make one more pass worth saving.
_TOLERANCE_FOR_MANY = 1e-6
_ROWS_IN_CACHE = 2**13
_LONGEST_POLISH = 2.0  # the sum of the sizes of a step's coordinates
_POLISHED = 2e-6  # the same, after which the next step is within the tolerance
_TRACE = 1e-12  # of the fitted failures, so that a row without any still has a weight


class RowSlopes(NamedTuple):
    """The log-likelihood, with its slope and minus its curvature in each row's log scale."""

    value: Floats
    score: Floats
    information: Floats


@dataclass(frozen=True)
class LogScaleTerms:
    """Each row's `timed` failures and `exposure`; the `windowed` rows have `found` in `width`.

    `exposure` may have leading axes, for a batch. `rough_width` leaves out a window's far end.
    """

    timed: Floats
    exposure: Floats
    windowed: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    found: Floats = field(default_factory=lambda: np.empty(0))
    width: Floats = field(default_factory=lambda: np.empty(0))
    rough_width: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of_model(cls, model: LifeModel, loc: Reals) -> LogScaleTerms:
        """Describe a model's records at these thresholds; its offset divides their times."""
        rows = model.records
        per_offset = np.broadcast_to(np.exp(-model.offset), len(rows))
        windowed = np.flatnonzero(rows.inspected)
        start = np.maximum(rows.lower[windowed], np.broadcast_to(loc, len(rows))[windowed])
        near = rows.without_far_ends(float(np.min(loc))).upper[windowed]
        exposure = rows.exposures(loc)
        exposure *= rows.count * per_offset
        return cls(
            timed=1.0 * rows.count * rows.exact,
            exposure=exposure,
            windowed=windowed,
            found=rows.count[windowed].astype(float),
            width=(rows.upper[windowed] - start) * per_offset[windowed],
            rough_width=np.maximum(near - start, 0.0) * per_offset[windowed],
        )

    def _by_row(self, values: Floats) -> Floats:
        return np.bincount(self.windowed, values, len(self.timed))

    @property
    def failures(self) -> Floats:
        """The failures in each row, timed or not."""
        return self.timed + self._by_row(self.found) if len(self.found) else self.timed

    @property
    def rough_exposure(self) -> Floats:
        """The time on test, with untimed failures in the middle of their windows."""
        if not len(self.found):
            return self.exposure
        return self.exposure + self._by_row(self.found * self.rough_width / 2)

    def every(self, step: int) -> LogScaleTerms:
        """Keep every so many rows."""
        kept = self.windowed % step == 0
        return LogScaleTerms(
            timed=self.timed[::step].copy(),
            exposure=self.exposure[::step].copy(),
            windowed=self.windowed[kept] // step,
            found=self.found[kept],
            width=self.width[kept],
            rough_width=self.rough_width[kept],
        )

    def slopes(self, eta: Floats) -> RowSlopes:
        """Return the log-likelihood and its derivatives at these log scales."""
        # One array is first the rate and then the expected failures: allocating is the cost.
        expected = np.negative(eta)
        np.exp(expected, out=expected)
        z = self.width * expected[..., self.windowed]
        expected *= self.exposure
        value = -(eta @ self.timed) - expected.sum(axis=-1)
        score = expected - self.timed
        if len(self.found):
            with np.errstate(over="ignore"):
                share = z / np.expm1(z)
            value = value + log1mexp(z) @ self.found
            score[..., self.windowed] -= self.found * share
            expected[..., self.windowed] += self.found * share * (z + share - 1)
        return RowSlopes(value, score, expected)


class LogScales(Objective):
    """The log-likelihood of `terms` in the coefficients of ``eta = columns @ theta``."""

    safe_step = 0.5  # no step that short can lower this log-likelihood

    def __init__(self, columns: Floats, terms: LogScaleTerms) -> None:
        self.columns = columns
        self.terms = terms
        self.tolerance = _TOLERANCE if len(columns) < _MANY_ROWS else _TOLERANCE_FOR_MANY

    def changes(self, step: Floats) -> Floats:
        return step @ self.columns.T

    def expand(self, theta: Floats) -> Expansion:
        value, score, information = self.terms.slopes(self.changes(theta))
        return Expansion(value, score @ self.columns, weighted_gram(self.columns, information))


def fit_log_scales(
    columns: Floats, terms: LogScaleTerms, prior: tuple[Floats, Floats] | None = None
) -> Optimum:
    """Maximise over the coefficients; `prior` is the mean and precision of a normal penalty."""
    objective = LogScales(columns, terms)
    return maximise(Penalised(objective, *prior) if prior else objective, _start(columns, terms))


def pooled_fit(columns: Floats, terms: LogScaleTerms) -> Floats:
    """Return the coefficients that come nearest to one mean life for all rows."""
    mean_life = terms.rough_exposure.sum(axis=-1, keepdims=True) / max(terms.failures.sum(), 1.0)
    return np.log(mean_life) * np.linalg.lstsq(columns.T @ columns, columns.sum(axis=0))[0]


def _start(columns: Floats, terms: LogScaleTerms) -> Floats:
    """Return the pooled fit or, to save passes over many rows, the fit to a sample of them."""
    is_batch = terms.exposure.ndim > 1
    if is_batch or np.count_nonzero(terms.exposure[::_THINNING]) < _SAMPLE_WORTH_FITTING:
        return pooled_fit(columns, terms)
    sample = columns[::_THINNING].copy("F"), terms.every(_THINNING)
    ridge = pooled_fit(*sample), np.eye(columns.shape[1])  # the sample alone may have no maximum
    rough = fit_log_scales(*sample, ridge)
    if len(terms.found):
        return rough.theta
    return _polished(columns, terms, rough.theta, _THINNING * rough.information)


@np.errstate(over="ignore", invalid="ignore")  # a step that is not finite is not taken
def _polished(columns: Floats, terms: LogScaleTerms, theta: Floats, information: Floats) -> Floats:
    """Take Newton's steps under a sample's `information`, for as long as they shrink fast.

    They need only the score of all the rows, which costs a fifth of their own information.
    """
    last_length = _LONGEST_POLISH
    while last_length > _POLISHED:
        score = np.zeros_like(theta)
        for rows in chunks(len(columns), _ROWS_IN_CACHE):
            expected = terms.exposure[rows] * np.exp(columns[rows] @ -theta)
            score += (expected - terms.timed[rows]) @ columns[rows]
        step = np.linalg.solve(information, score)
        length = np.abs(step).sum()
        if not length < last_length / 2:
            break
        theta = theta + step
        last_length = length
    return theta


def expected_failures(model: LifeModel, terms: LogScaleTerms, eta: Floats) -> Floats:
    """Return about how many failures each record would see if the study were run again.

    That is their number if failures ended the tests. Otherwise it is random and may be 0, so it is
    averaged with what these log scales expect.
    """
    is_random = model.share_clocked or model.records.inspected.any()
    share_fitted = 0.5 if is_random else _TRACE
    return (1 - share_fitted) * terms.failures + share_fitted * terms.slopes(eta).information
