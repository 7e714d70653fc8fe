"""Replicates that each record one order statistic."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.records import Rank, Records
from pymc_censexp.data.rounding import Rounding
from pymc_censexp.data.scheme import LifeAt, Rounded
from pymc_censexp.designs.base import Design, read_rank
from pymc_censexp.designs.draws import draw_order_statistic
from pymc_censexp.families.law import Law
from pymc_censexp.inputs.scalars import check_listable, positive, whole
from pymc_censexp.numerics.special import TINY
from pymc_censexp.storage import public
from pymc_censexp.types import Clock, Floats, Seed, ShapeLike

_SAME_TIME = 1e-14  # relative
_WHOLE_STEPS = 1e-6  # the distance from a whole number of steps that is put down to rounding


@public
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

    Examples
    --------
    >>> len(cx.LifeTest([71, 90, 64], cx.OrderStatistic(n=30, r=27, t_max=90)).failures)
    2
    """

    n: int
    r: int
    t_max: float = math.inf

    has_independent_rows = True

    def __post_init__(self) -> None:
        n = whole("n", self.n)
        self._store(n=n, r=read_rank(n, self.r), t_max=positive("t_max", self.t_max, infinite=True))

    @property
    def replicate(self) -> Rank:
        return Rank(self.n, self.r)

    @property
    def time_limit(self) -> float:
        return self.t_max

    @property
    def is_equivariant(self) -> bool:
        return self.t_max == math.inf

    @property
    def distribution(self) -> tuple[str, dict[str, Any]]:
        return "OrderStatisticExponential", {"n": self.n, "r": self.r, "t_max": self.t_max}

    def log_orderings(self, timed: int) -> float:
        return 0.0  # the density of each replicate counts its own

    def simulate(
        self,
        loc: float = 0.0,
        scale: float = 1.0,
        *,
        size: int = 1,
        resolution: float | None = None,
        rounding: str = "nearest",
        random_seed: Seed = None,
        family: str | None = None,
        shape: ShapeLike = None,
    ) -> LifeTest:
        """Run `size` replicates on lifetimes ``loc + scale * Exponential(1)``.

        Parameters
        ----------
        loc, scale : float
            The threshold, and the mean life beyond it.
        size : int, default 1
            The number of replicates.
        resolution, rounding
            Round the failures to multiples of `resolution`, as in `LifeTest`.
        random_seed : int or numpy.random.Generator, optional
            Makes the result repeatable.


        family, shape
            As in `TypeII.simulate`.

        Returns
        -------
        LifeTest
        """
        rounded_to = Rounding.read(resolution, rounding)
        law = Law.read(loc, scale, family, shape)
        return self._simulate(law, rounded_to, random_seed, size=whole("size", size))

    def records(self, times: Floats) -> Records:
        """Return a row for each replicate, not for each unit."""
        if not len(times):
            raise ValueError(f"{self} needs the recorded time of at least one replicate.")
        self._check_within(times)
        return Records.of(times, np.where(times == self.t_max, np.inf, times))

    def round(self, times: Floats, rounding: Rounding | None) -> Floats:
        rounded = super().round(times, rounding)
        at_limit = (times == self.t_max) | np.isclose(rounded, self.t_max, _SAME_TIME, 0)
        return np.where(at_limit, self.t_max, rounded)

    def rounded(self, times: Floats, rounding: Rounding) -> Rounded:
        self.records(np.minimum(times, self.t_max))
        censored = times == self.t_max
        lower, upper = rounding.windows(times, self.t_max)
        self._check_windows(times[~censored], lower[~censored])
        steps = (self.t_max - np.append(times[~censored], 0.0)[0]) / rounding.step
        if censored.any() and abs(steps - round(steps)) > _WHOLE_STEPS:
            # Otherwise a failure that rounds to t_max looks censored, and the window holds both.
            lower[censored] = self.t_max
        recorded = Records.of(times, np.where(censored, np.inf, times))
        windows = Records.of(lower, np.where(censored, np.inf, np.minimum(upper, self.t_max)))
        return recorded, windows, ()

    def cut(self, lives: Floats) -> Floats:
        replicates = np.sort(lives.reshape(*lives.shape[:-1], -1, self.n))
        return np.minimum(replicates[..., self.r - 1], self.t_max)

    def draw(self, rng: np.random.Generator, loc: float, scale: float, size: int = 1) -> Floats:
        check_listable(size, "replicates")
        return np.minimum(loc + scale * draw_order_statistic(rng, self.n, self.r, size), self.t_max)

    def on_clock(self, clock: Clock) -> Self:
        """Return the design with its time limit as another clock shows it."""
        with np.errstate(over="ignore"):
            return replace(self, t_max=max(float(clock(self.t_max)), TINY))

    def rerun(
        self, rng: np.random.Generator, life_at: LifeAt, size: tuple[int, int]
    ) -> tuple[Floats, Floats]:
        lives = life_at(draw_order_statistic(rng, self.n, self.r, size))
        return np.minimum(lives, self.t_max), lives
