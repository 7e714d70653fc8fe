"""How often each tail of a regression's 95% intervals misses.

Four stress levels each run twice as many units as they see failures. Without arguments it writes
the manual's table. With the number of studies in each row, it only prints.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from doc_tables import printed, write

import pymc_censexp as cx

LEVELS, USE = np.array([0.0, 0.5, 1.0, 1.5]), -0.5
STUDIES, GOAL = 1000, 0.04
THRESHOLDS = {"~ x": lambda x: 9 - 4 * x, "proportional": lambda x: np.exp(3 - x) / 2}


def timed(x, life, loc, rng):
    """Stop each level when half of its units have failed."""
    time = np.minimum(life, life[:, [life.shape[1] // 2 - 1]])
    data = {"x": x.ravel(), "time": time.ravel(), "failed": (life == time).ravel()}
    return cx.Regression("time ~ x", data, event="failed", loc=loc)


def inspected(x, life, loc, rng):
    """Inspect each level every fifth of its scale, four times."""
    step, first = np.exp(3 - x) / 5, rng.uniform(0, 0.5)
    seen = np.minimum(np.floor((life - first) / step), 4)
    lower, upper = first + step * seen, np.where(seen < 4, first + step * (seen + 1), np.inf)
    data = {"x": x.ravel(), "lower": lower.ravel(), "upper": upper.ravel()}
    return cx.Regression("lower ~ x", data, upper="upper", loc=loc)


def study(loc, failures, method, observe, rng):
    """Return the misses, below and above, of both coefficients and of the mean and B10 in use."""
    threshold = THRESHOLDS.get(loc, lambda x: 0.5 + 0 * x)
    x = np.repeat(LEVELS, 2 * failures).reshape(4, -1)
    life = np.sort(threshold(x) + np.exp(3 - x) * rng.standard_exponential(x.shape))
    regression = observe(x, life, loc, rng)
    fit = regression.estimate()
    in_use = regression.predict(fit, {"x": [USE]}, quantities="B10", method=method)
    lower, upper = np.vstack([fit.confint(method=method), in_use[["lower", "upper"]]]).T
    truth = [3, -1, *(threshold(USE) + np.exp(3 - USE) * np.array([1, -np.log(0.9)]))]
    return np.column_stack([truth < lower, upper < truth]).ravel()


def measure(loc, failures, count, method="calibrated", observe=timed, rerun=False):
    rng = np.random.default_rng([failures, rerun])
    with warnings.catch_warnings(action="ignore"):
        return np.mean([study(loc, failures, method, observe, rng) for _ in range(count)], axis=0)


def row(count, case):
    loc, failures, method, observe = case
    shares = measure(loc, failures, count, method, observe)
    if rerun := method == "calibrated" and shares.max() > GOAL:  # as for one test
        shares = measure(loc, failures, 4 * count, method, observe, rerun=True)
    pairs = (f"{above:.1f}, {below:.1f}" for above, below in 100 * shares.reshape(-1, 2))
    return f"`{loc!r}`", observe.__name__, failures, method + " †" * rerun, *pairs


CASES = [
    *((loc, failures, "wald", timed) for loc, failures in [(0.5, 2), (0.5, 8), (None, 2)]),
    *((loc, d, "calibrated", timed) for loc in (0.5, None, *THRESHOLDS) for d in (2, 5)),
    *((loc, 5, "calibrated", inspected) for loc in (0.5, None)),
]

if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else STUDIES
    labels = ["`loc`", "units are", "failures a level", "method"]
    with ProcessPoolExecutor() as pool:
        table = printed(
            [*labels, "intercept", "slope", "mean in use", "B10 in use"],
            pool.map(partial(row, count), CASES),
        )
    if not sys.argv[1:]:
        write("Regression", table)
