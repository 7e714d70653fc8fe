"""Residuals of inspections, and Turnbull's estimate beneath them."""

import numpy as np
import pytest
from scipy import optimize, stats

import pymc_censexp as cx
from pymc_censexp.classical.checks.product_limit import product_limit, turnbull
from pymc_censexp.data.records import Records

pytestmark = pytest.mark.classical


def test_units_inspected_once_give_the_isotonic_regression():
    rng = np.random.default_rng(1)
    seen = np.sort(rng.uniform(0, 2, 60))
    failed = rng.standard_exponential(60) < seen
    rows = Records.of(np.where(failed, 0, seen), np.where(failed, seen, np.inf), np.ones(60, int))
    expected = 1 - optimize.isotonic_regression(failed.astype(float)).x[failed]
    np.testing.assert_allclose(turnbull(rows)[1], expected, atol=1e-3)


def test_windows_that_do_not_overlap_give_kaplan_meier_at_their_ends():
    rows = Records.of(
        np.array([0.0, 1, 1, 2, 3]), np.array([1, 2, np.inf, 3, np.inf]), np.arange(5, 0, -1)
    )
    lives, censored = np.repeat([1, 2, 1, 3, 3], rows.count), np.repeat(rows.survived, rows.count)
    expected = stats.ecdf(stats.CensoredData.right_censored(lives, censored)).sf.probabilities
    np.testing.assert_allclose(turnbull(rows)[1], expected)


def test_timed_failures_with_late_entry_give_the_product_limit():
    rng = np.random.default_rng(2)
    entry = rng.uniform(0, 1, 80) * (np.arange(80) % 2)
    time, failed = entry + rng.standard_exponential(80), rng.random(80) < 0.7
    rows = Records.of(time, np.where(failed, time, np.inf), rng.integers(1, 4, 80), entry)
    np.testing.assert_allclose(turnbull(rows), product_limit(rows, rows.exact), atol=1e-7)


@pytest.mark.parametrize(("shape", "follows"), [(1, True), (2, False)])
def test_inspections_follow_the_diagonal_if_the_model_holds(shape, follows):
    rng = np.random.default_rng(3)
    x = rng.uniform(0, 1, 4000)
    lower = np.minimum(np.floor(np.exp(1 + x) * rng.weibull(shape, 4000)), 6)
    data = {"x": x, "lower": lower, "upper": np.where(lower < 6, lower + 1, np.inf)}
    regression = cx.Regression("lower ~ x", data, upper="upper")
    residual, hazard = cx.plot_residuals(regression.estimate(), regression).lines[0].get_data()
    assert (np.abs(residual - hazard)[residual < 1.5].max() < 0.2) == follows
