"""Families that the package has never heard of, written as docs/architecture.md says."""

import numpy as np
from scipy import special

from pymc_censexp.families.base import Family
from pymc_censexp.families.log_location_scale import LogLocationScale
from pymc_censexp.numerics.special import ARRAYS


class Frechet(LogLocationScale):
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

    def log_moment(self, sigma):
        return np.where(sigma < 1, special.gammaln(1 - sigma), np.inf)


class BirnbaumSaunders(Family):
    """SciPy's `fatiguelife`, which is not of the log-location-scale kind."""

    name = "fatiguelife"
    is_usual = False

    def log_density_of_log(self, y, shapes, xp=ARRAYS):
        score = (xp.exp(y / 2) - xp.exp(-y / 2)) / shapes[0]
        slope = (xp.exp(y / 2) + xp.exp(-y / 2)) / (2 * shapes[0])
        return xp.log(slope) - (score**2 + np.log(2 * np.pi)) / 2

    def log_survival_of_log(self, y, shapes, xp=ARRAYS):
        return xp.log_ndtr((xp.exp(-y / 2) - xp.exp(y / 2)) / shapes[0])

    def log_life_at(self, cumulative_hazard, shapes, xp=ARRAYS):
        half = -xp.ndtri_exp(-cumulative_hazard) * shapes[0] / 2
        return 2 * xp.where(half > 0, 1, -1) * xp.log(abs(half) + (half**2 + 1) ** 0.5)

    def log_mean(self, shapes):
        return np.log1p(shapes[0] ** 2 / 2)

    def spread(self, shapes):
        return shapes[0]
