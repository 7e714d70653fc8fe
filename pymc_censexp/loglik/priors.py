"""A prior, as the quadrature needs it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pymc_censexp.types import Floats


@dataclass(frozen=True)
class Density:
    """A log density and the ends of its support; an improper one is ``x**power``.

    `landmarks` gives points near which it has mass, so that no narrow part is overlooked.
    """

    logpdf: Callable[[Floats], Floats]
    lower: float
    upper: float
    power: int | None = None
    landmarks: Callable[[], Floats] = lambda: np.empty(0)


def scale_power(power: int) -> Density:
    """Return the improper prior ``scale**power``."""
    return Density(lambda scale: power * np.log(scale), 0.0, math.inf, power)


DEFAULT_LOC_PRIOR = Density(np.zeros_like, -math.inf, math.inf, 0)
DEFAULT_SCALE_PRIOR = scale_power(-1)
