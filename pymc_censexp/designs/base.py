"""What every design provides."""

from abc import ABC, abstractmethod

import numpy as np

from pymc_censexp.data.lifetest import LifeTest, Rounded
from pymc_censexp.data.records import Rank, Records
from pymc_censexp.data.rounding import Rounding
from pymc_censexp.errors import warn
from pymc_censexp.inputs.scalars import positive, real, show, whole
from pymc_censexp.types import Floats, Seed


class Design(ABC):
    """A rule that says which lifetimes a test gets to see.

    A subclass says which rows its recorded times stand for (`records`), how to draw those times
    (`draw`), and how to rerun itself for many parameter values at once (`replay`).
    """

    n: int

    @property
    def rank(self) -> Rank | None:
        """Which order statistic each row is; None if the rows are single units."""
        return None

    def simulate(
        self,
        loc: float = 0.0,
        scale: float = 1.0,
        *,
        resolution: float | None = None,
        rounding: str = "nearest",
        random_seed: Seed = None,
    ) -> LifeTest:
        """Run the test once on lifetimes ``loc + scale * Exponential(1)``.

        Parameters
        ----------
        loc, scale : float
            The threshold, and the mean life beyond it.
        resolution, rounding
            Round the failures to multiples of `resolution`, as in `LifeTest`.
        random_seed : int or numpy.random.Generator, optional
            Makes the result repeatable.

        Returns
        -------
        LifeTest
        """
        return self._simulate(loc, scale, Rounding.read(resolution, rounding), random_seed)

    def _simulate(
        self, loc: float, scale: float, rounded_to: Rounding | None, seed: Seed, **options: int
    ) -> LifeTest:
        rng = np.random.default_rng(seed)
        times = self.draw(rng, real("loc", loc), positive("scale", scale), **options)
        return LifeTest.of_times(self.round(times, rounded_to), self, rounded_to)

    def round(self, times: Floats, rounding: Rounding | None) -> Floats:
        """Write down true times as a test with this rounding would."""
        return rounding.apply(times) if rounding else times

    def rounded(self, times: Floats, rounding: Rounding) -> Rounded:
        """Return the rows as recorded, the rows with a window for each failure, and their ties."""
        raise NotImplementedError(f"{self} does not say how its rounded times are to be read.")

    def cut(self, lives: Floats) -> Floats:
        """Run the test on lifetimes along the last axis; return each unit's recorded time."""
        raise NotImplementedError(f"{self} does not say how it is run on any lifetimes.")

    @abstractmethod
    def records(self, times: Floats) -> Records:
        """Check the times against the design, and add the units that were not timed."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, loc: float, scale: float) -> Floats:
        """Draw the recorded times, at a cost that depends on their number alone."""

    @abstractmethod
    def replay(
        self, rng: np.random.Generator, loc: Floats, scale: Floats, units: int
    ) -> tuple[Floats, Floats]:
        """Return each unit's recorded time and lifetime, a row for each row of the parameters."""

    def warn_of_listed_survivors(self, times: Floats) -> None:
        """Warn if survivors seem to have been passed among the failures."""
        if len(times) and (tied := self._ties_like_survivors(times)):
            warn(
                f"{tied} of the {len(times)} times equal {show(times.max())}, where the test "
                "stopped, and all are read as failures. If they are survivors, pass the failures "
                "alone to a design that stops there. If they did fail then, say so with "
                "LifeTest.from_records(time, event)."
            )

    def _ties_like_survivors(self, times: Floats) -> int:
        """Count the last times, if they look like survivors listed with the failures."""
        return 0

    def _store(self, **checked: object) -> None:
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def _check_count(self, times: Floats, fewest: int, most: int) -> None:
        if not fewest <= len(times) <= most:
            wanted = f"{most}" if fewest == most else f"{fewest} to {most}"
            fault = "too few" if len(times) < fewest else "too many"
            raise ValueError(
                f"{self} records {wanted} times, but {len(times)} were given: {fault}. "
                "Pass the failure times only; the design accounts for survivors."
            )

    def _check_windows(self, times: Floats, lower: Floats, t_max: float) -> None:
        if np.any(lower >= t_max):
            raise ValueError(
                f"A failure recorded at {show(times[lower >= t_max][0])} came after t_max="
                f"{show(t_max)}, where {self} stopped. Check the design and the rounding."
            )

    def _check_within(self, times: Floats, t_max: float) -> None:
        if len(times) and times.max() > t_max:
            raise ValueError(
                f"The time {show(times.max())} is beyond t_max={show(t_max)}, where {self} "
                "stopped. Check the design and the units."
            )


def read_rank(n: int, r: int) -> int:
    """Check the number of a failure among `n` units."""
    rank = whole("r", r)
    if rank > n:
        raise ValueError(f"r={rank} is more than the n={n} units on test.")
    return rank
