"""The life of a unit that fails by the first of several independent modes.

Their cumulative hazards add up (Meeker and Escobar, 1998, chapter 15). The integrals run over
panels that end at quantiles of every mode, so that each mode's law is smooth within each panel.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from pymc_censexp.families.law import Law, Remaining
from pymc_censexp.numerics.chunks import chunks
from pymc_censexp.numerics.quadrature import NODES_A_PANEL, gauss_nodes
from pymc_censexp.numerics.roots import bisect_positive
from pymc_censexp.types import Floats, Indices, Reals

# The cumulative hazards at which panels end.
EDGES = np.append(np.geomspace(1e-12, 1, 14, endpoint=False), np.geomspace(1, 600, 16))
AGES = 1e-300, 1e300  # the range within which an age has a logarithm
FEW_PANELS = 40  # which keep an integral within about 0.1%, however many the modes
_DRAWS_AT_A_TIME = 128


@dataclass(frozen=True, eq=False)
class Competing(Law):
    """`loc` is the earliest threshold, and the `modes` count from it. `scale` is the least one."""

    modes: tuple[Law, ...] = ()

    @classmethod
    def of(cls, laws: Sequence[Law]) -> Competing:
        """Combine laws that each hold one estimate, or equally many flat draws."""
        loc = reduce(np.minimum, [law.loc + np.zeros_like(law.scale) for law in laws])
        scale = reduce(np.minimum, [law.scale for law in laws])
        return cls(loc, scale, modes=tuple(replace(law, loc=law.loc - loc) for law in laws))

    def of_draws(self, chosen: slice | Indices) -> Competing:
        """Return the law with a row for each of the chosen draws."""
        whole = Law(self.loc, self.scale).of_draws(chosen)
        return Competing(
            whole.loc, whole.scale, modes=tuple(x.of_draws(chosen) for x in self.modes)
        )

    def log_density(self, t: Floats) -> Floats:
        """Return the log of the sum of the hazards, plus ``log R(t)``."""
        age = t - self.loc
        log_hazards = [mode.log_density(age) - mode.log_survival(age) for mode in self.modes]
        return reduce(np.logaddexp, log_hazards) + self.log_survival(t)

    def log_survival(self, t: Reals) -> Floats:
        """Return the log chance of outliving every mode."""
        return self._log_survival_at(t - self.loc)

    def _log_survival_at(self, age: Reals) -> Floats:
        return reduce(np.add, (mode.log_survival(age) for mode in self.modes))

    def cumulative_hazard(self, start: Reals, stop: Reals) -> Floats:
        """Return the hazard of all modes between two times."""
        ages = start - self.loc, stop - self.loc
        return reduce(np.add, (mode.cumulative_hazard(*ages) for mode in self.modes))

    def hazard(self, t: Reals) -> Floats:
        """Return the sum of the modes' hazards."""
        return reduce(np.add, (mode.hazard(t - self.loc) for mode in self.modes))

    def given(self, age: float) -> Law:
        """Return the law of the remaining life."""
        return Remaining.at(self, age)

    def restricted_mean(self, t: float) -> Floats:
        """Return `loc`, plus the integral of R from there to `t`."""
        ages = self._for_each_draw(lambda law: Competing._mean_age(law, t))
        return np.minimum(self.loc + ages, t)

    def life_at(self, cumulative_hazard: Reals) -> Floats:
        """Bisect between the first ages at which a mode has its even share of it, and all of it."""
        low, high = (
            np.clip(reduce(np.minimum, [mode.life_at(x) for mode in self.modes]), *AGES)
            for x in (cumulative_hazard / len(self.modes), cumulative_hazard)
        )
        age = bisect_positive(lambda x: -self._log_survival_at(x) < cumulative_hazard, low, high)
        return np.asarray(self.loc + np.where(cumulative_hazard > 0, age, 0.0))

    @property
    def mean(self) -> Floats:
        """The mean life: `loc`, plus the integral of R(t) beyond it."""
        if len(self.modes) == 1:
            return self.loc + self.modes[0].mean
        return self.loc + self._for_each_draw(Competing._mean_age)

    def failed_by(self, mode: int, t: float) -> Floats:
        """Return the chance to fail by this mode by `t`: the integral of R along its hazard."""
        return self._for_each_draw(lambda law: Competing._incidence(law, mode, t))

    def _for_each_draw(self, integral: Callable[[Competing], Floats]) -> Floats:
        parts = chunks(np.size(self.scale), _DRAWS_AT_A_TIME)
        values = np.concatenate([integral(self.of_draws(part)) for part in parts])
        return values.reshape(np.shape(self.scale))

    def _edges(self) -> Floats:
        """Return the ages at which the panels end, in a row for each draw."""
        # By this age every unit has failed.
        last = reduce(np.minimum, [mode.life_at(EDGES[-1:]) for mode in self.modes])
        if len(last) > 1 and len(self.modes) > 2:  # draws have an error of their own
            return np.clip(few_edges(self.modes, last), *AGES)
        ages = np.hstack([mode.life_at(EDGES) for mode in self.modes])
        return np.clip(np.sort(np.minimum(ages, last)), *AGES)

    def _mean_age(self, until: float = np.inf) -> Floats:
        edges = np.clip(np.minimum(self._edges(), until - self.loc), *AGES)
        log_ages, weights = nodes_between(np.log(edges))
        within = np.sum(
            weights * np.exp(log_ages + self._log_survival_at(np.exp(log_ages))), axis=1
        )
        beyond = self.mean_beyond(edges[:, -1:])[:, 0] if until == np.inf else 0.0
        return edges[:, 0] + within + beyond

    def mean_beyond(self, age: Floats) -> Floats:
        """Return the integral of R beyond a great age, which counts only if R falls as a power."""
        power = sum(mode.family.tail_power(mode.shapes) for mode in self.modes)
        if np.all(power == np.inf):
            return np.zeros_like(age)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(
                power > 1, age * np.exp(self._log_survival_at(age)) / (power - 1), np.inf
            )

    def _incidence(self, mode: int, t: float) -> Floats:
        own = self.modes[mode]
        edges = -own.log_survival(np.minimum(self._edges(), t - self.loc))
        hazards, weights = nodes_between(np.hstack([np.zeros_like(edges[:, :1]), edges]))
        return np.sum(weights * np.exp(self._log_survival_at(own.life_at(hazards))), axis=1)


def few_edges(modes: Sequence[Law], last: Floats) -> Floats:
    """Return evenly many of the modes' quantiles up to `last`, and any later thresholds."""
    pooled = np.sort(np.hstack([mode.life_at(EDGES) for mode in modes]))
    counted = np.sum(pooled <= last, axis=1, keepdims=True)
    ranks = np.rint(np.linspace(0, 1, FEW_PANELS + 1) * (counted - 1)).astype(np.intp)
    edges = np.take_along_axis(pooled, ranks, axis=1)
    thresholds = [np.broadcast_to(mode.loc, last.shape) for mode in modes if np.any(mode.loc)]
    return np.sort(np.clip(np.hstack([edges, *thresholds]), edges[:, :1], edges[:, -1:]))


def nodes_between(edges: Floats) -> tuple[Floats, Floats]:
    """Return the nodes and weights of the panels between the edges of each row."""
    nodes, weights = gauss_nodes(edges[:, :-1], edges[:, 1:], NODES_A_PANEL)
    return nodes.reshape(len(edges), -1), weights.reshape(len(edges), -1)
