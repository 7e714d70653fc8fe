"""How the threshold of a row comes about."""

from dataclasses import dataclass

import numpy as np

from pymc_censexp.types import Floats


@dataclass(frozen=True)
class Known:
    """One given threshold."""

    value: float
    variable, names, moves = "", (), False

    def locs(self, coef: Floats, matrix: Floats, scale: Floats) -> Floats:
        """Return the thresholds, with a row for each row of `coef`."""
        return np.full((*coef.shape[:-1], 1), self.value)


@dataclass(frozen=True)
class Shared:
    """One unknown threshold."""

    variable, names, moves = "loc", ("loc",), False

    def locs(self, coef: Floats, matrix: Floats, scale: Floats) -> Floats:
        """Return the thresholds."""
        return coef


@dataclass(frozen=True)
class Linear:
    """A threshold that is linear in the columns of `matrix`."""

    names: list[str]
    variable, moves = "gamma", True

    def locs(self, coef: Floats, matrix: Floats, scale: Floats) -> Floats:
        """Return the thresholds."""
        return coef @ matrix.T


@dataclass(frozen=True)
class Proportional:
    """A threshold that is a fixed multiple of `scale`."""

    variable, names, moves = "loc_ratio", ("loc_ratio",), True

    def locs(self, coef: Floats, matrix: Floats, scale: Floats) -> Floats:
        """Return the thresholds."""
        return coef * scale


# `variable` is the name in a posterior, `names` those of the coefficients, and `moves` whether
# the threshold differs between rows.
Rule = Known | Shared | Linear | Proportional
