"""The units that a forecast is about, paired with the draws of their parameters."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from pymc_censexp.bayes.results.groups import Fitted
from pymc_censexp.bayes.units.future import Fleet
from pymc_censexp.data.histories import Histories
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.records import Rank, Records
from pymc_censexp.errors import warn
from pymc_censexp.regression.bayes.posterior import Draws
from pymc_censexp.regression.rows.cells import Cells
from pymc_censexp.theory.laws.order_law import log_failure_count
from pymc_censexp.types import Counts, Flags, Floats, Indices


@dataclass(frozen=True)
class Survivors:
    """At least `units` units in so many `groups`; `fleet` describes them for chosen `draws`."""

    units: int
    groups: int
    draws: int
    fleet: Callable[[Indices, np.random.Generator], Fleet]


def fresh_units(fitted: Fitted, units: int) -> Survivors:
    """Return new units, which start at time 0 and may fail before it if `loc` is negative."""

    def fleet(chosen: Indices, rng: np.random.Generator) -> Fleet:
        return Fleet(
            np.full((len(chosen), 1), units), fitted.loc[chosen, None], fitted.scale[chosen, None]
        )

    return Survivors(units, 1, len(fitted.scale), fleet)


def of_test(fitted: Fitted, test: LifeTest) -> Survivors:
    """Return the units of a test that had not failed when they were last seen."""
    test.plan.require_units("A forecast without new=")
    rows = test.records
    if test.plan.replicate:
        return _of_replicates(fitted, test.plan.replicate, test.plan.time_limit, rows)
    ages = rows.lower.copy()
    ages[[tie.row for tie in test.ties]] = np.inf  # they left at a failure
    running = _still_running(test.histories)
    return _aged(fitted, _running(fitted, ages[running], rows.count[running]))


def _still_running(histories: Histories) -> Flags:
    if histories.seem_to_chain():
        warn(
            "Rows start at the ages at which others stop, as the start-stop rows of one unit do, "
            "and this forecast counts each row as a unit. Say which unit each row belongs to, "
            "with id=. If the rows are all different units, give each an id of its own."
        )
    return histories.running


def _running(fitted: Fitted, ages: Floats, counts: Counts) -> Records:
    # By lack of memory, all that are past every draw of loc are alike.
    return Records.of(np.minimum(ages, fitted.loc.max()), np.inf, counts).merged()


def _aged(fitted: Fitted, running: Records) -> Survivors:
    def fleet(chosen: Indices, rng: np.random.Generator) -> Fleet:
        loc, scale = fitted.loc[chosen, None], fitted.scale[chosen, None]
        return Fleet.of(running.count, running.lower, loc, scale)

    return Survivors(running.units(), len(running), len(fitted.scale), fleet)


def _of_replicates(fitted: Fitted, design: Rank, limit: float, rows: Records) -> Survivors:
    """Return the n - r units left in each finished replicate, and those of the censored ones."""
    censored = rows.units(rows.survived)
    finished = (rows.units() - censored) * (design.n - design.r)
    running = _running(fitted, np.array([np.inf]), np.array([finished]))
    if not censored:
        return _aged(fitted, running)

    def fleet(chosen: Indices, rng: np.random.Generator) -> Fleet:
        loc, scale = fitted.loc[chosen, None], fitted.scale[chosen, None]
        left = censored * design.n - _unseen_failures(design, censored, (limit - loc) / scale, rng)
        units = np.column_stack([np.tile(running.count, (len(left), 1)), left])
        return Fleet.of(units, np.append(running.lower, limit), loc, scale)

    sure = running.units() + censored * (design.n - design.r + 1)
    return Survivors(sure, len(running) + design.r, len(fitted.scale), fleet)


def _unseen_failures(design: Rank, replicates: int, z: Floats, rng: np.random.Generator) -> Counts:
    """Draw how many failed in the censored replicates, each of which had fewer than r."""
    counts = np.arange(design.r)
    chances = scipy.special.softmax(
        log_failure_count(design.n, counts, np.maximum(z, 1e-300)), axis=1
    )
    return rng.multinomial(replicates, chances) @ counts


def of_regression(draws: Draws, cells: Cells, histories: Histories) -> Survivors:
    """Return the surviving rows of a regression, each with its own covariates."""
    chosen = _still_running(histories)
    rows = histories.rows[chosen]
    latest = (
        np.inf
        if cells.rule.moves
        else cells.rule.locs(draws.loc_coef, cells.loc_matrix, np.ones(1)).max()
    )
    aged = Records.of(np.minimum(rows.lower, latest), np.inf, rows.count)
    running, cell = aged.merged_within(cells.of_row[chosen])

    def fleet(batch: Indices, rng: np.random.Generator) -> Fleet:
        return Fleet.of(running.count, running.lower, *draws.parameters(cells, batch, cell))

    return Survivors(running.units(), len(running), len(draws.beta), fleet)
