"""Limits for every quantity, from one confidence distribution of `loc` and `scale` together."""

import math
from dataclasses import dataclass
from typing import Protocol

import scipy

from pymc_censexp.classical.limits.exponential.base import ExponentialMethod
from pymc_censexp.classical.limits.interface import Limits
from pymc_censexp.numerics.roots import solve_increasing, solve_positive
from pymc_censexp.quantities import POSITIVE, REAL_LINE, UNIT_INTERVAL
from pymc_censexp.types import Reals

_TAIL_TOLERANCE = 1e-9  # of the shortest interval
_FARTHEST = 1e40  # in typical lengths; a limit beyond it is infinite


class JointLaw(Protocol):
    """A law of `scale`, and of the gap by which `loc` precedes `origin`, the first failure."""

    @property
    def origin(self) -> float:
        """The latest possible `loc`."""

    @property
    def typical(self) -> float:
        """A positive length of about the size of `scale`."""

    def scale_cdf(self, scale: float) -> float:
        """Return the chance that the scale is at most this."""

    def scale_quantile(self, p: float) -> float:
        """Return a quantile of `scale`."""

    def gap_quantile(self, p: float) -> float:
        """Return a quantile of the gap."""

    def life_cdf(self, k: float, ahead: float) -> float:
        """Return the chance that ``loc + k * scale`` is at most ``origin + ahead``."""


@dataclass(frozen=True)
class JointLimits(ExponentialMethod):
    """The quantiles of a joint law; `ends_at_origin` says that the interval of `loc` ends there."""

    law: JointLaw
    method: str
    exact: bool = False
    ends_at_origin: bool = False

    @property
    def latest_loc(self) -> Reals:
        """The first failure."""
        return self.law.origin

    def scale(self) -> Limits:
        """Return the limits for `scale`."""
        law = self.law
        return Limits(self.method, self.exact, POSITIVE, law.scale_quantile, law.scale_cdf)

    def _loc_quantile(self, p: float) -> float:
        return self.law.origin - self.law.gap_quantile(1 - p)

    def _shortest_for_loc(self, prob: float) -> tuple[float, float]:
        if self.ends_at_origin:
            return self._loc_quantile(1 - prob), self.law.origin

        def width(above: float) -> float:
            return self.law.gap_quantile(above + prob) - self.law.gap_quantile(above)

        best = scipy.optimize.minimize_scalar(
            width, bounds=(0, 1 - prob), options={"xatol": _TAIL_TOLERANCE}
        )
        if not best.success:
            raise RuntimeError(f"The shortest interval for loc was not found: {best.message}")
        above = 0.0 if width(0.0) <= best.fun else best.x
        return self._loc_quantile(1 - above - prob), self._loc_quantile(1 - above)

    def loc(self) -> Limits:
        """Return the limits for `loc`."""
        return Limits(
            self.method, self.exact, REAL_LINE, self._loc_quantile, shortest=self._shortest_for_loc
        )

    def life(self, k: float) -> Limits:
        """Return the limits for ``loc + k * scale``."""
        law = self.law

        def quantile(p: float) -> float:
            def excess(lengths: float) -> float:
                return law.life_cdf(k, lengths * law.typical) - p

            return law.origin + law.typical * solve_increasing(
                excess, 0.0, step=k, within=_FARTHEST
            )

        return Limits(
            self.method, self.exact, REAL_LINE, quantile, lambda x: law.life_cdf(k, x - law.origin)
        )

    def reliability(self, t: float) -> Limits:
        """Return the limits for R(t), which is below ``exp(-k)`` if ``loc + k * scale < t``."""
        ahead = t - self.law.origin

        def quantile(p: float) -> float:
            if self.law.life_cdf(0.0, ahead) <= p:
                return 1.0
            return math.exp(-solve_positive(lambda k: p - self.law.life_cdf(k, ahead), 1.0))

        def confidence(chance: float) -> float:
            return self.law.life_cdf(-math.log(chance), ahead)

        return Limits(self.method, self.exact, UNIT_INTERVAL, quantile, confidence)
