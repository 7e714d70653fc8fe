"""A regression whose shape is known, or has a formula."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import (
    FEW_FAILURES,
    QUIET,
    SCIPY,
    capacitors,
    divergent_share,
    expecting,
    reference,
    snubbers,
)

import pymc_censexp as cx
from pymc_censexp.classical.coefficients.interface import NewRows
from pymc_censexp.engine.general.likelihood import GeneralLikelihood
from pymc_censexp.engine.general.varying_spread import VaryingSpread


def test_strata_are_survregs():
    fit = snubbers().estimate()
    assert fit.loglik == pytest.approx(-284.55636, abs=1e-5)
    np.testing.assert_allclose(fit.coef[:2], [7.34737787, -0.34487988], rtol=1e-6)
    shapes = fit.predict({"design": ["New", "Old"]}, quantities="shape").loc["shape", "estimate"]
    np.testing.assert_allclose(shapes, [1.5157987, 2.2504173], rtol=1e-6)
    same = snubbers("cycles ~ design", shape="~ C(design)").estimate()
    np.testing.assert_allclose(fit.coef, same.coef)


def test_a_formula_for_the_shape_is_flexsurvs():
    data = reference("insulating_fluid_4_voltages")
    options = {"family": "weibull", "shape": "~ log(voltage)"}
    fit = cx.Regression("time ~ log(voltage)", data, **options).estimate()
    assert fit.coef.index[2:].tolist() == ["shape: Intercept", "shape: log(voltage)"]
    np.testing.assert_allclose(fit.coef, [65.5045, -17.92642, -3.18651, 0.85838], rtol=2e-4)
    assert fit.loglik == pytest.approx(-160.618352, abs=1e-6)
    assert fit.aic == pytest.approx(8 - 2 * fit.loglik)


@pytest.mark.classical
@expecting("The likelihood ratio", FEW_FAILURES)
@pytest.mark.parametrize("family", [*SCIPY, "gamma"])
def test_a_scale_and_a_shape_for_each_cell_are_the_cells_own_fits(family):
    data = reference("snubber").query("design == 'Old'")
    alone = cx.LifeTest.from_records(data.cycles, data.status, count=data["count"])
    fit = snubbers(family=family).estimate()
    ours = fit.predict({"design": ["Old"]}, quantities="B10", method="likelihood ratio")
    theirs = cx.confint(alone, family=family, quantities="B10", method="likelihood ratio").loc[
        "B10"
    ]
    expected = [cx.mle(alone, family=family).value("B10"), theirs.lower, theirs.upper]
    np.testing.assert_allclose(ours.loc["B10"].iloc[0], expected, rtol=1e-4)


@pytest.mark.classical
@pytest.mark.parametrize("family", SCIPY)
def test_many_rows_in_two_strata_have_each_ones_own_fit_and_errors(family):
    rng = np.random.default_rng(2)
    x = np.arange(30_000) % 2
    life = 5 * rng.weibull(1 + x)
    data = pd.DataFrame({"x": x, "t": np.minimum(life, 4), "e": life < 4})
    options = {"event": "e", "family": family}
    fit = cx.Regression("t ~ x", data, shape="~ x", **options).estimate()
    first, second = (cx.Regression("t ~ 1", y, **options).estimate() for _, y in data.groupby("x"))
    assert fit.loglik == pytest.approx(first.loglik + second.loglik, abs=1e-6)
    assert fit.coef["x"] == pytest.approx(second.coef.item() - first.coef.item(), rel=1e-6)
    assert fit.se["x"] == pytest.approx(np.hypot(first.se.item(), second.se.item()), rel=1e-5)


class ByDifferences(VaryingSpread):
    """The general form's differences, in the same coordinates as the closed form."""

    _by_predictor = GeneralLikelihood._by_predictor


@pytest.mark.parametrize("family", SCIPY)
@pytest.mark.parametrize("power", [0.0, -1.5])
def test_the_closed_form_derivatives_are_the_differences(family, power):
    rng = np.random.default_rng(1)
    x, time = rng.normal(size=40), 2 + rng.weibull(1.5, 40)
    entry = np.where(x > 0.5, 2 + (time - 2) / 2, 0)
    time[0], entry[0] = 1, 0  # which leaves before the threshold
    data = {"x": x, "t": time, "e": (np.arange(40) % 3 > 0), "entry": entry, "n": 1 + (x > 0)}
    options = {"event": "e", "entry": "entry", "count": "n", "loc": 2, "shape": "~ x"}
    fitted = cx.Regression("t ~ x", data, family=family, **options).estimate().fitted
    points = rng.normal(0, 0.2, (3, 4))
    ours, theirs = (
        form(fitted.model, fitted.best.theta).with_prior(power).expand(points)
        for form in (VaryingSpread, ByDifferences)
    )
    for one, other in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-5, atol=1e-4)


