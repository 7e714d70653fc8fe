"""Estimates and limits that assume no law."""

import numpy as np
import pytest
from scipy import stats
from support import assert_misses_hold, fans

import pymc_censexp as cx
from pymc_censexp.classical.any_law.without_law import WithoutLaw
from pymc_censexp.quantities import MEAN, Life, Reliability

pytestmark = pytest.mark.classical
TIMES = np.arange(1.0, 41)


def ends(test, quantity, prob=0.9):
    return WithoutLaw.of(test).limits(quantity).interval(prob)


@pytest.mark.parametrize(
    "test",
    [
        cx.LifeTest(TIMES),
        cx.LifeTest(TIMES[:20], cx.TypeII(40, 20)),
        cx.LifeTest(TIMES[5:], cx.TypeII(40, skip=5)),
        cx.LifeTest(TIMES[:12], cx.TypeI(40, 12)),
        cx.LifeTest.from_intervals([0, 6, 12], [6, 12, None], count=[6, 6, 28]),
        cx.LifeTest.from_intervals([0, 0, 3, 12], [6, 12, 9, None], count=[4, 4, 4, 28]),
    ],
    ids=repr,
)
def test_without_early_censoring_the_limits_are_binomial(test):
    assert ends(test, Reliability(12)) == pytest.approx(stats.binomtest(28, 40).proportion_ci(0.9))
    assert WithoutLaw.of(test).value(Reliability(12)) == pytest.approx(0.7, abs=1e-6)


def test_the_limits_of_a_percentile_are_the_order_statistics():
    lower, upper = ends(cx.LifeTest(TIMES), Life.by_which(0.25))
    assert stats.binom.cdf(lower - 1, 40, 0.25) <= 0.05 < stats.binom.cdf(lower, 40, 0.25)
    assert stats.binom.sf(upper - 1, 40, 0.25) <= 0.05 < stats.binom.sf(upper - 2, 40, 0.25)
    data = WithoutLaw.of(cx.LifeTest(TIMES))
    assert (data.value(Life.by_which(0.25)), data.value(MEAN)) == pytest.approx((10, 20.5))


def test_censored_data_have_scipys_estimate_and_the_beta_products():
    rows, rng = fans().records, np.random.default_rng(1)
    curve = stats.ecdf(stats.CensoredData.right_censored(rows.lower, rows.survived)).sf
    assert WithoutLaw.of(fans()).value(Reliability(5000)) == pytest.approx(curve.evaluate(5000))
    times, failed = np.unique(rows.lower[rows.exact & (rows.lower < 5000)], return_counts=True)
    at_risk = np.sum(rows.lower >= times[:, None], axis=1)
    product = rng.beta(at_risk - failed + 1, failed, (10**5, len(times))).prod(axis=1)
    one_more = product * rng.beta(np.sum(rows.lower >= 5000), 1, 10**5)
    expected = np.quantile(one_more, 0.05), np.quantile(product, 0.95)
    assert ends(fans(), Reliability(5000)) == pytest.approx(expected, abs=0.002)


def test_nothing_is_claimed_beyond_the_data():
    test = cx.LifeTest(TIMES[:3], cx.TypeI(1000, 50))
    assert ends(test, Life.by_which(0.1)) == (50, np.inf)
    assert ends(test, Reliability(51))[0] == 0
    lower, upper = ends(test, MEAN)
    assert (49 < lower < 50, upper) == (True, np.inf)
    beyond = [WithoutLaw.of(test).value(x) for x in (MEAN, Life.by_which(0.1), Reliability(51))]
    assert np.isnan(beyond).all()


def test_ages_that_nobody_watched_give_no_lower_limit():
    test = cx.LifeTest.from_records(TIMES + 5, entry=5)
    assert ends(test, Reliability(10))[0] == 0
    assert np.isnan(WithoutLaw.of(test).value(Reliability(10)))


def test_order_statistics_speak_of_single_units():
    test = cx.LifeTest(TIMES, cx.OrderStatistic(5, 1))
    of_first = np.array(stats.binomtest(28, 40).proportion_ci(0.9))
    assert ends(test, Reliability(12)) == pytest.approx(of_first ** (1 / 5))


@pytest.mark.parametrize("kind", ["censored", "late", "inspected once", "rounded"])
def test_coverage_in_brief(kind):
    rng, misses, t = np.random.default_rng(1), np.zeros(2), 0.5
    for _ in range(300):
        life, age = rng.standard_exponential(30), rng.uniform(0, 2, 30)
        entry = 0.3 * (np.arange(30) % 2) * (kind == "late")
        test = cx.LifeTest.from_records(entry + np.minimum(life, age), life < age, entry=entry)
        if kind == "inspected once":
            test = cx.LifeTest.from_intervals(age * (life > age), np.where(life > age, np.inf, age))
        if kind == "rounded":
            test = cx.TypeII(30, 12).simulate(resolution=0.25, rounding="up", random_seed=rng)
        misses += WithoutLaw.of(test).limits(Reliability(t)).misses(np.exp(-t), 0.95)
    assert_misses_hold(misses.max(), 300)
