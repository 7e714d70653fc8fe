"""Rerunning a study under each draw of a posterior."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from pymc_censexp.bayes.units.pointwise import Replay
from pymc_censexp.classical.checks.product_limit import product_limit
from pymc_censexp.data.histories import Histories
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.records import Records
from pymc_censexp.data.rounding import Rounding
from pymc_censexp.families.law import Law
from pymc_censexp.types import Floats


def draw_lifetimes(rng: np.random.Generator, units: Histories, law: Law) -> Floats:
    """Draw a lifetime for each unit, given that it reached its entry."""
    hazards = rng.standard_exponential((np.shape(law.scale)[0], len(units.rows)))
    return units.lifetimes(law.life_beyond(units.rows.entry, hazards))


def replay_test(test: LifeTest) -> Replay:
    """Rerun a test by its design or, if it has none, under its estimated censoring."""
    if (design := test.design) is None:
        return replay_records(test.as_recorded().histories.one_by_one(), rounding=test.rounded_to)

    def replay(rng: np.random.Generator, law: Law) -> tuple[Floats, Floats]:
        size = np.shape(law.scale)[0], test.records.units()
        recorded, lives = design.rerun(rng, law.life_at, size)
        return test.write_down(recorded), lives

    return replay


def replay_records(
    histories: Histories, strata: Iterable[NDArray[np.intp]] = (), rounding: Rounding | None = None
) -> Replay:
    """Keep each survivor's censoring time, and impute the one that each failure would have had.

    It is drawn from the Kaplan-Meier estimate of the censoring times, given that it comes after
    the failure: from the unit's own stratum if it has one, and otherwise from all units.
    """
    units = histories.whole
    samplers = [(rows, _limit_sampler(units[rows])) for rows in (np.arange(len(units)), *strata)]

    def replay(rng: np.random.Generator, law: Law) -> tuple[Floats, Floats]:
        lives = draw_lifetimes(rng, histories, law)
        uniforms = rng.random(lives.shape)
        limits = np.empty_like(lives)
        for rows, sampler in samplers:
            limits[:, rows] = sampler(uniforms[:, rows])
        limits = np.where(units.survived, units.lower, limits)
        return np.where(lives < limits, rounding.apply(lives) if rounding else lives, limits), lives

    return replay


def _limit_sampler(units: Records) -> Callable[[Floats], Floats]:
    # A failure that ties with a censoring time came first.
    seen = np.where(units.survived, units.time, np.nextafter(units.time, -np.inf))
    times, remaining = product_limit(Records.of(seen, seen, 1, units.entry), units.survived)
    earliest = np.searchsorted(times, units.time)
    reached = np.append(1.0, remaining)[earliest]
    limits = np.append(times, np.inf)
    return lambda u: limits[np.maximum(np.searchsorted(-remaining, -u * reached), earliest)]
