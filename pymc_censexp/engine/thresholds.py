"""How the threshold of a row comes about."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from pymc_censexp.errors import NotEstimableError
from pymc_censexp.types import Floats

_RISES = 1e-9  # the least rise of a threshold that counts, for a rise of 1 on average


class Rule(ABC):
    """A threshold as a function of its coefficients, a row's covariates and its scale."""

    variable = ""  # the name of the coefficients in a posterior
    names: Sequence[str] = ()  # of the single coefficients
    is_known = False
    has_covariates = False
    follows_scale = False

    @property
    def moves(self) -> bool:
        """Whether the threshold differs between rows."""
        return self.has_covariates or self.follows_scale

    @property
    def is_shared(self) -> bool:
        """Whether one unknown threshold serves all rows."""
        return not (self.is_known or self.moves)

    @abstractmethod
    def locs(self, coef: Any, matrix: Any, scale: Any) -> Any:
        """Return the thresholds, with a row for each row of `coef`; tensors are welcome too."""

    def upward(self, matrix: Floats) -> Floats:
        """Return a change of the coefficients that raises the threshold of each of these rows."""
        return np.ones(1)

    def label(self, name: str) -> str:
        """Return the label of a coefficient in a table."""
        return name


@dataclass(frozen=True)
class Known(Rule):
    """One given threshold."""

    value: float

    is_known = True

    def locs(self, coef: Any, matrix: Any, scale: Any) -> Any:
        return np.full((*np.shape(coef)[:-1], 1), self.value)


@dataclass(frozen=True)
class Shared(Rule):
    """One unknown threshold."""

    variable = "loc"
    names = ("loc",)

    def locs(self, coef: Any, matrix: Any, scale: Any) -> Any:
        return coef


@dataclass(frozen=True)
class Linear(Rule):
    """A threshold that is linear in the columns of a matrix."""

    names: Sequence[str]

    variable = "gamma"
    has_covariates = True

    def locs(self, coef: Any, matrix: Any, scale: Any) -> Any:
        return coef @ matrix.T

    def upward(self, matrix: Floats) -> Floats:
        sizes = np.abs(matrix).max(axis=0)
        ones = np.ones(len(matrix))
        even = np.linalg.lstsq(matrix / sizes, ones)[0] / sizes
        if np.all(matrix @ even > _RISES):
            return even
        found = scipy.optimize.linprog(0 * sizes, -matrix / sizes, -ones, bounds=(None, None))
        if not found.success:
            raise NotEstimableError(
                "This formula cannot move the threshold of every failure the same way, so the "
                "data cannot identify it. Give the formula of loc an intercept."
            )
        return found.x / sizes

    def label(self, name: str) -> str:
        return f"gamma[{name}]"


@dataclass(frozen=True)
class Proportional(Rule):
    """A threshold that is a fixed multiple of `scale`."""

    variable = "loc_ratio"
    names = ("loc_ratio",)
    follows_scale = True

    def locs(self, coef: Any, matrix: Any, scale: Any) -> Any:
        return coef * scale


RULES: dict[str, type[Rule]] = {x.__name__: x for x in (Known, Shared, Linear, Proportional)}
