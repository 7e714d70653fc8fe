"""Limits for a slope that rests on rows which enter late."""

import field_coverage
import numpy as np
import pandas as pd
import pytest
from coverage_cells import Cell
from scipy import optimize, stats

import pymc_censexp as cx

pytestmark = pytest.mark.classical

LIVES = np.array([55, 70, 83, 96, 101, 103, 104, 107, 110, 113, 119, 130])
EARLY = {
    "start": 0,
    "stop": np.minimum(LIVES, 100),
    "failed": LIVES <= 100,
    "v": 40,
    "unit": range(12),
}
LATE = {"start": 100, "stop": LIVES[LIVES > 100], "failed": True, "v": 80, "unit": range(4, 12)}
ROWS = pd.concat([pd.DataFrame(EARLY), pd.DataFrame(LATE)], ignore_index=True)


def stepped(family):
    formula = "Surv(start, stop, failed) ~ log(v)"
    return cx.Regression(formula, ROWS, id="unit", family=family, exposure="current")


def test_the_limit_reaches_that_of_the_likelihood_ratio():
    def deviance(log_scale, log_sigma, slope):
        law = stats.lognorm(np.exp(log_sigma), scale=np.exp(log_scale) * (ROWS.v / 40) ** slope)
        terms = np.where(ROWS.failed, law.logpdf(ROWS.stop), law.logsf(ROWS.stop))
        return -2 * np.sum(terms - law.logsf(ROWS.start))

    estimate = stepped("lognormal").estimate()
    upper = estimate.confint().upper["log(v)"]
    profile = optimize.minimize(lambda x: deviance(*x, upper), [4.7, -1.5]).fun
    assert profile + 2 * estimate.loglik == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-3)
    assert upper == pytest.approx(-0.266, abs=1e-3)


def test_rows_that_no_scale_can_fit_are_named():
    with pytest.raises(cx.NotEstimableError, match="enter late, and fail faster than the loglog"):
        stepped("loglogistic").estimate()


@pytest.mark.slow
def test_the_upper_limit_holds():
    result = Cell(field_coverage.late_slope, ("weibull", "stepped", 40)).measure(150, seed=1)
    assert result.silent > 140
    assert result.misses["auto upper log(stress)"] <= stats.binom.ppf(0.995, 150, 0.025)
