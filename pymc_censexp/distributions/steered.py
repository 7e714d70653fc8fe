"""A prior that is left as it is, while the sampler is told where and how to move.

Draws and logp are the prior's own, so prior predictive checks and hierarchical normalisers are
untouched. Only the starting point and the unconstrained coordinates change.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable, _support_point
from pymc.distributions.shape_utils import _change_dist_size, change_dist_size, rv_size_is_none
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import IntervalTransform, LogOddsTransform, LogTransform, Transform
from pymc.util import check_dist_not_registered
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.utils import normalize_size_param

from pymc_censexp.distributions.arguments import as_time


def check_prior(name: str, dist: Any, *, scalar: bool = False) -> None:
    """Refuse anything but an unnamed, continuous, univariate PyMC distribution."""
    op = getattr(getattr(dist, "owner", None), "op", None)
    if not isinstance(op, RandomVariable | SymbolicRandomVariable):
        raise TypeError(
            f"{name} must be a PyMC distribution such as pm.Normal.dist(0, 1), got {dist!r}."
        )
    check_dist_not_registered(dist)
    if op.ndim_supp or not dist.dtype.startswith("float") or (scalar and dist.ndim):
        raise ValueError(f"{name} must be a continuous distribution of one number, got {op}.")


def support(dist: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
    """Return the ends of a prior's support, as its default transform gives them."""
    transform = _default_transform(dist.owner.op, dist)
    ends: tuple[Any, Any]
    if transform is None:
        ends = -np.inf, np.inf
    elif isinstance(transform, LogTransform):
        ends = 0.0, np.inf
    elif isinstance(transform, LogOddsTransform):
        ends = 0.0, 1.0
    elif isinstance(transform, IntervalTransform):
        ends = transform.get_a_and_b(dist.owner.inputs)[:2]
    else:
        raise ValueError(f"The support of {dist.owner.op} is not an interval of the real line.")
    return as_time("lower", ends[0]), as_time("upper", ends[1])


def inside(lower: Any, upper: Any, wanted: Any, margin: Any) -> TensorVariable:
    """Return `wanted` if it is strictly within the range, else a point `margin` from its end."""
    margin = pt.minimum(margin, (upper - lower) / 2)
    return pt.switch(
        wanted >= upper, upper - margin, pt.switch(wanted <= lower, lower + margin, wanted)
    )


class SteeredRV(SymbolicRandomVariable):
    """The identity of a prior, carrying the range, start and step of the sampler."""

    name = "steered"
    extended_signature = "(),(),(),(),()->()"
    _print_name = ("Prior", "\\operatorname{Prior}")

    @classmethod
    def rv_op(cls, dist: Any, *steering: Any, size: Any = None) -> TensorVariable:
        """Build the random variable."""
        size = normalize_size_param(size)
        if rv_size_is_none(size):
            size = pt.broadcast_shape(dist, *steering)
        outer = [change_dist_size(dist, size), *steering]
        inner = [x.type() for x in outer]
        return cls(inputs=inner, outputs=[inner[0].copy()])(*outer)

    def dist_params(self, node: Any) -> tuple[TensorVariable, ...]:
        """Return what a printed model shows."""
        return (node.inputs[0],)


class Steered(Continuous):
    """A prior that is sampled within (lower, upper), from `start`, in units of `step` if free."""

    rv_type = SteeredRV
    rv_op = SteeredRV.rv_op

    @classmethod
    def dist(
        cls, dist: Any, *, lower: Any, upper: Any, start: Any, step: Any = 1.0, **kwargs: Any
    ) -> TensorVariable:
        """Return the distribution outside a model."""
        steering = map(as_time, ("lower", "upper", "start", "step"), (lower, upper, start, step))
        return super().dist([dist, *steering], **kwargs)


class Coordinates(Transform):
    """Map the real line onto the range: logistic, exponential or linear, by its finite ends."""

    name = "interval"
    ndim_supp = 0

    @staticmethod
    def _ends(inputs: Any) -> tuple[Any, ...]:
        _, lower, upper, start, step = inputs
        floored, capped = lower > -np.inf, upper < np.inf
        low, high = pt.switch(floored, lower, 0.0), pt.switch(capped, upper, 0.0)
        width = pt.switch(floored & capped, pt.maximum(high - low, 0.0), 1.0)
        return floored, capped, low, high, width, start, step

    def forward(self, value: Any, *inputs: Any) -> TensorVariable:
        """Return the unconstrained coordinate."""
        floored, capped, low, high, _, start, step = self._ends(inputs)
        logs = pt.switch(floored, pt.log(value - low), 0)
        logs -= pt.switch(capped, pt.log(high - value), 0)
        return pt.switch(floored | capped, logs, (value - start) / step)

    def backward(self, value: Any, *inputs: Any) -> TensorVariable:
        """Return the point of the range."""
        floored, capped, low, high, width, start, step = self._ends(inputs)
        # Measuring from the nearer end keeps digits, and never rounds past that end.
        between = pt.switch(
            value > 0, high - width * pt.sigmoid(-value), low + width * pt.sigmoid(value)
        )
        distance = pt.exp(pt.switch(floored ^ capped, pt.switch(floored, value, -value), 0.0))
        one_sided = pt.switch(floored, low + distance, high - distance)
        free = start + step * value
        return pt.switch(floored & capped, between, pt.switch(floored | capped, one_sided, free))

    def log_jac_det(self, value: Any, *inputs: Any) -> TensorVariable:
        """Return the log derivative of `backward`."""
        floored, capped, _, _, width, _, step = self._ends(inputs)
        between = pt.log(width) - pt.softplus(value) - pt.softplus(-value)
        one_sided = pt.switch(floored, value, -value)
        return pt.switch(
            floored & capped, between, pt.switch(floored | capped, one_sided, pt.log(step))
        )


@_logprob.register(SteeredRV)
def _steered_logp(op: SteeredRV, values: Any, dist: Any, *steering: Any, **kwargs: Any) -> Any:
    return pm.logp(dist, values[0], warn_rvs=False)


@_support_point.register(SteeredRV)
def _steered_start(
    op: SteeredRV, rv: Any, dist: Any, lower: Any, upper: Any, start: Any, step: Any
) -> TensorVariable:
    return pt.full(dist.shape, start)


@_change_dist_size.register(SteeredRV)
def _resize_steered(op: SteeredRV, rv: Any, new_size: Any, expand: bool) -> TensorVariable:
    size = (*new_size, *rv.owner.inputs[0].shape) if expand else new_size
    return op.rv_op(*rv.owner.inputs, size=size)


_default_transform.register(SteeredRV, lambda op, rv: Coordinates())
