"""Limits that hold although failures are counted in whole numbers.

Where a clock or an inspection ends the watch, the data move in steps, and no one confidence
distribution serves both tails. As in the binomial limits of Clopper and Pearson (1934), one
distribution reads the step against the product and another in its favour, and each limit is the
more cautious of the two.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from pymc_censexp.classical.limits.exponential.base import ExponentialMethod
from pymc_censexp.classical.limits.interface import Limits, widest
from pymc_censexp.types import Reals


@dataclass(frozen=True)
class Envelope(ExponentialMethod):
    """The widest limits of several methods, for an unknown `loc`."""

    members: Sequence[ExponentialMethod]
    method: str

    @property
    def latest_loc(self) -> Reals:
        """The first failure."""
        return self.members[0].latest_loc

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
