"""Accelerated tests: how often limits miss, and how often a true model is rejected.

The lifetimes come from SciPy. The log scale falls by 1 for each unit of stress, the tested levels
run from 0 to 1.5, and the use level is -0.5.
"""

import numpy as np
import pandas as pd
from coverage_cells import Cell, Table, shares, sides
from family_coverage import LAWS, USE, stress_data
from gamma_coverage import misses_of
from scipy import integrate, stats

import pymc_censexp as cx

TRUTHS = LAWS | {"exponential": stats.expon(scale=100)}
HIGHEST = 1.5
SHAPES = {"one shape": None, "shape ~ x": "~ x", "a shape each": "~ C(x)"}


def accelerated(law, observed, levels, units, failures, rng, slope=-1.0):
    """Add to `stress_data` a test with one clock, whose lowest level expects so many failures."""
    if observed != "one clock":
        return stress_data(law, observed, levels, units, failures, rng, slope)
    x = np.repeat(np.linspace(0, HIGHEST, levels), units)
    life = law.rvs(len(x), random_state=rng) * np.exp(slope * x)
    limit = law.ppf(failures / units)
    return {"x": x, "lower": np.minimum(life, limit), "upper": np.where(life < limit, life, np.inf)}


def in_use(family, shape, observed, levels, units, failures, rng):
    """Return the misses of B10 in use, the acceleration factor and the shape's coefficients."""
    law = TRUTHS[family]
    data = accelerated(law, observed, levels, units, failures, rng)
    given = law.args[0] if shape == "known" else SHAPES[shape]
    regression = cx.Regression("lower ~ x", data, upper="upper", family=family, shape=given)
    fit = regression.estimate()
    use = 0.0 if shape == "a shape each" else USE  # no other level has a shape
    factor = np.exp(HIGHEST - use)
    b10 = law.ppf(0.1) * np.exp(-use)
    misses = misses_of(regression.contrast(fit, {"x": use}, {"x": HIGHEST})[:1], {"factor": factor})
    misses |= misses_of(fit.predict({"x": [use]}, quantities="B10").loc[["B10"]], {"B10": b10})
    of_shape = {name: 0.0 for name in fit.coef.index[2:]}
    if of_shape:
        of_shape["shape: Intercept"] = np.log(law.args[0])
        misses |= misses_of(fit.confint().loc[list(of_shape)], of_shape)
    return misses


def at_the_lowest_stress(observed, levels, units, failures, rng):
    """Return the misses of an exponential's B10 where its default limits are always Wald's."""
    law = TRUTHS["exponential"]
    data = accelerated(law, observed, levels, units, failures, rng)
    fit = cx.Regression("lower ~ x", data, upper="upper", family="exponential").estimate()
    table = fit.predict({"x": [0.0]}, quantities="B10")
    return misses_of(table.loc[["B10"]], {"B10": law.ppf(0.1)})


def two_conditions(family, shape, rng):
    """Return the misses of the ratio and the difference of B10, from 4 failures at 3 levels."""
    law = TRUTHS[family]
    data = stress_data(law, "timed", 3, 8, 4, rng)
    regression = cx.Regression("lower ~ x", data, upper="upper", family=family, shape=SHAPES[shape])
    table = regression.contrast(regression.estimate(), {"x": USE}, {"x": HIGHEST}, (), "B10")
    of_a, of_b = law.ppf(0.1) * np.exp([-USE, -HIGHEST])
    truth = {"B10_ratio": of_a / of_b, "B10_difference": of_a - of_b}
    return misses_of(table.loc[list(truth)], truth)


def lack_of_fit(family, observed, levels, units, failures, rng):
    data = accelerated(TRUTHS[family], observed, levels, units, failures, rng)
    table = cx.Regression("lower ~ x", data, upper="upper", family=family).lack_of_fit()
    return (table.p.dropna() < 0.05).to_dict()


def anova_with_shapes(family, observed, levels, units, failures, rng):
    data = accelerated(TRUTHS[family], observed, levels, units, failures, rng, slope=0.0)
    regression = cx.Regression("lower ~ x", data, upper="upper", family=family, shape="~ x")
    return (regression.anova().p < 0.05).to_dict()


def standardised(family, units, failures, rng):
    """Return the misses of a trial's averages, over a covariate that differs for every unit."""
    law = TRUTHS[family]
    z = np.linspace(-1, 1, units)
    arm = np.arange(units) % 2
    life = law.rvs(units, random_state=rng) * np.exp(0.7 * z + 0.5 * arm)
    end = law.ppf(failures / units) * np.exp(0.25)
    data = {"z": z, "arm": arm, "time": np.minimum(life, end), "failed": life < end}
    regression = cx.Regression("time ~ arm + z", data, event="failed", family=family)
    fit = regression.estimate()

    def reliability(t, arm):
        return law.sf(np.multiply.outer(t, np.exp(-0.7 * z - 0.5 * arm))).mean(axis=-1)

    rmst = [integrate.fixed_quad(reliability, 0, 50, (x,), 40)[0] for x in (1, 0)]
    truth = {
        "rmst(50)_difference": rmst[0] - rmst[1],
        "R(50)_difference": reliability(50, 1) - reliability(50, 0),
    }
    table = regression.contrast(fit, {"arm": 1}, {"arm": 0}, [50], "rmst(50)")
    misses = misses_of(table.loc[list(truth)], truth)
    table = fit.predict({"z": z, "arm": 0 * z}, times=[50], average=True)
    return misses | misses_of(table.loc[["R(50)"]], {"R": reliability(50, 0)})


