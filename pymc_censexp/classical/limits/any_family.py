"""Conditional limits for one test under any family, with `loc` known.

They are the quantiles of the posterior that is flat in ``log(scale)`` and ``log(shape)``. For a
log-location-scale family they are exact under type II and progressive censoring (Lawless, 2003).
"""

import math
from dataclasses import dataclass
from functools import partial

from pymc_censexp.classical.limits.interface import Limits
from pymc_censexp.engine.posterior import ScaleShapePosterior
from pymc_censexp.numerics.roots import solve_positive
from pymc_censexp.quantities import Life, Quantity, Reliability, Shape

_METHOD = "conditional, by quadrature"


@dataclass(frozen=True)
class AnyFamilyLimits:
    """The limits of every quantity, from one posterior."""

    posterior: ScaleShapePosterior
    loc: float

    def limits(self, quantity: Quantity) -> Limits:
        """Return the limits for a quantity."""
        match quantity:
            case Life():
                quantile = partial(self._life_quantile, quantity)
            case Reliability(t):
                quantile = partial(self._reliability_quantile, t - self.loc)
            case Shape():
                quantile = partial(self.posterior.shape_quantile)
            case _:
                quantile = partial(self.posterior.scale_quantile)
        space = (self.loc, math.inf) if isinstance(quantity, Life) else quantity.space
        return Limits(_METHOD, False, space, quantile)

    def _life_quantile(self, life: Life, p: float) -> float:
        typical = self.posterior.scale_quantile(0.5)
        return self.loc + solve_positive(lambda x: self.posterior.life_cdf(life, x) - p, typical)

    def _reliability_quantile(self, beyond_loc: float, p: float) -> float:
        """Use that R(t) is below ``exp(-k)`` if the life at the cumulative hazard k is below t."""
        if beyond_loc <= 0:
            return 1.0
        return math.exp(
            -solve_positive(lambda k: p - self.posterior.life_cdf(Life(k), beyond_loc), 1.0)
        )
