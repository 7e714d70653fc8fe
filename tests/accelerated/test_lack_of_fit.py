"""Arrhenius' term, and the tests of the formula and of the shape."""

import numpy as np
import pytest
from scipy import stats
from support import capacitors, device_a

import pymc_censexp as cx

pytestmark = pytest.mark.classical


@pytest.mark.parametrize(
    "term", ["celsius", "celsius + 273.15, 'K'", "1.8 * celsius + 32, 'F'"], ids=list("CKF")
)
def test_the_slope_is_the_activation_energy(term):
    fit = device_a(formula=f"hours ~ arrhenius({term})").estimate()
    np.testing.assert_allclose(fit.coef, [-13.468649, 0.627879], rtol=2e-6)
    assert fit.se.iloc[1] == pytest.approx(0.082842, rel=1e-4)
    assert fit.loglik == pytest.approx(-321.70278, abs=1e-5)


def test_a_users_own_arrhenius_wins():
    own = device_a(context={"arrhenius": lambda x: x}).estimate()
    np.testing.assert_allclose(own.coef, device_a(formula="hours ~ celsius").estimate().coef)


def test_absolute_zero_is_refused():
    with pytest.raises(ValueError, match="absolute zero"):
        device_a(formula="hours ~ arrhenius(celsius - 10, 'K')")
    with pytest.raises(ValueError, match="absolute zero"):
        device_a().estimate().predict({"celsius": [-273.15]})


def test_device_a():
    table = device_a(lowest=40).lack_of_fit()
    assert table.index.tolist() == ["relationship", "common shape"]
    assert table.df.tolist() == [1, 2]
    # From survreg's log-likelihoods.
    np.testing.assert_allclose(table.deviance, -2 * np.diff([321.70086, 321.5091, 320.75752]), 1e-4)
    with_cold_cell = device_a().lack_of_fit()
    np.testing.assert_allclose(with_cold_cell, table)
    assert "celsius 10" in with_cold_cell.attrs["note"]


def test_for_complete_lognormal_cells_they_are_the_f_test_and_bartletts():
    rng = np.random.default_rng(1)
    x = np.repeat([0.0, 1, 2, 3], [5, 7, 4, 6])
    y = rng.normal(x**2 / 4, 1 + x / 2)
    table = cx.Regression("t ~ x", {"t": np.exp(y), "x": x}, family="lognormal").lack_of_fit()
    cells = [y[x == level] for level in range(4)]
    within = sum(len(cell) * cell.var() for cell in cells)
    about_line = np.sum((y - np.polyval(np.polyfit(x, y, 1), x)) ** 2)
    f = (about_line - within) / 2 / (within / 18)
    np.testing.assert_allclose(table.p, [stats.f.sf(f, 2, 18), stats.bartlett(*cells).pvalue], 1e-3)


def test_under_a_clock_the_correction_is_twice_bartletts():
    counts = np.array([2, 9, 4, 1])
    # Each lot runs for the same time, so the test is that of equal Poisson means.
    lives = [(lot, 1e-6, 1, n) for lot, n in enumerate(counts)]
    lives += [(lot, 1.0, 0, 10**5) for lot in range(4)]
    data = dict(zip(["lot", "t", "e", "n"], np.transpose(lives), strict=True))
    table = cx.Regression("t ~ C(lot)", data, event="e", count="n", family="exponential").anova()
    g = stats.power_divergence(counts, lambda_="log-likelihood").statistic
    expected = (counts + counts.mean()) / 2
    excess = (np.sum(1 / expected) - 1 / counts.sum()) / (6 * 3)
    assert table.p.item() == pytest.approx(stats.chi2.sf(g / (1 + 2 * excess), 3), rel=1e-3)


def test_a_cell_without_failures_counts_if_the_formula_expects_some():
    data = cx.datasets.device_a().replace({"celsius": {10: 70}})
    options = {"event": "status", "count": "count", "family": "lognormal"}
    table = cx.Regression("hours ~ arrhenius(celsius)", data, **options).lack_of_fit()
    assert table.df["relationship"] == 2
    assert table.p["relationship"] < 1e-4


def test_the_exponential_has_no_shape_to_test():
    table = capacitors(family="exponential").lack_of_fit()
    assert table.df.tolist() == [5, 0]
    assert np.isnan(table.p["common shape"])


def test_units_without_cells_are_refused():
    data = {"t": np.arange(1.0, 21) ** 1.5, "x": np.sin(np.arange(20))}
    with pytest.raises(cx.NotEstimableError, match="a few conditions"):
        cx.Regression("t ~ x", data, family="weibull").lack_of_fit()
