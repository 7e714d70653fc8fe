import numpy as np
import pytest
from scipy import integrate, stats
from support import FEW_FAILURES, ROUNDED, expecting, log_likelihood

import pymc_censexp as cx

pytestmark = pytest.mark.classical


def test_narrow_windows_agree_with_exact_times():
    times = np.array([1.12, 1.31, 1.58, 2.05, 3.4])
    ours = cx.confint(cx.LifeTest.from_intervals(times - 1e-7, times), times=[1, 2])
    exact = cx.confint(cx.LifeTest(times, cx.TypeII(5)), times=[1, 2])
    assert ours.lower["loc"] == pytest.approx(0.259, abs=5e-4)
    np.testing.assert_allclose(ours.iloc[:, :2], exact.iloc[:, :2], rtol=2e-5)


@pytest.mark.slow
@expecting(FEW_FAILURES, ROUNDED)
@pytest.mark.parametrize(
    ("test", "exact"),
    [
        (cx.LifeTest([4, 7, 9, 12], cx.OrderStatistic(5, 2)), True),
        (cx.LifeTest([4, 7, 9, 8, 12], cx.OrderStatistic(5, 2, 12)), False),
        (cx.LifeTest.from_intervals([None, 4, 8, 12], [4, 8, 12, None], count=[3, 6, 3, 2]), False),
    ],
)
def test_limits_are_the_quantiles_of_a_plain_grid(test, exact):
    table = cx.confint(test, 0.9, side="lower", times=[7], method="conditional")
    assert table.exact.tolist() == [exact] * 3
    gap, scale = np.geomspace(1e-4, 1e4, 700)[:, None], np.geomspace(0.1, 1e4, 700)
    loc = test.records.bound - gap
    with np.errstate(all="ignore"):
        mass = np.nan_to_num(np.exp(log_likelihood(test, loc[..., None], scale[:, None]))) * gap
    mass /= mass.sum()
    below = integrate.cumulative_trapezoid(mass.sum(axis=0), initial=0)
    assert np.interp(table.lower["scale"], scale, below) == pytest.approx(0.1, abs=5e-4)
    below = integrate.cumulative_trapezoid(mass.sum(axis=1)[::-1], initial=0)
    assert np.interp(table.lower["loc"], loc[::-1, 0], below) == pytest.approx(0.1, abs=5e-4)
    assert mass[stats.expon.sf(7, loc, scale) < table.lower["R(7)"]].sum() == pytest.approx(
        0.1, abs=1e-3
    )


@expecting(FEW_FAILURES)
def test_records_get_the_handbook_limits():
    test = cx.LifeTest.from_records([760, 8000], [1, 0])
    assert cx.confint(test, 0.6, loc=0, side="lower").lower["scale"] == pytest.approx(4332, abs=0.5)
    assert cx.confint(test, loc=0).upper["scale"] == pytest.approx(
        2 * 8760 / stats.chi2.ppf(0.025, 2)
    )
    ratio = cx.confint(test, 0.6, loc=0, side="lower", method="likelihood_ratio").loc["scale"]
    assert (round(ratio.lower, -1), ratio.method) == (6870, "likelihood ratio")


@pytest.mark.slow
def test_a_study_has_the_posterior_of_order_statistics():
    table = cx.simulate_study(
        cx.OrderStatistic(6, 1), size=5, replicates=200, random_seed=1, prob=None
    )
    row = table.loc["scale", "posterior"]  # the first of six is a complete sample: v / (5 - 2)
    assert abs(row.bias - 1 / 3) < 4 * row.bias_se


def test_single_inspections_fall_back_on_the_likelihood_ratio():
    test = cx.LifeTest.from_intervals(
        [None, 5, None, 9], [5, None, 9, None], count=[20, 80, 70, 30]
    )
    assert set(cx.confint(test).method) == {"likelihood ratio"}
    with pytest.raises(cx.NotEstimableError, match="no conditional interval"):
        cx.confint(test, method="conditional")
