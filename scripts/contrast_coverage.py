"""How often the limits of `contrast` miss, and how often `homogeneity_test` rejects like lots."""

import warnings

from coverage_cells import Cell, Table, shares
from family_coverage import OBSERVED, tails
from scipy import stats

import pymc_censexp as cx


def two_tests(family, loc, first, second, failures, rng):
    """Compare 20 units with 30 whose scale is half as large, and whose threshold is another."""
    thresholds = (0, 0) if loc == 0 else (150, 140)
    shape = 1 if family == "exponential" else 1.7
    laws = [stats.weibull_min(shape, x, y) for x, y in zip(thresholds, (100, 50), strict=True)]
    a, b = (
        OBSERVED[observed](law.rvs(units, random_state=rng), law, failures, rng)
        for observed, law, units in zip((first, second), laws, (20, 30), strict=True)
    )
    table = cx.contrast(a, b, loc=loc, quantities="B10", family=family)
    truth = {"scale_ratio": 2, "shape_ratio": 1, "loc_difference": 10}
    truth["B10_difference"] = laws[0].ppf(0.1) - laws[1].ppf(0.1)
    misses = {}
    for name, row in table[~table.method.str.contains("equal scales")].iterrows():
        misses[f"auto lower {name}"] = truth[name] < row.lower
        misses[f"auto upper {name}"] = row.upper < truth[name]
    return misses


def like_lots(loc, observed, lots, failures, rng):
    law = stats.expon(0 if loc == 0 else 150, 100)
    tests = [
        OBSERVED[observed](law.rvs(12, random_state=rng), law, failures, rng) for _ in range(lots)
    ]
    with warnings.catch_warnings():
        # The first would leave out the very runs in which the test of the scales rejects.
        warnings.filterwarnings("ignore", "The scales clearly differ|.* have no time on test")
        return (cx.homogeneity_test(tests, loc).p < 0.05).to_dict()


PAIRS = [
    ("exponential", 0, "type II", "type II", 2),
    ("exponential", 0, "type I", "field records", 3),
    ("exponential", 0, "5 inspections", "type II", 4),
    ("exponential", None, "type II", "type II", 3),
    ("exponential", None, "type I", "type II", 6),
    ("weibull", 0, "type II", "type II", 4),
    ("weibull", 0, "type I", "field records", 6),
]
LOTS = [
    (0, "type II", 2, 2),
    (0, "type II", 10, 2),
    (0, "type I", 5, 2),
    (0, "type I", 5, 6),
    (0, "5 inspections", 4, 6),
    (None, "type II", 2, 2),
    (None, "type II", 10, 2),
    (None, "type I", 5, 3),
    (None, "type I", 5, 8),
]


def tables():
    yield Table(
        "contrast of two tests",
        ["family", "`loc`", "a", "b", "failures in each", "misses"],
        {(x[0], f"`{x[1]}`", *x[2:]): [Cell(two_tests, x, 500)] for x in PAIRS},
        tails,
    )
    yield Table(
        "homogeneity_test",
        ["`loc`", "data", "lots", "failures in each lot", "rejected"],
        {(f"`{x[0]}`", *x[1:]): [Cell(like_lots, x, 2000)] for x in LOTS},
        shares,
    )
