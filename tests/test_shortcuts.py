"""Each shortcut gives what the general engine does."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import DESIGNS, assert_same_law, example, reference

import pymc_censexp as cx
from pymc_censexp.classical.coefficients.general import General
from pymc_censexp.classical.coefficients.interface import NewRows
from pymc_censexp.classical.coefficients.log_lives import LogLives
from pymc_censexp.classical.limits.shaped.conditional import Conditional
from pymc_censexp.data.rounding import Rounding
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.exponential.posterior import LocScalePosterior
from pymc_censexp.engine.general.existence import model_of_test
from pymc_censexp.engine.general.posterior import GeneralPosterior
from pymc_censexp.engine.log_lifetimes.posterior import ScaleShapePosterior
from pymc_censexp.engine.maximum import maximum_of
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.priors import DEFAULT_LOC_PRIOR, scale_power
from pymc_censexp.families.base import family_named
from pymc_censexp.families.law import EXPONENTIAL
from pymc_censexp.quantities import Life, Reliability, Scale, Shape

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


@pytest.mark.classical
@each_test
def test_conditional_limits(test):
    asked = {"loc": 1, "quantities": "B10", "times": [4], "method": "conditional"}
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # that these are narrow
        short = cx.confint(test, **asked)
        general = cx.confint(test, **asked, **PLAIN)
    np.testing.assert_allclose(short.upper, general.upper, 1e-4)

    # Under a clock the engine's lower limits allow for more failures, and the shortcut's do not.
    # So each is set beside the other's posterior, under the prior that gives it.
    model = model_of_test(test, 1.0, family_named("weibull", 1))
    unadjusted = Conditional.of(model, maximum_of(model), share_clocked=0.0, exact=False)
    prior = scale_power(-1 - test.share_clocked)
    adjusted = LocScalePosterior(Likelihood(test), 1.0, DEFAULT_LOC_PRIOR, prior)
    for table, scale in [
        (short, unadjusted.limits(Scale()).interval(0.95)[0]),
        (general, adjusted.scale_quantile(0.025)),
    ]:
        life = stats.expon(1, scale)
        np.testing.assert_allclose(table.lower, [scale, life.ppf(0.1), life.sf(4)], 1e-4)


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


@pytest.mark.parametrize("family", ["weibull", "lognormal", "loglogistic"])
def test_the_general_way_gives_the_limits_of_the_log_lifetimes(family):
    data = reference("mixed_rows").assign(entry=lambda x: (x.lower / 2).fillna(0) * (x.z > 2))
    options = {"upper": "upper", "entry": "entry", "family": family}
    fitted = cx.Regression("lower ~ x + offset(log(z))", data, **options).estimate().fitted
    short, general = (x.plain(fitted, "") for x in (LogLives, General))
    rows = NewRows(np.array([[1.0, -1.0], [1.0, 2.0]]), 0.3)
    for quantity in (Life(0.1), Reliability(3.0), Shape(fitted.model.family.shapes[0])):
        ends = [x.at(rows).limits(quantity).interval(0.95) for x in (short, general)]
        np.testing.assert_allclose(*ends, 1e-4)
    np.testing.assert_allclose(*(x.scores_at_zero(np.eye(2)) for x in (short, general)), 1e-4)


def test_the_general_way_gives_their_calibrated_limits_to_the_order_of_r_star():
    options = {"event": "status", "family": "weibull"}
    fit = cx.Regression("time ~ log(voltage)", cx.datasets.capacitors(), **options).estimate()
    short, general = (x.plain(fit.fitted, "").calibrated(0.5) for x in (LogLives, General))
    rows = NewRows(np.array([[1.0, np.log(150)], [1.0, np.log(300)]]))
    ends = [x.at(rows).limits(Life(0.1)).interval(0.95) for x in (short, general)]
    np.testing.assert_allclose(*ends, 5e-3)


@pytest.mark.parametrize("test", [TESTS[0], TESTS[8], cx.TypeI(900, 1.0).simulate(random_seed=1)])
def test_the_general_grid_gives_the_evidence_of_the_log_lifetimes(test):
    model = model_of_test(test, 0.0, family_named("lognormal"))
    short, general = (x(model, maximum_of(model)) for x in (ScaleShapePosterior, GeneralPosterior))
    assert general.grid.log_evidence == pytest.approx(short.grid.log_evidence, abs=1e-5)


def test_a_shape_with_a_predictor_as_in_flexsurv():
    data = reference("insulating_fluid_4_voltages")
    rows = cx.Regression("time ~ log(voltage)", data, family="weibull").observations
    best = maximum_of(replace(rows.model, shape_columns={"shape": rows.basis.columns}))
    coefficients = best.theta.reshape(2, 2) @ rows.basis.to_coef.T
    np.testing.assert_allclose(coefficients, [[65.5045, -17.92642], [-3.18651, 0.85838]], 1e-5)
    assert best.loglik == pytest.approx(-160.618352, abs=1e-6)
