"""What engineers report, as functions of the law of a lifetime.

A new name is one entry in `_NAMED`.
"""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.base import Family
from pymc_censexp.families.law import EXPONENTIAL, Law
from pymc_censexp.inputs.columns import read_mission_times
from pymc_censexp.types import Column, Floats

REAL_LINE = (-math.inf, math.inf)
POSITIVE = (0.0, math.inf)
UNIT_INTERVAL = (0.0, 1.0)


class Quantity(ABC):
    """A function of a law, with values in `space`."""

    space = POSITIVE
    rises_with_scale = True

    @abstractmethod
    def __call__(self, law: Law) -> Floats:
        """Return its value."""


@dataclass(frozen=True)
class Life(Quantity):
    """The time by which the cumulative hazard is `k`; for the exponential, ``loc + k * scale``."""

    k: float

    space = REAL_LINE

    @classmethod
    def by_which(cls, share: float) -> "Life":
        """Return the time by which this share of the units fail."""
        return cls(-math.log1p(-share))

    def __call__(self, law: Law) -> Floats:
        return law.life_at(self.k)


@dataclass(frozen=True)
class Mean(Life):
    """The mean life, which for the exponential is the life at a cumulative hazard of 1."""

    k: float = 1.0

    def __call__(self, law: Law) -> Floats:
        return law.mean


@dataclass(frozen=True)
class Scale(Quantity):
    """The scale; for the exponential, the mean life beyond the threshold."""

    def __call__(self, law: Law) -> Floats:
        return np.asarray(law.scale)


@dataclass(frozen=True)
class Shape(Quantity):
    """The shape of a family that has one."""

    def __call__(self, law: Law) -> Floats:
        return np.asarray(law.shape) * np.ones_like(law.scale)


@dataclass(frozen=True)
class Rate(Quantity):
    """The exponential's hazard beyond the threshold, ``1 / scale``."""

    rises_with_scale = False

    def __call__(self, law: Law) -> Floats:
        return 1 / np.asarray(law.scale)


@dataclass(frozen=True)
class Reliability(Quantity):
    """The chance to outlive `t`."""

    t: float

    space = UNIT_INTERVAL

    def __call__(self, law: Law) -> Floats:
        return law.reliability(self.t)


Names = str | Sequence[str] | None

LOC = Life(0.0)
MEAN = Mean()
_NAMED: dict[str, Quantity] = {
    "loc": LOC,
    "scale": Scale(),
    "mean": MEAN,
    "MTTF": MEAN,
    "MTBF": MEAN,
    "median": Life.by_which(0.5),
}
_PERCENTILE = re.compile(r"b([+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?)")


def read_quantities(
    names: Names,
    times: Column = (),
    *,
    first: Sequence[str] = (),
    unit: str | None = None,
    family: Family = EXPONENTIAL,
) -> dict[str, Quantity]:
    """Map each row's label to its quantity: those in `first`, those named, then R(t) at `times`."""
    if names is None:
        names = []
    elif isinstance(names, str) or not np.iterable(names):
        names = [cast(str, names)]
    named = {name: read_quantity(name, family) for name in [*first, *names]}
    return named | {label: Reliability(t) for label, t in read_mission_times(times, unit).items()}


def read_quantity(name: object, family: Family = EXPONENTIAL) -> Quantity:
    """Return the quantity of this name, in any letter case."""
    known = dict(_NAMED)
    if family.is_memoryless:
        known["rate"] = Rate()
    if family.has_shape:
        known["shape"] = Shape()
    word = str(name).lower()
    for title, quantity in known.items():
        if word == title.lower():
            return quantity
    if word == "rate":
        raise NotEstimableError(
            f"'rate' is the exponential's constant hazard, and that of the {family.name} changes "
            "with age. Ask for 'mean', for a percentile such as 'B10', or for R(t) with times=."
        )
    if word == "shape" and not family.is_memoryless:
        raise ValueError(f"quantities has 'shape', which is known to be {family.known_shape:g}.")
    if not (found := _PERCENTILE.fullmatch(word)):
        raise ValueError(
            f"quantities has {name!r}, which is unknown for the {family.name}. There are "
            f"{', '.join(map(repr, known))} and percentiles such as 'B10'; for R(t), pass times=."
        )
    if not 0 < float(found[1]) < 100:
        raise ValueError(
            f"In {name!r}, the percentage that fail must lie strictly between 0 and 100."
        )
    return Life.by_which(float(found[1]) / 100)


def unknown_parameters(loc: float | None, family: Family) -> list[str]:
    """Return the names of the parameters that are estimated."""
    return ["loc"] * (loc is None) + ["scale"] + ["shape"] * family.has_shape


def lives_among(quantities: Mapping[str, Quantity]) -> list[str]:
    """Return the labels of the means and percentiles."""
    return [name for name, x in quantities.items() if isinstance(x, Life) and x != LOC]


def space_of(quantity: Quantity, loc: float) -> tuple[float, float]:
    """Return the values that a quantity can have when the threshold is known."""
    return (loc, math.inf) if isinstance(quantity, Life) else quantity.space
