"""How often each tail of a 95% forecast misses, when a test runs on."""

import warnings
from itertools import product

import numpy as np
from coverage_cells import Cell, Table, forecast, sides

import pymc_censexp as cx
from pymc_censexp.classical.prediction import ExactForecast

LOC, FURTHER = 0.37, 5


def exact_forecast(timed, skip, known, fresh, rng):
    """Tell whether the interval for the second further failure lies above it or below it."""
    seen = skip + timed
    lives = np.sort(LOC + rng.standard_exponential(seen + FURTHER))
    test = cx.LifeTest(lives[skip:seen], cx.TypeII(len(lives), seen, skip=skip))
    new = np.sort(LOC + rng.standard_exponential(FURTHER))
    wait = new[1] if fresh else lives[seen + 1] - lives[seen - 1]
    level = ExactForecast.of(test, LOC if known else None, FURTHER, fresh).confidence(2, wait)
    return {"lower wait": level < 0.025, "upper wait": level > 0.975}


def posterior_forecast(kind, d, known, rng):
    """Do the same from `fit`, and for the count of failures within half of scale."""
    lives = LOC + rng.standard_exponential(3 * d + FURTHER)
    share_failing = d / len(lives)
    limits = LOC - np.log1p(-share_failing) * (
        1 if kind == "type I" else rng.uniform(0, 2, len(lives))
    )
    test = cx.LifeTest.from_records(np.minimum(lives, limits), lives < limits, resolution=0)
    waits = np.sort((lives - limits)[lives >= limits])
    warnings.filterwarnings("ignore", "No time is negative")
    idata = cx.fit(test, loc=LOC if known else None, draws=2000, chains=1, random_seed=rng)
    table = forecast(idata, test, failure=[2], within=[0.5], random_seed=rng)
    (lower, upper), truth = table[["lower", "upper"]].to_numpy().T, [waits[1], np.sum(waits < 0.5)]
    above, below = truth < lower, upper < truth
    return {
        "lower wait": above[0],
        "lower count": above[1],
        "upper wait": below[0],
        "upper count": below[1],
    }


def tables():
    cases = list(product((True, False), (False, True)))
    columns = ["`loc` known", "known, new units", "`loc` unknown", "unknown, new units"]
    yield Table(
        "Forecasts: exponential, exact",
        ["failures", "`skip`", *columns],
        {
            row: [Cell(exact_forecast, (*row, *x)) for x in cases]
            for row in [(2, 0), (2, 3), (15, 0)]
        },
        sides,
    )
    yield Table(
        "Forecasts: exponential posterior",
        ["data", "failures", "`loc` known", "`loc` unknown"],
        {
            row: [Cell(posterior_forecast, (*row, known)) for known in (True, False)]
            for row in product(("type I", "records"), (3, 15))
        },
        sides,
    )
