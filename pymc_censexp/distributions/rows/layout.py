"""How the rows of tests are laid out as the terms of one observed variable."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from pymc_censexp.data.histories import Histories
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.records import Records, Tie
from pymc_censexp.distributions.rows import reruns
from pymc_censexp.distributions.rows.reruns import Reruns
from pymc_censexp.inputs.scalars import check_listable
from pymc_censexp.types import Counts, Floats, Indices


class Placement(NamedTuple):
    """For each row or tie, the `column` of parameters that it reads and the `term` it adds to."""

    column: Indices
    term: Indices

    @classmethod
    def in_term(cls, term: Indices) -> Placement:
        """Give each term a column of its own."""
        return cls(term, term)


@dataclass(frozen=True, eq=False, kw_only=True)
class Layout:
    """Rows and ties, and the terms of the log-likelihood to which they add up.

    Attributes
    ----------
    rows, ranks, of_rows
        The rows; the (n, r) of each, or (1, 1) for single units; and their `Placement`.
    ties, of_ties
        The ties, and their `Placement`.
    constants : ndarray
        What each term holds that does not depend on the parameters.
    observed : ndarray
        The variable's value. It is one term if `joint`, and otherwise has a term an element.
    repeat : ndarray or None
        The term that each element of the variable shows, if several show the same.
    reruns : Reruns
        How a value is drawn.
    """

    rows: Records
    ranks: Counts
    of_rows: Placement
    ties: tuple[Tie, ...] = ()
    of_ties: Placement | None = None
    constants: Floats
    observed: Floats
    joint: bool = False
    repeat: Indices | None = None
    reruns: Reruns


def of_test(test: LifeTest) -> Layout:
    """Lay out one test as its distribution would: by row, or as one vector of times."""
    test.scheme.require_units("Another law, or a term for each unit,")
    rows = test.all_records
    ranks = np.tile(test.rank or (1, 1), (len(rows), 1))
    if test.design is None or test.design.has_independent_rows:
        return Layout(
            rows=rows,
            ranks=ranks,
            of_rows=Placement.in_term(np.arange(len(rows))),
            constants=np.zeros(len(rows)),
            observed=test.written_records.time,
            reruns=reruns.of_rows(test),
        )
    listed = test.design.listed
    times = np.repeat(
        test.written_records.time, np.minimum(test.written_records.count, listed.stop)
    )
    return Layout(
        rows=rows,
        ranks=ranks,
        of_rows=Placement.in_term(np.zeros(len(rows), np.intp)),
        ties=test.ties,
        of_ties=Placement.in_term(np.zeros(len(test.ties), np.intp)),
        constants=np.array([log_orderings(test)]),
        observed=times[listed],
        joint=True,
        reruns=reruns.of_design(test, listed),
    )


def of_units(test: LifeTest) -> Layout:
    """Lay out one test with a term for each unit, and no constant for their order."""
    whole = of_test(test)
    check_listable(test.all_records.units(), "units")
    each = np.arange(len(test.all_records))
    layout = replace(
        whole,
        of_rows=Placement(whole.of_rows.column, each),
        constants=np.zeros(len(each)),
        observed=np.repeat(test.written_records.time, test.written_records.count),
        joint=False,
        repeat=np.repeat(each, test.all_records.count),
    )
    if test.ids is not None:
        return _by_history(layout, test)
    if test.design is None:
        return replace(layout, reruns=reruns.of_units(test))
    if not whole.joint:
        return layout
    owners = np.array([tie.row for tie in test.ties], dtype=np.intp)
    of_ties = Placement(np.zeros_like(owners), owners)
    return replace(layout, of_ties=of_ties, reruns=reruns.of_design(test, slice(None)))


def _by_history(layout: Layout, test: LifeTest) -> Layout:
    """Add the terms of each unit's rows together."""
    histories = Histories.of(test.written_records, test.ids)
    units = histories.whole
    return replace(
        layout,
        of_rows=Placement(layout.of_rows.column, histories.owner),
        constants=np.zeros(len(units)),
        observed=np.repeat(units.time, units.count),
        repeat=np.repeat(np.arange(len(units)), units.count),
        reruns=reruns.of_histories(test, histories),
    )


def of_tests(tests: Sequence[LifeTest], *, pooled: bool) -> Layout:
    """Lay out many tests with one term and one value for each.

    The value is the mean recorded time or, for totals, whichever was left to chance. If `pooled`,
    the rows that are linear in an exponential's parameters are added up.
    """
    each = np.arange(len(tests))
    rows = Records.join(*(test.records for test in tests))
    owner = np.repeat(each, [len(test.records) for test in tests])
    ranks = np.array([test.rank or (1, 1) for test in tests])
    ranked = ranks[owner, 0] > 1
    if pooled:
        units, of_units = rows[~ranked].collapsed(None, owner[~ranked], own_locs=True)
    else:
        units, of_units = rows[~ranked].merged_within(owner[~ranked])
    replicates, of_replicates = rows[ranked].merged_within(owner[ranked])
    owner = np.concatenate([of_units, of_replicates])
    return Layout(
        rows=Records.join(units, replicates),
        ranks=ranks[owner],
        of_rows=Placement.in_term(owner),
        ties=tuple(tie for test in tests for tie in test.ties),
        of_ties=Placement.in_term(np.repeat(each, [len(test.ties) for test in tests])),
        constants=np.array([log_orderings(test) for test in tests]),
        observed=np.array([x.totals.observed if x.totals else x.mean_time() for x in tests], float),
        reruns=reruns.of_tests(tests),
    )


def log_orderings(test: LifeTest) -> float:
    """Return the log of the number of ways in which the units could have given this record."""
    ways = test.scheme.log_orderings(test.written_records.units(test.written_records.exact))
    if test.rounded_to and not test.scheme.has_independent_rows:
        in_each_window = np.unique(test.failures, return_counts=True)[1]  # these have no order
        ways -= scipy.special.gammaln(in_each_window + 1).sum()
    return float(ways)
