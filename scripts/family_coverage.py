"""The families with a shape: how often limits miss, and how often a wrong law is chosen.

The lifetimes come from SciPy, and each study sorts and censors them itself.
"""

import warnings
from functools import partial

import numpy as np
from coverage_cells import Cell, Table, forecast, shares, sides, unbounded_shares
from scipy import stats

import pymc_censexp as cx
from pymc_censexp.classical.limits.interface import Request
from pymc_censexp.classical.limits.shaped.choice import family_method
from pymc_censexp.families.base import family_named
from pymc_censexp.quantities import Life, Scale, read_quantities

LAWS = {
    "weibull": stats.weibull_min(1.7, scale=100),
    "lognormal": stats.lognorm(0.8, scale=100),
    "loglogistic": stats.fisk(2.5, scale=100),
}
SHARES = {"B1": 0.01, "B10": 0.1, "median": 0.5}
USE = -0.5


def type_two(life, law, failures, rng):
    return cx.LifeTest(np.sort(life)[:failures], cx.TypeII(len(life), failures))


def type_one(life, law, failures, rng, **rounding):
    limit = law.ppf(failures / len(life))
    times = life[life < limit]
    if step := rounding.get("resolution"):
        times = np.minimum(np.ceil(times / step) * step, limit)
    return cx.LifeTest(times, cx.TypeI(len(life), limit), **rounding)


def rounded(life, law, failures, rng):
    step = law.ppf(failures / len(life)) / 12
    return type_one(life, law, failures, rng, resolution=step, rounding="up")


def ages(law, failures, units, rng):
    """Draw ages that are uniform up to the one at which so many units are expected to fail."""
    evenly = (np.arange(50) + 0.5) / 50
    longest = law.ppf(np.linspace(1e-4, 0.999, 300))
    expected = units * law.cdf(np.outer(longest, evenly)).mean(axis=1)
    return np.interp(failures, expected, longest) * rng.random(units)


def field(life, law, failures, rng):
    age = ages(law, failures, len(life), rng)
    return cx.LifeTest.from_records(np.minimum(life, age), life < age)


def inspections(life, law, failures, rng):
    step = law.ppf(failures / len(life)) / 5
    seen = np.minimum(np.floor(life / step), 5)
    return cx.LifeTest.from_intervals(step * seen, np.where(seen < 5, step * (seen + 1), np.inf))


def one_inspection(life, law, failures, rng):
    age = ages(law, failures, len(life), rng)
    return cx.LifeTest.from_intervals(
        np.where(life < age, 0, age), np.where(life < age, age, np.inf)
    )


def late(life, law, failures, rng, share=0.5):
    """Watch some of the units only from an age up to B20, and each for the same hazard."""
    entry = law.ppf(0.2 * rng.random(len(life))) * (np.arange(len(life)) < share * len(life))
    life = law.isf(law.sf(entry) * law.sf(life))
    limit = law.isf(law.sf(entry) * (1 - failures / len(life)))
    return cx.LifeTest.from_records(np.minimum(life, limit), life < limit, entry=entry)


def all_late(life, law, failures, rng):
    return late(life, law, failures, rng, share=1)


OBSERVED = {
    "type II": type_two,
    "type I": type_one,
    "rounded type I": rounded,
    "field records": field,
    "5 inspections": inspections,
    "half enter late": late,
    "all enter late": all_late,
    "one inspection each": one_inspection,
}


def family_limits(family, observed, units, failures, rng):
    """Return the misses of `confint`'s default method and of Wald's, without Wald's warning."""
    law = LAWS[family]
    test = OBSERVED[observed](law.rvs(units, random_state=rng), law, failures, rng)
    mission = law.ppf(0.05)
    truth = {"scale": 100, "shape": law.args[0], "mean": law.mean()}
    truth |= {name: law.ppf(share) for name, share in SHARES.items()}
    wanted = read_quantities(list(truth), [mission], family=family_named(family))
    misses = {}
    for method in ("auto", "wald"):
        limits = family_method(method, test, 0.0, family_named(family))
        for (name, quantity), true in zip(wanted.items(), [*truth.values(), 0.95], strict=True):
            too_high, too_low = limits.limits(quantity).misses(true, 0.95)
            misses[f"{method} lower {name}"] = np.any(too_high)
            misses[f"{method} upper {name}"] = np.any(too_low)
    return misses


