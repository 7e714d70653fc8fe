"""Hazards, FIT, restricted means and remaining lives, through every verb that takes them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support import expecting

import pymc_censexp as cx
from pymc_censexp.classical.limits.of_test import methods_of
from pymc_censexp.families.base import family_named
from pymc_censexp.quantities import Quantity

pytestmark = pytest.mark.filterwarnings("ignore:With so few failures")

TEST = cx.LifeTest([412, 455, 530, 688, 742, 981], cx.TypeII(n=10, r=6))
NAMES = ["F(600)", "hazard(600)", "rmst(600)", "FIT(600)"]
CAPACITORS = cx.datasets.capacitors()
USE = {"voltage": [150, 250]}
ENDS = ["lower", "upper"]


def regression(**options):
    return cx.Regression("time ~ log(voltage)", CAPACITORS, event="status", **options)


def test_with_a_known_threshold_each_is_the_chi_square_limit():
    scale = 2 * (sum(TEST.failures) + 4 * 981 - 1000) / stats.chi2.isf([0.025, 0.975], 12)
    table = cx.confint(TEST, loc=100, quantities=[*NAMES, "FIT", "hazard(50)"])
    expected = {
        "F(600)": -np.expm1(-500 / scale[::-1]),
        "hazard(600)": 1 / scale[::-1],
        "hazard(50)": [0, 0],
        "rmst(600)": 100 - scale * np.expm1(-500 / scale),
        "FIT(600)": 1e9 * 500 / 600 / scale[::-1],
        "FIT": 1e9 / scale[::-1],
    }
    for name, ends in expected.items():
        np.testing.assert_allclose(table.loc[name, ENDS].to_numpy(float), ends, err_msg=name)
    assert table.exact.all()


def test_beyond_the_first_failure_the_exponential_has_no_memory():
    table = cx.confint(TEST, quantities=["mean", "B10", "hazard(5)", "R(100)"], given=450)
    scale = table.loc["scale", ENDS].to_numpy(float)
    expected = [scale, -np.log(0.9) * scale, 1 / scale[::-1], np.exp(-100 / scale)]
    np.testing.assert_allclose(table[ENDS][2:], expected)
    assert table.exact.all()
    assert table[:2].equals(cx.confint(TEST))
    assert cx.confint(TEST, quantities=NAMES, given=0).equals(cx.confint(TEST, quantities=NAMES))


def test_without_failures_there_is_an_upper_bound_on_fit():
    test = cx.LifeTest([], cx.TypeI(231, 1000))
    table = cx.confint(test, 0.6, loc=0, side="upper", quantities=["FIT", "F(10)", "rmst(10)"])
    rate = -np.log(0.4) / 231_000
    np.testing.assert_allclose(table.upper[1:], [1e9 * rate, -np.expm1(-10 * rate), 10])
    assert (cx.confint(test, loc=0, quantities=["FIT", "hazard(5)"]).lower[1:] == 0).all()


def test_fit_counts_in_hours_whatever_the_unit():
    days = cx.LifeTest(TEST.failures / 24, TEST.design, unit="days")
    in_days = cx.confint(days, quantities=["FIT", "FIT(25)"], given=pd.Timedelta(hours=240))
    in_hours = cx.confint(TEST, quantities=["FIT", "FIT(600)"], given=240)
    np.testing.assert_allclose(in_days[ENDS][2:], in_hours[ENDS][2:], rtol=1e-6)
    assert cx.mle(days).value("fit") == pytest.approx(1e9 / cx.mle(TEST).scale)
    lots = cx.confint([days, days], quantities="FIT")
    assert lots.upper[0, "FIT"] == pytest.approx(in_hours.upper["FIT"])
    fits = [cx.fit(x, loc=0, random_seed=1) for x in (days, TEST)]
    spreads = [cx.contrast(x, x, quantities="FIT").upper["FIT_difference"] for x in fits]
    assert spreads[0] == pytest.approx(spreads[1])


class Survival(Quantity):
    """R(600) again, as a quantity of which the package knows only the formula."""

    def __call__(self, law):
        return law.reliability(600.0)


@pytest.mark.parametrize(
    ("test", "family"),
    [
        (TEST, "exponential"),
        (cx.LifeTest(TEST.failures, cx.TypeI(40, 1000)), "exponential"),
        (TEST, "weibull"),
        (cx.LifeTest(TEST.failures, cx.TypeI(400, 1000)), "lognormal"),
    ],
    ids=str,
)
def test_a_formula_alone_gets_the_limits_that_are_known_for_it(test, family):
    law = family_named(family)
    found = methods_of(test, law.default_loc, law).default().limits(Survival()).interval(0.95)
    known = cx.confint(test, family=family, times=600).loc["R(600)", ENDS].to_numpy(float)
    np.testing.assert_allclose(1 - np.array(found), 1 - known, rtol=2e-3)


def test_limits_do_not_depend_on_how_small_sigma_is():
    far = cx.LifeTest(1e9 + TEST.failures, TEST.design)
    options = {"family": "weibull", "quantities": "B10"}
    left, whole = (cx.confint(far, given=x, **options).loc["B10", ENDS] for x in (100, None))
    np.testing.assert_allclose(left.to_numpy(float) + 100, whole.to_numpy(float), rtol=0, atol=1)


@pytest.mark.classical
def test_a_scale_without_a_lower_limit_leaves_a_finite_mean():
    times = np.array([23.1, 38.4, 47.7, 61.2, 66.9, 80.3, 94.8, 113.5, 131.6, 172.2])
    test = cx.LifeTest.from_records(times, [1, 1, 0, 1, 1, 1, 0, 1, 1, 0], entry=times / 2)
    with pytest.warns(UserWarning, match="With 7 failures"):
        row = cx.mle(test, family="loglogistic").predict(given=10).loc["mean"]
    assert 0 < row.lower < row.estimate


@pytest.mark.classical
def test_the_law_may_be_left_open():
    each = [
        cx.confint(TEST, family=x, quantities=NAMES, given=100)[ENDS].loc[NAMES]
        for x in ("weibull", "lognormal")
    ]
    both = cx.confint(TEST, family=["weibull", "lognormal"], quantities=NAMES, given=100)
    np.testing.assert_allclose(both.lower, np.minimum(*(x.lower for x in each)))
    np.testing.assert_allclose(both.upper, np.maximum(*(x.upper for x in each)))
    every = cx.confint(TEST, family="auto", quantities=NAMES, given=100)
    assert (every.lower <= both.lower).all()
    assert (every.upper >= both.upper).all()


@pytest.mark.classical
@pytest.mark.parametrize("loc", [0, None])
@pytest.mark.parametrize("family", ["exponential", "weibull"])
@pytest.mark.filterwarnings("ignore:With .* failures")
def test_a_regression_on_a_constant_agrees_with_its_test(family, loc):
    if family == "weibull" and loc is None:
        loc = 100
    data = {"t": TEST.rows.time, "failed": ~TEST.rows.survived, "n": TEST.rows.count}
    fit = cx.Regression("t ~ 1", data, event="failed", count="n", family=family, loc=loc).estimate()
    options = {"quantities": NAMES, "given": 200}
    rows = fit.predict(pd.DataFrame(index=[0]), method="calibrated", **options).droplevel("row")
    test = cx.mle(TEST, family=family, loc=loc).predict(**options)
    np.testing.assert_allclose(rows.estimate, test.estimate, rtol=1e-6)
    width = (test.upper - test.lower).to_numpy()[:, None]
    apart = (rows[ENDS] - test[ENDS]) / width
    if loc is None:  # where the threshold may pass the age, a test's region errs on the wide side
        assert apart.lower["rmst(600)"] > 0
        apart = apart.drop("rmst(600)")
    np.testing.assert_allclose(apart, 0, atol=0.06)


@pytest.mark.classical
def test_each_row_of_a_regression_has_its_own_limits():
    fit = regression(family="weibull").estimate()
    both = fit.predict(USE, quantities=NAMES, given=300)
    for row, voltage in enumerate(USE["voltage"]):
        alone = fit.predict({"voltage": [voltage]}, quantities=NAMES, given=300)
        np.testing.assert_allclose(both.xs(row, level="row"), alone, rtol=2e-3)
        law = stats.weibull_min(fit.shape, scale=np.exp(fit.coef @ [1, np.log(voltage)]))
        assert alone.estimate["hazard(600)", 0] == pytest.approx(law.pdf(900) / law.sf(900))


def test_pieces():
    fans = cx.datasets.generator_fans()
    fit = cx.Regression("hours ~ 1", fans, event="status", breaks=[2000, 5000]).estimate()
    names = ["hazard(500)", "rmst(4000)", "FIT(4000)", "rate"]
    table = fit.predict(pd.DataFrame(index=[0]), quantities=names, given=1000).droplevel("row")
    rates = table.estimate.to_numpy()[-3:]

    def hazard_by(t):
        return np.clip(t - np.array([1000, 2000, 5000]), 0, [1000, 3000, np.inf]) @ rates

    area = integrate.quad(lambda t: np.exp(-hazard_by(t)), 1000, 5000, points=[2000])[0]
    expected = [rates[0], area, 1e9 * hazard_by(5000) / 4000]
    np.testing.assert_allclose(table.estimate[names[:3]], expected)
    np.testing.assert_allclose(table.loc["hazard(500)"], table.iloc[-3], rtol=1e-6)
    assert ((table.lower < table.estimate) & (table.estimate < table.upper)).all()
    later = fit.predict(pd.DataFrame(index=[0]), quantities=names[0], given=3000)
    assert later.estimate[names[0], 0] == pytest.approx(rates[1])


@pytest.mark.classical
def test_modes():
    data = cx.datasets.device_g()
    modes = cx.FailureModes(data.time, data["mode"])
    fits = modes.estimate(family="weibull")
    laws = [stats.weibull_min(x.shape, scale=x.scale) for x in fits.values()]

    def reliability(t):
        return laws[0].sf(t) * laws[1].sf(t)

    names = ["hazard(100)", "rmst(100)", "F(100)", "R(100)"]
    new = modes.predict(fits, quantities=names)
    assert new.estimate["hazard(100)"] == pytest.approx(sum(x.pdf(100) / x.sf(100) for x in laws))
    assert new.estimate["rmst(100)"] == pytest.approx(integrate.quad(reliability, 0, 100)[0])
    np.testing.assert_allclose(1 - new.loc["F(100)", ENDS[::-1]], new.loc["R(100)", ENDS])
    gains = modes.gains(fits, quantities=names[2:])
    np.testing.assert_allclose(-gains.loc["F(100)", ENDS[::-1]], gains.loc["R(100)", ENDS])
    law = modes.draws(fits, size=8).whole.given(150)
    assert law.mean == pytest.approx(integrate.quad(reliability, 150, 900)[0] / reliability(150))


def test_a_contrast_of_hazards_with_a_known_threshold_is_that_of_rates():
    other = cx.LifeTest(TEST.failures / 3, TEST.design)
    table = cx.contrast(TEST, other, loc=0, quantities=["rate", "hazard(50)"])
    np.testing.assert_allclose(*table[["estimate", *ENDS]][1:].to_numpy(), rtol=1e-6)


@pytest.mark.classical
def test_a_study_takes_the_mean_of_the_quantity_and_not_the_quantity_of_the_means():
    options = {"known": "loc", "replicates": 150, "quantities": "F(1)", "random_seed": 1}
    table = cx.simulate_study(cx.TypeII(3, 3), methods=["umvue", "posterior"], **options)
    bias = integrate.quad(lambda x: (1 - (x / (x + 1)) ** 3) * stats.gamma.pdf(x, 3), 0, 60)[0]
    bias -= 1 - np.exp(-1)
    rows = table.loc["F(1)"]
    assert abs(rows.bias["posterior"] - bias) < 3 * rows.bias_se["posterior"]
    assert abs(rows.bias["umvue"]) < 3 * rows.bias_se["umvue"]


@pytest.mark.usefixtures("no_pictures")
def test_a_report_of_the_remaining_life_with_greatest_values_as_goals():
    bearings = cx.datasets.ball_bearings()
    goal = {"F(10)": 0.5, "FIT(10)": 1e5, "rmst(10)": 5}
    report = cx.report(bearings, given=30, goal=goal)
    assert report.summary.startswith("These answers are for a unit that has reached the age of 30")
    assert report.answers.verdict[list(goal)].tolist() == ["met", "not met", "met"]
    expected = cx.confint(bearings, family="auto", quantities=["B10", *goal], given=30)
    np.testing.assert_allclose(report.answers.loc[expected.index, ENDS], expected[ENDS])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cx.confint(TEST, family="weibull", quantities="FIT"), r"as in 'FIT\(87600\)'"),
        (lambda: cx.confint(TEST, family="auto", quantities="FIT"), "needs one family"),
        (lambda: cx.confint(TEST, quantities="rmst(0)"), "must be positive"),
        (lambda: cx.confint(TEST, quantities="hazard"), r"with any time .*'hazard\(50\)'"),
        (lambda: cx.confint(TEST, quantities="F(1e999)"), "must be finite"),
        (lambda: cx.confint(TEST, given=-1), "one age of at least 0"),
        (lambda: cx.confint(TEST, given=[1, 2]), "one age"),
        (lambda: cx.umvue(TEST).value("rmst(500)"), "Use mle or blue"),
        (lambda: cx.mle(TEST, scale=500).summary(), "Leave scale out"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ({}, ["loc", "scale"]),
        ({"loc": 0}, ["scale"]),
        ({"family": "weibull"}, ["scale", "shape"]),
        ({"family": "weibull", "shape": 2, "loc": 50}, ["scale"]),
    ],
)
def test_an_estimate_answers_as_the_functions_do(options, names):
    estimate = pickle.loads(pickle.dumps(cx.mle(TEST, **options)))
    assert estimate.parameters.to_dict() == {x: getattr(estimate, x) for x in names}
    summary = estimate.summary(0.9)
    assert summary.se.to_dict() == {x: estimate.se[x] for x in names}
    np.testing.assert_allclose(summary[ENDS], cx.confint(TEST, 0.9, **options)[ENDS])
    table = estimate.predict(times=700, quantities="B10", side="lower")
    assert table.estimate.tolist() == [estimate.value(x) for x in ("mean", "B10", "R(700)")]
    limits = cx.confint(TEST, side="lower", times=700, quantities=["mean", "B10"], **options)
    np.testing.assert_allclose(table.lower, limits.lower[table.index])


def test_an_estimate_forecasts_with_limits_that_allow_for_its_error():
    test = cx.LifeTest(TEST.failures, cx.TypeII(2000, 6))
    estimate = cx.mle(test, loc=0)
    row = estimate.forecast(within=5000, prob=0.9).iloc[0]
    assert row.estimate == pytest.approx(-1994 * np.expm1(-5000 / estimate.scale))
    rng = np.random.default_rng(1)
    rates = rng.gamma(6, 1 / (6 * estimate.scale), 10**5)
    expected = np.quantile(rng.binomial(1994, -np.expm1(-5000 * rates)), [0.05, 0.95])
    np.testing.assert_allclose(row[ENDS], expected, atol=1)
    clocked = cx.mle(cx.LifeTest(TEST.failures, cx.TypeI(2000, 1000)), loc=0)
    one_more = rng.gamma(7, 1 / (6 * clocked.scale), 10**5)
    upper = np.quantile(rng.binomial(1994, -np.expm1(-5000 * one_more)), 0.95)
    assert clocked.forecast(within=5000, prob=0.9).upper.item() == pytest.approx(upper, abs=1)
    given_scale = cx.mle(test, scale=1e5).forecast(within=100)
    assert given_scale[ENDS].isna().all(axis=None)
    assert "There are no limits" in given_scale.attrs["note"]


@pytest.mark.parametrize("copies", [1, 40])
@pytest.mark.parametrize("family", ["exponential", "weibull"])
@expecting("These data reject")
def test_the_estimate_of_a_regression_forecasts(family, copies):
    model = regression(family=family, count=np.full(len(CAPACITORS), copies))
    estimate = pickle.loads(pickle.dumps(model.estimate()))
    running = CAPACITORS[CAPACITORS.status == 0]
    scale = np.exp(estimate.coef.iloc[0] + estimate.coef.iloc[1] * np.log(running.voltage))
    law = stats.weibull_min(estimate.shape or 1, scale=scale)
    chance = 1 - law.sf(running.time + 200) / law.sf(running.time)
    row = estimate.forecast(within=200).iloc[0]
    assert row.estimate == pytest.approx(copies * chance.sum())
    assert cx.forecast(estimate, model, within=200).iloc[0].equals(row)
    binomial_width = 2 * 1.96 * np.sqrt(copies * np.sum(chance * (1 - chance)))
    assert binomial_width < row.upper - row.lower < 2 * binomial_width
    assert row.lower < row.estimate < row.upper


@pytest.mark.parametrize("loc", [None, "proportional", "~ log(voltage)"])
def test_a_regressions_parameters_count_its_threshold(loc):
    estimate = regression(family="exponential", loc=loc).estimate()
    assert estimate.parameters.tolist() == [*estimate.coef, *estimate.threshold_coef]
    assert estimate.parameters.index.is_unique
    row = estimate.forecast(within=100).iloc[0]
    assert 0 < row.estimate < 32
    assert np.isnan(row.upper)


def test_an_estimate_is_stored_without_a_function_of_the_users():
    formula = "time ~ stress(voltage)"
    options = {"event": "status", "family": "weibull", "context": {"stress": lambda x: np.log(x)}}
    model = cx.Regression(formula, CAPACITORS, **options)
    stored = pickle.loads(pickle.dumps(model.estimate()))
    assert stored.parameters.index.tolist() == ["Intercept", "stress(voltage)", "shape"]
    assert model.predict(stored, USE).equals(model.estimate().predict(USE))
    with pytest.raises(cx.NotEstimableError, match="stored without its regression"):
        stored.predict(USE)
