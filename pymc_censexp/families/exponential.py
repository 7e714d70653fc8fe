"""The exponential, whose hazard is constant."""

from typing import Any

from pymc_censexp.families.base import Family, register
from pymc_censexp.types import Floats, Reals, TensorLike


@register
class Exponential(Family):
    """The standard exponential."""

    name = "exponential"
    has_shape = False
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

    def distribution(self, scale: TensorLike, shape: TensorLike) -> Any:
        """Return PyMC's exponential."""
        import pymc as pm

        return pm.Exponential.dist(scale=scale)

    def cumulative_hazard(self, start: Floats, width: Floats, shape: Reals) -> Floats:
        """Return `width`, which keeps its digits however narrow it is."""
        return width
