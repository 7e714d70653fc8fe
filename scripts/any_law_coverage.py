"""With the law unknown: how often limits miss, how wide they are, and how the checks do.

The lifetimes come from SciPy. Apart from the exponential, the truths are not those on which the
rule for ruling out a law was chosen.
"""

import warnings
from dataclasses import dataclass
from functools import partial
from unittest import mock

import numpy as np
from coverage_cells import Cell, Figure, Table, shares, sides, unbounded_shares, worst
from family_coverage import LAWS, OBSERVED
from scipy import stats

import pymc_censexp as cx
from pymc_censexp.regression.classical.common_shape import common_shape
from pymc_censexp.reporting import interface
from pymc_censexp.reporting.draft import Draft

# Each truth, and how a user who knew it would ask. For the gamma, the Weibull stands in.
TRUTHS = {
    "exponential": (stats.expon(scale=100), {"family": "exponential", "loc": 0}),
    "shifted exponential": (stats.expon(40, 100), {"family": "exponential", "min_loc": 0}),
    "Weibull 0.6": (stats.weibull_min(0.6, scale=100), {"family": "weibull"}),
    "lognormal 0.9": (stats.lognorm(0.9, scale=100), {"family": "lognormal"}),
    "log-logistic 2": (stats.fisk(2, scale=100), {"family": "loglogistic"}),
    "gamma 0.5": (stats.gamma(0.5, scale=100), {"family": "weibull"}),
    "gamma 4": (stats.gamma(4, scale=25), {"family": "weibull"}),
}
QUANTITIES = ["B10", "median", "mean"]
MISSION = 0.2  # the share that fail by the time of R(t)
WITH_WIDTH = 0.12  # the share of the runs in which the true law's limits are worked out too
USE = -0.5


def tails_missed(table, truth):
    """Tell which limits miss, for a table whose rows are in the order of `truth`."""
    misses = {}
    for (name, true), row in zip(truth.items(), table.itertuples(), strict=True):
        misses |= {f"lower {name}": true < row.lower, f"upper {name}": row.upper < true}
    return misses


def truth_of(law):
    return {"B10": law.ppf(0.1), "median": law.median(), "mean": law.mean(), "R": 1 - MISSION}


def log_width(table):
    return np.log(table.upper["B10"] / table.lower["B10"]).item()


def any_law_limits(truth, observed, units, failures, rng):
    law, known = TRUTHS[truth]
    test = OBSERVED[observed](law.rvs(units, random_state=rng), law, failures, rng)
    table = cx.confint(test, family="auto", quantities=QUANTITIES, times=[law.ppf(MISSION)])
    misses = tails_missed(table, truth_of(law))
    if rng.random() < WITH_WIDTH:
        with warnings.catch_warnings(action="ignore"):
            misses["width"] = log_width(table) / log_width(
                cx.confint(test, quantities="B10", **known)
            )
    return misses


def stress_test(law, observed, units, failures, rng):
    """Run three levels of a stress x, whose log life falls by x. One clock stops them all."""
    x = np.repeat([0.0, 0.75, 1.5], units).reshape(3, units)
    life = np.sort(law.rvs(x.shape, random_state=rng)) * np.exp(-x)
    end = life[:, [failures - 1]] if observed == "type II" else law.ppf(failures / units)
    data = {"x": x.ravel(), "time": np.minimum(life, end).ravel(), "failed": (life <= end).ravel()}
    return lambda **named: cx.Regression("time ~ x", data, event="failed", **named)


def any_law_regression(truth, observed, units, failures, rng):
    law, known = TRUTHS[truth]
    build = stress_test(law, observed, units, failures, rng)
    regression = build()
    table = regression.predict(regression.estimate(), {"x": [USE]}, family="auto")
    misses = tails_missed(table.loc[["B10"]], {"B10": law.ppf(0.1) * np.exp(-USE)})
    if rng.random() < WITH_WIDTH / (3 if "min_loc" in known else 1):  # that takes a sampler
        true = build(family=known["family"], loc="proportional" if "min_loc" in known else 0)
        with warnings.catch_warnings(action="ignore"):
            own = true.predict(true.estimate(), {"x": [USE]}, quantities="B10", method="calibrated")
            misses["width"] = float(np.nan_to_num(log_width(table) / log_width(own)))
    return misses


