"""A table of warranty returns, as it is kept with its test."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pymc_censexp.data.records import Records, read_only
from pymc_censexp.types import Counts


@dataclass(frozen=True, eq=False)
class Warranty:
    """The units `shipped` in each batch, and its `returns` in each calendar period.

    The first batch is shipped at time 0, the next at 1, and so on. The first period ends at time 1.
    `ages` is that of `LifeTest.from_warranty`.
    """

    shipped: Counts
    returns: Counts
    ages: str

    def __post_init__(self) -> None:
        vars(self).update(shipped=read_only(self.shipped), returns=read_only(self.returns))

    @property
    def periods(self) -> int:
        """The number of periods that have passed."""
        return int(self.returns.shape[1])

    def up_to(self, period: int) -> Warranty:
        """Return the table as it stood when this period had ended."""
        return replace(self, shipped=self.shipped[:period], returns=self.returns[:period, :period])

    def records(self, cover: float) -> Records:
        """Add up the returns of each age, and censor each batch at its age or its end of cover."""
        age = np.arange(1, self.periods + 1) - np.arange(len(self.shipped))[:, None]
        covered = (age >= 1) & (age <= cover)
        by_age = np.bincount(age[covered] - 1, self.returns[covered]).astype(np.int64)
        upper = np.arange(1.0, len(by_age) + 1)
        returned = Records.of(upper - (self.ages == "windows"), upper, by_age)
        survivors = self.shipped - self.returns.sum(axis=1)
        return Records.join(returned, Records.of(np.minimum(age[:, -1], cover), np.inf, survivors))
