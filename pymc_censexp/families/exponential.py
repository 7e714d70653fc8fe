"""The exponential, whose hazard is constant."""

from dataclasses import dataclass

from pymc_censexp.families.base import register
from pymc_censexp.families.weibull import Weibull
from pymc_censexp.types import Floats, Reals


@register
@dataclass(frozen=True)
class Exponential(Weibull):
    """The Weibull of shape 1, whose formulas need no logarithm."""

    known_shape: float | None = 1.0

    name = "exponential"
    is_memoryless = True

    def log_density(self, z: Floats, shape: Reals) -> Floats:
        """Return ``-z``."""
        return -z

    def log_survival(self, z: Floats, shape: Reals) -> Floats:
        """Return ``-z``."""
        return -z

    def life_at(self, cumulative_hazard: Reals, shape: Reals) -> Reals:
        """Return the cumulative hazard itself."""
        return cumulative_hazard

    def mean(self, shape: Reals) -> Reals:
        """Return 1."""
        return 1.0

    def cumulative_hazard(self, start: Floats, width: Floats, shape: Reals) -> Floats:
        """Return `width`, which keeps its digits however narrow it is."""
        return width
