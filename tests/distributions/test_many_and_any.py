"""Many tests in one variable, and any law under the designs."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.graph.traversal import ancestors
from scipy import stats
from support import (
    DESIGNS,
    QUIET,
    assert_mean,
    divergent_share,
    draws,
    example,
    logp_and_slopes,
    reference,
)

import pymc_censexp as cx
from pymc_censexp.compat import loo_fields

pytestmark = pytest.mark.filterwarnings("ignore:Estimated shape")

ROWS = reference("mixed_rows")
# From R's survreg: intercept, slope, its scale, and the log-likelihood.
WEIBULL = [2.937760765, -0.3708497156, 0.9983238135, -95.37450859]
LOGNORMAL = [2.472188696, -0.2490087822, 1.368109262, -98.31654416]
MIXED = [
    *map(example, DESIGNS),
    cx.LifeTest([], cx.TypeI(5, 3)),
    cx.LifeTest.from_records(
        [3, 4, 6, 9, 12, 1], [1, 0, 1, 1, 0, 0], entry=[0, 0, 1, 5, 2, 0], count=range(1, 7)
    ),
    cx.LifeTest.from_intervals([None, 4, 8, 12], [4, 8, 12, None], count=[3, 6, 3, 2]),
    *(DESIGNS[x].simulate(2, 5, resolution=1, random_seed=1) for x in (3, 5, 6)),
]


def observe(test, **options):
    with pm.Model() as model:
        cx.likelihood("life", test, **options)
    return model


def terms(test, **options):
    return observe(test, **options).compile_logp(sum=False)({})[0]


@pytest.mark.slow
def test_a_list_has_the_terms_of_its_tests_under_either_spelling():
    loc, scale = np.linspace(-1, 2, len(MIXED)), np.linspace(3, 8, len(MIXED))
    expected = [terms(x, loc=a, scale=b).sum() for x, a, b in zip(MIXED, loc, scale, strict=True)]
    np.testing.assert_allclose(terms(MIXED, loc=loc, scale=scale), expected)
    np.testing.assert_allclose(
        terms(MIXED, dist=loc + pm.Weibull.dist(np.float64(1), scale)), expected
    )
    np.testing.assert_allclose(
        terms(MIXED, loc=loc, dist=pm.Gamma.dist(np.float64(1), 1 / scale)), expected, 1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize("test", MIXED, ids=lambda x: str(x.design))
def test_the_exponential_as_a_dist(test):
    fast = observe(test, loc=1, scale=4)
    for dist in (cx.ShiftedExponential.dist(1, 4), 1 + pm.Exponential.dist(0.25)):
        model = observe(test, dist=dist)
        np.testing.assert_allclose(*(x.compile_logp(sum=False)({})[0] for x in (model, fast)), 1e-7)
    if test.design or test.records.exact.any():
        ours, theirs = (pm.draw(x["life"], 400, random_seed=k) for k, x in enumerate((model, fast)))
        assert_mean((ours - theirs)[:, [0, -1]], 0)
    if len(test.failures) > 2:
        idata = cx.fit(test, loc=1, route="quadrature", draws=2, chains=1, log_likelihood=True)
        by_unit = terms(test, loc=1, scale=draws(idata, "scale")[0], by_unit=True)
        np.testing.assert_allclose(by_unit, idata["log_likelihood"]["life"][0, 0], atol=1e-11)


def test_the_graph_does_not_grow_with_lots_nor_its_arrays_with_units():
    def sizes(lots, n):
        tests = [cx.TypeII(n, n // 2).simulate(random_seed=x) for x in range(lots)]
        nodes = list(ancestors([observe(tests, scale=np.ones(lots)).logp()]))
        return len(nodes), max(np.size(getattr(x, "data", 0)) for x in nodes)

    assert sizes(5, 10)[0] == sizes(200, 10)[0]
    assert sizes(20, 10)[1] == sizes(20, 2000)[1]


def test_predictive_draws_of_a_list_rerun_each_design():
    designs = DESIGNS[:-1]
    ours = pm.draw(observe(list(map(example, designs)), loc=2, scale=5)["life"], 500, random_seed=1)
    assert_mean(ours - [[example(x, seed).mean_time() for x in designs] for seed in range(500)], 0)


def test_by_unit_adds_up_to_survreg():
    test = cx.LifeTest.from_intervals(ROWS.lower, ROWS.upper)
    laws = (
        (WEIBULL, lambda mu, s: pm.Weibull.dist(1 / s, np.exp(mu))),
        (LOGNORMAL, pm.LogNormal.dist),
    )
    for (intercept, slope, spread, loglik), law in laws:
        each = terms(
            test, dist=law(intercept + slope * ROWS.x.to_numpy(), np.float64(spread)), by_unit=True
        )
        assert (len(each), each.sum()) == (40, pytest.approx(loglik, abs=1e-7))


def test_an_order_statistic_of_weibulls():
    times, life, order = np.array([4.0, 12, 7]), stats.weibull_min(1.7, scale=9), stats.beta(2, 4)
    expected = np.where(
        times < 12, order.pdf(life.cdf(times)) * life.pdf(times), order.sf(life.cdf(12))
    )
    test = cx.LifeTest(times, cx.OrderStatistic(5, 2, 12))
    np.testing.assert_allclose(
        terms(test, dist=pm.Weibull.dist(1.7, 9), by_unit=True), np.log(expected)
    )


def shifted(shift, scale, size):
    return shift + pm.Weibull.dist(np.float64(2), scale, size=size)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (lambda s: pm.Weibull.dist(3, s), lambda t, s: -((t / s) ** 3)),
        (
            lambda s: pm.LogNormal.dist(pt.log(s), 0.1),
            lambda t, s: stats.lognorm.logsf(t, 0.1, scale=s),
        ),
        (lambda s: pm.Gamma.dist(np.float64(2), 1 / s), lambda t, s: np.log1p(t / s) - t / s),
        (
            lambda s: pm.CustomDist.dist(2.0, s, dist=shifted),
            lambda t, s: -((np.maximum(t - 2, 0) / s) ** 2),
        ),
    ],
    ids=["weibull", "lognormal", "gamma", "custom"],
)
def test_survivors_far_in_either_tail(law, expected):
    times = np.array([1e-9, 1, 3, 9, 30, 5000])
    with pm.Model() as model:
        cx.likelihood("life", cx.LifeTest.from_records(times, 0 * times), dist=law(pm.Flat("s")))
    terms, ours = logp_and_slopes(model, *model.logp(model.observed_RVs, sum=False))({"s": 1.5})
    np.testing.assert_allclose(terms, expected(times, 1.5), 1e-6, 1e-12)
    slope = (expected(times, 1.5 + 1e-6) - expected(times, 1.5 - 1e-6)).sum() / 2e-6
    assert ours.item() == pytest.approx(slope, rel=1e-5)


@pytest.mark.slow
@pytest.mark.compiled
@pytest.mark.filterwarnings("error::UserWarning:pymc_censexp", "error:Numba")
def test_lots_from_a_long_table():
    rng = np.random.default_rng(1)
    table = pd.DataFrame(
        {"lot": np.tile(list("cab"), 30), "t": 5 + rng.exponential(np.tile([30, 10, 20], 30))}
    )
    table.loc[90] = "none", 60
    tests = cx.LifeTest.from_records(np.minimum(table.t, 40), table.t < 40).split(table.lot)
    with pm.Model():
        loc = cx.Threshold("loc", pm.Normal.dist(5, 30), below=tests, dims="lot")
        cx.likelihood(
            "life", tests, loc=loc, scale=pm.LogNormal("scale", 3, 1, dims="lot"), dims="lot"
        )
        idata = pm.sample(chains=2, random_seed=1, **QUIET)
        pm.compute_log_likelihood(idata, progressbar=False)
        again = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)
    assert divergent_share(idata) < 0.005
    assert idata["log_likelihood"]["life"].lot.values.tolist() == ["a", "b", "c", "none"]
    assert again["posterior_predictive"]["life"].shape == (2, 1000, 4)
    table = cx.compare(idata, tests, coords={"lot": "b"})
    assert table.upper["scale", "posterior"] == pytest.approx(table.upper["scale", "mle"], rel=0.07)
    assert table.equals(cx.compare(idata.sel(lot="b"), tests["b"]))
    assert cx.forecast(idata, tests["c"], coords={"lot": "c"}, failure=1).estimate.item() > 0
    with pytest.raises(ValueError, match="other data"):
        cx.compare(idata, tests["a"], coords={"lot": "b"})


@pytest.mark.slow
@pytest.mark.compiled
def test_loo_picks_a_three_parameter_weibull_when_it_is_true():
    lives = np.sort(5 + 10 * np.random.default_rng(1).weibull(2.5, 120))
    test = cx.LifeTest(lives[:90], cx.TypeII(120, 90))
    with pm.Model():
        loc = cx.Threshold("loc", pm.HalfNormal.dist(10), below=test)
        law = pm.Weibull.dist(pm.LogNormal("k", 0.5, 0.5), pm.LogNormal("eta", 2, 1))
        cx.likelihood("life", test, loc=loc, dist=law, by_unit=True)
        idata = pm.sample(chains=2, random_seed=1, **QUIET)
        pm.compute_log_likelihood(idata, progressbar=False)
    assert abs(draws(idata, "loc").mean() - 5) < 3 * draws(idata, "loc").std()
    fits = {
        "weibull": az.loo(idata, pointwise=True),
        "ours": cx.loo(cx.fit(test, random_seed=1), test),
    }
    assert az.compare(fits).index[0] == "weibull"
    assert fits["weibull"][loo_fields()[0]].size == 120


@pytest.mark.parametrize(
    ("test", "options", "message"),
    [
        (MIXED[0], lambda: {"dist": pm.Poisson.dist(3)}, "continuous"),
        (MIXED[0], lambda: {"dist": pm.SkewNormal.dist(1, 1, 1)}, "needs a logcdf"),
        (MIXED[0], lambda: {"dist": pm.Weibull.dist(1, 1), "scale": 2}, "either scale"),
        (MIXED[0], lambda: {"dist": pm.Weibull("named", 1, 1)}, "dist"),
        (MIXED[0], lambda: {"dist": pm.Weibull.dist([1, 2], 1)}, "share their dist"),
        (MIXED, lambda: {"scale": [1, 2]}, "one for each of the 14"),
        (MIXED, lambda: {"scale": 1, "by_unit": True}, "one test"),
        ([MIXED[0], 3], lambda: {"scale": 1}, "must be a LifeTest"),
        (
            {"b": MIXED[0], "a": MIXED[1]},
            lambda: {"scale": 1, "dims": "lot"},
            "not the coordinates",
        ),
    ],
)
def test_refusals(test, options, message):
    with (
        pm.Model(coords={"lot": ["a", "b"]}),
        pytest.raises((ValueError, TypeError), match=message),
    ):
        cx.likelihood("life", test, **options())


@pytest.mark.slow
def test_late_entry_is_drawn_beyond_the_entry_or_refused():
    test = cx.LifeTest.from_records([3, 30], entry=[0, 8])
    lives = pm.draw(observe(test, dist=pm.Weibull.dist(2, 5))["life"], 400, random_seed=1)
    assert_mean((lives / 5) ** 2, [1, 1 + 1.6**2])
    model = observe(test, dist=pm.Mixture.dist([0.5, 0.5], pm.Weibull.dist(2, [3, 4])))
    parts = stats.weibull_min(2, scale=np.array([[3], [4]]))
    expected = np.log(parts.pdf([3, 30]).mean(axis=0) / parts.sf([0, 8]).mean(axis=0)).sum()
    assert model.compile_logp()({}) == pytest.approx(expected, rel=1e-10)
    with pytest.raises(ValueError, match="no predictive draws"):
        pm.draw(model["life"], 20, random_seed=1)


@pytest.mark.slow
def test_open_ends_leave_the_gradient_finite():
    with pm.Model() as model:
        law = pm.Gamma.dist(np.float64(2), 1 / pm.Flat("mu"))
        cx.likelihood("life", cx.LifeTest.from_intervals([None, 3], [4, 8]), dist=law)
    logp = model.compile_logp()
    slope = (logp({"mu": 5 + 1e-5}) - logp({"mu": 5 - 1e-5})) / 2e-5
    assert model.compile_dlogp()({"mu": 5.0}).item() == pytest.approx(slope, rel=1e-5)
