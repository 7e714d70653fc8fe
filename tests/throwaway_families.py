"""Families that the package has never heard of, written as docs/architecture.md says."""

import numpy as np
from scipy import special

from pymc_censexp.families.base import Family
from pymc_censexp.families.exponential import Exponential


class Stretched(Family):
    """The Weibull under another name, so that SciPy and R can check it."""

    name = "stretched"

    def log_density(self, z, shape):
        return np.log(shape) + special.xlogy(shape - 1, z) - z**shape

    def log_survival(self, z, shape):
        return -(z**shape)

    def life_at(self, cumulative_hazard, shape):
        return cumulative_hazard ** (1 / shape)

    def mean(self, shape):
        return special.gamma(1 + 1 / shape)

    def distribution(self, scale, shape):
        import pymc as pm

        return pm.Weibull.dist(shape, scale)


class Plain(Exponential):
    """The exponential without its shortcuts, so that the engine can check them."""

    name = "plain"
    is_memoryless = False
