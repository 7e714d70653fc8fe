"""Large-sample theory of the time-censored order statistic (Zacks, 1984)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymc_censexp.theory.laws.order_law import OrderLaw
from pymc_censexp.types import Floats


@dataclass(frozen=True)
class CensoredOrderLaw:
    """One replicate, ``min(r-th failure, limit)``, for ``loc = 0`` and ``scale = 1``."""

    law: OrderLaw
    limit: float

    @cached_property
    def censored(self) -> float:
        """The chance that the replicate is censored."""
        return float(self.law.sf(self.limit))

    @cached_property
    def _nodes(self) -> tuple[Floats, Floats]:
        """Points and probabilities, the last point being the atom at the limit."""
        z, chances = self.law.nodes(stop=self.limit)
        return np.append(z, self.limit if self.censored else 1.0), np.append(chances, self.censored)

    @cached_property
    def mean(self) -> float:
        """The expected recorded time."""
        z, chances = self._nodes
        return float(chances @ z / chances.sum())

    @property
    def variance(self) -> float:
        """The variance of the recorded time."""
        z, chances = self._nodes
        return float(chances @ (z - self.mean) ** 2)

    @property
    def slope(self) -> float:
        """The derivative of the mean with respect to `scale`."""
        z, chances = self._nodes
        return float(chances[:-1] @ z[:-1])

    @property
    def curvature(self) -> float:
        """The second derivative of the mean with respect to `scale`."""
        return -(self.limit**2) * math.exp(self.law.logpdf(self.limit)) if self.censored else 0.0

    def mee_moments(self) -> tuple[float, float]:
        """Return the leading terms of the moment estimator's bias and variance, times the size."""
        variance = self.variance / self.slope**2
        return -variance * self.curvature / (2 * self.slope), variance

    def _derivatives(self, free: list[int]) -> tuple[Floats, Floats]:
        """Return the score and the Hessian in the `free` ones of (loc, scale) at each node."""
        z, _ = self._nodes
        timed = self.law.log_density_slopes(z[:-1])
        atom = self.law.log_survival_slopes(z[-1])
        first = np.append(timed[0], atom[0])
        second = np.append(timed[1], atom[1])
        failed = np.append(np.ones(len(z) - 1), 0.0)
        score = np.array([-first, -failed - z * first])
        mixed = first + z * second
        hessian = np.array([[second, mixed], [mixed, failed + z * (first + mixed)]])
        return score[free], hessian[free][:, free]

    def information(self, free: list[int]) -> Floats:
        """Return the Fisher information on the `free` ones of (loc, scale)."""
        score, _ = self._derivatives(free)
        return (score * self._nodes[1]) @ score.T

    def mle_moments(self, free: list[int]) -> tuple[Floats, Floats]:
        """Return the MLE's first-order (Cox-Snell) bias and its covariance, times the size."""
        score, hessian = self._derivatives(free)
        covariance = np.linalg.inv(self.information(free))
        curved = np.einsum("tu,tuk->k", covariance, hessian + score[:, None] * score)
        return -covariance @ (score @ (curved * self._nodes[1])) / 2, covariance
