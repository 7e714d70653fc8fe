"""What both forms of the log-likelihood provide, for a family with a shape and a known `loc`."""

from __future__ import annotations

from abc import abstractmethod
from typing import Self

from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import Canonical, Objective
from pymc_censexp.types import Floats, Reals


class Standardised(Objective):
    """A model's log-likelihood, in coordinates `phi` that are standardised about a fit.

    Attributes
    ----------
    origin : ndarray
        The `phi` of that fit. Its first coordinates are the coefficients of ``log(scale)``, counted
        from their `centre` in units of the spread of log lifetimes, which there is `unit`.
    volume_power : int
        The power of the spread in a density of `phi` that is flat in the model's `theta`.
    """

    model: LifeModel
    loc: float
    centre: Floats
    unit: float
    origin: Floats
    volume_power: int

    @classmethod
    @abstractmethod
    def about(cls, model: LifeModel, theta: Floats, *, condense: bool = False) -> Self:
        """Return the log-likelihood whose `origin` is this `theta`.

        `condense` is for one test near its maximum, where few rows can stand for many.
        """

    @property
    @abstractmethod
    def cost(self) -> int:
        """The number of terms in one evaluation."""

    @property
    def canonical(self) -> Canonical | None:
        """The canonical parameter, if this form has one for these data."""
        return None

    @abstractmethod
    def theta(self, phi: Floats) -> Floats:
        """Return the model's own parameters."""

    @abstractmethod
    def jacobian(self, phi: Floats) -> Floats:
        """Return the derivatives of `theta` in `phi`."""

    @abstractmethod
    def with_prior(self, power: Reals, tilt: Floats | None = None) -> Objective:
        """Add ``power * log(spread / unit) + tilt @ phi``, and the prior of any further shapes.

        `power` may give each row's part of it.
        """
