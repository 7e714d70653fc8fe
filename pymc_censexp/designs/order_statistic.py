"""Replicates that each record one order statistic."""

import math
from dataclasses import dataclass

import numpy as np

from pymc_censexp.designs.base import Design, read_rank
from pymc_censexp.designs.draws import draw_order_statistic
from pymc_censexp.inputs.scalars import check_listable, positive, whole
from pymc_censexp.lifetest import LifeTest
from pymc_censexp.records import Rank, Records
from pymc_censexp.types import Floats, Seed


@dataclass(frozen=True)
class OrderStatistic(Design):
    """Run replicates that each record only ``min(r-th failure, t_max)``.

    Parameters
    ----------
    n : int
        Units in each replicate.
    r : int
        The failure that is timed.
    t_max : float, default inf
        The time limit. A recorded value equal to it is censored.

    References
    ----------
    Zacks (1984).
    """

    n: int
    r: int
    t_max: float = math.inf

    def __post_init__(self) -> None:
        n = whole("n", self.n)
        self._store(n=n, r=read_rank(n, self.r), t_max=positive("t_max", self.t_max, infinite=True))

    @property
    def rank(self) -> Rank | None:
        """Which order statistic each row is; None for replicates of one unit."""
        return Rank(self.n, self.r) if self.n > 1 else None

    def simulate(
        self, loc: float = 0.0, scale: float = 1.0, *, size: int = 1, random_seed: Seed = None
    ) -> LifeTest:
        """Run `size` replicates on lifetimes ``loc + scale * Exponential(1)``.

        Parameters
        ----------
        loc, scale : float
            The threshold, and the mean life beyond it.
        size : int, default 1
            The number of replicates.
        random_seed : int or numpy.random.Generator, optional
            Makes the result repeatable.

        Returns
        -------
        LifeTest
        """
        return self._simulate(loc, scale, random_seed, size=whole("size", size))

    def records(self, times: Floats) -> Records:
        """Return a row for each replicate, not for each unit."""
        if not len(times):
            raise ValueError(f"{self} needs the recorded time of at least one replicate.")
        self._check_within(times, self.t_max)
        return Records.of(times, np.where(times == self.t_max, np.inf, times))

    def draw(self, rng: np.random.Generator, loc: float, scale: float, size: int = 1) -> Floats:
        check_listable(size, "replicates")
        return np.minimum(loc + scale * draw_order_statistic(rng, self.n, self.r, size), self.t_max)

    def replay(
        self, rng: np.random.Generator, loc: Floats, scale: Floats, units: int
    ) -> tuple[Floats, Floats]:
        lives = loc + scale * draw_order_statistic(rng, self.n, self.r, (len(scale), units))
        return np.minimum(lives, self.t_max), lives
