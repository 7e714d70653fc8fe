"""What right-censored exponential data say about `scale`, in three numbers."""

from __future__ import annotations

from dataclasses import dataclass

from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.engine.exponential.likelihood import Likelihood


@dataclass(frozen=True)
class TimeOnTest:
    """The time on test beyond a known `loc` or the first failure, and the failures within it.

    ``total / scale`` is gamma with the shape `failures` if a failure ended the watch. If a clock
    did, it lies between that and a shape of one more. An unknown `loc` without any failure leaves
    no time that is known to lie beyond it.
    """

    total: float
    failures: int
    is_clocked: bool

    @classmethod
    def of(cls, test: LifeTest, loc: float | None) -> TimeOnTest | None:
        """Return it; None if the data have windows or are order statistics."""
        likelihood = Likelihood(test)
        has_pivot = test.plan.timed and not test.rounded_to and loc is None
        if not has_pivot and (not likelihood.right_censored or test.rank):
            return None
        if test.totals:
            return cls(test.totals.time, test.totals.failures, not test.totals.timed)
        if loc is not None:
            return cls(test.records.exposure(loc), likelihood.timed, likelihood.is_clocked)
        if not likelihood.timed:
            return cls(0.0, 0, True)
        return cls(likelihood.later_exposure, likelihood.timed - 1, likelihood.is_clocked)
