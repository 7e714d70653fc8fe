"""Exact intervals for failure-limited tests, from the pivots W and G."""

import math
from dataclasses import dataclass
from typing import Any

import scipy

from pymc_censexp.classical.limits.exponential.base import ExponentialMethod
from pymc_censexp.classical.limits.interface import Limits
from pymc_censexp.quantities import POSITIVE, REAL_LINE, UNIT_INTERVAL
from pymc_censexp.theory.laws.pivots import Pivots
from pymc_censexp.types import Reals


def gamma_limits(total: Reals, shape: int) -> Limits:
    """Return the limits for `scale` when ``total / scale`` is gamma with this shape."""
    return Limits(
        "chi-square pivot", True, POSITIVE, lambda p: total / scipy.special.gammainccinv(shape, p)
    )


def known_loc_limits(pivots: Pivots, w: Reals, v: Reals) -> Limits:
    """Return the limits for `scale` given ``w = u - loc``, for one test or a batch."""
    if not pivots.skip:
        return gamma_limits(v + pivots.first.n * w, pivots.spacings + 1)
    law = pivots.scale_law(w, v)
    return Limits("conditional pivot", True, POSITIVE, law.quantile, law.cdf)


@dataclass(frozen=True)
class Pivotal(ExponentialMethod):
    """Both parameters unknown, with first recorded failure `u` and time on test `v` beyond it."""

    pivots: Pivots
    u: Reals
    v: Reals

    @property
    def latest_loc(self) -> Reals:
        """The first failure."""
        return self.u

    def scale(self) -> Limits:
        """Invert ``G = v / scale``."""
        return gamma_limits(self.v, self.pivots.spacings)

    def loc(self) -> Limits:
        """Invert ``W / G = (u - loc) / v``."""

        def shortest(prob: float) -> tuple[Any, Any]:
            low, high = self.pivots.shortest_ratio_interval(prob)
            return self.u - high * self.v, self.u - low * self.v

        def quantile(p: float) -> Any:
            return self.u - self.v * self.pivots.ratio_quantile(1 - p)

        method = "pivot, by quadrature" if self.pivots.skip else "F pivot"
        return Limits(method, True, REAL_LINE, quantile, shortest=shortest)

    def life(self, k: float) -> Limits:
        """Invert ``(loc + k * scale - u) / v = (k - W) / G``."""

        def quantile(p: float) -> Reals:
            return self.u + self.v * self.pivots.life_quantile(k, p)

        return Limits("pivot, by quadrature", True, REAL_LINE, quantile)

    def reliability(self, t: float) -> Limits:
        """Invert ``(t - loc) / scale = W + G * (t - u) / v``."""

        def quantile(p: float) -> float:
            return math.exp(
                -max(self.pivots.sum_quantile(float((t - self.u) / self.v), 1 - p), 0.0)
            )

        return Limits("pivot, by quadrature", True, UNIT_INTERVAL, quantile)
