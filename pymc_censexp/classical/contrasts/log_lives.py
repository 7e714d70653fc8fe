"""Limits from the profile likelihood of a family with a shape, for a test or a regression.

In the coordinates (a, b) of `engine.log_lifetimes`, a log percentile is ``(x @ a + w) / b`` and the
w of a time is linear, so `engine.profile` serves both. Wald's limits are on these same scales.

The calibrated limits are the quantiles, by r*, of the posterior that is flat in the coefficients
and in ``log(sigma)``, times ``sigma**-c`` for each coefficient, where a clock stopped a share c of
the units. If c is positive, a limit is the wider of that for the data and that for c more failures
a coefficient.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy

from pymc_censexp.classical.contrasts.interface import ContrastMethod, FittedModel
from pymc_censexp.classical.limits.interface import LIKELIHOOD_RATIO, Limits
from pymc_censexp.engine.basis import weighted_gram
from pymc_censexp.engine.log_lifetimes.existence import has_flat_posterior
from pymc_censexp.engine.log_lifetimes.likelihood import LogLifetimes, WithPrior
from pymc_censexp.engine.newton import Optimum, UnboundedError, maximise
from pymc_censexp.engine.profile import Contrasts, Profile, Ratios, weakest_scores, widest_values
from pymc_censexp.errors import warn
from pymc_censexp.quantities import REAL_LINE, Life, Mean, Quantity, Reliability, Shape, space_of
from pymc_censexp.types import Floats, Reals

WALD = "Wald"
SIGNED_ROOT = "modified signed root"

_TANGENT_SPACING = 0.08  # in log(sigma)
_MOST_TANGENTS = 15
_WIDEST_TANGENTS = 10.0  # the factor of sigma, about its estimate
_DIFFERENCE = 1e-6  # relative
_FAILURES_A_PARAMETER = 5  # up to which the likelihood ratio is warned of


@dataclass(frozen=True, eq=False)
class LogLives(ContrastMethod):
    """Wald's limits, those of the likelihood ratio, or calibrated ones, as `name` says."""

    likelihood: LogLifetimes
    to_coef: Floats
    profiles: list[Profile]
    name: str

    @classmethod
    def plain(cls, fitted: FittedModel, name: str) -> LogLives:
        """Return Wald's method, or that of the likelihood ratio."""
        model = fitted.model
        likelihood = LogLifetimes.about(model, fitted.best.theta, condense=len(model.columns) == 1)
        value, _, information = likelihood.expand(likelihood.origin)
        peak = Optimum(likelihood.origin, information, value)
        return cls(likelihood, fitted.to_coef, [Profile(likelihood, peak, modified=False)], name)

    def calibrated(self, share_clocked: float) -> LogLives:
        """Return the calibrated method, or the likelihood ratio if its posterior has no peak."""
        likelihood = self.likelihood
        model = likelihood.model
        power = -(1 - share_clocked) * model.width - 1 if model.family.has_shape else 0.0
        tilts = [0 * likelihood.origin]
        if share_clocked:
            tilts.append(share_clocked * self._one_more_failure())
        if has_flat_posterior(model, share_clocked, spare=1):
            with contextlib.suppress(UnboundedError):
                posteriors = [WithPrior(likelihood, power, tilt) for tilt in tilts]
                profiles = [Profile(x, maximise(x, likelihood.origin)) for x in posteriors]
                return replace(self, profiles=profiles, name=SIGNED_ROOT)
        return replace(self, name=LIKELIHOOD_RATIO)

    @np.errstate(all="ignore")
    def _one_more_failure(self) -> Floats:
        """Return the score of one more failure a coefficient, shared among the rows by leverage.

        It is made orthogonal to b, so that it moves the lives and leaves the shape alone.
        """
        likelihood = self.likelihood
        model = likelihood.model
        rows = model.records
        columns = np.broadcast_to(model.columns, (len(rows), model.width))
        w = likelihood.standardised(rows.time, columns @ likelihood.centre + model.offset)
        log_survival, slope, _ = model.family.slopes(w, False)
        weights: Floats = -np.expm1(log_survival) * rows.count
        variances = np.sum(columns @ np.linalg.inv(weighted_gram(columns, weights)) * columns, 1)
        of_log_hazard = np.where(weights > 0, slope / log_survival, 0.0)
        by_a = -(weights * variances * of_log_hazard) @ columns
        information = self.profiles[0].peak.information
        of_a = slice(model.width)
        return information[:, of_a] @ np.linalg.solve(information[of_a, of_a], by_a)

    @property
    def _failures(self) -> int:
        return self.likelihood.model.records.failed_units

    @property
    def has_few_failures(self) -> bool:
        """Whether they are too few for the plain likelihood ratio."""
        return self._failures <= _FAILURES_A_PARAMETER * len(self.likelihood.origin)

    def warn_of_few_failures(self) -> None:
        """Warn if the default has to be the likelihood ratio, with too few failures for that."""
        if self.name == LIKELIHOOD_RATIO and self.has_few_failures:
            warn(
                f"With {self._failures} failures, these likelihood-ratio limits can miss several "
                "times as often as they say. Fix the shape of a single test with shape=, or use "
                "fit with a prior for the shape."
            )

    def _values(self, targets: Contrasts, p: float) -> Floats:
        """Return the limit of each psi, below which it lies with confidence p."""
        scores = np.full(len(targets), scipy.special.ndtri(p))
        if self.name == WALD:
            centres, errors, _ = self.profiles[0].normal_approximation(targets)
            return centres + errors * scores
        cost = self.likelihood.cost * len(self.likelihood.origin)
        return widest_values(self.profiles, targets, scores, cost)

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
        return centres + self.likelihood.unit * self._values(targets, p)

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
        b = self._values(self._b, 1 - p)[0]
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
        w = -self._values(Contrasts(np.column_stack([weights, -np.where(is_finite, y, 0.0)])), p)
        with np.errstate(over="ignore"):
            return np.exp(self.likelihood.family.log_survival_of_w(np.where(is_finite, w, y)))

    @np.errstate(invalid="ignore")  # where a mean is infinite
    def log_mean(self, contrasts: Floats, p: float) -> Floats:
        """Return the limit of ``log(scale) + log_mean(sigma)`` for each contrast.

        That function of sigma is convex, so it is the highest of its tangents. Each tangent is a
        percentile, and either limit of the mean is the highest of theirs.
        """
        of_sigma = self.likelihood.family.log_mean
        sigma = np.array([self.likelihood.unit])
        if self.name != WALD:
            ends = np.sort([self.sigma(p), self.sigma(1 - p)])
            if p > 0.5 and not np.isfinite(of_sigma(ends[1])):
                return np.full(len(contrasts), np.inf)
            sigma = _spaced(*np.clip(ends, sigma / _WIDEST_TANGENTS, sigma * _WIDEST_TANGENTS))
        step = _DIFFERENCE * sigma
        w = (of_sigma(sigma + step) - of_sigma(sigma - step)) / (2 * step)
        sigma = sigma[np.isfinite(w)]
        w = w[np.isfinite(w)]
        if not len(w):  # Wald's method then says nothing, and the others that the mean is infinite
            return np.full(len(contrasts), -np.inf if self.name == WALD and p < 0.5 else np.inf)
        lives = self.log_life(np.repeat(contrasts, len(w), axis=0), np.tile(w, len(contrasts)), p)
        return _peaks(lives.reshape(-1, len(w)) + of_sigma(sigma) - sigma * w)


