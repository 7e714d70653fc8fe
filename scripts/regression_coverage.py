"""How often the limits of a regression miss, and how often `anova` rejects a true model."""

import warnings

import numpy as np
from coverage_cells import TAILS, Cell, Table, shares
from coverage_table import by_level

import pymc_censexp as cx

LEVELS, USE = np.array([0.0, 0.5, 1.0, 1.5]), -0.5
THRESHOLDS = {"~ x": lambda x: 9 - 4 * x, "proportional": lambda x: np.exp(3 - x) / 2}
# The stresses, and the units at each for one failure. The methods were developed on the first.
LAYOUTS = {
    "4 levels": (LEVELS, 2),
    "3 levels, 1 in 4 fails": (np.array([0.0, 1.0, 2.0]), 4),
    "6 levels, all fail": (np.linspace(0, 1, 6), 1),
}


def timed(x, life, failures, loc, rng):
    """Stop each level at a failure."""
    time = np.minimum(life, life[:, [failures - 1]])
    data = {"x": x.ravel(), "time": time.ravel(), "failed": (life == time).ravel()}
    return cx.Regression("time ~ x", data, event="failed", loc=loc)


def clocked(x, life, failures, loc, rng, entry=0.0):
    """Stop each level at the time by which half of its units are expected to fail."""
    time = np.minimum(life, np.maximum(entry, 0.5) + np.exp(3 - x) * np.log(2))
    data = {"x": x.ravel(), "time": time.ravel(), "failed": (life == time).ravel()}
    return cx.Regression("time ~ x", data, event="failed", entry=np.ravel(entry + 0 * x), loc=loc)


def late(x, life, failures, loc, rng):
    """As `clocked`, but all units except one a level come under watch at age 5."""
    entry = np.where(np.arange(x.shape[1]) > 0, 5.0, 0.0)
    life = np.maximum(entry, 0.5) + np.exp(3 - x) * rng.standard_exponential(x.shape)
    return clocked(x, life, failures, loc, rng, entry)


def inspected(x, life, failures, loc, rng):
    """Inspect each level every fifth of its scale, four times."""
    step, first = np.exp(3 - x) / 5, rng.uniform(0, 0.5)
    seen = np.minimum(np.floor((life - first) / step), 4)
    lower, upper = first + step * seen, np.where(seen < 4, first + step * (seen + 1), np.inf)
    data = {"x": x.ravel(), "lower": lower.ravel(), "upper": upper.ravel()}
    return cx.Regression("lower ~ x", data, upper="upper", loc=loc)


OBSERVED = {x.__name__: x for x in (timed, clocked, late, inspected)}


def study(loc, observed, layout, failures, method, rng):
    """Return the misses of both coefficients, and of the mean and B10 in use."""
    (levels, units), threshold = LAYOUTS[layout], THRESHOLDS.get(loc, lambda x: 0.5 + 0 * x)
    x = np.repeat(levels, units * failures).reshape(len(levels), -1)
    life = np.sort(threshold(x) + np.exp(3 - x) * rng.standard_exponential(x.shape))
    regression = OBSERVED[observed](x, life, failures, loc, rng)
    warnings.filterwarnings("ignore", "No time is negative|The threshold comes out negative")
    fit, misses = regression.estimate(), {}
    truth = [3, -1, *(threshold(USE) + np.exp(3 - USE) * np.array([1, -np.log(0.9)]))]
    for tail in TAILS if method == "calibrated" else TAILS[:1]:
        options = {"prob": 1 - 2 * tail, "method": method}
        in_use = regression.predict(fit, {"x": [USE]}, quantities="B10", **options)
        lower, upper = np.vstack([fit.confint(**options), in_use[["lower", "upper"]]]).T
        for name, low, true, high in zip(
            ("a", "b", "mean", "B10"), lower, truth, upper, strict=True
        ):
            misses |= {f"{tail} lower {name}": true < low, f"{tail} upper {name}": high < true}
    return misses


def identical_lots(loc, lots, units, failures, observed, rng):
    """Tell whether a 5% test finds a difference among lots that have none."""
    life = np.sort(0.5 + rng.standard_exponential((lots, units)))
    clock = 0.5 - np.log1p(-failures / units) if observed != "timed" else None
    time = np.minimum(life, clock or life[:, [failures - 1]]).ravel()
    data = {"lot": np.repeat(np.arange(lots), units).astype(str), "failed": life.ravel() == time}
    data["lot"] = np.char.add("lot ", data["lot"])
    if observed == "inspected":
        step = (clock - 0.5) / 4
        lower = np.where(data["failed"], clock - step * np.ceil((clock - time) / step), clock)
        data |= {"time": lower, "upper": np.where(data["failed"], lower + step, np.inf)}
        regression = cx.Regression("time ~ lot", data, upper="upper", loc=loc)
    else:
        regression = cx.Regression("time ~ lot", data | {"time": time}, event="failed", loc=loc)
    return {"rejected": regression.anova().loc["lot", "p"] < 0.05}


STUDIES = [
    *((0.5, "timed", "4 levels", d, "wald") for d in (2, 8, 20)),
    (None, "timed", "4 levels", 2, "wald"),
    *(
        (loc, x, "4 levels", d, "calibrated")
        for loc in (0.5, None)
        for x in ("timed", "clocked")
        for d in (2, 5)
    ),
    (None, "late", "4 levels", 5, "calibrated"),
    *((loc, "inspected", "4 levels", 5, "calibrated") for loc in (0.5, None)),
    ("proportional", "timed", "4 levels", 2, "calibrated"),
    ("~ x", "timed", "4 levels", 2, "calibrated"),
    ("~ x", "timed", "3 levels, 1 in 4 fails", 3, "calibrated"),
    ("~ x", "timed", "6 levels, all fail", 2, "calibrated"),
]
LOTS = [
    (0.5, 10, 5, 1, "timed"),
    (0.5, 2, 10, 2, "timed"),
    (0.5, 4, 20, 3, "clocked"),
    (0.5, 10, 20, 1, "clocked"),
    (0.5, 4, 20, 3, "inspected"),
    (None, 2, 10, 2, "timed"),
    (None, 5, 10, 2, "timed"),
    (None, 3, 20, 4, "clocked"),
    (None, 3, 20, 6, "inspected"),
    ("~ 0 + lot", 2, 10, 2, "timed"),
    ("~ 0 + lot", 3, 10, 4, "timed"),
    ("proportional", 3, 10, 3, "timed"),
    ("proportional", 3, 101, 100, "timed"),
]


def tables():
    yield Table(
        "Exponential: regression",
        ["`loc`", "units are", "layout", "failures at each level", "method", "misses"],
        {(f"`{case[0]!r}`", *case[1:]): [Cell(study, case)] for case in STUDIES},
        by_level,
    )
    yield Table(
        "Exponential: anova",
        ["`loc`", "lots", "units in each lot", "failures in each lot", "units are", "rejected"],
        {(f"`{case[0]!r}`", *case[1:]): [Cell(identical_lots, case, 3000)] for case in LOTS},
        shares,
    )
