"""Coordinates for an unobserved variable that has an atom at its time limit.

No sampler that follows a gradient lands on an atom. So it moves through the lifetimes behind the
record instead, and the record is cut off from them.
"""

from abc import abstractmethod
from collections.abc import Callable

import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable


class Latent(Transform):
    """A many-to-one map from latent coordinates to the values whose density is `logp`."""

    def __init__(self, logp: Callable[..., TensorVariable]) -> None:
        self.logp = logp

    @abstractmethod
    def log_density(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        """Return the density that the coordinates must have."""

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        """Return what turns the density of the record into that of the coordinates."""
        recorded = self.logp(self.backward(value, *inputs), *inputs[2:])
        return self.log_density(value, *inputs) - recorded


class LatentLifetime(Latent):
    """The log standardised lifetime, for parameters that run ``loc, scale, ..., t_max``."""

    name = "interval"
    ndim_supp = 0

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        """Return the coordinate; at the limit, one of those beyond it."""
        _, _, loc, scale, *_, t_max = inputs
        return pt.log(pt.maximum(value - loc, 0) / scale + (value >= t_max))

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        """Return the recorded time."""
        _, _, loc, scale, *_, t_max = inputs
        return pt.minimum(loc + scale * pt.exp(value), t_max)

    def log_density(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        """Return the density of the logarithm of the standard, unlimited variable."""
        zero, one, never = (pt.constant(x, dtype=value.dtype) for x in (0, 1, float("inf")))
        return value + self.logp(pt.exp(value), zero, one, *inputs[4:-1], never)