def _spaced(low: float, high: float) -> Floats:
    """Return equal steps in the logarithm."""
    steps = int(np.clip(math.log(high / low) / _TANGENT_SPACING, 2, _MOST_TANGENTS))
    return np.geomspace(low, high, steps + 1)


def _peaks(values: Floats) -> Floats:
    """Return the maximum along each row, from a parabola about its highest value."""
    highest = values.max(axis=1)
    if values.shape[1] < 3:
        return highest
    middle = np.clip(values.argmax(axis=1), 1, values.shape[1] - 2)
    left, centre, right = np.take_along_axis(values, middle[:, None] + np.arange(-1, 2), axis=1).T
    slope = (right - left) / 2
    bend = 2 * centre - left - right
    has_peak = np.isfinite(bend) & (np.abs(slope) < bend)
    return np.where(has_peak, centre + slope**2 / (2 * np.where(has_peak, bend, 1.0)), highest)


@dataclass(frozen=True, eq=False)
class LivesAt:
    """The limits of every quantity, for rows with these `contrasts` and this `offset`."""

    method: LogLives
    contrasts: Floats
    offset: Reals = 0.0

    def limits(self, quantity: Quantity) -> Limits:
        """Return the limits for a quantity, as arrays."""
        space = space_of(quantity, self.method.likelihood.loc)
        return Limits(self.method.name, False, space, partial(self._quantile, quantity))

    @np.errstate(over="ignore")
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
