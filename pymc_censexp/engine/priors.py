"""A prior, as the quadrature needs it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pymc_censexp.types import Floats


@dataclass(frozen=True)
class Density:
    """A log density and the ends of its support; an improper one is ``x**power``.

    `landmarks` gives points near which it has mass, so that no narrow part is overlooked.
    A prior with point masses is a mixture of `parts`, each with its weight.
    """

    logpdf: Callable[[Floats], Floats]
    lower: float
    upper: float
    power: float | None = None
    landmarks: Callable[[], Floats] = lambda: np.empty(0)
    parts: tuple[tuple[float, Density], ...] = ()

    @classmethod
    def point(cls, value: float) -> Density:
        """Return all mass at one value."""
        return cls(np.zeros_like, value, value)

    @property
    def is_point(self) -> bool:
        """Whether all mass is at one value."""
        return self.lower == self.upper

    @property
    def may_have_modes(self) -> bool:
        """Whether it can have peaks, as a power of x cannot."""
        return self.power is None

    def at(self, values: Floats) -> Floats:
        """Return the log density of an array of any shape."""
        return self.logpdf(values.ravel()).reshape(values.shape)

    def weighted_parts(self) -> list[tuple[float, Density]]:
        """Return the parts that reach `lower`, each cut off there."""
        if not self.parts:
            return [(1.0, self)]
        return [
            (weight, replace(part, lower=max(part.lower, self.lower)))
            for weight, part in self.parts
            if part.upper > self.lower or part.lower == self.lower
        ]


def scale_power(power: float) -> Density:
    """Return the improper prior ``scale**power``."""
    return Density(lambda scale: power * np.log(scale), 0.0, math.inf, power)


DEFAULT_LOC_PRIOR = Density(np.zeros_like, -math.inf, math.inf, 0)
DEFAULT_SCALE_PRIOR = scale_power(-1)
