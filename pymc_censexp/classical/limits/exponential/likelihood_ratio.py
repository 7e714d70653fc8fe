"""Likelihood-ratio intervals, for data without an exact method."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from pymc_censexp.classical.limits.exponential.base import (
    ExponentialMethod,
    KnownLoc,
    without_failures,
)
from pymc_censexp.classical.limits.interface import LIKELIHOOD_RATIO, Limits
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.exponential.maximum import best_gap, best_gap_and_scale, best_scale
from pymc_censexp.families.law import Law
from pymc_censexp.numerics.roots import solve_increasing, solve_positive
from pymc_censexp.quantities import POSITIVE, REAL_LINE, UNIT_INTERVAL
from pymc_censexp.types import Floats, Reals

_LEAST_DEVIANCE = 1e-24  # keeps the slope of the deviance from vanishing
_LOG_SCALE_TOLERANCE = 1e-12
_ANGLES = np.linspace(0, 2 * np.pi, 4001)
_LOG_RANGE = 35  # over which a profile is searched
_PROFILE_TOLERANCE = 1e-7
_FARTHEST = 1e12  # in typical lengths; a limit beyond it is infinite
_LEAST_START = 1e-3  # a cumulative hazard
_LOG_HAZARD_RANGE = 25  # beyond which R(t) rounds to 0 or 1


def likelihood_ratio(likelihood: Likelihood, loc: float | None) -> ExponentialMethod:
    """Choose the calibration that suits the likelihood."""
    if loc is not None:
        return KnownLoc(loc, _known_loc_limits(likelihood, loc))
    gap, scale = best_gap_and_scale(likelihood, None)
    if likelihood.right_censored:
        return FirstFailure(likelihood)
    return ThresholdProfile(likelihood, gap, scale)


def _signed_root(drop: Reals, direction: float) -> float:
    """Return the signed root of the deviance, for a log-likelihood so far below its maximum."""
    return math.copysign(math.sqrt(2 * max(float(drop), 0.0)), direction)


def _scale_limits(profile: Callable[[float], Any], best: float) -> Limits:
    peak = profile(best)

    def score(scale: float) -> float:
        return _signed_root(peak - profile(scale), scale - best)

    def quantile(p: float) -> float:
        return solve_positive(lambda scale: score(scale) - scipy.special.ndtri(p), best)

    return Limits(
        LIKELIHOOD_RATIO, False, POSITIVE, quantile, lambda x: scipy.special.ndtr(score(x))
    )


def _known_loc_limits(likelihood: Likelihood, loc: float) -> Limits:
    gap = likelihood.origin - loc
    if likelihood.failures:
        return _scale_limits(
            lambda scale: likelihood(gap, scale), best_gap_and_scale(likelihood, loc)[1]
        )
    if gap <= 0:
        return Limits.uninformative(POSITIVE, exact=False)

    # The maximum, 1, is at infinity: the likelihood ratio is the chance of no failure itself.
    def quantile(p: float) -> float:
        return solve_positive(lambda scale: likelihood(gap, scale) - math.log(p), gap)

    return Limits(LIKELIHOOD_RATIO, False, POSITIVE, quantile, open_above=True)


@dataclass(frozen=True)
class FirstFailure(ExponentialMethod):
    """Right-censored data, where the first failure bounds `loc`.

    The deviance splits into a part for `loc`, which is chi-square with two degrees of freedom
    and not one, and a part for `scale` that rests on the other ``d - 1`` failures.
    """

    likelihood: Likelihood

    @property
    def _later(self) -> int:
        return self.likelihood.timed - 1

    @property
    def latest_loc(self) -> Reals:
        """The first failure."""
        return self.likelihood.origin

    def _scale_at(self, score: Reals) -> Floats:
        """Return the scale whose part of the deviance has this signed root."""
        if not self._later:
            return self.likelihood.later_exposure / -scipy.special.log_ndtr(score)
        # Half the deviance is (d - 1) * (expm1(y) - y), for y = log(estimate / scale). That is
        # convex, so Newton's method converges from the far side of the root.
        target = np.maximum(np.square(score), _LEAST_DEVIANCE) / (2 * self._later)
        start = np.where(score < 0, np.sqrt(2 * target), -np.sqrt(2 * target) - target)
        y = scipy.optimize.newton(
            lambda y: np.expm1(y) - y - target, start, np.expm1, tol=_LOG_SCALE_TOLERANCE
        )
        return self.likelihood.later_exposure / self._later * np.exp(-y)

    def scale(self) -> Limits:
        """Return the limits for `scale`."""
        if not self._later:
            return without_failures(self.likelihood.later_exposure, LIKELIHOOD_RATIO, exact=False)
        return Limits(
            LIKELIHOOD_RATIO, False, POSITIVE, lambda p: self._scale_at(scipy.special.ndtri(p))
        )

    def loc(self) -> Limits:
        """Invert ``2 * (d - 1) * log(exposure(loc) / exposure(first failure))``."""
        first = self.likelihood.origin
        later_exposure = self.likelihood.later_exposure

        if not self._later:
            return Limits.uninformative((-math.inf, first), exact=False)

        def quantile(p: float) -> Any:
            early = later_exposure * math.expm1(-math.log(p) / self._later)
            return first - self.likelihood.early_exposure.inverse(early)

        return Limits(
            LIKELIHOOD_RATIO,
            False,
            REAL_LINE,
            quantile,
            shortest=lambda prob: (quantile(1 - prob), first),
        )

    def _extreme(self, function: Callable[[Floats, Floats], Floats], p: float) -> float:
        """Take the extreme of a function of (gap, scale) on a circle of the two normal scores."""
        radius = abs(scipy.special.ndtri(p))
        scale = self._scale_at(radius * np.cos(_ANGLES))
        early = -scale * scipy.special.log_ndtr(radius * np.sin(_ANGLES))
        values = function(self.likelihood.early_exposure.inverse(early), scale)
        return float(values.min() if p < 0.5 else values.max())

    def life(self, k: float) -> Limits:
        """Return the limits for ``loc + k * scale``."""

        def quantile(p: float) -> float:
            return self.likelihood.origin + self._extreme(lambda gap, scale: k * scale - gap, p)

        return Limits(LIKELIHOOD_RATIO, False, REAL_LINE, quantile, open_above=not self._later)

    def reliability(self, t: float) -> Limits:
        """Return the limits for R(t)."""
        ahead = t - self.likelihood.origin

        def quantile(p: float) -> float:
            return self._extreme(lambda gap, scale: Law(-gap, scale).reliability(ahead), p)

        return Limits(LIKELIHOOD_RATIO, False, UNIT_INTERVAL, quantile, open_above=not self._later)


@dataclass(frozen=True)
class ThresholdProfile(ExponentialMethod):
    """Inspection data and order statistics, with the maximum at (`gap`, `best`).

    If the earliest failure is timed exactly, `loc` is not regular. Its interval, and the lower
    limit of R(t), then use two degrees of freedom, which errs on the wide side.
    """

    likelihood: Likelihood
    gap: float
    best: float

    needs_many_failures = True

    @cached_property
    def _peak(self) -> Floats:
        return self.likelihood(self.gap, self.best)

    @property
    def latest_loc(self) -> Reals:
        """The first failure."""
        return self.likelihood.origin

    def _drop(self, gap: float, scale: float) -> float:
        return float(self._peak - self.likelihood(gap, scale))

    def _target(self, p: float) -> float:
        """Return the signed root at which the confidence is p."""
        if self.likelihood.reaches_origin and p < 0.5:
            return -math.sqrt(-2 * math.log(p))
        return float(scipy.special.ndtri(p))

    def scale(self) -> Limits:
        """Profile over `loc`."""
        likelihood = self.likelihood
        return _scale_limits(
            lambda scale: likelihood(best_gap(likelihood, scale), scale), self.best
        )

    def loc(self) -> Limits:
        """Profile over `scale`."""
        likelihood = self.likelihood

        def score(gap: float) -> float:
            return _signed_root(self._drop(gap, best_scale(likelihood, gap)), self.gap - gap)

        def quantile(p: float) -> float:
            target = self._target(p)
            start = self.gap or self.best
            if likelihood.reaches_origin and score(0.0) <= target:
                return likelihood.origin
            return likelihood.origin - solve_positive(lambda gap: target - score(gap), start)

        limits = Limits(LIKELIHOOD_RATIO, False, REAL_LINE, quantile)
        if self.gap == 0:
            return replace(limits, shortest=lambda prob: (quantile(1 - prob), likelihood.origin))
        return limits

    def _score(self, ahead: float, k: float) -> float:
        """Return the signed root for ``loc + k * scale = origin + ahead``, profiled over `loc`."""

        def drop(log_excess: float) -> float:
            excess = self.best * math.exp(log_excess)
            return self._drop(excess + max(-ahead, 0), (excess + max(ahead, 0)) / k)

        least = scipy.optimize.minimize_scalar(
            drop, bounds=(-_LOG_RANGE, _LOG_RANGE), options={"xatol": _PROFILE_TOLERANCE}
        )
        if not least.success:
            raise RuntimeError(f"The profile likelihood was not found: {least.message}")
        return _signed_root(least.fun, ahead + self.gap - k * self.best)

    def life(self, k: float) -> Limits:
        """Return the limits for ``loc + k * scale``."""

        def quantile(p: float) -> float:
            start = k * self.best - self.gap
            step = k * self.best + self.gap
            ahead = solve_increasing(
                lambda x: self._score(x, k) - self._target(p),
                start,
                step=step,
                within=_FARTHEST * step,
            )
            return self.likelihood.origin + ahead

        return Limits(LIKELIHOOD_RATIO, False, REAL_LINE, quantile)

    def reliability(self, t: float) -> Limits:
        """Return the limits for R(t), through ``k = (t - loc) / scale``."""
        ahead = t - self.likelihood.origin

        def quantile(p: float) -> float:
            target = self._target(p)
            start = max((ahead + self.gap) / self.best, _LEAST_START)
            step = solve_increasing(
                lambda x: target - self._score(ahead, start * math.exp(x)),
                0.0,
                within=_LOG_HAZARD_RANGE,
            )
            return math.exp(-start * math.exp(step))

        return Limits(LIKELIHOOD_RATIO, False, UNIT_INTERVAL, quantile)