def stress_data(law, observed, levels, units, failures, rng, slope=-1.0):
    """Return a regression on evenly spaced stresses, with so many failures at each."""
    x = np.repeat(np.linspace(0, 1.5, levels), units).reshape(levels, units)
    factor = np.exp(slope * x)
    life = np.sort(law.rvs(x.shape, random_state=rng))
    limit = life[:, [failures - 1]] if observed == "timed" else law.ppf(failures / units)
    lower = np.minimum(life, limit)
    upper = np.where(life <= limit, life, np.inf)
    if observed == "inspected":
        step = limit / 5
        lower = np.where(life <= limit, step * np.floor(life / step), limit)
        upper = np.where(life <= limit, lower + step, np.inf)
    data = {"x": x, "lower": lower * factor, "upper": upper * factor}
    return {name: values.ravel() for name, values in data.items()}


def family_regression(family, observed, levels, units, failures, rng):
    """Return the misses of both coefficients, and of B10 in use."""
    data = stress_data(LAWS[family], observed, levels, units, failures, rng)
    fit = cx.Regression("lower ~ x", data, upper="upper", family=family).estimate()
    truth = {"a": 100, "b": np.exp(-1), "B10": LAWS[family].ppf(0.1) * np.exp(-USE)}
    nothing_to_warn_of = Request({}, 0.95, "two-sided")
    misses = {}
    for method in ("auto", "wald"):
        coefficients = fit.lives_at(np.eye(2), 0.0, nothing_to_warn_of, method).limits(Scale())
        in_use = fit.lives_at(np.array([[1, USE]]), 0.0, nothing_to_warn_of, method)
        ends = np.hstack(
            [coefficients.interval(0.95), in_use.limits(Life.by_which(0.1)).interval(0.95)]
        )
        for (name, true), (lower, upper) in zip(truth.items(), ends.T, strict=True):
            misses |= {
                f"{method} lower {name}": true < lower,
                f"{method} upper {name}": upper < true,
            }
    return misses


def family_anova(family, observed, levels, units, failures, rng):
    data = stress_data(LAWS[family], observed, levels, units, failures, rng, slope=0.0)
    regression = cx.Regression("lower ~ C(x)", data, upper="upper", family=family)
    return {"rejected": regression.anova().p.item() < 0.05}


def family_forecast(observed, units, failures, rng):
    """Tell whether the count of failures by twice the test's length lies outside its interval."""
    law = LAWS["weibull"]
    life = law.rvs(units, random_state=rng)
    test = OBSERVED[observed](life, law, failures, rng)
    end = test.records.lower.max()
    warnings.simplefilter("ignore")  # a budget rests on every run
    idata = cx.fit(test, family="weibull", draws=250, random_seed=rng)
    row = forecast(idata, test, within=[end], random_seed=rng).iloc[0]
    count = np.sum((life > end) & (life <= 2 * end))
    return {"auto lower": count < row.lower, "auto upper": count > row.upper}


def false_threshold(units, failures, rng):
    """Tell what ranks first, and what is claimed, when the law is exponential from 0."""
    table = cx.rank_families(
        type_two(rng.standard_exponential(units), None, failures, rng), random_seed=rng
    )
    shifted, plain = table.loc["shifted exponential"], table.loc["exponential"]
    return {
        "threshold ranks first": shifted.verdict == "best",
        "threshold ahead of none": shifted.elpd_loo > plain.elpd_loo,
        "threshold ahead by AIC": shifted.aic < plain.aic,
        "true law called worse": plain.verdict == "worse",
    }


