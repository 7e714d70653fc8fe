"""How much room a threshold gains when the unit that bounds it is left out."""

from collections.abc import Callable

import numpy as np
import scipy

from pymc_censexp.bayes.units.pointwise import Pointwise
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.numerics.quadrature import panel_nodes
from pymc_censexp.types import Floats

LogPrior = Callable[[slice, Floats], Floats]  # of points, with a row for each draw of the slice

_NODES = 24
_SHARES = np.array([0, 0.1, 0.5, 0.9, 0.99, 1])  # of the way to the second failure
_BREAKS = np.array([0, 0.03, 0.3, 2, 8, 40.0])  # of the gap below the bound, in likely gaps


def log_widening(pointwise: Pointwise, first: int, log_prior: LogPrior | None) -> Floats:
    """Return for each draw ``-log P(loc <= first failure | the other units, their scales)``.

    Without `log_prior`, that of `loc` is taken as flat.
    """
    units, kept = pointwise.rows, pointwise.units.owner != first
    bound, second, watched = units.bound, units[kept].bound, kept & (units.entry == -np.inf)
    if second == np.inf or not watched.any():
        raise NotEstimableError(
            "Without the first failure the data do not bound loc; pass loc_prior and scale_prior, "
            "without hyperparameters."
        )
    # The other terms are linear in loc, so only their slope is needed.
    linear = watched & ~units.inspected & (units.lower >= second) & (pointwise.rank is None)
    bent = pointwise.subset(kept & ~linear)
    above, above_weights = panel_nodes(_SHARES, _NODES)
    below, below_weights = panel_nodes(_BREAKS, _NODES)
    widening = np.empty(pointwise.samples)
    for chunk, _, scale in pointwise.chunks():
        rates = np.broadcast_to(1 / scale, (len(scale), len(units)))
        gap = 1 / (rates @ watched)[:, None]
        steps = np.hstack(
            [-gap * below, np.broadcast_to((second - bound) * above, (len(gap), len(above)))]
        )
        weights = np.hstack(
            [gap * below_weights, np.ones_like(gap) * (second - bound) * above_weights]
        )
        masses = np.log(weights) + (rates @ linear)[:, None] * steps
        if len(bent.rows):
            scales = scale if scale.shape[1] == 1 else scale[:, kept & ~linear]
            masses += np.transpose(
                [bent.terms(bound + x[:, None], scales).sum(axis=1) for x in steps.T]
            )
        if log_prior is not None:
            masses += log_prior(chunk, bound + steps)
        within = scipy.special.logsumexp(masses[:, : len(below)], axis=1)
        widening[chunk] = scipy.special.logsumexp(masses, axis=1) - within
    return widening


def widen_moving(pointwise: Pointwise, terms: Floats, rise: Callable[[Floats], Floats]) -> None:
    """Correct `terms` in place, for a threshold that can be lifted by ``rise(scale)`` in each unit.

    In each draw, the failure that the lift would reach first is the one that bounds it.
    """
    shares, share_weights = panel_nodes(_SHARES, 4)
    below, below_weights = panel_nodes(_BREAKS, 6)
    for chunk, loc, scale in pointwise.chunks():
        lifted = np.broadcast_to(rise(scale), scale.shape)
        moved = np.any(lifted != 0, axis=0)
        part, (loc, scale, lifted) = (
            pointwise.subset(moved),
            (x[:, moved] for x in (loc, scale, lifted)),
        )
        room = np.where(
            part.rows.survived,
            np.inf,
            (part.rows.upper - loc) / np.where(part.rows.survived, 1, lifted),
        )
        if np.sum(~part.rows.survived) < 2:
            raise NotEstimableError(
                "Without its one failure nothing bounds the threshold of a level, so it cannot be "
                "left out."
            )
        first, (bound, second) = room.argmin(axis=1), np.partition(room, 1, axis=1)[:, :2].T
        owner = pointwise.units.owner[moved]
        is_other = owner != owner[first, None]
        gap = 1 / np.sum(np.abs(lifted) / scale * is_other, axis=1)
        steps = bound + np.vstack([-np.outer(below, gap), np.outer(shares, second - bound)])
        weights = np.vstack([np.outer(below_weights, gap), np.outer(share_weights, second - bound)])
        logs = np.array(
            [
                np.sum(part.terms(loc + x[:, None] * lifted, scale), axis=1, where=is_other)
                for x in steps
            ]
        )
        masses = weights * np.exp(logs - logs.max(axis=0))
        widening = np.log(masses.sum(axis=0) / masses[: len(below)].sum(axis=0))
        terms[np.arange(len(terms))[chunk], owner[first]] -= widening
