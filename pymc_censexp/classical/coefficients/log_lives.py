"""Limits from the profile likelihood of a log-location-scale family.

In the coordinates (a, b) of `engine.log_lifetimes`, a log percentile is ``(x @ a + w) / b`` and the
w of a time is linear, so their level sets are planes. Wald's limits are on these same scales.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy

from pymc_censexp.classical.coefficients.interface import NewRows
from pymc_censexp.classical.coefficients.profiled import WALD, Profiled
from pymc_censexp.classical.limits.interface import IntervalMethod, Limits
from pymc_censexp.classical.limits.region import LogLifeRegion
from pymc_censexp.engine.general.existence import all_entered_late
from pymc_censexp.engine.log_lifetimes.likelihood import LogLifetimes
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.profile import weakest_scores
from pymc_censexp.engine.targets import Contrasts, Ratios
from pymc_censexp.quantities import REAL_LINE, Life, Mean, Quantity, Reliability, Scale, Shape
from pymc_censexp.types import Floats, Indices, Reals

_TANGENT_SPACING = 0.08  # in log(sigma)
_MOST_TANGENTS = 15
_WIDEST_TANGENTS = 10.0  # the factor of sigma, about its estimate
_TRUSTED_GAIN = 0.003  # in the log of the mean, of a parabola over its highest point
_CLOSER_TANGENTS = 7
_MOST_CLOSER_LOOKS = 8
_DIFFERENCE = 1e-6  # relative


@dataclass(frozen=True, eq=False)
class LogLives(Profiled[LogLifetimes]):
    """The limits of the log lives, from which those of all quantities follow."""

    @staticmethod
    def form(model: LifeModel) -> type[LogLifetimes]:
        """Return the concave form of the log-likelihood."""
        return LogLifetimes

    def at(self, rows: NewRows) -> LivesAt:
        """Return what gives the limits of every quantity for these rows, as arrays."""
        return LivesAt(self, rows.contrasts, rows.offset)

    def values(self, targets: Contrasts, p: float) -> Floats:
        """Return the limit of each psi, below which it lies with confidence p.

        If every unit entered late, the likelihood has a long ridge towards a large sigma. A lower
        limit may lie far out on it, and if sigma has no upper limit, a life has no lower one.
        """
        values = super().values(targets, p)
        model = self.likelihood.model
        has_ridge = model.family.has_shape and all_entered_late(model)
        if p >= 0.5 or self.name == WALD or not has_ridge:
            return values
        of_likelihood = self.profiles[-1]
        score = scipy.special.ndtri(p)
        if model.width == 1 and of_likelihood.values_at(self._b, np.array([score]))[0] <= 0:
            return np.full(len(targets), -np.inf)
        return np.fmin(values, of_likelihood.values_from(self._b, targets, score))

    def _lives(self, contrasts: Floats, w: Reals) -> tuple[Floats, Contrasts]:
        """Return each log scale at the estimate, and the log life at w less that, over `unit`."""
        weights = contrasts @ self.to_coef
        centres = weights @ self.likelihood.centre
        if not self.likelihood.family.has_shape:
            return centres, Contrasts(weights)
        return centres, Ratios(np.pad(weights, ((0, 0), (0, 1))), w + 0 * centres)

    def log_life(self, contrasts: Floats, w: Reals, p: float) -> Floats:
        """Return the limit of ``log(scale) + sigma * w`` for each contrast."""
        centres, targets = self._lives(contrasts, w)
        return centres + self.likelihood.unit * self.values(targets, p)

    def limits(self, contrasts: Floats) -> Limits:
        """Return the limits of all the contrasts, as arrays."""
        return Limits(self.name, False, REAL_LINE, partial(self.log_life, contrasts, 0.0))

    def scores_at_zero(self, contrasts: Floats) -> Floats:
        """Return the normal score of each contrast's test against zero."""
        centres, targets = self._lives(contrasts, 0.0)
        unit = self.likelihood.unit
        if self.name == WALD:
            return centres / (unit * self.profiles[0].normal_approximation(targets)[1])
        return -weakest_scores(self.profiles, targets, -centres / unit)

    @property
    def _b(self) -> Contrasts:
        return Contrasts(np.eye(len(self.likelihood.origin))[-1:])

    @np.errstate(divide="ignore")
    def sigma(self, p: float) -> float:
        """Return the limit of sigma; Wald's is on the log scale."""
        b = self.values(self._b, 1 - p)[0]
        b = np.exp(b - 1) if self.name == WALD else np.maximum(b, 0.0)
        return float(self.likelihood.unit / b)

    def score_of_sigma(self, sigma: float) -> float:
        """Return the normal score of a test of this sigma; positive if the data have a smaller."""
        b = np.array([self.likelihood.unit / sigma])
        return -float(weakest_scores(self.profiles, self._b, b)[0])

    def reliability(self, contrasts: Floats, offset: Reals, t: float, p: float) -> Floats:
        """Return the limit of R(t) for each contrast, from that of ``-w = x @ a - b * y``."""
        weights = contrasts @ self.to_coef
        y = self.likelihood.standardised(t, weights @ self.likelihood.centre + offset)
        is_finite = np.isfinite(y)
        w = -self.values(Contrasts(np.column_stack([weights, -np.where(is_finite, y, 0.0)])), p)
        with np.errstate(over="ignore"):
            return np.exp(self.likelihood.family.log_survival_of_w(np.where(is_finite, w, y)))

    @np.errstate(invalid="ignore")  # where a mean is infinite
    def log_mean(self, contrasts: Floats, p: float) -> Floats:
        """Return the limit of ``log(scale) + log_moment(sigma)`` for each contrast.

        That function of sigma is convex, so it is the highest of its tangents. Each tangent is a
        percentile, and either limit of the mean is the highest of theirs. Where the likelihood is
        not concave, as under late entry, the lower one may err on the safe side.
        """
        of_sigma = self.likelihood.family.log_moment
        sigma = np.array([self.likelihood.unit])
        if self.name != WALD:
            ends = np.sort([self.sigma(p), self.sigma(1 - p)])
            if p > 0.5 and not np.isfinite(of_sigma(ends[1])):
                return np.full(len(contrasts), np.inf)
            sigma = _spaced(*np.clip(ends, sigma / _WIDEST_TANGENTS, sigma * _WIDEST_TANGENTS))
        sigma = sigma[np.isfinite(of_sigma(sigma * (1 + _DIFFERENCE)))]
        if not len(sigma):  # Wald's method then says nothing, and the others that it is infinite
            return np.full(len(contrasts), -np.inf if self.name == WALD and p < 0.5 else np.inf)

        def of_tangents(rows: Indices, sigma: Floats) -> Floats:
            step = _DIFFERENCE * sigma
            w = (of_sigma(sigma + step) - of_sigma(sigma - step)) / (2 * step)
            lives = self.log_life(np.repeat(contrasts[rows], w.shape[1], axis=0), w.ravel(), p)
            return lives.reshape(w.shape) + of_sigma(sigma) - sigma * w

        return _peaks(of_tangents, np.tile(sigma, (len(contrasts), 1)))


