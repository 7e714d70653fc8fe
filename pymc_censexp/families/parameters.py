"""The parameters of a family beside its threshold and its scale, which SciPy calls its shapes."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pymc_censexp.inputs.scalars import positive, probability, real
from pymc_censexp.numerics.special import ARRAYS, Functions

Shapes = tuple[Any, ...]  # a value, an array or a tensor for each of a family's shapes


class Link(NamedTuple):
    """The function of a parameter that is linear in covariates, and in which it is estimated."""

    of: Callable[[Any, Functions], Any]
    inverse: Callable[[Any, Functions], Any]
    slope: Callable[[Any], Any]  # of the parameter in its link, at a value of the parameter
    space: tuple[float, float]
    read: Callable[[str, object], float]  # checks a user's value
    pattern: str  # writes the link of a name


LOG = Link(
    of=lambda x, xp: xp.log(x),
    inverse=lambda x, xp: xp.exp(x),
    slope=lambda x: x,
    space=(0.0, math.inf),
    read=positive,
    pattern="log({})",
)
LOGIT = Link(
    of=lambda x, xp: xp.log(x) - xp.log1p(-x),
    inverse=lambda x, xp: xp.exp(-xp.softplus(-x)),
    slope=lambda x: x * (1 - x),
    space=(0.0, 1.0),
    read=probability,
    pattern="logit({})",
)
IDENTITY = Link(
    of=lambda x, xp: x,
    inverse=lambda x, xp: x,
    slope=np.ones_like,
    space=(-math.inf, math.inf),
    read=real,
    pattern="{}",
)


@dataclass(frozen=True)
class ShapeParameter:
    """One of a family's shapes.

    Attributes
    ----------
    prior_sd : float
        That of the default prior, which is normal about 0 in the link. The first shape sets the
        spread of log lifetimes, and has this prior only in a regression.
    starts : tuple of float
        Values from which to look for a maximum. The first shape starts from the data's spread.
    farthest : float
        The size of the link at which a search counts as having run off.
    extremes : tuple of float
        The least and the greatest value of a further shape for which limits are made to hold.
    """

    name: str
    link: Link = LOG
    prior_sd: float = 2.0
    starts: tuple[float, ...] = (1.0,)
    farthest: float = 40.0
    extremes: tuple[float, ...] = ()

    def linked(self, value: Any, xp: Functions = ARRAYS) -> Any:
        """Return the link of a value."""
        return self.link.of(value, xp)

    def unlinked(self, predictor: Any, xp: Functions = ARRAYS) -> Any:
        """Return the value with this link."""
        return self.link.inverse(predictor, xp)
