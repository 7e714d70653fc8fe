"""What a family of lifetime laws provides, and the table in which families are looked up.

A lifetime is ``loc + scale * Z``. A family describes the standard lifetime Z, for ``z >= 0`` and
an optional positive `shape`. Its methods broadcast over both. The engine takes the derivatives that
it needs from them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from pymc_censexp.inputs.scalars import one_of
from pymc_censexp.types import Floats, Reals, TensorLike

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable


class Family(ABC):
    """The law of the standard lifetime Z."""

    name: str
    has_shape = True
    is_memoryless = False  # true of the exponential alone, and what all its shortcuts rest on

    @abstractmethod
    def log_density(self, z: Floats, shape: Reals) -> Floats:
        """Return ``log f(z)``."""

    @abstractmethod
    def log_survival(self, z: Floats, shape: Reals) -> Floats:
        """Return ``log S(z)``, which is minus the cumulative hazard."""

    @abstractmethod
    def life_at(self, cumulative_hazard: Reals, shape: Reals) -> Reals:
        """Return the z with this cumulative hazard H: the quantile at ``1 - exp(-H)``."""

    @abstractmethod
    def mean(self, shape: Reals) -> Reals:
        """Return the mean of Z."""

    @abstractmethod
    def distribution(self, scale: TensorLike, shape: TensorLike) -> TensorVariable:
        """Return ``scale * Z`` as an unnamed PyMC distribution; import PyMC inside this method."""

    def cumulative_hazard(self, start: Floats, width: Floats, shape: Reals) -> Floats:
        """Return ``log S(start) - log S(start + width)``."""
        return self.log_survival(start, shape) - self.log_survival(start + width, shape)


FAMILIES: dict[str, Family] = {}


def register(family: type[Family]) -> type[Family]:
    """Enter a family in the table, under its name."""
    FAMILIES[family.name] = family()
    return family


def family_named(name: str | None) -> Family:
    """Return a family of the table; None is the exponential."""
    name = "exponential" if name is None else name
    one_of("family", name, FAMILIES)
    return FAMILIES[name]
