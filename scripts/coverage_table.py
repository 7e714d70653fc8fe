"""How often the exponential's limits miss, for tests run on raw lifetimes.

Times are rounded up to a tenth of `scale`, and inspections are 0.3 of `scale` apart. A crowded test
has more than three failures in a window.
"""

from functools import partial
from itertools import product

import numpy as np
from coverage_cells import (
    ON_REQUEST,
    TAILS,
    Cell,
    Figure,
    Table,
    sides,
    worst,
)

import pymc_censexp as cx
from pymc_censexp.classical.limits import cautions
from pymc_censexp.classical.limits.exponential.choice import best_method
from pymc_censexp.classical.limits.exponential.floor import AboveFloor
from pymc_censexp.engine.exponential.likelihood import Likelihood

LOC, STEP, SIZES = 0.37, 0.1, (2, 5, 50)  # in units of scale
B1, B10 = -np.log([0.99, 0.9])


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


def one_inspection(d, loc, step, rng):
    time = loc + 0.02 * rng.uniform(0.75, 1.25)
    failed = np.sum(loc + rng.standard_exponential(50 * d) < time)
    return cx.LifeTest.from_intervals([None, time], [time, None], count=[failed, 50 * d - failed])


def entering_late(new, d, loc, step, rng):
    """Watch 3d units from ages beyond loc, and so many new ones, each for 0.405 of scale."""
    entry = np.append(np.zeros(new), loc + rng.uniform(0.4, 0.6, 3 * d))
    start = np.maximum(entry, loc)
    lives, limits = start + rng.standard_exponential(len(entry)), start + 0.405
    limits[:new] = limits.max()
    failed = lives < limits
    times = np.where(failed, written(lives, step), limits)
    return cx.LifeTest.from_records(times, failed, entry=entry, resolution=step, rounding="up")


def totals(d, loc, step, rng):
    time = d * rng.uniform(0.75, 1.25)
    return cx.LifeTest.from_totals(
        time, np.sum(np.cumsum(rng.standard_exponential(9 * d + 30)) < time)
    )


DESIGNS = {
    "type II": lambda d, loc: cx.TypeII(2 * d, d),
    "type II, skip": lambda d, loc: cx.TypeII(d + 5, d + 3, skip=3),
    "progressive": lambda d, loc: cx.Progressive([1] * d),
    "type II, crowded": lambda d, loc: cx.TypeII(3 * d + 30, d),
    "type I": lambda d, loc: cx.TypeI(3 * d, loc + 0.405),
    "hybrid, first": lambda d, loc: cx.Hybrid(3 * d, d + 1, loc + 0.5),
    "hybrid, last": lambda d, loc: cx.Hybrid(3 * d, d, loc + 0.3, "last"),
}
KINDS = {name: partial(designed, make) for name, make in DESIGNS.items()} | {
    "order statistic": partial(replicates, 1.0),
    "order statistic, limited": partial(replicates, 0.56),
    "records": records,
    "inspections": inspections,
    "one inspection": one_inspection,
    "late entry, two new": partial(entering_late, 2),
    "late entry, all": partial(entering_late, 0),
    "totals": totals,
}


NEVER_ROUNDED = ("inspections", "one inspection", "totals")
NEED_LOC = ("one inspection", "totals")


def sample(kind, d, known, step, rng):
    """Return a test, its true loc, and the `loc` argument."""
    loc = LOC + rng.uniform(0, 0.3)  # so that no one alignment with the windows decides
    test = KINDS[kind](d, loc, step, rng)
    return test, loc, test.known_loc(None if test.totals or not known else loc)


def misses_by_tail(name, limits, truth):
    """Tell, for each tail, whether the lower and the upper limit miss."""
    if limits.confidence:  # one evaluation then serves every level
        above = (limits.lower_confidence or limits.confidence)(truth)
        below = 1 - limits.confidence(truth)
        pairs = [(above < tail, below < tail) for tail in TAILS]
    else:
        pairs = [
            (truth < lower, upper < truth) for lower, upper in (bounds(limits, x) for x in TAILS)
        ]
    return {
        f"{tail} {side} {name}": miss
        for tail, pair in zip(TAILS, pairs, strict=True)
        for side, miss in zip(("lower", "upper"), pair, strict=True)
    }


