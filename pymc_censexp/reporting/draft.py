"""A report while it is being written."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pymc_censexp.errors import NotEstimableError
from pymc_censexp.reporting.document import Block, Paragraph, Picture

HEADLINE = "Life and reliability"


@dataclass
class Draft:
    """The sections so far, the sentences of the summary, the methods, and the leading answers.

    A draft that `is_brief` has no pictures, and no answers beside the leading ones.
    """

    sections: dict[str, list[Block]] = field(default_factory=dict)
    summary: list[str] = field(default_factory=list)
    methods: list[str] = field(default_factory=list)
    answers: pd.DataFrame | None = None
    is_brief: bool = False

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
        if self.is_brief:
            return
        figure = Figure(figsize=(6.8, 4.0), layout="constrained")
        with self.unless_refused(description.lower()):
            plot(figure.add_subplot())
            self.add(Picture.of(figure, description))


def p_value(p: float) -> str:
    """Write a p-value to two digits, and never as 0."""
    return "p < 0.0001" if p < 1e-4 else f"p = {p:.2g}"


def capitalised(ours: str) -> str:
    """Write the names of laws as prose does, in text that holds nothing of the user's."""
    return ours.replace("weibull", "Weibull").replace("gengamma", "generalised gamma")


def listed(words: Sequence[str], last: str = "and") -> str:
    """Join words as a sentence does."""
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else words[0]


def as_sentence(words: str) -> str:
    """Begin with a capital, and end with a full stop."""
    return f"{words[0].upper()}{words[1:]}."
