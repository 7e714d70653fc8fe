"""The law of a unit that is drawn at random from units with different laws."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
import scipy

from pymc_censexp.families.law import Law
from pymc_censexp.numerics.roots import solve_in_logs
from pymc_censexp.numerics.special import TINY
from pymc_censexp.types import Floats, Reals


@dataclass(frozen=True, eq=False)
class Mixture(Law):
    """The members lie along the last axis of each of the `parts`, and of their `log_weights`.

    The values of the mixture lack that axis. Its `scale` is the geometric mean of theirs, and its
    `loc` the earliest.
    """

    parts: tuple[Law, ...] = field(kw_only=True)
    log_weights: tuple[Floats, ...] = field(kw_only=True)

    @classmethod
    @np.errstate(divide="ignore", invalid="ignore")
    def of(cls, parts: Sequence[Law], weights: Sequence[Floats]) -> Mixture:
        """Mix laws with weights that add up to 1."""
        loc = reduce(np.minimum, [np.atleast_1d(x.loc).min(axis=-1) for x in parts])
        pairs = zip(parts, weights, strict=True)
        log_scale = sum(np.sum(weight * np.log(x.scale), axis=-1) for x, weight in pairs)
        log_weights = tuple(map(np.log, weights))
        family = parts[0].family
        return cls(loc, np.exp(log_scale), (), family, parts=tuple(parts), log_weights=log_weights)

    @property
    def parameters(self) -> dict[str, Reals]:
        """The `loc` and `scale`, and the mean of each shape's link over the first part."""
        part = self.parts[0]
        weights = np.exp(self.log_weights[0])
        pairs = zip(part.family.shapes, part.shapes, strict=True)
        shapes = {x.name: x.unlinked(np.sum(weights * x.linked(y), axis=-1)) for x, y in pairs}
        return {"loc": self.loc, "scale": self.scale, **shapes}

    def _log_mean(self, log_value: Callable[[Law], Floats]) -> Floats:
        pairs = zip(self.parts, self.log_weights, strict=True)
        sums = [scipy.special.logsumexp(log_value(x) + logs, axis=-1) for x, logs in pairs]
        return reduce(np.logaddexp, sums)

    @np.errstate(invalid="ignore")  # a member without weight may have an infinite value
    def _mean(self, value: Callable[[Law], Floats]) -> Floats:
        pairs = zip(self.parts, map(np.exp, self.log_weights), strict=True)
        return reduce(np.add, [np.where(w > 0, w * value(x), 0.0).sum(axis=-1) for x, w in pairs])

    def log_density(self, t: Floats) -> Floats:
        """Return the log of the mean density."""
        return self._log_mean(lambda law: law.log_density(_for_each(t)))

    @np.errstate(divide="ignore", invalid="ignore")
    def log_survival(self, t: Reals) -> Floats:
        """Return the log of the mean chance to outlive `t`, with the digits of one near 1."""
        of_parts = {law: law.log_survival(_for_each(t)) for law in self.parts}
        failed = self._mean(lambda law: -np.expm1(of_parts[law]))
        if np.all(failed < 0.5):
            return np.log1p(-failed)
        return np.where(failed < 0.5, np.log1p(-failed), self._log_mean(of_parts.__getitem__))

    @np.errstate(invalid="ignore")
    def cumulative_hazard(self, start: Reals, stop: Reals) -> Floats:
        """Return the hazard that accumulates between two times."""
        return np.fmax(self.log_survival(start) - self.log_survival(stop), 0.0)

    def hazard(self, t: Reals) -> Floats:
        """Return the mean hazard of the members that have reached `t`."""
        return Mixture._mean(self._reaching(t), lambda law: law.hazard(_for_each(t)))

    @np.errstate(invalid="ignore")
    def _reaching(self, age: Reals) -> Mixture:
        """Weight the members by their chances to reach an age."""
        whole = _for_each(self.log_survival(age))
        pairs = zip(self.parts, self.log_weights, strict=True)
        logs = [x + law.log_survival(_for_each(age)) - whole for law, x in pairs]
        return replace(self, log_weights=tuple(logs))

    def given(self, age: float) -> Law:
        """Return the law of the remaining life of a unit that has reached `age`."""
        parts = tuple(x.given(age) for x in self.parts)
        return replace(self._reaching(age), loc=np.maximum(self.loc - age, 0.0), parts=parts)

    @property
    def mean(self) -> Floats:
        """The mean life."""
        return self._mean(lambda law: law.mean)

    def restricted_mean(self, t: float) -> Floats:
        """Return the mean of the smaller of a lifetime and `t`."""
        return self._mean(lambda law: law.restricted_mean(t))

    @np.errstate(all="ignore")
    def life_at(self, cumulative_hazard: Reals) -> Floats:
        """Solve for it between the least and the greatest such life of the members."""
        lives = [x.life_at(_for_each(cumulative_hazard)) for x in self.parts]
        low = reduce(np.minimum, [x.min(axis=-1) for x in lives]) - self.loc
        high = reduce(np.maximum, [x.max(axis=-1) for x in lives]) - self.loc

        def excess(age: Floats) -> tuple[Floats, Floats]:
            log_survival = self.log_survival(self.loc + age)
            hazard = np.exp(self.log_density(self.loc + age) - log_survival)
            return np.log(-log_survival / cumulative_hazard), -age * hazard / log_survival

        age = solve_in_logs(excess, *np.clip([low, high], TINY, 1 / TINY))
        never = -self.log_survival(np.inf) <= cumulative_hazard
        return np.where(never, np.inf, self.loc + np.where(cumulative_hazard > 0, age, 0.0))


def _for_each(value: Reals) -> Floats:
    """Give a value the axis of the members."""
    return np.asarray(value)[..., None]
