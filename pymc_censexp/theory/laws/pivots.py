"""The two pivots of a failure-limited test, and the laws built from them.

With ``u`` the first recorded failure and ``v`` the total time on test beyond it,
``W = (u - loc) / scale`` is a standard exponential order statistic, ``G = v / scale`` is a
gamma variable with one degree for each later failure, and the two are independent.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import scipy

from pymc_censexp.data.scheme import Scheme
from pymc_censexp.designs.draws import draw_order_statistic
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.numerics.quadrature import NEGLIGIBLE, gauss_nodes
from pymc_censexp.numerics.roots import find_roots, solve_increasing, solve_positive
from pymc_censexp.numerics.special import gamma_density, log1mexp
from pymc_censexp.theory.laws.order_law import OrderLaw
from pymc_censexp.theory.laws.scale_law import LogScaleLaw
from pymc_censexp.types import Floats, Reals

_MAX_LOG_ODDS = 25.0  # of the two tails of a shortest interval
_NEARBY = np.array([1 - 1e-6, 1 + 1e-6])  # factors across which a slope is taken


@dataclass(frozen=True)
class Pivots:
    """The joint law of W, whose law is `first`, and G, whose shape is `spacings`."""

    first: OrderLaw
    spacings: int

    @classmethod
    def of(cls, scheme: Scheme) -> Pivots:
        """Return the pivots of a test that times a fixed number of failures."""
        if not scheme.timed:
            raise NotEstimableError(f"This needs a TypeII or Progressive design, got {scheme}.")
        return cls(OrderLaw(scheme.n, scheme.skip + 1), scheme.timed - 1)

    @property
    def skip(self) -> int:
        """The number of failures before the first recorded one."""
        return self.first.r - 1

    def draw(self, rng: np.random.Generator, size: Any) -> tuple[Floats, Floats]:
        """Draw W and G."""
        first = draw_order_statistic(rng, self.first.n, self.first.r, size)
        return first, rng.standard_gamma(self.spacings, size)

    @cached_property
    def gamma_range(self) -> tuple[float, float]:
        """The values between which all but a negligible probability of G lies."""
        lowest = scipy.special.gammaincinv(self.spacings, NEGLIGIBLE)
        return lowest, scipy.special.gammainccinv(self.spacings, NEGLIGIBLE)

    def gamma_nodes(self, start: Reals = 0.0, stop: Reals = math.inf) -> tuple[Floats, Floats]:
        """Return points and probabilities for an expectation over ``start < G < stop``."""
        if not self.spacings:
            return np.zeros(1), np.ones(1)
        low, high = self.gamma_range
        g, weights = gauss_nodes(np.clip(start, low, high), np.clip(stop, low, high))
        return g, weights * gamma_density(self.spacings, g)

    def sum_cdf(self, slope: float, z: float) -> float:
        """Return ``P(W + slope * G <= z)``."""
        return float(self.sum_cdfs(slope, np.array(z)))

    def sum_cdfs(self, slope: float, z: Floats) -> Floats:
        """Return the same for an array of z."""
        if slope == 0:
            return self.first.cdf(z)
        # Only between these values of G is the event neither certain nor impossible.
        start, stop = np.sort([(z - end) / slope for end in self.first.range], axis=0)
        if slope > 0:
            certain = scipy.special.gammainc(self.spacings, np.maximum(start, 0.0))
        else:
            certain = scipy.special.gammaincc(self.spacings, np.maximum(stop, 0.0))
        g, weights = self.gamma_nodes(start, stop)
        return certain + np.sum(weights * self.first.cdf(z[..., None] - slope * g), axis=-1)

    def sum_quantile(self, slope: float, p: float) -> float:
        """Return the p-quantile of ``W + slope * G``."""
        return solve_increasing(
            lambda z: self.sum_cdf(slope, z) - p,
            self.first.mean + slope * self.spacings,
            step=math.sqrt(self.first.variance + slope**2 * self.spacings),
            within=math.inf,
        )

    @lru_cache(maxsize=256)  # noqa: B019 (pivots are small values)
    def life_quantile(self, k: float, p: float) -> float:
        """Return the p-quantile of ``(k - W) / G``."""
        step = (k + self.first.mean) / self.spacings
        return solve_increasing(
            lambda q: 1 - self.sum_cdf(q, k) - p, 0.0, step=step, within=math.inf
        )

    def ratio_quantile(self, p: float) -> float:
        """Return the p-quantile of ``W / G``."""
        if not self.skip:
            return math.expm1(-math.log1p(-p) / self.spacings) / self.first.n
        return solve_positive(lambda q: self.sum_cdf(-q, 0.0) - p, self.first.mean / self.spacings)

    def _ratio_density(self, q: float) -> float:
        g, weights = self.gamma_nodes(*(end / q for end in self.first.range))
        return float(weights @ (g * np.exp(self.first.logpdf(q * g))))

    @lru_cache(maxsize=64)  # noqa: B019 (pivots are small values)
    def shortest_ratio_interval(self, prob: float) -> tuple[float, float]:
        """Return the shortest interval that holds ``W / G`` with probability `prob`."""
        if not self.skip:  # the density falls from zero
            return 0.0, self.ratio_quantile(prob)

        def ends(log_odds: float) -> tuple[float, float]:
            below = (1 - prob) * scipy.special.expit(log_odds)
            return self.ratio_quantile(below), self.ratio_quantile(below + prob)

        def density_excess(log_odds: float) -> float:
            low, high = ends(log_odds)
            return self._ratio_density(low) - self._ratio_density(high)

        return ends(
            max(solve_increasing(density_excess, 0.0, within=_MAX_LOG_ODDS), -_MAX_LOG_ODDS)
        )

    def scale_mle(self, w: Reals, v: Reals) -> Floats:
        """Solve the likelihood equation for `scale`, given ``w = u - loc`` and `v`."""
        timed = self.spacings + 1
        total = v + self.first.at_risk * w

        def score(rate: Floats, share: Floats) -> Floats:
            return timed + self.skip / scipy.special.exprel(rate * share) - rate

        return total / find_roots(score, timed / 2, timed + self.skip + 1, w / total)

    def scale_law(self, w: Reals, v: Reals) -> LogScaleLaw:
        """Return the law of `scale` given ``w = u - loc`` and `v`, for a test with ``skip > 0``.

        It is the posterior under the prior ``1 / scale``, and also the exact confidence
        distribution conditional on the ancillary statistic ``w / v``.
        """
        mode = self.scale_mle(w, v)
        first = np.asarray(w)[..., None]
        total = np.asarray(v + self.first.at_risk * w)[..., None]

        def log_density(scale: Floats) -> Floats:
            timed = (self.spacings + 1) * np.log(total / scale) - total / scale
            return timed + self.skip * log1mexp(first / scale)

        return LogScaleLaw(log_density, mode)

    def scale_law_within(self, widest: float, v: float) -> LogScaleLaw:
        """Return the posterior of `scale` when ``u - loc`` is flat up to `widest`."""

        def log_density(scale: Floats) -> Floats:
            return self.spacings * np.log(v / scale) - v / scale + self.first.logcdf(widest / scale)

        def descent(scale: float) -> float:
            return -float(np.diff(log_density(scale * _NEARBY))[0])

        return LogScaleLaw(log_density, solve_positive(descent, v / (self.spacings + 1)))
