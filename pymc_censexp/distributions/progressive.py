"""The failures of a progressively censored test."""

from typing import Any

import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.transforms import _default_transform
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from pymc_censexp.distributions.machinery.arguments import as_count, as_time, check_length
from pymc_censexp.distributions.machinery.base import LifeDistribution, LifeRV, resized
from pymc_censexp.distributions.machinery.spacings import (
    OrderedAboveLoc,
    draw_spacings,
    failure_times,
    spacings_logp,
)
from pymc_censexp.types import TensorLike


def _at_risk(removals: TensorVariable) -> TensorVariable:
    return pt.cast(pt.cumsum(removals[..., ::-1] + 1, axis=-1)[..., ::-1], "floatX")


class ProgressiveExponentialRV(LifeRV):
    """The random op of `ProgressiveExponential`."""

    extended_signature = "[rng],[size],(),(),(k)->[rng],(k)"

    @staticmethod
    def draw(
        rng: Variable,
        size: TensorVariable,
        loc: TensorVariable,
        scale: TensorVariable,
        removals: TensorVariable,
    ) -> tuple[Variable, TensorVariable]:
        """Draw by normalised spacings."""
        rng, waits = draw_spacings(rng, size, _at_risk(removals))
        return rng, failure_times(loc, scale, waits)


class ProgressiveExponential(LifeDistribution):
    r"""The joint distribution of the failures when survivors are withdrawn at each one.

    With :math:`R_i` units withdrawn at failure :math:`i`, and :math:`n_i` at risk just before,

    .. math::

        f(x) = \prod_{i=1}^r \frac{n_i}{\sigma} e^{-(1 + R_i)(x_i - \mu) / \sigma}

        \mu \le x_1 \le \dots \le x_r

    Parameters
    ----------
    loc : tensor_like of float, default 0
        The threshold :math:`\mu`.
    scale : tensor_like of float
        The mean life :math:`\sigma > 0` beyond it.
    removals : tensor_like of int
        The numbers withdrawn, along the last axis.

    References
    ----------
    Herd (1956), as cited by Hamelin (1970).

    Examples
    --------
    >>> life = cx.ProgressiveExponential.dist(scale=20, removals=[2, 0, 3])
    >>> round(float(pm.logp(life, [4, 9, 11]).eval(mode="FAST_COMPILE")), 3)
    -7.162
    """

    rv_type = ProgressiveExponentialRV
    rv_op = ProgressiveExponentialRV.rv_op

    @classmethod
    def dist(
        cls,
        loc: TensorLike = 0.0,
        scale: TensorLike | None = None,
        *,
        removals: TensorLike,
        **kwargs: Any,
    ) -> TensorVariable:
        """Return the distribution outside a model."""
        removals = as_count("removals", removals)
        if not removals.ndim or removals.type.shape[-1] == 0:
            raise ValueError("removals must be a vector with one entry for each failure.")
        check_length(kwargs.get("shape"), removals.shape[-1], "removals")
        return super().dist([as_time("loc", loc), as_time("scale", scale), removals], **kwargs)

    def support_point(
        rv: TensorVariable,
        size: TensorVariable,
        loc: TensorVariable,
        scale: TensorVariable,
        removals: TensorVariable,
    ) -> TensorVariable:
        """Return the expected failure times."""
        return resized(failure_times(loc, scale, 1 / _at_risk(removals)), size, removals.shape[-1])

    def logp(
        value: TensorVariable, loc: TensorVariable, scale: TensorVariable, removals: TensorVariable
    ) -> TensorVariable:
        """Return the log density."""
        density = spacings_logp(value, loc, scale, _at_risk(removals))
        return check_parameters(density, scale > 0, removals >= 0, msg="scale > 0, removals >= 0")


_default_transform.register(ProgressiveExponentialRV, lambda op, rv: OrderedAboveLoc())
