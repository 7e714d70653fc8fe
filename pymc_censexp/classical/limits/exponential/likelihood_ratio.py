"""Likelihood-ratio intervals, for data without an exact method."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from pymc_censexp.classical.limits.interface import (
    POSITIVE,
    REAL_LINE,
    UNIT,
    IntervalMethod,
    KnownLoc,
    Limits,
    without_failures,
)
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.numerics.roots import solve_increasing, solve_positive
from pymc_censexp.theory.laws.reliability import reliability
from pymc_censexp.types import Floats, Reals

METHOD = "likelihood ratio"

_LEAST_DEVIANCE = 1e-24  # keeps the slope of the deviance from vanishing
_LOG_SCALE_TOLERANCE = 1e-12


def likelihood_ratio(likelihood: Likelihood, loc: float | None) -> IntervalMethod:
    """Choose the calibration that suits the likelihood."""
    if loc is not None:
        return KnownLoc(loc, _known_loc_limits(likelihood, loc))
    gap, scale = likelihood.maximise(None)
    return (
        FirstFailure(likelihood) if likelihood.right_censored else Profile(likelihood, gap, scale)
    )


def _signed_root(fall: Reals, direction: float) -> float:
    """Turn a fall in the log-likelihood into a normal score."""
    return math.copysign(math.sqrt(2 * max(float(fall), 0.0)), direction)


def _scale_limits(profile: Callable[[float], Any], best: float) -> Limits:
    peak = profile(best)

    def score(scale: float) -> float:
        return _signed_root(peak - profile(scale), scale - best)

    def quantile(p: float) -> float:
        return solve_positive(lambda scale: score(scale) - scipy.special.ndtri(p), best)

    return Limits(METHOD, False, POSITIVE, quantile, lambda x: scipy.special.ndtr(score(x)))


def _known_loc_limits(likelihood: Likelihood, loc: float) -> Limits:
    gap = likelihood.origin - loc
    if likelihood.failures:
        return _scale_limits(lambda scale: likelihood(gap, scale), likelihood.maximise(loc)[1])
    if gap <= 0:
        return Limits.uninformative(POSITIVE, exact=False)

    # The maximum, 1, is at infinity: the likelihood ratio is the chance of no failure itself.
    def quantile(p: float) -> float:
        return solve_positive(lambda scale: likelihood(gap, scale) - math.log(p), gap)

    return Limits(METHOD, False, POSITIVE, quantile, open_above=True)


@dataclass(frozen=True)
class FirstFailure:
    """Right-censored data, where the first failure bounds `loc`.

    The deviance splits into a part for `loc`, which is chi-square with two degrees of freedom
    and not one, and a part for `scale` that rests on the other ``d - 1`` failures.
    """

    likelihood: Likelihood

    @property
    def _later(self) -> int:
        return self.likelihood.timed - 1

    def _scale_at(self, score: Reals) -> Floats:
        """Return the scale whose part of the deviance has this signed root."""
        if not self._later:
            return self.likelihood.beyond / -scipy.special.log_ndtr(score)
        # Half the deviance is (d - 1) * (expm1(y) - y), for y = log(estimate / scale). That is
        # convex, so Newton's method converges from the far side of the root.
        target = np.maximum(np.square(score), _LEAST_DEVIANCE) / (2 * self._later)
        start = np.where(score < 0, np.sqrt(2 * target), -np.sqrt(2 * target) - target)
        y = scipy.optimize.newton(
            lambda y: np.expm1(y) - y - target, start, np.expm1, tol=_LOG_SCALE_TOLERANCE
        )
        return self.likelihood.beyond / self._later * np.exp(-y)

    def scale(self) -> Limits:
        """Return the limits for `scale`."""
        if not self._later:
            return without_failures(self.likelihood.beyond, METHOD, exact=False)
        return Limits(METHOD, False, POSITIVE, lambda p: self._scale_at(scipy.special.ndtri(p)))

    def loc(self) -> Limits:
        """Invert ``2 * (d - 1) * log(exposure(loc) / exposure(first failure))``."""
        first, beyond = self.likelihood.origin, self.likelihood.beyond

        if not self._later:
            return Limits.uninformative((-math.inf, first), exact=False)

        def quantile(p: float) -> Any:
            early = beyond * math.expm1(-math.log(p) / self._later)
            return first - self.likelihood.curve.inverse(early)

        return Limits(
            METHOD, False, REAL_LINE, quantile, shortest=lambda prob: (quantile(1 - prob), first)
        )

    def _extreme(self, function: Callable[[Floats, Floats], Floats], p: float) -> float:
        """Take the extreme of a function of (gap, scale) on a circle of the two normal scores."""
        angles, radius = np.linspace(0, 2 * np.pi, 4001), abs(scipy.special.ndtri(p))
        scale = self._scale_at(radius * np.cos(angles))
        early = -scale * scipy.special.log_ndtr(radius * np.sin(angles))
        values = function(self.likelihood.curve.inverse(early), scale)
        return float(values.min() if p < 0.5 else values.max())

    def life(self, k: float) -> Limits:
        """Return the limits for ``loc + k * scale``."""

        def quantile(p: float) -> float:
            return self.likelihood.origin + self._extreme(lambda gap, scale: k * scale - gap, p)

        return Limits(METHOD, False, REAL_LINE, quantile, open_above=not self._later)

    def reliability(self, t: float) -> Limits:
        """Return the limits for R(t)."""
        ahead = t - self.likelihood.origin

        def quantile(p: float) -> float:
            return self._extreme(lambda gap, scale: reliability(ahead, -gap, scale), p)

        return Limits(METHOD, False, UNIT, quantile, open_above=not self._later)


@dataclass(frozen=True)
class Profile:
    """Inspection data and order statistics, with the maximum at (`gap`, `best`).

    If the earliest failure is timed exactly, `loc` is not regular. Its interval, and the lower
    limit of R(t), then use two degrees of freedom, which errs on the wide side.
    """

    likelihood: Likelihood
    gap: float
    best: float

    @cached_property
    def _peak(self) -> Floats:
        return self.likelihood(self.gap, self.best)

    def _fall(self, gap: float, scale: float) -> float:
        return float(self._peak - self.likelihood(gap, scale))

    def _target(self, p: float) -> float:
        """Return the signed root at which the confidence is p."""
        if self.likelihood.reaches_origin and p < 0.5:
            return -math.sqrt(-2 * math.log(p))
        return float(scipy.special.ndtri(p))

    def scale(self) -> Limits:
        """Profile over `loc`."""
        likelihood = self.likelihood
        return _scale_limits(lambda scale: likelihood(likelihood.best_gap(scale), scale), self.best)

    def loc(self) -> Limits:
        """Profile over `scale`."""
        likelihood = self.likelihood

        def score(gap: float) -> float:
            return _signed_root(self._fall(gap, likelihood.best_scale(gap)), self.gap - gap)

        def quantile(p: float) -> float:
            target, start = self._target(p), self.gap or self.best
            if likelihood.reaches_origin and score(0.0) <= target:
                return likelihood.origin
            return likelihood.origin - solve_positive(lambda gap: target - score(gap), start)

        limits = Limits(METHOD, False, REAL_LINE, quantile)
        if self.gap == 0:
            return replace(limits, shortest=lambda prob: (quantile(1 - prob), likelihood.origin))
        return limits

    def _score(self, ahead: float, k: float) -> float:
        """Return the signed root for ``loc + k * scale = origin + ahead``, profiled over `loc`."""

        def fall(log_excess: float) -> float:
            excess = self.best * math.exp(log_excess)
            return self._fall(excess + max(-ahead, 0), (excess + max(ahead, 0)) / k)

        least = scipy.optimize.minimize_scalar(fall, bounds=(-35, 35), options={"xatol": 1e-7})
        if not least.success:
            raise RuntimeError(f"The profile likelihood was not found: {least.message}")
        return _signed_root(least.fun, ahead + self.gap - k * self.best)

    def life(self, k: float) -> Limits:
        """Return the limits for ``loc + k * scale``."""

        def quantile(p: float) -> float:
            start, step = k * self.best - self.gap, k * self.best + self.gap
            ahead = solve_increasing(
                lambda x: self._score(x, k) - self._target(p), start, step=step, within=1e12 * step
            )
            return self.likelihood.origin + ahead

        return Limits(METHOD, False, REAL_LINE, quantile)

    def reliability(self, t: float) -> Limits:
        """Return the limits for R(t), through ``k = (t - loc) / scale``."""
        ahead = t - self.likelihood.origin

        def quantile(p: float) -> float:
            target, start = self._target(p), max((ahead + self.gap) / self.best, 1e-3)
            # The reach ends where R(t) rounds to 0 or 1.
            step = solve_increasing(
                lambda x: target - self._score(ahead, start * math.exp(x)), 0.0, within=25
            )
            return math.exp(-start * math.exp(step))

        return Limits(METHOD, False, UNIT, quantile)