def stepped_rows(law, steps, units, rng):
    """Raise the stress at even steps, by cumulative exposure, until 80% are expected to fail."""
    x = np.linspace(0, HIGHEST, steps)
    used = np.append(0, np.cumsum(np.exp(x)))
    length = law.ppf(0.8) / used[-1]
    ages = length * np.arange(steps + 1)
    life = np.interp(law.rvs(units, random_state=rng), length * used, ages, right=np.inf)
    unit, step = np.nonzero(life[:, None] > ages[:-1])
    stop = np.minimum(life[unit], ages[step + 1])
    rows = {"unit": unit, "x": x[step], "start": ages[step], "stop": stop}
    return pd.DataFrame(rows | {"failed": stop == life[unit]})


def step_stress(family, steps, units, rng):
    """Return the misses of the slope, of B10 in use, and of R(t) along a mission."""
    law = TRUTHS[family]
    options = {"id": "unit", "family": family, "exposure": "cumulative"}
    rows = stepped_rows(law, steps, units, rng)
    fit = cx.Regression("Surv(start, stop, failed) ~ x", rows, **options).estimate()
    misses = misses_of(fit.confint().loc[["x"]], {"slope": -1})
    b10 = {"B10": law.ppf(0.1) * np.exp(-USE)}
    misses |= misses_of(fit.predict({"x": [USE]}, quantities="B10").loc[["B10"]], b10)
    table = fit.predict({"x": [USE, 1], "age": [0, 30]}, schedule="age", times=[40])
    return misses | misses_of(table.loc[["R(40)"]], {"R": law.sf(30 * np.exp(USE) + 10 * np.e)})


DESIGNS = [
    ("timed", 3, 8, 4),
    ("clocked", 3, 20, 4),
    ("one clock", 4, 25, 4),
    ("inspected", 3, 12, 6),
]
EXPONENTIAL_DESIGNS = [
    ("timed", 3, 8, 4),
    ("timed", 5, 6, 4),
    ("clocked", 2, 30, 4),
    ("clocked", 2, 30, 12),
    ("clocked", 3, 20, 4),
    ("clocked", 3, 60, 15),
    ("one clock", 2, 15, 5),
    ("one clock", 4, 25, 4),
    ("inspected", 2, 20, 4),
    ("inspected", 3, 12, 6),
]
DESIGN = ["units are", "levels", "units at each level", "failures at each level"]


def by_family(run, cases, families, runs=500):
    return {case: [Cell(run, (family, *case), runs) for family in families] for case in cases}


def tables():
    two = ["weibull", "lognormal"]
    cases = [(shape, *design) for shape in [*SHAPES, "known"] for design in DESIGNS]
    rows = by_family(in_use, cases, two)
    for (_, observed, *_), cells in rows.items():
        if observed in ("clocked", "inspected"):  # which take longest
            cells[-1] = None
    yield Table("Accelerated: lives in use", ["shape", *DESIGN, *two], rows, sides)
    rows = {x: [Cell(in_use, ("exponential", "one shape", *x), 3000)] for x in EXPONENTIAL_DESIGNS}
    yield Table("Accelerated: exponential in use", [*DESIGN, "misses"], rows, sides)
    rows = {x: [Cell(at_the_lowest_stress, x)] for x in EXPONENTIAL_DESIGNS}
    yield Table("Exponential: Wald's, at a tested stress", [*DESIGN, "misses"], rows, sides)
    rows = by_family(two_conditions, [("one shape",), ("shape ~ x",)], ["weibull"], 300)
    yield Table("Accelerated: two conditions", ["shape", "weibull"], rows, sides)
    rows = by_family(standardised, [(30, 12)], ["exponential", "weibull"], 300)
    yield Table(
        "Standardised contrasts", ["units", "failures", "exponential", "weibull"], rows, sides
    )
    rows = by_family(step_stress, [(2, 15), (3, 40)], ["weibull"], 300)
    yield Table("Accelerated: step stress", ["steps", "units", "weibull"], rows, sides)
    three = [*two, "exponential"]
    rows = by_family(lack_of_fit, [*DESIGNS, ("timed", 6, 4, 4)], three, 1000)
    yield Table("lack_of_fit", [*DESIGN, *three], rows, shares)
    rows = by_family(anova_with_shapes, DESIGNS, two, 3000)
    yield Table("anova with a formula for the shape", [*DESIGN, *two], rows, shares)
