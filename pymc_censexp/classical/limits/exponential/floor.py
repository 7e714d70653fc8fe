"""Limits when `loc` is known to be at least some value.

Cutting a confidence distribution off at that value would miss far too often when `loc` lies on it.
Instead each limit is kept, unless it is below what the lowest `loc` gives with a cautious lower
limit of `scale`. That limit takes a tenth of the tail, so by Bonferroni's inequality a lower limit
misses at most 1.1 times as often as it would without the floor.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymc_censexp.classical.limits.exponential.base import ExponentialMethod, KnownLoc
from pymc_censexp.classical.limits.interface import Limits
from pymc_censexp.quantities import Quantity
from pymc_censexp.types import Reals

_SHARE_OF_TAIL = 0.1


@dataclass(frozen=True)
class AboveFloor(ExponentialMethod):
    """The limits of `method`, raised where they imply a threshold below `floor`."""

    method: ExponentialMethod
    floor: float

    @property
    def _at_floor(self) -> KnownLoc:
        return KnownLoc(self.floor, self.method.scale())

    @property
    def latest_loc(self) -> Reals:
        """The first failure."""
        return self.method.latest_loc

    def loc(self) -> Limits:
        """Cut the limits for `loc` off at the floor, which costs no coverage."""
        limits = self.method.loc()

        def shortest(prob: float) -> tuple[Any, Any]:
            lower, upper = limits.interval(prob)
            return max(lower, self.floor), max(upper, self.floor)

        raised = _raised(limits, lambda p: self.floor, (self.floor, limits.space[1]))
        return replace(raised, shortest=shortest if limits.shortest else None)

    def scale(self) -> Limits:
        """Return the limits for `scale`, which the floor does not change."""
        return self.method.scale()

    def life(self, k: float) -> Limits:
        """Return the limits for ``loc + k * scale``."""
        return no_less_than(self.method.life(k), self._at_floor.life(k))

    def by_formula(self, quantity: Quantity) -> Limits:
        """Return the limits for any other quantity."""
        own = self.method.by_formula(quantity)
        if quantity.first_age >= self.latest_loc:
            return own
        return no_less_than(own, self._at_floor.by_formula(quantity))

    def reliability(self, t: float) -> Limits:
        """Return the limits for R(t)."""
        return no_less_than(self.method.reliability(t), self._at_floor.reliability(t))


def no_less_than(limits: Limits, at_floor: Limits) -> Limits:
    """Raise the limits of a quantity to what the lowest threshold gives with a cautious scale."""
    lowest = at_floor.lower_quantile or at_floor.quantile
    raised = _raised(limits, lambda p: lowest(_SHARE_OF_TAIL * p), at_floor.space)
    return replace(raised, method=f"{limits.method}, above min_loc", exact=False)


def _raised(limits: Limits, least: Callable[[float], Any], space: tuple[float, float]) -> Limits:
    lower = limits.lower_quantile or limits.quantile
    return Limits(
        limits.method,
        limits.exact,
        space,
        quantile=lambda p: np.maximum(limits.quantile(p), least(p)),
        lower_quantile=lambda p: np.maximum(lower(p), least(p)),
        open_above=limits.open_above,
    )
