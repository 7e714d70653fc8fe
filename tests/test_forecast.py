import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import DESIGNS, SCIPY, example

import pymc_censexp as cx
from pymc_censexp.classical.prediction import ExactForecast
from pymc_censexp.compat import build_result


def fixed(**values):
    """Return a posterior that is sure of its parameters."""
    shape = ("chain", "draw", "term")
    variables = {
        x: (shape[: 2 + np.ndim(y)], np.full((1, 4, *np.shape(y)), y)) for x, y in values.items()
    }
    return build_result({"posterior": xr.Dataset(variables)})


def assert_quantiles(row, simulated):
    """Each limit must cut the simulated values at its level; counts may tie there."""
    for value, level in zip(row, (0.5, 0.025, 0.975), strict=True):
        slack = 5 * np.sqrt(level * (1 - level) * (1 / len(simulated) + 1e-5))
        assert np.mean(simulated < value) - slack < level < np.mean(simulated <= value) + slack


@pytest.mark.slow
@pytest.mark.parametrize("new", [None, 3, 500])
@pytest.mark.parametrize("loc", [None, 1.0])
@pytest.mark.parametrize("design", [DESIGNS[2], DESIGNS[3], DESIGNS[6]], ids=str)
def test_the_default_posterior_gives_the_exact_limits(design, loc, new):
    test = example(design)
    idata = cx.fit(test, loc=loc, min_loc=-np.inf, draws=25_000, random_seed=1)
    table = cx.forecast(idata, test, failure=[1, 3], within=[4], new=new, prob=0.8)
    ours, exact = (table.xs(method, level="method") for method in ("posterior", "exact"))
    assert list(ours.index) == ["wait(1)", "wait(3)", "count(4)"]
    slack = 0.015 * (exact.upper - exact.lower) + [0, 0, 1]
    assert (abs(ours - exact).max(axis=1) <= slack).all()


@pytest.mark.slow
@pytest.mark.classical
@pytest.mark.parametrize("fresh", [False, True])
def test_each_tail_covers_when_tests_run_to_their_end(fresh):
    rng, levels = np.random.default_rng(1), []
    for _ in range(400):
        lives = np.sort(2 + rng.exponential(5, 8))
        exact = ExactForecast.of(cx.LifeTest(lives[:3], cx.TypeII(8, 3)), None, 5, fresh)
        future = np.sort(2 + rng.exponential(5, 5)) if fresh else lives[3:] - lives[2]
        levels.append(exact.confidence(2, future[1]))
    assert stats.kstest(levels, "uniform").pvalue > 0.001


@pytest.mark.slow
@pytest.mark.parametrize("size", [2, 100])
def test_each_survivor_has_its_own_age(size):
    test = cx.LifeTest.from_records([11, 2, 9, 30], [1, 0, 0, 0], count=[1, 2 * size, size, 1])
    table = cx.forecast(fixed(loc=10.0, scale=5.0), test, failure=[1, 3 * size], within=[3])
    delays = np.repeat([8, 1, 0], [2 * size, size, 1])
    waits = np.sort(delays + np.random.default_rng(1).exponential(5, (20_000, len(delays))))
    for row, simulated in zip(
        table.to_numpy(), (waits[:, 0], waits[:, -2], np.sum(waits < 3, axis=1)), strict=True
    ):
        assert_quantiles(row, simulated)


def test_censored_replicates_have_unseen_failures():
    test = cx.LifeTest([3, 5], cx.OrderStatistic(6, 3, 5))
    lives = np.random.default_rng(1).exponential(5, (200_000, 6))
    lives = lives[np.sum(lives < 5, axis=1) < 3]
    further = np.sum((lives > 5) & (lives < 12), axis=1) + stats.binom.rvs(
        3, 1 - np.exp(-1.4), size=len(lives), random_state=1
    )
    assert_quantiles(cx.forecast(fixed(loc=0.0, scale=5.0), test, within=7).iloc[0], further)


