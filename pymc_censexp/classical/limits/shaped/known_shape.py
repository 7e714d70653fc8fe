"""Limits when the shape is known, so that those of `scale` give all others."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pymc_censexp.classical.limits.exponential.choice import best_method
from pymc_censexp.classical.limits.interface import IntervalMethod, Limits
from pymc_censexp.classical.limits.region import through_scale
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.families.law import Law
from pymc_censexp.numerics.roots import solve_positive
from pymc_censexp.quantities import POSITIVE, Quantity
from pymc_censexp.types import Floats, Reals


@dataclass(frozen=True)
class KnownShape(IntervalMethod):
    """The limits for `scale`, and the `law` with the scale 1."""

    law: Law
    of_scale: Limits

    def own_limits(self, quantity: Quantity) -> Limits:
        """Put the limits for `scale` into the formula."""
        return through_scale(self.of_scale, self.law, quantity)


def through_the_exponential(test: LifeTest, law: Law) -> Limits:
    """Return the limits for a Weibull's `scale` from those for the mean of ``(t - loc)**shape``.

    That power of a lifetime is exponential, so each of the exponential's exact results applies.
    """
    longest = float(test.records.time.max() - law.loc)  # the unit, which keeps the powers in range

    (shape,) = law.shapes

    def clock(t: Reals) -> Floats:
        return (np.maximum(t - law.loc, 0.0) / longest) ** shape

    of_mean = best_method(Likelihood(test.on_clock(clock)), 0.0).scale()
    return of_mean.mapped(lambda mean: longest * mean ** (1 / shape), POSITIVE)


def no_failures(model: LifeModel, *, exact: bool) -> Limits:
    """Bound the one `scale` from below, by the value under which no failure has the chance p."""
    longest = float(np.max((model.records.time - model.known_loc) * np.exp(-model.offset)))

    def quantile(p: float) -> float:
        def excess(scale: float) -> float:
            theta = math.log(scale) * model.constant
            return float(model.log_likelihood(theta, np.empty(0))) - math.log(p)

        return solve_positive(excess, longest)

    return Limits("chance of no failures", exact, POSITIVE, quantile, open_above=True)
