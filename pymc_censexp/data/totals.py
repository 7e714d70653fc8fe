"""A test of which only the total time and the number of failures are known."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pymc_censexp.data.records import Records
from pymc_censexp.data.scheme import Scheme
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.inputs.scalars import one_of, positive, whole


@dataclass(frozen=True)
class Totals(Scheme):
    """The total `time` on test, the `failures` in it, and whether a time or a failure ended it."""

    time: float
    failures: int
    stop: str

    has_units = False

    @classmethod
    def read(cls, time: float, failures: int, stop: str) -> Totals:
        """Check the arguments."""
        one_of("stop", stop, ("time", "failure"))
        totals = cls(positive("time", time), whole("failures", failures, minimum=0), stop)
        if stop == "failure" and not totals.failures:
            raise ValueError("A test with stop='failure' has at least one failure.")
        return totals

    def records(self) -> Records:
        """Return stand-ins with the same likelihood: equal failures, or one survivor."""
        if not self.failures:
            return Records.of(self.time, np.inf)
        return Records.of(self.time / self.failures, self.time / self.failures, self.failures)

    @property
    def n(self) -> int:  # type: ignore[override]
        """The size of the complete sample whose total has the law of a time to a set failure."""
        return self.failures

    @property
    def timed(self) -> int | None:
        """The failures, if the last of them ended the test."""
        return self.failures if self.stop == "failure" else None

    @property
    def observed(self) -> float:
        """What was left to chance: the count in a set time, or the time to a set failure."""
        return self.time if self.timed else self.failures

    def log_orderings(self, timed: int) -> float:
        """Return the constant of the Poisson law of the count, or of the gamma law of the time."""
        power = self.failures - 1 if self.timed else self.failures
        return power * math.log(self.time) - math.lgamma(power + 1)

    def known_loc(self, loc: float | None) -> float:
        """Return 0, which totals imply."""
        if loc:
            self.require_units("A threshold")
        return 0.0

    def require_units(self, purpose: str) -> None:
        """Refuse, and say how to get the answer."""
        raise NotEstimableError(
            f"{purpose} needs the times of single units, and totals hold only the sum and imply "
            "loc=0. Build the test from the single times, with LifeTest.from_records."
        )
