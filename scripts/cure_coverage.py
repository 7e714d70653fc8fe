"""A share that never fails: how often its limits miss, among the runs that give no warning."""

import numpy as np
from accelerated_coverage import TRUTHS
from coverage_cells import Cell, Table, sides
from gamma_coverage import misses_of

import pymc_censexp as cx


def cure_share(family, units, cure, reached, rng):
    """The clock stops when the share `reached` of the units that ever fail have done so."""
    law = TRUTHS[family]
    life = np.where(rng.random(units) < cure, np.inf, law.rvs(units, random_state=rng))
    end = law.ppf(reached)
    test = cx.LifeTest.from_records(np.minimum(life, end), life < end, resolution=0)
    return misses_of(cx.confint(test, family=family, cure=True).loc[["cure"]], {"cure": cure})


def tables():
    cases = [
        (30, 0.3, 0.999),
        (1000, 0.99, 0.99),
        (100, 0.5, 0.95),
        (200, 0.3, 0.85),
        (200, 0.5, 0.6),
    ]
    rows = {case: [Cell(cure_share, ("weibull", *case), 500), None] for case in cases}
    for case in cases[::2][:2]:
        rows[case][1] = Cell(cure_share, ("exponential", *case), 500)
    header = ["units", "cure", "share of the others that failed in time", "weibull", "exponential"]
    yield Table("Cure share", header, rows, sides)
