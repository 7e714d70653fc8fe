"""The Weibull, whose hazard is a power of age: ``R(t) = exp(-(t / scale)**shape)``."""

from typing import Any

import numpy as np
import scipy

from pymc_censexp.families.base import register
from pymc_censexp.families.log_location_scale import LogLocationScale, Slopes
from pymc_censexp.numerics.special import ARRAYS, Functions
from pymc_censexp.types import Flags, Floats, Reals


@register
class Weibull(LogLocationScale):
    """SciPy's ``weibull_min``. W has the smallest extreme value law, and sigma is ``1 / shape``."""

    name = "weibull"
    has_power_hazard = True

    def log_density_of_w(self, w: Any, xp: Functions = ARRAYS) -> Any:
        """Return ``w - exp(w)``."""
        return w - xp.exp(w)

    def log_survival_of_w(self, w: Any, xp: Functions = ARRAYS) -> Any:
        """Return ``-exp(w)``."""
        return -xp.exp(w)

    def w_at(self, cumulative_hazard: Any, xp: Functions = ARRAYS) -> Any:
        """Return ``log(H)``."""
        return xp.log(cumulative_hazard)

    def density_slopes(self, w: Floats) -> tuple[Floats, Reals]:
        """Return ``1 - exp(w)`` and ``-exp(w)``."""
        return -np.expm1(w), -np.exp(w)

    def log_moment(self, sigma: Reals) -> Reals:
        """Return ``log(Gamma(1 + sigma))``."""
        return scipy.special.gammaln(1 + sigma)

    def slopes(self, w: Floats, failed: Flags | bool) -> Slopes:
        """Return the term ``failed * w - exp(w)``, at the cost of one exponential."""
        log_survival = -np.exp(w)
        return Slopes(failed * w + log_survival, log_survival + failed, log_survival)
