"""Posteriors under the families with a shape, and all that reads them."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from scipy import special, stats
from support import (
    DESIGNS,
    FIVE_OF_EIGHT,
    QUIET,
    SCIPY,
    assert_mean,
    assert_same_law,
    divergent_share,
    draws,
    family_log_likelihood,
    fans,
    mixed_rows,
    reference,
)

import pymc_censexp as cx
from pymc_censexp.compat import loo_fields

each_family = pytest.mark.parametrize("family", SCIPY)
SHORT = {"draws": 500, "tune": 500, "chains": 2, "random_seed": 1, **QUIET}
pytestmark = pytest.mark.filterwarnings("ignore:Estimated shape parameter")


def assert_quantiles(idata, grid, log_mass):
    mass = np.exp(np.nan_to_num(log_mass, nan=-np.inf) - np.nanmax(log_mass))
    for name, values in grid.items():
        levels = [0.1, 0.5, 0.9]
        below = np.array(
            [mass[values < x].sum() / mass.sum() for x in np.quantile(draws(idata, name), levels)]
        )
        variable = idata["posterior"][name].to_numpy()
        ess = min(
            float(az.ess(variable, method="bulk")),
            float(az.ess(1.0 * (variable < np.quantile(variable, 0.9)))),
        )
        assert np.all(np.abs(below - levels) < 4 * np.sqrt(0.25 / ess) + 0.01), name


@each_family
def test_the_default_posterior_has_the_exact_limits(family):
    idata = cx.fit(FIVE_OF_EIGHT, family=family, random_seed=1)
    assert idata["posterior"].attrs["route"] == "quadrature"
    for name, row in cx.confint(FIVE_OF_EIGHT, 0.8, family=family).iterrows():
        assert_mean(draws(idata, name) < row.lower, 0.1)
        assert_mean(draws(idata, name) > row.upper, 0.1)
    in_seconds = cx.LifeTest(3600 * FIVE_OF_EIGHT.failures, FIVE_OF_EIGHT.design)
    again = cx.fit(in_seconds, family=family, random_seed=1)
    np.testing.assert_allclose(draws(again, "scale"), 3600 * draws(idata, "scale"), 1e-6)


@pytest.mark.slow
@each_family
@pytest.mark.parametrize(
    "test", [fans(), cx.LifeTest([], cx.TypeI(20, 9000))], ids=["fans", "no failures"]
)
def test_priors_of_ones_own(test, family):
    priors = {"scale_prior": pm.Uniform.dist(5e3, 6e4), "shape_prior": pm.Gamma.dist(8, 5)}
    idata = cx.fit(test, family=family, random_seed=1, log_prior=True, **priors)
    scale, shape = np.meshgrid(np.linspace(5e3, 6e4, 300), np.linspace(0.1, 5, 400))
    log_mass = family_log_likelihood(test, family, scale[..., None], shape[..., None])
    prior = stats.gamma(8, scale=0.2)
    assert_quantiles(idata, {"scale": scale, "shape": shape}, log_mass + prior.logpdf(shape))
    np.testing.assert_allclose(
        idata["log_prior"]["shape"], prior.logpdf(idata["posterior"]["shape"]), 1e-5
    )


def test_a_known_shape_is_remembered():
    idata = cx.fit(FIVE_OF_EIGHT, family="weibull", shape=2, random_seed=1)
    exposure = (FIVE_OF_EIGHT.failures**2).sum() + 3 * 950**2
    assert_mean(exposure / draws(idata, "scale") ** 2, 5)
    table = cx.compare(idata, FIVE_OF_EIGHT)
    assert table.lower["scale", "mle"] == pytest.approx(763.91, abs=0.005)
    assert table.estimate["scale", "mle"] == pytest.approx(np.sqrt(exposure / 5))


def test_a_posterior_that_only_the_default_prior_bounds_is_warned_of():
    test = cx.LifeTest.from_intervals([0, 2, 0, 5], [2, np.inf, 5, np.inf], count=[2, 3, 3, 3])
    with pytest.warns(UserWarning, match="hardly bound the spread"):
        cx.fit(test, family="weibull", random_seed=1)


@each_family
def test_a_posterior_is_read_in_its_family(family):
    test = cx.datasets.ball_bearings()
    test = cx.LifeTest(test.failures[:15], cx.TypeII(23, 15))
    idata = cx.fit(
        test, family=family, posterior_predictive=True, log_likelihood=True, random_seed=1
    )
    life = SCIPY[family](draws(idata, "shape"), scale=draws(idata, "scale"))
    terms = idata["log_likelihood"]["life"].to_numpy().reshape(4000, 23)
    np.testing.assert_allclose(terms[:, [0, -1]].T, [life.logpdf(17.88), life.logsf(68.88)])
    assert_mean(
        life.sf(idata["posterior_predictive"]["life"].to_numpy()[..., 0].ravel()) ** 23, 0.5
    )

    table = cx.compare(idata, test, quantities="B10")
    assert table.estimate["B10", "posterior"] == pytest.approx(life.ppf(0.1).mean())
    assert table.estimate["B10", "mle"] == cx.mle(test, family=family).value("B10")
    elpd = loo_fields()[0]
    np.testing.assert_allclose(cx.loo(idata, test)[elpd], az.loo(idata, pointwise=True)[elpd])
    median = cx.plot_reliability(idata, test, times=[30, 50]).lines[0].get_ydata()[0]
    assert median == pytest.approx(np.median(life.sf(30)))
    cx.plot_compare(idata, test)
    plt.close("all")
    with pytest.raises(ValueError, match=f"fitted with the {family}"):
        cx.compare(idata, test, family="exponential")


@pytest.mark.parametrize("survivors", [3, 300])
def test_a_forecast_allows_for_age(survivors):
    test = cx.LifeTest(FIVE_OF_EIGHT.failures, cx.TypeII(5 + survivors, 5))
    idata = cx.fit(test, family="weibull", random_seed=1)
    life = stats.weibull_min(draws(idata, "shape"), scale=draws(idata, "scale"))
    wait = cx.forecast(idata, test, failure=[1]).estimate.item()
    assert np.mean((life.sf(950 + wait) / life.sf(950)) ** survivors) == pytest.approx(
        0.5, abs=0.01
    )


@pytest.mark.slow
@pytest.mark.compiled
def test_nuts_agrees_with_the_grid():
    grid, nuts = (
        cx.fit(mixed_rows(), family="lognormal", route=x, **SHORT) for x in ("auto", "nuts")
    )
    assert set(nuts["posterior"].data_vars) == {"scale", "shape"}
    for name in ("scale", "shape"):
        assert_same_law(nuts["posterior"][name], grid["posterior"][name])


@pytest.mark.slow
@pytest.mark.compiled
def test_a_threshold_with_tied_first_failures():
    test = cx.datasets.hamelin(1)
    idata = cx.fit(test, family="weibull", loc=None, **SHORT)
    assert divergent_share(idata) < 0.005
    gap, scale, shape = np.meshgrid(
        np.geomspace(1e-6, 6, 250), np.geomspace(1, 25, 90), np.geomspace(0.2, 8, 90)
    )
    log_mass = family_log_likelihood(
        test, "weibull", scale[..., None], shape[..., None], 6 - gap[..., None]
    )
    assert_quantiles(
        idata, {"loc": 6 - gap, "scale": scale, "shape": shape}, log_mass + 2 * np.log(gap)
    )
    assert cx.compare(idata, test).index.unique("quantity").tolist() == ["loc", "scale", "shape"]
    with pytest.raises(cx.NotEstimableError, match="resolution="):
        cx.fit(test, family="weibull", loc_prior=pm.HalfNormal.dist(5))


@pytest.mark.slow
@each_family
@pytest.mark.parametrize("collapse", [True, False])
def test_the_model_of_a_regression_has_scipys_likelihood(family, collapse):
    data = reference("mixed_rows").assign(entry=lambda x: (x.lower / 2).fillna(0) * (x.z > 2))
    regression = cx.Regression(
        "lower ~ x + offset(log(z))", data, upper="upper", entry="entry", family=family
    )
    model = regression.model(collapse=collapse)
    point = model.initial_point()
    names = [x.name for x in model.unobserved_value_vars]
    values = dict(zip(names, model.compile_fn(model.unobserved_value_vars)(point), strict=True))
    scale = np.exp(values["beta"] @ [data.x**0, data.x]) * data.z.to_numpy()
    expected = family_log_likelihood(mixed_rows(), family, scale, values["shape"])
    assert model.compile_fn(model.observedlogp)(point) == pytest.approx(expected)
    assert np.isfinite(model.compile_dlogp()(point)).all()
    if not collapse:
        fixed = pm.do(model, {"beta": values["beta"], "shape": values["shape"]})
        life = SCIPY[family](values["shape"], scale=scale)
        assert_mean(
            (life.sf(pm.draw(fixed["life"], 50, random_seed=1)) / life.sf(data.entry)).ravel(), 0.5
        )


@pytest.mark.slow
@pytest.mark.compiled
def test_the_posterior_of_a_regression():
    regression = cx.Regression(
        "time ~ log(voltage)", cx.datasets.capacitors(), event="status", family="weibull"
    )
    idata = regression.fit(posterior_predictive=True, **SHORT)
    assert divergent_share(idata) == 0
    table = cx.compare(idata, regression)
    posterior, ml = (table.xs(x, level="method") for x in ("posterior", "ml"))
    assert posterior.index.tolist() == ["Intercept", "log(voltage)", "shape"]
    for end in ("lower", "upper"):
        assert (abs(posterior[end] - ml[end]) < 0.5 * posterior.sd).all()
    life = stats.weibull_min(
        draws(idata, "shape"), scale=np.exp(draws(idata, "beta") @ [1, np.log(150)])
    )
    assert regression.predict(idata, {"voltage": [150]}).estimate.item() == pytest.approx(
        np.median(life.mean())
    )
    assert cx.loo(idata, regression)["pareto_k"].size == 64
    assert cx.forecast(idata, regression, within=[10**6]).estimate.item() == 32
    for result in (idata, regression.estimate()):
        times, hazards = cx.plot_residuals(result, regression).lines[0].get_data()
        assert np.median(hazards / times) == pytest.approx(1, abs=0.25)
        cx.plot_life_stress(result, regression, "voltage", use=150)
    plt.close("all")


@pytest.mark.classical
@each_family
@pytest.mark.parametrize("design", DESIGNS, ids=str)
def test_simulation_agrees_with_raw_lifetimes(design, family):
    rng = np.random.default_rng(1)
    law = SCIPY[family](1.5, 1, 5)
    ours = [
        design.simulate(1, 5, family=family, shape=1.5, random_seed=rng).mean_time()
        for _ in range(150)
    ]
    theirs = design.rerun(
        rng, lambda hazards: law.isf(np.exp(-hazards)), (2000, 1 if design.replicate else design.n)
    )[0]
    assert (
        stats.ks_2samp(np.round(ours, 9), theirs.mean(axis=1).round(9), method="asymp").pvalue
        > 0.001
    )


@pytest.mark.classical
def test_a_study_of_a_known_shape():
    table = cx.simulate_study(
        cx.TypeII(8, 4),
        scale=3,
        family="weibull",
        shape=2,
        known="shape",
        methods="mle",
        replicates=400,
        random_seed=1,
    ).loc["scale", "mle"]
    assert abs(table.bias - 3 * (special.gamma(4.5) / special.gamma(4) / 2 - 1)) < 4 * table.bias_se
    assert abs(table.coverage - 0.95) < 4 * table.coverage_se
    both = cx.simulate_study(
        cx.TypeII(8, 4), family="lognormal", shape=1, replicates=10, random_seed=1
    )
    assert (
        both.coverage.xs("mle", level=1).tolist() == both.coverage.xs("posterior", level=1).tolist()
    )
