"""The gamma: for a whole shape, the sum of so many exponential waits of mean `scale`."""

from typing import Any

import numpy as np

from pymc_censexp.families.base import Family, register
from pymc_censexp.families.parameters import ShapeParameter, Shapes
from pymc_censexp.numerics import log_gamma
from pymc_censexp.numerics.special import ARRAYS, Functions
from pymc_censexp.types import Reals


@register
class Gamma(Family):
    """SciPy's ``gamma``. For the shape k, ``sqrt(k) * log(Z / k)`` has the log-gamma law."""

    name = "gamma"
    shapes = (ShapeParameter("shape", prior_sd=3.0),)
    is_usual = False

    def log_density_of_log(self, y: Any, shapes: Shapes, xp: Functions = ARRAYS) -> Any:
        """Return ``k y - exp(y) - log(Gamma(k))``, in a form that holds for large k."""
        (k,) = shapes
        return log_gamma.log_density((y - xp.log(k)) * k**0.5, k**-0.5, xp) + xp.log(k) / 2

    def log_survival_of_log(self, y: Any, shapes: Shapes, xp: Functions = ARRAYS) -> Any:
        """Return the log of the upper incomplete gamma function at ``exp(y)``."""
        (k,) = shapes
        return log_gamma.log_survival((y - xp.log(k)) * k**0.5, k**-0.5, xp)

    def log_life_at(self, cumulative_hazard: Any, shapes: Shapes, xp: Functions = ARRAYS) -> Any:
        """Invert that function."""
        (k,) = shapes
        return xp.log(k) + log_gamma.quantile(cumulative_hazard, k**-0.5, xp) * k**-0.5

    def log_mean(self, shapes: Shapes) -> Reals:
        """Return ``log(k)``."""
        return np.log(*shapes)

    log_centre = log_mean

    def spread(self, shapes: Shapes) -> Any:
        """Return the root of ``1 / k + 1 / k**2``, which is near that of the trigamma function."""
        (k,) = shapes
        return (k + 1) ** 0.5 / k
