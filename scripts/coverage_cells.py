"""One cell of a coverage table: many runs of a simulation, counted among those that were silent.

A warning that is about the limit itself, such as that of a negative life, leaves its run in, since
leaving it out would hide the misses. Failures are the expected number where a clock decides.
"""

import warnings
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple
from unittest import mock

import numpy as np

import pymc_censexp as cx
from pymc_censexp.bayes.units import future

TAILS = (0.025, 0.1, 0.4)  # of a 95% interval, and of bounds at 90% and 60%
ON_REQUEST = "Exponential: methods on request"  # the one table that is not of a default


@dataclass(frozen=True)
class Result:
    """How many `runs` were `silent`, and how many of those missed in each way.

    `medians` are those of whatever else the runs measured.
    """

    runs: int
    silent: int
    misses: dict
    medians: dict = field(default_factory=dict)


@dataclass(frozen=True)
class Cell:
    """`run(*arguments, rng)` simulates once, and tells for each named way whether it missed.

    A float in place of a flag is a measure, such as a width.
    """

    run: Callable
    arguments: tuple
    runs: int = 1000

    @property
    def name(self):
        return f"{self.run.__name__}{self.arguments}"

    def measure(self, runs, seed=0):
        rng = np.random.default_rng([zlib.crc32(self.name.encode()), seed])
        silent, misses, measures = 0, Counter(), defaultdict(list)
        for _ in range(runs):
            with warnings.catch_warnings(action="error", category=UserWarning):
                # It comes in 1% of the runs, which are no reason to leave them out.
                warnings.filterwarnings("ignore", "These data reject the ")
                try:
                    missed = self.run(*self.arguments, rng)
                except (cx.NotEstimableError, UserWarning):
                    continue
            silent += 1
            for name, value in missed.items():
                if isinstance(value, float):
                    measures[name].append(value)
                else:
                    misses[name] += int(value)
        medians = {name: float(np.median(values)) for name, values in measures.items()}
        return Result(runs, silent, dict(misses), medians)


@dataclass(frozen=True)
class Table:
    """`rows` maps each case's labels to its cells, and `figures` lists those of a result.

    The `header` names the labels, and then the cells of a row.
    """

    heading: str
    header: list
    rows: dict
    figures: Callable


class Figure(NamedTuple):
    """A `measured` percentage or ratio, and the `nominal` percentage if there is one."""

    name: str
    nominal: float | None
    measured: float


def forecast(*arguments, **options):
    """Forecast from about 4,000 simulated futures in place of 130,000, which keeps a run short."""
    with mock.patch.object(future, "_MOST_DRAWS", 2**12):
        return cx.forecast(*arguments, **options)


def worst(result, start):
    """Return the largest share of the silent runs among the ways whose names start so."""
    return max(x for name, x in result.misses.items() if name.startswith(start)) / result.silent


def sides(result, start="", tail=0.025, whose=""):
    """Return the misses of the lower and of the upper limit, each the worst of its quantities."""
    return [
        Figure(f"{whose}{side} limit", 100 * tail, 100 * worst(result, start + side))
        for side in ("lower", "upper")
    ]


def shares(result, nominal=5.0):
    """Return how often each named thing came about, such as a rejection by a 5% test."""
    return [Figure(name, nominal, 100 * x / result.silent) for name, x in result.misses.items()]


def unbounded_shares(result):
    """Do the same for what has no nominal rate, such as a power."""
    return shares(result, None)
