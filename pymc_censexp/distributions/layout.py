"""How the rows of tests are laid out as the terms of one observed variable."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from pymc_censexp.designs import Design, OrderStatistic, Progressive, TimeLimited, TypeII
from pymc_censexp.lifetest import LifeTest
from pymc_censexp.records import Records, Tie
from pymc_censexp.theory.numerics import log_choose
from pymc_censexp.types import Counts, Floats, Indices


@dataclass(frozen=True, eq=False)
class Layout:
    """Rows, with the parameters that each reads and the term to which each adds.

    Attributes
    ----------
    rows, ranks, column, term
        The rows; their (n, r), or (1, 1); the index of their parameters; their term.
    ties, tie_column, tie_term
        The same for ties.
    constants : ndarray
        One for each term of `term`.
    repeat : ndarray or None
        The term that each element of the variable shows, if several show the same.
    observed : ndarray
        The variable's value. It is one term if `joint`, and otherwise has a term an element.
    lives, entry
        How many lifetimes a rerun draws for each column, and the age that they had reached.
    rerun : callable
        From those lifetimes to a value.
    """

    rows: Records
    ranks: Counts
    column: Indices
    term: Indices
    ties: tuple[Tie, ...]
    tie_column: Indices
    tie_term: Indices
    constants: Floats
    observed: Floats
    lives: int
    entry: Floats | None
    rerun: Callable[[Floats], Floats]
    joint: bool = False
    repeat: Indices | None = None


def has_a_row_for_each(test: LifeTest) -> bool:
    """Tell whether the rows are independent, so that each may have its own parameters."""
    return test.design is None or isinstance(test.design, OrderStatistic)


def of_test(test: LifeTest) -> Layout:
    """Lay out one test as its distribution would: by row, or as one vector of times."""
    rows, design = test.rows, test.design
    if has_a_row_for_each(test):
        each, late = np.arange(len(rows)), rows.entry.max() > -np.inf
        return Layout(
            rows,
            _ranks(test, len(rows)),
            each,
            each,
            (),
            each[:0],
            each[:0],
            np.zeros(len(rows)),
            test.recorded.time,
            test.n if design else 1,
            rows.entry[None] if late else None,
            _ByRow(test, np.zeros(len(rows), np.intp), each),
        )
    zeros, at_ties = np.zeros(len(rows), np.intp), np.zeros(len(test.ties), np.intp)
    times = np.repeat(test.recorded.time, np.minimum(test.recorded.count, _slots(test).stop))
    return Layout(
        rows,
        _ranks(test, len(rows)),
        zeros,
        zeros,
        test.ties,
        at_ties,
        at_ties,
        np.array([log_orderings(test)]),
        times[_slots(test)],
        test.n,
        None,
        _Whole(test, _slots(test)),
        joint=True,
    )


def _ranks(test: LifeTest, rows: int) -> Counts:
    return np.tile(test.rank or (1, 1), (rows, 1))


def _slots(test: LifeTest) -> slice:
    """Return the units, in order, whose times the value of a design holds."""
    design = test.design
    if isinstance(design, TypeII):
        return slice(design.skip, design.r)
    if isinstance(design, TimeLimited):
        return slice(0, design.failure_range[1])
    return slice(0, design.timed if isinstance(design, Progressive) else test.n)


def log_orderings(test: LifeTest) -> float:
    """Return the log of the number of ways in which the units could have given this record."""
    design, rows = test.design, test.recorded
    if not isinstance(design, TypeII | TimeLimited | Progressive):
        return 0.0
    timed, skip = rows.units(rows.exact), getattr(design, "skip", 0)
    if isinstance(design, Progressive):
        ways = np.log(np.cumsum(np.add(design.removals, 1.0)[::-1])).sum()
    else:
        ways = np.log(design.n - skip - np.arange(timed)).sum() + (
            log_choose(design.n, skip) if skip else 0
        )
    if test.rounded_to:  # failures in one window have no order
        ways -= scipy.special.gammaln(np.unique(test.failures, return_counts=True)[1] + 1).sum()
    return float(ways)


@dataclass(frozen=True)
class _Whole:
    """Rerun a design on the first column of lifetimes."""

    test: LifeTest
    shown: slice

    def __call__(self, lives: Floats) -> Floats:
        assert isinstance(self.test.design, Design)
        return self.test.write_down(self.test.design.cut(lives[:, 0]))[self.shown]


@dataclass(frozen=True)
class _ByRow:
    """Rerun one unit or replicate for each (`slot`, `row`), censored where its row was."""

    test: LifeTest
    slot: Indices
    row: Indices

    def __call__(self, lives: Floats) -> Floats:
        test, rows = self.test, self.test.recorded
        if isinstance(test.design, Design):
            return test.write_down(test.design.cut(lives.T)[:, 0])
        limits, lives = (
            np.where(rows.survived, rows.lower, np.inf)[self.row],
            lives[self.slot, self.row],
        )
        return np.where(lives < limits, test.write_down(lives), limits)
