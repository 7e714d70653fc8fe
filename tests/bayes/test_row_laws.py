"""Every tool works from each row's own law: recorded, a mixture, or worked out from the model."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from own_models import DATA, FAILED, TEST, X, as_if_sampled, assert_scores, terms_of
from scipy import special, stats
from support import draws, expecting

import pymc_censexp as cx
from pymc_censexp.compat import build_result, groups_of, loo_fields

pytestmark = pytest.mark.filterwarnings("ignore:Estimated shape")


class Blend:
    def __init__(self, weight, one, two):
        self.pdf = lambda t: weight * one.pdf(t) + (1 - weight) * two.pdf(t)
        self.sf = lambda t: weight * one.sf(t) + (1 - weight) * two.sf(t)
        self.logpdf = lambda t: np.log(self.pdf(t))
        self.logsf = lambda t: np.log(self.sf(t))


def covariate(scale, k):
    return {"dist": pm.Weibull.dist(k, scale)}, lambda s, k: stats.weibull_min(k, 0, s)


def mixture(scale, k):
    parts = [pm.Weibull.dist(0.8, scale / 2), pm.Weibull.dist(k, scale)]
    return {"dist": pm.Mixture.dist([0.2, 0.8], parts)}, lambda s, k: Blend(
        0.2, stats.weibull_min(0.8, 0, s / 2), stats.weibull_min(k, 0, s)
    )


def unrecorded_law(scale, k):
    return {"dist": pm.HalfNormal.dist(scale), "loc": 25}, lambda s, k: stats.halfnorm(25, s)


def unrecorded_step(scale, k):
    return {"scale": pt.sort(pt.stack([scale, 2 * scale]), 0)[0]}, lambda s, k: stats.expon(0, s)


@pytest.fixture(scope="module", params=[covariate, mixture, unrecorded_law, unrecorded_step])
def case(request, tmp_path_factory):
    """Return a result that was saved and opened, the options that it needs, and its true laws."""
    with pm.Model() as model:
        scale = 900 * pt.exp(pm.Normal("b", -1.6, 0.05) * X + pm.Normal("a", 0, 0.02))
        given, truth = request.param(scale, pm.LogNormal("k", 1, 0.02))
        cx.likelihood("life", TEST, **given)
    path = tmp_path_factory.mktemp("own") / "result.nc"
    as_if_sampled(model, 100).to_netcdf(path)
    idata = az.from_netcdf(path)
    a, b, k = (draws(idata, name)[:, None] for name in "abk")
    options = {"model": model} if request.param.__name__.startswith("unrecorded") else {}
    return idata, options, truth(900 * np.exp(b * X + a), k)


def test_scores(case):
    idata, options, truth = case
    assert_scores(idata, TEST, terms_of(truth), **options)
    assert max(x.size for x in groups_of(idata)["posterior"].values()) == 100
    if options:
        with pytest.raises(ValueError, match="model="):
            cx.loo(idata, TEST)


@expecting("These data reject this model")
def test_forecasts(case):
    idata, options, truth = case
    chance = 1 - truth.sf(DATA.time + 300) / truth.sf(DATA.time)
    failing = np.random.default_rng(1).random((200, *chance.shape)) < chance
    expected = np.quantile(failing[..., ~FAILED].sum(axis=-1), [0.5, 0.025, 0.975])
    assert np.allclose(cx.forecast(idata, TEST, within=300, **options).iloc[0], expected, atol=1)


def test_a_chosen_row(case):
    idata, options, truth = case
    table = cx.compare(idata, TEST, coords={"row": 40}, times=[500], quantities="B10", **options)
    found = table.estimate.xs("posterior", level="method")
    assert found["R(500)"] == pytest.approx(truth.sf(500)[:, 40].mean())
    assert truth.sf(found["B10"])[:, 40].mean() == pytest.approx(0.9, abs=0.002)


def test_pictures(case):
    idata, options, truth = case
    axes = cx.plot_reliability(idata, TEST, coords={"row": 40}, **options)
    times, curve = max((x.get_data() for x in axes.lines), key=lambda x: len(x[0]))
    expected = [np.median(truth.sf(t)[:, 40]) for t in times]
    np.testing.assert_allclose(curve, expected, atol=0.003)
    axes = cx.plot_residuals(idata, TEST, **options)
    residuals = np.mean(-truth.logsf(DATA.time), axis=0)[FAILED]
    drawn = np.concatenate([x.get_xdata() for x in axes.lines])
    assert all(np.isclose(drawn, x, rtol=0.02).any() for x in residuals)
    plt.close("all")


def test_loo_is_a_refit_without_each_unit_when_there_is_a_threshold():
    """The posterior and each refit are sums over a grid, under flat priors."""
    x = np.linspace(-1, 1, 24)
    life = 50 + 30 * np.exp(0.7 * x) * np.random.default_rng(3).standard_exponential(24)
    time, failed = np.minimum(life, 120), life < 120
    test = cx.LifeTest.from_records(time, failed)
    first, second = np.sort(time)[:2]
    cuts = np.append(np.linspace(first - 15, first, 151), np.linspace(first, second, 31)[1:])
    axes = (cuts[1:] + cuts[:-1]) / 2, np.linspace(2, 5, 41), np.linspace(-1.5, 3, 41)
    loc, a, b = (y.ravel() for y in np.meshgrid(*axes, indexing="ij"))
    log_widths = np.repeat(np.log(np.diff(cuts)), 41**2)
    law = stats.expon(loc[:, None], np.exp(a[:, None] + b[:, None] * x))
    terms = np.where(failed, law.logpdf(time), law.logsf(time))
    whole = terms.sum(axis=1) + log_widths
    without = [np.delete(terms, i, axis=1).sum(axis=1) + log_widths for i in range(24)]
    refitted = special.logsumexp(whole) - special.logsumexp(without, axis=1)

    with pm.Model() as model:
        scale = pt.exp(pm.Normal("a", 3.5, 0.01) + pm.Normal("b", 0, 0.01) * x)
        cx.likelihood("life", test, loc=pm.Normal("loc", 0, 0.01), scale=scale)
    groups = groups_of(as_if_sampled(model, 8000))
    chosen = np.random.default_rng(1).choice(len(loc), (1, 8000), p=special.softmax(whole))
    drawn = {k: (("chain", "draw"), y[chosen]) for k, y in {"loc": loc, "a": a, "b": b}.items()}
    idata = build_result(groups | {"posterior": groups["posterior"].assign(drawn)})
    with pytest.warns(UserWarning, match="takes the prior of loc as flat"):
        scores = cx.loo(idata, test)[loo_fields()[0]]
    np.testing.assert_allclose(scores, refitted, atol=0.05)
