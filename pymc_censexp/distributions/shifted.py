"""One lifetime."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_icdf_parameters, check_icdf_value, check_parameters
from pymc.distributions.transforms import Interval, _default_transform
from pytensor.tensor import TensorVariable

from pymc_censexp.distributions.arguments import as_time
from pymc_censexp.distributions.base import LifeDistribution, LifeRV, exponentials, resized


class ShiftedExponentialRV(LifeRV):
    """The random op of `ShiftedExponential`."""

    extended_signature = "[rng],[size],(),()->[rng],()"

    @staticmethod
    def draw(rng: Any, size: Any, loc: Any, scale: Any) -> tuple[Any, TensorVariable]:
        """Shift and stretch standard exponentials."""
        rng, standard = exponentials(rng, size)
        return rng, loc + scale * standard


class ShiftedExponential(LifeDistribution):
    r"""The two-parameter exponential distribution of a lifetime.

    .. math:: f(x) = \frac{1}{\sigma} e^{-(x - \mu) / \sigma}, \qquad x \ge \mu

    Parameters
    ----------
    loc : tensor_like of float, default 0
        The threshold :math:`\mu`, before which nothing fails.
    scale : tensor_like of float
        The mean life :math:`\sigma > 0` beyond the threshold; not a rate.

    References
    ----------
    Hamelin (1970), eq. 2.1.

    Examples
    --------
    .. code-block:: python

        cx.ShiftedExponential("life", loc=loc, scale=scale, observed=lifetimes)
    """

    rv_type = ShiftedExponentialRV
    rv_op = ShiftedExponentialRV.rv_op

    @classmethod
    def dist(cls, loc: Any = 0.0, scale: Any = None, **kwargs: Any) -> TensorVariable:
        """Return the distribution outside a model."""
        return super().dist([as_time("loc", loc), as_time("scale", scale)], **kwargs)

    def support_point(rv: Any, size: Any, loc: Any, scale: Any) -> TensorVariable:
        """Return the mean."""
        return resized(loc + scale, size)

    def logp(value: Any, loc: Any, scale: Any) -> TensorVariable:
        """Return the log density."""
        density = pt.switch(value >= loc, -pt.log(scale) - (value - loc) / scale, -np.inf)
        return check_parameters(density, scale > 0, msg="scale > 0")

    def logcdf(value: Any, loc: Any, scale: Any) -> TensorVariable:
        """Return the log chance of failing by `value`."""
        return check_parameters(log_failure(value - loc, scale), scale > 0, msg="scale > 0")

    def logccdf(value: Any, loc: Any, scale: Any) -> TensorVariable:
        """Return the log reliability."""
        return check_parameters(log_survival(value - loc, scale), scale > 0, msg="scale > 0")

    def icdf(value: Any, loc: Any, scale: Any) -> TensorVariable:
        """Return the quantile."""
        quantile = check_icdf_value(loc - scale * pt.log1p(-value), value)
        return check_icdf_parameters(quantile, scale > 0, msg="scale > 0")


@_default_transform.register(ShiftedExponentialRV)
def above_loc(op: LifeRV, rv: TensorVariable) -> Interval:
    """Keep an unobserved lifetime above `loc`."""
    return Interval(bounds_fn=lambda rng, size, loc, *others: (loc, None))


# A switch evaluates both branches, and a NaN in the unused one spoils the gradient. So here and
# in the other distributions, arguments are made harmless before the formula sees them.


def standardised(age: Any, scale: Any) -> tuple[TensorVariable, TensorVariable]:
    """Return where `age` is positive and finite, and ``age / scale`` there."""
    ordinary = (age > 0) & (age < np.inf)
    return ordinary, pt.switch(ordinary, age, scale) / scale


def log_failure(age: Any, scale: Any) -> TensorVariable:
    """Return the log chance of failing within `age` of the threshold."""
    ordinary, z = standardised(age, scale)
    return pt.switch(ordinary, pt.log1mexp(-z), pt.switch(age > 0, 0.0, -np.inf))


def log_survival(age: Any, scale: Any) -> TensorVariable:
    """Return the log chance of outliving the threshold by `age`."""
    ordinary, z = standardised(age, scale)
    return pt.switch(ordinary, -z, pt.switch(age > 0, -np.inf, 0.0))