def _spaced(low: float, high: float) -> Floats:
    """Return equal steps in the logarithm."""
    steps = int(np.clip(math.log(high / low) / _TANGENT_SPACING, 2, _MOST_TANGENTS))
    return np.geomspace(low, high, steps + 1)


def _peaks(function: Callable[[Indices, Floats], Floats], sigma: Floats) -> Floats:
    """Return each row's maximum of `function`, from a parabola about its highest value in `sigma`.

    A parabola through a lopsided peak overshoots, so there the search goes on between its ends.
    """
    rows = np.arange(len(sigma))
    peaks = np.empty(len(rows))
    for _ in range(_MOST_CLOSER_LOOKS):
        values = function(rows, sigma)
        peaks[rows] = values.max(axis=1)
        if values.shape[1] < 3:
            break
        about = np.clip(values.argmax(axis=1), 1, values.shape[1] - 2)[:, None] + np.arange(-1, 2)
        left, centre, right = np.take_along_axis(values, about, axis=1).T
        slope = (right - left) / 2
        bend = 2 * centre - left - right
        has_peak = np.isfinite(bend) & (np.abs(slope) < bend)
        gain = slope**2 / (2 * np.where(has_peak, bend, 1.0))
        # On a coarse grid, a lopsided peak can also rise unseen beside the parabola's top.
        unseen = bend * np.log(sigma[:, 1] / sigma[:, 0]) ** 2 / 4
        is_rough = has_peak & (np.maximum(gain, unseen) > _TRUSTED_GAIN)
        is_rough |= np.isfinite(peaks[rows]) & np.isinf(bend)
        peaks[rows] = np.where(has_peak & ~is_rough, centre + gain, peaks[rows])
        if not is_rough.any():
            break
        low, _, high = np.take_along_axis(sigma, about, axis=1)[is_rough].T
        rows, sigma = rows[is_rough], np.geomspace(low, high, _CLOSER_TANGENTS, axis=1)
    return peaks


