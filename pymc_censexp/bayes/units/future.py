"""The failures still to come among groups of like units, for each posterior draw."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from pymc_censexp.families.law import Law
from pymc_censexp.numerics.special import TINY, log1mexp
from pymc_censexp.types import Counts, Floats, Indices, Reals

_HALVINGS = 44  # which find a wait to ten digits
_LOG_OF_LONGEST = 500.0  # a longer wait is infinite, and one below its reciprocal is none
_FEW_UNITS_A_GROUP = 30  # up to which drawing each unit is cheaper than halving the wait
_VALUES = 2**19  # draws times groups, up to which the draws are used again
_VALUES_A_BATCH = 2**17
_MOST_DRAWS = 2**17


@dataclass(frozen=True)
class Fleet:
    """Arrays of draws by groups: `units`, and the `law` of their lives, counted from now.

    They are known to outlive `survived`: 0 for units on test, -inf for new ones, and the time of
    shipment for those still to be sold. Only the failures within the time `cover` count.
    """

    units: Counts
    law: Law
    survived: Reals = 0.0
    cover: Reals = np.inf

    @classmethod
    def at_age(cls, units: Counts, age: Floats, law: Law, cover: float = np.inf) -> Fleet:
        """Describe units that have reached `age`, which may be short of their threshold."""
        units, loc = np.broadcast_arrays(units, law.loc - age, law.scale)[:2]
        return cls(units, replace(law, loc=loc), cover=cover - age)

    def _cumulative_hazard(self, t: Floats) -> Floats:
        return self.law.cumulative_hazard(self.survived, np.minimum(t[:, None], self.cover))

    def _chances_to_fail(self, spans: Iterable[tuple[float, float]]) -> Iterator[Floats]:
        """Yield the chance to fail between each pair of times from now."""

        @lru_cache(maxsize=1)  # a period starts where the last one stopped
        def by(t: float) -> Floats:
            return -np.expm1(-self._cumulative_hazard(np.array([t])))

        for start, stop in spans:
            earlier = by(start) if start else 0.0
            yield np.maximum(by(stop) - earlier, 0.0)

    def counts(
        self, spans: Iterable[tuple[float, float]], rng: np.random.Generator
    ) -> list[Counts]:
        """Draw the number that fail between each pair of times from now."""
        return [rng.binomial(self.units, x).sum(axis=1) for x in self._chances_to_fail(spans)]

    def expected_counts(self, spans: Iterable[tuple[float, float]]) -> list[Floats]:
        """Return the means of `counts`."""
        return [np.sum(self.units * x, axis=1) for x in self._chances_to_fail(spans)]

    def wait(self, k: int, rng: np.random.Generator) -> Floats:
        """Draw the time to the k-th failure, which is infinite if fewer fail under cover."""
        most = self.units.max(axis=0)
        if k == 1 or np.all(self.units.sum(axis=1) == k):
            return self._first_or_last_wait(k == 1, rng)
        if most.sum() > _FEW_UNITS_A_GROUP * len(most):
            return self._wait_by_halving(k, rng)
        group = np.repeat(np.arange(len(most)), most)
        place_in_group = np.arange(len(group)) - (np.cumsum(most) - most)[group]
        present = place_in_group < self.units[:, group]
        hazards = rng.standard_exponential(present.shape)
        survived = np.broadcast_to(self.survived, len(most))[group]
        lives = self.law.select(group).life_beyond(survived, hazards)
        counts = present & (lives <= np.broadcast_to(self.cover, len(most))[group])
        ordered = np.partition(np.where(counts, lives, np.inf), k - 1, axis=1)
        return ordered[:, k - 1].copy()  # a view would keep all the lives in memory

    def _first_or_last_wait(self, is_first: bool, rng: np.random.Generator) -> Floats:
        """Draw each group's first or last failure, by inverting the law of a minimum or maximum."""
        is_present = self.units > 0
        hazards = rng.standard_exponential(self.units.shape) / np.maximum(self.units, 1)
        lives = self.law.life_beyond(self.survived, hazards if is_first else -log1mexp(hazards))
        lives = np.where(lives <= self.cover, lives, np.inf)
        if is_first:
            return np.min(lives, axis=1, where=is_present, initial=np.inf)
        return np.max(lives, axis=1, where=is_present, initial=-np.inf)

    @np.errstate(invalid="ignore")  # a group that has already failed has infinite hazards
    def _wait_by_halving(self, k: int, rng: np.random.Generator) -> Floats:
        """Split each group's failures between the halves of a range, and follow the k-th.

        The range is that of the log of the time since the earliest possible failure, so every wait
        is found to the same number of digits, however wide the posterior.
        """
        earliest = np.maximum(self.law.loc, self.survived).min(axis=1)
        low = np.full(len(earliest), -_LOG_OF_LONGEST)
        high = -low
        # The cumulative hazards at the two ends, and the units that fail between them.
        start = np.zeros(self.units.shape)
        end = self._cumulative_hazard(np.exp(high))
        units = rng.binomial(self.units, -np.expm1(-end))
        never = units.sum(axis=1) < k
        rank = np.full(len(earliest), k)  # of the wanted failure among those units
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            half = self._cumulative_hazard(earliest + np.exp(middle))
            chance = np.expm1(start - half) / np.minimum(np.expm1(start - end), -TINY)
            early = rng.binomial(units, np.where(units > 0, np.clip(chance, 0, 1), 0.0))
            is_early = early.sum(axis=1) >= rank
            rank = np.where(is_early, rank, rank - early.sum(axis=1))
            low, high = np.where(is_early, [low, middle], [middle, high])
            start, end = np.where(is_early[:, None], [start, half], [half, end])
            units = np.where(is_early[:, None], early, units - early)
        return np.where(never, np.inf, earliest + np.exp((low + high) / 2))


def batches(draws: int, groups: int, sets: int = 1) -> Iterator[Indices]:
    """Yield indices of draws. Each is used many times, as far as is cheap for so many `sets`."""
    repeats = max(min(_VALUES // groups, _MOST_DRAWS) // (draws * sets), 1)
    chosen = np.tile(np.arange(draws), repeats)
    count = math.ceil(len(chosen) * groups / _VALUES_A_BATCH)
    yield from np.array_split(chosen, min(count, len(chosen)))
