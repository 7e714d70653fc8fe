"""What a report is asked, and its verdict on each goal."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_censexp.classical.any_law.rule import is_of_one_law
from pymc_censexp.classical.intervals import limits_table
from pymc_censexp.classical.limits.interface import IntervalMethod, Request
from pymc_censexp.display import written
from pymc_censexp.families.base import FAMILIES, Family
from pymc_censexp.families.law import EXPONENTIAL
from pymc_censexp.inputs.columns import read_numbers
from pymc_censexp.inputs.durations import NO_UNIT
from pymc_censexp.inputs.levels import labelled_index
from pymc_censexp.inputs.scalars import probability
from pymc_censexp.quantities import (
    UNIT_INTERVAL,
    Names,
    Quantity,
    read_age,
    read_quantities,
    read_quantity,
)
from pymc_censexp.types import Column, Floats

MET, NOT_MET, CANNOT_TELL = "met", "not met", "cannot tell"
COLUMNS = ["estimate", "lower", "upper"]
ALWAYS = ("mean", "B10")

# From a side to a table with `COLUMNS`, whose index starts with the quantity.
Ask = Callable[[str], pd.DataFrame]


@dataclass(frozen=True)
class Questions:
    """The level, the `names` of the quantities, the `times` of R(t) if given, and the `goals`."""

    prob: float
    names: list[str]
    times: Column | None
    goals: dict[str, float]
    unit: str | None
    given: float | None = None  # the age from which remaining lives count

    @classmethod
    def read(
        cls,
        prob: float,
        quantities: Names,
        times: Column | None,
        goal: Any,
        given: Any,
        unit: str | None,
    ) -> Questions:
        """Check the arguments. The quantity of a goal joins the others."""
        names = [*ALWAYS, *np.ravel([] if quantities is None else quantities).tolist()]
        if not isinstance(goal, Mapping | pd.Series | None):
            raise TypeError(f"goal must be a dict, as in goal={{'B10': 8000}}; got {goal!r}.")
        spelling = {str(name).lower(): name for name in names}
        goals = {
            str(spelling.get(str(name).lower(), name)): _read_goal(name, value, unit)
            for name, value in ({} if goal is None else goal).items()
        }
        names = list(dict.fromkeys([*names, *goals]))
        return cls(
            probability("prob", prob), names, times, goals, unit, read_age(given, unit) or None
        )

    @property
    def level(self) -> str:
        """The level of the limits, in percent."""
        return f"{100 * self.prob:g}%"

    def with_times(self, seen: Floats) -> Questions:
        """Choose a time for R(t), if none was given: a round one near half of the longest seen."""
        if self.times is not None:
            return self
        start = max(-float(seen.min()), 0.0)
        last = float(seen.max())
        if self.given and self.given < last:
            last -= self.given
        return replace(self, times=[float(f"{(last + start) / 2 - start:.2g}")])

    @property
    def options(self) -> dict[str, Any]:
        """The keywords by which `confint` or a `predict` is asked the same."""
        times = () if self.times is None else self.times
        return {"times": times, "quantities": self.names, "prob": self.prob, "given": self.given}

    def quantity(self, name: str) -> Quantity:
        """Return one that means the same under every law."""
        return read_quantities(name, unit=self.unit, given=self.given)[name]

    def quantities(self, family: Family) -> dict[str, Quantity]:
        """Return what is asked under a family."""
        times = () if self.times is None else self.times
        return read_quantities(self.names, times, unit=self.unit, family=family, given=self.given)

    def whatever_the_law(self) -> Questions:
        """Keep what means the same under every law."""
        if own := [name for name in self.goals if is_of_one_law(name)]:
            raise ValueError(
                f"A goal for {own[0]!r} needs one law. Name it, as in family='exponential'."
            )
        return replace(self, names=[x for x in self.names if not is_of_one_law(x)])

    def beside_the_headline(self, family: Family, loc: float | None) -> Questions:
        """Keep what a law has that the user did not choose, and none of the goals."""
        has = {x.lower(): False for other in FAMILIES.values() for x in other.names}
        has |= {x.name.lower(): True for x in family.unknown} | {"loc": loc is None}
        has |= dict.fromkeys(["rate", "fit"], family.is_memoryless)
        return replace(self, names=[x for x in self.names if has.get(x.lower(), True)], goals={})

    def answers(
        self, value: Callable[[Quantity], float], method: IntervalMethod, side: str = "two-sided"
    ) -> pd.DataFrame:
        """Return the estimates, limits and verdicts for one test."""
        wanted = self.quantities(EXPONENTIAL)

        def ask(side: str) -> pd.DataFrame:
            return limits_table(method, Request(wanted, self.prob, side))

        estimates = list(map(value, wanted.values()))
        return self.judged(ask(side).assign(estimate=estimates)[COLUMNS], ask)

    def unanswered(self, names: Sequence[str] = ()) -> pd.DataFrame:
        """Return the table of data that give nothing, for these names or those that were asked."""
        table = pd.DataFrame(math.nan, list(names or self.names), COLUMNS)
        return self.judged(table, lambda side: table)

    def judged(self, table: pd.DataFrame, ask: Ask) -> pd.DataFrame:
        """Add the goals to a table, with the one-sided bounds and the verdict that they give."""
        if not self.goals:
            return table
        names = table.index.get_level_values(0)
        goal = np.array([self.goals.get(name, math.nan) for name in names])
        least, most = ask("lower")["lower"].to_numpy(), ask("upper")["upper"].to_numpy()
        is_least = np.array([is_least_value(name) for name in names])
        is_met = np.where(is_least, least >= goal, most <= goal)
        is_missed = np.where(is_least, most < goal, least > goal)
        verdict = np.select([is_met, is_missed], [MET, NOT_MET], CANNOT_TELL).astype(object)
        verdict[np.isnan(goal)] = None
        return table.assign(goal=goal, verdict=verdict, least=least, most=most)


def bounds_without_failures(ask: Ask) -> pd.DataFrame:
    """Return one-sided limits, since a test without failures bounds each quantity on one side."""
    return ask("lower").assign(upper=ask("upper")["upper"])


def stacked(tables: Sequence[pd.DataFrame], labels: Sequence[object], name: str) -> pd.DataFrame:
    """Join the answers of several tests or conditions, by quantity and then by label."""
    joined = pd.concat(tables)
    owner = np.repeat(np.arange(len(tables)), list(map(len, tables)))
    order = np.argsort(pd.factorize(joined.index)[0], kind="stable")
    keys = [(joined.index[at], labels[owner[at]]) for at in order]
    return joined.iloc[order].set_axis(labelled_index(keys, ["quantity", name]))


def count_verdicts(answers: pd.DataFrame, asked: Questions, things: str) -> list[str]:
    """Say how many of many tests or conditions meet each goal."""
    sentences = []
    for name, goal in asked.goals.items():
        verdicts = answers.loc[name, "verdict"].tolist()
        sentences.append(
            f"The goal of {written(goal)} for {name} is met by {verdicts.count(MET):,} of the "
            f"{things} and not met by {verdicts.count(NOT_MET):,}; for "
            f"{verdicts.count(CANNOT_TELL):,} the data cannot tell."
        )
    return sentences


def is_least_value(name: str) -> bool:
    """Tell whether a goal for this quantity is the least that will do, and not the greatest."""
    return name.lower() == "shape" or read_quantity(name).rises_with_scale


def common_quantity(name: str) -> Quantity | None:
    """Return the quantity of this name; None if it belongs to one law."""
    return None if is_of_one_law(name) else read_quantity(name, EXPONENTIAL)


def _read_goal(name: str, value: Any, unit: str | None) -> float:
    role = f"goal[{name!r}]"
    if str(name).lower() == "shape":
        raise ValueError("A goal is a least life or reliability, or a greatest rate, FIT or F(t).")
    is_share = read_quantity(name).space == UNIT_INTERVAL
    numbers = read_numbers(role, value, unit=unit or NO_UNIT, any_shape=True)
    if numbers.size != 1:
        raise ValueError(f"{role} must be one number, got {value!r}.")
    if is_share and not 0 < numbers.item() < 1:
        raise ValueError(f"{role} must lie strictly between 0 and 1, as 0.9 for 90%; got {value}.")
    return float(numbers.item())