@dataclass(frozen=True)
class Mixture:
    """A `share` of the units from one law, and the others from a second."""

    share: float
    first: object
    second: object

    def cdf(self, t):
        return self.share * self.first.cdf(t) + (1 - self.share) * self.second.cdf(t)

    def ppf(self, p):
        times = np.geomspace(1e-6, 1e8, 4000)
        return np.interp(p, self.cdf(times), times)

    def rvs(self, size, random_state):
        first, second = (x.rvs(size, random_state=random_state) for x in (self.first, self.second))
        return np.where(random_state.random(size) < self.share, first, second)

    def median(self):
        return self.ppf(0.5)

    def mean(self):
        return self.share * self.first.mean() + (1 - self.share) * self.second.mean()


MIXTURES = {
    "5% are defective": Mixture(0.05, stats.expon(scale=20), stats.expon(scale=1e6)),
    "25% fail early": Mixture(0.25, stats.weibull_min(0.7, scale=10), stats.weibull_min(4, 0, 100)),
}
REPORTED = {
    "Weibull 0.7": stats.weibull_min(0.7, scale=100),
    "Weibull 1.5": stats.weibull_min(1.5, scale=100),
    "Weibull 3": stats.weibull_min(3, scale=100),
    "lognormal 0.5": stats.lognorm(0.5, scale=100),
    "25% fail early": MIXTURES["25% fail early"],
}


def any_law_report(truth, observed, units, failures, rng):
    """Return the misses of the report's leading answers, without its pictures and posteriors."""
    law = REPORTED[truth]
    test = OBSERVED[observed](law.rvs(units, random_state=rng), law, failures, rng)
    with mock.patch.object(interface, "Draft", partial(Draft, is_brief=True)):
        report = cx.report(test, quantities="median", times=[law.ppf(MISSION)])
    if "warnings below" in " ".join(report.summary.split()):
        raise UserWarning(report.summary)
    answers = report.answers.loc[[*QUANTITIES, report.answers.index[-1]]]
    return tails_missed(answers, truth_of(law)) | {"no law": report.summary.startswith("No law")}


FITTED = {
    "exponential": (stats.expon(scale=100), {"loc": 0}),
    "shifted exponential": (stats.expon(40, 100), {"loc": None}),
    **{name: (law, {"family": name}) for name, law in LAWS.items()},
}


