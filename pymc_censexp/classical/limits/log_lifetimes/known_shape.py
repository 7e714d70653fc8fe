"""Limits when the shape is known, so that those of `scale` give all others."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pymc_censexp.classical.limits.exponential.choice import best_method
from pymc_censexp.classical.limits.interface import Limits
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.families.law import Law
from pymc_censexp.numerics.roots import solve_positive
from pymc_censexp.numerics.special import TINY
from pymc_censexp.quantities import POSITIVE, Quantity, space_of
from pymc_censexp.types import Floats, Reals


@dataclass(frozen=True)
class KnownShape:
    """Every life, and R(t), rises with `scale`. `law` has the scale 1."""

    law: Law
    of_scale: Limits

    def limits(self, quantity: Quantity) -> Limits:
        """Return the limits for a quantity."""

        def at_scale(scale: Reals) -> Floats:
            return quantity(replace(self.law, scale=np.maximum(scale, TINY)))

        return self.of_scale.mapped(at_scale, space_of(quantity, float(self.law.loc)))


def through_the_exponential(test: LifeTest, law: Law) -> Limits:
    """Return the limits for a Weibull's `scale` from those for the mean of ``(t - loc)**shape``.

    That power of a lifetime is exponential, so each of the exponential's exact results applies.
    """
    longest = float(test.records.time.max() - law.loc)  # the unit, which keeps the powers in range

    def clock(t: Reals) -> Floats:
        return (np.maximum(t - law.loc, 0.0) / longest) ** law.shape

    of_mean = best_method(Likelihood(test.on_clock(clock)), 0.0).scale()
    return of_mean.mapped(lambda mean: longest * mean ** (1 / law.shape), POSITIVE)


def no_failures(model: LifeModel, law: Law, *, exact: bool) -> Limits:
    """Bound `scale` from below by the value under which no failure has the chance p."""

    def quantile(p: float) -> float:
        def excess(scale: float) -> float:
            return float(model.record_terms(replace(law, scale=scale)).sum()) - math.log(p)

        return solve_positive(excess, float(model.records.time.max() - law.loc))

    return Limits("chance of no failures", exact, POSITIVE, quantile, open_above=True)
