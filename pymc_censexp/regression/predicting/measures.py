"""Single numbers that follow from a regression's coefficients, beyond those of one plain row."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pymc_censexp.classical.coefficients.general import Line
from pymc_censexp.families.law import Law
from pymc_censexp.quantities import POSITIVE, REAL_LINE, Quantity, Reliability
from pymc_censexp.regression.rows.coded import Coded, Coefficients
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.types import Floats


@dataclass(frozen=True, eq=False)
class Units(ABC):
    """Units that the rows of a `frame` describe together, such as a population or a schedule."""

    frame: pd.DataFrame
    _coded: dict[Observations, Coded] = field(default_factory=dict, init=False)

    def coded(self, data: Observations) -> Coded:
        """Return the rows, as the regression under this law codes them."""
        if data not in self._coded:
            self._coded[data] = data.coded(self.frame)
        return self._coded[data]

    @property
    def size(self) -> int:
        """The number of laws from which theirs is made."""
        return len(self.frame)

    @abstractmethod
    def law(self, data: Observations, at: Coefficients) -> Law:
        """Return their law, which has one value for each draw."""


class Measure(ABC):
    """A function of the coefficients, with a rising map of it onto the whole line."""

    @property
    @abstractmethod
    def rows(self) -> int:
        """The number of rows whose laws it reads."""

    @abstractmethod
    def space(self, data: Observations) -> tuple[float, float]:
        """Return the least and the greatest value that it can have."""

    @abstractmethod
    def value(self, data: Observations, at: Coefficients) -> Floats:
        """Return its value in each draw."""

    def on_line(self, data: Observations, at: Coefficients) -> Floats:
        """Return the same on the whole line, where a contrast without effect is 0."""
        return self.value(data, at)

    def from_line(self, data: Observations, x: Floats) -> Floats:
        """Undo that map."""
        return x


@dataclass(frozen=True)
class OfUnits(Measure):
    """A quantity of some units."""

    units: Units
    quantity: Quantity

    @property
    def rows(self) -> int:
        return self.units.size

    def space(self, data: Observations) -> tuple[float, float]:
        return self.quantity.space if data.loc is None else self.quantity.space_beyond(data.loc)

    def value(self, data: Observations, at: Coefficients) -> Floats:
        return self.quantity(self.units.law(data, at))

    def on_line(self, data: Observations, at: Coefficients) -> Floats:
        return Line.of(self.quantity, self.space(data)).of_law(self.units.law(data, at))

    def from_line(self, data: Observations, x: Floats) -> Floats:
        return Line.of(self.quantity, self.space(data)).to_value(x)


@dataclass(frozen=True)
class _OfTwo(Measure):
    a: Units
    b: Units
    quantity: Quantity

    @property
    def rows(self) -> int:
        return self.a.size + self.b.size


class Ratio(_OfTwo):
    """A quantity of the units `a`, over that of the units `b`."""

    def space(self, data: Observations) -> tuple[float, float]:
        return POSITIVE

    def value(self, data: Observations, at: Coefficients) -> Floats:
        return self.quantity(self.a.law(data, at)) / self.quantity(self.b.law(data, at))

    def on_line(self, data: Observations, at: Coefficients) -> Floats:
        return self.quantity.log(self.a.law(data, at)) - self.quantity.log(self.b.law(data, at))

    def from_line(self, data: Observations, x: Floats) -> Floats:
        return np.exp(x)


class Difference(_OfTwo):
    """A quantity of the units `a`, less that of the units `b`."""

    def space(self, data: Observations) -> tuple[float, float]:
        low, high = OfUnits(self.a, self.quantity).space(data)
        return (low - high, high - low) if high - low < np.inf else REAL_LINE

    def value(self, data: Observations, at: Coefficients) -> Floats:
        laws = self.a.law(data, at), self.b.law(data, at)
        if not isinstance(getattr(self.quantity, "quantity", self.quantity), Reliability):
            return np.subtract(*map(self.quantity, laws))
        of_a, of_b = map(self.quantity.log, laws)  # two chances near 1 would lose their digits
        larger = np.exp(np.maximum(of_a, of_b))
        gap = np.where(larger > 0, of_a - of_b, 0.0)
        return -np.sign(gap) * larger * np.expm1(-np.abs(gap))
