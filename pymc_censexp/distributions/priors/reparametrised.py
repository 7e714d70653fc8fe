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
from pymc.logprob.transforms import Transform
from pytensor.graph.basic import Apply
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.utils import normalize_size_param

from pymc_censexp.distributions.machinery.arguments import as_time
from pymc_censexp.distributions.machinery.bounds import reveal_data
from pymc_censexp.distributions.priors.support import Holes, support
from pymc_censexp.types import TensorLike


def inside(
    lower: TensorVariable, upper: TensorVariable, wanted: TensorVariable, margin: TensorLike
) -> TensorVariable:
    """Return `wanted` if it is strictly within the range, else a point `margin` from its end."""
    margin = pt.minimum(margin, (upper - lower) / 2)
    return pt.switch(
        wanted >= upper, upper - margin, pt.switch(wanted <= lower, lower + margin, wanted)
    )


class ReparametrisedRV(SymbolicRandomVariable):
    """The identity of a prior, carrying the range, start and step of the sampler."""

    name = "reparametrised"
    extended_signature = "(),(),(),(),()->()"
    _print_name = ("Prior", "\\operatorname{Prior}")

    @classmethod
    def rv_op(
        cls, dist: TensorVariable, *geometry: TensorVariable, size: TensorLike | None = None
    ) -> TensorVariable:
        """Build the random variable."""
        size = normalize_size_param(size)
        if rv_size_is_none(size):
            size = pt.broadcast_shape(dist, *geometry)
        outer = [change_dist_size(dist, size), *geometry]
        inner = [x.type() for x in outer]
        return cls(inputs=inner, outputs=[inner[0].copy()])(*outer)

    def dist_params(self, node: Apply) -> tuple[TensorVariable, ...]:
        """Return what a printed model shows."""
        return (node.inputs[0],)


class Reparametrised(Continuous):
    """A prior that is sampled within (lower, upper), from `start`, in units of `step` if free."""

    rv_type = ReparametrisedRV
    rv_op = ReparametrisedRV.rv_op

    @classmethod
    def dist(
        cls,
        dist: TensorVariable,
        *,
        lower: TensorLike,
        upper: TensorLike,
        start: TensorLike,
        step: TensorLike = 1.0,
        **kwargs: Any,
    ) -> TensorVariable:
        """Return the distribution outside a model."""
        geometry = map(as_time, ("lower", "upper", "start", "step"), (lower, upper, start, step))
        return super().dist([dist, *geometry], **kwargs)


def add_positive(name: str, prior: TensorVariable, typical: float) -> TensorVariable:
    """Add a positive variable with this prior, to be sampled from a `typical` value."""
    return add_within(name, prior, typical, 0.0)


def add_within(
    name: str, prior: TensorVariable, typical: float, floor: float, ceiling: float = np.inf
) -> TensorVariable:
    """Do the same for one whose `floor` is 0 or -inf."""
    ends = support(prior)
    lower = pt.maximum(ends.lower, floor)
    margin = pt.maximum(lower, np.float64(typical)) if floor == 0 else 1.0
    upper = pt.minimum(ends.upper, ceiling)
    start = inside(lower, upper, np.float64(typical), margin)
    return Reparametrised(name, prior, lower=lower, upper=upper, start=start)


class Range:
    """Map the real line onto a range: logistic, exponential or linear, by its finite ends."""

    def __init__(
        self,
        lower: TensorVariable,
        upper: TensorVariable,
        start: TensorVariable,
        step: TensorVariable,
    ) -> None:
        self.floored = lower > -np.inf
        self.capped = upper < np.inf
        self.low = pt.switch(self.floored, lower, 0.0)
        self.high = pt.switch(self.capped, upper, 0.0)
        self.closed = self.floored & self.capped
        self.bounded = self.floored | self.capped
        self.width = pt.switch(self.closed, pt.maximum(self.high - self.low, 0.0), 1.0)
        self.start = start
        self.step = step

    def coordinate(self, point: TensorVariable) -> TensorVariable:
        """Return the unconstrained coordinate."""
        logs = pt.switch(self.floored, pt.log(point - self.low), 0)
        logs -= pt.switch(self.capped, pt.log(self.high - point), 0)
        return pt.switch(self.bounded, logs, (point - self.start) / self.step)

    def point(self, x: TensorVariable) -> TensorVariable:
        """Return the point of the range."""
        low = self.low
        high = self.high
        width = self.width
        # Measuring from the nearer end keeps digits, and never rounds past that end.
        between = pt.switch(x > 0, high - width * pt.sigmoid(-x), low + width * pt.sigmoid(x))
        distance = pt.exp(
            pt.switch(self.floored ^ self.capped, pt.switch(self.floored, x, -x), 0.0)
        )
        one_sided = pt.switch(self.floored, low + distance, high - distance)
        free = self.start + self.step * x
        return pt.switch(self.closed, between, pt.switch(self.bounded, one_sided, free))

    def log_slope(self, x: TensorVariable) -> TensorVariable:
        """Return the log derivative of `point`."""
        between = pt.log(self.width) - pt.softplus(x) - pt.softplus(-x)
        one_sided = pt.switch(self.floored, x, -x)
        return pt.switch(
            self.closed, between, pt.switch(self.bounded, one_sided, pt.log(self.step))
        )


class Coordinates(Transform):
    """The sampler's coordinates on a `Range` from which the prior's holes are cut out."""

    name = "interval"
    ndim_supp = 0

    def __init__(self, kind: type[Range], holes: Holes) -> None:
        self.kind = kind
        self.holes = holes

    def _range(self, inputs: tuple[TensorVariable, ...]) -> Range:
        lower, upper, start, step = reveal_data(inputs[1:])
        return self.kind(
            self._closed_up(lower), self._closed_up(upper), self._closed_up(start), step
        )

    def _closed_up(self, point: TensorVariable) -> TensorVariable:
        for start, stop in reversed(self.holes):
            point = point - pt.clip(point - start, 0, stop - start)
        return point

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        """Return the unconstrained coordinate."""
        return pt.cast(self._range(inputs).coordinate(self._closed_up(value)), value.dtype)

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        """Return the value of the prior."""
        point = self._range(inputs).point(value)
        for start, stop in self.holes:
            point = pt.switch(point > start, pt.maximum(point + (stop - start), stop), point)
        return pt.cast(point, value.dtype)

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        """Return the log derivative of `backward`."""
        return pt.cast(self._range(inputs).log_slope(value), value.dtype)


def holes_of(rv: TensorVariable) -> Holes:
    """Return the holes in the support of a reparametrised prior."""
    return support(rv.owner.inputs[0], quiet=True).holes


@_logprob.register(ReparametrisedRV)
def _logp(
    op: ReparametrisedRV,
    values: list[TensorVariable],
    dist: TensorVariable,
    *_: object,
    **__: object,
) -> TensorVariable:
    return pm.logp(dist, values[0], warn_rvs=False)


@_support_point.register(ReparametrisedRV)
def _start(op: ReparametrisedRV, rv: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
    return pt.full(inputs[0].shape, reveal_data([inputs[3]])[0], dtype=rv.dtype)


@_change_dist_size.register(ReparametrisedRV)
def _resize(
    op: ReparametrisedRV, rv: TensorVariable, new_size: TensorVariable, expand: bool
) -> TensorVariable:
    size = (*new_size, *rv.owner.inputs[0].shape) if expand else new_size
    return op.rv_op(*rv.owner.inputs, size=size)


_default_transform.register(ReparametrisedRV, lambda op, rv: Coordinates(Range, holes_of(rv)))
