"""How often each tail of the default 95% intervals misses, for tests run on raw lifetimes.

Arguments: the number of tests in each cell, then words that a row's name must hold.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import pymc_censexp as cx
from pymc_censexp.classical.methods import best_method, warn_of_poor_coverage
from pymc_censexp.loglik.likelihood import Likelihood

LOC, STEP, SIZES = 0.37, 0.1, (2, 5, 15, 50)  # in units of scale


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


def misses(test, loc, known):
    """Return whether it warned, and the misses of loc, scale, B10, the mean and one R(t)."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        method = best_method(
            likelihood := Likelihood(test),
            test.known_loc(None if test.totals or not known else loc),
        )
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


def measure(kind, d, known, step, count):
    """Return the shares of all tests that missed silently, and that warned or were refused."""
    rng, rows = np.random.default_rng([d, known, bool(step)]), []
    for _ in range(count):
        loc = LOC + rng.uniform(0, 0.3)  # so that no one alignment with the windows decides
        try:
            rows.append(misses(KINDS[kind](d, loc, step, rng), loc, known))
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
    kind, _, known, step, _ = arguments
    if (step and kind in ("inspections", "totals")) or (kind == "totals" and not known):
        return ""
    shares = {name: 100 * x for name, x in measure(*arguments).items()}
    text = "{lower:.1f}, {upper:.1f}" + ("" if known else "; {loc:.1f}")
    return (text + (" ({loud:.0f})" if shares["loud"] >= 0.5 else "")).format(**shares)


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 1000
    print(
        "| data | failures | tests | `loc` known | known, rounded | `loc` unknown | unknown, "
        "rounded |"
    )
    print("|---" * 7 + "|")
    with ProcessPoolExecutor() as pool:
        for kind in (x for x in KINDS if all(word in x for word in sys.argv[2:])):
            for d in SIZES:
                tests = count // (
                    (10 if d > 5 else 2) if "order" in kind else 1
                )  # their grids are slow
                cells = [
                    (kind, d, known, step, tests) for known in (True, False) for step in (0, STEP)
                ]
                print(
                    f"| {kind} | {d} | {tests} | {' | '.join(pool.map(cell, cells))} |", flush=True
                )
