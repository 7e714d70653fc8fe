"""The lognormal: ``R(t) = 1 - Phi(log(t / scale) / shape)``, so that `scale` is the median."""

import math
from typing import Any

from pymc_censexp.families.base import register
from pymc_censexp.families.log_location_scale import LogLocationScale
from pymc_censexp.numerics.special import ARRAYS, Functions
from pymc_censexp.types import Floats, Reals


@register
class Lognormal(LogLocationScale):
    """SciPy's ``lognorm``. W is standard normal, and sigma is `shape`."""

    name = "lognormal"
    shape_power = 1

    def log_density_of_w(self, w: Any, xp: Functions = ARRAYS) -> Any:
        """Return ``-(w**2 + log(2 pi)) / 2``."""
        return -(w * w + math.log(2 * math.pi)) / 2

    def log_survival_of_w(self, w: Any, xp: Functions = ARRAYS) -> Any:
        """Return ``log(Phi(-w))``."""
        return xp.log_ndtr(-w)

    def w_at(self, cumulative_hazard: Any, xp: Functions = ARRAYS) -> Any:
        """Return the w with ``Phi(-w) = exp(-H)``."""
        return -xp.ndtri_exp(-cumulative_hazard)

    def density_slopes(self, w: Floats) -> tuple[Floats, Reals]:
        """Return ``-w`` and -1."""
        return -w, -1.0

    def log_moment(self, sigma: Reals) -> Reals:
        """Return ``sigma**2 / 2``."""
        return sigma**2 / 2
