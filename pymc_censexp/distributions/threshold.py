"""A prior for `loc` that samples cleanly."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous, support_point
from pytensor.tensor import TensorVariable

from pymc_censexp.distributions.base import as_time, current_value
from pymc_censexp.distributions.steered import SteeredRV, check_prior, inside, support
from pymc_censexp.lifetest import LifeTest


class ThresholdRV(SteeredRV):
    """The random op of `Threshold`."""

    name = "threshold"
    _print_name = ("Threshold", "\\operatorname{Threshold}")


class Threshold(Continuous):
    r"""A prior for `loc`, sampled below the first failure.

    The likelihood drops to zero where `loc` passes the first failure, and NUTS diverges at that
    wall. `Threshold` moves the wall to infinity by sampling :math:`\log(\text{below} - \mu)`, or
    a logit if the prior has a lower end. Its draws and logp are those of `dist`, so the
    posterior is the one that `dist` implies and the prior predictive does not see the data.

    Parameters
    ----------
    dist : unnamed distribution
        The prior, made with ``.dist()``. It may depend on other variables.
    below : LifeTest, list of LifeTest, or tensor_like of float
        The first failure, or one for each element. A test with no failures sets no bound.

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
        return super().dist([dist, lower, upper, start, as_time("step", 1.0)], **kwargs)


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
