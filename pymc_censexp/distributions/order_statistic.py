"""One time-censored order statistic."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import Transform
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from pymc_censexp.distributions.machinery.arguments import (
    as_count,
    as_time,
    check_rank,
    current_value,
    is_constant,
)
from pymc_censexp.distributions.machinery.base import (
    LifeDistribution,
    LifeRV,
    order_statistics,
    resized,
)
from pymc_censexp.distributions.machinery.latent import LatentLifetime
from pymc_censexp.distributions.shifted import above_loc
from pymc_censexp.engine.symbolic import Exponential, Ranked, log_tails
from pymc_censexp.types import TensorLike

_CONDITION = "scale > 0, 1 <= r <= n"


class OrderStatisticExponentialRV(LifeRV):
    """The random op of `OrderStatisticExponential`."""

    extended_signature = "[rng],[size],(),(),(),(),()->[rng],()"

    @staticmethod
    def draw(
        rng: Variable,
        size: TensorVariable,
        loc: TensorVariable,
        scale: TensorVariable,
        n: TensorVariable,
        r: TensorVariable,
        t_max: TensorVariable,
    ) -> tuple[Variable, TensorVariable]:
        """Cut order statistics off at the limit."""
        rng, standard = order_statistics(rng, size, n, r)
        return rng, pt.minimum(loc + scale * standard, t_max)


class OrderStatisticExponential(LifeDistribution):
    r"""The distribution of ``min(r-th of n failures, t_max)``; `t_max` itself is censored.

    With :math:`q(x) = e^{-\max(x - \mu, 0) / \sigma}`,

    .. math::

        f(x) = \frac{r}{\sigma} \binom{n}{r} (1 - q(x))^{r-1} q(x)^{n-r+1}
        \quad (\mu \le x < \tau)

        P(X = \tau) = \sum_{j<r} \binom{n}{j} (1 - q(\tau))^j q(\tau)^{n-j}

    Parameters
    ----------
    loc : tensor_like of float, default 0
        The threshold :math:`\mu`.
    scale : tensor_like of float
        The mean life :math:`\sigma > 0` of one unit beyond it.
    n, r : tensor_like of int
        Units in a replicate, and the failure that is timed.
    t_max : tensor_like of float, default inf
        The time limit :math:`\tau`.

    References
    ----------
    Zacks (1984), section 1.

    Examples
    --------
    >>> life = cx.OrderStatisticExponential.dist(scale=35, n=30, r=27, t_max=90)
    >>> round(float(pm.logp(life, 71).eval(mode="FAST_COMPILE")), 3)
    -3.731
    """

    rv_type = OrderStatisticExponentialRV
    rv_op = OrderStatisticExponentialRV.rv_op

    @classmethod
    def dist(
        cls,
        loc: TensorLike = 0.0,
        scale: TensorLike | None = None,
        *,
        n: TensorLike,
        r: TensorLike,
        t_max: TensorLike = np.inf,
        **kwargs: Any,
    ) -> TensorVariable:
        """Return the distribution outside a model."""
        n = as_count("n", n)
        r = as_count("r", r)
        check_rank(n, r)
        parameters = [as_time("loc", loc), as_time("scale", scale), n, r, as_time("t_max", t_max)]
        return super().dist(parameters, **kwargs)

    def support_point(
        rv: TensorVariable,
        size: TensorVariable,
        loc: TensorVariable,
        scale: TensorVariable,
        n: TensorVariable,
        r: TensorVariable,
        t_max: TensorVariable,
    ) -> TensorVariable:
        """Return the mean of the order statistic, or `t_max` if that is earlier."""
        mean = loc + scale * (pt.psi(n + 1.0) - pt.psi(n - r + 1.0))
        return resized(pt.minimum(mean, t_max), size)

    def logp(
        value: TensorVariable,
        loc: TensorVariable,
        scale: TensorVariable,
        n: TensorVariable,
        r: TensorVariable,
        t_max: TensorVariable,
    ) -> TensorVariable:
        """Return the log density of a failure, or the log chance of being censored."""
        life = Ranked(Exponential(loc, scale), n, r)
        # The censored replicates share one term, which costs r terms of its own.
        censored = pt.switch(pt.eq(value, t_max), life.log_survival(t_max), -np.inf)
        result = pt.switch(value < t_max, life.log_density(value), censored)
        return check_parameters(result, scale > 0, r >= 1, r <= n, msg=_CONDITION)

    def logcdf(
        value: TensorVariable,
        loc: TensorVariable,
        scale: TensorVariable,
        n: TensorVariable,
        r: TensorVariable,
        t_max: TensorVariable,
    ) -> TensorVariable:
        """Return the log chance of recording `value` or less."""
        cumulative_hazard = -Exponential(loc, scale).log_survival(value)
        chance = pt.switch(value >= t_max, 0.0, log_tails(cumulative_hazard, n, r)[0])
        return check_parameters(chance, scale > 0, r >= 1, r <= n, msg=_CONDITION)


@_default_transform.register(OrderStatisticExponentialRV)
def _coordinates(op: LifeRV, rv: TensorVariable) -> Transform:
    t_max = rv.owner.inputs[-1]
    unlimited = is_constant(t_max) and np.all(current_value(t_max) == np.inf)
    return above_loc(op, rv) if unlimited else LatentLifetime(OrderStatisticExponential.logp)
