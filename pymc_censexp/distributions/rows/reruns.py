"""How the value of an observed variable is drawn: by running its tests on fresh lifetimes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pymc_censexp.data.histories import Histories
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.records import Records
from pymc_censexp.inputs.scalars import check_listable
from pymc_censexp.types import Floats, Indices


@dataclass(frozen=True, eq=False, kw_only=True)
class Reruns:
    """A matrix of lifetimes is drawn, with a column for each set of parameters, and then recorded.

    Attributes
    ----------
    lives, columns : int
        The shape of the matrix.
    record : callable
        From the matrix to a value of the variable.
    entry : ndarray or None
        The age that each lifetime is known to exceed.
    poisson_time : ndarray or None
        For each column, the total time in which failures are counted instead; 0 if they are not.
    """

    lives: int
    columns: int
    record: Callable[[Floats], Floats]
    entry: Floats | None = None
    poisson_time: Floats | None = None


def of_design(test: LifeTest, listed: slice) -> Reruns:
    """Run the whole test, and keep the times of the `listed` units."""
    return Reruns(lives=test.n, columns=1, record=partial(_run_design, test, listed))


def of_rows(test: LifeTest) -> Reruns:
    """Run one unit or replicate for each row."""
    rows = test.all_records
    each = np.arange(len(rows))
    if test.design:
        return Reruns(lives=test.n, columns=len(rows), record=partial(_run_replicates, test))
    return Reruns(
        lives=1,
        columns=len(rows),
        record=partial(_run_units, test, np.zeros_like(each), each),
        entry=rows.entry[None] if rows.has_late_entry else None,
    )


def of_units(test: LifeTest) -> Reruns:
    """Run every unit of records that have no design."""
    count = test.all_records.count
    row = np.repeat(np.arange(len(count)), count)
    slot = np.arange(len(row)) - (np.cumsum(count) - count)[row]
    record = partial(_run_units, test, slot, row)
    return replace(of_rows(test), lives=int(count.max()), record=record)


def of_histories(test: LifeTest, histories: Histories) -> Reruns:
    """Run each unit along its rows, from a lifetime for each row and each of its `count`."""
    record = partial(_run_histories, test, histories)
    return replace(of_rows(test), lives=int(histories.whole.count.max()), record=record)


def of_tests(tests: Sequence[LifeTest]) -> Reruns:
    """Run each test on its own column, and keep one number of each."""
    lives = max(map(_lives_needed, tests))
    late = any(test.records.has_late_entry for test in tests)
    poisson_time = np.array(
        [x.totals.time if x.totals and not x.totals.timed else 0.0 for x in tests]
    )
    return Reruns(
        lives=lives,
        columns=len(tests),
        record=partial(_run_tests, tuple(tests)),
        entry=_entries(tests, lives) if late else None,
        poisson_time=poisson_time if poisson_time.any() else None,
    )


def _lives_needed(test: LifeTest) -> int:
    if not test.scheme.has_units:
        return test.scheme.timed or 1
    return test.records.units() * (test.rank.n if test.rank else 1)


def _entries(tests: Sequence[LifeTest], lives: int) -> Floats:
    check_listable(lives * len(tests), "lifetimes")
    entries = np.full((lives, len(tests)), -np.inf)
    for column, test in zip(entries.T, tests, strict=True):
        if test.records.has_late_entry:
            column[: test.records.units()] = np.repeat(test.records.entry, test.records.count)
    return entries


def _run_design(test: LifeTest, listed: slice, lives: Floats) -> Floats:
    assert test.design
    return test.write_down(test.design.cut(lives[:, 0]))[listed]


def _run_replicates(test: LifeTest, lives: Floats) -> Floats:
    assert test.design
    return test.write_down(test.design.cut(lives.T)[:, 0])


def _run_units(test: LifeTest, slot: Indices, row: Indices, lives: Floats) -> Floats:
    return _censored(test, test.written_records[row], lives[slot, row])


def _run_histories(test: LifeTest, histories: Histories, lives: Floats) -> Floats:
    units = histories.whole
    recorded = _censored(test, units, histories.lifetimes(lives))
    return recorded.T[np.arange(len(lives)) < units.count[:, None]]


def _run_tests(tests: Sequence[LifeTest], lives: Floats) -> Floats:
    columns = zip(tests, lives.T, strict=True)
    return np.array([_one_number(test, own[: _lives_needed(test)]) for test, own in columns])


def _one_number(test: LifeTest, lives: Floats) -> float:
    """Return the mean recorded time of a rerun or, for totals, the total time."""
    if test.design:
        return test.write_down(test.design.cut(lives)).mean()
    if test.totals:
        return lives.sum()
    units = test.histories.one_by_one()
    return _censored(test, units.whole, units.lifetimes(lives)).mean()


def _censored(test: LifeTest, units: Records, lives: Floats) -> Floats:
    """Write lifetimes down as the test would, censored where its survivors were."""
    limits = np.where(units.survived, units.lower, np.inf)
    return np.where(lives < limits, test.write_down(lives), limits)
