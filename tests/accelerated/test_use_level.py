"""The default limits of an exponential regression beyond the stresses that were tested."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import pymc_censexp as cx

pytestmark = pytest.mark.classical
ENDS = ["lower", "upper"]


def two_levels(failures):
    x = np.repeat([0.0, 1.0], failures)
    t = np.random.default_rng(0).exponential(np.exp(-x))
    return cx.Regression("t ~ x", {"x": x, "t": t}, family="exponential").estimate()


def chance_below(error, x, failures):
    """Return the exact law of the error in the log scale at x, which weights two log gammas."""
    mean = stats.gamma(failures, scale=1 / failures)

    def given(second):
        return mean.cdf(np.exp((error - x * np.log(second)) / (1 - x))) * mean.pdf(second)

    return integrate.quad(given, 0, 20, points=[1])[0]


@pytest.mark.parametrize("failures", [2, 4, 8])
@pytest.mark.parametrize("x", [-0.1, -0.5])
def test_each_limit_in_use_misses_as_often_as_it_says(x, failures):
    row = two_levels(failures).predict({"x": [x]}, quantities="B10").loc["B10"].iloc[0]
    of_lower = 1 - chance_below(np.log(row.estimate / row.lower), x, failures)
    of_upper = chance_below(np.log(row.estimate / row.upper), x, failures)
    assert (of_lower, of_upper) == pytest.approx((0.025, 0.025), abs=0.001)


def test_walds_limits_are_replaced_just_where_they_miss_over_four_percent():
    names = []
    for failures in range(8, 30):
        fit = two_levels(failures)
        names.append(fit.predict({"x": [-0.5]}).attrs["method"])
        row = fit.predict({"x": [-0.5]}, method="wald").iloc[0]
        of_upper = chance_below(np.log(row.estimate / row.upper), -0.5, failures)
        if abs(of_upper - 0.04) > 0.001:  # the error of the expansion
            assert (names[-1] == "Wald") == (of_upper < 0.04)
    assert set(names) == {"Wald", "modified signed root"}


def test_a_row_has_the_same_limits_whatever_else_is_asked():
    fit = two_levels(12)
    rows = pd.DataFrame({"x": [9, 0.5, -0.1, -30, 1, 1.1, -0.3, -3]})
    together = fit.predict(rows)
    assert together.attrs["method"] == "Wald or modified signed root"
    alone = [fit.predict(rows[at : at + 1]) for at in rows.index]
    np.testing.assert_allclose(together, pd.concat(alone), rtol=1e-6)
    assert [x.attrs["method"] == "Wald" for x in alone] == [1, 1, 0, 1, 1, 0, 0, 1]


def test_the_tested_stresses_and_the_coefficients_keep_walds_limits_and_their_warning():
    fit = two_levels(4)
    for call in (fit.confint, lambda: fit.predict({"x": [0.0]})):
        with pytest.warns(UserWarning, match="Wald's limits can miss"):
            assert call().attrs["method"] == "Wald"


def test_an_offset_can_take_a_row_beyond_the_tested_range():
    data = {"t": np.arange(1.0, 9), "lot": [*"aaaabbbb"], "celsius": [125, 150] * 4}
    formula = "t ~ lot + offset(0.7 * arrhenius(celsius))"
    fit = cx.Regression(formula, data, family="exponential").estimate()
    row = fit.predict({"lot": ["b"], "celsius": [55]}).iloc[0]
    chi_square = 4 / stats.gamma.ppf([0.975, 0.025], 4)
    np.testing.assert_allclose(row[ENDS] / row.estimate, chi_square, rtol=0.005)


@pytest.mark.parametrize(
    "asked", [{}, {"prob": 0.6, "side": "lower"}, {"prob": 0.9, "side": "upper"}]
)
def test_a_use_level_that_was_tested_without_failures_is_beyond_the_range(asked):
    data = {
        "x": [-0.5, 0, 0, 0, 1, 1, 1, 1],
        "t": [100, 40, 80, 100, 10, 30, 60, 100],
        "failed": [0, 1, 1, 0, 1, 1, 1, 0],
    }
    fit = cx.Regression("t ~ x", data, event="failed", family="exponential").estimate()
    pd.testing.assert_frame_equal(
        fit.predict({"x": [-0.5]}, **asked),
        fit.predict({"x": [-0.5]}, method="calibrated", **asked),
    )
