"""A user's own model is read with the parameters that it gave to the law, whatever their names."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from own_models import DATA, FAILED, LEVEL, TEST, X, as_if_sampled, assert_scores, terms_of
from scipy import stats
from support import draws, expecting

import pymc_censexp as cx
from pymc_censexp.compat import build_result, groups_of, loo_fields

pytestmark = pytest.mark.filterwarnings("ignore:Estimated shape")

WORN = cx.LifeTest([610, 740, 820, 880, 950], cx.TypeI(8, 1000))
SHAPED_OR_NOT = {
    "exponential": (lambda k, s: {"scale": s}, lambda k, s: stats.expon(0, s)),
    "rate": (lambda k, s: {"dist": pm.Exponential.dist(1 / s)}, lambda k, s: stats.expon(0, s)),
    "weibull": (
        lambda k, s: {"dist": pm.Weibull.dist(k, s), "loc": 20},
        lambda k, s: stats.weibull_min(k, 20, s),
    ),
    "lognormal": (
        lambda k, s: {"dist": pm.LogNormal.dist(pt.log(s), tau=k**2)},
        lambda k, s: stats.lognorm(1 / k, 0, s),
    ),
}


def with_covariate(law="weibull", test=TEST, x=X, **options):
    with pm.Model() as model:
        shape = pm.LogNormal("shape", 1, 0.02)
        scale = pm.LogNormal("scale", 6.8, 0.02) * pt.exp(pm.Normal("b", -1.6, 0.05) * x)
        cx.likelihood("life", test, **SHAPED_OR_NOT[law][0](shape, scale), **options)
    return as_if_sampled(model)


def by_scipy(idata, law="weibull", x=X):
    shape, scale, b = (draws(idata, name)[:, None] for name in ("shape", "scale", "b"))
    return SHAPED_OR_NOT[law][1](shape, scale * np.exp(b * x))


@expecting("These data reject this model")  # the capacitors follow only the Weibull
@pytest.mark.parametrize("by_unit", [False, True])
@pytest.mark.parametrize("law", SHAPED_OR_NOT)
def test_each_row_is_scored_and_forecast_under_its_own_law(law, by_unit):
    idata = with_covariate(law, by_unit=by_unit)
    truth = by_scipy(idata, law)
    assert_scores(idata, TEST, terms_of(truth))
    chance = 1 - truth.sf(DATA.time + 300) / truth.sf(DATA.time)
    failing = np.random.default_rng(1).random((50, *chance.shape)) < chance
    expected = np.quantile(failing[..., ~FAILED].sum(axis=-1), [0.5, 0.025, 0.975])
    assert np.allclose(cx.forecast(idata, TEST, within=300).iloc[0], expected, atol=1)


@pytest.mark.slow
@pytest.mark.compiled
def test_the_capacitors_score_as_they_do_in_pymc(tmp_path):
    with pm.Model():
        scale = pm.LogNormal("scale", 7, 2) * pt.exp(pm.Normal("b", 0, 5) * X)
        law = pm.Weibull.dist(pm.LogNormal("shape", 0, 1), scale)
        cx.likelihood("life", TEST, dist=law, by_unit=True)
        idata = pm.sample(500, tune=500, chains=2, cores=1, random_seed=1, progressbar=False)
        pm.compute_log_likelihood(idata, progressbar=False)
    idata.to_netcdf(tmp_path / "own.nc")
    field = loo_fields()[0]
    ours = cx.loo(az.from_netcdf(tmp_path / "own.nc"), TEST)[field]
    assert np.allclose(ours, az.loo(idata, pointwise=True)[field], atol=1e-6)
    assert ours.sum() == pytest.approx(-248.9, abs=0.7)


def test_counts_and_start_stop_rows_keep_their_own_rows():
    x = np.array([0.0, 0.3, 0.9, -0.4, 0.5])
    time = np.array([300.0, 700, 10, 500, 650])
    failed = np.array([0, 1, 1, 0, 1]) == 1
    counted = cx.LifeTest.from_records(time, failed, count=[2, 1, 0, 3, 1])
    for by_unit in (False, True):
        idata = with_covariate("exponential", counted, x, by_unit=by_unit)
        truth = by_scipy(idata, "exponential", x)
        terms = np.where(failed, truth.logpdf(time), truth.logsf(time))
        assert_scores(idata, counted, np.repeat(terms, [2, 1, 0, 3, 1], axis=1))
    entry = np.array([0, 300, 0, 0, 500])
    stepped = cx.LifeTest.from_records(time, failed, entry=entry, id=list("aabcc"))
    idata = with_covariate("exponential", stepped, x, by_unit=True)
    truth = by_scipy(idata, "exponential", x)
    terms = np.where(failed, truth.logpdf(time), truth.logsf(time)) - truth.logsf(entry)
    assert_scores(idata, stepped, np.add.reduceat(terms, [0, 2, 3], axis=1))


EXPRESSIONS = {
    "product": lambda b: pm.Data("X", np.column_stack([X, X**2, X**3, X**4])) @ b,
    "dot": lambda b: pt.dot(np.eye(4)[LEVEL], b),
    "index": lambda b: b[pm.Data("level", LEVEL)],
    "matrix": lambda b: b.reshape((2, 2))[LEVEL // 2, :].sum(axis=1) - b.mean(),
    "joined": lambda b: pt.concatenate([pt.zeros(1), pt.cumsum(b[1:])])[LEVEL],
    "stacked": lambda b: pt.stack([b[0], b[-1], b.max(), b[::2].prod()])[LEVEL],
    "pieces": lambda b: pt.where(X > 0, pt.softplus(b[0]), pm.math.invlogit(b[1] * X)),
    "clipped": lambda b: pt.clip(b[0] * X, -0.01, 0.02) + pt.ones_like(b)[0] / pt.exp(2),
    "named": lambda b: pm.Deterministic("sorted", pt.sort(b))[LEVEL],
    "constant": lambda b: b[0] * pt.arange(len(X)) / 64,
}


@pytest.mark.parametrize("expression", EXPRESSIONS.values(), ids=EXPRESSIONS)
def test_any_common_expression_is_followed(expression):
    with pm.Model() as model:
        effect = expression(pm.Normal("b", [0.1, -0.2, 0.3, 0.0], 0.01)) + pm.Normal("a", 0, 0.01)
        cx.likelihood("life", TEST, scale=1000 * pt.exp(effect))
        pm.Deterministic("answer", effect)
    idata = as_if_sampled(model, 100)
    assert_scores(idata, TEST, terms_of(stats.expon(0, 1000 * np.exp(draws(idata, "answer")))))


def test_questions_about_one_law_are_refused_for_rows_that_differ():
    idata = with_covariate()
    for ask in (cx.compare, cx.plot_compare):
        with pytest.raises(ValueError, match="laws of their own, as covariates"):
            ask(idata, TEST)
    with pytest.raises(ValueError, match="values in each draw"):
        cx.contrast(idata, idata)
    with pytest.raises(ValueError, match="neither new="):
        cx.forecast(idata, TEST, new=5)
    with pytest.raises(ValueError, match="another order"):
        cx.loo(idata, cx.LifeTest.from_records(DATA.time.to_numpy()[::-1], FAILED[::-1]))
    with pytest.raises(ValueError, match="laws of their own"):
        cx.loo(idata, WORN, check_data=False)
    with pytest.raises(ValueError, match="fitted with a Weibull law"):
        cx.loo(idata, TEST, family="exponential")
    plt.close("all")


def test_rows_whose_parameters_are_not_known_are_refused():
    with pm.Model(coords={"volts": list("abcd")}) as model:
        scale = pm.LogNormal("scale", 7, 0.1, dims="volts")
        cx.likelihood("life", TEST, scale=scale[LEVEL])
    idata = as_if_sampled(model)
    with pytest.raises(ValueError, match="holds only some"):
        cx.loo(idata, TEST, coords={"volts": "b"})
    turned = idata.isel(volts=[3, 0, 1, 2])
    assert_scores(turned, TEST, terms_of(stats.expon(0, draws(idata, "scale")[:, LEVEL])))
    with pm.Model() as model:
        cx.likelihood("life", TEST, scale=pt.sort(pm.LogNormal("scale", 7, 0.1, shape=4))[LEVEL])
    with pytest.raises(ValueError, match=r"Sort.*pymc.Deterministic"):
        cx.loo(as_if_sampled(model), TEST)
    with pm.Model() as model:
        scale = pm.LogNormal("scale", 7, 0.1) * np.exp(X)
        cx.likelihood("life", TEST, dist=pm.InverseGamma.dist(2, scale))
    with pytest.raises(ValueError, match="fitted with a InvGamma law"):
        cx.loo(as_if_sampled(model), TEST)


@pytest.mark.parametrize("test", [WORN, cx.LifeTest.from_totals(failures=5, time=7000)], ids=str)
def test_a_variable_called_scale_need_not_be_the_scale(test):
    with pm.Model() as model:
        cx.likelihood("life", test, scale=1000 * pm.LogNormal("scale", 0, 0.1))
    idata = as_if_sampled(model)
    expected = 1000 * draws(idata, "scale").mean()
    assert cx.compare(idata, test).estimate["scale", "posterior"] == pytest.approx(expected)
    with pytest.raises(ValueError, match="the model's scale has other values"):
        cx.compare(idata, test, var_names={"scale": "scale"})


def test_a_threshold_and_a_shape_need_not_be_variables():
    with pm.Model() as model:
        law = pm.Weibull.dist(1 + pm.LogNormal("shape", 0, 0.1), pm.LogNormal("eta", 6.8, 0.1))
        cx.likelihood("life", WORN, loc=100, dist=law)
    idata = as_if_sampled(model)
    table = cx.compare(idata, WORN, times=[800]).estimate.xs("posterior", level="method")
    truth = stats.weibull_min(1 + draws(idata, "shape"), 100, draws(idata, "eta"))
    assert table["R(800)"] == pytest.approx(truth.sf(800).mean())
    with pytest.raises(ValueError, match="the fit fixed loc=100"):
        cx.compare(idata, WORN, loc=0)
    assert cx.contrast(idata, idata).estimate["scale_ratio"] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("dims", ["lot", None])
def test_one_of_many_tests_with_a_covariate(dims):
    lots = {"A": WORN, "B": cx.LifeTest([103, 217, 401], cx.TypeII(5, 3))}
    with pm.Model(coords={"lot": list(lots)}) as model:
        scale = pm.LogNormal("scale", 6.8, 0.1, dims="lot") * np.array([1.0, 0.25])
        cx.likelihood("life", lots, scale=scale, dims=dims)
    idata = as_if_sampled(model)
    expected = draws(idata, "scale")[:, 1].mean() / 4
    for table in (
        cx.compare(idata, lots, coords={"lot": "B"}),
        cx.compare(idata.sel(lot="B"), lots["B"]),
    ):
        assert table.estimate["scale", "posterior"] == pytest.approx(expected)
    with pytest.raises(ValueError, match="pick one with coords"):
        cx.compare(idata, lots["B"])


def test_each_variable_of_a_model_has_its_own_law():
    other = cx.LifeTest([103, 217, 401], cx.TypeII(5, 3))
    with pm.Model() as model:
        scale = pm.LogNormal("scale", 6.8, 0.1)
        cx.likelihood("use", WORN, scale=scale)
        cx.likelihood("stress", other, scale=scale / pm.LogNormal("factor", 1, 0.1))
    idata = as_if_sampled(model)
    expected = np.mean(draws(idata, "scale") / draws(idata, "factor"))
    assert cx.compare(idata, other).estimate["scale", "posterior"] == pytest.approx(expected)


@pytest.mark.parametrize("family", ["exponential", "weibull"])
def test_a_frailty_added_to_a_regression(family):
    data = DATA.assign(zero=0.0)
    regression = cx.Regression(
        "time ~ log(voltage) + offset(zero)", data, event="status", family=family
    )
    priors = {"Intercept": pm.Normal.dist(16, 0.01), "log(voltage)": pm.Normal.dist(-1.6, 0.002)}
    priors |= {"shape": pm.LogNormal.dist(1, 0.01)} if family == "weibull" else {}
    plain = regression.model(priors, collapse=False)
    assert len(regression.predict(as_if_sampled(plain), {"voltage": [200], "zero": [0.0]})) == 1
    with plain:
        frailty = pm.Normal("frailty", np.linspace(-0.5, 0.5, len(data)), 0.01, dims="row")
    idata = as_if_sampled(pm.do(plain, {"offset": 1 * frailty}))
    beta = draws(idata, "beta")
    scale = np.exp(beta[:, :1] + beta[:, 1:] * np.log(DATA.voltage.to_numpy()))
    shape = draws(idata, "shape")[:, None] if family == "weibull" else 1
    truth = stats.weibull_min(shape, 0, scale * np.exp(draws(idata, "frailty")))
    assert_scores(idata, regression, terms_of(truth))
    with pytest.raises(ValueError, match="laws of their own"):
        cx.compare(idata, regression)
    with pytest.raises(ValueError, match="laws of their own"):
        regression.predict(idata, {"voltage": [200], "zero": [0.0]})
    groups = groups_of(idata)
    for part in (groups["posterior"].drop_vars("offset"), groups["posterior"].isel(row=[0, 1])):
        with pytest.raises(ValueError, match=r"\['offset'\].*whole result"):
            cx.loo(build_result(groups | {"posterior": part}), regression)


def test_a_result_that_cannot_show_its_parameters_is_read_by_name_with_a_warning():
    with pm.Model() as model:
        rate = pm.LogNormal("rate", -6.8, 0.1)
        pm.Deterministic("scale", 1 / rate)
        cx.likelihood("life", WORN, scale=1 / rate)
    whole = cx.compare(as_if_sampled(model), WORN)
    part = as_if_sampled(model, keep=["scale"])
    with pytest.warns(UserWarning, match=r"lacks \['rate'\].*var_names"):
        assert np.allclose(cx.compare(part, WORN, loc=0), whole)
    assert np.allclose(cx.compare(part, WORN, loc=0, var_names={"scale": "scale"}), whole)

    earlier = groups_of(with_covariate("exponential"))
    earlier["constant_data"] = xr.Dataset({"life_is_exponential": 1})
    with pytest.warns(UserWarning, match=r"earlier release.*'b'"):
        cx.compare(build_result(earlier), TEST, loc=0)


@pytest.mark.parametrize("slope", [0.0, -1.6])
def test_names_are_checked_against_a_log_likelihood(slope):
    with pm.Model() as model:
        scale = pm.LogNormal("scale", 6.8, 0.1) * pt.exp(slope * pm.LogNormal("b", 0, 0.1) * X)
        limit = np.where(FAILED, np.inf, DATA.time)
        pm.Censored("life", pm.Exponential.dist(1 / scale), None, limit, observed=1.0 * DATA.time)
        pm.Data("unused", 0.0)
        idata = as_if_sampled(model)
        pm.compute_log_likelihood(idata, progressbar=False)
    if slope:
        with pytest.raises(ValueError, match="has covariates or another law"):
            cx.loo(idata, TEST, loc=0, family="exponential")
    else:
        terms = terms_of(stats.expon(0, draws(idata, "scale")[:, None]))
        assert_scores(idata, TEST, terms, loc=0, family="exponential")
