"""How the rows of tests are laid out as the terms of one observed variable."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from pymc_censexp.data.histories import Histories
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.records import Records, Tie
from pymc_censexp.designs import Design, OrderStatistic, Progressive, TimeLimited, TypeII
from pymc_censexp.inputs.scalars import check_listable
from pymc_censexp.numerics.special import log_choose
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
    lives, columns, entry
        The shape of the matrix of lifetimes that a rerun draws, and the age that they had reached.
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
    columns: int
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
            len(rows),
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
        1,
        None,
        _Whole(test, _slots(test)),
        joint=True,
    )


def of_units(test: LifeTest) -> Layout:
    """Lay out one test with a term for each unit, and no constant for their order."""
    test.refuse_totals("by_unit")
    rows, whole = test.rows, of_test(test)
    check_listable(rows.units(), "units")
    each = np.arange(len(rows))
    row = np.repeat(each, rows.count)
    times = np.repeat(test.recorded.time, test.recorded.count)
    layout = replace(
        whole, term=each, constants=np.zeros(len(rows)), joint=False, observed=times, repeat=row
    )
    if test.ids is not None:
        return _by_history(layout, test)
    if test.design is None:
        slot = np.arange(len(row)) - (np.cumsum(rows.count) - rows.count)[row]
        return replace(layout, lives=int(rows.count.max()), rerun=_ByRow(test, slot, row))
    owners = np.array([tie.row for tie in test.ties], dtype=np.intp)
    return (
        replace(layout, tie_term=owners, rerun=_Whole(test, slice(None))) if whole.joint else layout
    )


def _by_history(layout: Layout, test: LifeTest) -> Layout:
    """Add the terms of each unit's rows together."""
    histories = Histories.of(test.recorded, test.ids)
    units = histories.whole
    return replace(
        layout,
        term=histories.owner,
        constants=np.zeros(len(units)),
        observed=np.repeat(units.time, units.count),
        repeat=np.repeat(np.arange(len(units)), units.count),
        lives=int(units.count.max()),
        rerun=_ByHistory(test, histories),
    )


def of_tests(tests: Sequence[LifeTest], *, pooled: bool) -> Layout:
    """Lay out many tests with one term, and one mean recorded time, for each.

    If `pooled`, the rows that are linear in an exponential's parameters are added up.
    """
    rows, each = Records.join(*(test.records for test in tests)), np.arange(len(tests))
    column = np.repeat(each, [len(test.records) for test in tests])
    ranks = np.array([test.rank or (1, 1) for test in tests])
    ranked = ranks[column, 0] > 1
    plain = (
        rows[~ranked].collapsed(None, column[~ranked], own_locs=True)
        if pooled
        else rows[~ranked].merged_within(column[~ranked])
    )
    others = rows[ranked].merged_within(column[ranked])
    column = np.concatenate([plain[1], others[1]])
    at_ties = np.repeat(each, [len(test.ties) for test in tests])
    lives = max(map(_lives, tests))
    return Layout(
        Records.join(plain[0], others[0]),
        ranks[column],
        column,
        column,
        tuple(tie for test in tests for tie in test.ties),
        at_ties,
        at_ties,
        np.array(list(map(log_orderings, tests))),
        np.array([test.mean_time() for test in tests]),
        lives,
        len(tests),
        _entries(tests, lives) if rows.entry.max() > -np.inf else None,
        _Means(tuple(tests)),
    )


def _lives(test: LifeTest) -> int:
    return test.records.units() * (test.rank.n if test.rank else 1)


def _entries(tests: Sequence[LifeTest], lives: int) -> Floats:
    check_listable(lives * len(tests), "lifetimes")
    entries = np.full((lives, len(tests)), -np.inf)
    for column, test in zip(entries.T, tests, strict=True):
        column[: test.records.units()] = np.repeat(test.records.entry, test.records.count)
    return entries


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
        return _censored(test, rows[self.row], lives[self.slot, self.row])


@dataclass(frozen=True)
class _ByHistory:
    """Rerun each unit along its rows, from a lifetime for each row and each of its `count`."""

    test: LifeTest
    histories: Histories

    def __call__(self, lives: Floats) -> Floats:
        units = self.histories.whole
        recorded = _censored(self.test, units, self.histories.lifetimes(lives))
        return recorded.T[np.arange(len(lives)) < units.count[:, None]]


def _censored(test: LifeTest, units: Records, lives: Floats) -> Floats:
    """Write lifetimes down as the test would, censored where its survivors were."""
    limits = np.where(units.survived, units.lower, np.inf)
    return np.where(lives < limits, test.write_down(lives), limits)


@dataclass(frozen=True)
class _Means:
    """Rerun each test on its column of lifetimes, and average what it records."""

    tests: tuple[LifeTest, ...]

    def __call__(self, lives: Floats) -> Floats:
        means = np.empty(len(self.tests))
        for index, test in enumerate(self.tests):
            own = lives[: _lives(test), index]
            if isinstance(test.design, Design):
                means[index] = test.write_down(test.design.cut(own)).mean()
            else:
                units = test.histories.one_by_one()
                means[index] = _censored(test, units.whole, units.lifetimes(own)).mean()
        return means
