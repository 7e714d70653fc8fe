"""Each of the exponential's shortcuts gives what the general engine does."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from support import DESIGNS, assert_same_law, example, reference

import pymc_censexp as cx
from pymc_censexp.classical.contrasts.log_lives import LogLives
from pymc_censexp.data.rounding import Rounding
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.maximum import maximum_of
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.families.base import family_named
from pymc_censexp.families.law import EXPONENTIAL

PLAIN = {"family": "weibull", "shape": 1}  # the exponential, without its shortcuts

TESTS = [
    *map(example, DESIGNS),
    *(DESIGNS[x].simulate(2, 5, resolution=0.5, random_seed=1) for x in (3, 5, 6)),
    DESIGNS[-1].simulate(2, 5, size=6, resolution=0.5, random_seed=1),
    cx.LifeTest.from_records(
        [3, 4, 6, 9, 12], [1, 0, 1, 1, 0], entry=[0, 0, 1, 5, 2], count=range(1, 6)
    ),
    cx.LifeTest.from_intervals(
        [None, 4, 8, 12], [4, 8, 12, None], count=[3, 6, 3, 2], entry=[0, 2, 0, 5]
    ),
]
each_test = pytest.mark.parametrize("test", TESTS, ids=range(len(TESTS)))


@each_test
def test_sufficient_statistics_give_the_likelihood(test):
    likelihood, model = Likelihood(test), LifeModel.of_test(test, None, EXPONENTIAL)
    gap, scale = np.array([0.1, 1, 7]), np.array([9, 2, 5])
    by_rows = model.log_likelihood(np.log(scale)[:, None], likelihood.origin - gap[:, None])
    np.testing.assert_allclose(likelihood(gap, scale) + likelihood.constant, by_rows, 1e-11)


@each_test
def test_the_mle(test):
    short, general = cx.mle(test, loc=1), cx.mle(test, loc=1, **PLAIN)
    assert (short.scale, short.loglik, short.aic) == pytest.approx(
        (general.scale, general.loglik, general.aic)
    )
    assert short.se.scale == pytest.approx(general.se.scale, rel=1e-4)


@each_test
def test_conditional_limits(test):
    asked = {"loc": 1, "quantities": "B10", "times": [4], "method": "conditional"}
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # that these are narrow
        short = cx.confint(test, **asked)
        general = cx.confint(test, **asked, **PLAIN)
    ends = ["upper"] if test.share_clocked else ["lower", "upper"]  # a clock adds a failure below
    np.testing.assert_allclose(short[ends], general[ends], 1e-4)


@pytest.mark.parametrize("test", [TESTS[0], TESTS[3], TESTS[-2]], ids=["type I", "skip", "late"])
def test_exact_draws(test):
    test = cx.LifeTest.of_rows(test.rows, test.design, Rounding(0.0, "nearest"))
    short = cx.fit(test, loc=1, route="exact", random_seed=1)
    general = cx.fit(test, loc=1, **PLAIN, random_seed=2)
    assert_same_law(short["posterior"]["scale"], general["posterior"]["scale"])


def test_a_regression_on_every_kind_of_row():
    data = reference("mixed_rows").assign(entry=lambda x: (x.lower / 2).fillna(0))
    formula, roles = "lower ~ x + lot + offset(log(z))", {"upper": "upper", "entry": "entry"}
    model = cx.Regression(formula, data, **roles).observations.model
    short, general = (
        maximum_of(model),
        maximum_of(replace(model, family=family_named("weibull", 1))),
    )
    np.testing.assert_allclose([*short.theta, short.loglik], [*general.theta, general.loglik], 1e-7)
    np.testing.assert_allclose(short.covariance, general.covariance, 1e-5)


def test_the_signed_root():
    fit = cx.Regression("time ~ log(voltage)", cx.datasets.capacitors(), event="status").estimate()
    model = replace(fit.fitted.model, family=family_named("weibull", 1))
    general = LogLives.plain(replace(fit.fitted, model=model), "").calibrated(model.share_clocked)
    short = fit.confint(method="calibrated")
    np.testing.assert_allclose(short.T, general.limits(np.eye(2)).interval(0.95), 1e-4)
