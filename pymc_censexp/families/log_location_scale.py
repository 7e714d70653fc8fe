"""The families with ``log(Z) = sigma * W``, for a W that has no parameters.

They are those of Meeker and Escobar (1998), and of R's ``survreg``. Such a family gives the law of
W, whose density must be log-concave. Its likelihood is then concave too, and it has conditional
limits.
"""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pymc_censexp.families.base import Family
from pymc_censexp.families.parameters import Shapes
from pymc_censexp.numerics.special import ARRAYS, Functions
from pymc_censexp.types import Flags, Floats, Reals


class Slopes(NamedTuple):
    """A term of the log-likelihood, with its first and second derivatives in w."""

    value: Floats
    first: Floats
    second: Floats


class LogLocationScale(Family):
    """A family whose one shape is sigma, or one over it."""

    shape_power: ClassVar[int] = -1  # sigma is the shape to this power

    @abstractmethod
    def log_density_of_w(self, w: Any, xp: Functions = ARRAYS) -> Any:
        """Return ``log f(w)``."""

    @abstractmethod
    def log_survival_of_w(self, w: Any, xp: Functions = ARRAYS) -> Any:
        """Return ``log S(w)``."""

    @abstractmethod
    def w_at(self, cumulative_hazard: Any, xp: Functions = ARRAYS) -> Any:
        """Return the w with this cumulative hazard."""

    @abstractmethod
    def density_slopes(self, w: Floats) -> tuple[Floats, Reals]:
        """Return the first and second derivatives of ``log f(w)``."""

    @abstractmethod
    def log_moment(self, sigma: Reals) -> Reals:
        """Return the logarithm of the mean of ``exp(sigma * W)``."""

    def slopes(self, w: Floats, failed: Flags | bool) -> Slopes:
        """Return the term of a failure or of a survivor.

        That of a survivor has the derivatives ``-h`` and ``-h * (h + f' / f)``, for the hazard h.
        """
        log_density = self.log_density_of_w(w)
        log_survival = self.log_survival_of_w(w)
        first, second = self.density_slopes(w)
        hazard = np.exp(log_density - log_survival)
        return Slopes(
            np.where(failed, log_density, log_survival),
            np.where(failed, first, -hazard),
            np.where(failed, second, -hazard * (hazard + first)),
        )

    def sigma(self, shape: Any) -> Any:
        """Return the spread of log lifetimes, which R's ``survreg`` prints as its scale."""
        return shape**self.shape_power

    def shape(self, sigma: Any) -> Any:
        """Undo `sigma`."""
        return sigma**self.shape_power

    def spread(self, shapes: Shapes) -> Any:
        """Return sigma."""
        return self.sigma(*shapes)

    def log_density_of_log(self, y: Any, shapes: Shapes, xp: Functions = ARRAYS) -> Any:
        """Return ``log f(y / sigma) - log(sigma)``."""
        sigma = self.spread(shapes)
        return self.log_density_of_w(y / sigma, xp) - xp.log(sigma)

    def log_survival_of_log(self, y: Any, shapes: Shapes, xp: Functions = ARRAYS) -> Any:
        """Return ``log S(y / sigma)``."""
        return self.log_survival_of_w(y / self.spread(shapes), xp)

    def hazard_of_log(self, y: Floats, shapes: Shapes) -> Floats:
        """Return ``h(y / sigma) / sigma``."""
        sigma = self.spread(shapes)
        return -self.slopes(y / sigma, False).first / sigma

    def log_life_at(self, cumulative_hazard: Any, shapes: Shapes, xp: Functions = ARRAYS) -> Any:
        """Return ``sigma * w``."""
        return self.spread(shapes) * self.w_at(cumulative_hazard, xp)

    def log_mean(self, shapes: Shapes) -> Reals:
        """Return the `log_moment` at sigma."""
        return self.log_moment(self.spread(shapes))
