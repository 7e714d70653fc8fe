"""Exact prediction intervals for failure-limited tests.

The wait for the k-th of m further failures is ``scale * V``, for a standard exponential order
statistic V that is independent of the test; fresh units add `loc`. So the wait is a pivot over the
time on test, and at least k fail within t exactly when that wait is at most t.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass

from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.numerics.roots import solve_increasing
from pymc_censexp.theory.laws.order_law import OrderLaw
from pymc_censexp.theory.laws.pivots import Pivots


@dataclass(frozen=True)
class ExactForecast:
    """Further failures among `units`; `u` and `v` are as in `pivots`."""

    pivots: Pivots
    u: float
    v: float
    loc: float | None
    units: int
    fresh: bool

    @classmethod
    def of(
        cls, test: LifeTest, loc: float | None, units: int, fresh: bool
    ) -> "ExactForecast | None":
        """Return the forecast, if the test has pivots and time on test for them."""
        rows = test.records
        has_pivots = test.scheme.timed and not test.rounded_to
        if not has_pivots or not rows.exposure(rows.bound if loc is None else loc):
            return None
        return cls(Pivots.of(test.scheme), rows.bound, rows.exposure(rows.bound), loc, units, fresh)

    def confidence(self, k: int, t: float) -> float:
        """Return the confidence that failure k comes within `t`."""
        future = OrderLaw(self.units, k)
        if self.loc is not None:
            return self._with_known_loc(future, self.loc, t - self.loc if self.fresh else t)
        past = self.pivots
        if not self.fresh:
            return Pivots(future, past.spacings).sum_cdf(-t / self.v, 0.0)
        # V <= W + G * (t - u) / v. The narrower of V and W is integrated over last.
        slope = (t - self.u) / self.v
        if future.variance < past.first.variance:
            z, chances = future.nodes()
            return float(1 - chances @ past.sum_cdfs(slope, z))
        z, chances = past.first.nodes()
        return float(chances @ Pivots(future, past.spacings).sum_cdfs(-slope, z))

    def _with_known_loc(self, future: OrderLaw, loc: float, t: float) -> float:
        """Return the confidence that ``scale * V`` is at most `t`."""
        past = self.pivots
        if t <= 0:
            return 0.0
        if not past.skip:
            total = self.v + past.first.n * (self.u - loc)
            return Pivots(future, past.spacings + 1).sum_cdf(-t / total, 0.0)
        law = past.scale_law(self.u - loc, self.v)
        if future.variance / future.mean**2 < 1 / (past.spacings + past.skip):  # V is the narrower
            z, chances = future.nodes()
            return float(chances @ law.cdf(t / z))
        scales, chances = law.nodes()
        return float(chances @ future.cdf(t / scales))

    def wait(self, k: int, p: float) -> float:
        """Return a quantile of the time to failure k."""
        total = self.v + self.pivots.first.n * (0.0 if self.loc is None else self.u - self.loc)
        scale = total / (self.pivots.spacings + 1)
        start = self.u if self.loc is None else self.loc
        step = scale * OrderLaw(self.units, k).mean
        return solve_increasing(
            lambda t: self.confidence(k, t) - p,
            self.fresh * start + step,
            step=step,
            within=math.inf,
        )

    def count(self, t: float, p: float) -> int:
        """Return the least count that is not exceeded within `t`, with confidence p."""
        return bisect_left(
            range(self.units), True, key=lambda k: 1 - self.confidence(k + 1, t) >= p
        )
