"""One unit under a time limit."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.transforms import _default_transform
from pytensor.tensor import TensorVariable

from pymc_censexp.distributions.arguments import as_time
from pymc_censexp.distributions.base import LifeDistribution, LifeRV, exponentials, resized
from pymc_censexp.distributions.latent import LatentLifetime
from pymc_censexp.distributions.shifted import log_failure, log_survival


class TypeIExponentialRV(LifeRV):
    """The random op of `TypeIExponential`."""

    extended_signature = "[rng],[size],(),(),()->[rng],()"

    @staticmethod
    def draw(rng: Any, size: Any, loc: Any, scale: Any, t_max: Any) -> tuple[Any, TensorVariable]:
        """Cut lifetimes off at the limit."""
        rng, standard = exponentials(rng, size)
        return rng, pt.minimum(loc + scale * standard, t_max)


class TypeIExponential(LifeDistribution):
    r"""The distribution of ``min(lifetime, t_max)``; a value equal to `t_max` is a survivor.

    .. math::

        f(x) = \frac{1}{\sigma} e^{-(x - \mu) / \sigma} \quad (\mu \le x < \tau), \qquad
        P(X = \tau) = e^{-\max(\tau - \mu, 0) / \sigma}

    Parameters
    ----------
    loc : tensor_like of float, default 0
        The threshold :math:`\mu`.
    scale : tensor_like of float
        The mean life :math:`\sigma > 0` beyond it.
    t_max : tensor_like of float
        The time limit :math:`\tau`. It may differ by unit, and be infinite.

    References
    ----------
    Fairbanks (1979), eq. 2.1.

    Examples
    --------
    .. code-block:: python

        cx.TypeIExponential("life", scale=scale, t_max=500, observed=[120, 410, 500, 500])
    """

    rv_type = TypeIExponentialRV
    rv_op = TypeIExponentialRV.rv_op

    @classmethod
    def dist(
        cls, loc: Any = 0.0, scale: Any = None, *, t_max: Any, **kwargs: Any
    ) -> TensorVariable:
        """Return the distribution outside a model."""
        parameters = [as_time("loc", loc), as_time("scale", scale), as_time("t_max", t_max)]
        return super().dist(parameters, **kwargs)

    def support_point(rv: Any, size: Any, loc: Any, scale: Any, t_max: Any) -> TensorVariable:
        """Return the mean."""
        mean = loc - scale * pt.expm1(log_survival(t_max - loc, scale))
        return resized(pt.minimum(mean, t_max), size)

    def logp(value: Any, loc: Any, scale: Any, t_max: Any) -> TensorVariable:
        """Return the log density of a failure, or the log chance of surviving."""
        failed = (value >= loc) & (value < t_max)
        density = log_survival(value - loc, scale) - failed * pt.log(scale)
        density = pt.switch(failed | pt.eq(value, t_max), density, -np.inf)
        return check_parameters(density, scale > 0, msg="scale > 0")

    def logcdf(value: Any, loc: Any, scale: Any, t_max: Any) -> TensorVariable:
        """Return the log chance of recording `value` or less."""
        chance = pt.switch(value >= t_max, 0.0, log_failure(value - loc, scale))
        return check_parameters(chance, scale > 0, msg="scale > 0")


_default_transform.register(
    TypeIExponentialRV, lambda op, rv: LatentLifetime(TypeIExponential.logp)
)
