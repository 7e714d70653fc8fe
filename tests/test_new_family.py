"""A new family gets every answer from its five formulas. The Frechet is one over a Weibull."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats
from support import assert_mean, draws, family_log_likelihood, fans

import pymc_censexp as cx

pytestmark = pytest.mark.usefixtures("throwaway_families")
BEARINGS = cx.datasets.ball_bearings()


def test_its_limits_mirror_the_weibulls():
    ours = cx.confint(BEARINGS, family="frechet", quantities="B10")
    mirrored = cx.confint(cx.LifeTest(1 / BEARINGS.failures), family="weibull", quantities="B90")
    np.testing.assert_allclose(
        ours.lower[["scale", "B10"]], 1 / mirrored.upper[["scale", "B90"]], 1e-5
    )
    assert ours.upper["shape"] == pytest.approx(mirrored.upper["shape"], rel=1e-5)


def test_its_estimates_and_its_rank():
    fit = cx.mle(fans(), family="frechet")
    assert fit.loglik == pytest.approx(
        family_log_likelihood(fans(), "frechet", fit.scale, fit.shape)
    )
    regression = cx.Regression(
        "hours ~ 1", cx.datasets.generator_fans(), event="status", family="frechet"
    )
    assert regression.estimate().shape == pytest.approx(fit.shape)
    assert cx.rank_families(fans()).loglik["frechet"] == fit.loglik


def test_its_posterior_and_simulation():
    idata = cx.fit(BEARINGS, family="frechet", random_seed=1)
    life = stats.invweibull(draws(idata, "shape"), scale=draws(idata, "scale"))
    wait = cx.forecast(idata, BEARINGS, new=1).estimate.item()
    assert life.sf(wait).mean() == pytest.approx(0.5, abs=0.01)
    test = cx.TypeII(2000).simulate(family="frechet", shape=3, random_seed=1)
    assert_mean(stats.invweibull.cdf(test.failures, 3), 0.5)
    assert len(cx.plot_probability(BEARINGS, family="frechet").collections) == 1
    plt.close("all")


def test_its_pymc_model():
    data = {"t": BEARINGS.failures}
    model = cx.Regression("t ~ 1", data, family="frechet").model()
    point = model.initial_point()
    names = [x.name for x in model.unobserved_value_vars]
    values = dict(zip(names, model.compile_fn(model.unobserved_value_vars)(point), strict=True))
    expected = family_log_likelihood(BEARINGS, "frechet", np.exp(values["beta"]), values["shape"])
    assert model.compile_fn(model.observedlogp)(point) == pytest.approx(expected)


def test_a_family_of_the_general_kind():
    fit = cx.mle(BEARINGS, family="fatiguelife")
    shape, _, scale = stats.fatiguelife.fit(BEARINGS.failures, floc=0)
    assert [fit.shape, fit.scale] == pytest.approx([shape, scale], rel=1e-4)

    idata = cx.fit(BEARINGS, family="fatiguelife", draws=4000, random_seed=1)
    life = stats.fatiguelife(draws(idata, "shape"), scale=draws(idata, "scale"))
    table = fit.predict(quantities="B10")
    for name, values in [("mean", life.mean()), ("B10", life.ppf(0.1))]:
        shares = [np.mean(values < x) for x in (table.lower[name], table.upper[name])]
        assert shares == pytest.approx([0.025, 0.975], abs=0.005)
