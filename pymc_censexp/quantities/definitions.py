"""What engineers report, each as a function of the law of a lifetime.

The formula is all that a quantity needs: estimates, posteriors and limits follow from it. Every
quantity but a shape must rise, or fall, as `scale` and `loc` rise.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pymc_censexp.families.law import Law
from pymc_censexp.families.parameters import ShapeParameter
from pymc_censexp.types import Floats

REAL_LINE = (-math.inf, math.inf)
POSITIVE = (0.0, math.inf)
UNIT_INTERVAL = (0.0, 1.0)


class Basis(NamedTuple):
    """A quantity that rises with `scale`, and the monotone function that turns it into another.

    With its inverse `from_value`, a study can check coverage without solving for a limit.
    """

    quantity: Quantity
    to_value: Callable[[Any], Any]
    from_value: Callable[[Any], Any] | None = None


class Quantity(ABC):
    """A function of a law, with values in `space`."""

    rises_with_scale = True
    time_power = 1  # its unit is that of time to this power
    is_linear = False  # whether the exponential's is linear in `loc` and `scale`, or in the rate

    @abstractmethod
    def __call__(self, law: Law) -> Floats:
        """Return its value."""

    def log(self, law: Law) -> Floats:
        """Return its logarithm; a chance near 1 must keep its digits."""
        return np.log(self(law))

    @property
    def space(self) -> tuple[float, float]:
        """The least and the greatest value that it can have."""
        return POSITIVE

    def space_beyond(self, loc: float) -> tuple[float, float]:
        """Return the same for a known threshold."""
        return self.space

    @property
    def basis(self) -> Basis | None:
        """What its limits are carried over from; None if it has limits of its own."""
        return None if self.rises_with_scale else Basis(Negated(self), np.negative)

    @property
    def first_age(self) -> float:
        """The earliest age on whose hazard it depends."""
        return -math.inf

    def given(self, age: float) -> Quantity:
        """Return the same for the remaining life of a unit that has reached this age."""
        return Given(self, age)


class Parameter(Quantity):
    """A constant of the law, which is the same for units of every age."""

    def given(self, age: float) -> Quantity:
        return self


@dataclass(frozen=True)
class Scale(Parameter):
    """The scale; for the exponential, the mean life beyond the threshold."""

    is_linear = True

    def __call__(self, law: Law) -> Floats:
        return np.asarray(law.scale)


@dataclass(frozen=True)
class Shape(Parameter):
    """One of a family's shapes."""

    parameter: ShapeParameter

    time_power = 0

    def __call__(self, law: Law) -> Floats:
        return np.asarray(law.parameters[self.parameter.name]) * np.ones_like(law.scale)

    @property
    def space(self) -> tuple[float, float]:
        return self.parameter.link.space


@dataclass(frozen=True)
class Rate(Parameter):
    """The exponential's hazard beyond the threshold, as failures in the time `per`."""

    per: float = 1.0

    rises_with_scale = False
    time_power = -1
    is_linear = True

    def __call__(self, law: Law) -> Floats:
        return self.per / np.asarray(law.scale)

    @property
    def basis(self) -> Basis:
        reciprocal = partial(np.divide, self.per)
        return Basis(Scale(), reciprocal, reciprocal)


@dataclass(frozen=True)
class Life(Quantity):
    """The time by which the cumulative hazard is `k`; for the exponential, ``loc + k * scale``."""

    k: float

    is_linear = True
    space = REAL_LINE

    @classmethod
    def by_which(cls, share: float) -> Life:
        """Return the time by which this share of the units fail."""
        return cls(-math.log1p(-share))

    def __call__(self, law: Law) -> Floats:
        return law.life_at(self.k)

    def space_beyond(self, loc: float) -> tuple[float, float]:
        return loc, math.inf

    def given(self, age: float) -> Quantity:
        return Given(self, age) if self.k else self  # the threshold is a parameter


@dataclass(frozen=True)
class Mean(Life):
    """The mean life, which for the exponential is the life at a cumulative hazard of 1."""

    k: float = 1.0

    def __call__(self, law: Law) -> Floats:
        return law.mean


@dataclass(frozen=True)
class Reliability(Quantity):
    """The chance to outlive `t`."""

    t: float

    time_power = 0
    space = UNIT_INTERVAL

    def __call__(self, law: Law) -> Floats:
        return law.reliability(self.t)

    def log(self, law: Law) -> Floats:
        return law.log_survival(self.t)


@dataclass(frozen=True)
class Unreliability(Quantity):
    """The chance to fail by `t`."""

    t: float

    rises_with_scale = False
    time_power = 0
    space = UNIT_INTERVAL

    def __call__(self, law: Law) -> Floats:
        return -np.expm1(law.log_survival(self.t))

    @property
    def basis(self) -> Basis:
        return Basis(Reliability(self.t), lambda reliability: 1 - reliability)


@dataclass(frozen=True)
class Hazard(Quantity):
    """The rate at which units of the age `t` fail."""

    t: float

    rises_with_scale = False
    time_power = -1

    def __call__(self, law: Law) -> Floats:
        return law.hazard(self.t)

    @property
    def first_age(self) -> float:
        return self.t


@dataclass(frozen=True)
class AverageHazard(Quantity):
    """The cumulative hazard at `t` over `t`, as failures in the time `per`."""

    t: float
    per: float = 1.0

    rises_with_scale = False
    time_power = -1

    def __call__(self, law: Law) -> Floats:
        return -law.log_survival(self.t) * self.per / self.t

    @property
    def basis(self) -> Basis:
        return Basis(Reliability(self.t), lambda x: np.abs(np.log(x)) * self.per / self.t)


@dataclass(frozen=True)
class RestrictedMean(Quantity):
    """The mean of the smaller of a lifetime and `t`."""

    t: float

    def __call__(self, law: Law) -> Floats:
        return law.restricted_mean(self.t)

    @property
    def space(self) -> tuple[float, float]:
        return -math.inf, self.t

    def space_beyond(self, loc: float) -> tuple[float, float]:
        return min(loc, self.t), self.t


@dataclass(frozen=True)
class Given(Quantity):
    """A quantity of the remaining life of a unit that has reached `age`."""

    quantity: Quantity
    age: float

    def __post_init__(self) -> None:
        vars(self).update(
            rises_with_scale=self.quantity.rises_with_scale, time_power=self.quantity.time_power
        )

    def __call__(self, law: Law) -> Floats:
        return self.quantity(law.given(self.age))

    def log(self, law: Law) -> Floats:
        return self.quantity.log(law.given(self.age))

    @property
    def space(self) -> tuple[float, float]:
        return self.quantity.space_beyond(0.0)

    @property
    def basis(self) -> Basis | None:
        own = self.quantity.basis
        return own and own._replace(quantity=Given(own.quantity, self.age))

    @property
    def first_age(self) -> float:
        return self.age + max(self.quantity.first_age, 0.0)


@dataclass(frozen=True)
class Negated(Quantity):
    """Minus a quantity that falls as `scale` rises."""

    quantity: Quantity

    def __call__(self, law: Law) -> Floats:
        return -self.quantity(law)

    @property
    def space(self) -> tuple[float, float]:
        low, high = self.quantity.space
        return -high, -low

    @property
    def first_age(self) -> float:
        return self.quantity.first_age


LOC = Life(0.0)
MEAN = Mean()


def lives_among(quantities: Mapping[str, Quantity]) -> list[str]:
    """Return the labels of the means and percentiles of new units."""
    kinds = Life | RestrictedMean
    return [name for name, x in quantities.items() if isinstance(x, kinds) and x != LOC]
