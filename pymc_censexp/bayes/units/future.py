"""The failures still to come among groups of like units, for each posterior draw."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pymc_censexp.families.law import Law
from pymc_censexp.numerics.special import TINY
from pymc_censexp.types import Counts, Floats, Indices

_HALVINGS = 48
_FEW_UNITS_A_GROUP = 30  # up to which drawing each unit is cheaper than halving the wait
_VALUES = 2**19  # draws times groups, up to which the draws are used again
_VALUES_A_BATCH = 2**17
_MOST_DRAWS = 2**17


@dataclass(frozen=True)
class Fleet:
    """Arrays of draws by groups: `units`, and the `law` of their lives, counted from now.

    They are known to have outlived `survived`: 0 for units on test, and -inf for new ones.
    """

    units: Counts
    law: Law
    survived: float = 0.0

    @classmethod
    def at_age(cls, units: Counts, age: Floats, law: Law) -> Fleet:
        """Describe units that have reached `age`, which may be short of their threshold."""
        units, loc = np.broadcast_arrays(units, law.loc - age, law.scale)[:2]
        return cls(units, replace(law, loc=loc))

    def _cumulative_hazard(self, t: Floats) -> Floats:
        return self.law.cumulative_hazard(self.survived, t[:, None])

    def _chance_to_fail(self, start: float, stop: float) -> Floats:
        by_stop = -np.expm1(-self._cumulative_hazard(np.array([stop])))
        if not start:
            return by_stop
        return np.maximum(by_stop + np.expm1(-self._cumulative_hazard(np.array([start]))), 0.0)

    def count(self, start: float, stop: float, rng: np.random.Generator) -> Counts:
        """Draw the number that fail between two times from now."""
        return rng.binomial(self.units, self._chance_to_fail(start, stop)).sum(axis=1)

    def expected_count(self, start: float, stop: float) -> Floats:
        """Return the mean of `count`."""
        return np.sum(self.units * self._chance_to_fail(start, stop), axis=1)

    def wait(self, k: int, rng: np.random.Generator) -> Floats:
        """Draw the time to the k-th failure."""
        most = self.units.max(axis=0)
        if most.sum() > _FEW_UNITS_A_GROUP * len(most):
            return self._wait_by_halving(k, rng)
        group = np.repeat(np.arange(len(most)), most)
        place_in_group = np.arange(len(group)) - (np.cumsum(most) - most)[group]
        present = place_in_group < self.units[:, group]
        hazards = rng.standard_exponential(present.shape)
        lives = self.law.select(group).life_beyond(self.survived, hazards)
        return np.partition(np.where(present, lives, np.inf), k - 1, axis=1)[:, k - 1]

    def _wait_by_halving(self, k: int, rng: np.random.Generator) -> Floats:
        """Split each group's failures between the halves of a range, and follow the k-th."""
        earliest = np.maximum(self.law.loc, self.survived).min(axis=1)
        typical = k / np.sum(self.units / self.law.scale, axis=1)

        def time(share: Floats) -> Floats:
            """Map (0, 1) onto all possible waits."""
            with np.errstate(divide="ignore"):
                return earliest + typical * share / (1 - share)

        units = self.units  # those that fail within the range
        rank = np.full(len(typical), k)  # of the wanted failure among them
        low = np.zeros(len(typical))
        high = np.ones(len(typical))
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            start, half, end = (self._cumulative_hazard(time(x)) for x in (low, middle, high))
            chance = np.expm1(start - half) / np.minimum(np.expm1(start - end), -TINY)
            early = rng.binomial(units, np.clip(chance, 0, 1))
            is_early = early.sum(axis=1) >= rank
            units = np.where(is_early[:, None], early, units - early)
            rank = np.where(is_early, rank, rank - early.sum(axis=1))
            low = np.where(is_early, low, middle)
            high = np.where(is_early, middle, high)
        return time((low + high) / 2)


def batches(draws: int, groups: int) -> Iterator[Indices]:
    """Yield indices of draws; each is used many times over where that is cheap."""
    repeats = int(np.clip(_VALUES // (draws * groups), 1, max(_MOST_DRAWS // draws, 1)))
    chosen = np.tile(np.arange(draws), repeats)
    count = math.ceil(len(chosen) * groups / _VALUES_A_BATCH)
    yield from np.array_split(chosen, min(count, len(chosen)))
