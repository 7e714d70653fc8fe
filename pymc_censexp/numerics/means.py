"""Means of a lifetime, from the life at which each cumulative hazard is reached.

A unit's cumulative hazard at its failure is a standard exponential h, so the mean life is the
integral of ``life_at(h) * exp(-h)``. It is taken by Gauss-Legendre panels in ``log(h)``, in which a
power of h is smooth.
"""

from collections.abc import Callable

import numpy as np

from pymc_censexp.numerics.chunks import chunks
from pymc_censexp.numerics.quadrature import panel_nodes
from pymc_censexp.types import Floats

LifeAt = Callable[[Floats], Floats]

_LAST_HAZARD = 600.0  # which nothing outlives, unless its tail is a power
_EDGES = -np.append([40, 28, 20, 15], np.arange(12, -0.1, -0.75))  # log(h), from the last one
_VALUES = 2**17  # nodes times laws at a time


@np.errstate(all="ignore")
def restricted_mean(life_at: LifeAt, cumulative_hazard: Floats, t: float) -> Floats:
    """Return the mean of ``min(life, t)``, given the cumulative hazard at `t`."""
    of_failures = _integral(lambda h: np.minimum(life_at(h), t), cumulative_hazard)
    return np.minimum(of_failures + t * np.exp(-cumulative_hazard), t)


@np.errstate(all="ignore")
def mean(life_at: LifeAt, shape: tuple[int, ...]) -> Floats:
    """Return the mean of each of an array of laws; infinite if the life outgrows ``exp(h)``."""
    last = np.full(shape, _LAST_HAZARD)
    life = life_at(last)
    # Beyond the last hazard the life is taken to grow as exp(growth * h), as in a power tail.
    growth = np.where(life > 0, np.log(life / life_at(last - 1)), 0.0)
    beyond = np.where(growth < 1, life * np.exp(-last) / (1 - growth), np.inf)
    return _integral(life_at, last) + beyond


def _integral(life_at: LifeAt, end: Floats) -> Floats:
    """Integrate ``life_at(h) * exp(-h)`` from 0 to `end`."""
    end = np.minimum(end, _LAST_HAZARD)
    logs, weights = panel_nodes(_EDGES)
    total = np.zeros(np.shape(end))
    for part in chunks(len(logs), _VALUES // max(np.size(end), 1) + 1):
        hazards = np.multiply.outer(np.exp(logs[part]), end)
        heights = np.where(hazards > 0, life_at(hazards) * np.exp(-hazards) * hazards, 0.0)
        total += np.tensordot(weights[part], heights, 1)
    return total
