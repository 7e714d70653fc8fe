"""The piecewise exponential, and schedules of stress."""

import pickle

import field_coverage
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from coverage_cells import Cell
from scipy import integrate, stats
from support import QUIET, assert_misses_hold, divergent_share, draws, posterior_of

import pymc_censexp as cx
from pymc_censexp.bayes.results.posterior import Reading

FANS = cx.datasets.generator_fans()
FAILURES, HOURS = np.array([4, 6, 2]), np.array([133_280, 130_560, 80_600])
ONE = pd.DataFrame(index=[0])


def fans(breaks=(2000, 5000), **options):
    return cx.Regression("hours ~ 1", FANS, event="status", breaks=breaks, **options)


def hazard_by(t, rates, edges=(0, 2000, 5000, np.inf)):
    return np.diff(np.minimum(np.asarray(t)[..., None], edges)) @ np.transpose(rates)


def test_the_fans():
    regression = pickle.loads(pickle.dumps(fans()))
    fit = regression.estimate()
    rates = FAILURES / HOURS
    assert fit.units == 70
    assert fit.loglik == pytest.approx(FAILURES @ np.log(rates) - 12)
    table = regression.predict(fit, ONE, times=[1000, 9000], quantities=["rate", "B10"])
    table = table.droplevel("row")
    assert table.estimate.filter(like="rate").tolist() == pytest.approx(rates)
    assert table.lower["rate(5000 to inf)"] == pytest.approx(stats.gamma.ppf(0.025, 2) / 80_600)
    assert table.estimate["R(9000)"] == pytest.approx(np.exp(-hazard_by(9000, rates)))
    assert hazard_by(table.estimate["B10"], rates) == pytest.approx(-np.log(0.9))
    at_limit = regression.predict(fit, ONE, times=table.lower["B10"])
    assert at_limit.lower.iloc[1] == pytest.approx(0.9)
    mean = integrate.quad(lambda t: np.exp(-hazard_by(t, rates)), 0, 2e6, points=[2000, 5000])[0]
    assert table.estimate["mean"] == pytest.approx(mean)
    deviance = 2 * FAILURES @ np.log(rates * HOURS.sum() / 12)
    assert regression.anova().deviance["breaks"] == pytest.approx(deviance)


def test_walds_limits_are_those_of_the_log_cumulative_hazard():
    parts = np.array([2000, 3000, 4000]) * FAILURES / HOURS
    error = np.sqrt(np.sum(parts**2 / FAILURES)) / parts.sum()
    expected = np.exp(-parts.sum() * np.exp(error * stats.norm.ppf([0.975, 0.025])))
    row = fans().predict(fans().estimate(), ONE, times=9000, method="wald").iloc[1]
    assert [row.lower, row.upper] == pytest.approx(expected)


def test_rows_split_by_hand():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.normal(size=80), "on": rng.choice([0, 1, 2, 2.5], 80)})
    data = data.assign(t=data.on + rng.integers(1, 5, 80), d=rng.random(80) < 0.7, n=2)
    parts = [
        data.assign(on=data.on.clip(a), t=data.t.clip(None, b), d=data.d & (data.t <= b), piece=a)
        for a, b in [(0, 2), (2, 3), (3, 99)]
    ]
    split = pd.concat(parts, ignore_index=True).query("t > on")
    roles = {"event": "d", "entry": "on", "count": "n", "family": "exponential"}
    ours = cx.Regression("t ~ x + offset(exp(x) / 9)", data, breaks=[2, 3], **roles)
    theirs = cx.Regression(
        "t ~ x + offset(exp(x) / 9) + I(piece >= 2) + I(piece >= 3)", split, **roles
    )
    np.testing.assert_allclose(ours.estimate().coef, theirs.estimate().coef)
    np.testing.assert_allclose(ours.estimate().se, theirs.estimate().se)
    assert ours.estimate().units == 160
    cx.plot_life_stress(ours.estimate(), ours, "x")
    assert cx.plot_residuals(ours.estimate(), ours).lines[2].get_xdata().size == np.sum(~data.d)
    plt.close("all")


def test_windows_that_end_at_the_breaks():
    data = {"from": [0, 1, 2, 3], "to": [1, 2, 3, None], "n": [10, 30, 12, 48]}
    regression = cx.Regression("`from` ~ 1", data, upper="to", count="n", breaks=[1, 2])
    table = regression.predict(regression.estimate(), ONE, times=[1, 2, 3])
    assert table.estimate[1:].tolist() == pytest.approx([0.9, 0.6, 0.48])
    with pytest.raises(ValueError, match="within the window of a failure: row 1"):
        cx.Regression("`from` ~ 1", data, upper="to", count="n", breaks=[1.5])


@pytest.fixture(scope="module")
def gamma_draws():
    """The rates under a flat prior on their logs, and the posterior that holds them."""
    rates = np.random.default_rng(1).gamma(FAILURES, 1 / HOURS, (4000, 3))
    beta = np.diff(-np.log(rates), prepend=0)
    return rates, posterior_of({"beta": beta})


