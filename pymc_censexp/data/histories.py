"""Which rows belong to one unit, as start-stop rows do."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymc_censexp.data.records import Records
from pymc_censexp.inputs.columns import refuse_rows
from pymc_censexp.types import Flags, Floats, Indices

_SAME_AGE = 1e-12  # relative; a stop computed as start + length is rounded in its last digits


@dataclass(frozen=True, eq=False)
class Histories:
    """The `rows`, and the number of the history to which each belongs.

    A history is what was seen of one unit, or of `count` like units. Without `numbers`, each row
    is a whole history. `labels` are the user's id of each history.
    """

    rows: Records
    numbers: Indices | None = None
    labels: NDArray[Any] | None = None

    @classmethod
    def of(cls, rows: Records, ids: NDArray[Any] | None) -> Histories:
        """Join the rows that have one id. A row of count 0 stays by itself."""
        if ids is None:
            return cls(rows)
        import pandas as pd

        codes = np.where(rows.count > 0, pd.factorize(ids)[0], -1 - np.arange(len(rows)))
        numbers = pd.factorize(codes)[0]
        return cls(rows, numbers, ids[np.unique(numbers, return_index=True)[1]])

    def check(self, ids: Any) -> None:
        """Refuse rows that cannot be those of one unit; the errors name the rows of `ids`."""
        if self.numbers is None:
            return
        follows = np.diff(self.numbers[self._order]) == 0
        later = self._order[1:][follows]
        before = self.rows[self._order[:-1][follows]]
        after = self.rows[later]

        def refuse(bad: Flags, problem: str, advice: str) -> None:
            refuse_rows(ids, np.isin(np.arange(len(self.rows)), later[bad]), problem, advice)

        refuse(
            after.entry < before.lower - _SAME_AGE * np.abs(before.lower),
            "Rows with one id overlap in time",
            "Give each row its starting age, with entry=, and each unit an id of its own.",
        )
        refuse(
            ~before.survived,
            "A unit has rows after its failure",
            "Give a unit that was repaired or replaced a new id.",
        )
        refuse(
            before.count != after.count,
            "Rows with one id differ in count",
            "Give units whose histories differ ids of their own.",
        )

    @property
    def owner(self) -> Indices:
        """The history of each row."""
        return np.arange(len(self.rows)) if self.numbers is None else self.numbers

    @cached_property
    def _order(self) -> Indices:
        """The rows by history, and within it by age."""
        rows = self.rows
        return np.lexsort((~rows.survived, rows.time, rows.entry, self.owner))

    @cached_property
    def _starts(self) -> Indices:
        """Where each history starts in `_order`."""
        return np.flatnonzero(np.diff(self.owner[self._order], prepend=-1))

    @cached_property
    def places(self) -> Indices:
        """The number of earlier rows in each row's history."""
        places = np.empty(len(self.rows), np.intp)
        places[self._order] = np.arange(len(places)) - self._starts[self.owner[self._order]]
        return places

    def of_row_before(self, values: Floats) -> Floats:
        """Give each row the values of the one before it in its history; a first keeps its own."""
        before = np.empty(len(self.rows), np.intp)
        before[self._order] = np.roll(self._order, 1)
        return values[np.where(self.places > 0, before, np.arange(len(before)))]

    @property
    def has_gap(self) -> Flags:
        """The rows that start some time after the one before them stopped."""
        stop = self.of_row_before(self.rows.lower)
        return (self.places > 0) & (self.rows.entry > stop + _SAME_AGE * np.abs(stop))

    @property
    def last(self) -> Indices | slice:
        """The row with which each history ends."""
        if self.numbers is None:
            return slice(None)
        return self._order[np.append(self._starts[1:], len(self.rows)) - 1]

    @cached_property
    def running(self) -> Flags:
        """The rows at whose end a unit was last seen, and was working."""
        is_last = np.zeros(len(self.rows), dtype=bool)
        is_last[self.last] = True
        return is_last & self.rows.survived

    @cached_property
    def whole(self) -> Records:
        """A row for each history, from its first entry to its end."""
        if self.numbers is None:
            return self.rows
        return replace(self.rows[self.last], entry=self.rows.entry[self._order[self._starts]])

    def one_by_one(self) -> Histories:
        """Repeat each row and each history `count` times."""
        rows = self.rows.one_row_per_unit()
        if self.numbers is None:
            return Histories(rows)
        count = self.rows.count
        units = self.whole.count
        copy = np.arange(len(rows)) - np.repeat(np.cumsum(count) - count, count)
        first_copy = np.repeat((np.cumsum(units) - units)[self.numbers], count)
        return Histories(rows, first_copy + copy, self.labels if np.all(units == 1) else None)

    def add_up(self, values: Floats) -> Floats:
        """Add up the values of each history's rows, along the last axis."""
        if self.numbers is None:
            return values
        return np.add.reduceat(values[..., self._order], self._starts, axis=-1)

    def end_to_end(self, rescaled: Records) -> Records:
        """Return a row for each history, from rows that each run on a clock of their own.

        Each row goes on from where the one before it stopped.
        """
        if self.numbers is None:
            return rescaled
        stops = np.where(rescaled.survived, rescaled.lower, 0.0)
        stops[self.last] = 0.0
        first = self._order[self._starts]
        starts = np.maximum(rescaled.entry, 0.0)
        starts[first] = 0.0
        ending = rescaled[self.last]
        shift = self.add_up(stops - starts)
        return Records(
            ending.lower + shift, ending.upper + shift, ending.count, rescaled.entry[first]
        )

    def lifetimes(self, lives: Floats) -> Floats:
        """Return each history's lifetime, from one for each row that is drawn beyond its entry.

        A unit fails in the first row that its lifetime does not outlast. The conditions of its
        last row go on for ever.
        """
        if self.numbers is None:
            return lives
        ends = self.rows.time
        ends[self.last] = np.inf
        within = np.where(lives <= ends, lives, np.inf)
        return np.minimum.reduceat(within[..., self._order], self._starts, axis=-1)

    def seem_to_chain(self) -> bool:
        """Tell whether rows without ids start where others stop, more often than by chance."""
        rows = self.rows[self.rows.lower > self.rows.entry]
        entries = rows.entry[rows.entry > -np.inf]
        stops = np.sort(rows.lower[rows.survived])
        if self.numbers is not None or not len(entries) or not len(stops):
            return False
        slack = _SAME_AGE * np.abs(entries)
        chained = np.searchsorted(stops, entries + slack, "right") > np.searchsorted(
            stops, entries - slack
        )
        # Ages in whole months coincide by chance, and then other ages coincide too.
        others = np.append(entries[~chained], rows.upper[~rows.survived])
        has_ties = len(np.unique(others)) < len(others)
        return bool(chained.mean() >= 0.5 or (chained.any() and not has_ties))
