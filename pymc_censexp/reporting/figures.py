"""How a report words its figures, so that it states none that the data cannot support."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pymc_censexp.display import written
from pymc_censexp.reporting.document import Table
from pymc_censexp.reporting.draft import as_sentence, listed
from pymc_censexp.reporting.questions import (
    CANNOT_TELL,
    MET,
    Questions,
    common_quantity,
    is_least_value,
)

# Multiples of the longest time observed.
_FAR = 2.0  # beyond which the summary says so, and gives no estimate
_REACH = 10.0  # beyond which it gives no limit
_ABSURD = 1000.0  # beyond which a table gives no figure
_NOTHING = 1e-9  # below which a lower limit is given as 0

_MATTERS = 1.5  # the factor between the estimates of two laws
_MANY_TIMES = 10.0
_IN_TABLES = {"mean": "mean life (MTTF)", "B10": "B10 (10% have failed)"}
_EXPLAINED = {"B10": "B10, by which 10% fail,"}
_IN_SENTENCES = {"mean": "the mean life", "rate": "the rate"}


def in_table(name: str) -> str:
    """Return the label of a quantity's row."""
    return _IN_TABLES.get(name, name)


def in_sentence(name: str) -> str:
    """Return the words for a quantity."""
    return _IN_SENTENCES.get(name, name)


def between(lower: float, upper: float) -> str:
    """Write an interval."""
    return f"{written(float(lower))} to {written(float(upper))}"


def is_life(name: str) -> bool:
    """Tell whether a quantity is a mean or a percentile."""
    quantity = common_quantity(name)
    return quantity is not None and quantity.time_power == 1


@dataclass(frozen=True)
class Figures:
    """Words for the figures of data that reach the time `longest`.

    It is infinite where the user's own law carries the answers to any age.
    """

    asked: Questions
    longest: float = math.inf

    def _is_within(self, name: str, value: float, multiple: float) -> bool:
        is_time = is_life(name) or name.lower() == "scale"
        age = value + (self.asked.given or 0.0) * is_life(name)
        return math.isfinite(value) and (not is_time or age <= multiple * self.longest)

    def cell(self, name: str, value: float) -> str:
        """Write a figure for a table."""
        if math.isfinite(value) and not self._is_within(name, value, _ABSURD):
            return f"over {written(_ABSURD * self.longest)}"
        return written(float(value))

    def interval(self, name: str, lower: float, upper: float) -> str:
        """Write an interval for a table."""
        ends = [self.cell(name, x) for x in (self._rounded_down(name, lower), upper)]
        return ends[0] if ends[0] == ends[1] else " to ".join(ends)

    def row(self, name: str, answer: Any) -> list[str]:
        """Write an estimate and its limits."""
        return [self.cell(name, answer.estimate), self.interval(name, answer.lower, answer.upper)]

    def table(self, answers: pd.DataFrame) -> Table:
        """Lay out answers that are indexed by their quantity."""
        rows = [[in_table(x.Index), *self.row(x.Index, x)] for x in answers.itertuples()]
        return Table(self.header, rows)

    @property
    def header(self) -> list[str]:
        """The headings of such a table."""
        return ["", "estimate", f"{self.asked.level} confidence"]

    def claim(self, name: str, answer: Any, what: str = "") -> str | None:
        """Say what the data support of one quantity; None if that is nothing."""
        what = what or in_sentence(name)
        unit = f" {self.asked.unit}" if self.asked.unit and is_life(name) else ""
        level = self.asked.level
        least = self._rounded_down(name, answer.lower)
        limits = between(least, answer.upper)
        has_upper = self._is_within(name, answer.upper, _REACH)
        if answer.estimate == 0 == answer.lower < answer.upper < math.inf:  # as without failures
            return f"{what} is at most {written(float(answer.upper))} (upper {level} limit)"
        if self._is_within(name, answer.estimate, _FAR):
            if not has_upper:
                limits = f"from {written(least)}, with no useful upper one"
            return f"{what} is {written(float(answer.estimate))}{unit} ({level} limits: {limits})"
        if has_upper and (is_life(name) or answer.upper < 1):
            return f"{what} is {limits}{unit} ({level} limits)"
        if self._is_within(name, least, _REACH) and least != 0:
            return f"{what} is at least {written(least)}{unit} (lower {level} limit)"
        return None

    def _rounded_down(self, name: str, lower: float) -> float:
        """Return a lower limit, or 0 for a life so short that its digits mean nothing."""
        is_nothing = is_life(name) and 0 < lower < _NOTHING * self.longest < math.inf
        return 0.0 if is_nothing else float(lower)

    def claims(self, answers: pd.DataFrame, names: Sequence[str]) -> str | None:
        """Say what the data support of several quantities."""
        each = [self.claim(name, answers.loc[name], _EXPLAINED.get(name, "")) for name in names]
        return ", and ".join(x for x in each if x) or None

    def far_ones(self, answers: pd.DataFrame, names: Sequence[str]) -> list[str]:
        """Return those of the quantities that lie far beyond the longest time."""

        def age_of(name: str) -> float:
            quantity = common_quantity(name)
            if (t := getattr(quantity, "t", None)) is not None:
                return float(t)
            return answers.loc[name, ["estimate", "lower"]].max() if is_life(name) else -math.inf

        reached = self.asked.given or 0.0
        far = [name for name in names if reached + age_of(name) > _FAR * self.longest]
        return [name for name in far if answers.loc[name, "lower"] != math.inf]  # as under a cure

    def far_beyond(self, names: Sequence[str]) -> str:
        """Begin the sentence that says so."""
        unit = f" {self.asked.unit}" if self.asked.unit else ""
        return (
            f"{listed([*map(in_sentence, names)])} lie{'s' * (len(names) == 1)} far beyond the "
            f"longest time observed, {written(self.longest)}{unit}"
        )

    def verdict(self, name: str, answer: Any, where: str = "") -> str:
        """Give the verdict on a goal, with the bound on which it rests."""
        is_least = is_least_value(name)
        goal = (
            f"at {'least' if is_least else 'most'} {written(answer.goal)} for {in_sentence(name)}"
        )
        if answer.verdict == CANNOT_TELL:
            return f"These data cannot tell whether the goal of {goal} is met{where}."
        is_above = (answer.verdict == MET) == is_least
        bound = answer.least if is_above else answer.most
        reason = ""
        if self._is_within(name, bound, _REACH):
            side = "least" if is_above else "most"
            reason = f": with {self.asked.level} confidence it is at {side} {written(bound)}"
        return f"The goal of {goal} is {answer.verdict}{where}{reason}."

    def verdicts(self, answers: pd.DataFrame, where: str = "") -> list[str]:
        """Give the verdict on each goal."""
        return [self.verdict(name, answers.loc[name], where) for name in self.asked.goals]


def disagreement(estimates: Mapping[str, Sequence[float]]) -> list[str]:
    """Return a sentence if the laws' estimates of any of these lives differ enough to matter."""
    about = []
    for name, values in estimates.items():
        if 0 < min(values) < math.inf and (factor := max(values) / min(values)) > _MATTERS:
            size = f"a factor of {factor:.1f}" if factor < _MANY_TIMES else "more than tenfold"
            about.append(f"about {in_sentence(name)} by {size}")
    words = "the laws that these data allow disagree {}, and the limits allow for that"
    return [as_sentence(words.format(listed(about)))] if about else []
