"""The recorded failures of a type II test."""

from typing import Any

import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.transforms import _default_transform
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from pymc_censexp.distributions.machinery.arguments import (
    as_count,
    as_time,
    check_length,
    check_rank,
    current_value,
    last_length,
)
from pymc_censexp.distributions.machinery.base import (
    LifeDistribution,
    LifeRV,
    order_statistics,
    resized,
)
from pymc_censexp.distributions.machinery.spacings import (
    OrderedAboveLoc,
    draw_spacings,
    failure_times,
    slot_numbers,
    spacings_logp,
    units_at_risk,
)
from pymc_censexp.engine.symbolic import Exponential, log_failure
from pymc_censexp.numerics.special import log_choose
from pymc_censexp.types import TensorLike


class TypeIIExponentialRV(LifeRV):
    """The random op of `TypeIIExponential`; `slots` numbers the recorded times from 0."""

    extended_signature = "[rng],[size],(),(),(),(),(k)->[rng],(k)"

    @staticmethod
    def draw(
        rng: Variable,
        size: TensorVariable,
        loc: TensorVariable,
        scale: TensorVariable,
        n: TensorVariable,
        skip: TensorVariable,
        slots: TensorVariable,
    ) -> tuple[Variable, TensorVariable]:
        """Draw the first recorded failure directly, and the rest by spacings."""
        rng, first = order_statistics(rng, size, n, skip + 1)
        rng, waits = draw_spacings(rng, size, units_at_risk(n - skip, slots))
        return rng, failure_times(loc, scale, pt.switch(slots > 0, waits, first[..., None]))


class TypeIIExponential(LifeDistribution):
    r"""The joint distribution of failures ``skip + 1`` to `r` among `n` units.

    With :math:`s` for `skip`, and :math:`\mu \le x_{s+1} \le \dots \le x_r`,

    .. math::

        f(x) = \frac{n!}{s!\,(n - r)!} \left(1 - e^{-(x_{s+1} - \mu) / \sigma}\right)^s
        \sigma^{-(r - s)} e^{-T / \sigma}

        T = \sum_{i=s+1}^r (x_i - \mu) + (n - r)(x_r - \mu)

    Parameters
    ----------
    loc : tensor_like of float, default 0
        The threshold :math:`\mu`.
    scale : tensor_like of float
        The mean life :math:`\sigma > 0` beyond it.
    n : tensor_like of int
        Units on test.
    r : int, optional
        The failure that stops the test. By default it follows from the length of `observed`,
        `shape` or `dims`, and without those it is `n`.
    skip : int, default 0
        How many of the first failures were not timed.

    References
    ----------
    Hamelin (1970), chapter III; Haines (2014) for ``skip > 0``.

    Examples
    --------
    >>> life = cx.TypeIIExponential.dist(loc=2, scale=5, n=8, r=3)
    >>> round(float(pm.logp(life, [3, 4, 9]).eval(mode="FAST_COMPILE")), 3)
    -8.011
    """

    rv_type = TypeIIExponentialRV
    rv_op = TypeIIExponentialRV.rv_op

    @classmethod
    def dist(
        cls,
        loc: TensorLike = 0.0,
        scale: TensorLike | None = None,
        *,
        n: TensorLike,
        r: TensorLike | None = None,
        skip: TensorLike = 0,
        **kwargs: Any,
    ) -> TensorVariable:
        """Return the distribution outside a model."""
        n = as_count("n", n)
        skip = as_count("skip", skip)
        length = last_length(kwargs.get("shape"))
        if r is not None or length is None:
            length = (n if r is None else as_count("r", r)) - skip
            if length.ndim:
                raise ValueError("The tests of a batch must share one r and one skip.")
            check_length(kwargs.get("shape"), length, "r and skip")
        if (timed := current_value(length)) is not None and timed < 1:
            raise ValueError("r must be above skip: a type II test times at least one failure.")
        check_rank(n, skip + length)
        parameters = [as_time("loc", loc), as_time("scale", scale), n, skip, slot_numbers(length)]
        return super().dist(parameters, **kwargs)

    def support_point(
        rv: TensorVariable,
        size: TensorVariable,
        loc: TensorVariable,
        scale: TensorVariable,
        n: TensorVariable,
        skip: TensorVariable,
        slots: TensorVariable,
    ) -> TensorVariable:
        """Return the expected failure times, with the wait for the untimed ones approximated."""
        untimed = -pt.log1p(-skip / n)
        point = failure_times(loc + scale * untimed, scale, 1 / units_at_risk(n - skip, slots))
        return resized(point, size, slots.shape[-1])

    def logp(
        value: TensorVariable,
        loc: TensorVariable,
        scale: TensorVariable,
        n: TensorVariable,
        skip: TensorVariable,
        slots: TensorVariable,
    ) -> TensorVariable:
        """Return the log density."""
        # The timed failures are a test of n - skip units; the others all failed before them.
        density = spacings_logp(value, loc, scale, units_at_risk(n - skip, slots))
        untimed = log_failure(
            pt.switch(skip > 0, Exponential(loc, scale).log_survival(value[..., 0]), -1.0)
        )
        return check_parameters(
            density + pt.switch(skip > 0, log_choose(n, skip, pt) + skip * untimed, 0.0),
            scale > 0,
            skip >= 0,
            skip + slots.shape[-1] <= n,
            msg="scale > 0, 0 <= skip < r <= n",
        )


_default_transform.register(TypeIIExponentialRV, lambda op, rv: OrderedAboveLoc())
