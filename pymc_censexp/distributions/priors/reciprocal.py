"""The default prior of `scale`."""

from typing import Any, NoReturn

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.continuous import PositiveContinuous
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable


class ReciprocalRV(RandomVariable):
    """The random op of `Reciprocal`."""

    name = "reciprocal"
    signature = "->()"
    dtype = "floatX"

    @classmethod
    def rng_fn(cls, *_: object) -> NoReturn:
        """Refuse to draw."""
        raise NotImplementedError("The improper prior 1 / scale cannot be drawn from.")


class Reciprocal(PositiveContinuous):
    """The improper density ``1 / x``. Unlike a potential, it is part of the log prior."""

    rv_op = ReciprocalRV()

    @classmethod
    def dist(cls, **kwargs: Any) -> TensorVariable:
        """Return the distribution outside a model."""
        return super().dist([], **kwargs)

    def support_point(rv: TensorVariable, size: TensorVariable) -> TensorVariable:
        """Return 1."""
        return pt.ones_like(rv)

    def logp(value: TensorVariable) -> TensorVariable:
        """Return the log density."""
        return pt.switch(value > 0, -pt.log(value), -np.inf)
