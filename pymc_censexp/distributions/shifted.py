"""One lifetime."""

from typing import Any

import pytensor.tensor as pt
from pymc.distributions.dist_math import check_icdf_parameters, check_icdf_value, check_parameters
from pymc.distributions.transforms import Interval, _default_transform
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from pymc_censexp.distributions.machinery.arguments import as_time
from pymc_censexp.distributions.machinery.base import (
    LifeDistribution,
    LifeRV,
    exponentials,
    resized,
)
from pymc_censexp.engine.symbolic import Exponential, log_failure
from pymc_censexp.types import TensorLike


class ShiftedExponentialRV(LifeRV):
    """The random op of `ShiftedExponential`."""

    extended_signature = "[rng],[size],(),()->[rng],()"

    @staticmethod
    def draw(
        rng: Variable, size: TensorVariable, loc: TensorVariable, scale: TensorVariable
    ) -> tuple[Variable, TensorVariable]:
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
    >>> life = cx.ShiftedExponential.dist(loc=2, scale=5)
    >>> round(float(pm.logp(life, 7).eval(mode="FAST_COMPILE")), 3)
    -2.609
    """

    rv_type = ShiftedExponentialRV
    rv_op = ShiftedExponentialRV.rv_op

    @classmethod
    def dist(
        cls, loc: TensorLike = 0.0, scale: TensorLike | None = None, **kwargs: Any
    ) -> TensorVariable:
        """Return the distribution outside a model."""
        return super().dist([as_time("loc", loc), as_time("scale", scale)], **kwargs)

    def support_point(
        rv: TensorVariable, size: TensorVariable, loc: TensorVariable, scale: TensorVariable
    ) -> TensorVariable:
        """Return the mean."""
        return resized(loc + scale, size)

    def logp(value: TensorVariable, loc: TensorVariable, scale: TensorVariable) -> TensorVariable:
        """Return the log density."""
        density = Exponential(loc, scale).log_density(value)
        return check_parameters(density, scale > 0, msg="scale > 0")

    def logcdf(value: TensorVariable, loc: TensorVariable, scale: TensorVariable) -> TensorVariable:
        """Return the log chance of failing by `value`."""
        chance = log_failure(Exponential(loc, scale).log_survival(value))
        return check_parameters(chance, scale > 0, msg="scale > 0")

    def logccdf(
        value: TensorVariable, loc: TensorVariable, scale: TensorVariable
    ) -> TensorVariable:
        """Return the log reliability."""
        chance = Exponential(loc, scale).log_survival(value)
        return check_parameters(chance, scale > 0, msg="scale > 0")

    def icdf(value: TensorVariable, loc: TensorVariable, scale: TensorVariable) -> TensorVariable:
        """Return the quantile."""
        quantile = check_icdf_value(loc - scale * pt.log1p(-value), value)
        return check_icdf_parameters(quantile, scale > 0, msg="scale > 0")


@_default_transform.register(ShiftedExponentialRV)
def above_loc(op: LifeRV, rv: TensorVariable) -> Interval:
    """Keep an unobserved lifetime above `loc`."""
    return Interval(bounds_fn=lambda rng, size, loc, *others: (loc, None))