def bounds(limits, tail):
    return limits.interval(1 - tail, "lower")[0], limits.interval(1 - tail, "upper")[1]


def by_default(kind, d, known, step, rng):
    """Run one test. These are the steps of `confint`, without solving for each limit."""
    test, loc, given = sample(kind, d, known, step, rng)
    likelihood = Likelihood(test)
    method = best_method(likelihood, given)
    cautions.warn_of_poor_default(method, likelihood)
    if known:  # all other quantities are then functions of scale
        return misses_by_tail("scale", method.scale(), 1.0)
    return {
        "interval of loc": any(method.loc().misses(loc, 0.95)),
        **{x: y for x, y in misses_by_tail("loc", method.loc(), loc).items() if "0.025" not in x},
        **misses_by_tail("scale", method.scale(), 1.0),
        **misses_by_tail("B10", method.life(B10), loc + B10),
        **misses_by_tail("mean", method.life(1.0), loc + 1),
        **misses_by_tail("R", method.reliability(loc + np.log(2)), 0.5),
    }


def on_floor(kind, d, rng):
    """Run one test whose true threshold is `min_loc`."""
    test, loc, _ = sample(kind, d, False, 0, rng)
    method = AboveFloor(best_method(Likelihood(test), None), loc)
    of_b1 = misses_by_tail("B1", method.life(B1), loc + B1)
    return of_b1 | misses_by_tail("B10", method.life(B10), loc + B10)


def on_request(kind, known, method, rng):
    """Run one test of five failures through `confint`."""
    test, _, given = sample(kind, 5, known, 0, rng)
    lower, upper = cx.confint(test, loc=given, method=method).loc["scale"].iloc[:2]
    return {"0.025 lower scale": lower > 1, "0.025 upper scale": upper < 1}


def by_level(result):
    """Return the misses at each level that was measured, and of the shortest interval of loc."""
    figures = []
    for tail in TAILS:
        if any(name.startswith(f"{tail} lower") for name in result.misses):
            figures += sides(result, f"{tail} ", tail)
        if tail == TAILS[0] and "interval of loc" in result.misses:
            figures.append(Figure("interval of loc", 5.0, 100 * worst(result, "interval of loc")))
    return figures


def lower_limits(result):
    return [x for x in by_level(result) if x.name == "lower limit"]


def is_measured(kind, d, known, step):
    if step and not known and kind.startswith("order statistic"):
        return d == 5  # a run takes ten times as long as any other
    return not (step and kind in NEVER_ROUNDED) and (known or kind not in NEED_LOC)


def tables():
    cases = list(product((True, False), (0, STEP)))
    header = [
        "data",
        "failures",
        "`loc` known",
        "known, rounded",
        "`loc` unknown",
        "unknown, rounded",
    ]
    defaults = {
        (kind, d): [
            Cell(by_default, (kind, d, *x)) if is_measured(kind, d, *x) else None for x in cases
        ]
        for kind, d in product(KINDS, SIZES)
    }
    yield Table("Exponential: one test", header, defaults, by_level)
    floored = ("type II", "records", "late entry, all")
    yield Table(
        "Exponential: a threshold on min_loc",
        ["data", *(f"{d} failures" for d in SIZES)],
        {(x,): [Cell(on_floor, (x, d)) for d in SIZES] for x in floored},
        lower_limits,
    )
    requests = list(product(("likelihood ratio", "conditional"), (True, False)))
    asked_of = ("type II", "type II, skip", "type I", "order statistic", "records", "inspections")
    yield Table(
        ON_REQUEST,
        ["data", *(f"{name}, `loc` {'known' if known else 'unknown'}" for name, known in requests)],
        {(x,): [Cell(on_request, (x, known, name)) for name, known in requests] for x in asked_of},
        by_level,
    )
