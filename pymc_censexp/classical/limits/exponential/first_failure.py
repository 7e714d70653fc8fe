"""Limits for right-censored data with `loc` unknown, from the pivots of a type II test.

The time on test between `loc` and the first failure, over `scale`, is a standard exponential,
however the units entered and left. The time on test beyond the first failure, over `scale`, is
gamma with shape ``d - 1`` if a failure ended the test, and lies between that and shape d if a clock
did. Solving both for the parameters gives generalised pivots (Weerahandi, 1993).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from pymc_censexp.classical.limits.exponential.envelope import Envelope
from pymc_censexp.classical.limits.exponential.joint import JointLimits
from pymc_censexp.engine.exponential.existence import check_any_failure, check_both_estimable
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.numerics.quadrature import panel_nodes

_NEGLIGIBLE = 1e-15  # of the gamma law, in each tail

# Panels on (0, 1) that narrow towards both ends, where the integrand can be steep.
_NEAR_END = np.geomspace(1e-9, 0.05, 9)
_EDGES = np.concatenate([[0], _NEAR_END, np.linspace(0.1, 0.9, 17), 1 - _NEAR_END[::-1], [1]])
_CORNERS = 40  # of the time on test as a function of the gap, at which panels are cut too


def first_failure_limits(likelihood: Likelihood) -> Envelope:
    """Return the limits, allowing for one more failure if a clock stopped any unit."""
    check_any_failure(likelihood)
    check_both_estimable(likelihood)
    clocked = likelihood.is_clocked
    later = likelihood.timed - 1
    shapes = (later, later + 1) if clocked else (later,)
    method = "pivot, by quadrature" + " (d + 1 below)" * clocked
    # A threshold before every entry may lie just before the earliest, or any way further back.
    caps = (
        (math.inf, likelihood.early_exposure.gaps[-1])
        if likelihood.early_exposure.levels_off
        else (math.inf,)
    )
    laws = [FirstFailureLaw(likelihood, shape, cap) for shape in shapes for cap in caps]
    return Envelope([JointLimits(law, method, ends_at_origin=True) for law in laws], method)


@dataclass(frozen=True)
class FirstFailureLaw:
    """The law of the pivots for one gamma `shape`; 0 makes `scale` infinite.

    A gap longer than `cap` counts as `cap`.
    """

    likelihood: Likelihood
    shape: int
    cap: float = math.inf

    @property
    def origin(self) -> float:
        """The first failure."""
        return self.likelihood.origin

    @property
    def typical(self) -> float:
        """The MLE of `scale`."""
        return self.likelihood.later_exposure / self.likelihood.timed

    def scale_cdf(self, scale: float) -> float:
        """Return the chance that the scale is at most this."""
        if not self.shape or scale <= 0:
            return 0.0
        return float(scipy.special.gammaincc(self.shape, self.likelihood.later_exposure / scale))

    def scale_quantile(self, p: float) -> float:
        """Return a quantile of `scale`."""
        if not self.shape:
            return math.inf
        return self.likelihood.later_exposure / float(scipy.special.gammainccinv(self.shape, p))

    def gap_quantile(self, p: float) -> float:
        """Invert ``P(gap > g) = (1 + exposure(g) / beyond)**-shape``."""
        if not self.shape:
            return self.cap
        exposure = self.likelihood.later_exposure * math.expm1(-math.log1p(-p) / self.shape)
        return min(float(self.likelihood.early_exposure.inverse(exposure)), self.cap)

    @cached_property
    def _scale_range(self) -> tuple[float, float]:
        smallest_gamma = float(scipy.special.gammaincinv(self.shape, _NEGLIGIBLE))
        return self.scale_quantile(_NEGLIGIBLE), self.likelihood.later_exposure / smallest_gamma

    def life_cdf(self, k: float, ahead: float) -> float:
        """Average over `scale` the chance that the gap is at least ``k * scale - ahead``."""
        curve = self.likelihood.early_exposure
        later_exposure = self.likelihood.later_exposure
        if not k and -ahead > self.cap:
            return 0.0
        if not k:
            return float((1 + curve(-ahead) / later_exposure) ** -self.shape)
        if not self.shape:
            return math.exp(-k * curve.at_risk[-1]) if self.cap == math.inf else 0.0
        with_any_gap = self.scale_cdf(ahead / k)
        least = max(ahead / k, self._scale_range[0])
        most = min((ahead + self.cap) / k, self._scale_range[1])
        if most <= least:
            return with_any_gap
        corners = np.clip((ahead + curve.gaps[:_CORNERS]) / k, least, most)
        edges = np.append(math.log(most / least) * _EDGES, np.log(corners / least))
        log_ratios, weights = panel_nodes(np.unique(edges))
        scale = least * np.exp(log_ratios)
        gamma = later_exposure / scale
        log_density = self.shape * np.log(gamma) - gamma - math.lgamma(self.shape)
        log_chance = -curve(k * scale - ahead) / scale
        return with_any_gap + float(weights @ np.exp(log_density + log_chance))
