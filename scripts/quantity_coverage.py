"""How often the limits of hazards, restricted means and remaining lives miss."""

import numpy as np
import pandas as pd
from coverage_cells import Cell, Table, forecast
from family_coverage import LAWS as SHAPED
from family_coverage import USE, stress_data, tails
from field_coverage import misses_of
from scipy import integrate, stats

import pymc_censexp as cx

LAWS = SHAPED | {"exponential": stats.expon(20, 100)}


def asked_of(law, share):
    """Return the names and true values, for new units and at the age by which this share fail."""
    t = float(f"{law.ppf(share):.3g}")
    new = {f"hazard({t})": law.pdf(t) / law.sf(t), f"rmst({t})": integrate.quad(law.sf, 0, t)[0]}
    age = float(law.ppf(share / 4))
    left = {
        "mean": (law.mean() - integrate.quad(law.sf, 0, age)[0]) / law.sf(age),
        "B10": law.isf(0.9 * law.sf(age)) - age,
        f"R({t})": law.sf(age + t) / law.sf(age),
    }
    return [(None, new), (age, left)]


def misses_among(ask, law, share):
    tables = []
    truth = []
    for given, values in asked_of(law, share):
        tables.append(ask(quantities=list(values), given=given).loc[list(values)])
        truth += values.values()
    return misses_of(pd.concat(tables), truth)


def further_quantities(family, stop, units, failures, rng):
    """Ask about the age by which half as many fail as the test expects to see."""
    law = LAWS[family]
    lives = np.sort(law.rvs(units, random_state=rng))
    if stop == "type II":
        test = cx.LifeTest(lives[:failures], cx.TypeII(units, failures))
    else:
        limit = law.ppf(failures / units)
        test = cx.LifeTest(lives[lives <= limit], cx.TypeI(units, limit))
    options = {"family": family} | ({"min_loc": 0} if family == "exponential" else {})
    return misses_among(lambda **x: cx.confint(test, **options, **x), law, failures / units / 2)


def further_in_use(family, units, failures, rng):
    """Ask the same at a use level, beyond three stresses with so many failures at each."""
    data = stress_data(SHAPED[family], "clocked", 3, units, failures, rng)
    fit = cx.Regression("lower ~ x", data, upper="upper", family=family).estimate()
    shape, *_ = LAWS[family].args
    law = LAWS[family].dist(shape, scale=100 * np.exp(-USE))
    return misses_among(lambda **x: fit.predict({"x": [USE]}, **x).droplevel("row"), law, 0.25)


def estimate_forecast(family, stresses, units, failures, rng):
    """Stop at a set time, and forecast the failures in half as long again."""
    law = LAWS[family]
    factor = np.exp(-np.repeat(np.linspace(0, 1.5, stresses), units))
    life = law.rvs(len(factor), random_state=rng) * factor
    end = law.ppf(failures / units)
    data = {
        "t": np.minimum(life, end * factor),
        "failed": life <= end * factor,
        "x": np.log(factor),
    }
    if stresses == 1:
        fit = cx.mle(cx.LifeTest.from_records(data["t"], data["failed"]), family=family)
    else:
        fit = cx.Regression("t ~ x", data, event="failed", family=family).estimate()
    table = forecast(fit, fit.data, within=end / 2, random_seed=rng)
    if table.upper.isna().any():
        raise cx.NotEstimableError(table.attrs["note"])
    return misses_of(table, [np.sum(~data["failed"] & (life <= end * (factor + 0.5)))])


def tables():
    families = ["exponential", "weibull", "lognormal"]
    designs = [("type II", 10, 10), ("type II", 20, 5), ("type I", 200, 8)]
    rows = {x: [Cell(further_quantities, (y, *x), 600) for y in families] for x in designs}
    yield Table(
        "Hazard and remaining life: one test", ["test", "units", "failures", *families], rows, tails
    )
    rows = {(x,): [Cell(further_in_use, (x, 10, 4), 400)] for x in families[1:]}
    yield Table("Hazard and remaining life: regression", ["family", "misses"], rows, tails)
    cases = [(1, 30, 5), (1, 3000, 10), (3, 30, 5)]
    rows = {x: [Cell(estimate_forecast, (y, *x), 400) for y in families[1:]] for x in cases}
    header = ["stresses", "units", "failures", *families[1:]]
    yield Table("Forecasts: an estimate", header, rows, tails)
