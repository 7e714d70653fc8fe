"""Tests and limits of a regression where failures are few, or units entered late."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import optimize, stats
from support import posterior_of

import pymc_censexp as cx

LATE = pd.DataFrame({"t": [10.2, 10.5, 11, 12, 13, 15, 18, 20, 20, 20], "entry": [10] * 9 + [0]})
LATE["failed"] = LATE.t < 20
ONE_ROW = pd.DataFrame(index=[0])


def lots(failures, seed=1, units=8):
    """Return type II tests of lots, with their first failures and their times on test."""
    life = np.sort(5 + np.random.default_rng(seed).exponential(size=(len(failures), units)))
    time = np.minimum(life, life[np.arange(len(life)), np.subtract(failures, 1), None])
    lot = np.repeat(list("abcdefghij")[: len(life)], units)
    return pd.DataFrame({"t": time.ravel(), "failed": (life == time).ravel(), "lot": lot}), time


def bartlett(totals, degrees):
    means, k = totals / degrees, len(totals)
    statistic = 2 * (degrees.sum() * np.log(totals.sum() / degrees.sum()) - degrees @ np.log(means))
    divisor = 1 + (np.sum(1 / degrees) - 1 / degrees.sum()) / (6 * (k - 1))
    return stats.chi2.sf(statistic / divisor, k - 1)


@pytest.mark.classical
@pytest.mark.parametrize("failures", [[2, 5], [2, 3, 4, 6], [2] * 10])
@pytest.mark.parametrize("loc", [5, None, "~ 0 + lot"])
def test_anova_of_lots_is_bartletts_test_beyond_the_thresholds(loc, failures):
    data, time = lots(failures)
    starts = {5: 5, None: time.min(), "~ 0 + lot": time[:, :1]}[loc]
    degrees = np.array(failures) - np.any(time == starts, axis=1)
    table = cx.Regression("t ~ lot", data, event="failed", loc=loc).anova()
    assert table.p["lot"] == pytest.approx(bartlett((time - starts).sum(axis=1), degrees), 1e-5)


@pytest.mark.classical
def test_bartletts_factor_for_a_slope_is_the_mean_deviance():
    rng, x = np.random.default_rng(1), np.array([0.0, 0.2, 0.5, 1, 3])
    row = cx.Regression("t ~ x", {"t": rng.exponential(size=5), "x": x}).anova().loc["x"]
    lives, slopes = rng.exponential(size=(40_000, 5)), np.linspace(-8, 8, 801)
    totals = lives @ np.exp(-np.outer(x - x.mean(), slopes))
    deviances = 10 * np.log(lives.sum(axis=1) / totals.min(axis=1))
    assert row.deviance / stats.chi2.isf(row.p, 1) == pytest.approx(deviances.mean(), abs=0.05)


def test_anova_answers_when_a_lot_has_only_the_first_failure():
    data = {"t": [1.0, 9, 9, 2, 3, 4, 5, 9], "lot": list("aaabbbbb")}
    p = cx.Regression("t ~ lot", data, event="t < 9", loc=None).anova().p["lot"]
    # Beyond the first failure, lot a ran 16 without a failure and lot b 18 with four.
    assert stats.chi2.sf(8 * np.log(34 / 18), 1) < p < 0.1


def test_anova_answers_for_a_lot_without_failures_but_not_for_one_that_never_ran():
    data = {"t": [9.0, 9, 9, 2, 3, 4, 5, 9], "lot": list("aaabbbbb")}
    row = cx.Regression("t ~ lot", data, event="t < 9").anova().loc["lot"]
    assert row.deviance == pytest.approx(8 * np.log(50 / 23), abs=1e-4)
    assert stats.chi2.sf(row.deviance, 1) < row.p < 0.05
    with pytest.raises(cx.NotEstimableError, match="no time on test"):
        cx.Regression("t ~ lot", data | {"t": [0.0, 0, 0, 2, 3, 4, 5, 9]}).anova()


@pytest.mark.parametrize("loc", [None, "~ 0 + lot", "proportional"])
def test_anova_finds_a_real_difference(loc):
    data = lots([8, 8, 8])[0]
    data["t"] = 5 + (data.t - 5) * np.where(data.lot == "b", 12, 1)
    if loc == "proportional":
        data["t"] = lots([8, 8, 8])[0].t * np.where(data.lot == "b", 1.5, 1)
    assert cx.Regression("t ~ lot", data, event="failed", loc=loc).anova().p["lot"] < 0.002


@pytest.mark.parametrize("failures", [4, 8, 30])
def test_walds_tail_is_that_of_the_gamma_law(failures):
    fit = cx.Regression("t ~ 1", {"t": np.arange(1.0, failures + 1)}).estimate()
    for prob in (0.6, 0.975):
        exact = stats.gamma.cdf(failures * np.exp(-stats.norm.ppf(prob) / failures**0.5), failures)
        tail = fit.wald.worst_tail(np.eye(1), prob, "upper")
        assert tail == pytest.approx(exact, rel=0.08)


def test_walds_limits_warn_only_with_few_failures():
    few = cx.Regression("t ~ lot", lots([2, 2, 2, 2])[0], event="failed")
    for call in (
        few.estimate().confint,
        few.estimate().summary,
        lambda: few.predict(few.estimate(), {"lot": ["b"]}),
    ):
        with pytest.warns(UserWarning, match="Wald's limits can miss.*method='calibrated'"):
            call()
    assert "lot[T.b]" in repr(few.estimate())
    many = cx.Regression("time ~ log(voltage)", cx.datasets.capacitors(), event="status")
    assert many.estimate().confint().attrs["method"] == "Wald"


def test_calibrated_limits_count_one_more_failure_under_a_clock():
    data = {"t": [310.0, 720, 1000], "failed": [1, 1, 0], "n": [1, 1, 10**4]}
    regression = cx.Regression("t ~ 1", data, event="failed", count="n")
    ours = np.exp(regression.estimate().confint(0.8, method="calibrated").to_numpy()[0])
    np.testing.assert_allclose(ours, (1030 + 1e7) / stats.gamma.ppf([0.9, 0.1], [3, 2]), 0.01)


@pytest.mark.parametrize("resolution", [0, 0.02])
def test_a_regression_without_covariates_agrees_with_confint_under_late_entry(resolution):
    ending = (
        {"upper": LATE.t.where(LATE.failed) + resolution} if resolution else {"event": "failed"}
    )
    regression = cx.Regression("t ~ 1", LATE, entry="entry", loc=None, **ending)
    test = cx.LifeTest.from_records(LATE.t, LATE.failed, entry=LATE.entry, resolution=0)
    with pytest.warns(UserWarning, match="a limit of B10 is -"):
        ours = regression.predict(regression.estimate(), ONE_ROW, quantities="B10", side="lower")
    expected = cx.confint(test, quantities="B10", side="lower", min_loc=-np.inf).lower["B10"]
    assert expected < -10
    assert ours.lower["B10", 0] == pytest.approx(expected, abs=2.5 if resolution else 1)
    asked = {"quantities": "loc", "prob": 0.85, "side": "upper"}
    latest = regression.predict(regression.estimate(), ONE_ROW, **asked).upper["loc", 0]
    assert latest == pytest.approx(cx.confint(test, **asked).upper["loc"], abs=0.05)


def test_the_earliest_threshold_follows_the_units_that_were_watched():
    fit = cx.Regression("t ~ 1", LATE, event="failed", entry="entry", loc=None).estimate()
    exposure = np.sum(LATE.t - 10.2) * (0.05 ** (-1 / 6) - 1)
    assert fit.earliest_loc(0.95) == pytest.approx(10 - (exposure - 2))


def test_the_default_prior_reaches_as_far_as_the_likelihood():
    model = cx.Regression("t ~ 1", LATE, event="failed", entry="entry", loc=None).model()
    logp = model.compile_fn(pm.logp(model["loc"], np.array([10, -15.0]), warn_rvs=False))({})
    assert logp[0] - logp[1] < 0.1


@pytest.mark.parametrize("loc", [None, "proportional", "~ 0 + lot"])
def test_no_default_prior_answers_for_a_threshold_that_nobody_watched(loc):
    data = pd.concat([LATE.assign(lot="a", entry=10), LATE.assign(lot="b", entry=9.9)])
    if loc == "~ 0 + lot":  # one lot that was watched does not bound the other
        data["entry"] *= data.lot == "a"
    regression = cx.Regression("t ~ lot", data, event="failed", entry="entry", loc=loc)
    with pytest.raises(cx.NotEstimableError, match="entered late"):
        regression.fit()


def test_a_threshold_that_only_chance_bounds_gets_a_warning_and_open_limits():
    regression = cx.Regression("t ~ 1", LATE, event="failed", entry=6, loc=None)
    with pytest.warns(UserWarning, match="entered late"):
        fit = regression.estimate()
    with pytest.warns(UserWarning, match="entered late"):
        table = regression.predict(fit, ONE_ROW, quantities="B10", prob=0.99)
    assert table.lower["B10", 0] == -np.inf
    assert 10 < table.upper["B10", 0] < 15


def test_compare_and_the_plot_show_the_limits_that_hold():
    data = lots([2, 2, 2, 2])[0]
    regression = cx.Regression("t ~ x", data.assign(x=np.repeat([0, 1, 2, 3], 8)), event="failed")
    fit, draws = regression.estimate(), np.random.default_rng(1).normal(size=(200, 2))
    table = cx.compare(posterior_of({"beta": draws}), regression, check_data=False)
    expected = fit.confint(method="calibrated").lower["Intercept"]
    assert table.lower["Intercept", "ml"] == pytest.approx(expected)
    band = cx.plot_life_stress(fit, regression, "x", quantity="mean").collections[0]
    assert band.get_paths()[0].vertices[1].tolist() == pytest.approx([0, np.exp(expected)])


def test_many_levels_have_the_limits_of_their_profile():
    level = np.random.default_rng(1).permutation(np.repeat(np.arange(20), 4))
    data = {"t": 100 * np.random.default_rng(2).weibull(2, len(level)), "level": level}
    estimate = cx.Regression("t ~ 0 + C(level)", data, family="weibull").estimate()

    def deviance(log_shape, log_scale):
        shape = np.exp(log_shape)
        scales = (np.bincount(level, data["t"] ** shape) / 4) ** (1 / shape)
        scales[7] = np.exp(log_scale)
        return -2 * stats.weibull_min.logpdf(data["t"], shape, scale=scales[level]).sum()

    with warnings.catch_warnings(action="ignore"):
        limits = estimate.confint(method="likelihood ratio").iloc[7]
    for limit in limits:
        least = optimize.minimize_scalar(deviance, (0, 1), args=(limit,)).fun
        assert least + 2 * estimate.loglik == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)
