"""Field data: how often forecasts of returns, and limits for modes and along pieces, miss."""

import warnings
from functools import cache, partial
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


RETURNING = {
    "weibull": stats.weibull_min(1.5, scale=40),
    "exponential": stats.expon(scale=150),
    "lognormal": stats.lognorm(1.2, scale=45),
    "gamma": stats.gamma(0.6, scale=3000),
}


def _counts(law, batches, units, periods, rng, cover=np.inf):
    """Ship a batch a period, and count each one's returns in each period."""
    age = np.ceil(law.rvs((batches, units), random_state=rng))
    period = np.where(age <= cover, age + np.arange(batches)[:, None], 0)
    return np.sum(period[..., None] == np.arange(1, periods + 1), axis=1)


def returns(family, batches, units, rng):
    """Forecast from `fit` the returns in each of the next three periods."""
    counts = _counts(RETURNING[family], batches, units, batches + 3, rng)
    warnings.simplefilter("ignore")  # a budget rests on every run
    test = cx.LifeTest.from_warranty([units] * batches, counts[:, :batches])
    options = {"loc": 0, "route": "quadrature", "draws": 250, "random_seed": rng}
    table = forecast(cx.fit(test, family=family, **options), test, periods=3, random_seed=rng)
    return misses_of(table, counts[:, batches:].sum(axis=0))


def returns_of_any_law(truth, batches, units, rng):
    """Forecast six periods and their total, with two more shipments and twelve periods of cover."""
    counts = _counts(RETURNING[truth], batches + 2, units, batches + 6, rng, cover=12)
    warnings.simplefilter("ignore")
    test = cx.LifeTest.from_warranty([units] * batches, counts[:batches, :batches], length=12)
    question = {"within": 6, "periods": 6, "sales": [units] * 2, "random_seed": rng}
    table = forecast(cx.mle(test, family="auto"), test, **question)
    coming = counts[:, batches:].sum(axis=0)
    return misses_of(table, [coming.sum(), *coming])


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


def inspected_modes(family, units, rng):
    return modes(family, units, rng, step=60)


def modes(family, units, rng, step=None):
    """Run units to the age of 300. A tenth of the usual draws keeps a run short."""
    lives = np.array([law.rvs(units, random_state=rng) for law in MODES[family]])
    time = np.minimum(lives.min(axis=0), 300)
    mode = np.where(time < 300, lives.argmin(axis=0) + 1, np.nan)
    found = np.ceil(time / step) * step if step else time
    data = cx.FailureModes(found, mode, resolution=step, rounding="up" if step else "nearest")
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


SHAPED = {"weibull": partial(stats.weibull_min, 2.5), "lognormal": partial(stats.lognorm, 0.5)}


def late_slope(family, design, units, rng):
    """Double the stress at the age of 100, or let half the units enter late at the high one."""
    slope = -1.5
    low, high = (SHAPED[family](scale=130 * stress**slope) for stress in (1, 2))
    life = low.rvs(units, random_state=rng)
    if design == "stepped":
        entry = np.where(life > 100, 100.0, np.nan)
        early = {"start": 0.0, "stop": np.minimum(life, 100), "failed": life <= 100}
    else:
        entry = np.where(np.arange(units) % 2, rng.uniform(20, 100, units), np.nan)
        early = {"start": 0.0, "stop": life[np.isnan(entry)], "failed": True}
    early["unit"] = np.flatnonzero((design == "stepped") | np.isnan(entry))
    entering = np.flatnonzero(~np.isnan(entry))
    entry = entry[entering]
    later = high.isf(high.sf(entry) * rng.random(len(entry)))
    if not len(entry):
        raise cx.NotEstimableError("No unit reached the high stress.")
    late = {"start": entry, "stop": later, "failed": True, "stress": 2, "unit": entering}
    data = pd.concat([pd.DataFrame(early | {"stress": 1}), pd.DataFrame(late)], ignore_index=True)
    formula = "Surv(start, stop, failed) ~ log(stress)"
    regression = cx.Regression(formula, data, id="unit", family=family, exposure="current")
    return misses_of(regression.estimate().confint()[1:], [slope])


def tables():
    cases = [("weibull", 3, 300), ("weibull", 6, 100), ("exponential", 6, 50)]
    header = ["family", "batches", "units in each batch", "misses"]
    yield Table(
        "Forecasts: warranty returns", header, {x: [Cell(returns, x)] for x in cases}, tails
    )
    cases = [("weibull", 6, 100), ("lognormal", 6, 100), ("gamma", 6, 150), ("weibull", 8, 1000)]
    rows = {x: [Cell(returns_of_any_law, x, 200)] for x in cases}
    yield Table("Forecasts: returns, unknown law", ["truth", *header[1:]], rows, tails)
    cases = [("weibull", 15), ("weibull", 30), ("exponential", 20)]
    header = ["family", "units", "misses"]
    yield Table("Failure modes", header, {x: [Cell(modes, x, 500)] for x in cases}, tails)
    cases = [("weibull", 60), ("exponential", 30)]
    rows = {x: [Cell(inspected_modes, x, 400)] for x in cases}
    yield Table("Failure modes: inspections", header, rows, tails)
    designs = [("stepped", 12), ("stepped", 40), ("late", 12)]
    rows = {
        (design, units): [Cell(late_slope, (x, design, units), 400) for x in SHAPED]
        for design, units in designs
    }
    yield Table("Regression: late entry", ["rows", "units", *SHAPED], rows, tails)
    rows = {
        (f"{x} pieces, {y} failures in each",): [Cell(pieces, (x, y))] for x, y in [(3, 3), (8, 5)]
    }
    rows |= {(f"three steps of stress, {x} units",): [Cell(schedule, (x,))] for x in (10, 40)}
    yield Table("Regression: pieces and schedules", ["data", "misses"], rows, tails)
