"""Our models under PyMC's and ArviZ's own tools, and results of other laws under ours."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from pymc.model.fgraph import clone_model
from pymc.model.transform.optimization import freeze_dims_and_data
from scipy import stats
from support import accelerated, assert_mean, posterior_of

import pymc_censexp as cx
from pymc_censexp.compat import build_result, groups_of

pytestmark = pytest.mark.filterwarnings("ignore:Estimated shape")

MICE = cx.datasets.hamelin()
WORN = cx.LifeTest([610, 740, 820, 880, 950], cx.TypeI(8, 1000))
QUIET = {"progressbar": False}


def mouse_model(below=lambda times: MICE, times=MICE.failures):
    with pm.Model() as model:
        data = pm.Data("times", times)
        loc = cx.Threshold("loc", pm.HalfNormal.dist(10), below=below(data))
        cx.TypeIIExponential("life", loc, pm.LogNormal("scale", 1.5, 1), n=15, observed=data)
    return model


@pytest.mark.parametrize("shift", [10, -3])
def test_observing_other_data_under_an_old_bound_is_refused(shift):
    with pm.Model() as model:
        loc = cx.Threshold("loc", pm.HalfNormal.dist(10), below=MICE)
        cx.likelihood("life", MICE, loc=loc, scale=pm.LogNormal("scale", 1.5, 1))
    for built in (model, mouse_model(lambda times: times.min())):
        with pytest.raises(ValueError, match="stale"):
            pm.observe(built, {"life": MICE.failures + shift}).logp()
    with pytest.raises(ValueError, match="stale"):
        freeze_dims_and_data(pm.do(mouse_model(), {"times": MICE.failures + shift})).logp()
    # Held-out data can still be scored, since that does not sample.
    idata = posterior_of({"loc": np.ones(2), "scale": np.full(2, 5.0)})
    held_out = pm.observe(model, {"life": MICE.failures + shift})
    assert np.isfinite(
        pm.compute_log_likelihood(idata, model=held_out, **QUIET)["log_likelihood"]["life"]
    ).all()


def with_data(model, times):
    pm.set_data({"times": times}, model)
    return model


@pytest.mark.parametrize(
    "change",
    [
        lambda model, times: pm.do(model, {"times": times}),
        lambda model, times: with_data(clone_model(model), times),
        lambda model, times: freeze_dims_and_data(with_data(clone_model(model), times)),
    ],
    ids=["do", "clone", "freeze"],
)
def test_a_bound_on_data_follows_a_copy_of_its_model(change):
    later = MICE.failures + 10
    fresh = mouse_model(lambda times: 16, later)
    with change(mouse_model(lambda times: times.min()), later) as model:
        point = model.initial_point()
        logp = model.compile_logp()(point)
    assert point["loc_interval__"] == pytest.approx(fresh.initial_point()["loc_interval__"])
    assert logp == pytest.approx(fresh.compile_logp()(point))


@pytest.mark.parametrize("loc", [0, "~ x"])
def test_a_regression_reads_its_coefficients_alone(loc):
    held_out = accelerated(9, 2, continuous=True)
    regression = cx.Regression("time ~ x", held_out, event="failed", loc=loc)
    values = {"beta": np.array([3.0, -1])} | ({"gamma": np.array([1.0, -0.5])} if loc else {})
    life = stats.expon((1 - held_out.x / 2) * bool(loc), np.exp(3 - held_out.x))
    expected = np.where(held_out.failed, life.logpdf(held_out.time), life.logsf(held_out.time))
    idata = posterior_of({name: np.tile(x, (400, 1)) for name, x in values.items()})
    model = regression.model({"x": pm.Normal.dist(-1, 1)}, collapse=False)
    scored = pm.compute_log_likelihood(idata, model=model, extend_inferencedata=False, **QUIET)
    np.testing.assert_allclose(scored["life"][0, 0], expected)
    predicted = pm.sample_posterior_predictive(idata, model, random_seed=1, **QUIET)
    assert_mean(predicted["posterior_predictive"]["life"][0], life.mean())
    assert pm.do(regression.model(), values).compile_logp()({}) == pytest.approx(expected.sum())
    if loc:
        with pytest.raises(ValueError, match="stale"):
            pm.observe(model, {"life": held_out.time.to_numpy() + 1}).logp()


def test_the_prior_of_the_coefficients_is_the_one_that_was_given():
    priors = {
        "Intercept": pm.Normal.dist(3, np.float64(2)),
        "x": pm.Uniform.dist(np.float64(-3), 1),
    }
    beta = cx.Regression("time ~ x", accelerated(9, 2)).model(priors)["beta"]
    assert pm.logp(beta, [4, -1]).eval() == pytest.approx(stats.norm.logpdf(4, 3, 2) - np.log(4))
    assert_mean(pm.draw(beta, 500, random_seed=1), [3, -1])


@pytest.mark.parametrize(
    "cut",
    [
        lambda x: x.sel(chain=0),
        lambda x: az.thin(x, factor=2) if hasattr(az, "thin") else x.sel(draw=slice(0, None, 2)),
        az.extract,
    ],
    ids=["chain", "thin", "extract"],
)
def test_part_of_a_result(cut):
    part = cut(cx.fit(MICE, random_seed=1))
    assert cx.compare(part, MICE).lower["scale", "posterior"] == pytest.approx(3.3, rel=0.05)
    assert cx.loo(part, MICE)["pareto_k"].size == 15
    assert cx.forecast(part, MICE, failure=5).estimate.iloc[0] == pytest.approx(12.3, rel=0.05)


def result_of(observe):
    """Return draws of a model's prior as if they were its posterior."""
    with pm.Model():
        observe(pm.LogNormal("k", 1.5, 0.1), pm.LogNormal("scale", 6.8, 0.1))
        prior = pm.sample_prior_predictive(200, var_names=["k", "scale"], random_seed=1)
    kept = {
        x: xr.Dataset(dict(prior[x].data_vars))
        for x in ("observed_data", "constant_data")
        if x in prior
    }
    return build_result({"posterior": xr.Dataset(dict(prior["prior"].data_vars)), **kept})


