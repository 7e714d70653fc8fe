"""The total-time-on-test transform, under which exponential failures are uniform."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pymc_censexp.data.lifetest import LifeTest, check_test
from pymc_censexp.engine.exponential.exposure import ExposureCurve
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.types import Floats, Loc


@dataclass(frozen=True)
class TotalTime:
    """The share of the total time on test that had passed at each distinct failure time."""

    shares: Floats
    counts: NDArray[np.int64]
    ends_with_failure: bool

    @classmethod
    def of(cls, test: LifeTest, loc: Loc) -> "TotalTime":
        """Count time from `loc`, or else from the first timed failure, which is then used up."""
        check_test(test)

        loc = test.known_loc(loc)
        rows = test.as_recorded().histories.rows
        if loc is not None and (rounding := test.rounded_to):  # keep step with the recorded times
            loc = min(loc + rounding.below - rounding.step / 2, rows.bound)
        skipped = test.scheme.skip > 0
        if test.rank is not None or (rows.inspected.any() and not skipped):
            raise NotEstimableError(
                "Normalised spacings need the failure times of single units, which inspection "
                "data and order-statistic replicates do not give."
            )
        times, which = np.unique(rows.lower[rows.exact], return_inverse=True)
        counts = np.bincount(which, rows.count[rows.exact]).astype(np.int64)
        start = rows.bound if loc is None or skipped else loc
        if loc is None or skipped:
            counts[:1] -= 1
        if not counts.any() or rows.exposure(start) == 0:
            raise NotEstimableError("There are too few distinct failures to form spacings.")
        end = float(rows.lower.max())
        remaining = ExposureCurve(rows, end)
        shares = 1 - remaining(end - times) / remaining(end - start)
        return cls(shares[counts > 0], counts[counts > 0], bool(times[-1] == end))
