"""How often each tail of an exact 95% forecast misses, when a type II test runs on to its end."""

from itertools import product

import numpy as np
from doc_tables import printed, write

import pymc_censexp as cx
from pymc_censexp.classical.prediction import ExactForecast

LOC, FURTHER, TESTS = 0.37, 5, 4000


def measure(timed, skip, known, fresh, count):
    """Return the shares of intervals for the second further failure that lie above and below it."""
    rng, seen, levels = np.random.default_rng([timed, skip, known, fresh]), skip + timed, []
    for _ in range(count):
        lives = np.sort(LOC + rng.standard_exponential(seen + FURTHER))
        test = cx.LifeTest(lives[skip:seen], cx.TypeII(len(lives), seen, skip=skip))
        new = np.sort(LOC + rng.standard_exponential(FURTHER))
        wait = new[1] if fresh else lives[seen + 1] - lives[seen - 1]
        forecast = ExactForecast.of(test, LOC if known else None, FURTHER, fresh)
        levels.append(forecast.confidence(2, wait))
    return np.mean(np.less(levels, 0.025)), np.mean(np.greater(levels, 0.975))


def rows():
    for timed, skip in [(2, 0), (2, 3), (15, 0)]:
        cases = product((True, False), (False, True))
        shares = (measure(timed, skip, known, fresh, TESTS) for known, fresh in cases)
        yield timed, skip, *(f"{100 * above:.1f}, {100 * below:.1f}" for above, below in shares)


if __name__ == "__main__":
    columns = ["`loc` known", "known, new units", "`loc` unknown", "unknown, new units"]
    write("Forecasts", printed(["failures", "`skip`", *columns], rows()))