def test_a_regression_forecasts_its_own_rows():
    data = {"t": [1, 2, 3, 4], "failed": [1, 1, 0, 0], "x": [0, 1, 0, 1], "n": [1, 1, 40, 60]}
    regression = cx.Regression("t ~ x", data, event="failed", count="n")
    row = cx.forecast(fixed(beta=[1.0, 1.0]), regression, failure=1).iloc[0]
    expected = stats.expon.ppf([0.5, 0.025, 0.975], scale=1 / (40 / np.e + 60 / np.e**2))
    np.testing.assert_allclose(row, expected, rtol=0.06)


def test_a_billion_units_and_totals():
    test = cx.LifeTest([1, 2, 5, 9], cx.TypeII(10**9, 4), resolution=0)
    table = cx.forecast(
        cx.fit(test, loc=0, draws=10_000, random_seed=1), test, failure=10**8, within=1e6
    )
    np.testing.assert_allclose(table.iloc[::2], table.iloc[1::2], rtol=0.04)
    totals = cx.LifeTest.from_totals(800, 5, "failure")
    row = cx.forecast(cx.fit(totals, random_seed=1), totals, new=1).loc["wait(1)", "exact"]
    np.testing.assert_allclose(row, stats.lomax.ppf([0.5, 0.025, 0.975], 5, scale=800))


@pytest.mark.parametrize(
    ("sample", "options", "message"),
    [
        (2, {"failure": 6}, "between 1 and the 5 units"),
        (2, {"failure": 1.5}, "whole numbers"),
        (2, {"within": -1}, "negative"),
        (2, {"new": 2.5}, "whole number"),
        (1, {"within": 1}, "No unit is still running"),
    ],
)
def test_refusals(sample, options, message):
    test = cx.datasets.hamelin(sample)
    with pytest.raises(ValueError, match=message):
        cx.forecast(cx.fit(test), test, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "shape", "scale"),
    [
        ("weibull", 0.2, 1e25),
        ("weibull", 40, 1100),
        ("lognormal", 15, 1e30),
        ("loglogistic", 0.2, 1e25),
    ],
)
def test_a_wait_among_many_units_follows_the_law_of_the_order_statistic(family, shape, scale):
    test, law = cx.LifeTest([500], cx.TypeI(100_001, 1000)), SCIPY[family](shape, scale=scale)
    idata = fixed(scale=float(scale), shape=float(shape))
    table = cx.forecast(idata, test, failure=7, family=family, loc=0)
    share_failed = 1 - law.sf(1000 + table.to_numpy()[0]) / law.sf(1000)
    levels = stats.beta.cdf(share_failed, 7, 100_001 - 7)
    assert np.all(np.abs(levels - [0.5, 0.025, 0.975]) < [0.007, 0.002, 0.002])


@pytest.mark.parametrize("length", [None, 9])
def test_the_first_and_the_last_wait_of_several_batches(length):
    returns = [[2, 6, 9], [np.nan, 3, 5], [np.nan, np.nan, 1]]
    test = cx.LifeTest.from_warranty([50, 60, 70], returns, length=length)
    law = stats.lognorm(0.5, scale=3)
    ages = np.repeat([3, 2, 1], [33, 52, 69])
    lives = law.isf(law.sf(ages) * np.random.default_rng(1).random((20_000, len(ages))))
    waits = np.where(lives <= (length or np.inf), lives - ages, np.inf)
    table = cx.forecast(fixed(scale=3.0, shape=0.5), test, family="lognormal").to_numpy()
    assert_quantiles(table[0], waits.min(axis=1))
    assert_quantiles(table[1], waits.max(axis=1))


@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
def test_a_billion_survivors_overflow_nothing():
    test = cx.LifeTest([100, 300, 500, 800.5], cx.TypeI(10**9, 1000))
    assert np.isfinite(cx.rank_families(test)["elpd_diff"]).all()
    idata = cx.fit(test, family="weibull", random_seed=1)
    assert np.isfinite(cx.compare(idata, test).loc["shape"]).all(axis=None)
