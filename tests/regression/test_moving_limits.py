"""The simulated limits for a threshold that moves."""

import numpy as np
import pytest
from regression_coverage import LEVELS, timed
from scipy import stats
from support import accelerated

import pymc_censexp as cx
from pymc_censexp.classical.coefficients.curvature import mirrored_lower_limit
from pymc_censexp.quantities import MEAN


def small_study(loc, seed):
    x, rng = np.repeat(LEVELS, 4).reshape(4, 4), np.random.default_rng(seed)
    life = np.sort(np.exp(3 - x) * (0.5 + rng.standard_exponential(x.shape)))
    return x[:, 0], life[:, 0], life[:, 0] + 3 * life[:, 1], timed(x, life, 2, loc, rng)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_proportional_limits_are_those_of_quadrature(seed):
    x, first, total, regression = small_study("proportional", seed)
    axes = np.linspace(-3, 9, 600), np.linspace(-6, 4, 600)
    eta = axes[0][:, None, None] + axes[1][:, None] * x
    rate = np.exp(-eta)  # the ratio integrates in closed form, up to the least first * rate
    logs = eta.mean(-1) - (2 * eta + total * rate).sum(-1) + 16 * (first * rate).min(-1)
    mass, limits = np.exp(logs - logs.max()), regression.estimate().confint().to_numpy()
    for axis, margin, ends in zip(axes, (mass.sum(1), mass.sum(0)), limits, strict=True):
        levels = np.interp(ends, axis, margin.cumsum() - margin / 2) / margin.sum()
        assert levels == pytest.approx([0.025, 0.975], abs=0.005)


@pytest.mark.slow
def test_lots_that_share_nothing_have_their_exact_limits():
    lives = np.sort(5 + np.random.default_rng(1).exponential([[1], [30], [4]], (3, 5)))
    data = {"t": lives.ravel(), "lot": np.repeat(["a", "b", "c"], 5)}
    regression = cx.Regression("t ~ 0 + lot", data, loc="~ 0 + lot")
    fit, beyond = regression.estimate(), (lives - lives[:, :1]).sum(axis=1, keepdims=True)
    levels = stats.gamma.sf(beyond / np.exp(fit.confint().to_numpy()), 4)
    np.testing.assert_allclose(levels, [[0.025, 0.975]] * 3, atol=0.005)
    ours = regression.predict(fit, {"lot": ["a", "b", "c"]}, quantities="loc").loc["loc", "lower"]
    gaps = (lives[:, 0] - ours.to_numpy()) * 5 / (beyond[:, 0] / 4)
    np.testing.assert_allclose(stats.f.sf(gaps, 2, 8), 0.025, atol=0.005)


@pytest.mark.parametrize("loc", ["~ x", "proportional", None])
def test_predict_agrees_with_confint(loc):
    regression = small_study(loc, 1)[-1]
    fit = regression.estimate()
    ours = regression.predict(fit, {"x": [0]}, quantities=["scale", "rate"])
    scales = np.exp(fit.confint().iloc[0].to_numpy())
    np.testing.assert_allclose(ours.loc["scale"].iloc[0, 1:], scales, 1e-9)
    np.testing.assert_allclose(ours.loc["rate"].iloc[0, 1:], 1 / scales[::-1], 1e-9)


def test_a_lower_limit_of_a_line_is_the_same_for_a_life_and_for_its_reliability():
    regression = small_study("~ x", 2)[-1]
    fit, use = regression.estimate(), {"x": [0.2]}
    b10 = regression.predict(fit, use, quantities="B10", prob=0.6, side="lower").lower.iloc[1]
    chance = regression.predict(fit, use, times=[b10], prob=0.6, side="lower").lower.iloc[1]
    assert chance == pytest.approx(0.9, abs=0.005)


@pytest.mark.classical
def test_mirroring_takes_the_bias_of_curvature_out_of_a_sum():
    """With normal estimates of loc and eta, the draws are exact and only curvature is left."""
    rng = np.random.default_rng(1)
    loc, eta = rng.normal(size=(2, 1, 1500)) + rng.normal(size=(2, 1000, 1))
    plain = np.quantile(loc + np.exp(0.8 * eta), 0.4, axis=0)
    ours = mirrored_lower_limit(MEAN, loc, 0.8 * eta, np.zeros((1000, 1)), 0.4)
    assert np.mean(plain > 1) > 0.44
    assert np.mean(ours > 1) == pytest.approx(0.4, abs=0.04)


def test_few_failures_warn():
    with pytest.warns(UserWarning, match="may miss more often"):
        cx.Regression("time ~ x", accelerated(8, 1)[1:], loc="~ x").estimate().confint()


@pytest.mark.slow
def test_a_lot_with_one_failure_has_no_limits_to_trust():
    data = {"t": [5, 6, 8, 9, 12, 13, 17, 30, 6, 7], "lot": list("aaaaaaaabb")}
    regression = cx.Regression("t ~ 0 + lot", data, event=[1] * 9 + [0], loc="~ 0 + lot")
    with pytest.warns(UserWarning, match="too few to pin"):
        regression.estimate().confint()
