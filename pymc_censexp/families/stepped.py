"""The law of a unit that passes from one law to another at set ages."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from pymc_censexp.families.law import Law, Remaining
from pymc_censexp.types import Floats, Reals


@dataclass(frozen=True, eq=False)
class Stepped(Law):
    """From each of the `starts` on, the hazard is that of the next of the `steps`.

    Those lie along the last axis of that law, which the values of this one lack. No unit fails
    before the first start.
    """

    steps: Law = field(kw_only=True)
    starts: Floats = field(kw_only=True)

    @classmethod
    def of(cls, steps: Law, starts: Floats) -> Stepped:
        """Take `loc` and `scale` from the first step."""
        loc, scale = (np.atleast_1d(x)[..., 0] for x in (steps.loc, steps.scale))
        return cls(loc, scale, (), steps.family, steps=steps, starts=starts)

    @property
    def _ends(self) -> Floats:
        return np.append(self.starts[1:], np.inf)

    def cumulative_hazard(self, start: Reals, stop: Reals) -> Floats:
        """Add up the hazards of the steps."""
        ends = (np.clip(np.asarray(x)[..., None], self.starts, self._ends) for x in (start, stop))
        return self.steps.cumulative_hazard(*ends).sum(axis=-1)

    def log_survival(self, t: Reals) -> Floats:
        """Return minus the hazard that has accumulated by `t`."""
        return -self.cumulative_hazard(-np.inf, t)

    def hazard(self, t: Reals) -> Floats:
        """Return that of the step which holds `t`; a change belongs to the step before it."""
        t = np.asarray(t)[..., None]
        holds = (t <= self._ends) & ((t > self.starts) | (self.starts == self.starts[0]))
        return np.where(holds, self.steps.hazard(t), 0.0).sum(axis=-1)

    @np.errstate(divide="ignore")
    def log_density(self, t: Floats) -> Floats:
        """Return the log density."""
        return np.log(self.hazard(t)) + self.log_survival(t)

    @property
    def _hazard_before(self) -> Floats:
        """The hazard that has accumulated by the start of each step."""
        within = self.steps.cumulative_hazard(self.starts, self._ends)
        return np.cumsum(np.insert(within[..., :-1], 0, 0.0, axis=-1), axis=-1)

    @np.errstate(invalid="ignore")
    def life_at(self, cumulative_hazard: Reals) -> Floats:
        """Use up the cumulative hazard, step by step."""
        left = np.asarray(cumulative_hazard)[..., None] - self._hazard_before
        lives = self.steps.life_beyond(self.starts, np.maximum(left, 0.0))
        return np.min(np.where((left >= 0) & (lives <= self._ends), lives, np.inf), axis=-1)

    def given(self, age: float) -> Law:
        """Return the steps that are still to come, counted from `age`."""
        first = max(int(np.searchsorted(self.starts, age, "right")) - 1, 0)
        later = self.steps.select(np.arange(first, len(self.starts)))
        starts = np.maximum(self.starts[first:] - age, 0.0)
        return Stepped.of(replace(later, loc=later.loc - age), starts)

    def restricted_mean(self, t: float) -> Floats:
        """Add the mean time that a unit spends in each step, up to `t`."""
        total = np.minimum(self.starts[0], t)
        reached = np.exp(-self._hazard_before)
        for at in np.flatnonzero(self.starts < t):
            left = Remaining.at(self.steps.select(np.array([at])), self.starts[at])
            length = min(self._ends[at], t) - self.starts[at]
            spent = (left.mean if length == np.inf else left.restricted_mean(length))[..., 0]
            total = total + reached[..., at] * np.where(reached[..., at] > 0, spent, 0.0)
        return np.asarray(total)

    @property
    def mean(self) -> Floats:
        """The mean life."""
        return self.restricted_mean(np.inf)