@pytest.mark.classical
def test_the_r_star_of_repeated_samples_gives_the_lognormals_tolerance_limits():
    logs = np.random.default_rng(2).normal([[3], [5]], [[0.3], [1]], (2, 7))
    data = {"t": np.exp(logs).ravel(), "x": np.repeat([0, 1], 7)}
    fit = cx.Regression("t ~ x", data, family="lognormal", shape="~ x").estimate()
    method = fit.methods.general("auto")[0]
    profile = method.profiles[-1]
    z = stats.norm.ppf(0.1)
    cell = NewRows(np.ones((2, 2)), 0.0, {"shape": np.ones((2, 2))})
    log_b10 = method.targets(cell, lambda log_scale, shapes: log_scale + z * shapes[0])
    tails = np.array([0.025, 0.975])
    exact = logs[1].mean() + stats.sem(logs[1]) * stats.nct.ppf(tails, 6, z * np.sqrt(7))
    assert profile.canonical is not None
    np.testing.assert_allclose(profile.scores_at(log_b10, exact), stats.norm.ppf(tails), atol=0.05)


def test_a_known_weibull_shape_has_the_exponentials_exact_limits():
    data = cx.datasets.capacitors().query("temperature == 170 and voltage in (200, 350)")
    options = {"event": "status", "family": "weibull", "shape": 2}
    regression = cx.Regression("time ~ C(voltage)", data, **options)
    fit = regression.estimate()
    totals = (data.time**2).groupby(data.voltage).sum()
    scale = fit.predict({"voltage": [200]}, quantities="scale").loc["scale"].iloc[0]
    expected = np.sqrt(2 * totals[200] / stats.chi2.ppf([0.975, 0.025], 8))
    np.testing.assert_allclose(scale[["lower", "upper"]], expected)
    factor = regression.contrast(fit, {"voltage": 200}, {"voltage": 350}).loc["scale_ratio"]
    expected = np.sqrt(totals[200] / totals[350] / stats.f.ppf([0.975, 0.025], 8, 8))
    np.testing.assert_allclose([factor.lower, factor.upper], expected)
    assert factor.exact


@pytest.mark.classical
@given(st.floats(0.3, 5))
def test_a_known_weibull_shape_is_an_exponential_of_that_power(shape):
    ours = capacitors(family="weibull", shape=shape).estimate()
    formula = f"I(time**{shape}) ~ log(voltage) + temperature"
    theirs = capacitors(formula, family="exponential").estimate()
    np.testing.assert_allclose(ours.coef * shape, theirs.coef, rtol=1e-5)


def test_anova_tests_the_terms_of_the_shape():
    table = snubbers().anova()
    gain = snubbers().estimate().loglik - snubbers("cycles ~ design").estimate().loglik
    assert table.index.tolist() == ["design", "shape: C(design)"]
    assert table.deviance["shape: C(design)"] == pytest.approx(2 * gain)


def test_a_cell_without_the_failures_for_a_shape_is_named():
    data = {"t": [1, 2, 3, 4, 5, 5], "e": [1, 1, 1, 1, 0, 0], "lot": list("AAABBB")}
    regression = cx.Regression("t ~ lot + strata(lot)", data, event="e", family="weibull")
    with pytest.raises(cx.NotEstimableError, match="fewer at lot B"):
        regression.estimate()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "exponential"}, "no shape to stratify"),
        ({"shape": 2}, "Pass only one"),
        ({"formula": "cycles ~ 1", "shape": "design"}, "a formula such as"),
        ({"formula": "cycles ~ 1", "shape": -1}, "shape"),
        ({"formula": "cycles ~ 1", "shape": "~ offset(count)"}, "no offset"),
    ],
)
def test_bad_shapes(options, message):
    with pytest.raises(ValueError, match=message):
        snubbers(**options)


def test_a_forecast_follows_each_units_own_shape():
    regression, data = snubbers(), reference("snubber").query("status == 0")
    fit = regression.estimate()
    is_old = data.design == "Old"
    life = stats.weibull_min(
        np.where(is_old, 2.2504173, 1.5157987), scale=np.exp(7.34737787 - 0.34487988 * is_old)
    )
    expected = data["count"] @ (1 - life.sf(data.cycles + 300) / life.sf(data.cycles))
    count = fit.forecast(within=[300]).loc["count(300)"].squeeze()
    assert count["estimate"] == pytest.approx(expected, abs=1)


def test_it_is_stored_whole():
    fit = snubbers().estimate()
    again = pickle.loads(pickle.dumps(fit))
    pd.testing.assert_frame_equal(
        again.predict({"design": ["Old"]}), fit.predict({"design": ["Old"]})
    )


@pytest.mark.slow
@pytest.mark.compiled
def test_the_posterior_of_strata_is_that_of_each_cell():
    regression, data = snubbers(), reference("snubber").query("design == 'Old'")
    idata = regression.fit(draws=600, tune=400, chains=2, random_seed=1, **QUIET)
    assert divergent_share(idata) == 0
    old = cx.LifeTest.from_records(data.cycles, data.status, count=data["count"])
    alone = cx.compare(cx.fit(old, family="weibull", random_seed=1), old, quantities="B10")
    ours = regression.predict(idata, {"design": ["Old"]}, quantities="B10").loc["B10"].iloc[0]
    np.testing.assert_allclose(ours, alone.loc["B10", "posterior"][ours.index].astype(float), 0.06)
    scores = cx.loo(idata, regression)
    elpd = scores.elpd if hasattr(scores, "elpd") else scores.elpd_loo
    assert elpd == pytest.approx(-284.556 - 4, abs=2)
    assert "shape: Intercept" in cx.compare(idata, regression).index.get_level_values(0)
