"""Conditional confidence limits: quantiles of the posterior under ``1 / scale``, flat in `loc`.

They are exact wherever the design moves with a shift and a change of unit, as an order statistic
without a time limit does, and approximate with windows or a time limit.
"""

import math
from dataclasses import dataclass

import scipy

from pymc_censexp.classical.limits import POSITIVE, REAL_LINE, UNIT, Limits
from pymc_censexp.loglik.grid import Grid
from pymc_censexp.theory.numerics import solve_positive

CONDITIONAL = "conditional, by quadrature"


@dataclass(frozen=True)
class Conditional:
    """The limits that a grid gives."""

    grid: Grid
    exact: bool = False

    def scale(self) -> Limits:
        """Return the limits for `scale`."""
        return Limits(
            CONDITIONAL, self.exact, POSITIVE, self.grid.scale_quantile, self.grid.scale_cdf
        )

    def loc(self) -> Limits:
        """Return the limits for `loc`."""

        def quantile(p: float) -> float:
            return self.grid.origin - self.grid.gap_quantile(1 - p)

        def shortest(prob: float) -> tuple[float, float]:
            def width(above: float) -> float:
                return self.grid.gap_quantile(above + prob) - self.grid.gap_quantile(above)

            best = scipy.optimize.minimize_scalar(
                width, bounds=(0, 1 - prob), options={"xatol": 1e-9}
            )
            if not best.success:
                raise RuntimeError(f"The shortest interval for loc was not found: {best.message}")
            above = 0.0 if width(0.0) <= best.fun else best.x
            return quantile(1 - above - prob), quantile(1 - above)

        return Limits(CONDITIONAL, self.exact, REAL_LINE, quantile, shortest=shortest)

    def life(self, k: float) -> Limits:
        """Return the limits for ``loc + k * scale``."""
        grid = self.grid
        return Limits(
            CONDITIONAL,
            self.exact,
            REAL_LINE,
            lambda p: grid.life_quantile(k, p),
            lambda x: grid.life_cdf(k, x - grid.origin),
        )

    def reliability(self, t: float) -> Limits:
        """Return the limits for R(t), which is below ``exp(-k)`` if ``loc + k * scale < t``."""
        ahead = t - self.grid.origin

        def quantile(p: float) -> float:
            if self.grid.life_cdf(0.0, ahead) <= p:
                return 1.0
            return math.exp(-solve_positive(lambda k: p - self.grid.life_cdf(k, ahead), 1.0))

        def confidence(chance: float) -> float:
            return self.grid.life_cdf(-math.log(chance), ahead)

        return Limits(CONDITIONAL, self.exact, UNIT, quantile, confidence)
