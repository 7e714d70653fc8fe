"""Metropolis sampling by an ensemble, each half of which proposes moves for the other.

Two moves alternate. A fresh draw from a Student t fitted to the other half reaches the tails at
once if the parameters are few. A step along the difference of two other walkers (differential
evolution) works for any number and any shape.
"""

from collections.abc import Callable

import numpy as np

from pymc_censexp.types import Floats

_DEGREES = 5


def walk(
    log_density: Callable[[Floats], Floats], start: Floats, steps: int, rng: np.random.Generator
) -> list[Floats]:
    """Return the walkers' places at intervals, through the second half of the steps."""
    size = start.shape[1]
    x = start.reshape(2, -1, size).copy()
    logs, kept = np.array(list(map(log_density, x))), []
    for step in range(steps):
        for side in (0, 1):
            trial, log_odds = (_fresh_draw if step % 2 else _difference)(x[side], x[1 - side], rng)
            proposed = log_density(trial)
            accept = proposed + log_odds + rng.standard_exponential(len(trial)) > logs[side]
            x[side, accept], logs[side, accept] = trial[accept], proposed[accept]
        if 2 * step >= steps and step % size == 0:
            kept.append(x.reshape(-1, size).copy())
    return kept


def _difference(own: Floats, others: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    count, size = own.shape
    along = others[rng.permutation(count)] - others[rng.permutation(count)]
    return own + along * rng.uniform(0.1, 2.0, (count, 1)) / np.sqrt(size), np.zeros(count)


def _fresh_draw(own: Floats, others: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return the trials, and the log ratio of the proposal's density at `own` and at them."""
    (count, size), centre = own.shape, others.mean(axis=0)
    root = np.linalg.qr(others - centre, mode="r") / np.sqrt(count)
    new = rng.normal(size=own.shape) / np.sqrt(rng.chisquare(_DEGREES, (count, 1)) / _DEGREES)
    old = (own - centre) @ np.linalg.inv(root)
    at_new, at_old = (np.log1p(np.sum(z**2, axis=1) / _DEGREES) for z in (new, old))
    return centre + new @ root, (_DEGREES + size) / 2 * (at_new - at_old)