READERS = [cx.compare, cx.forecast, cx.loo, cx.plot_reliability, cx.plot_compare]


@pytest.mark.parametrize("read", READERS)
def test_another_law_is_not_read_as_exponential(read):
    idata = result_of(lambda k, scale: cx.likelihood("life", WORN, dist=pm.Weibull.dist(k, scale)))
    with pytest.raises(ValueError, match="fitted with a Weibull law"):
        read(idata, WORN, loc=0, family="exponential")
    idata = result_of(lambda k, s: cx.likelihood("life", WORN, dist=pm.Gumbel.dist(s, s / k)))
    with pytest.raises(ValueError, match="fitted with a Gumbel law"):
        read(idata, WORN)


@pytest.mark.filterwarnings("error:idata does not say")
def test_what_a_model_says_of_its_law():
    times = np.append(WORN.failures, [1000] * 3)
    unsaid = result_of(
        lambda k, s: pm.Censored("life", pm.Weibull.dist(k, s), None, 1000, observed=times)
    )
    with pytest.warns(UserWarning, match=r"further parameters: \['k'\].*family='exponential'"):
        cx.compare(unsaid, WORN, loc=0)
    expected = cx.compare(unsaid, WORN, loc=0, family="exponential")
    for observe in (
        lambda k, s: cx.likelihood("life", WORN, scale=s),
        lambda k, s: cx.likelihood("life", WORN, dist=pm.Exponential.dist(1 / s)),
        lambda k, s: cx.likelihood("life", WORN, dist=pm.Weibull.dist(1, s)),
        lambda k, s: (
            cx.likelihood("life", WORN, scale=s),
            cx.likelihood("other", MICE, dist=pm.Weibull.dist(k, 9)),
        ),
    ):
        assert cx.compare(result_of(observe), WORN, loc=0).equals(expected)
    posterior = groups_of(unsaid)["posterior"]
    assert cx.compare(posterior.assign(k=1 / posterior["scale"]), WORN, loc=0).equals(expected)
    functions = {
        "logp": lambda x, s: -x / s - pm.math.log(s),
        "logcdf": lambda x, s: pm.math.log1mexp(-x / s),
    }
    custom = result_of(
        lambda k, s: cx.likelihood("life", WORN, dist=pm.CustomDist.dist(s, **functions))
    )
    with pytest.raises(ValueError, match="pass family='exponential'"):
        cx.compare(custom, WORN, loc=0)
    assert cx.compare(custom, WORN, loc=0, family="exponential").equals(expected)
    plt.close("all")


def test_the_coefficients_add_no_dimension_but_their_own():
    regression = cx.Regression("time ~ log(voltage)", cx.datasets.capacitors(), event="status")
    assert set(regression.model().coords) == {"term", "record"}
