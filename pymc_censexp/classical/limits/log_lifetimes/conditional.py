"""Conditional limits for one test under a family with a shape, with `loc` known.

They are the quantiles of the posterior that is flat in ``log(scale)`` and ``log(sigma)``, which are
exact where only failures end a watch (Lawless, 2003). Where a clock stopped a share c of the units,
the prior is multiplied by ``sigma**-c``, and the lower limit of a life allows for c more failures.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from pymc_censexp.classical.limits.interface import Limits
from pymc_censexp.engine.log_lifetimes.posterior import ScaleShapePosterior
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import Maximum
from pymc_censexp.engine.priors import scale_power
from pymc_censexp.quantities import Life, Mean, Quantity, Reliability, Shape, space_of
from pymc_censexp.types import Floats, Reals

CONDITIONAL = "conditional, by quadrature"


@dataclass(frozen=True)
class Conditional:
    """The limits of every quantity: quantiles of one posterior, and below of perhaps another."""

    posterior: ScaleShapePosterior
    for_lower: ScaleShapePosterior
    exact: bool

    @classmethod
    def of(cls, model: LifeModel, best: Maximum, share_clocked: float, exact: bool) -> Conditional:
        """Integrate the likelihood under the prior that gives limits."""
        prior = scale_power(-1 - share_clocked * model.family.shape_power)
        posterior = ScaleShapePosterior(model, best, shape_prior=prior)
        for_lower = posterior.with_more_failures(share_clocked) if share_clocked else posterior
        return cls(posterior, for_lower, exact)

    def limits(self, quantity: Quantity) -> Limits:
        """Return the limits for a quantity; no pivot gives those of the mean."""
        for_lower = self.posterior if isinstance(quantity, Shape) else self.for_lower
        return Limits(
            CONDITIONAL,
            self.exact and not isinstance(quantity, Mean),
            space_of(quantity, self.posterior.likelihood.loc),
            partial(_quantile, self.posterior, quantity),
            partial(_confidence, self.posterior, quantity),
            lower_quantile=partial(_quantile, for_lower, quantity),
            lower_confidence=partial(_confidence, for_lower, quantity),
        )


def _quantile(posterior: ScaleShapePosterior, quantity: Quantity, p: float) -> float:
    match quantity:
        case Shape():
            return posterior.shape_quantile(p)
        case Reliability(t):
            return posterior.reliability_quantile(t, p)
    start, w_of = _as_life(posterior, quantity)
    return start + posterior.life_quantile(w_of, p)


def _confidence(posterior: ScaleShapePosterior, quantity: Quantity, value: float) -> float:
    """Undo `_quantile`. R(t) is below a value if the life with that reliability is below t."""
    match quantity:
        case Shape():
            return posterior.shape_cdf(value)
        case Reliability(t):
            return _confidence(posterior, Life(-math.log(value)), t)
    start, w_of = _as_life(posterior, quantity)
    return posterior.life_cdf(w_of, value - start)


def _as_life(
    posterior: ScaleShapePosterior, quantity: Quantity
) -> tuple[float, Callable[[Floats], Reals]]:
    """Write a quantity as ``start + scale * exp(sigma * w_of(sigma))``."""
    family = posterior.family
    match quantity:
        case Mean():
            return posterior.likelihood.loc, lambda sigma: family.log_mean(sigma) / sigma
        case Life(k):
            return posterior.likelihood.loc, lambda _: family.w_at(k)
    return 0.0, lambda _: 0.0
