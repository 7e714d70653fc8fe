"""Plans, each checked by running it on raw lifetimes."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from support import assert_mean, raw_tests

import pymc_censexp as cx


def test_the_published_sizes():
    assert [cx.plan_comparison(x) for x in (1.5, 2, 3, 1 / 3)] == [96, 34, 14, 14]
    assert [cx.plan_comparison(x, power=0.9) for x in (1.5, 2, 3)] == [129, 45, 18]
    assert [cx.plan_precision(x) for x in (1.2, 1.5, 2, 100)] == [117, 24, 9, 1]
    goal = {"at": 100, "prob": 0.95, "shape": 1.5}
    assert cx.plan_reliability(0.9, time=48, **goal) == 86
    assert cx.plan_reliability(0.9, units=20, **goal) == pytest.approx(126.434, abs=5e-4)
    assert cx.plan_reliability(0.9, at=100) == 29


@pytest.mark.slow
@pytest.mark.classical
@pytest.mark.parametrize("side", ["two-sided", "lower"])
def test_a_comparison_has_its_power(side):
    design = cx.TypeII(20, cx.plan_comparison(3, side=side))
    pairs = zip(
        raw_tests(design, 600, 1, loc=0, scale=3),
        raw_tests(design, 600, 2, loc=0, scale=1),
        strict=True,
    )
    assert_mean([cx.contrast(a, b, loc=0, side=side).p.item() < 0.05 for a, b in pairs], 0.81)


def test_a_precision_is_just_met():
    def factor(failures):
        row = cx.confint(next(raw_tests(cx.TypeII(40, failures), 1, 1, loc=0)), 0.8, loc=0).iloc[0]
        return np.sqrt(row.upper / row.lower)

    failures = cx.plan_precision(1.4, 0.8)
    assert factor(failures) <= 1.4 < factor(failures - 1)


def test_units_that_just_meet_the_goal_seldom_pass():
    law = stats.weibull_min(2.5, scale=100 / (-np.log(0.8)) ** 0.4)
    time = cx.plan_reliability(0.8, 100, 0.7, 2, 2.5, units=12)
    assert_mean(np.sum(law.rvs((20_000, 12), random_state=1) < time, axis=1) <= 2, 0.3)
    assert [cx.plan_reliability(0.8, 100, 0.7, 2, 2.5, time=time * x) for x in (0.999, 1.001)] == [
        13,
        12,
    ]


def test_a_demonstration_under_a_prior():
    plan = {"prob": 0.8, "failures": 2}
    assert cx.plan_demonstration(500, **plan) == pytest.approx(2139.51, abs=0.005)
    for prior in (pm.InverseGamma.dist(2.86306, 1522.51), stats.invgamma(2.86306, scale=1522.51)):
        assert cx.plan_demonstration(500, **plan, scale_prior=prior) == pytest.approx(
            1756.10, abs=0.01
        )
    prior = stats.uniform(100, 1000)
    time = cx.plan_demonstration(500, **plan, scale_prior=prior)
    rng = np.random.default_rng(1)
    scales = prior.rvs(200_000, random_state=rng)
    failures = np.sum(
        np.cumsum(scales[:, None] * rng.standard_exponential((len(scales), 3)), axis=1) < time,
        axis=1,
    )
    assert_mean(scales[failures == 2] >= 500, 0.8)


def test_a_prior_that_passes_alone():
    sure = stats.invgamma(10, scale=7000)
    with pytest.warns(UserWarning, match="prior alone.*needs no time"):
        assert cx.plan_demonstration(500, prob=0.8, scale_prior=sure) == 0
    with pytest.warns(UserWarning, match="prior alone.*outweighs"):
        time = cx.plan_demonstration(500, prob=0.8, failures=5, scale_prior=sure)
    assert stats.invgamma.sf(500, 15, scale=7000 + time) == pytest.approx(0.8)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: cx.plan_comparison(1), "too near 1"),
        (lambda: cx.plan_comparison(2, power=80), "between 0 and 1"),
        (lambda: cx.plan_precision(0.2), "exceed 1"),
        (lambda: cx.plan_reliability(0.9, 100, time=5, units=5), "not both"),
        (lambda: cx.plan_reliability(0.9, 100, failures=5, units=5), "always passes"),
        (
            lambda: cx.plan_demonstration(500, prob=0.8, scale_prior=stats.uniform(0, 400)),
            "no mass above",
        ),
    ],
)
def test_refusals(ask, message):
    with pytest.raises(ValueError, match=message):
        ask()
