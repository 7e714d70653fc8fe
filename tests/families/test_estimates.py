"""Maximum likelihood under the families with a shape."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from support import (
    DESIGNS,
    FIVE_OF_EIGHT,
    SCIPY,
    example,
    family_log_likelihood,
    fans,
    mixed_rows,
    reference,
)

import pymc_censexp as cx
from pymc_censexp.families.base import family_named
from pymc_censexp.families.law import Law

pytestmark = pytest.mark.classical

each_family = pytest.mark.parametrize("family", SCIPY)
MODELS = {
    "generator_fans.csv": ("hours ~ 1", cx.datasets.generator_fans(), "status", {"x": [0]}),
    "insulating_fluid_4_voltages.csv": (
        "time ~ log(voltage)",
        reference("insulating_fluid_4_voltages"),
        None,
        {"voltage": [20]},
    ),
    "capacitors.csv": (
        "time ~ log(voltage) + temperature",
        cx.datasets.capacitors(),
        "status",
        {"voltage": [150], "temperature": [160]},
    ),
}


def from_r(file, family):
    rows = reference("families").query("file == @file and family == @family")
    return rows.value.to_numpy(), rows.se.dropna().to_numpy()


def log_sigma(fit):
    return np.log(fit.shape) * (1 if fit.family == "lognormal" else -1)


@each_family
def test_a_law_is_scipys(family):
    law, theirs = Law(3.0, 40.0, (1.7,), family_named(family)), SCIPY[family](1.7, 3, 40)
    t = np.array([2, 3.001, 20, 43, 300])
    np.testing.assert_allclose(law.log_density(t), theirs.logpdf(t), 1e-12)
    np.testing.assert_allclose(law.log_survival(t), theirs.logsf(t), 1e-7)
    np.testing.assert_allclose(law.life_at(np.array([1e-9, 5])), theirs.ppf(-np.expm1([-1e-9, -5])))
    assert law.mean == pytest.approx(theirs.mean())


@each_family
@pytest.mark.parametrize("file", MODELS)
def test_a_regression_is_that_of_survreg(file, family):
    formula, data, event, in_use = MODELS[file]
    regression = cx.Regression(formula, data, event=event, family=family)
    fit = regression.estimate()
    b10 = regression.predict(fit, in_use, quantities="B10").estimate["B10"].item()
    values, errors = from_r(file, family)
    assert [*fit.coef, log_sigma(fit), fit.loglik, b10] == pytest.approx(values, rel=1e-7)
    assert [*fit.se, fit.shape_se / fit.shape] == pytest.approx(errors, rel=1e-6)
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit)


@each_family
def test_one_test_is_that_of_survreg(family):
    fit = cx.mle(fans(), family=family)
    values, errors = from_r("generator_fans.csv", family)
    assert [np.log(fit.scale), log_sigma(fit), fit.loglik, fit.quantile(0.1)] == pytest.approx(
        values, rel=1e-7
    )
    assert [fit.se.scale / fit.scale, fit.se.shape / fit.shape] == pytest.approx(errors, rel=1e-6)
    assert fit.aic == pytest.approx(4 - 2 * fit.loglik)
    assert pickle.loads(pickle.dumps(fit)).error("B10") == fit.error("B10")


@pytest.mark.slow
@each_family
@pytest.mark.parametrize(
    "test", [*map(example, DESIGNS), mixed_rows()], ids=lambda x: str(x.design)
)
def test_every_kind_of_data(test, family):
    fit = cx.mle(test, family=family, loc=-1)
    found = optimize.minimize(
        lambda x: -family_log_likelihood(test, family, *np.exp(x), -1),
        [2.0, 0.5],
        method="Nelder-Mead",
        tol=1e-11,
    )
    assert [fit.scale, fit.shape] == pytest.approx(np.exp(found.x), rel=1e-6)
    assert fit.loglik == pytest.approx(-found.fun)
    known = cx.mle(test, family=family, loc=-1, shape=fit.shape)
    assert (known.scale, known.aic) == pytest.approx((fit.scale, fit.aic - 2))


@each_family
@pytest.mark.parametrize("step", [1e-3, 1e-9])
def test_fine_rounding_changes_nothing(family, step):
    rounded = cx.LifeTest(FIVE_OF_EIGHT.failures, FIVE_OF_EIGHT.design, resolution=step)
    records = cx.LifeTest.from_records(
        [610, 740, 820, 880, 950, 950], [1] * 5 + [0], count=[1] * 5 + [3], resolution=step
    )
    exact = cx.mle(FIVE_OF_EIGHT, family=family)
    for test in (rounded, records):
        assert cx.mle(test, family=family).shape == pytest.approx(exact.shape, rel=1e-4)


@given(
    st.sampled_from(list(SCIPY)),
    st.sampled_from([0.01, 0.3, 5.0]),
    st.sampled_from([1e-12, 1.0, 1e15]),
    st.sampled_from([(30, 30), (30, 3), (10**7, 20)]),
)
def test_a_power_and_a_unit_of_time_carry_over(family, sigma, unit, size):
    standard = cx.TypeII(*size).simulate(family=family, shape=1, random_seed=1)
    changed = cx.LifeTest(unit * standard.failures**sigma, standard.design)
    one, other = (cx.mle(x, family=family) for x in (standard, changed))
    assert log_sigma(other) == pytest.approx(log_sigma(one) + np.log(sigma), abs=1e-7)
    assert other.scale == pytest.approx(unit * one.scale**sigma, rel=1e-6)


@each_family
@pytest.mark.parametrize("sigma", [0.01, 5])
def test_many_rows_nearly_all_censored(family, sigma):
    rng = np.random.default_rng(1)
    law = SCIPY[family](sigma if family == "lognormal" else 1 / sigma, scale=1e6)
    life, age = law.rvs(60_000, random_state=rng), law.ppf(0.002 * rng.random(60_000))
    age[:100] *= 1e-3  # a few that have hardly begun
    test = cx.LifeTest.from_records(np.minimum(life, age), life < age)
    fit = cx.mle(test, family=family)
    steps = np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])[..., None] * 1e-4
    around = family_log_likelihood(
        test, family, fit.scale * np.exp(sigma * steps[0]), fit.shape * np.exp(steps[1])
    )
    assert around.argmax() == 0
    assert around[0] == pytest.approx(fit.loglik)


@each_family
def test_the_interior_maximum_of_a_threshold(family):
    test = cx.datasets.ball_bearings()
    fit = cx.mle(test, family=family, loc=None)
    best = np.array([fit.scale, fit.shape, fit.loc])
    steps = 1e-3 * np.diag([fit.se.scale, fit.se.shape, fit.se["loc"]])

    def at(step):
        return family_log_likelihood(test, family, *(best + step))

    assert max(abs(at(x) - at(-x)) for x in steps) < 1e-6
    curvature = [[at(x + y) - at(x - y) - at(y - x) + at(-x - y) for x in steps] for y in steps]
    assert np.diag(np.linalg.inv(-np.array(curvature) / 4e-6)) == pytest.approx(1, rel=0.01)
    regression = cx.Regression("t ~ 1", {"t": test.failures}, family=family, loc=None).estimate()
    assert (regression.loc, regression.loc_se) == pytest.approx((fit.loc, fit.se["loc"]), rel=1e-3)


@each_family
@pytest.mark.parametrize(
    "test",
    [
        cx.LifeTest([0.1] * 7),
        cx.LifeTest([5], cx.TypeII(9, 1)),
        cx.LifeTest.from_records([1, 2, 3], [0, 0, 1]),
        cx.LifeTest([], cx.TypeI(3, 5)),
        cx.LifeTest.from_intervals([0, 5], [5, np.inf], count=[3, 9]),
        cx.LifeTest.from_intervals([4, 5], [5, np.inf], count=[3, 9]),
        cx.LifeTest.from_intervals([4], [5], count=[3]),
        cx.LifeTest.from_intervals([0, 2, 0, 5], [2, np.inf, 5, np.inf], count=[5, 5, 2, 8]),
    ],
    ids=str,
)
def test_without_a_maximum_the_way_out_is_a_shape(test, family):
    for ask in (cx.mle, cx.confint, cx.fit):
        with pytest.raises(cx.NotEstimableError, match="shape="):
            ask(test, family=family)
    assert cx.confint(test, family=family, shape=2).lower["scale"] > 0


WEIBULL = {"family": "weibull"}
CAPACITORS = "time ~ log(voltage)", cx.datasets.capacitors()


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: cx.mle(cx.LifeTest([1, 2, 9, 90]), loc=None, **WEIBULL), "interior.*Use fit"),
        (lambda: cx.confint(FIVE_OF_EIGHT, loc=None, **WEIBULL), "Use fit"),
        (lambda: cx.mle(cx.LifeTest([0, 2, 9]), **WEIBULL), "resolution="),
        (lambda: cx.mle(cx.LifeTest.from_totals(9, 2), **WEIBULL), "totals"),
        (lambda: cx.umvue(FIVE_OF_EIGHT, **WEIBULL), "exponential alone"),
        (lambda: cx.blue(FIVE_OF_EIGHT, **WEIBULL), "exponential alone"),
        (lambda: cx.mle(FIVE_OF_EIGHT, **WEIBULL).rate, "changes with age"),
        (lambda: cx.mle(FIVE_OF_EIGHT, shape=2), "no shape"),
        (lambda: cx.mle(FIVE_OF_EIGHT, shape=-2, **WEIBULL), "positive"),
        (lambda: cx.mle(FIVE_OF_EIGHT, scale=2, **WEIBULL), "exponential alone"),
        (lambda: cx.fit(FIVE_OF_EIGHT, route="exact", **WEIBULL), "need the exponential"),
        (lambda: cx.Regression(*CAPACITORS, **WEIBULL).estimate("wls"), "exponential alone"),
        (lambda: cx.Regression(*CAPACITORS, loc="proportional", **WEIBULL), "exponential alone"),
        (
            lambda: cx.Regression("t ~ x", {"t": [1, 2, 4], "x": [0, 1, 2]}, **WEIBULL).estimate(),
            "tell the shape",
        ),
        (lambda: cx.TypeII(5).simulate(**WEIBULL), "shape="),
        (lambda: cx.mle(FIVE_OF_EIGHT, family="gumbel"), "family must be one of"),
    ],
)
def test_refusals(ask, message):
    with pytest.raises(ValueError, match=message):
        ask()


@each_family
def test_a_level_without_failures(family):
    data = {"t": [3, 5, 8, 9, 9, 9], "failed": [1, 1, 1, 0, 0, 0], "lot": list("aaaabb")}
    regression = cx.Regression("t ~ lot", data, event="failed", family=family)
    with pytest.raises(cx.NotEstimableError, match="no failures at level 'b'"):
        regression.estimate()
    alone, pooled = (
        cx.mle(cx.LifeTest.from_records(data["t"][:k], data["failed"][:k]), family=family)
        for k in (4, 6)
    )
    assert regression.anova().deviance["lot"] == pytest.approx(
        2 * (alone.loglik - pooled.loglik), abs=1e-3
    )


@pytest.mark.classical
def test_many_rows_give_the_root_of_the_likelihood_equation():
    t = np.random.default_rng(3).weibull(1.7, 10**5)
    logs = np.log(t)
    shape = optimize.brentq(lambda k: np.average(logs, weights=t**k) - 1 / k - logs.mean(), 1, 3)
    fit = cx.Regression("t ~ 1", {"t": t}, family="weibull").estimate()
    assert fit.shape == pytest.approx(shape, rel=1e-7)
    w = shape * logs - np.log(np.mean(t**shape))
    mixed = -shape * w @ np.exp(w)
    information = [[shape**2 * len(t), mixed], [mixed, len(t) + w**2 @ np.exp(w)]]
    error = np.sqrt(np.linalg.inv(information)[0, 0])
    assert fit.summary(method="wald").se.iloc[0] == pytest.approx(error, rel=3e-4)
