"""A prior for `loc` that samples cleanly."""

import uuid
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous, support_point
from pymc.distributions.transforms import _default_transform
from pytensor.tensor import TensorVariable

from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.many_tests import as_tests, labels_of
from pymc_censexp.distributions.machinery.arguments import (
    as_time,
    current_value,
    match_coordinates,
    refuse_reordered,
)
from pymc_censexp.distributions.machinery.bounds import hide_data, mark_bounded, reveal_data
from pymc_censexp.distributions.priors.foreign import as_pymc
from pymc_censexp.distributions.priors.reparametrised import (
    Coordinates,
    Range,
    ReparametrisedRV,
    holes_of,
    inside,
)
from pymc_censexp.distributions.priors.support import Holes, check_prior, support
from pymc_censexp.inputs.labels import index_of
from pymc_censexp.types import TensorLike

_MARGIN = 1e-6  # relative; keeps a start distinct from a very large bound


class ThresholdRV(ReparametrisedRV):
    """The random op of `Threshold`."""

    name = "threshold"
    threshold: object = None  # tells this threshold from others, in every copy of its model
    _print_name = ("Threshold", "\\operatorname{Threshold}")


class Threshold(Continuous):
    r"""A prior for `loc`, sampled below the first failure.

    The likelihood drops to zero where `loc` passes the first failure, and NUTS diverges at that
    wall. `Threshold` moves the wall to infinity by sampling a transform of the gap
    :math:`\text{below} - \mu`. Its draws and logp are those of `dist`, so the
    posterior is the one that `dist` implies and the prior predictive does not see the data.

    Parameters
    ----------
    dist : unnamed distribution
        The prior, made with ``.dist()``. It may depend on other variables. A prior of PreliZ,
        pymc-extras or SciPy is converted.
    below : LifeTest, list or Series of LifeTest, or tensor_like of float
        The first failure, or one for each element. A test with no failures sets no bound.
        Tests also tell the sampler how large a gap to expect, so they sample better than numbers.
        For data in a `pm.Data`, an expression such as ``times.min()`` follows `pm.set_data` and
        `pm.do`; sampling under a bound that the data have left behind is an error.

    Examples
    --------
    >>> test = cx.datasets.hamelin()
    >>> with pm.Model() as model:
    ...     loc = cx.Threshold("loc", pm.HalfNormal.dist(10), below=test)
    ...     life = cx.likelihood("life", test, loc=loc, scale=pm.LogNormal("scale", 1.5))
    >>> model.observed_RVs
    [life]
    """

    rv_type = ThresholdRV
    rv_op = ThresholdRV.rv_op

    def __new__(cls, name: str, *args: TensorVariable, **kwargs: Any) -> TensorVariable:
        """Add the variable to the model in context."""
        if as_tests(below := kwargs.get("below")) is not None:
            match_coordinates(labels_of(below), kwargs.get("dims"))
        refuse_reordered(index_of(below), kwargs.get("dims"))
        return super().__new__(cls, name, *args, **kwargs)

    @classmethod
    def dist(cls, dist: TensorVariable, *, below: TensorLike, **kwargs: Any) -> TensorVariable:
        """Return the distribution outside a model."""
        return cls._within(
            as_pymc("The prior of loc", dist), -np.inf, *_read_bound(below), **kwargs
        )

    @classmethod
    def _within(
        cls,
        dist: TensorVariable,
        floor: float,
        bound: TensorVariable,
        gap: TensorVariable,
        **kwargs: Any,
    ) -> TensorVariable:
        check_prior("The prior of loc", dist)
        prior = support(dist)
        lowest = current_value(prior.lower)
        highest = current_value(bound)
        if lowest is not None and highest is not None and np.any(lowest >= highest):
            raise ValueError(
                f"The prior of loc has no mass below the bound: it starts at {lowest}, and loc "
                f"cannot exceed the first failure, {highest}. Use a prior that reaches lower."
            )
        bound = hide_data(bound)
        lower = pt.maximum(prior.lower, as_time("floor", floor))
        upper = pt.minimum(prior.upper, bound)
        # Start where the data put loc if they say, and else at the prior's typical value.
        margin = pt.maximum(pt.abs(upper) * _MARGIN, 1.0)
        by_prior = inside(lower, upper, support_point(dist), margin)
        start = pt.switch(gap > 0, inside(lower, upper, bound - gap, gap), by_prior)
        variable = super().dist([dist, lower, upper, start, gap], **kwargs)
        variable.owner.op.threshold = uuid.uuid4()
        return variable


