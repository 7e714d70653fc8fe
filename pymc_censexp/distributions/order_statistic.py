"""One time-censored order statistic."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import Transform
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable

from pymc_censexp.distributions.arguments import (
    as_count,
    as_time,
    check_rank,
    current_value,
    is_constant,
)
from pymc_censexp.distributions.base import LifeDistribution, LifeRV, order_statistics, resized
from pymc_censexp.distributions.latent import LatentLifetime
from pymc_censexp.distributions.shifted import above_loc, log_failure, standardised
from pymc_censexp.theory.numerics import log_choose

_CONDITION = "scale > 0, 1 <= r <= n"


def _log_sum(terms: Any, chosen: Any) -> TensorVariable:
    """Add the chosen terms in log space."""
    largest = disconnected_grad(pt.max(pt.switch(chosen, terms, -np.inf), axis=-1))
    shifted = pt.switch(chosen, terms - largest[..., None], 0.0)
    return largest + pt.log(pt.sum(chosen * pt.exp(shifted), axis=-1))


def _log_tails(age: Any, scale: Any, n: Any, r: Any) -> tuple[TensorVariable, TensorVariable]:
    """Return the log chances that failure r does, and does not, come within `age` of `loc`.

    The smaller is summed from binomial terms in log space, and the larger follows from it.
    """
    ordinary, z = standardised(age, scale)
    # When the upper tail is the smaller one, its terms beyond these are below rounding.
    counts = pt.arange(2 * pt.max(r) + 60)
    units, rank, z = n[..., None], r[..., None], z[..., None]
    terms = log_choose(units, counts, pt) + counts * pt.log1mexp(-z) - (units - counts) * z
    fewer = _log_sum(terms, counts < rank)
    enough = _log_sum(terms, (counts >= rank) & (counts <= units))
    likely = fewer < np.log(0.5)
    smaller = pt.switch(likely, fewer, enough)
    larger = pt.log1mexp(smaller)
    return (
        pt.switch(ordinary, pt.switch(likely, larger, smaller), pt.switch(age > 0, 0.0, -np.inf)),
        pt.switch(ordinary, pt.switch(likely, smaller, larger), pt.switch(age > 0, -np.inf, 0.0)),
    )


class OrderStatisticExponentialRV(LifeRV):
    """The random op of `OrderStatisticExponential`."""

    extended_signature = "[rng],[size],(),(),(),(),()->[rng],()"

    @staticmethod
    def draw(
        rng: Any, size: Any, loc: Any, scale: Any, n: Any, r: Any, t_max: Any
    ) -> tuple[Any, TensorVariable]:
        """Cut order statistics off at the limit."""
        rng, standard = order_statistics(rng, size, n, r)
        return rng, pt.minimum(loc + scale * standard, t_max)


class OrderStatisticExponential(LifeDistribution):
    r"""The distribution of ``min(r-th of n failures, t_max)``; `t_max` itself is censored.

    With :math:`q(x) = e^{-\max(x - \mu, 0) / \sigma}`,

    .. math::

        f(x) = \frac{r}{\sigma} \binom{n}{r} (1 - q(x))^{r-1} q(x)^{n-r+1}
        \quad (\mu \le x < \tau), \qquad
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
    .. code-block:: python

        cx.OrderStatisticExponential("time", scale=scale, n=30, r=27, t_max=90, observed=times)
    """

    rv_type = OrderStatisticExponentialRV
    rv_op = OrderStatisticExponentialRV.rv_op

    @classmethod
    def dist(
        cls,
        loc: Any = 0.0,
        scale: Any = None,
        *,
        n: Any,
        r: Any,
        t_max: Any = np.inf,
        **kwargs: Any,
    ) -> TensorVariable:
        """Return the distribution outside a model."""
        n, r = as_count("n", n), as_count("r", r)
        check_rank(n, r)
        parameters = [as_time("loc", loc), as_time("scale", scale), n, r, as_time("t_max", t_max)]
        return super().dist(parameters, **kwargs)

    def support_point(
        rv: Any, size: Any, loc: Any, scale: Any, n: Any, r: Any, t_max: Any
    ) -> TensorVariable:
        """Return the mean of the order statistic, or `t_max` if that is earlier."""
        mean = loc + scale * (pt.psi(n + 1.0) - pt.psi(n - r + 1.0))
        return resized(pt.minimum(mean, t_max), size)

    def logp(value: Any, loc: Any, scale: Any, n: Any, r: Any, t_max: Any) -> TensorVariable:
        """Return the log density of a failure, or the log chance of being censored."""
        failed = (value >= loc) & (value < t_max)
        age = pt.switch(failed, value - loc, scale)
        earlier = (r - 1) * log_failure(pt.switch(r > 1, age, scale), scale)
        density = log_choose(n, r, pt) + pt.log(r / scale) + earlier - (n - r + 1) * age / scale
        censored = pt.switch(pt.eq(value, t_max), _log_tails(t_max - loc, scale, n, r)[1], -np.inf)
        result = pt.switch(failed, density, censored)
        return check_parameters(result, scale > 0, r >= 1, r <= n, msg=_CONDITION)

    def logcdf(value: Any, loc: Any, scale: Any, n: Any, r: Any, t_max: Any) -> TensorVariable:
        """Return the log chance of recording `value` or less."""
        chance = pt.switch(value >= t_max, 0.0, _log_tails(value - loc, scale, n, r)[0])
        return check_parameters(chance, scale > 0, r >= 1, r <= n, msg=_CONDITION)


@_default_transform.register(OrderStatisticExponentialRV)
def _coordinates(op: LifeRV, rv: TensorVariable) -> Transform:
    t_max = rv.owner.inputs[-1]
    unlimited = is_constant(t_max) and np.all(current_value(t_max) == np.inf)
    return above_loc(op, rv) if unlimited else LatentLifetime(OrderStatisticExponential.logp)
