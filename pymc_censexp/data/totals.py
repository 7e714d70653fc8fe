"""A test of which only the total time and the number of failures are known."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pymc_censexp.data.records import Records
from pymc_censexp.inputs.scalars import one_of, positive, whole


@dataclass(frozen=True)
class Totals:
    """The total `time` on test, the `failures` in it, and whether a time or a failure ended it."""

    time: float
    failures: int
    stop: str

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
