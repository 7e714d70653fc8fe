"""How often each tail of a 95% interval misses, for tests run on raw lifetimes.

Without arguments it writes the manual's tables. With the number of tests in each cell, then words
that a row's name must hold, it only prints.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

import numpy as np
from doc_tables import printed, write

import pymc_censexp as cx
from pymc_censexp.classical.methods import METHODS, warn_of_poor_coverage
from pymc_censexp.loglik.likelihood import Likelihood

LOC, STEP, SIZES = 0.37, 0.1, (2, 5, 15, 50)  # in units of scale
TESTS, GOALS = 1000, {"lower": 0.04, "upper": 0.04, "loc": 0.065}
ON_REQUEST = ("likelihood ratio", "conditional")


def written(times, step):
    return step * np.ceil(times / step) if step else times


def designed(make, d, loc, step, rng):
    design = make(d, loc)
    lives = loc + rng.standard_exponential(design.n)
    recorded = design.cut(lives)
    if isinstance(design, cx.Progressive):
        failures = recorded[: design.timed]
    else:
        failures = np.sort(lives[np.isin(lives, recorded)])
    return cx.LifeTest(written(failures, step), design, resolution=step, rounding="up")


def replicates(share_timed, d, loc, step, rng):
    t_max = loc + 0.65 if share_timed < 1 else np.inf
    fifth = np.sort(loc + rng.standard_exponential((round(d / share_timed), 10)))[:, 4]
    times = np.where(fifth < t_max, written(fifth, step), t_max)
    return cx.LifeTest(times, cx.OrderStatistic(10, 5, t_max), resolution=step, rounding="up")


def records(d, loc, step, rng):
    lives, limits = loc + rng.standard_exponential(3 * d), loc + rng.uniform(0, 0.88, 3 * d)
    failed = lives < limits
    times = np.where(failed, written(lives, step), limits)
    return cx.LifeTest.from_records(times, failed, resolution=step, rounding="up")


def inspections(d, loc, step, rng):
    edges = np.concatenate([[-np.inf], LOC + 0.3 * np.arange(6), [np.inf]])
    counts = np.histogram(loc + rng.standard_exponential(round(d / 0.75)), edges)[0]
    return cx.LifeTest.from_intervals(edges[:-1], edges[1:], count=counts)


def totals(d, loc, step, rng):
    time = d * rng.uniform(0.75, 1.25)
    return cx.LifeTest.from_totals(
        time, np.sum(np.cumsum(rng.standard_exponential(9 * d + 30)) < time)
    )


DESIGNS = {
    "type II": lambda d, loc: cx.TypeII(2 * d, d),
    "type II, skip": lambda d, loc: cx.TypeII(d + 5, d + 3, skip=3),
    "progressive": lambda d, loc: cx.Progressive([1] * d),
    "type I": lambda d, loc: cx.TypeI(3 * d, loc + 0.405),
    "hybrid, first": lambda d, loc: cx.Hybrid(3 * d, d + 1, loc + 0.5),
    "hybrid, last": lambda d, loc: cx.Hybrid(3 * d, d, loc + 0.3, "last"),
}
KINDS = {name: partial(designed, make) for name, make in DESIGNS.items()} | {
    "order statistic": partial(replicates, 1.0),
    "order statistic, limited": partial(replicates, 0.56),
    "records": records,
    "inspections": inspections,
    "totals": totals,
}


def misses(test, loc, known, name):
    """Return whether it warned, and the misses of loc, scale, B10, the mean and one R(t)."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        method = METHODS[name](
            likelihood := Likelihood(test),
            test.known_loc(None if test.totals or not known else loc),
        )
        if name != "likelihood ratio":  # as in confint
            warn_of_poor_coverage(method, likelihood)
    b10 = -np.log(0.9)
    quantities = [(method.scale(), 1.0)]
    if not known:  # with loc known, all others are functions of scale
        quantities += [(method.life(k), loc + k) for k in (b10, 1.0)]
        quantities.append((method.reliability(loc + np.log(2)), 0.5))
    of_loc = not known and any(method.loc().misses(loc, 0.95))
    return (
        bool(caught),
        of_loc,
        *(x for limits, truth in quantities for x in limits.misses(truth, 0.95)),
    )


def measure(kind, d, known, step, count, method="auto", rerun=False):
    """Return the shares of all tests that missed silently, and that warned or were refused."""
    rng, rows = np.random.default_rng([d, known, bool(step), rerun]), []
    for _ in range(count):
        loc = LOC + rng.uniform(0, 0.3)  # so that no one alignment with the windows decides
        try:
            rows.append(misses(KINDS[kind](d, loc, step, rng), loc, known, method))
        except cx.NotEstimableError:
            continue
    table = np.array(rows)
    silent = (table[:, 1:] & ~table[:, :1]).sum(axis=0) / count
    unanswered = 1 - np.sum(~table[:, 0]) / count
    return {
        "lower": silent[1::2].max(),
        "upper": silent[2::2].max(),
        "loc": silent[0],
        "loud": unanswered,
    }


def cell(arguments):
    kind, _, known, step, count, method = arguments
    if (step and kind in ("inspections", "totals")) or (kind == "totals" and not known):
        return ""
    shares = measure(*arguments)
    # Among so many cells some miss the goal by chance; tests that did not pick them tell which.
    if rerun := method == "auto" and any(shares[name] > goal for name, goal in GOALS.items()):
        shares = measure(*arguments[:4], 4 * count, rerun=True)
    text = "{lower:.1f}, {upper:.1f}" + ("" if known else "; {loc:.1f}")
    text += (" ({loud:.0f})" if shares["loud"] >= 0.005 else "") + " †" * rerun
    return text.format(**{name: 100 * x for name, x in shares.items()})


def table(header, rows):
    """Return the table for a mapping from each row's labels to its cells' arguments."""
    with ProcessPoolExecutor() as pool:
        started = {labels: pool.map(cell, cells) for labels, cells in rows.items()}
        return printed(header, ((*labels, *cells) for labels, cells in started.items()))


def defaults(kinds, count):
    cases = list(product((True, False), (0, STEP)))
    return table(
        ["data", "failures", "`loc` known", "known, rounded", "`loc` unknown", "unknown, rounded"],
        {row: [(*row, *case, count, "auto") for case in cases] for row in product(kinds, SIZES)},
    )


def on_request(kinds, count):
    cases = list(product(ON_REQUEST, (True, False)))
    return table(
        ["data", *(f"{name}, `loc` {'known' if known else 'unknown'}" for name, known in cases)],
        {(x,): [(x, 5, known, 0, count, name) for name, known in cases] for x in kinds},
    )


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else TESTS
    kinds = [x for x in KINDS if all(word in x for word in sys.argv[2:])]
    for heading, measured, tests in [
        ("One test", defaults, count),
        ("Methods on request", on_request, count // 2),
    ]:
        text = measured(kinds, tests)
        if not sys.argv[1:]:
            write(heading, text)
