"""The exponential, whose hazard is constant."""

import numpy as np

from pymc_censexp.families.base import register
from pymc_censexp.families.parameters import Shapes
from pymc_censexp.families.weibull import Weibull
from pymc_censexp.types import Floats, Reals


@register
class Exponential(Weibull):
    """The Weibull of shape 1, whose formulas need no logarithm."""

    name = "exponential"
    shapes = ()
    is_memoryless = True
    starts_abruptly = True

    def spread(self, shapes: Shapes) -> float:
        """Return 1."""
        return 1.0

    def log_density(self, z: Floats, shapes: Shapes) -> Floats:
        """Return ``-z``."""
        return -z

    def log_survival(self, z: Floats, shapes: Shapes) -> Floats:
        """Return ``-z``."""
        return -z

    def hazard(self, z: Floats, shapes: Shapes) -> Floats:
        """Return 1."""
        return np.ones_like(z)

    def life_at(self, cumulative_hazard: Reals, shapes: Shapes) -> Reals:
        """Return the cumulative hazard itself."""
        return cumulative_hazard

    def mean(self, shapes: Shapes) -> Reals:
        """Return 1."""
        return 1.0

    def cumulative_hazard(self, start: Floats, width: Floats, shapes: Shapes) -> Floats:
        """Return `width`, which keeps its digits however narrow it is."""
        return width
