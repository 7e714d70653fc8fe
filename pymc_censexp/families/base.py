"""What a family of lifetime laws provides, and the table in which families are looked up.

A lifetime is ``loc + scale * Z``, with ``log(Z) = sigma * W`` for a W that has no parameters. These
are the log-location-scale families of Meeker and Escobar (1998), and those of R's ``survreg``. A
family gives the law of W, and all else follows from it here.

A formula that takes `xp` is written once for NumPy and PyTensor: `xp` holds the functions.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pymc_censexp.inputs.scalars import one_of, positive
from pymc_censexp.numerics.special import ARRAYS, Functions
from pymc_censexp.types import Flags, Floats, Reals

_NARROW = 1e-3  # a step in w


class Slopes(NamedTuple):
    """A term of the log-likelihood, with its first and second derivatives in w."""

    value: Floats
    first: Floats
    second: Floats


@dataclass(frozen=True)
class Family(ABC):
    """The law of W, which must have a log-concave density. `known_shape` fixes the shape."""

    known_shape: float | None = None

    name: ClassVar[str]
    shape_power: ClassVar[int] = -1  # sigma is the shape to this power, which is 1 or -1
    has_power_hazard: ClassVar[bool] = False  # whether Z**shape is a standard exponential
    has_power_tail: ClassVar[bool] = False  # whether R(t) ends as a power of t, whatever the scale
    is_memoryless: ClassVar[bool] = False  # the exponential's shortcuts rest on this

    @abstractmethod
    def log_density_of_w(self, w: Any, xp: Functions = ARRAYS) -> Any:
        """Return ``log f(w)``."""

    @abstractmethod
    def log_survival_of_w(self, w: Any, xp: Functions = ARRAYS) -> Any:
        """Return ``log S(w)``, which is minus the cumulative hazard."""

    @abstractmethod
    def w_at(self, cumulative_hazard: Any, xp: Functions = ARRAYS) -> Any:
        """Return the w with this cumulative hazard H: the quantile at ``1 - exp(-H)``."""

    @abstractmethod
    def density_slopes(self, w: Floats) -> tuple[Floats, Reals]:
        """Return the first and second derivatives of ``log f(w)``."""

    @abstractmethod
    def log_mean(self, sigma: Reals) -> Reals:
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

    @property
    def default_loc(self) -> float | None:
        """What ``loc="auto"`` means: unknown for the exponential, and otherwise 0."""
        return None if self.is_memoryless else 0.0

    @property
    def has_shape(self) -> bool:
        """Whether there is a shape to estimate."""
        return self.known_shape is None

    @property
    def arguments(self) -> dict[str, Any]:
        """The keywords by which a public function is given this family."""
        return {"family": self.name, "shape": None if self.is_memoryless else self.known_shape}

    def sigma(self, shape: Any) -> Any:
        """Return the spread of log lifetimes, which R's ``survreg`` prints as its scale."""
        return shape**self.shape_power

    def shape(self, sigma: Any) -> Any:
        """Undo `sigma`."""
        return sigma**self.shape_power

    def with_shape(self, shape: float | None) -> Family:
        """Return the family with its shape fixed; None leaves it as it is."""
        if shape is None:
            return self
        if self.is_memoryless:
            raise ValueError(
                "The exponential has no shape. For a known Weibull shape, pass family='weibull' "
                "too."
            )
        return replace(self, known_shape=positive("shape", shape))

    # The law of Z, for z >= 0.

    def log_density(self, z: Floats, shape: Reals) -> Floats:
        """Return ``log f(w) - log(sigma * z)``, at ``w = log(z) / sigma``."""
        sigma = self.sigma(shape)
        return self.log_density_of_w(np.log(z) / sigma) - np.log(sigma * z)

    def log_survival(self, z: Floats, shape: Reals) -> Floats:
        """Return ``log S(log(z) / sigma)``."""
        return self.log_survival_of_w(np.log(z) / self.sigma(shape))

    @np.errstate(all="ignore")
    def cumulative_hazard(self, start: Floats, width: Floats, shape: Reals) -> Floats:
        """Return ``log S(start) - log S(start + width)``; where that cancels, by Simpson's rule."""
        difference = self.log_survival(start, shape) - self.log_survival(start + width, shape)
        sigma = self.sigma(shape)
        step = np.log1p(width / start) / sigma
        if not np.any(is_narrow := (step > 0) & (step < _NARROW)):
            return difference
        points = (np.log(start) / sigma + share * step for share in (0, 0.5, 1))
        first, middle, last = (-self.slopes(w, False).first for w in points)
        return np.where(is_narrow, step * (first + 4 * middle + last) / 6, difference)

    def life_at(self, cumulative_hazard: Reals, shape: Reals) -> Reals:
        """Return the z with this cumulative hazard."""
        return np.exp(self.sigma(shape) * self.w_at(cumulative_hazard))

    def mean(self, shape: Reals) -> Reals:
        """Return the mean of Z."""
        return np.exp(self.log_mean(self.sigma(shape)))


FAMILIES: dict[str, Family] = {}


def register(family: type[Family]) -> type[Family]:
    """Enter a family in the table, under its name."""
    FAMILIES[family.name] = family()
    return family


def family_named(name: str | None, shape: float | None = None) -> Family:
    """Return a family of the table, with any known `shape`; None is the exponential."""
    name = "exponential" if name is None else name
    one_of("family", name, FAMILIES)
    return FAMILIES[name].with_shape(shape)
