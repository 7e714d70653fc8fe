"""How often each tail of a regression's calibrated 95% intervals misses.

Four stress levels each run twice as many units as they see failures. An argument sets the number
of studies in each row.
"""

import sys
import warnings
from itertools import product

import numpy as np

import pymc_censexp as cx

LEVELS, USE = np.array([0.0, 0.5, 1.0, 1.5]), -0.5
THRESHOLDS = {"~ x": lambda x: 9 - 4 * x, "proportional": lambda x: np.exp(3 - x) / 2}


def study(loc, failures, rng):
    """Return the misses, below and above, of both coefficients and of the mean and B10 in use."""
    threshold = THRESHOLDS.get(loc, lambda x: 0.5 + 0 * x)
    x = np.repeat(LEVELS, 2 * failures).reshape(4, -1)
    life = np.sort(threshold(x) + np.exp(3 - x) * rng.standard_exponential(x.shape))
    time = np.minimum(life, life[:, [failures - 1]])
    data = {"x": x.ravel(), "time": time.ravel(), "failed": (life == time).ravel()}
    regression = cx.Regression("time ~ x", data, event="failed", loc=loc)
    fit = regression.estimate()
    in_use = regression.predict(fit, {"x": [USE]}, quantities="B10", method="calibrated")
    lower, upper = np.vstack([fit.confint(method="calibrated"), in_use[["lower", "upper"]]]).T
    truth = [3, -1, *(threshold(USE) + np.exp(3 - USE) * np.array([1, -np.log(0.9)]))]
    return np.column_stack([truth < lower, upper < truth]).ravel()


def measure(loc, failures, count):
    rng = np.random.default_rng(failures)
    with warnings.catch_warnings(action="ignore"):
        return np.mean([study(loc, failures, rng) for _ in range(count)], axis=0)


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 1000
    print("| `loc` | failures a level | studies | intercept | slope | mean in use | B10 in use |")
    print("|---" * 7 + "|")
    for loc, failures in [(0.5, 2), (None, 2), (None, 8), *product(THRESHOLDS, (2, 5))]:
        studies = count // 4 if isinstance(loc, str) else count
        pairs = [
            f"{a:.1f}, {b:.1f}" for a, b in 100 * measure(loc, failures, studies).reshape(-1, 2)
        ]
        print(f"| `{loc!r}` | {failures} | {studies} | {' | '.join(pairs)} |", flush=True)
