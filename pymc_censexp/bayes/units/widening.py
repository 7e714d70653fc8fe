"""Leaving out the failure that bounds a threshold, which then has a wider range.

No draw of the posterior lies in the added range, so importance sampling cannot see it. The unit's
term is corrected by the log of the posterior's share below the old bound, given the other units
and each draw's scales. That share is an integral along the threshold.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pymc_censexp.bayes.units.pointwise import Pointwise
from pymc_censexp.errors import NotEstimableError, warn
from pymc_censexp.families.law import Law
from pymc_censexp.numerics.quadrature import panel_nodes
from pymc_censexp.types import Floats, Reals

LogPrior = Callable[[slice, Floats], Floats]  # of points, with a row for each draw of the slice

TAKEN_AS_FLAT = (
    "The first failure's term takes the prior of loc as flat near the first two failures."
)
_ABOVE = np.array([0, 0.1, 0.5, 0.9, 0.99, 1])  # panels, as shares of the way to the second failure
_BELOW = np.array([0, 0.03, 0.3, 2, 8, 40.0])  # and in mean waits for a first failure


def log_prior_of_loc(prior: Any, posterior: xr.Dataset) -> LogPrior | None:
    """Return a PyMC prior as `widen_shared` takes it; None is flat."""
    if prior is None:
        if posterior.attrs.get("priors") != "default":
            warn(f"{TAKEN_AS_FLAT} If it is not, pass loc_prior.")
        return None
    from pymc_censexp.bayes.priors import density_of, prior_given_draws  # these import PyMC

    if log_prior := prior_given_draws(prior, None, posterior):
        return log_prior
    density = density_of("loc_prior", prior, -np.inf)
    return lambda _, points: density.at(points)


def _nodes(wait: Floats, to_second: Reals, below: int, above: int) -> tuple[Floats, Floats, int]:
    """Return each draw's steps from the bound and their weights, and how many lie below it."""
    lower, lower_weights = panel_nodes(_BELOW, below)
    upper, upper_weights = panel_nodes(_ABOVE, above)
    to_second = np.broadcast_to(to_second, wait.shape)
    steps = np.hstack([-np.outer(wait, lower), np.outer(to_second, upper)])
    weights = np.hstack([np.outer(wait, lower_weights), np.outer(to_second, upper_weights)])
    return steps, weights, len(lower)


def _log_widening(log_heights: Floats, weights: Floats, below: int) -> Floats:
    masses = weights * np.exp(log_heights - log_heights.max(axis=1, keepdims=True))
    return np.log(masses.sum(axis=1) / masses[:, :below].sum(axis=1))


def widen_shared(
    pointwise: Pointwise, first: int, log_prior: LogPrior | None, terms: Floats
) -> None:
    """Correct in place the `terms` of the `first` failure; without `log_prior`, `loc` is flat."""
    rows = pointwise.rows
    others = pointwise.units.owner != first
    watched = others & (rows.entry == -np.inf)
    second = rows[others].bound
    if second == np.inf or not watched.any():
        raise NotEstimableError(
            "Without the first failure the data do not bound loc; pass loc_prior and scale_prior, "
            "without hyperparameters."
        )
    # The exponential's terms are linear in loc, so only their slope is needed.
    linear = watched & ~rows.inspected & (rows.lower >= second) & (pointwise.rank is None)
    is_memoryless = pointwise.law_of(slice(1)).family.is_memoryless
    linear &= is_memoryless
    lowest = 0.0 if is_memoryless else min(np.min(law.loc) for _, law in pointwise.chunks())
    nonlinear = pointwise.subset(others & ~linear)
    for chunk, law in pointwise.chunks():
        rates = np.broadcast_to(1 / law.scale, (np.shape(law.scale)[0], len(rows)))
        wait = 1 / (rates @ watched)
        if not is_memoryless:  # the panels then span the range of the draws
            wait = np.full_like(wait, (rows.bound - lowest) / _BELOW[-1])
        steps, weights, below = _nodes(wait, second - rows.bound, 24, 24)
        logs = (rates @ linear)[:, None] * steps
        if len(nonlinear.rows):
            own = law.select(others & ~linear)
            moved = (replace(own, loc=rows.bound + step[:, None]) for step in steps.T)
            logs += np.transpose([nonlinear.terms(x).sum(axis=1) for x in moved])
        if log_prior is not None:
            logs += log_prior(chunk, rows.bound + steps)
        terms[chunk, first] -= _log_widening(logs, weights, below)


def widen_moving(pointwise: Pointwise, rise_of: Callable[[Law], Reals], terms: Floats) -> None:
    """Correct `terms` in place, for thresholds that can move together, each by its rise.

    In each draw, the failure that they would reach first is the one that bounds them.
    """
    for chunk, whole_law in pointwise.chunks():
        rise = np.broadcast_to(rise_of(whole_law), np.shape(whole_law.scale))
        moves = np.any(rise != 0, axis=0)
        part = pointwise.subset(moves)
        law = whole_law.select(moves)
        rise = rise[:, moves]
        if np.sum(~part.rows.survived) < 2:
            raise NotEstimableError(
                "Without its one failure nothing bounds the threshold of a level, so it cannot be "
                "left out."
            )
        slack = (part.rows.upper - law.loc) / np.where(part.rows.survived, 1, rise)
        bound, second = np.partition(slack, 1, axis=1)[:, :2].T
        owner = pointwise.units.owner[moves]
        first = owner[slack.argmin(axis=1)]
        others = owner != first[:, None]

        wait = 1 / np.sum(np.abs(rise) / law.scale * others, axis=1)
        steps, weights, below = _nodes(wait, second - bound, 6, 4)
        moved = (replace(law, loc=law.loc + (bound + step)[:, None] * rise) for step in steps.T)
        logs = np.transpose([np.sum(part.terms(x), axis=1, where=others) for x in moved])
        terms[np.arange(len(terms))[chunk], first] -= _log_widening(logs, weights, below)


def whatever_the_law(rise: Floats, law: Law) -> Floats:
    """Return a rise that is the same in every draw."""
    return rise
