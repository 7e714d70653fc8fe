"""The units that a forecast is about, paired with the draws of their law."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from pymc_censexp.bayes.units.future import Fleet
from pymc_censexp.data.histories import Histories
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.records import Records
from pymc_censexp.data.scheme import Scheme
from pymc_censexp.errors import warn
from pymc_censexp.families.law import Law
from pymc_censexp.numerics.special import TINY
from pymc_censexp.theory.laws.order_law import log_failure_count
from pymc_censexp.types import Counts, Flags, Floats, Indices

LawOf = Callable[[Indices], Law]  # with a row for each of the chosen draws


@dataclass(frozen=True)
class Survivors:
    """At least `units` units in so many `groups`; `fleet` describes them for chosen draws."""

    units: int
    groups: int
    fleet: Callable[[Indices, np.random.Generator], Fleet]


@dataclass(frozen=True)
class Sales:
    """So many `units` are shipped at each of these `times` from now."""

    units: Counts
    times: Floats


@dataclass(frozen=True)
class FittedLives:
    """The units of a test under one `law`, which holds an estimate or flat draws."""

    test: LifeTest
    law: Law

    @property
    def is_estimate(self) -> bool:
        """Whether the law is a single one."""
        return not np.ndim(self.law.scale)

    @property
    def size(self) -> int:
        """The number of draws."""
        return np.size(self.law.scale)

    @property
    def unit(self) -> str | None:
        """The unit in which the data were counted."""
        return self.test.unit

    def survivors(self, new: int | None) -> Survivors:
        """Return the units that were still working, or so many new ones."""
        if new is None:
            return survivors_of_test(self.law.of_draws, self.test, np.inf)
        return new_units(self.law.of_draws, new, self.test.cover)

    def with_sales(self, sales: Sales) -> Survivors:
        """Return the units that were still working, and those still to be shipped."""
        return survivors_of_test(self.law.of_draws, self.test, np.inf, sales)

    def exact_forecast(self, units: int, *, fresh: bool) -> None:
        """Say that no pivot gives a forecast."""


def new_units(law_of: LawOf, units: int, cover: float) -> Survivors:
    """Return new units, which start at time 0 and may fail before it if `loc` is negative."""

    def fleet(chosen: Indices, rng: np.random.Generator) -> Fleet:
        return Fleet(np.full((len(chosen), 1), units), law_of(chosen), -np.inf, cover)

    return Survivors(units, 1, fleet)


def running_units(law_of: LawOf, running: Records, cover: float = np.inf) -> Survivors:
    """Return units that have reached the ages of these rows."""

    def fleet(chosen: Indices, rng: np.random.Generator) -> Fleet:
        return Fleet.at_age(running.count, running.lower, law_of(chosen), cover)

    return Survivors(running.units(), len(running), fleet)


def _running_and_sold(law_of: LawOf, running: Records, sales: Sales, cover: float) -> Survivors:
    """Give a unit that is still to be shipped a negative age. It works when it is shipped."""
    units = np.append(running.count, sales.units)
    ages = np.append(running.lower, -sales.times)
    shipped_at = np.append(np.zeros(len(running)), sales.times)

    def fleet(chosen: Indices, rng: np.random.Generator) -> Fleet:
        return replace(Fleet.at_age(units, ages, law_of(chosen), cover), survived=shipped_at)

    return Survivors(int(units.sum()), len(units), fleet)


def still_running(histories: Histories) -> Flags:
    """Return the rows with which a working unit was last seen."""
    if histories.seem_to_chain():
        warn(
            "Rows start at the ages at which others stop, as the start-stop rows of one unit do, "
            "and this forecast counts each row as a unit. Say which unit each row belongs to, "
            "with id=. If the rows are all different units, give each an id of its own."
        )
    return histories.running


def survivors_of_test(
    law_of: LawOf, test: LifeTest, alike_from: float, sales: Sales | None = None
) -> Survivors:
    """Return the units that had not failed; from the age `alike_from` on, age does not matter."""
    test.scheme.require_units("A forecast without new=")
    rows = test.records
    if replicate := test.scheme.replicate:
        if sales:
            raise ValueError("A forecast for order statistics takes no sales. Use new= instead.")
        finished = rows[~rows.survived]
        left = finished.count * (replicate.n - replicate.r)
        running = Records.of(np.minimum(finished.upper, alike_from), np.inf, left).merged()
        if censored := rows.units(rows.survived):
            return _with_censored_replicates(law_of, running, test.scheme, censored)
        return running_units(law_of, running)
    ages = rows.lower.copy()
    for tie in test.ties:  # these left at a rounded failure, so by the end of its window
        ages[tie.row] = tie.upper
    chosen = still_running(test.histories) & (ages < test.cover)
    if test.cover == np.inf:  # otherwise its age says when a unit's cover ends
        ages = np.minimum(ages, alike_from)
    running = Records.of(ages[chosen], np.inf, rows.count[chosen]).merged()
    if sales:
        return _running_and_sold(law_of, running, sales, test.cover)
    return running_units(law_of, running, test.cover)


def _with_censored_replicates(
    law_of: LawOf, running: Records, scheme: Scheme, censored: int
) -> Survivors:
    """Add the units of the censored replicates, in each of which fewer than r failed unseen."""
    assert scheme.replicate
    n, r = scheme.replicate
    unseen = np.arange(r)

    def fleet(chosen: Indices, rng: np.random.Generator) -> Fleet:
        law = law_of(chosen)
        by_limit = np.maximum(-law.log_survival(scheme.time_limit), TINY)
        chances = scipy.special.softmax(log_failure_count(n, unseen, by_limit), axis=1)
        left = censored * n - rng.multinomial(censored, chances) @ unseen
        units = np.column_stack([np.tile(running.count, (len(left), 1)), left])
        return Fleet.at_age(units, np.append(running.lower, scheme.time_limit), law)

    return Survivors(running.units() + censored * (n - r + 1), len(running) + r, fleet)