def test_a_posterior_goes_along_the_pieces(gamma_draws):
    rates, idata = gamma_draws
    row = fans().predict(idata, ONE, times=6000).iloc[1]
    expected = np.quantile(np.exp(-hazard_by(6000, rates)), [0.5, 0.025, 0.975])
    np.testing.assert_allclose(row, expected)

    ages = FANS.hours[FANS.status == 0].to_numpy()
    chances = -np.expm1(hazard_by(ages, rates) - hazard_by(ages + 9000, rates))
    counts = np.sum(np.random.default_rng(2).random(chances.shape) < chances, axis=0)
    table = cx.forecast(idata, fans(), within=9000, failure=3)
    np.testing.assert_allclose(table.iloc[1], np.quantile(counts, [0.5, 0.025, 0.975]), atol=1)
    by_median = cx.forecast(idata, fans(), within=table.estimate.iloc[0], prob=0.1)
    assert by_median.iloc[0, 1:].tolist() == [2, 3]


@pytest.mark.filterwarnings("ignore:Estimated shape")
def test_loo_has_a_term_for_each_unit(gamma_draws):
    rates, idata = gamma_draws
    last = rates[:, np.searchsorted([2000, 5000], FANS.hours)].T
    terms = FANS.status.to_numpy()[:, None] * np.log(last) - hazard_by(FANS.hours.to_numpy(), rates)
    ours = fans().posterior(idata, Reading()).pointwise().log_likelihood()
    np.testing.assert_allclose(ours, terms.T)
    assert cx.loo(idata, fans())["pareto_k"].size == 70


@pytest.mark.slow
@pytest.mark.compiled
def test_a_random_walk_answers_for_a_piece_without_failures():
    regression = fans([2000, 5000, 9000])
    with pytest.raises(cx.NotEstimableError, match=r"9000 to inf has no failures.*smooth=True"):
        regression.estimate()
    idata = regression.fit(smooth=True, chains=2, posterior_predictive=True, random_seed=1, **QUIET)
    assert divergent_share(idata) < 0.005

    rng = np.random.default_rng(2)  # the same posterior, by weighting draws of the prior
    spread = rng.lognormal(np.log(0.5), 0.5, (400_000, 1))
    first = rng.uniform(7, 14, (400_000, 1))
    log_scales = np.cumsum(np.hstack([first, spread * rng.normal(size=(400_000, 3))]), axis=1)
    hours = np.diff(np.minimum(FANS.hours.to_numpy()[:, None], [0, 2000, 5000, 9000, np.inf]))
    weights = np.exp(-log_scales @ [4, 6, 2, 0] - np.exp(-log_scales) @ hours.sum(axis=0))
    ours = np.cumsum(idata["posterior"]["beta"].to_numpy().reshape(-1, 4), axis=1)
    np.testing.assert_allclose(ours.mean(0), np.average(log_scales, 0, weights), atol=0.08)
    expected = np.average(spread[:, 0], weights=weights)
    assert draws(idata, "change_sd").mean() == pytest.approx(expected, abs=0.04)

    lives = idata["predictions"]["life"].to_numpy().reshape(-1, 70)
    beyond = np.exp(-hazard_by(12_000, np.exp(-ours), (0, 2000, 5000, 9000, np.inf))).mean()
    assert np.mean(lives > 12_000) == pytest.approx(beyond, abs=0.006)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"breaks": [5000, 2000]}, "must rise"),
        ({"breaks": [0, 2000]}, "beyond loc=0"),
        ({"breaks": [2000, np.inf]}, "the last has no end"),
        ({"breaks": [2000, 20_000]}, "No unit was watched in the piece 20000 to inf"),
        ({"family": "weibull"}, "for the exponential"),
        ({"loc": None}, "known loc"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(ValueError, match=cause):
        fans(**options)


@pytest.mark.parametrize("breaks", [None, [15]])
def test_a_schedule_of_stresses(breaks):
    regression = field_coverage.step_stress_test(60, np.random.default_rng(1), breaks)
    fit = regression.estimate()
    plan = pd.DataFrame({"unit": ["b", "a", "b"], "start": [12, 0, 0], "x": [2, 0, 1]})
    table = regression.predict(fit, plan, times=20, schedule="start").loc["R(20)"]
    b0, b1, later = np.append(fit.coef, 0)[:3]
    rates = np.exp(-b0 - b1 * np.array([1, 2, 2]) - [0, 0, later])
    assert table.estimate["b"] == pytest.approx(np.exp(-rates @ [12, 3, 5]))
    constant = regression.predict(fit, {"x": [0]}, times=20, method="wald").loc["R(20)"]
    by_wald = regression.predict(fit, plan, times=20, schedule="start", method="wald")
    np.testing.assert_allclose(by_wald.loc["R(20)", "a"], constant.iloc[0])

    as_draws = posterior_of({"beta": np.tile(fit.coef, (10, 1))})
    from_draws = regression.predict(as_draws, plan, times=20, schedule="start").loc["R(20)"]
    np.testing.assert_allclose(from_draws.estimate, table.estimate)
    with pytest.raises(ValueError, match="must start by"):
        regression.predict(fit, plan[:2], schedule="start")
    with pytest.raises(ValueError, match="at the same age"):
        regression.predict(fit, plan.drop(columns="unit"), schedule="start")


@pytest.mark.slow
@pytest.mark.classical
def test_coverage_in_brief():
    result = Cell(field_coverage.pieces, (3, 4)).measure(270, seed=1)
    assert result.silent > 0.8 * result.runs
    assert_misses_hold(max(result.misses.values()), result.silent)
