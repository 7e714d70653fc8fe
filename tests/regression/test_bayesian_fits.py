import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats
from support import QUIET, assert_mean, assert_same_law, divergent_share, draws, expecting

import pymc_censexp as cx
from pymc_censexp.compat import loo_fields

CAPACITORS = cx.datasets.capacitors()


def assert_healthy(idata):
    assert max(float(values.max()) for values in az.rhat(idata).data_vars.values()) < 1.01
    assert divergent_share(idata) < 0.001


@pytest.mark.slow
@pytest.mark.compiled
@pytest.mark.parametrize(
    ("formula", "data", "event", "methods"),
    [
        ("time ~ log(voltage)", cx.datasets.insulating_fluid(), None, 5),
        ("hours ~ 1", cx.datasets.generator_fans(), "status", 2),
        ("time ~ log(voltage) + temperature", CAPACITORS, "status", 5),
    ],
    ids=["fluid", "fans", "capacitors"],
)
def test_real_data_sample_cleanly_and_agree_with_ml(formula, data, event, methods, tmp_path):
    regression = cx.Regression(formula, data, event=event)
    idata, ml = regression.fit(chains=2, random_seed=1, **QUIET), regression.estimate()
    assert_healthy(idata)
    idata.to_netcdf(tmp_path / "fit.nc")
    table = cx.compare(az.from_netcdf(tmp_path / "fit.nc"), regression)
    assert (
        list(table.loc["Intercept"].index)
        == ["posterior", "ml", "wls", "swls", "bias_reduced"][:methods]
    )
    posterior = table.xs("posterior", level="method")
    assert (abs(posterior.estimate - ml.coef) < 0.3 * ml.se).all()
    np.testing.assert_allclose(posterior.sd, ml.se, rtol=0.15)
    bayesian, classical = (regression.predict(result, data[:3]) for result in (idata, ml))
    np.testing.assert_allclose(bayesian, classical, rtol=0.25)
    with pytest.raises(ValueError, match="other data"):
        cx.compare(idata, cx.Regression(formula, data[1:], event=event))


def test_the_default_model_changes_only_its_units():
    seconds = CAPACITORS.assign(time=3600 * CAPACITORS.time, voltage=CAPACITORS.voltage / 1e3 + 1e4)
    slopes, densities = [], []
    for data in (CAPACITORS, seconds):
        model = cx.Regression("time ~ voltage", data, event="status", loc=None).model()
        assert model.named_vars_to_dims["beta"] == ("term",)
        beta = model.replace_rvs_by_values([model["beta"]])[0]
        function = model.compile_fn([beta, model.logp()], inputs=model.value_vars)
        points = [{k: v + step for k, v in model.initial_point().items()} for step in (0, 0.7)]
        (start, low), (moved, high) = map(function, points)
        slopes.append([start[1], moved[1]])
        densities.append(high - low)
    np.testing.assert_allclose(np.divide(slopes[1], 1e3), slopes[0], rtol=1e-6)
    assert densities[1] == pytest.approx(densities[0], rel=1e-6)


def test_equal_rows_collapse():
    rng, stress = np.random.default_rng(1), np.repeat(np.arange(8.0), 12_500)
    life = rng.exponential(np.exp(3 - 0.2 * stress))
    data = {"stress": stress, "time": np.minimum(life, 15), "failed": life < 15}
    model = cx.Regression("time ~ stress", data, event="failed").model()
    assert len(model.coords["record"]) == 16
    names = model.replace_rvs_by_values([model["beta"]])[0], model.observedlogp
    beta, logp = model.compile_fn(list(names), inputs=model.value_vars)(model.initial_point())
    log_scale = beta[0] + beta[1] * stress
    assert logp == pytest.approx(-log_scale @ data["failed"] - data["time"] @ np.exp(-log_scale))


SMALL = pd.DataFrame(
    {
        "x": [10.0] * 5 + [12.0] * 5,
        "time": [9, 14, 20, 31, 31, 5, 7, 8, 12, 12],
        "failed": [1, 1, 1, 1, 0] * 2,
    }
)


