"""The difference of two exponential thresholds, in closed form (Lawless, 2003, chapter 4)."""

from __future__ import annotations

import math

from pymc_censexp.classical.limits.interface import Limits
from pymc_censexp.classical.time_on_test import Difference, TimeOnTest
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.quantities import REAL_LINE


def loc_difference(a: LifeTest, b: LifeTest, of_a: TimeOnTest, of_b: TimeOnTest) -> Difference:
    """Invert W, the error of the difference of the first failures over the total time beyond them.

    With equal scales and v later failures, ``P(W > w) = n_b / (n_a + n_b) * (1 + n_a * w)**-v`` for
    positive w, and its mirror image below.
    """
    observed = a.records.bound - b.records.bound
    total = of_a.total + of_b.total
    later = of_a.failures + of_b.failures
    positive = b.n / (a.n + b.n)

    def chance_beyond(w: float, one: int, other: int) -> float:
        if w < 0:
            return 1 - chance_beyond(-w, other, one)
        return float(other / (one + other) * (1 + one * w) ** -later)

    def quantile(p: float) -> float:
        if p <= positive:
            return observed - total * math.expm1(-math.log(p / positive) / later) / a.n
        return observed + total * math.expm1(-math.log((1 - p) / (1 - positive)) / later) / b.n

    limits = Limits("F pivot, assuming equal scales", True, REAL_LINE, quantile)
    w = observed / total
    return Difference(limits, chance_beyond(w, a.n, b.n), chance_beyond(-w, b.n, a.n))
