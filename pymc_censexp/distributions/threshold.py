"""A prior for `loc` that samples cleanly."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous, support_point
from pymc.distributions.transforms import _default_transform
from pytensor.tensor import TensorVariable

from pymc_censexp.distributions.arguments import as_time, current_value
from pymc_censexp.distributions.steered import Coordinates, SteeredRV, check_prior, inside, support
from pymc_censexp.lifetest import LifeTest


class ThresholdRV(SteeredRV):
    """The random op of `Threshold`."""

    name = "threshold"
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
        The prior, made with ``.dist()``. It may depend on other variables.
    below : LifeTest, list of LifeTest, or tensor_like of float
        The first failure, or one for each element. A test with no failures sets no bound.
        Tests also tell the sampler how large a gap to expect, so they sample better than numbers.

    Examples
    --------
    .. code-block:: python

        loc = cx.Threshold("loc", pm.HalfNormal.dist(10), below=test)
    """

    rv_type = ThresholdRV
    rv_op = ThresholdRV.rv_op

    @classmethod
    def dist(cls, dist: Any, *, below: Any, **kwargs: Any) -> TensorVariable:
        """Return the distribution outside a model."""
        check_prior("The prior of loc", dist)
        bound, gap = _read_bound(below)
        lower, upper = support(dist)
        lowest, highest = current_value(lower), current_value(bound)
        if lowest is not None and highest is not None and np.any(lowest >= highest):
            raise ValueError(
                f"The prior of loc has no mass below the bound: it starts at {lowest}, and loc "
                f"cannot exceed the first failure, {highest}. Use a prior that reaches lower."
            )
        upper, typical = pt.minimum(upper, bound), support_point(dist)
        # Start where the data put loc if they say, and else at the prior's typical value.
        by_prior = inside(lower, upper, typical, pt.maximum(pt.abs(upper) * 1e-6, 1.0))
        start = pt.switch(gap > 0, inside(lower, upper, bound - gap, gap), by_prior)
        return super().dist([dist, lower, upper, start, as_time("step", gap)], **kwargs)


class GapCoordinates(Coordinates):
    """Bend the plain coordinates, where the data give a likely gap (`step`) below the bound.

    The posterior of the gap is nearly exponential, so that of its logarithm ends in a cliff, at
    which NUTS still diverges now and then. With ``gap = step * softplus(x)**2`` it ends in a
    normal tail. A lower end is approached as ``1 - exp(-gap / width)``, with the same effect.
    """

    @staticmethod
    def _ends(inputs: Any) -> tuple[Any, ...]:
        *ends, gap = Coordinates._ends(inputs)
        return *ends, pt.switch(gap > 0, gap, 1.0)  # an unknown gap is 0, which is no step

    def _bend(self, inputs: Any) -> tuple[Any, Any, Any]:
        """Return where to bend, where there is a lower end, and the unit of the gap."""
        floored, capped, _, _, width, _, step = self._ends(inputs)
        bent = capped & (inputs[-1] > 0)
        unit = pt.switch(floored, pt.minimum(step / width, 1.0), step)
        return bent, floored, pt.switch(bent, unit, 1.0)

    def _plain(self, value: Any, inputs: Any) -> tuple[TensorVariable, TensorVariable]:
        """Return the plain coordinate, and the log of its derivative."""
        bent, floored, unit = self._bend(inputs)
        root = pt.softplus(pt.switch(bent, value, 0.0))
        gap = unit * root**2
        log_gap = pt.switch(floored, pt.log1mexp(-gap), pt.log(gap))
        slope = pt.log(2 * unit * root) - pt.softplus(-value) - log_gap
        return pt.switch(bent, -log_gap - floored * gap, value), pt.switch(bent, slope, 0.0)

    def forward(self, value: Any, *inputs: Any) -> TensorVariable:
        """Return the unconstrained coordinate."""
        plain, (bent, floored, unit) = super().forward(value, *inputs), self._bend(inputs)
        root = pt.sqrt(pt.switch(floored, pt.softplus(-plain), pt.exp(-plain)) / unit)
        return pt.switch(bent, root + pt.log1mexp(-root), plain)

    def backward(self, value: Any, *inputs: Any) -> TensorVariable:
        """Return the threshold."""
        return super().backward(self._plain(value, inputs)[0], *inputs)

    def log_jac_det(self, value: Any, *inputs: Any) -> TensorVariable:
        """Return the log derivative of `backward`."""
        plain, slope = self._plain(value, inputs)
        return super().log_jac_det(plain, *inputs) + slope


_default_transform.register(ThresholdRV, lambda op, rv: GapCoordinates())


def _read_bound(below: Any) -> tuple[TensorVariable, Any]:
    """Return the bound, and how far below it `loc` is likely to be (0 if unknown)."""
    if isinstance(below, LifeTest):
        return as_time("below", below.records.bound), _likely_gap(below)
    if isinstance(below, list | tuple) and below and all(isinstance(x, LifeTest) for x in below):
        bounds = [test.records.bound for test in below]
        return as_time("below", bounds), np.array([_likely_gap(test) for test in below])
    return as_time("below", below), np.zeros(())


def _likely_gap(test: LifeTest) -> Any:
    rows = test.records
    failures = max(rows.units(~rows.survived), 1)
    return np.asarray(rows.exposure(rows.bound) / failures / rows.units())
