"""Every kind of data, law and quantity, against a slow and plain likelihood in SciPy alone.

The laws come from the package's own table, and the quantities of a time must each have a formula
here, so a new one of either joins the grid.
"""

from functools import cache, partial
from itertools import pairwise

import numpy as np
import pytest
from doc_tables import DOCS, printed
from scipy import integrate, optimize, signal, stats
from support import SCIPY_ALL, draws

import pymc_censexp as cx
from pymc_censexp.bayes.fitting import fit_without_compiling
from pymc_censexp.families.base import FAMILIES
from pymc_censexp.quantities.names import OF_A_TIME

TIMES = np.array([23.1, 38.4, 47.7, 61.2, 66.9, 80.3, 94.8, 113.5, 131.6, 172.2])
FAILED = np.array([1, 1, 0, 1, 1, 1, 0, 1, 1, 0]) == 1
DATA = {
    "type II": cx.LifeTest(TIMES[:7], cx.TypeII(12, 7)),
    "type I": cx.LifeTest(TIMES[:5], cx.TypeI(400, 70)),
    "records with late entry": cx.LifeTest.from_records(TIMES, FAILED, entry=np.tile([0, 30], 5)),
    "inspections": cx.LifeTest.from_intervals(
        [0, 40, 80, 120], [40, 80, 120, np.inf], count=[3, 7, 5, 4]
    ),
}
# The plain likelihood here does not cover these, which join the manual's table of questions alone.
FURTHER_DATA = {
    "progressive": cx.LifeTest(TIMES[:7], cx.Progressive([0, 0, 1, 0, 0, 0, 4])),
    "hybrid": cx.LifeTest(TIMES[:7], cx.Hybrid(12, 8, 100)),
    "rounded": cx.LifeTest(TIMES[:7].round(), cx.TypeII(12, 7), resolution=1),
    "order statistics": cx.LifeTest(TIMES, cx.OrderStatistic(5, 2)),
    "totals": cx.LifeTest.from_totals(800, 5),
    "no failures": cx.LifeTest([], cx.TypeI(12, 100)),
}
SHAPED = [name for name, family in FAMILIES.items() if family.has_shape]
T = 55.0
AGE = 30.0


def frozen(family, scale, *shapes, loc=0.0):
    if family == "exponential":
        return stats.expon(loc, scale)
    return SCIPY_ALL[family](shapes if len(shapes) > 1 else shapes[0], loc, scale)


def of_links(family, log_scale, log_shape, *further):
    return frozen(family, np.exp(log_scale), np.exp(log_shape), *further)


def area(law, age, end):
    ends = np.unique([age, np.clip(law.support()[0], age, end), min(age + 500, end), end])
    parts = [integrate.quad(law.sf, *x, epsrel=1e-9)[0] for x in pairwise(ends)]
    return sum(parts) / law.sf(age)


def mean_left(law, age):
    if not np.isfinite(law.mean()):
        return np.inf
    return (law.mean() - area(law, 0, age)) / law.sf(age)


FORMULAS = {
    "R": lambda law, age: law.sf(age + T) / law.sf(age),
    "F": lambda law, age: 1 - law.sf(age + T) / law.sf(age),
    "hazard": lambda law, age: law.pdf(age + T) / law.sf(age + T),
    "rmst": lambda law, age: area(law, age, age + T),
    "FIT": lambda law, age: 1e9 * (law.logsf(age) - law.logsf(age + T)) / T,
}
QUANTITIES = {f"{name}({T:g})": FORMULAS[name] for name in OF_A_TIME} | {
    "B10": lambda law, age: law.isf(0.9 * law.sf(age)) - age,
    "mean": mean_left,
}


@np.errstate(all="ignore")
def log_likelihood(test, law):
    rows = test.records
    chances = np.where(rows.exact, law.pdf(rows.lower), law.sf(rows.lower) - law.sf(rows.upper))
    return rows.count @ np.log(chances / law.sf(rows.entry))


def loss(kind, family, *links):
    law = of_links(family, *links)
    return -np.nan_to_num(log_likelihood(DATA[kind], law), nan=-1e9, neginf=-1e9)


@cache
def best_logs(kind, family):
    options = {"method": "Nelder-Mead", "options": {"xatol": 1e-9, "fatol": 1e-12, "maxiter": 999}}
    start = [4.5, 0.3, 0.5][: 1 + len(FAMILIES[family].shapes)]
    return optimize.minimize(lambda x: loss(kind, family, *x), start, **options).x


