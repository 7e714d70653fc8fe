"""Conditional limits for one test under a family with a shape, with `loc` known.

They are the quantiles of the posterior that is flat in ``log(scale)`` and ``log(sigma)``, which are
exact where only failures end a watch (Lawless, 2003). Where a clock stopped a share c of the units,
the prior is multiplied by ``sigma**-c``, and the lower limit of a life allows for c more failures.
Both adjustments are ours.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import cast

import numpy as np

from pymc_censexp.classical.limits.interface import IntervalMethod, Limits
from pymc_censexp.classical.limits.region import THROUGH_PERCENTILES, LogLifeRegion
from pymc_censexp.engine.log_lifetimes.posterior import ScaleShapePosterior
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import Maximum
from pymc_censexp.engine.priors import scale_power
from pymc_censexp.families.log_location_scale import LogLocationScale
from pymc_censexp.quantities import Life, Mean, Quantity, Reliability, Scale, Shape
from pymc_censexp.types import Floats, Reals

CONDITIONAL = "conditional, by quadrature"


@dataclass(frozen=True)
class Conditional(IntervalMethod):
    """The limits of every quantity: quantiles of one posterior, and below of perhaps another."""

    posterior: ScaleShapePosterior
    for_lower: ScaleShapePosterior
    exact: bool

    @classmethod
    def of(cls, model: LifeModel, best: Maximum, share_clocked: float, exact: bool) -> Conditional:
        """Integrate the likelihood under the prior that gives limits."""
        family = cast(LogLocationScale, model.family)
        prior = scale_power(-1 - share_clocked * family.shape_power)
        posterior = ScaleShapePosterior(model, best, shape_prior=prior)
        for_lower = posterior.with_more_failures(share_clocked) if share_clocked else posterior
        return cls(posterior, for_lower, exact)

    @cached_property
    def _region(self) -> LogLifeRegion:
        return _Region(self)

    def own_limits(self, quantity: Quantity) -> Limits:
        """Return the limits for a quantity; no pivot gives those of the mean."""
        if not isinstance(quantity, Scale | Shape | Life | Reliability):
            space = quantity.space_beyond(self.posterior.likelihood.loc)
            return self._region.limits(quantity, f"{CONDITIONAL}, {THROUGH_PERCENTILES}", space)
        for_lower = self.posterior if isinstance(quantity, Shape) else self.for_lower
        return Limits(
            CONDITIONAL,
            self.exact and not isinstance(quantity, Mean),
            quantity.space_beyond(self.posterior.likelihood.loc),
            partial(_quantile, self.posterior, quantity),
            partial(_confidence, self.posterior, quantity),
            lower_quantile=partial(_quantile, for_lower, quantity),
            lower_confidence=partial(_confidence, for_lower, quantity),
        )


class _Region(LogLifeRegion):
    """The region whose lines are quantiles of the posterior on the grid."""

    def __init__(self, method: Conditional) -> None:
        self.method = method
        self.family = method.posterior.family
        self.loc = method.posterior.likelihood.loc
        self.anchor = np.asarray(method.posterior.anchor)
        self.stretch = np.asarray(method.posterior.stretch)

    def sigma(self, p: float) -> float:
        level = p if self.family.shape_power > 0 else 1 - p
        return float(self.family.sigma(self.method.posterior.shape_quantile(level)))

    def line(self, w: Floats, p: float, *, is_lower: bool) -> Floats:
        posterior = self.method.for_lower if is_lower else self.method.posterior
        return np.asarray(posterior.log_life_quantile(lambda _: w, p))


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
            return posterior.likelihood.loc, lambda sigma: family.log_moment(sigma) / sigma
        case Life(k):
            return posterior.likelihood.loc, lambda _: family.w_at(k)
    assert isinstance(quantity, Scale)
    return 0.0, lambda _: 0.0
