"""How a life test is run.

Besides its parameters, each design knows three things: which records its recorded times stand
for (`_records`), how to draw those times (`_draw`), and how to rerun itself unit by unit for
many parameter values at once (`_replay`).
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from pymc_censexp.errors import warn
from pymc_censexp.inputs.columns import read_counts
from pymc_censexp.inputs.scalars import check_listable, one_of, positive, real, show, whole
from pymc_censexp.records import Records, read_only
from pymc_censexp.types import Floats, Seed

if TYPE_CHECKING:
    from pymc_censexp.lifetest import LifeTest


class Design(ABC):
    """A rule that says which lifetimes a test gets to see."""

    n: int

    def simulate(
        self, loc: float = 0.0, scale: float = 1.0, *, random_seed: Seed = None
    ) -> LifeTest:
        """Run the test once on lifetimes ``loc + scale * Exponential(1)``.

        Parameters
        ----------
        loc, scale : float
            The threshold, and the mean life beyond it.
        random_seed : int or numpy.random.Generator, optional
            Makes the result repeatable.

        Returns
        -------
        LifeTest
        """
        return self._simulate(loc, scale, random_seed)

    def _simulate(self, loc: float, scale: float, random_seed: Seed, **options: int) -> LifeTest:
        from pymc_censexp.lifetest import LifeTest  # which imports this module

        rng = np.random.default_rng(random_seed)
        times = self._draw(rng, real("loc", loc), positive("scale", scale), **options)
        return LifeTest._of(self._records(times), self)

    @abstractmethod
    def _records(self, times: Floats) -> Records:
        """Check the times against the design, and add the units that were not timed."""

    @abstractmethod
    def _draw(self, rng: np.random.Generator, loc: float, scale: float) -> Floats:
        """Draw the recorded times, at a cost that depends on their number alone."""

    @abstractmethod
    def _replay(
        self, rng: np.random.Generator, loc: Floats, scale: Floats, units: int
    ) -> tuple[Floats, Floats]:
        """Return each unit's recorded time and lifetime, a row for each row of the parameters."""

    def _warn_of_listed_survivors(self, times: Floats) -> None:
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

    def _store(self, **checked: Any) -> None:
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

    def _check_within(self, times: Floats, t_max: float) -> None:
        if len(times) and times.max() > t_max:
            raise ValueError(
                f"The time {show(times.max())} is beyond t_max={show(t_max)}, where {self} "
                "stopped. Check the design and the units."
            )


def _rank(n: int, r: Any) -> int:
    rank = whole("r", r)
    if rank > n:
        raise ValueError(f"r={rank} is more than the n={n} units on test.")
    return rank


def _smallest(rng: np.random.Generator, count: int, n: int) -> Floats:
    """Draw the `count` smallest of `n` standard exponentials, by normalised spacings."""
    check_listable(count, "failures")
    return np.cumsum(rng.standard_exponential(count) / (n - np.arange(count)))


def draw_order_statistic(rng: np.random.Generator, n: int, r: int, size: Any = None) -> Any:
    """Draw the r-th smallest of n standard exponentials, accurately at both extremes of r."""
    return np.log1p(rng.standard_gamma(r, size) / rng.standard_gamma(n - r + 1, size))


def _sorted_lifetimes(rng: np.random.Generator, loc: Floats, scale: Floats, n: int) -> Floats:
    return loc + scale * np.sort(rng.standard_exponential((len(scale), n)))


