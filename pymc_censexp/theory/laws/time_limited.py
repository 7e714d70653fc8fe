"""The exact law of the MLE of `scale` in a type I or hybrid test with `loc` known.

The textbook formulas are alternating sums that cancel as n grows. Here the outcomes are split
by what stopped the test. If the clock did, after d failures, the total time on test is a
constant plus d truncated exponentials. If failure r did, it is gamma, weighted by a B-spline
that does not depend on `scale`. Times are in units of ``t_max - loc``, and
``rate = (t_max - loc) / scale``.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from pymc_censexp.data.scheme import Scheme
from pymc_censexp.numerics.quadrature import NEGLIGIBLE, panel_nodes
from pymc_censexp.numerics.special import gamma_density
from pymc_censexp.theory.laws.order_law import OrderLaw, log_failure_count
from pymc_censexp.types import Floats, Reals

_FEWEST_FOR_FOURIER = 10  # below it the alternating sum keeps 12 digits; from it the series does
_MAX_PANELS = 64


def count_margin(expected: float) -> float:
    """Return the distance from its mean beyond which a count has a negligible chance."""
    return 9 * math.sqrt(expected) + 45


def truncated_moments(limit: Reals) -> tuple[Floats, Floats]:
    """Return the mean and variance of a standard exponential known to be below `limit`."""
    mass, first, second = (scipy.special.gammainc(shape, limit) for shape in (1, 2, 3))
    return first / mass, 2 * second / mass - (first / mass) ** 2


def _alternating_cdf(terms: Floats, total: Floats, rate: float) -> Floats:
    """Return the distribution function of a sum of few exponentials truncated at 1."""
    k = np.arange(_FEWEST_FOR_FOURIER)
    terms = terms[:, None]
    untruncated = scipy.special.gammainc(terms, rate * np.maximum(total[:, None] - k, 0.0))
    series = (-1.0) ** k * scipy.special.binom(terms, k) * np.exp(-k * rate) * untruncated
    return np.sum(series / (-math.expm1(-rate)) ** terms, axis=1)


def _fourier_cdf(terms: Floats, total: Floats, rate: float) -> Floats:
    """Return the distribution function of a sum of many exponentials truncated at 1.

    On a range that holds all its mass, the density is a Fourier series. The coefficients are
    powers of one term's characteristic function, and the series is integrated term by term.
    """
    mean, variance = truncated_moments(rate)
    centre = terms * mean / rate
    half_range = (9 * np.sqrt(terms) + 30) * math.sqrt(variance) / rate
    low = np.maximum(centre - half_range, 0.0)
    high = np.minimum(centre + half_range, terms)
    share = np.clip((total - low) / (high - low), 0.0, 1.0)

    k = np.arange(1, 48 + 2000 // terms.min(initial=np.inf))  # fewer terms decay more slowly
    frequency = 2j * np.pi * k / (high - low)[:, None]
    characteristic = np.expm1(frequency - rate) / (frequency - rate) / scipy.special.exprel(-rate)
    coefficients = np.exp(terms[:, None] * np.log(characteristic) - frequency * low[:, None])
    integrals = (coefficients * -np.expm1(-2j * np.pi * k * share[:, None])).imag
    return share + integrals @ (1 / (np.pi * k))


class Outcomes(NamedTuple):
    """The ways in which a test can end, with the moments of its time on test over `scale`."""

    chances: Floats
    failures: Floats
    mean: Floats
    variance: Floats


@dataclass(frozen=True)
class StoppingRule:
    """A test of `n` units that runs to time 1 unless it must keep to a range of failures."""

    n: int
    fewest: int
    most: int

    @classmethod
    def of(cls, scheme: Scheme) -> StoppingRule:
        """Return the rule of a test that a clock can stop."""
        assert scheme.failure_range
        return cls(scheme.n, *scheme.failure_range)

    def after_first_failure(self) -> StoppingRule:
        """Return the rule that the other units follow once the first has failed."""
        return StoppingRule(self.n - 1, max(self.fewest - 1, 0), self.most - 1)

    @property
    def clock_stops_up_to(self) -> int:
        """The most failures with which the clock can stop the test."""
        return self.n if self.most == self.n else self.most - 1

    def at_least(self, failures: int, rate: float) -> float:
        """Return the chance of so many failures or more by time 1."""
        return float(OrderLaw(self.n, failures).cdf(rate)) if failures <= self.n else 0.0

    def estimate_cdf(self, estimate: float) -> Callable[[float], Reals]:
        """Return ``P(MLE <= estimate)`` as a function of `rate`; no failures count as infinite."""
        first = max(self.fewest, 1)
        last = self.clock_stops_up_to
        # After d failures the MLE lies between (n - d) / d and n / d.
        certain = min(max(math.ceil(self.n / estimate), first), last + 1)
        possible = np.arange(max(math.floor(self.n / (1 + estimate)) + 1, first), certain, 1.0)
        r = self.fewest or self.most
        in_time = self._in_time(r, r * estimate) if self.fewest or self.most < self.n else None

        def cdf(rate: float) -> Reals:
            chances = np.exp(log_failure_count(self.n, possible, rate))
            failures = possible[chances > NEGLIGIBLE]
            chances = chances[chances > NEGLIGIBLE]
            total = failures * estimate - (self.n - failures)
            few = failures < _FEWEST_FOR_FOURIER
            by_clock = (
                self.at_least(certain, rate)
                - self.at_least(last + 1, rate)
                + chances[few] @ _alternating_cdf(failures[few], total[few], rate)
                + chances[~few] @ _fourier_cdf(failures[~few], total[~few], rate)
            )
            if in_time is None:
                return by_clock
            if self.fewest:
                return by_clock + scipy.special.gammainc(r, rate * r * estimate) - in_time(rate)
            return by_clock + in_time(rate)

        return cdf

    def _in_time(self, r: int, total: float) -> Callable[[float], Reals]:
        """Return the chance that failure r comes by time 1 and by `total` time on test."""
        n = self.n
        start = self.n - r + 1  # the time on test is at least this if failure r is late
        if total >= n:
            return lambda rate: self.at_least(r, rate)
        if total <= start:
            return lambda rate: scipy.special.gammainc(r, rate * total)
        edges = np.minimum(np.linspace(start, n, min(r, _MAX_PANELS + 1)), total)
        edges = np.unique(edges)
        points, weights = panel_nodes(edges, 20)
        # The time of failure r over the time on test is a Dirichlet average of 1 / (n - i), so
        # its density is a B-spline with those knots, here mapped to [0, 1].
        span = (r - 1) / start
        knots = np.arange(r) / (n - np.arange(r)) / span
        law = scipy.interpolate.BSpline.basis_element(knots).antiderivative()
        late = weights * (law(1.0) - law((n - points) / points / span)) / (law(1.0) - law(0.0))
        return lambda rate: (
            scipy.special.gammainc(r, rate * total) - rate * late @ gamma_density(r, rate * points)
        )

    def outcomes(self, rate: float) -> Outcomes:
        """Split the test into outcomes: by its failures, or by the time of the last."""
        parts = []
        if rate > 0:
            expected = -self.n * math.expm1(-rate)
            margin = count_margin(expected)
            failures = np.arange(
                max(self.fewest, math.floor(expected - margin)),
                min(self.clock_stops_up_to, expected + margin) + 0.5,
                dtype=float,
            )
            mean, variance = truncated_moments(rate)
            chances = np.exp(log_failure_count(self.n, failures, rate))
            total = failures * mean + (self.n - failures) * rate
            parts.append((chances, failures, total, failures * variance))
        if self.fewest or self.most < self.n:
            law = OrderLaw(self.n, self.fewest or self.most)
            stop, chances = law.nodes(start=max(rate, 0)) if self.fewest else law.nodes(stop=rate)
            mean, variance = truncated_moments(stop)
            total = (law.r - 1) * mean + law.at_risk * stop
            parts.append((chances, np.full_like(stop, law.r), total, (law.r - 1) * variance))
        return Outcomes(*map(np.concatenate, zip(*parts, strict=True)))
