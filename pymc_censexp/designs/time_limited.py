"""Designs that a clock can stop."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from pymc_censexp.data.records import Records
from pymc_censexp.data.rounding import Rounding
from pymc_censexp.data.scheme import LifeAt, Rounded
from pymc_censexp.designs.base import Design, log_ordered_choices, read_rank
from pymc_censexp.designs.draws import draw_smallest
from pymc_censexp.designs.windows import leaving_at_last
from pymc_censexp.inputs.scalars import one_of, positive, whole
from pymc_censexp.numerics.special import TINY
from pymc_censexp.storage import public
from pymc_censexp.types import Clock, Floats


class TimeLimited(Design):
    """A design that runs to `t_max`, unless that would give too few or too many failures."""

    t_max: float

    @property
    @abstractmethod
    def failure_range(self) -> tuple[int, int]:
        """The fewest and the most failures that the test can record."""

    @property
    def time_limit(self) -> float:
        return self.t_max

    @property
    def listed(self) -> slice:
        return slice(0, self.failure_range[1])

    @property
    def distribution(self) -> tuple[str, dict[str, Any]]:
        fewest, most = self.failure_range
        rule = {"r": fewest, "stop": "last"} if fewest else {"r": most, "stop": "first"}
        return "HybridExponential", {"n": self.n, "t_max": self.t_max, **rule}

    def log_orderings(self, timed: int) -> float:
        return log_ordered_choices(self.n, timed)

    def _ties_like_survivors(self, times: Floats) -> int:
        tied = int(np.sum(times == self.t_max))
        return tied if tied > 1 or len(times) == self.failure_range[1] else 0

    def stop_time(self, failures: Floats) -> float:
        """Return when a test with these ordered failures stopped."""
        fewest, most = self.failure_range
        if len(failures) == most:
            return float(failures[-1])
        return max(self.t_max, float(failures[fewest - 1])) if fewest else self.t_max

    def records(self, times: Floats) -> Records:
        fewest, most = self.failure_range
        self._check_count(times, fewest, most)
        times = np.sort(times)
        if len(times) > fewest:
            self._check_within(times)
        survivors = Records.of(self.stop_time(times), np.inf, self.n - len(times))
        return Records.join(Records.of(times, times), survivors)

    def rounded(self, times: Floats, rounding: Rounding) -> Rounded:
        fewest, most = self.failure_range
        self._check_count(times, fewest, most)
        times = np.sort(times)
        survivors = self.n - len(times)
        lower, upper = rounding.windows(times, self.t_max)
        by_clock = len(times) > fewest or not fewest or upper[-1] <= self.t_max
        if by_clock:
            self._check_windows(times, lower)
            upper = np.minimum(upper, self.t_max)
        recorded = Records.join(
            Records.of(times, times), Records.of(self.stop_time(times), np.inf, survivors)
        )
        if by_clock and len(times) < most:
            at_limit = Records.of(self.t_max, np.inf, survivors)
            return recorded, Records.join(Records.of(lower, upper), at_limit), ()
        rounding.check_grid(times)
        rows, ties = leaving_at_last(lower, upper, survivors)
        if not by_clock and lower[-1] < self.t_max:
            ties = tuple(replace(tie, limit=self.t_max) for tie in ties)
        return recorded, rows, ties

    def cut(self, lives: Floats) -> Floats:
        fewest, most = self.failure_range
        lives = np.sort(lives)
        earliest = lives[..., [fewest - 1]] if fewest else -np.inf
        return np.minimum(lives, np.clip(self.t_max, earliest, lives[..., [most - 1]]))

    def draw(self, rng: np.random.Generator, loc: float, scale: float) -> Floats:
        # The count by the time limit is binomial, and those failures are truncated exponentials.
        fewest, most = self.failure_range
        chance = -math.expm1(-max(self.t_max - loc, 0.0) / scale)
        by_limit = int(rng.binomial(self.n, chance))
        uniforms = -np.expm1(-draw_smallest(rng, min(by_limit, most), by_limit))
        # The minimum only undoes rounding: these failures precede t_max by construction.
        early = np.minimum(loc - scale * np.log1p(-chance * uniforms), self.t_max)
        overtime = draw_smallest(rng, max(fewest - by_limit, 0), self.n - by_limit)
        return np.append(early, max(self.t_max, loc) + scale * overtime)

    def on_clock(self, clock: Clock) -> Self:
        """Return the design with its time limit as another clock shows it."""
        with np.errstate(over="ignore"):
            t_max = float(np.clip(clock(self.t_max), TINY, 1 / TINY))
        return replace(self, t_max=t_max)  # type: ignore[type-var]

    def rerun(
        self, rng: np.random.Generator, life_at: LifeAt, size: tuple[int, int]
    ) -> tuple[Floats, Floats]:
        return super().rerun(rng, lambda hazards: life_at(np.sort(hazards)), size)


@public
@dataclass(frozen=True)
class TypeI(TimeLimited):
    """Stop at time `t_max`, and record the failures up to and including it.

    Parameters
    ----------
    n : int
        Units on test.
    t_max : float
        The time limit.

    Examples
    --------
    >>> cx.LifeTest([120, 310], cx.TypeI(n=12, t_max=500))
    LifeTest(TypeI(n=12, t_max=500.0): 2 failures, 10 survivors; failures at 120, 310)
    """

    n: int
    t_max: float

    def __post_init__(self) -> None:
        self._store(n=whole("n", self.n), t_max=positive("t_max", self.t_max))

    @property
    def failure_range(self) -> tuple[int, int]:
        return 0, self.n


@public
@dataclass(frozen=True)
class Hybrid(TimeLimited):
    """Stop at the earlier or the later of failure `r` and time `t_max`.

    Parameters
    ----------
    n : int
        Units on test.
    r : int
        The failure that can stop the test.
    t_max : float
        The time that can stop the test.
    stop : {"first", "last"}
        Whether the earlier or the later of the two stops it.

    References
    ----------
    Fairbanks (1979), who credits the ``"first"`` rule to Epstein (1954).

    Examples
    --------
    >>> cx.LifeTest([12, 40], cx.Hybrid(n=20, r=5, t_max=100)).n
    20
    """

    n: int
    r: int
    t_max: float
    stop: Literal["first", "last"] = "first"

    def __post_init__(self) -> None:
        one_of("stop", self.stop, ("first", "last"))
        n = whole("n", self.n)
        self._store(n=n, r=read_rank(n, self.r), t_max=positive("t_max", self.t_max))

    @property
    def failure_range(self) -> tuple[int, int]:
        return (0, self.r) if self.stop == "first" else (self.r, self.n)
