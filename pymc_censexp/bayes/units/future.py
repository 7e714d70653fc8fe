"""The failures still to come among groups of like units, for each posterior draw."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pymc_censexp.types import Counts, Floats, Indices

_HALVINGS = 48
_FEW_UNITS_A_GROUP = 30  # up to which drawing each unit is cheaper than halving the wait


@dataclass(frozen=True)
class Fleet:
    """Arrays of draws by groups: `units`, which cannot fail for `delay`, and then have `scale`."""

    units: Counts
    delay: Floats
    scale: Floats

    @classmethod
    def of(cls, units: Counts, age: Floats, loc: Floats, scale: Floats) -> Fleet:
        """Describe units that have reached `age`, which may be short of their threshold."""
        return cls(*np.broadcast_arrays(units, np.maximum(loc - age, 0.0), scale))

    def _hazard(self, t: Floats) -> Floats:
        return np.maximum(t[:, None] - self.delay, 0.0) / self.scale

    def count(self, t: float, rng: np.random.Generator) -> Counts:
        """Draw the number that fail within `t`."""
        return rng.binomial(self.units, -np.expm1(-self._hazard(np.array([t])))).sum(axis=1)

    def wait(self, k: int, rng: np.random.Generator) -> Floats:
        """Draw the time to the k-th failure."""
        most = self.units.max(axis=0)
        if most.sum() > _FEW_UNITS_A_GROUP * len(most):
            return self._wait_by_halving(k, rng)
        group = np.repeat(np.arange(len(most)), most)
        present = np.arange(len(group)) - (np.cumsum(most) - most)[group] < self.units[:, group]
        lives = self.delay[:, group] + self.scale[:, group] * rng.standard_exponential(
            present.shape
        )
        return np.partition(np.where(present, lives, np.inf), k - 1, axis=1)[:, k - 1]

    def _wait_by_halving(self, k: int, rng: np.random.Generator) -> Floats:
        """Split each group's failures between the halves of a range, and follow the k-th."""
        first = self.delay.min(axis=1)
        typical = k / np.sum(self.units / self.scale, axis=1)
        units, wanted = self.units, np.full(len(typical), k)
        low, high = np.zeros(len(typical)), np.ones(len(typical))

        def time(share: Floats) -> Floats:
            with np.errstate(divide="ignore"):
                return first + typical * share / (1 - share)

        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            start, half, end = (self._hazard(time(x)) for x in (low, middle, high))
            chance = np.expm1(start - half) / np.minimum(np.expm1(start - end), -1e-300)
            early = rng.binomial(units, np.clip(chance, 0, 1))
            within = early.sum(axis=1) >= wanted
            units = np.where(within[:, None], early, units - early)
            wanted = np.where(within, wanted, wanted - early.sum(axis=1))
            low, high = np.where(within, low, middle), np.where(within, middle, high)
        return time((low + high) / 2)


def batches(draws: int, groups: int) -> Iterator[Indices]:
    """Yield indices of draws; each is used many times over where that is cheap."""
    repeats = int(np.clip(2**19 // (draws * groups), 1, max(2**17 // draws, 1)))
    chosen = np.tile(np.arange(draws), repeats)
    yield from np.array_split(chosen, min(-(-len(chosen) * groups // 2**17), len(chosen)))
