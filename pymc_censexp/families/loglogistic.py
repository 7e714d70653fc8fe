"""The log-logistic: ``R(t) = 1 / (1 + (t / scale)**shape)``, so that `scale` is the median."""

from typing import Any

import numpy as np

from pymc_censexp.families.base import register
from pymc_censexp.families.log_location_scale import LogLocationScale
from pymc_censexp.families.parameters import Shapes
from pymc_censexp.numerics.special import ARRAYS, Functions
from pymc_censexp.types import Floats, Reals


@register
class Loglogistic(LogLocationScale):
    """SciPy's ``fisk``. W is standard logistic, and sigma is ``1 / shape``."""

    name = "loglogistic"
    has_power_tail = True

    def log_density_of_w(self, w: Any, xp: Functions = ARRAYS) -> Any:
        """Return ``w - 2 log(1 + exp(w))``."""
        return w - 2 * xp.softplus(w)

    def log_survival_of_w(self, w: Any, xp: Functions = ARRAYS) -> Any:
        """Return ``-log(1 + exp(w))``."""
        return -xp.softplus(w)

    def w_at(self, cumulative_hazard: Any, xp: Functions = ARRAYS) -> Any:
        """Return ``log(exp(H) - 1)``."""
        return cumulative_hazard + xp.log(-xp.expm1(-cumulative_hazard))

    def density_slopes(self, w: Floats) -> tuple[Floats, Reals]:
        """Return ``1 - 2 F(w)`` and ``-2 f(w)``."""
        return -np.tanh(w / 2), -2 * np.exp(self.log_density_of_w(w))

    def log_moment(self, sigma: Reals) -> Reals:
        """Return ``log(pi sigma / sin(pi sigma))``; the mean is infinite unless sigma < 1."""
        has_mean = sigma < 1
        return np.where(has_mean, -np.log(np.sinc(sigma * has_mean)), np.inf)

    def tail_power(self, shapes: Shapes) -> Reals:
        """Return the shape."""
        return 1 / self.spread(shapes)
