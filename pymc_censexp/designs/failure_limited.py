"""Designs that stop at a set failure."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_censexp.data.records import Records, Tie
from pymc_censexp.data.rounding import Rounding
from pymc_censexp.data.scheme import LifeAt, Rounded
from pymc_censexp.designs.base import Design, log_ordered_choices, read_rank
from pymc_censexp.designs.draws import draw_order_statistic, draw_smallest
from pymc_censexp.designs.windows import leaving_at_failures, leaving_at_last, shared_with_untimed
from pymc_censexp.inputs.columns import read_counts
from pymc_censexp.inputs.scalars import whole
from pymc_censexp.numerics.special import log_choose
from pymc_censexp.storage import public
from pymc_censexp.types import Column, Floats, Reals


class FailureLimited(Design):
    """A design that times a fixed number of failures, after `skip` untimed ones."""

    @property
    @abstractmethod
    def timed(self) -> int:
        """How many failure times the test records."""

    @property
    def is_equivariant(self) -> bool:
        return True

    @property
    def listed(self) -> slice:
        return slice(self.skip, self.skip + self.timed)

    def _ties_like_survivors(self, times: Floats) -> int:
        if len(times) < self.n:
            return 0
        earlier = times[times < times.max()]
        tied = len(times) - len(earlier)
        others_never_tie = 3 <= len(earlier) == len(np.unique(earlier))
        return tied if tied > 2 and others_never_tie else 0


@public
@dataclass(frozen=True, init=False)
class TypeII(FailureLimited):
    """Stop at failure `r`: a complete, right, left or doubly censored sample.

    Parameters
    ----------
    n : int
        Units on test.
    r : int, default `n`
        The failure at which the test stops.
    skip : int, default 0
        How many of the first failures were not timed. The test records ``r - skip`` times.

    References
    ----------
    Hamelin (1970) for right censoring, Haines (2014) for left censoring.

    Examples
    --------
    >>> cx.LifeTest([3, 4, 9], cx.TypeII(n=8, r=3))
    LifeTest(TypeII(n=8, r=3): 3 failures, 5 survivors; failures at 3, 4, 9)
    """

    n: int
    r: int
    skip: int

    def __init__(self, n: int, r: int | None = None, skip: int = 0) -> None:
        n = whole("n", n)
        self._store(n=n, r=n if r is None else read_rank(n, r), skip=whole("skip", skip, minimum=0))
        if self.skip >= self.r:
            raise ValueError(f"skip={self.skip} must be below r={self.r}, or nothing is timed.")

    def __repr__(self) -> str:
        return f"TypeII(n={self.n}, r={self.r}" + (f", skip={self.skip})" if self.skip else ")")

    @property
    def timed(self) -> int:
        return self.r - self.skip

    @property
    def distribution(self) -> tuple[str, dict[str, Any]]:
        return "TypeIIExponential", {"n": self.n, "r": self.r, "skip": self.skip}

    def log_orderings(self, timed: int) -> float:
        return float(log_choose(self.n, self.skip)) + log_ordered_choices(self.n - self.skip, timed)

    def records(self, times: Floats) -> Records:
        self._check_count(times, self.timed, self.timed)
        times = np.sort(times)
        return Records.join(
            Records.of(-np.inf, times[0], self.skip),
            Records.of(times, times),
            Records.of(times[-1], np.inf, self.n - self.r),
        )

    def rounded(self, times: Floats, rounding: Rounding) -> Rounded:
        recorded = self.records(times)
        rounding.check_grid(times)
        lower, upper = rounding.windows(np.sort(times))
        rows, ties = leaving_at_last(lower, upper, self.n - self.r, first_row=int(self.skip > 0))
        if not self.skip:
            return recorded, rows, ties
        first = int(np.sum(lower == lower[0]))
        if ties and first == len(times):
            ties = (shared_with_untimed(ties[0], self.skip),)
        else:
            ties = (Tie(0, lower[0], upper[0], self.skip + first, first, backward=True), *ties)
        return recorded, Records.join(Records.of(-np.inf, upper[0], self.skip), rows), ties

    def cut(self, lives: Floats) -> Floats:
        lives = np.sort(lives)
        return np.clip(lives, lives[..., [self.skip]], lives[..., [self.r - 1]])

    def draw(self, rng: np.random.Generator, loc: float, scale: float) -> Floats:
        first = draw_order_statistic(rng, self.n, self.skip + 1)
        later = draw_smallest(rng, self.timed - 1, self.n - self.skip - 1)
        return loc + scale * (first + np.append(0.0, later))

    def rerun(
        self, rng: np.random.Generator, life_at: LifeAt, size: tuple[int, int]
    ) -> tuple[Floats, Floats]:
        return super().rerun(rng, lambda hazards: life_at(np.sort(hazards)), size)


@public
@dataclass(frozen=True, init=False)
class Progressive(FailureLimited):
    """Withdraw survivors at random at each failure.

    Parameters
    ----------
    removals : sequence of int
        ``removals[i]`` survivors leave at failure ``i + 1``. The test has
        ``n = len(removals) + sum(removals)`` units and records ``len(removals)`` times.

    Examples
    --------
    >>> cx.Progressive([2, 0, 3]).n
    8
    """

    removals: tuple[int, ...]

    def __init__(self, removals: Column) -> None:
        counts = read_counts("removals", removals)
        if not len(counts):
            raise ValueError("removals is empty; it needs one entry for each failure.")
        self._store(removals=tuple(counts.tolist()), n=len(counts) + int(counts.sum()))

    def __repr__(self) -> str:
        shown = ", ".join(map(str, self.removals[:20]))
        return f"Progressive(removals=[{shown}{', ...' if self.timed > 20 else ''}])"

    @property
    def timed(self) -> int:
        return len(self.removals)

    @property
    def distribution(self) -> tuple[str, dict[str, Any]]:
        return "ProgressiveExponential", {"removals": self.removals}

    def _units_at_risk(self) -> Floats:
        """Return the number of units on test just before each failure."""
        return np.cumsum(np.add(self.removals, 1.0)[::-1])[::-1]

    def log_orderings(self, timed: int) -> float:
        return float(np.log(self._units_at_risk()).sum())

    def records(self, times: Floats) -> Records:
        self._check_count(times, self.timed, self.timed)
        times = np.sort(times)
        return Records.join(Records.of(times, times), Records.of(times, np.inf, self.removals))

    def rounded(self, times: Floats, rounding: Rounding) -> Rounded:
        recorded = self.records(times)
        rounding.check_grid(times)
        return recorded, *leaving_at_failures(
            *rounding.windows(np.sort(times)), np.array(self.removals)
        )

    def cut(self, lives: Floats) -> Floats:
        running = np.array(lives)
        failures = np.empty((*lives.shape[:-1], self.timed))
        for index, removed in enumerate(self.removals):
            failures[..., index] = running.min(axis=-1)
            np.put_along_axis(running, running.argmin(axis=-1, keepdims=True), np.inf, axis=-1)
            # The lifetimes come in random order, so the first few are a random choice.
            running[np.cumsum(running < np.inf, axis=-1) <= removed] = np.inf
        return np.concatenate([failures, np.repeat(failures, self.removals, axis=-1)], axis=-1)

    def draw(self, rng: np.random.Generator, loc: Reals, scale: Reals) -> Floats:
        spacings = rng.standard_exponential((*np.shape(scale)[:-1], self.timed))
        return loc + scale * np.cumsum(spacings / self._units_at_risk(), axis=-1)

    def rerun(
        self, rng: np.random.Generator, life_at: LifeAt, size: tuple[int, int]
    ) -> tuple[Floats, Floats]:
        # Cumulative hazards are standard exponentials under any law, so they lack memory.
        failures = self.draw(rng, 0.0, np.ones((size[0], 1)))
        withdrawn = np.repeat(failures, self.removals, axis=1)
        unseen = withdrawn + rng.standard_exponential(withdrawn.shape)
        return life_at(np.hstack([failures, withdrawn])), life_at(np.hstack([failures, unseen]))
