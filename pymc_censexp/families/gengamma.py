"""The generalised gamma, in the form of Prentice (1974), which R's ``flexsurv`` has too.

It is the Weibull at Q = 1, the lognormal at Q = 0, and the gamma at Q = sigma.
"""

from typing import Any

import numpy as np

from pymc_censexp.families.base import Family, register
from pymc_censexp.families.parameters import IDENTITY, ShapeParameter, Shapes
from pymc_censexp.numerics import log_gamma
from pymc_censexp.numerics.special import ARRAYS, Functions
from pymc_censexp.types import Reals


@register
class GeneralisedGamma(Family):
    """``log(Z) / sigma`` has the log-gamma law of Q, and `scale` is ``exp(mu)``."""

    name = "gengamma"
    shapes = (
        ShapeParameter("sigma"),
        ShapeParameter(
            "Q",
            IDENTITY,
            prior_sd=1.5,
            starts=(1.0, 0.1, -1.0),
            farthest=12.0,
            extremes=(-3.0, 3.0),
        ),
    )
    is_usual = False
    fewest_failures = 10

    def log_density_of_log(self, y: Any, shapes: Shapes, xp: Functions = ARRAYS) -> Any:
        """Return that of the log-gamma law at ``y / sigma``, less ``log(sigma)``."""
        sigma, q = shapes
        return log_gamma.log_density(y / sigma, q, xp) - xp.log(sigma)

    def log_survival_of_log(self, y: Any, shapes: Shapes, xp: Functions = ARRAYS) -> Any:
        """Return that of the log-gamma law at ``y / sigma``."""
        sigma, q = shapes
        return log_gamma.log_survival(y / sigma, q, xp)

    def log_life_at(self, cumulative_hazard: Any, shapes: Shapes, xp: Functions = ARRAYS) -> Any:
        """Return sigma times the log-gamma law's quantile."""
        sigma, q = shapes
        return sigma * log_gamma.quantile(cumulative_hazard, q, xp)

    def log_mean(self, shapes: Shapes) -> Reals:
        """Return it; the mean is infinite unless ``sigma * Q > -1``."""
        return log_gamma.log_moment(*shapes)

    def spread(self, shapes: Shapes) -> Any:
        """Return ``sigma * sqrt(1 + Q**2)``."""
        sigma, q = shapes
        return sigma * (1 + q * q) ** 0.5

    @np.errstate(divide="ignore")
    def tail_power(self, shapes: Shapes) -> Reals:
        """Return ``-1 / (sigma * Q)`` for a negative Q."""
        sigma, q = shapes
        return 1 / np.abs(sigma * np.minimum(q, 0.0))