@cache
def contour(kind, family):
    """Return the log scale and log shape at points around the region of 95% limits."""
    log_scale, log_shape = best_logs(kind, family)
    level = loss(kind, family, log_scale, log_shape) + stats.norm.ppf(0.975) ** 2 / 2

    def ridge(shape):
        start = log_scale, log_scale + 0.1
        return optimize.minimize_scalar(lambda x: loss(kind, family, x, shape), start)

    def crossing(function, start, step):
        while function(start + step) < level:
            start += step
        return optimize.brentq(lambda x: function(x) - level, start, start + step, xtol=1e-8)

    low, high = (crossing(lambda x: ridge(x).fun, log_shape, step) for step in (-0.2, 0.2))
    angles = np.linspace(0, 2 * np.pi, 21)
    shapes = low + (high - low) * (1 - np.cos(angles)) / 2
    scales = [ridge(x).x for x in shapes[:11]]
    scales += scales[-2::-1]
    for at in set(range(21)) - {0, 10, 20}:
        step = np.sign(np.sin(angles[at]))
        scales[at] = crossing(lambda x, y=shapes[at]: loss(kind, family, x, y), scales[at], step)
    return np.column_stack([scales, shapes])[:-1]


def extremes(kind, family, formula):
    """Return the least and the greatest value around the contour, by Fourier interpolation."""
    logs = signal.resample(contour(kind, family), 60)
    values = np.array([formula(of_links(family, *x)) for x in logs])

    def greatest(values):
        before, best, after = np.roll(values, 1 - np.argmax(values))[:3]
        if not np.isfinite([before, best, after]).all():
            return best
        return best + (after - before) ** 2 / (8 * (2 * best - before - after))

    return [-greatest(-values), greatest(values)]


@pytest.mark.classical
@pytest.mark.filterwarnings("ignore:With . failures, the limits of the gengamma")
@pytest.mark.parametrize("given", [None, AGE])
@pytest.mark.parametrize("family", SHAPED)
@pytest.mark.parametrize("kind", DATA)
def test_estimates(kind, family, given):
    law = of_links(family, *best_logs(kind, family))
    try:
        estimate = cx.mle(DATA[kind], family=family)
    except cx.NotEstimableError:
        assert abs(best_logs(kind, family)[2]) > 4  # SciPy's search runs off too
        return
    table = estimate.predict(quantities=list(QUANTITIES), given=given)
    for name, formula in QUANTITIES.items():
        assert table.estimate[name] == pytest.approx(formula(law, given or 0), rel=1e-5), name
        assert table.lower[name] < table.estimate[name] <= table.upper[name], name


@pytest.mark.slow
@pytest.mark.classical
@pytest.mark.filterwarnings("ignore:With so few failures")
@pytest.mark.parametrize("family", [x for x in SHAPED if not FAMILIES[x].further])
@pytest.mark.parametrize(("kind", "given"), list(zip(DATA, [None, AGE, AGE, None], strict=True)))
def test_limits_of_the_likelihood_ratio(kind, family, given):
    options = {"family": family, "method": "likelihood ratio", "given": given}
    table = cx.confint(DATA[kind], quantities=list(QUANTITIES), **options)
    for name, formula in QUANTITIES.items():
        ends = extremes(kind, family, partial(formula, age=given or 0))
        assert [table.lower[name], table.upper[name]] == pytest.approx(ends, rel=2e-3), name


@cache
def six_draws(family):
    law = FAMILIES[family]
    return fit_without_compiling(DATA["type II"], law, law.default_loc, 6, 1, min_loc=0)


@pytest.mark.filterwarnings("ignore:With . failures, the limits of the gengamma")
@pytest.mark.parametrize("given", [None, 5.0, AGE])
@pytest.mark.parametrize("family", FAMILIES)
def test_posteriors(family, given):
    test = DATA["type II"]
    idata = six_draws(family)
    found = {x: draws(idata, x) for x in idata["posterior"].data_vars}
    loc = found.get("loc", np.zeros(6))
    names = ["scale", *FAMILIES[family].names]
    laws = [frozen(family, *(found[x][at] for x in names), loc=loc[at]) for at in range(6)]
    table = cx.compare(idata, test, quantities=list(QUANTITIES), given=given)
    for name, formula in QUANTITIES.items():
        expected = np.mean([formula(law, given or 0) for law in laws])
        assert table.estimate[name, "posterior"] == pytest.approx(expected, rel=1e-6), name


@pytest.mark.slow
@pytest.mark.classical
def test_the_manual_has_the_table_of_todays_answers():
    import question_grid  # which imports this module

    table = printed(question_grid.HEADER, question_grid.rows())
    assert table in (DOCS / "questions.md").read_text()
