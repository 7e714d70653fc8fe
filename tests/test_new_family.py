"""A new family gets every answer from its five methods."""

import pickle

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import optimize, stats
from support import DESIGNS, QUIET, assert_mean, assert_same_law, draws, example

import pymc_censexp as cx
from pymc_censexp.compat import loo_fields

pytestmark = pytest.mark.usefixtures("throwaway_families")

NEW = {"loc": 0, "family": "stretched"}
TIMES = np.array([610.0, 740, 820, 880, 950])
TEST = cx.LifeTest(TIMES, cx.TypeII(8, 5))
FANS = cx.datasets.generator_fans()


def capacitors(formula="time ~ log(voltage) + temperature"):
    return cx.Regression(formula, cx.datasets.capacitors(), event="status", family="stretched")


def by_scipy(test, scale, shape):
    life, rows = stats.weibull_min(shape, scale=scale), test.records
    if test.rank:
        order, u = stats.beta(test.rank.r, test.rank.n - test.rank.r + 1), life.cdf(rows.lower)
        return np.where(rows.exact, order.logpdf(u) + life.logpdf(rows.lower), order.logsf(u)).sum(
            -1
        )
    chance = np.where(rows.exact, life.pdf(rows.lower), life.sf(rows.lower) - life.sf(rows.upper))
    with np.errstate(divide="ignore"):
        return np.log(chance) @ rows.count


@pytest.mark.parametrize("unit", [1, 3.6e9])
def test_the_mle_is_that_of_survreg(unit):
    fit = cx.mle(cx.LifeTest.from_records(FANS.hours * unit, FANS.status), **NEW)
    ours = np.log(fit.scale / unit), -np.log(fit.shape), fit.loglik + 12 * np.log(unit)
    assert ours == pytest.approx((10.17720426, -0.05680165294, -135.1527199), abs=1e-6)
    errors = fit.se.scale / fit.scale, fit.se["shape"] / fit.shape
    assert errors == pytest.approx((0.465889661, 0.2534385351), rel=1e-5)
    assert fit.value("B10") / unit == pytest.approx(3137.240778)
    assert fit.aic == pytest.approx(-2 * fit.loglik + 4)
    assert fit.mean == pytest.approx(stats.weibull_min.mean(fit.shape, scale=fit.scale))
    assert pickle.loads(pickle.dumps(fit)) == fit


@pytest.mark.parametrize("design", DESIGNS, ids=str)
def test_the_mle_of_every_design(design):
    test = example(design)
    fit = cx.mle(test, **NEW)
    found = optimize.minimize(lambda x: -by_scipy(test, *np.exp(x)), [2.0, 0.5], tol=1e-9)
    assert [fit.scale, fit.shape] == pytest.approx(np.exp(found.x), rel=1e-5)
    assert fit.loglik == pytest.approx(-found.fun)


def test_limits_are_the_quantiles_of_a_plain_grid():
    table = cx.confint(TEST, 0.8, quantities=["B10", "mean"], times=[700], **NEW)
    scale, shape = np.meshgrid(np.geomspace(500, 8000, 900), np.geomspace(0.3, 40, 900))
    mass = np.exp(by_scipy(TEST, scale[..., None], shape[..., None]))
    life = stats.weibull_min(shape, scale=scale)
    values = [scale, shape, life.ppf(0.1), life.mean(), life.sf(700)]
    for value, (_, row) in zip(values, table.iterrows(), strict=True):
        levels = [mass[value < end].sum() / mass.sum() for end in (row.lower, row.upper)]
        assert levels == pytest.approx([0.1, 0.9], abs=0.005)


def test_a_posterior_is_read_in_its_family():
    idata = cx.fit(TEST, posterior_predictive=True, log_likelihood=True, random_seed=1, **NEW)
    life = stats.weibull_min(draws(idata, "shape"), scale=draws(idata, "scale"))
    terms = idata["log_likelihood"]["life"].to_numpy().reshape(4000, 8)
    np.testing.assert_allclose(terms[:, [0, -1]].T, [life.logpdf(610), life.logsf(950)])
    first = idata["posterior_predictive"]["life"].to_numpy()[..., 0].ravel()
    assert_mean(life.sf(first) ** 8, 0.5)

    table = cx.compare(idata, TEST, quantities="B10")
    assert table.estimate["B10", "posterior"] == pytest.approx(life.ppf(0.1).mean())
    limits = table[["lower", "upper"]]
    np.testing.assert_allclose(limits.xs("posterior", level=1), limits.xs("mle", level=1), 0.1)
    elpd = loo_fields()[0]
    np.testing.assert_allclose(cx.loo(idata, TEST)[elpd], az.loo(idata, pointwise=True)[elpd])
    median = cx.plot_reliability(idata, TEST, times=[700, 800]).lines[0].get_ydata()[0]
    assert median == pytest.approx(np.median(life.sf(700)))
    plt.close("all")
    with pytest.raises(ValueError, match="fitted with the stretched"):
        cx.compare(idata, TEST, family="exponential")


