"""One unit under a time limit."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.transforms import _default_transform
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from pymc_censexp.distributions.machinery.arguments import as_time
from pymc_censexp.distributions.machinery.base import (
    LifeDistribution,
    LifeRV,
    exponentials,
    resized,
)
from pymc_censexp.distributions.machinery.latent import LatentLifetime
from pymc_censexp.engine.symbolic import Exponential, log_failure, row_terms
from pymc_censexp.types import TensorLike


class TypeIExponentialRV(LifeRV):
    """The random op of `TypeIExponential`."""

    extended_signature = "[rng],[size],(),(),()->[rng],()"

    @staticmethod
    def draw(
        rng: Variable,
        size: TensorVariable,
        loc: TensorVariable,
        scale: TensorVariable,
        t_max: TensorVariable,
    ) -> tuple[Variable, TensorVariable]:
        """Cut lifetimes off at the limit."""
        rng, standard = exponentials(rng, size)
        return rng, pt.minimum(loc + scale * standard, t_max)


class TypeIExponential(LifeDistribution):
    r"""The distribution of ``min(lifetime, t_max)``; a value equal to `t_max` is a survivor.

    .. math::

        f(x) = \frac{1}{\sigma} e^{-(x - \mu) / \sigma} \quad (\mu \le x < \tau)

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
    >>> life = cx.TypeIExponential.dist(scale=1000, t_max=500)
    >>> round(float(pm.logp(life, 500).eval(mode="FAST_COMPILE")), 3)
    -0.5
    """

    rv_type = TypeIExponentialRV
    rv_op = TypeIExponentialRV.rv_op

    @classmethod
    def dist(
        cls,
        loc: TensorLike = 0.0,
        scale: TensorLike | None = None,
        *,
        t_max: TensorLike,
        **kwargs: Any,
    ) -> TensorVariable:
        """Return the distribution outside a model."""
        parameters = [as_time("loc", loc), as_time("scale", scale), as_time("t_max", t_max)]
        return super().dist(parameters, **kwargs)

    def support_point(
        rv: TensorVariable,
        size: TensorVariable,
        loc: TensorVariable,
        scale: TensorVariable,
        t_max: TensorVariable,
    ) -> TensorVariable:
        """Return the mean."""
        mean = loc - scale * pt.expm1(Exponential(loc, scale).log_survival(t_max))
        return resized(pt.minimum(mean, t_max), size)

    def logp(
        value: TensorVariable, loc: TensorVariable, scale: TensorVariable, t_max: TensorVariable
    ) -> TensorVariable:
        """Return the log density of a failure, or the log chance of surviving."""
        upper = pt.switch(value < t_max, value, np.inf)
        density = row_terms(Exponential(loc, scale), value, upper, windows=False)
        density = pt.switch(value <= t_max, density, -np.inf)
        return check_parameters(density, scale > 0, msg="scale > 0")

    def logcdf(
        value: TensorVariable, loc: TensorVariable, scale: TensorVariable, t_max: TensorVariable
    ) -> TensorVariable:
        """Return the log chance of recording `value` or less."""
        chance = pt.switch(
            value >= t_max, 0.0, log_failure(Exponential(loc, scale).log_survival(value))
        )
        return check_parameters(chance, scale > 0, msg="scale > 0")


_default_transform.register(
    TypeIExponentialRV, lambda op, rv: LatentLifetime(TypeIExponential.logp)
)
