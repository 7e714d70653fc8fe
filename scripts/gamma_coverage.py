"""The gamma and the generalised gamma: how often limits miss, through the calls that users make.

The lifetimes come from SciPy, and the designs are those of the other families.
"""

import warnings

import numpy as np
from coverage_cells import Cell, Table, shares, sides
from family_coverage import OBSERVED, SHARES, USE, stress_data
from scipy import stats

import pymc_censexp as cx


def prentice(sigma, q):
    law = stats.gengamma(q**-2, q / sigma, scale=100 * (q * q) ** (sigma / q))
    return "gengamma", law, {"scale": 100, "sigma": sigma, "Q": q}


# Each truth's family, its law in SciPy, and its parameters.
TRUTHS = {
    "gamma 0.5": ("gamma", stats.gamma(0.5, scale=100), {"scale": 100, "shape": 0.5}),
    "gamma 4": ("gamma", stats.gamma(4, scale=100), {"scale": 100, "shape": 4}),
    "Q = -0.7": prentice(0.6, -0.7),
    "Q = 0.3": prentice(0.8, 0.3),
    "Q = 1.5": prentice(0.5, 1.5),
}


def misses_of(table, truth):
    misses = {}
    for (name, true), lower, upper in zip(truth.items(), table.lower, table.upper, strict=True):
        misses |= {f"lower {name}": true < lower, f"upper {name}": upper < true}
    return misses


def gamma_limits(truth, observed, units, failures, rng):
    family, law, parameters = TRUTHS[truth]
    test = OBSERVED[observed](law.rvs(units, random_state=rng), law, failures, rng)
    lives = {name: law.ppf(share) for name, share in SHARES.items()} | {"mean": law.mean()}
    table = cx.confint(test, family=family, quantities=list(lives), times=[law.ppf(0.05)])
    return misses_of(table, parameters | lives | {"R": 0.95})


def gamma_regression(truth, observed, levels, units, failures, rng):
    family, law, _ = TRUTHS[truth]
    data = stress_data(law, observed, levels, units, failures, rng)
    fit = cx.Regression("lower ~ x", data, upper="upper", family=family).estimate()
    in_use = {"mean": law.mean() * np.exp(-USE), "B10": law.ppf(0.1) * np.exp(-USE)}
    of_coefficients = misses_of(fit.confint(), {"intercept": np.log(100), "slope": -1})
    return of_coefficients | misses_of(fit.predict({"x": [USE]}, quantities="B10"), in_use)


def gamma_anova(truth, observed, levels, units, failures, rng):
    warnings.filterwarnings("ignore", "Without some term")  # which is not about the p-value
    family, law, _ = TRUTHS[truth]
    data = stress_data(law, observed, levels, units, failures, rng, slope=0.0)
    regression = cx.Regression("lower ~ C(x)", data, upper="upper", family=family)
    return {"rejected": regression.anova().p.item() < 0.05}


def gamma_goodness(truth, observed, units, failures, rng):
    family, law, _ = TRUTHS[truth]
    test = OBSERVED[observed](law.rvs(units, random_state=rng), law, failures, rng)
    return {"rejected": cx.goodness_of_fit(test, family=family).pvalue < 0.05}


GAMMAS = ["gamma 0.5", "gamma 4"]
GENERALISED = ["Q = -0.7", "Q = 0.3", "Q = 1.5"]


def by_truth(run, cases, runs):
    """Return a row for each case; `runs` are those of each truth that is to be tried."""
    return {case: [Cell(run, (truth, *case), n) for truth, n in runs.items()] for case in cases}


def tables():
    header = ["data", "units", "failures"]
    cases = [("type II", 20, 4), ("type I", 20, 10), ("type I", 500, 5), ("5 inspections", 30, 8)]
    rows = by_truth(gamma_limits, cases, dict.fromkeys(GAMMAS, 400))
    yield Table("Gamma: one test", [*header, *GAMMAS], rows, sides)
    cases = [("type II", 20, 10), ("type I", 400, 15), ("5 inspections", 40, 25)]
    rows = by_truth(gamma_limits, cases, dict.fromkeys(GENERALISED, 150))
    yield Table("Generalised gamma: one test", [*header, *GENERALISED], rows, sides)

    runs = {"gamma 0.5": 300, "Q = 1.5": 150}
    levels = ["units are", "levels", "units at each level", "failures at each level", *runs]
    cases = [("timed", 3, 8, 4), ("clocked", 3, 20, 5)]
    rows = {x: [Cell(gamma_regression, ("gamma 0.5", *x), 3000), None] for x in cases}
    larger = ("timed", 3, 12, 9)  # since the generalised gamma warns below 20 failures
    rows[larger] = [None, Cell(gamma_regression, ("Q = 1.5", *larger), 600)]
    yield Table("The gammas: regression", levels, rows, sides)
    rows = by_truth(gamma_anova, cases, runs)
    rows[cases[0]][-1] = None  # where Q so often runs off, a run takes seconds
    yield Table("The gammas: anova", levels, rows, shares)
    runs = dict.fromkeys(runs, 300)
    cases = [("type II", 40, 30), ("5 inspections", 100, 70)]
    yield Table(
        "The gammas: goodness_of_fit",
        [*header, *runs],
        by_truth(gamma_goodness, cases, runs),
        shares,
    )