@pytest.mark.parametrize("survivors", [3, 300])
def test_a_forecast_allows_for_age(survivors):
    test = cx.LifeTest(TIMES, cx.TypeII(5 + survivors, 5))
    idata = cx.fit(test, random_seed=1, **NEW)
    life = stats.weibull_min(draws(idata, "shape"), scale=draws(idata, "scale"))
    wait = cx.forecast(idata, test, failure=[1]).estimate.item()
    assert np.mean((life.sf(950 + wait) / life.sf(950)) ** survivors) == pytest.approx(
        0.5, abs=0.01
    )


def test_nuts_agrees_with_the_grid():
    grid, nuts = (
        cx.fit(TEST, route=x, chains=2, random_seed=1, **NEW, **QUIET) for x in ("auto", "nuts")
    )
    for name in ("scale", "shape"):
        assert_same_law(nuts["posterior"][name], grid["posterior"][name])


def test_a_regression_is_that_of_survreg():
    regression = capacitors()
    fit = regression.estimate()
    ours = [*fit.coef, -np.log(fit.shape), fit.loglik]
    assert ours == pytest.approx(
        [21.21323205, -1.62333795, -0.03095713905, -1.034521086, -243.6284744]
    )
    assert fit.se.tolist() == pytest.approx([2.805204122, 0.2793016286, 0.01260630798], rel=1e-5)
    b10 = regression.predict(fit, {"voltage": [150], "temperature": [160]}, quantities="B10")
    assert b10.estimate["B10"].item() == pytest.approx(1519.843441)
    smaller = capacitors("time ~ log(voltage)").estimate()
    assert regression.anova().deviance["temperature"] == pytest.approx(
        2 * (fit.loglik - smaller.loglik)
    )
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit)


def test_one_test_is_a_regression_without_covariates():
    data = {"t": np.append(TIMES, [950] * 3), "failed": [1] * 5 + [0] * 3}
    regression = cx.Regression("t ~ 1", data, event="failed", family="stretched")
    asked = {"quantities": ["B10", "shape"], "prob": 0.8}
    ours = regression.predict(regression.estimate(), {"t": [0]}, **asked).droplevel("row")
    theirs = cx.confint(TEST, **asked, **NEW)
    for end in ("lower", "upper"):
        np.testing.assert_allclose(
            ours[end][asked["quantities"]], theirs[end][asked["quantities"]], 0.03
        )


def test_the_posterior_of_a_regression():
    regression = capacitors("time ~ log(voltage)")
    options = {"draws": 400, "tune": 400, "chains": 2, "random_seed": 1}
    idata = regression.fit(posterior_predictive=True, **options, **QUIET)
    table = cx.compare(idata, regression)
    posterior, ml = (table.xs(x, level="method") for x in ("posterior", "ml"))
    assert posterior.index.tolist() == ["Intercept", "log(voltage)", "shape"]
    assert (abs(posterior.estimate - ml.estimate) < 0.6 * posterior.sd).all()
    beta = draws(idata, "beta")
    life = stats.weibull_min(draws(idata, "shape"), scale=np.exp(beta @ [1, np.log(150)]))
    assert regression.predict(idata, {"voltage": [150]}).estimate.item() == pytest.approx(
        np.median(life.mean())
    )
    assert cx.loo(idata, regression)["pareto_k"].size == 64
    assert cx.forecast(idata, regression, within=[10**6]).estimate.item() == 32
    times, hazards = cx.plot_residuals(idata, regression).lines[0].get_data()
    assert np.median(hazards / times) == pytest.approx(1, abs=0.25)
    plt.close("all")


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: cx.mle(TEST, family="stretched"), "Only the exponential can estimate a threshold"),
        (lambda: cx.mle(cx.LifeTest.from_totals(9, 2), **NEW), "totals"),
        (lambda: cx.mle(cx.LifeTest([4, 4, 4]), **NEW), "no maximum"),
        (lambda: cx.fit(cx.LifeTest([], cx.TypeI(3, 5)), **NEW), "no maximum"),
        (lambda: cx.confint(TEST, quantities="rate", **NEW), "unknown for the stretched"),
        (lambda: cx.fit(TEST, route="exact", **NEW), "need the exponential"),
        (lambda: capacitors().estimate("wls"), "exponential alone"),
        (lambda: cx.mle(TEST, family="gumbel"), "family must be one of"),
    ],
)
def test_what_is_the_exponentials_alone_is_refused(ask, message):
    with pytest.raises(ValueError, match=message):
        ask()
