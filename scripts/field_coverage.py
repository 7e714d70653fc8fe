"""Field data: how often forecasts of returns, and limits for modes and along pieces, miss."""

from functools import cache
from unittest import mock

import numpy as np
import pandas as pd
from coverage_cells import Cell, Table, forecast
from family_coverage import tails
from scipy import integrate, optimize, stats

import pymc_censexp as cx


def misses_of(table, truth):
    return {
        f"auto {side} {name}": miss
        for (name, row), true in zip(table.iterrows(), truth, strict=True)
        for side, miss in (("lower", true < row.lower), ("upper", row.upper < true))
    }


def returns(family, batches, units, rng):
    """Ship a batch a period, and forecast the returns in each of the next three."""
    law = stats.weibull_min(1.5, scale=40) if family == "weibull" else stats.expon(scale=150)
    period = np.ceil(law.rvs((batches, units), random_state=rng)) + np.arange(batches)[:, None]
    counts = np.sum(period[..., None] == np.arange(1, batches + 4), axis=1)
    test = cx.LifeTest.from_warranty([units] * batches, counts[:, :batches])
    options = {"loc": 0, "route": "quadrature", "draws": 250, "random_seed": rng}
    table = forecast(cx.fit(test, family=family, **options), test, periods=3, random_seed=rng)
    return misses_of(table, counts[:, batches:].sum(axis=0))


MODES = {
    "weibull": [stats.weibull_min(0.7, scale=450), stats.weibull_min(4, scale=340)],
    "exponential": [stats.expon(scale=x) for x in (500, 900, 1500)],
}


@cache
def truth_of_modes(family):
    """Return the mean, B10, R(100), each mode's share, and the gain in R(200) without each."""
    laws = MODES[family]

    def reliability(t, without=None):
        return np.prod([law.sf(t) for law in laws if law is not without])

    mean = integrate.quad(reliability, 0, 1e4, points=[300])[0]
    b10 = optimize.brentq(lambda t: reliability(t) - 0.9, 0, 1e3)
    shares = [integrate.quad(lambda t, x=x: x.pdf(t) * reliability(t, x), 0, 200)[0] for x in laws]
    gains = [reliability(200, x) - reliability(200) for x in laws]
    return [mean, b10, reliability(100), *shares, *np.divide(shares, sum(shares)), *gains]


def modes(family, units, rng):
    """Run units to the age of 300. A tenth of the usual draws keeps a run short."""
    lives = np.array([law.rvs(units, random_state=rng) for law in MODES[family]])
    time = np.minimum(lives.min(axis=0), 300)
    data = cx.FailureModes(time, np.where(time < 300, lives.argmin(axis=0) + 1, np.nan))
    if len(data.tests) < len(lives):
        raise cx.NotEstimableError("A mode was never seen.")
    fits = data.estimate(family=family, loc=0)
    with mock.patch.object(data, "draws", return_value=data.draws(fits, rng, 400)):
        tables = [
            data.predict(fits, quantities="B10", times=100),
            data.shares(fits, times=200),
            data.gains(fits, times=200).loc["R(200)"],
        ]
    return misses_of(pd.concat(tables), truth_of_modes(family))


def pieces(count, failures, rng):
    """Run 100 units through pieces of unit length, whose hazards rise and fall."""
    rates = failures / 100 * (1 + 0.3 * (-1) ** np.arange(count))
    edges = np.append(np.arange(count), 1e6)
    cumulative = np.append(0, np.cumsum(rates * np.diff(edges)))
    life = np.interp(rng.standard_exponential(100), cumulative, edges)
    data = {"t": np.minimum(life, count), "failed": life < count}
    regression = cx.Regression("t ~ 1", data, event="failed", breaks=edges[1:-1])
    times = [1.5, count]
    table = regression.predict(
        regression.estimate(), pd.DataFrame(index=[0]), times=times, quantities="B5"
    )
    mean = np.sum(-np.diff(np.exp(-cumulative)) / rates)
    b5 = np.interp(-np.log(0.95), cumulative, edges)
    return misses_of(table, [mean, b5, *np.exp(-np.interp(times, edges, cumulative))])


def step_stress_test(units, rng, breaks=None):
    """Raise the stress x from 1 to 2 to 3 every 10 hours; the log mean life is ``4.5 - 0.7 x``."""
    rows = []
    running = np.arange(units)
    for x in (1, 2, 3):
        wait = rng.exponential(np.exp(4.5 - 0.7 * x), len(running))
        start = 10 * (x - 1)
        step = {"start": start, "stop": start + np.minimum(wait, 10), "failed": wait < 10}
        rows.append(pd.DataFrame({"unit": running, "x": x, **step}))
        running = running[wait >= 10]
    data = pd.concat(rows, ignore_index=True)
    options = {"id": "unit", "family": "exponential", "breaks": breaks}
    return cx.Regression("Surv(start, stop, failed) ~ x", data, **options)


def schedule(units, rng):
    """Predict R(40) for 30 hours at no stress, and then the lowest one."""
    regression = step_stress_test(units, rng)
    plan = {"start": [0, 30], "x": [0, 1]}
    table = regression.predict(regression.estimate(), plan, times=40, schedule="start")
    return misses_of(table[1:], [np.exp(-30 * np.exp(-4.5) - 10 * np.exp(-3.8))])


def tables():
    cases = [("weibull", 3, 300), ("weibull", 6, 100), ("exponential", 6, 50)]
    header = ["family", "batches", "units in each batch", "misses"]
    yield Table("Warranty returns", header, {x: [Cell(returns, x, 500)] for x in cases}, tails)
    cases = [("weibull", 15), ("weibull", 30), ("exponential", 20)]
    header = ["family", "units", "misses"]
    yield Table("Failure modes", header, {x: [Cell(modes, x, 500)] for x in cases}, tails)
    rows = {
        (f"{x} pieces, {y} failures in each",): [Cell(pieces, (x, y))] for x, y in [(3, 3), (8, 5)]
    }
    rows |= {(f"three steps of stress, {x} units",): [Cell(schedule, (x,))] for x in (10, 40)}
    yield Table("Pieces and schedules", ["data", "misses"], rows, tails)
