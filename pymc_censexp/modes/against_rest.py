"""The integrals that set each mode against all the others, for many draws at once.

One mode at a time, the work would grow as the cube of their number. Here every mode's cumulative
hazard is worked out once, on one grid of ages for each draw, and the others' is a sum of those. The
grid has a fixed number of panels, which end at quantiles of the modes. That is accurate to well
within the error of the draws; an estimate is integrated in full, by `Competing`.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from pymc_censexp.families.competing import (
    AGES,
    EDGES,
    FEW_PANELS,
    Competing,
    few_edges,
    nodes_between,
)
from pymc_censexp.families.law import Law
from pymc_censexp.numerics.chunks import chunks
from pymc_censexp.numerics.quadrature import NODES_A_PANEL
from pymc_censexp.numerics.special import TINY
from pymc_censexp.types import Floats

_VALUES = 2**18  # modes times draws times nodes at a time
_CERTAIN = 1e3  # a cumulative hazard that no unit outlives


class AgainstRest:
    """The draws of each mode's `own` law, and of the law that it has among the `rest`.

    Each answer has a row for each mode, and a column for each draw.
    """

    def __init__(self, own: Sequence[Law], rest: Sequence[Law]) -> None:
        self._own = own
        self._rest = rest

    def units(self) -> list[list[Law]]:
        """Return for each mode the laws of all: its own, and those of the rest."""
        return [[*self._rest[:at], x, *self._rest[at + 1 :]] for at, x in enumerate(self._own)]

    def gains_in_life(self, cumulative_hazard: float) -> Floats:
        """Return how much later so much hazard has accumulated without the mode."""
        return self._for_each_draw(lambda x: x.gains_in_life(cumulative_hazard), np.inf)

    def gains_in_mean(self) -> Floats:
        """Return the integral of the others' R(t), times the mode's chance to have failed."""
        return self._for_each_draw(_Grid.gains_in_mean, np.inf)

    def failed_by(self, t: float) -> Floats:
        """Return the chance to fail by the mode by `t` and, along a last axis, by any mode."""
        return self._for_each_draw(_Grid.failed_by, t)

    def _for_each_draw(self, integral: Callable[["_Grid"], Floats], end: float) -> Floats:
        size = np.size(self._own[0].scale)
        parts = []
        for part in chunks(size, _VALUES // (len(self._own) * FEW_PANELS * NODES_A_PANEL) + 1):
            own, rest = ([x.of_draws(part) for x in laws] for laws in (self._own, self._rest))
            parts.append(integral(_Grid(own, own if self._own is self._rest else rest, end)))
        return np.concatenate(parts, axis=1)


class _Grid:
    """Ages up to the time `end`, counted from the earliest threshold, with a row for each draw."""

    def __init__(self, own: list[Law], rest: list[Law], end: float) -> None:
        start = reduce(np.minimum, [x.loc for x in (*own, *rest)])
        self.own = [replace(x, loc=x.loc - start) for x in own]
        self.rest = self.own if rest is own else [replace(x, loc=x.loc - start) for x in rest]
        self.edges = np.clip(np.minimum(self._edges(), end - start), *AGES)
        log_ages, weights = nodes_between(np.log(self.edges))
        self.ages = np.exp(log_ages)
        self.weights = weights * self.ages

    def _edges(self) -> Floats:
        """Return the ends of the panels, up to the age by which all modes but one have acted."""
        last = np.max([[x.life_at(EDGES[-1]) for x in y] for y in (self.own, self.rest)], axis=0)
        second = np.sort(last, axis=0)[min(1, len(last) - 1)]
        return few_edges([*self.own, *self.rest], second)

    def _own_and_others(self, ages: Floats) -> tuple[Floats, Floats]:
        """Return each mode's own cumulative hazard, and that of all the others."""
        own = _hazards(self.own, ages)
        return own, _of_others(own if self.rest is self.own else _hazards(self.rest, ages))

    def gains_in_mean(self) -> Floats:
        own, others = self._own_and_others(self.ages)
        within = np.sum(self.weights * np.exp(-others) * -np.expm1(-own), axis=-1)
        have_power_tails = [np.any(x.family.tail_power(x.shapes) < np.inf) for x in self.rest]
        if sum(have_power_tails) < len(self.rest) - 1:
            return within
        return within + [self._gain_beyond(mode) for mode in range(len(self.own))]

    @np.errstate(invalid="ignore")
    def _gain_beyond(self, mode: int) -> Floats:
        """Return the part beyond the grid; a mean that is infinite gains without bound."""
        others = [x for at, x in enumerate(self.rest) if at != mode]
        without, whole = (
            Competing(0.0, 1.0, modes=tuple(laws)).mean_beyond(self.edges[:, -1:])[:, 0]
            for laws in (others, [*others, self.own[mode]])
        )
        return np.where(without == np.inf, np.inf, without - whole)

    def gains_in_life(self, cumulative_hazard: float) -> Floats:
        """Interpolate on a grid of its own, from the earliest possible answer to the latest."""
        laws = *self.own, *self.rest
        low = reduce(np.minimum, [x.life_at(cumulative_hazard / len(self.own)) for x in laws])
        high = np.sort([x.life_at(cumulative_hazard) for x in self.rest], axis=0)[1]
        low, high = (np.clip(x[:, 0], *AGES) for x in (low, high))
        ages = np.geomspace(low, high, FEW_PANELS * NODES_A_PANEL, axis=-1)
        own, others = self._own_and_others(ages)
        without, whole = (_crossing(ages, x, cumulative_hazard) for x in (others, own + others))
        return without - whole

    @np.errstate(invalid="ignore")  # in a panel where a mode has no density
    def failed_by(self) -> Floats:
        """Weight the mode's own chance in each panel by the mean chance to outlive the others.

        The chance is exact, so a density that is infinite at its threshold does no harm.
        """
        own, others = self._own_and_others(self.edges)
        chances = np.exp(-own[..., :-1]) * -np.expm1(-np.maximum(np.diff(own), 0.0))
        by_panel = (*chances.shape, NODES_A_PANEL)
        densities = np.exp([x.log_density(self.ages) for x in self.own])
        weights = (self.weights * densities).reshape(by_panel)
        outliving = np.exp(-_of_others(_hazards(self.rest, self.ages))).reshape(by_panel)
        mean = np.sum(weights * outliving, axis=-1) / weights.sum(axis=-1)
        mean = np.where(np.isfinite(mean), mean, outliving[..., 0])
        before = -np.expm1(-own[..., 0]) * np.exp(-others[..., 0])
        failed = before + np.sum(chances * mean, axis=-1)
        return np.stack([failed, -np.expm1(-(own + others)[..., -1])], axis=-1)


def _hazards(laws: list[Law], ages: Floats) -> Floats:
    return np.minimum([-x.log_survival(ages) for x in laws], _CERTAIN)


def _of_others(hazards: Floats) -> Floats:
    return np.maximum(hazards.sum(axis=0) - hazards, 0.0)


def _crossing(ages: Floats, hazards: Floats, level: float) -> Floats:
    """Return the age at which rising hazards reach a level, by linear interpolation."""
    after = np.clip(np.sum(hazards < level, axis=-1, keepdims=True), 1, ages.shape[-1] - 1)
    ends = np.concatenate([after - 1, after], axis=-1)
    early, late = np.moveaxis(np.take_along_axis(ages[None], ends, axis=-1), -1, 0)
    below, above = np.moveaxis(np.take_along_axis(hazards, ends, axis=-1), -1, 0)
    return early + (late - early) * np.clip((level - below) / np.maximum(above - below, TINY), 0, 1)
