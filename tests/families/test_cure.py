"""A share that never fails, against published answers and a likelihood written with SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from support import QUIET, SCIPY_ALL, divergent_share, draws, field_data, words

import pymc_censexp as cx

CIRCUITS = field_data("circuits")
CURED = {"family": "weibull", "cure": True}


def trial(law, cure, end, seed=1):
    rng = np.random.default_rng(seed)
    life = np.where(rng.random(len(cure)) < cure, np.inf, law.rvs(len(cure), random_state=rng))
    return pd.DataFrame({"time": np.minimum(life, end), "failed": life < end})


def as_test(data):
    return cx.LifeTest.from_records(data.time, data.failed)


def log_likelihood(data, law, cure):
    failing = np.log1p(-cure) + law.logpdf(data.time)
    return np.where(data.failed, failing, np.log(cure + (1 - cure) * law.sf(data.time))).sum(-1)


def highest(function, start):
    options = {"xatol": 1e-7, "fatol": 1e-9, "maxiter": 5000}
    return optimize.minimize(lambda x: -function(*x), start, method="Nelder-Mead", options=options)


def arms():
    arm = np.arange(300) % 2
    law = stats.weibull_min(1.5, 0, 100 * np.exp(0.4 * arm))
    return trial(law, 0.3 + 0.3 * arm, 700).assign(arm=np.array(["a", "b"])[arm])


def test_the_circuits():
    estimate = cx.mle(CIRCUITS, **CURED)
    found = [estimate.shape, estimate.scale, 1 - estimate.cure]
    np.testing.assert_allclose(found, [0.495976, 28.3672, 0.00674445], rtol=1e-4)
    assert estimate.loglik == pytest.approx(-293.032888, abs=1e-5)
    with pytest.warns(UserWarning, match="limits for scale, shape can miss"):
        limits = cx.confint(CIRCUITS, method="likelihood-ratio", **CURED).loc["cure"]
    np.testing.assert_allclose(
        [1 - limits.upper, 1 - limits.lower], [0.004550, 0.009547], rtol=3e-4
    )
    assert estimate.forecast(within=1e5).estimate.item() < 0.1


@pytest.mark.classical
@pytest.mark.parametrize("family", ["weibull", "lognormal", "loglogistic", "gamma"])
def test_the_maximum_under_each_law(family):
    data = trial(stats.weibull_min(2, 0, 100), np.full(120, 0.4), 400)
    estimate = cx.mle(as_test(data), family=family, cure=True)
    best = highest(
        lambda k, s, c: log_likelihood(data, SCIPY_ALL[family](k, 0, s), special.expit(c)),
        [1.5, 80, 0],
    )
    assert estimate.loglik == pytest.approx(-best.fun, abs=1e-6)
    assert estimate.cure == pytest.approx(special.expit(best.x[2]), abs=1e-4)


def test_the_exponential_keeps_its_threshold():
    data = trial(stats.expon(50, 100), np.full(120, 0.4), 900)
    estimate = cx.mle(as_test(data), cure=True)
    first = data.time.min()
    best = highest(lambda s, c: log_likelihood(data, stats.expon(first, s), c), [80, 0.5])
    np.testing.assert_allclose(estimate.parameters, [first, *best.x], rtol=1e-4)
    limits = cx.confint(as_test(data), cure=True)
    assert limits.lower["loc"] < 50 < limits.upper["loc"]


@pytest.mark.classical
def test_lives_beyond_the_defective_share_are_infinite():
    table = cx.confint(CIRCUITS, quantities=["mean", "B10", "B0.1"], **CURED)
    assert np.isposinf(table.loc[["mean", "B10"], ["lower", "upper"]]).all(axis=None)
    assert "never fail" in table.attrs["note"]
    early = table.loc["B0.1"]
    assert cx.mle(CIRCUITS, **CURED).predict(quantities="B0.1").estimate["B0.1"] == pytest.approx(
        stats.weibull_min.ppf(0.001 / 0.00674445, 0.495976, 0, 28.3672), rel=1e-3
    )
    at_limits = cx.confint(CIRCUITS, times=[early.lower, early.upper], **CURED).iloc[-2:]
    np.testing.assert_allclose([at_limits.lower.iloc[0], at_limits.upper.iloc[1]], 0.999, atol=1e-6)


@pytest.mark.classical
@pytest.mark.parametrize("cure", [0.0, 0.5])
def test_a_short_follow_up_is_warned_of(cure):
    data = trial(stats.weibull_min(1.2, 0, 100), np.full(100, cure), 70)
    with pytest.warns(UserWarning, match="too short to tell a cure from a long tail"):
        assert cx.confint(as_test(data), **CURED).lower["cure"] < 0.01


@pytest.mark.classical
def test_a_regression_with_a_formula_for_the_share():
    data = arms()
    regression = cx.Regression("time ~ arm", data, event="failed", family="weibull", cure="~ arm")
    estimate = regression.estimate()
    b = (data.arm == "b").to_numpy()

    def at(intercept, slope, shape, logit, change):
        law = stats.weibull_min(shape, 0, np.exp(intercept + slope * b))
        return log_likelihood(data, law, special.expit(logit + change * b))

    best = highest(at, [4.6, 0.4, 1.5, -0.8, 1.2])
    assert estimate.loglik == pytest.approx(-best.fun, abs=1e-6)
    assert estimate.coef["cure: arm[T.b]"] == pytest.approx(best.x[4], abs=1e-4)
    in_the_end = estimate.predict({"arm": ["b"]}, times=[1e5]).estimate["R(100000)"].item()
    assert in_the_end == pytest.approx(special.expit(best.x[3:].sum()), abs=1e-4)


@pytest.mark.slow
@pytest.mark.compiled
def test_the_posterior_is_that_of_a_plain_grid():
    data = trial(stats.weibull_min(2, 0, 100), np.full(30, 0.4), 400)
    idata = cx.fit(as_test(data), draws=1500, tune=500, chains=2, random_seed=1, **CURED, **QUIET)
    assert divergent_share(idata) == 0
    log_scale, log_shape, logit = np.meshgrid(
        np.linspace(3.8, 5.4, 40), np.linspace(-0.3, 1.7, 40), np.linspace(-2.5, 2, 60)
    )
    law = stats.weibull_min(np.exp(log_shape)[..., None], 0, np.exp(log_scale)[..., None])
    mass = np.exp(log_likelihood(data, law, special.expit(logit)[..., None]) - logit**2 / 18)
    for name, values in {"cure": special.expit(logit), "scale": np.exp(log_scale)}.items():
        assert draws(idata, name).mean() == pytest.approx(np.average(values, None, mass), rel=0.02)
    assert cx.forecast(idata, as_test(data), failure=[5]).estimate.item() == np.inf


@pytest.mark.slow
@pytest.mark.compiled
def test_the_posterior_of_a_regression():
    regression = cx.Regression("time ~ arm", arms(), event="failed", family="weibull", cure="~ arm")
    idata = regression.fit(draws=500, tune=500, chains=2, random_seed=1, **QUIET)
    assert divergent_share(idata) == 0
    tables = (
        regression.predict(x, {"arm": ["a", "b"]}, times=[2000]).loc["R(2000)"]
        for x in (idata, regression.estimate())
    )
    np.testing.assert_allclose(*(x[["estimate", "lower", "upper"]] for x in tables), atol=0.015)


@pytest.mark.slow
def test_the_report_tries_it_when_no_plain_law_fits(no_pictures):
    report = cx.report(CIRCUITS)
    assert "unless a share of the units never fail" in report.summary
    assert report.answers.estimate["mean"] == np.inf
    assert "normal in logit(cure)" in words(report)
