"""Rerunning a study whose censoring rule is not stated."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from pymc_censexp.bayes.units.pointwise import Replay
from pymc_censexp.classical.checks.product_limit import product_limit
from pymc_censexp.data.histories import Histories
from pymc_censexp.data.records import Records
from pymc_censexp.data.rounding import Rounding
from pymc_censexp.types import Floats


def draw_lifetimes(
    rng: np.random.Generator, units: Histories, loc: Floats, scale: Floats
) -> Floats:
    """Draw a lifetime for each unit, given that it reached its entry."""
    standard = rng.standard_exponential((len(scale), len(units.rows)))
    return units.lifetimes(np.maximum(loc, units.rows.entry) + scale * standard)


def replay_records(
    histories: Histories, strata: Iterable[NDArray[np.intp]] = (), rounding: Rounding | None = None
) -> Replay:
    """Keep each survivor's censoring time, and impute the one that each failure would have had.

    It is drawn from the Kaplan-Meier estimate of the censoring times, given that it comes after
    the failure: from the unit's own stratum if it has one, and otherwise from all units.
    """
    units = histories.whole
    samplers = [(rows, _limit_sampler(units[rows])) for rows in (np.arange(len(units)), *strata)]

    def replay(rng: np.random.Generator, loc: Floats, scale: Floats) -> tuple[Floats, Floats]:
        lives = draw_lifetimes(rng, histories, loc, scale)
        uniforms, limits = rng.random(lives.shape), np.empty_like(lives)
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
    reached, limits = np.append(1.0, remaining)[earliest], np.append(times, np.inf)
    return lambda u: limits[np.maximum(np.searchsorted(-remaining, -u * reached), earliest)]