@pytest.mark.slow
@pytest.mark.compiled
@expecting("The terms of the failures")
def test_own_priors_threshold_predictive_and_loo_against_importance_sampling():
    regression = cx.Regression("time ~ x", SMALL, event="failed", loc=None)
    priors = {
        "Intercept": pm.Normal.dist(6, 1.5),
        "x": pm.Uniform.dist(-0.6, 0),
        "loc": pm.Uniform.dist(-5, 10),
    }
    options = {"log_likelihood": True, "posterior_predictive": True, **QUIET}
    idata = regression.fit(priors, chains=2, draws=2000, random_seed=1, **options)
    assert_healthy(idata)
    rng, size = np.random.default_rng(1), (600_000, 1)
    intercept, slope = rng.normal(6, 1.5, size), rng.uniform(-0.6, 0, size)
    loc = rng.uniform(-5, 10, size)
    life = stats.expon(loc, np.exp(intercept + slope * SMALL.x.to_numpy()))
    terms = np.where(SMALL.failed, life.logpdf(SMALL.time), life.logsf(SMALL.time))
    chosen = rng.choice(len(loc), (4, 1000), p=special.softmax(terms.sum(axis=1)))
    assert_same_law(idata["posterior"]["beta"].sel(term="x"), slope[chosen, 0])
    assert_same_law(idata["posterior"]["loc"], loc[chosen, 0])
    without = [special.logsumexp(np.delete(terms, unit, 1).sum(axis=1)) for unit in range(10)]
    elpd = cx.loo(idata, regression)[loo_fields()[0]]
    np.testing.assert_allclose(elpd, special.logsumexp(terms.sum(axis=1)) - without, atol=0.1)
    replayed = np.sort(idata["posterior_predictive"]["life"][0].to_numpy().reshape(-1, 2, 5))
    assert np.array_equal(replayed[..., 3], replayed[..., 4])
    scale = np.exp(draws(idata, "beta") @ [np.ones(10), SMALL.x])
    lives = idata["predictions"]["life"].to_numpy().reshape(-1, 10)
    assert_mean((lives - draws(idata, "loc")[:, None]) / scale, 1)
    assert "loc" in cx.compare(idata, regression).index


@pytest.mark.slow
@pytest.mark.compiled
def test_groups_are_partially_pooled():
    rng, sizes = np.random.default_rng(2), [2, 2, 3, 5, 10, 20, 50, 400]
    effects, batch = rng.normal(0, 0.6, 8), np.repeat(np.arange(8), sizes)
    data = pd.DataFrame({"batch": batch, "time": rng.exponential(np.exp(4 + effects[batch]))})
    regression = cx.Regression("time ~ 1", data, group="batch")
    priors = {"Intercept": pm.Normal.dist(4, 1)}
    idata = regression.fit(priors, chains=2, random_seed=1, log_prior=True, **QUIET)
    assert_healthy(idata)
    assert set(idata["log_prior"].data_vars) == {"beta", "group_sd"}
    # The posterior of (intercept, group_sd) on a grid, with each batch's log mean integrated out.
    level, spread = np.linspace(2, 6, 161)[:, None, None], np.linspace(0.01, 3, 300)[:, None]
    eta, totals = np.linspace(0, 8, 801), data.groupby("batch").time.sum().to_numpy()
    likelihood = special.softmax(-np.outer(eta, sizes) - np.outer(np.exp(-eta), totals), axis=0)
    weights = np.prod(stats.norm.pdf(eta, level, spread) @ likelihood, axis=-1, keepdims=True)
    weights = np.sum(
        weights * stats.norm.pdf(level, 4) * stats.halfnorm.pdf(spread), axis=0
    ).ravel()
    expected = rng.choice(spread.ravel(), (4, 1000), p=weights / weights.sum())
    assert_same_law(idata["posterior"]["group_sd"], expected)
    seen = regression.predict(idata, {"batch": [7]}).iloc[0]
    unseen = regression.predict(idata, pd.DataFrame(index=[0])).iloc[0]
    assert seen.estimate == pytest.approx(totals[7] / 400, rel=0.02)
    assert unseen.upper / unseen.lower > 4 * seen.upper / seen.lower
    with pytest.warns(UserWarning, match="ignore group"):
        regression.estimate()


def test_priors_for_unknown_terms_are_refused():
    with pytest.raises(ValueError, match=r"'z', which is not in the model.*'Intercept', 'x'"):
        cx.Regression("time ~ x", SMALL).model({"z": pm.Normal.dist()})
