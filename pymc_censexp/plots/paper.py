"""The axes on which a family's laws are straight lines."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import (
    FixedLocator,
    FuncFormatter,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    NullLocator,
)

from pymc_censexp.families.base import family_named
from pymc_censexp.families.law import Law
from pymc_censexp.types import Flags, Floats

EDGE = 1e-12  # the share that stands for 0, which lies at no finite place on the paper
_POINTS = 40  # of a line and its band
_MARGIN = 0.12  # of the span of the data, on the paper
_ROOM = 50  # the characters of labels that fit along an axis
_PLAIN_DECADES = 5  # beyond which times are written as powers of ten
_TICKS = 11  # the most that the axis of percentages gets
# In percent. The earlier ones are placed first.
_PERCENTAGES = [10, 50, 90, 1, 99, 0.1, 0.01, 1e-3, 1e-4, 1e-5, 99.9, 99.99, 5, 20, 2, 70, 30]
_PERCENTAGES += [0.5, 0.2, 95, 0.05, 0.02, 0.005, 0.002, 80, 40, 60, 3]


def paper_of(law: Law) -> Paper:
    """Return the paper on which this law is a straight line."""
    law = law.failing  # with a cure share the line levels off
    return _LinearPaper(law) if law.family.is_memoryless else _LogPaper(law)


def paper_for_many(law: Law) -> Paper:
    """Return one with the log of the age, which has room for lives of very different lengths."""
    law = law.failing
    if law.family.is_memoryless:
        return _LogPaper(Law(law.loc, law.scale, (1.0,), family_named("weibull")))
    return _LogPaper(law)


@dataclass(frozen=True)
class Paper(ABC):
    """How times and the shares that have failed are spaced."""

    law: Law

    @abstractmethod
    def holds(self, times: Floats) -> Flags:
        """Mark the times that have a place."""

    @abstractmethod
    def grid(self, times: Floats) -> Floats:
        """Return times that are evenly spread, a little beyond these."""

    @abstractmethod
    def _rule_times(self, ax: Axes, first: float, last: float) -> None: ...

    @abstractmethod
    def _place_of_hazard(self, cumulative_hazard: Floats) -> Floats: ...

    @abstractmethod
    def _hazard_at(self, place: Floats) -> Floats: ...

    def rule(self, ax: Axes, times: Floats, shares: Floats) -> None:
        """Rule the axes so that they show these points."""
        times = times[self.holds(times)]
        self._rule_times(ax, times.min(), times.max())
        ax.set_xlim(times.min(), times.max())
        self._rule_shares(ax, shares)

    def _place(self, share: Floats) -> Floats:
        return self._place_of_hazard(-np.log1p(-np.clip(share, EDGE, 1 - EDGE)))

    def _share(self, place: Floats) -> Floats:
        return -np.expm1(-self._hazard_at(place))

    def _rule_shares(self, ax: Axes, shares: Floats) -> None:
        ax.set_yscale("function", functions=(self._place, self._share))
        low, high = self._place(np.array([shares.min(), shares.max()]))
        margin = _MARGIN * (high - low) / 2
        ax.set_ylim(*np.clip(self._share(np.array([low - margin, high + margin])), 0, 1 - EDGE))
        ticks: list[float] = []
        for share in np.array(_PERCENTAGES) / 100:
            place = self._place(share)
            distances = np.abs(self._place(np.array(ticks)) - place)
            is_clear = np.all(distances > (high - low) / (2 * _TICKS))
            if low - margin <= place <= high + margin and is_clear:
                ticks.append(share)
        ax.yaxis.set_major_locator(FixedLocator(sorted(ticks)))
        ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.6g}%"))


class _LinearPaper(Paper):
    """The exponential's: time against the cumulative hazard."""

    def holds(self, times: Floats) -> Flags:
        return np.ones(len(times), bool)

    def grid(self, times: Floats) -> Floats:
        loc = self.law.loc
        return loc + np.linspace(0, (1 + _MARGIN) * (times - loc).max(), _POINTS)

    def _rule_times(self, ax: Axes, first: float, last: float) -> None:
        _write_plainly(ax)

    def _place_of_hazard(self, cumulative_hazard: Floats) -> Floats:
        return cumulative_hazard

    def _hazard_at(self, place: Floats) -> Floats:
        return place


class _LogPaper(Paper):
    """The log of the age against the standardised log life."""

    @property
    def _spread(self) -> float:
        return float(self.law.family.spread(self.law.shapes))

    def holds(self, times: Floats) -> Flags:
        return times > self.law.loc

    def grid(self, times: Floats) -> Floats:
        ages = times - self.law.loc
        widening = np.exp(_MARGIN * max(np.log(ages.max() / ages.min()), self._spread))
        return self.law.loc + np.geomspace(ages.min() / widening, ages.max() * widening, _POINTS)

    def _rule_times(self, ax: Axes, first: float, last: float) -> None:
        if loc := float(self.law.loc):
            _rule_ages(ax, loc, np.geomspace(first - loc, last - loc, _POINTS))
            return
        ax.set_xscale("log")
        decades = np.log10(last / first)
        if decades < 1:
            ax.xaxis.set_major_locator(MaxNLocator(6))
            ax.xaxis.set_minor_locator(NullLocator())
        else:
            three_fit = decades < 3 and 3 * decades * len(f"{last:,.0f}") < _ROOM
            ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if three_fit else (1,)))
            ax.xaxis.set_minor_formatter(NullFormatter())
        if decades < _PLAIN_DECADES:
            _write_plainly(ax)

    def _place_of_hazard(self, cumulative_hazard: Floats) -> Floats:
        return self.law.family.log_life_at(cumulative_hazard, self.law.shapes) / self._spread

    def _hazard_at(self, place: Floats) -> Floats:
        return -self.law.family.log_survival_of_log(place * self._spread, self.law.shapes)


def _rule_ages(ax: Axes, loc: float, ages: Floats) -> None:
    """Space the times by the log of their age, with ticks rounded to its leading digit."""
    least = EDGE * ages[0]
    functions = lambda t: np.log(np.maximum(t - loc, least)), lambda x: loc + np.exp(x)
    ax.set_xscale("function", functions=functions)
    ticks = {round(loc + age, -math.floor(math.log10(age) - 0.3)) for age in ages[2::7].tolist()}
    ax.xaxis.set_major_locator(FixedLocator(sorted(ticks)))
    _write_plainly(ax)


def _write_plainly(ax: Axes) -> None:
    ax.xaxis.set_major_formatter(FuncFormatter(lambda t, _: f"{t:,.10g}"))