def fit_when_true(family, observed, units, failures, rng):
    law, named = FITTED[family]
    if observed.startswith("regression"):
        options = named | ({"loc": "proportional"} if family == "shifted exponential" else {})
        data = stress_test(law, observed.split(", ")[1], units // 3, failures // 3, rng)(**options)
        return {"rejected": cx.goodness_of_fit(data).pvalue < 0.05}
    test = OBSERVED[observed](law.rvs(units, random_state=rng), law, failures, rng)
    return {"rejected": cx.goodness_of_fit(test, **named).pvalue < 0.05}


def fit_of_a_mixture(mixture, observed, units, failures, rng):
    """Tell whether a 5% test rejects the Weibull and the lognormal, and a 1% test every law."""
    law = MIXTURES[mixture]
    test = OBSERVED[observed](law.rvs(units, random_state=rng), law, failures, rng)
    p = {name: cx.goodness_of_fit(test, family=name).pvalue for name in [*LAWS, "exponential"]}
    return {name: p[name] < 0.05 for name in ("weibull", "lognormal")} | {
        "all": max(p.values()) < 0.01
    }


def fit_of_one_shape(shapes, observed, units, failures, rng):
    """Tell whether a 5% test finds that three levels with these Weibull shapes differ."""
    law = stats.weibull_min(np.array(shapes)[:, None], scale=100)
    if observed == "no cells":
        x = np.linspace(0, 1.5, 3 * units)
        data = {"x": x, "time": law.rvs((3, units), random_state=rng).ravel() * np.exp(-x)}
        regression = cx.Regression("time ~ x", data, family="weibull")
    else:
        regression = stress_test(law, observed, units, failures, rng)(family="weibull")
    law = regression.predictor(regression.estimate(), None).fitted_law()
    return {"rejected": common_shape(regression.observations, law).pvalue < 0.05}


TESTS = [
    ("type II", 20, 4),
    ("type II", 60, 60),
    ("type I", 500, 15),
    ("field records", 30, 6),
    ("5 inspections", 40, 12),
]
REGRESSIONS = [("type II", 8, 4), ("type I", 16, 2)]
REPORTS = [
    ("Weibull 0.7", "type II", 10, 10),
    ("Weibull 0.7", "type II", 50, 15),
    ("Weibull 1.5", "type I", 500, 15),
    ("Weibull 3", "type I", 500, 15),
    ("lognormal 0.5", "type I", 500, 15),
    ("25% fail early", "type II", 60, 60),
]
SIZES = [
    ("type II", 20, 4),
    ("type I", 20, 4),
    ("type II", 15, 15),
    ("type II", 200, 150),
    ("type I", 500, 15),
    ("rounded type I", 60, 30),
    ("field records", 40, 10),
    ("half enter late", 60, 20),
    ("5 inspections", 50, 20),
    ("5 inspections", 1000, 300),
    ("one inspection each", 60, 25),
    ("regression, type II", 24, 12),
]
POWERS = [
    ("5% are defective", "type I", 200, 10.1),
    ("5% are defective", "type I", 600, 30.3),
    ("25% fail early", "type II", 20, 20),
    ("25% fail early", "type II", 60, 60),
    ("25% fail early", "5 inspections", 60, 50),
]
SHAPES = [
    ((2, 2, 2), "type II", 8, 4),
    ((2, 2, 2), "type II", 10, 10),
    ((2, 2, 2), "type I", 30, 5),
    ((2, 2, 2), "no cells", 8, 8),
    ((5, 5, 1), "type II", 8, 4),
    ((5, 5, 1), "type II", 10, 10),
]


def tails_and_width(result):
    figures = sides(result)
    if "width" in result.medians:
        name = "median width of B10's interval on the log scale, over the true law's"
        figures.append(Figure(name, None, result.medians["width"]))
    if "no law" in result.misses:
        figures.append(Figure("no law fits", None, 100 * worst(result, "no law")))
    return figures


def by_truth(run, cases, runs):
    return {(truth,): [Cell(run, (truth, *case), runs) for case in cases] for truth in TRUTHS}


def tables():
    header = ["truth", *(f"{kind}, {failures} of {units}" for kind, units, failures in TESTS)]
    yield Table(
        "Unknown law: one test", header, by_truth(any_law_limits, TESTS, 400), tails_and_width
    )
    header = ["truth", *(f"{kind}, {d} of {n} at the lowest stress" for kind, n, d in REGRESSIONS)]
    rows = by_truth(any_law_regression, REGRESSIONS, 250)
    yield Table("Unknown law: regression", header, rows, tails_and_width)
    header = ["data", "units", "failures"]
    rows = {x: [Cell(any_law_report, x, 200)] for x in REPORTS}
    yield Table("Unknown law: the report", ["truth", *header, "misses"], rows, tails_and_width)
    rows = {x: [Cell(fit_when_true, (family, *x)) for family in FITTED] for x in SIZES}
    yield Table("goodness_of_fit", [*header, *FITTED], rows, shares)
    rows = {(*x[:3], round(x[3])): [Cell(fit_of_a_mixture, x, 300)] for x in POWERS}
    yield Table(
        "The power of goodness_of_fit", ["truth", *header, "rejected"], rows, unbounded_shares
    )
    rows = {(", ".join(map(str, x[0])), *x[1:]): [Cell(fit_of_one_shape, x, 500)] for x in SHAPES}
    yield Table(
        "The report's test of a common shape, at 5%",
        ["shapes", *header, "rejected"],
        rows,
        unbounded_shares,
    )