class InnerThreshold(Threshold):
    """A `Threshold` whose prior is cut off at `floor`, and which is told the likely `gap`."""

    rv_op = ThresholdRV.rv_op

    @classmethod
    def dist(
        cls,
        dist: TensorVariable,
        *,
        below: TensorLike,
        floor: float = -np.inf,
        gap: TensorLike | None = None,
        **kwargs: Any,
    ) -> TensorVariable:
        """Return the distribution outside a model."""
        bound, likely = _read_bound(below)
        return cls._within(
            dist, floor, bound, likely if gap is None else as_time("gap", gap), **kwargs
        )


class SoftplusRange(Range):
    """Coordinates for where the data give a likely gap, `step`, below the bound.

    The posterior of the gap is nearly exponential, so that of its logarithm ends in a cliff, at
    which NUTS still diverges now and then. With ``gap = step * softplus(x)**2`` it ends in a
    normal tail. A lower end is approached as ``1 - exp(-gap / width)``, with the same effect.
    """

    def __init__(
        self,
        lower: TensorVariable,
        upper: TensorVariable,
        start: TensorVariable,
        gap: TensorVariable,
    ) -> None:
        super().__init__(lower, upper, start, pt.switch(gap > 0, gap, 1.0))  # 0 is an unknown gap
        self.has_gap = self.capped & (gap > 0)
        unit = pt.switch(self.floored, pt.minimum(self.step / self.width, 1.0), self.step)
        self.unit = pt.switch(self.has_gap, unit, 1.0)

    def _plain(self, x: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
        """Return the plain coordinate, and the log of its derivative."""
        root = pt.softplus(pt.switch(self.has_gap, x, 0.0))
        gap = self.unit * root**2
        log_gap = pt.switch(self.floored, pt.log1mexp(-gap), pt.log(gap))
        slope = pt.log(2 * self.unit * root) - pt.softplus(-x) - log_gap
        plain = -log_gap - self.floored * gap
        return pt.switch(self.has_gap, plain, x), pt.switch(self.has_gap, slope, 0.0)

    def coordinate(self, point: TensorVariable) -> TensorVariable:
        """Return the unconstrained coordinate."""
        plain = super().coordinate(point)
        root = pt.sqrt(pt.switch(self.floored, pt.softplus(-plain), pt.exp(-plain)) / self.unit)
        return pt.switch(self.has_gap, root + pt.log1mexp(-root), plain)

    def point(self, x: TensorVariable) -> TensorVariable:
        """Return the threshold."""
        return super().point(self._plain(x)[0])

    def log_slope(self, x: TensorVariable) -> TensorVariable:
        """Return the log derivative of `point`."""
        plain, slope = self._plain(x)
        return super().log_slope(plain) + slope


class BoundedCoordinates(Coordinates):
    """Coordinates whose values carry their bound, so that a likelihood can check it."""

    def __init__(self, holes: Holes, threshold: object) -> None:
        super().__init__(SoftplusRange, holes)
        self.threshold = threshold

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        """Return the threshold."""
        point = super().backward(value, *inputs)
        _prior, _lower, upper, *_ = inputs
        mark_bounded(point, self.threshold, reveal_data([upper])[0])
        return point


_default_transform.register(
    ThresholdRV, lambda op, rv: BoundedCoordinates(holes_of(rv), op.threshold)
)


def _read_bound(below: TensorLike) -> tuple[TensorVariable, TensorVariable]:
    """Return the bound, and how far below it `loc` is likely to be (0 if unknown)."""
    if isinstance(below, LifeTest):
        return as_time("below", below.loc_bound), as_time("step", _likely_gap(below))
    if (tests := as_tests(below)) is not None:
        bounds = [test.loc_bound for test in tests]
        gaps = list(map(_likely_gap, tests))
        return as_time("below", bounds), as_time("step", gaps)
    return as_time("below", below), as_time("step", 0.0)


def _likely_gap(test: LifeTest) -> float:
    rows = test.records
    failures = max(rows.failed_units, 1)
    first = rows[rows.inspected & (rows.upper == rows.bound) & (rows.lower > -np.inf)]
    window = float(np.min(first.upper - first.lower)) / 2 if len(first) else 0.0
    return rows.exposure(rows.bound) / failures / rows.units() + window
