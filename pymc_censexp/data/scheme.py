"""All that the layers above may ask about how data came about.

They ask for these facts, and never for a class. The defaults describe records without a design.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from pymc_censexp.data.records import Rank, Records, Tie
from pymc_censexp.data.rounding import Rounding
from pymc_censexp.types import Clock, Floats

# From cumulative hazards, with a row for each draw of the parameters, to lifetimes.
LifeAt = Callable[[Floats], Floats]
# The rows as recorded, the rows with a window for each failure, and their ties.
Rounded = tuple[Records, Records, tuple[Tie, ...]]


class Scheme:
    """The facts about a design, about totals, or about records that have neither."""

    n: int
    skip: int = 0  # how many of the first failures were not timed
    has_independent_rows = True  # so that each row may have parameters of its own
    has_units = True  # whether the rows are real units, and not stand-ins for a sum

    @property
    def time_limit(self) -> float:
        """The time at which a clock can stop the test."""
        return math.inf

    @property
    def timed(self) -> int | None:
        """How many failures are timed, if that is fixed and only failures end any watch.

        Such a test has the two pivots of `theory.laws.pivots`.
        """
        return None

    @property
    def failure_range(self) -> tuple[int, int] | None:
        """The fewest and most failures, if within these all units run to the time limit.

        Such a test has the exact law of `theory.laws.time_limited`.
        """
        return None

    @property
    def replicate(self) -> Rank | None:
        """The order statistic that each row records, if the rows are replicates."""
        return None

    @property
    def rank(self) -> Rank | None:
        """Which order statistic each row is; None if the rows are single units."""
        replicate = self.replicate
        return replicate if replicate and replicate.n > 1 else None

    @property
    def is_equivariant(self) -> bool:
        """Whether shifting or rescaling the lifetimes does just that to the record."""
        return False

    @property
    def distribution(self) -> tuple[str, dict[str, Any]] | None:
        """The name and arguments of the package's distribution of this record, if it has one."""
        return None

    def log_orderings(self, timed: int) -> float:
        """Return the log of the number of ways in which the units could give so many failures."""
        return 0.0  # each row names its unit

    def known_loc(self, loc: float | None) -> float | None:
        """Return the threshold that is known, given what the user said of it."""
        return loc

    def require_units(self, purpose: str) -> None:
        """Refuse something that needs the times of single units, if there are none."""


NO_DESIGN = Scheme()


class CensoringScheme(Scheme, ABC):
    """A rule that says which lifetimes a test gets to see; `designs.Design` builds on it."""

    has_independent_rows = False

    @abstractmethod
    def records(self, times: Floats) -> Records:
        """Check the times against the design, and add the units that were not timed."""

    @abstractmethod
    def cut(self, lives: Floats) -> Floats:
        """Run the test on lifetimes along the last axis; return each unit's recorded time."""

    @abstractmethod
    def log_orderings(self, timed: int) -> float:
        """Return the log of the number of ways in which the units could give so many failures."""

    @property
    def listed(self) -> slice:
        """The units, in the order of `cut`, whose times a PyMC variable of the test holds."""
        return slice(0, self.n)

    def rounded(self, times: Floats, rounding: Rounding) -> Rounded:
        """Return the rows as recorded, the rows with a window for each failure, and their ties."""
        raise NotImplementedError(f"{self} does not say how its rounded times are to be read.")

    def on_clock(self, clock: Clock) -> "CensoringScheme | None":
        """Return the design as another clock would state it; None if it does not say."""
        return self if self.is_equivariant else None

    def rerun(
        self, rng: np.random.Generator, life_at: LifeAt, size: tuple[int, int]
    ) -> tuple[Floats, Floats]:
        """Return each unit's recorded time and lifetime, for so many draws and units."""
        lives = life_at(rng.standard_exponential(size))
        return self.cut(lives), lives

    def warn_of_listed_survivors(self, times: Floats) -> None:
        """Warn if survivors seem to have been passed among the failures."""


def check_design(design: object) -> None:
    """Refuse anything but a design."""
    if not isinstance(design, CensoringScheme):
        raise TypeError(
            "design must be a TypeI, TypeII, Hybrid, Progressive or OrderStatistic, got "
            f"{design!r}."
        )