def false_alarm(observed, units, failures, rng):
    """Tell whether exponential data are said to reject the exponential."""
    law = stats.expon(scale=100)
    life = law.rvs(units, random_state=rng)
    with warnings.catch_warnings(record=True, action="always") as said:
        if observed == "regression":
            x = np.arange(units) % 4
            time = np.minimum(life, law.ppf(failures / units))
            cx.Regression("t ~ C(x)", {"t": time * (1 + x), "x": x}, event=life == time)
        else:
            cx.confint(OBSERVED[observed](life, law, failures, rng), loc=0)
    return {"rejected": any("rank_families" in str(x.message) for x in said)}


TESTS = [
    ("type II", 20, 4),
    ("type I", 20, 4),
    ("type I", 20, 10),
    ("type I", 20, 17),
    ("type I", 70, 7),
    ("type I", 500, 5),
    ("field records", 30, 4),
    ("field records", 200, 10),
    ("5 inspections", 20, 5),
    ("5 inspections", 20, 15),
    ("5 inspections", 200, 10),
    ("rounded type I", 30, 6),
    ("half enter late", 30, 6),
]
WITHOUT_CONDITIONAL_LIMITS = {
    ("all enter late", 50, 25): 1000,
    ("all enter late", 20, 16): 500,
    ("one inspection each", 60, 25): 500,
}
REGRESSIONS = [
    ("timed", 3, 8, 3),
    ("clocked", 3, 8, 3),
    ("clocked", 4, 40, 3),
    ("inspected", 4, 8, 4),
]
ANOVAS = [("timed", 2, 8, 3), ("timed", 6, 8, 3), ("clocked", 4, 20, 4), ("inspected", 3, 10, 6)]


def tails(result):
    """Return the misses of the default limits, and of Wald's where those were tried."""
    has_wald = any(name.startswith("wald") for name in result.misses)
    of_wald = sides(result, "wald ", whose="Wald's ") if has_wald else []
    return sides(result, "auto ") + of_wald


def by_family(run, cases, runs=1000):
    return {case: [Cell(run, (family, *case), runs) for family in LAWS] for case in cases}


def tables():
    rows = by_family(family_limits, TESTS)
    rows |= {
        x: [Cell(family_limits, ("weibull", *x), runs), None, None]
        for x, runs in WITHOUT_CONDITIONAL_LIMITS.items()
    }
    yield Table(
        "Weibull, lognormal, log-logistic: one test",
        ["data", "units", "failures", *LAWS],
        rows,
        tails,
    )
    header = ["units are", "levels", "units at each level", "failures at each level", *LAWS]
    yield Table(
        "Weibull, lognormal, log-logistic: regression",
        header,
        by_family(family_regression, REGRESSIONS),
        tails,
    )
    yield Table(
        "Weibull, lognormal, log-logistic: anova",
        header,
        by_family(family_anova, ANOVAS, 3000),
        shares,
    )
    header = ["data", "units", "failures"]
    cases = [("type II", 40, 5), ("type I", 40, 8), ("type I", 2000, 5)]
    yield Table(
        "Forecasts: Weibull posterior",
        [*header, "misses"],
        {x: [Cell(family_forecast, x)] for x in cases},
        tails,
    )
    yield Table(
        "A threshold that is not there",
        ["units", "failures", "rank_families"],
        {x: [Cell(false_threshold, x, 200)] for x in [(20, 5), (20, 10), (30, 30)]},
        unbounded_shares,
    )
    cases = [
        ("type II", 20, 5),
        ("field records", 50, 10),
        ("5 inspections", 50, 20),
        ("regression", 40, 16),
    ]
    yield Table(
        "Warning that the exponential is rejected",
        [*header, "exponential"],
        {x: [Cell(false_alarm, x)] for x in cases},
        partial(shares, nominal=1.0),
    )
