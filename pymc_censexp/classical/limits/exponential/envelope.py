"""Limits that hold although failures are counted in whole numbers.

Where a clock or an inspection ends the watch, the data move in steps, and no one confidence
distribution serves both tails. As in the binomial limits of Clopper and Pearson (1934), one
distribution reads the step against the product and another in its favour, and each limit is the
more cautious of the two.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pymc_censexp.classical.limits.exponential.base import ExponentialMethod
from pymc_censexp.classical.limits.interface import Limits


def widest(members: Sequence[Limits], method: str) -> Limits:
    """Take the least of the lower limits and the greatest of the upper ones."""
    confidences = [x.confidence for x in members if x.confidence is not None]
    all_invert = len(confidences) == len(members)

    def shortest(prob: float) -> tuple[Any, Any]:
        lower, upper = zip(*(x.interval(prob) for x in members), strict=True)
        return min(lower), max(upper)

    return Limits(
        method,
        all(x.exact for x in members),
        members[0].space,
        quantile=lambda p: max(x.quantile(p) for x in members),
        lower_quantile=lambda p: min(x.quantile(p) for x in members),
        confidence=(lambda x: min(f(x) for f in confidences)) if all_invert else None,
        lower_confidence=(lambda x: max(f(x) for f in confidences)) if all_invert else None,
        shortest=shortest if members[0].shortest else None,
    )


@dataclass(frozen=True)
class Envelope(ExponentialMethod):
    """The widest limits of several methods, for an unknown `loc`."""

    members: Sequence[ExponentialMethod]
    method: str

    def loc(self) -> Limits:
        """Return the limits for `loc`."""
        return widest([x.loc() for x in self.members], self.method)

    def scale(self) -> Limits:
        """Return the limits for `scale`."""
        return widest([x.scale() for x in self.members], self.method)

    def life(self, k: float) -> Limits:
        """Return the limits for ``loc + k * scale``."""
        return widest([x.life(k) for x in self.members], self.method)

    def reliability(self, t: float) -> Limits:
        """Return the limits for R(t)."""
        return widest([x.reliability(t) for x in self.members], self.method)