class FailureLimited(Design):
    """A design that times a fixed number of failures, after `skip` untimed ones."""

    skip: int = 0

    @property
    @abstractmethod
    def _timed(self) -> int:
        """How many failure times the test records."""

    def _ties_like_survivors(self, times: Floats) -> int:
        if len(times) < self.n:
            return 0
        earlier = times[times < times.max()]
        tied = len(times) - len(earlier)
        return tied if tied > 2 and 3 <= len(earlier) == len(np.unique(earlier)) else 0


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
    """

    n: int
    r: int
    skip: int

    def __init__(self, n: int, r: int | None = None, skip: int = 0) -> None:
        n = whole("n", n)
        self._store(n=n, r=n if r is None else _rank(n, r), skip=whole("skip", skip, minimum=0))
        if self.skip >= self.r:
            raise ValueError(f"skip={self.skip} must be below r={self.r}, or nothing is timed.")

    def __repr__(self) -> str:
        return f"TypeII(n={self.n}, r={self.r}" + (f", skip={self.skip})" if self.skip else ")")

    @property
    def _timed(self) -> int:
        return self.r - self.skip

    def _records(self, times: Floats) -> Records:
        self._check_count(times, self._timed, self._timed)
        times = np.sort(times)
        return Records.join(
            Records.of(-np.inf, times[0], self.skip),
            Records.of(times, times),
            Records.of(times[-1], np.inf, self.n - self.r),
        )

    def _draw(self, rng: np.random.Generator, loc: float, scale: float) -> Floats:
        first = draw_order_statistic(rng, self.n, self.skip + 1)
        later = _smallest(rng, self._timed - 1, self.n - self.skip - 1)
        return loc + scale * (first + np.append(0.0, later))

    def _replay(
        self, rng: np.random.Generator, loc: Floats, scale: Floats, units: int
    ) -> tuple[Floats, Floats]:
        lives = _sorted_lifetimes(rng, loc, scale, self.n)
        return np.clip(lives, lives[:, [self.skip]], lives[:, [self.r - 1]]), lives


@dataclass(frozen=True, init=False)
class Progressive(FailureLimited):
    """Withdraw survivors at random at each failure.

    Parameters
    ----------
    removals : sequence of int
        ``removals[i]`` survivors leave at failure ``i + 1``. The test has
        ``n = len(removals) + sum(removals)`` units and records ``len(removals)`` times.
    """

    removals: tuple[int, ...]

    def __init__(self, removals: Sequence[int] | Any) -> None:
        counts = read_counts("removals", removals)
        if not len(counts):
            raise ValueError("removals is empty; it needs one entry for each failure.")
        self._store(removals=tuple(counts.tolist()), n=len(counts) + int(counts.sum()))

    def __repr__(self) -> str:
        shown = ", ".join(map(str, self.removals[:20]))
        return f"Progressive(removals=[{shown}{', ...' if self._timed > 20 else ''}])"

    @property
    def _timed(self) -> int:
        return len(self.removals)

    @cached_property
    def _at_risk(self) -> Floats:
        return read_only(np.cumsum(np.add(self.removals, 1.0)[::-1])[::-1])

    def _records(self, times: Floats) -> Records:
        self._check_count(times, self._timed, self._timed)
        times = np.sort(times)
        return Records.join(Records.of(times, times), Records.of(times, np.inf, self.removals))

    def _draw(self, rng: np.random.Generator, loc: Any, scale: Any) -> Floats:
        spacings = rng.standard_exponential((*np.shape(scale)[:-1], self._timed))
        return loc + scale * np.cumsum(spacings / self._at_risk, axis=-1)

    def _replay(
        self, rng: np.random.Generator, loc: Floats, scale: Floats, units: int
    ) -> tuple[Floats, Floats]:
        failures = self._draw(rng, loc, scale)
        withdrawn = np.repeat(failures, self.removals, axis=1)
        remaining = scale * rng.standard_exponential(withdrawn.shape)
        return np.hstack([failures, withdrawn]), np.hstack([failures, withdrawn + remaining])


class TimeLimited(Design):
    """A design that runs to `t_max`, unless that would give too few or too many failures."""

    t_max: float

    @property
    @abstractmethod
    def _failure_range(self) -> tuple[int, int]:
        """The fewest and the most failures that the test can record."""

    def _ties_like_survivors(self, times: Floats) -> int:
        tied = int(np.sum(times == self.t_max))
        return tied if tied > 1 or len(times) == self._failure_range[1] else 0

    def _stop_time(self, failures: Floats) -> float:
        fewest, most = self._failure_range
        if len(failures) == most:
            return float(failures[-1])
        return max(self.t_max, float(failures[fewest - 1])) if fewest else self.t_max

    def _records(self, times: Floats) -> Records:
        fewest, most = self._failure_range
        self._check_count(times, fewest, most)
        times = np.sort(times)
        if len(times) > fewest:
            self._check_within(times, self.t_max)
        survivors = Records.of(self._stop_time(times), np.inf, self.n - len(times))
        return Records.join(Records.of(times, times), survivors)

    def _draw(self, rng: np.random.Generator, loc: float, scale: float) -> Floats:
        fewest, most = self._failure_range
        chance = -math.expm1(-max(self.t_max - loc, 0.0) / scale)
        by_limit = int(rng.binomial(self.n, chance))
        uniforms = -np.expm1(-_smallest(rng, min(by_limit, most), by_limit))
        # The minimum only undoes rounding: these failures precede t_max by construction.
        early = np.minimum(loc - scale * np.log1p(-chance * uniforms), self.t_max)
        overtime = _smallest(rng, max(fewest - by_limit, 0), self.n - by_limit)
        return np.append(early, max(self.t_max, loc) + scale * overtime)

    def _replay(
        self, rng: np.random.Generator, loc: Floats, scale: Floats, units: int
    ) -> tuple[Floats, Floats]:
        fewest, most = self._failure_range
        lives = _sorted_lifetimes(rng, loc, scale, self.n)
        earliest = lives[:, [fewest - 1]] if fewest else -np.inf
        return np.minimum(lives, np.clip(self.t_max, earliest, lives[:, [most - 1]])), lives


@dataclass(frozen=True)
class TypeI(TimeLimited):
    """Stop at time `t_max`, and record the failures up to and including it.

    Parameters
    ----------
    n : int
        Units on test.
    t_max : float
        The time limit.
    """

    n: int
    t_max: float

    def __post_init__(self) -> None:
        self._store(n=whole("n", self.n), t_max=positive("t_max", self.t_max))

    @property
    def _failure_range(self) -> tuple[int, int]:
        return 0, self.n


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
    """

    n: int
    r: int
    t_max: float
    stop: Literal["first", "last"] = "first"

    def __post_init__(self) -> None:
        one_of("stop", self.stop, ("first", "last"))
        n = whole("n", self.n)
        self._store(n=n, r=_rank(n, self.r), t_max=positive("t_max", self.t_max))

    @property
    def _failure_range(self) -> tuple[int, int]:
        return (0, self.r) if self.stop == "first" else (self.r, self.n)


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
        self._store(n=n, r=_rank(n, self.r), t_max=positive("t_max", self.t_max, infinite=True))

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

    def _records(self, times: Floats) -> Records:
        """Return a row for each replicate, not for each unit."""
        if not len(times):
            raise ValueError(f"{self} needs the recorded time of at least one replicate.")
        self._check_within(times, self.t_max)
        return Records.of(times, np.where(times == self.t_max, np.inf, times))

    def _draw(self, rng: np.random.Generator, loc: float, scale: float, size: int = 1) -> Floats:
        check_listable(size, "replicates")
        return np.minimum(loc + scale * draw_order_statistic(rng, self.n, self.r, size), self.t_max)

    def _replay(
        self, rng: np.random.Generator, loc: Floats, scale: Floats, units: int
    ) -> tuple[Floats, Floats]:
        lives = loc + scale * draw_order_statistic(rng, self.n, self.r, (len(scale), units))
        return np.minimum(lives, self.t_max), lives


def check_design(design: Any) -> None:
    """Refuse anything but a design."""
    if not isinstance(design, Design):
        raise TypeError(
            "design must be a TypeI, TypeII, Hybrid, Progressive or OrderStatistic, got "
            f"{design!r}."
        )
