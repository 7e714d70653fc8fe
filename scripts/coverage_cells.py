"""One cell of a coverage table: many runs of a simulation, counted among those that were silent."""

import warnings
import zlib
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from unittest import mock

import numpy as np

import pymc_censexp as cx
from pymc_censexp.bayes.units import future

TAILS = (0.025, 0.1, 0.4)  # of a 95% interval, and of bounds at 90% and 60%


@dataclass(frozen=True)
class Result:
    """How many `runs` were `silent`, and how many of those missed in each way."""

    runs: int
    silent: int
    misses: dict


@dataclass(frozen=True)
class Cell:
    """`run(*arguments, rng)` simulates once, and tells for each named way whether it missed."""

    run: Callable
    arguments: tuple
    runs: int = 1000

    @property
    def name(self):
        return f"{self.run.__name__}{self.arguments}"

    def measure(self, runs, seed=0):
        rng = np.random.default_rng([zlib.crc32(self.name.encode()), seed])
        silent, misses = 0, Counter()
        for _ in range(runs):
            with warnings.catch_warnings(action="error", category=UserWarning):
                # It comes in 1% of the runs, which are no reason to leave them out.
                warnings.filterwarnings("ignore", "These data reject the exponential")
                try:
                    missed = self.run(*self.arguments, rng)
                except (cx.NotEstimableError, UserWarning):
                    continue
            silent += 1
            misses.update({name: int(miss) for name, miss in missed.items()})
        return Result(runs, silent, dict(misses))


@dataclass(frozen=True)
class Table:
    """`rows` maps each row's labels to its cells, and `show` turns a result into text."""

    heading: str
    header: list
    rows: dict
    show: Callable


def forecast(*arguments, **options):
    """Forecast from about 4,000 simulated futures in place of 130,000, which keeps a run short."""
    with mock.patch.object(future, "_MOST_DRAWS", 2**12):
        return cx.forecast(*arguments, **options)


def worst(result, start):
    """Return the largest share of the silent runs among the ways whose names start so."""
    return max(x for name, x in result.misses.items() if name.startswith(start)) / result.silent


def percent(share):
    return f"{100 * share:.1f}"


def with_share_warned(text, result):
    loud = 1 - result.silent / result.runs
    return f"{text} ({100 * loud:.0f})" if loud >= 0.005 else text
