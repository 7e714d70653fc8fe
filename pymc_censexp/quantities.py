"""What engineers report, as functions of `loc` and `scale`.

Every quantity has one of four shapes, for which the layers above know intervals and unbiased
estimates. A new name is one entry in `_NAMED`.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pymc_censexp.inputs.columns import read_mission_times
from pymc_censexp.theory.laws.reliability import reliability
from pymc_censexp.types import Column, Floats, Reals


@dataclass(frozen=True)
class Life:
    """The time ``loc + k * scale``: the threshold, the mean or a percentile."""

    k: float

    @classmethod
    def by_which(cls, share: float) -> "Life":
        """Return the time by which this share of the units fail."""
        return cls(-math.log1p(-share))

    def __call__(self, loc: Reals, scale: Reals) -> Floats:
        """Return its value."""
        return np.asarray(loc + self.k * scale)


@dataclass(frozen=True)
class Scale:
    """The mean life beyond the threshold."""

    def __call__(self, loc: Reals, scale: Reals) -> Floats:
        """Return its value."""
        return np.asarray(scale)


@dataclass(frozen=True)
class Rate:
    """The hazard beyond the threshold, ``1 / scale``."""

    def __call__(self, loc: Reals, scale: Reals) -> Floats:
        """Return its value."""
        return 1 / np.asarray(scale)


@dataclass(frozen=True)
class Reliability:
    """The chance to outlive `t`."""

    t: float

    def __call__(self, loc: Reals, scale: Reals) -> Floats:
        """Return its value."""
        return reliability(self.t, loc, scale)


Quantity = Life | Scale | Rate | Reliability
Names = str | Sequence[str] | None

LOC, MEAN = Life(0.0), Life(1.0)
_NAMED: dict[str, Quantity] = {
    "loc": LOC,
    "scale": Scale(),
    "mean": MEAN,
    "median": Life.by_which(0.5),
    "rate": Rate(),
}


def read_quantities(
    names: Names, times: Column = (), *, first: Sequence[str] = (), unit: str | None = None
) -> dict[str, Quantity]:
    """Map each row's label to its quantity: those in `first`, those named, then R(t) at `times`."""
    asked = [names] if isinstance(names, str) or not np.iterable(names) else list(names)
    named = {name: _read(name) for name in [*first, *(() if names is None else asked)]}
    return named | {label: Reliability(t) for label, t in read_mission_times(times, unit).items()}


def parameters(loc: float | None) -> tuple[str, ...]:
    """Return the names of the unknown parameters."""
    return ("loc", "scale") if loc is None else ("scale",)


def _read(name: object) -> Quantity:
    if isinstance(name, str) and name in _NAMED:
        return _NAMED[name]
    if not (found := re.fullmatch(r"[Bb]([+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?)", str(name))):
        raise ValueError(
            f"quantities has {name!r}, which is unknown. There are {', '.join(map(repr, _NAMED))} "
            "and percentiles such as 'B10'; for R(t), pass times=."
        )
    if not 0 < float(found[1]) < 100:
        raise ValueError(
            f"In {name!r}, the percentage that fail must lie strictly between 0 and 100."
        )
    return Life.by_which(float(found[1]) / 100)
