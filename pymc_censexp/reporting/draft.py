"""What the report of a test and that of a regression share."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pymc_censexp.display import written
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.quantities import Names
from pymc_censexp.reporting.document import Block, Paragraph, Picture
from pymc_censexp.types import Column, Floats

NAMES = {"mean": "mean life (MTTF)", "B10": "B10 (10% have failed)"}
REFERENCES = {
    "Lawless": "Lawless, J. F. (2003). Statistical Models and Methods for Lifetime Data. Wiley.",
    "Meeker": (
        "Meeker, W. Q. and Escobar, L. A. (1998). Statistical Methods for Reliability Data. Wiley."
    ),
    "Vehtari": (
        "Vehtari, A., Gelman, A. and Gabry, J. (2017). Practical Bayesian model evaluation using "
        "leave-one-out cross-validation and WAIC. Statistics and Computing 27, 1413-1432."
    ),
}


@dataclass(frozen=True)
class Questions:
    """What was asked of the report; `times` is None if it is to choose one."""

    prob: float
    quantities: Names
    times: Column | None

    @property
    def level(self) -> str:
        """The level of the limits, in percent."""
        return f"{100 * self.prob:g}%"

    @property
    def names(self) -> list[str]:
        """The mean, B10, and any further quantities."""
        more = [] if self.quantities is None else np.ravel(self.quantities).tolist()
        return list(dict.fromkeys([*NAMES, *more]))

    def times_or(self, seen: Floats) -> Column:
        """Return the times for R(t); by default one round number near half of the longest seen."""
        if self.times is not None:
            return self.times
        start = max(-float(seen.min()), 0.0)
        return [float(f"{(float(seen.max()) + start) / 2 - start:.2g}")]


@dataclass
class Draft:
    """The sections so far, the sentences of the summary, and the methods that were used."""

    sections: dict[str, list[Block]] = field(default_factory=dict)
    summary: list[str] = field(default_factory=list)
    methods: list[str] = field(default_factory=list)

    def start(self, heading: str) -> None:
        """Begin a section."""
        self.sections[heading] = []

    def add(self, block: Block | str) -> None:
        """Add to the last section."""
        *_, blocks = self.sections.values()
        blocks.append(Paragraph(block) if isinstance(block, str) else block)

    @contextmanager
    def unless_refused(self, what: str) -> Iterator[None]:
        """Say why the data cannot give something, in its place."""
        try:
            yield
        except NotEstimableError as error:
            self.add(f"These data give no {what}. {error}")

    def draw(self, description: str, plot: Callable[[Axes], object]) -> None:
        """Add a picture, on a figure that pyplot never hears of."""
        figure = Figure(figsize=(6.2, 4.0), layout="constrained")
        with self.unless_refused(description.lower()):
            plot(figure.add_subplot())
            self.add(Picture.of(figure, description))


def between(lower: float, upper: float) -> str:
    """Write an interval."""
    return f"{written(float(lower))} to {written(float(upper))}"


def p_value(p: float) -> str:
    """Write a p-value to two digits, and never as 0."""
    return "p < 0.0001" if p < 1e-4 else f"p = {p:.2g}"


def capitalised(ours: str) -> str:
    """Give Weibull his capital, in text that holds nothing of the user's."""
    return ours.replace("weibull", "Weibull")
