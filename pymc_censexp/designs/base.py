"""What every design shares: simulation, and the checks of its times."""

from typing import Any

import numpy as np

from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.rounding import Rounding
from pymc_censexp.data.scheme import CensoringScheme
from pymc_censexp.errors import warn
from pymc_censexp.families.law import Law
from pymc_censexp.inputs.scalars import check_listable, show, whole
from pymc_censexp.storage import Stored
from pymc_censexp.types import Floats, Seed, ShapeLike


class Design(CensoringScheme, Stored):
    """A censoring scheme that can be simulated.

    A subclass has `n` units, and defines `records`, `cut` and `log_orderings`. Everything else
    has a default, which it may replace by something faster or by a fact that brings exact theory.
    """

    def simulate(
        self,
        loc: float = 0.0,
        scale: float = 1.0,
        *,
        resolution: float | None = None,
        rounding: str = "nearest",
        random_seed: Seed = None,
        family: str | None = None,
        shape: ShapeLike = None,
    ) -> LifeTest:
        """Run the test once on lifetimes ``loc + scale * Z``.

        Parameters
        ----------
        loc, scale : float
            The threshold, and the scale, which is the exponential's mean life beyond it.
        resolution, rounding
            Round the failures to multiples of `resolution`, as in `LifeTest`.
        random_seed : int or numpy.random.Generator, optional
            Makes the result repeatable.
        family : str, default "exponential"
            The law of Z.
        shape : float or dict, optional
            Its shape, which every other family needs; ``{"sigma": ..., "Q": ...}`` for
            ``"gengamma"``.

        Returns
        -------
        LifeTest
        """
        law = Law.read(loc, scale, family, shape)
        return self._simulate(law, Rounding.read(resolution, rounding), random_seed)

    def _simulate(
        self, law: Law, rounded_to: Rounding | None, seed: Seed, **options: int
    ) -> LifeTest:
        rng = np.random.default_rng(seed)
        if law.family.is_memoryless:
            times = self.draw(rng, float(law.loc), float(law.scale), **options)
        else:
            times = self._draw_under(rng, law, **options)
        return LifeTest.of_times(self.round(times, rounded_to), self, rounded_to)

    def _draw_under(self, rng: np.random.Generator, law: Law, **options: int) -> Floats:
        """Draw on the clock of the cumulative hazard, on which every law is exponential."""
        design: Any = self.on_clock(lambda t: -law.log_survival(t))
        if design is None:
            check_listable(self.n, "units")
            lives = law.life_at(rng.standard_exponential(self.n))
            return lives[np.isin(lives, self.cut(lives))]
        hazards = design.draw(rng, 0.0, 1.0, **options)
        times = law.life_at(hazards)
        # Rounding must not carry a time across the limit.
        times = np.where(hazards < design.time_limit, np.minimum(times, self.time_limit), times)
        return np.where(hazards == design.time_limit, self.time_limit, times)

    def round(self, times: Floats, rounding: Rounding | None) -> Floats:
        """Write down true times as a test with this rounding would."""
        return rounding.apply(times) if rounding else times

    def draw(self, rng: np.random.Generator, loc: float, scale: float) -> Floats:
        """Draw the recorded times of one test on exponential lifetimes."""
        check_listable(self.n, "units")
        lives = loc + scale * rng.standard_exponential(self.n)
        return lives[np.isin(lives, self.cut(lives))]

    def replay(
        self, rng: np.random.Generator, loc: Floats, scale: Floats, units: int
    ) -> tuple[Floats, Floats]:
        """Return `rerun` on exponential lifetimes, with a row for each row of the parameters."""
        size = len(scale), units if self.replicate else self.n
        return self.rerun(rng, lambda hazards: loc + scale * hazards, size)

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

    def _check_windows(
        self,
        times: Floats,
        lower: Floats,
    ) -> None:
        t_max = self.time_limit
        if np.any(lower >= t_max):
            raise ValueError(
                f"A failure recorded at {show(times[lower >= t_max][0])} came after t_max="
                f"{show(t_max)}, where {self} stopped. Check the design and the rounding."
            )

    def _check_within(self, times: Floats) -> None:
        t_max = self.time_limit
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


def log_ordered_choices(units: int, chosen: int) -> float:
    """Return ``log(units! / (units - chosen)!)``, the ways to pick so many units in order."""
    return float(np.log(units - np.arange(chosen)).sum())
