"""The estimators of a failure-limited test that are linear in the recorded times.

Each is a matrix that takes ``(u - origin, v, known scale)`` to ``(loc - origin, scale)``, with
``u`` and ``v`` as in `pivots`. Estimates, standard errors and exact moments all follow from it.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_censexp.errors import NotEstimableError
from pymc_censexp.theory.laws.pivots import Pivots
from pymc_censexp.types import Floats, Reals


@dataclass(frozen=True)
class LinearRule:
    """A linear estimator of (loc, scale), with its moments for ``scale = 1``."""

    pivots: Pivots
    weights: Floats

    def apply(self, w: Reals, v: Reals, scale: Reals) -> tuple[Any, Any]:
        """Return ``loc - origin`` and `scale`."""
        loc, estimate = (a * w + b * v + c * scale for a, b, c in self.weights)
        return loc, estimate

    @property
    def bias(self) -> Floats:
        """The bias of (loc, scale)."""
        terms = self.weights * [self.pivots.first.mean, self.pivots.spacings, 1.0]
        bias = terms.sum(axis=1) - [0.0, 1.0]
        rounding = 4 * np.finfo(float).eps * np.abs(terms).sum(axis=1)
        return np.where(np.abs(bias) <= rounding, 0.0, bias)

    @property
    def covariance(self) -> Floats:
        """The covariance matrix of (loc, scale)."""
        variances = [self.pivots.first.variance, self.pivots.spacings, 0.0]
        return (self.weights * variances) @ self.weights.T


def has_linear_rule(pivots: Pivots, method: str, known: str | None) -> bool:
    """Tell whether the method is linear; the MLE is not when it must use untimed failures."""
    return not (method == "mle" and known == "loc" and pivots.skip)


def linear_rule(pivots: Pivots, method: str, known: str | None) -> LinearRule:
    """Return the BLUE, UMVUE, AMLE or, where it is linear, the MLE."""
    first = pivots.first
    spacings = pivots.spacings
    if method == "umvue" and known == "loc" and pivots.skip:
        raise NotEstimableError(
            "No UMVUE exists when loc is known and skip > 0, because the sufficient statistic is "
            "not complete. Use blue, which is unbiased, or mle."
        )
    if known is None and not spacings:
        raise NotEstimableError(
            "One recorded failure cannot give both loc and scale. Fix one, for example loc=0."
        )
    if method in ("blue", "umvue"):
        typical = first.mean
        divisor = spacings
        first_weight = first.mean / first.variance
    else:
        # Haines' approximation expands the likelihood equation about the mode of W.
        typical = -math.log1p(-pivots.skip / first.n)
        divisor = spacings + 1
        first_weight = first.at_risk * typical * first.n / pivots.skip if pivots.skip else first.n
    if known == "loc":
        total = divisor + first_weight * typical
        weights = [[0, 0, 0], [first_weight / total, 1 / total, 0]]
    elif known == "scale":
        weights = [[1, 0, -typical], [0, 0, 1]]
    else:
        weights = [[1, -typical / divisor, 0], [0, 1 / divisor, 0]]
    return LinearRule(pivots, np.array(weights, dtype=float))


def unbiased_rate_factor(spacings: int) -> float:
    """Return what makes the reciprocal of a mean of exponential spacings unbiased."""
    if spacings < 2:
        raise NotEstimableError("With one spacing the rate has no unbiased estimator. Use mle.")
    return (spacings - 1) / spacings
