"""A PyMC distribution as the `Lifetime` of chosen rows."""

from collections.abc import Callable

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_censexp.loglik.symbolic import Exponential, Lifetime
from pymc_censexp.types import Indices


def laws_of(dist: TensorVariable) -> Callable[[Indices], Lifetime]:
    """Return a function from the columns that some rows read to their law."""
    loc, scale = dist.owner.op.dist_params(dist.owner)
    return lambda columns: Exponential(_take(loc, columns), _take(scale, columns))


def _take(parameter: TensorVariable, columns: Indices) -> TensorVariable:
    return pt.squeeze(parameter) if all(parameter.type.broadcastable) else parameter[columns]
