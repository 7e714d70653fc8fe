"""A family that the package has never heard of, written as docs/architecture.md says."""

import numpy as np
from scipy import special

from pymc_censexp.families.base import Family
from pymc_censexp.numerics.special import ARRAYS


class Frechet(Family):
    """SciPy's `invweibull`: W has the largest extreme value law."""

    name = "frechet"

    def log_density_of_w(self, w, xp=ARRAYS):
        return -w - xp.exp(-w)

    def log_survival_of_w(self, w, xp=ARRAYS):
        return xp.log(-xp.expm1(-xp.exp(-w)))

    def w_at(self, cumulative_hazard, xp=ARRAYS):
        return -xp.log(-xp.log(-xp.expm1(-cumulative_hazard)))

    def density_slopes(self, w):
        return np.expm1(-w), -np.exp(-w)

    def log_mean(self, sigma):
        return np.where(sigma < 1, special.gammaln(1 - sigma), np.inf)