@dataclass(frozen=True, eq=False)
class LivesAt(IntervalMethod):
    """The limits of every quantity, for rows with these `contrasts` and this `offset`."""

    method: LogLives
    contrasts: Floats
    offset: Reals = 0.0

    @cached_property
    def _region(self) -> LogLifeRegion:
        return _Region(self)

    def own_limits(self, quantity: Quantity) -> Limits:
        """Return the limits for a quantity, as arrays."""
        space = quantity.space_beyond(self.method.likelihood.loc)
        if not isinstance(quantity, Scale | Shape | Life | Reliability):
            return self._region.limits(quantity, self.method.name, space)
        return Limits(self.method.name, False, space, partial(self._quantile, quantity))

    @np.errstate(over="ignore", divide="ignore")
    def _quantile(self, quantity: Quantity, p: float) -> Floats:
        method = self.method
        family = method.likelihood.family
        loc = method.likelihood.loc
        match quantity:
            case Shape():
                sigma = np.float64(method.sigma(p if family.shape_power > 0 else 1 - p))
                return np.full(len(self.contrasts), family.shape(sigma))
            case Reliability(t):
                return method.reliability(self.contrasts, self.offset, t, p)
            case Mean():
                return loc + np.exp(method.log_mean(self.contrasts, p) + self.offset)
            case Life(k=0.0):
                return np.full(len(self.contrasts), loc)
            case Life(k):
                log_life = method.log_life(self.contrasts, family.w_at(k), p)
                return loc + np.exp(log_life + self.offset)
        return np.exp(method.log_life(self.contrasts, 0.0, p) + self.offset)


class _Region(LogLifeRegion):
    """The region of each row, whose lines are the limits of its log lives.

    The anchor is the slope of the regression of ``x @ a`` on b at the peak, and the stretch is the
    sd about that line over the sd of b.
    """

    def __init__(self, lives: LivesAt) -> None:
        self.lives = lives
        self.family = lives.method.likelihood.family
        self.loc = lives.method.likelihood.loc
        covariance = np.linalg.inv(lives.method.profiles[0].peak.information)
        covariance /= covariance[-1, -1]
        weights = lives.contrasts @ lives.method.to_coef
        self.anchor = weights @ covariance[:-1, -1]
        given_b = covariance[:-1, :-1] - np.outer(covariance[:-1, -1], covariance[:-1, -1])
        self.stretch = np.sqrt(np.sum(weights @ given_b * weights, axis=1))

    def sigma(self, p: float) -> float:
        return self.lives.method.sigma(p)

    def line(self, w: Floats, p: float, *, is_lower: bool) -> Floats:
        return self.lives.method.log_life(self.lives.contrasts, w, p) + self.lives.offset
