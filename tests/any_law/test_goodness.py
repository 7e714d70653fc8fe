"""The test of fit, for a test and for a regression."""

import any_law_coverage
import numpy as np
import pytest
from coverage_cells import Cell
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import DESIGNS, SCIPY, assert_misses_hold, fans, field_data, mixed_rows

import pymc_censexp as cx
from pymc_censexp.numerics.special import chi_squares_tail
from pymc_censexp.regression.classical.common_shape import common_shape

pytestmark = pytest.mark.classical


@pytest.mark.parametrize("x", [0.3, 3.0, 3.0001, 8, 40])
def test_the_tail_of_chi_squares(x):
    assert chi_squares_tail(x, np.ones(3)) == pytest.approx(stats.chi2.sf(x, 3), rel=0.03)
    two_exponentials = 2 * np.exp(-x / 2) - np.exp(-x)
    weights = np.array([1, 1, 0.5, 0.5])
    assert chi_squares_tail(x, weights) == pytest.approx(two_exponentials, rel=0.05)


def test_for_the_exponential_it_is_scipys_test_of_the_time_on_test():
    """Under a clock, the shares of the time on test at the failures are uniform."""
    life = np.random.default_rng(2).weibull(1.15, 400)
    test = cx.LifeTest(life[life < 1], cx.TypeI(400, 1))
    totals = np.minimum(life, np.append(test.failures, 1)[:, None]).sum(axis=1)
    expected = stats.cramervonmises(totals[:-1] / totals[-1], "uniform")
    assert 0.005 < expected.pvalue < 0.5
    ours = cx.goodness_of_fit(test, loc=0)
    assert ours.statistic == pytest.approx(expected.statistic, rel=0.04)
    assert ours.pvalue == pytest.approx(expected.pvalue, rel=0.2)


@pytest.mark.parametrize("family", SCIPY)
def test_with_one_count_to_spare_it_is_pearsons_test(family):
    ends, count = np.array([0, 1, 2, 3, np.inf]), np.array([20_000, 30_000, 25_000, 25_000])
    test = cx.LifeTest.from_intervals(ends[:-1], ends[1:], count=count)
    fit = cx.mle(test, family=family)
    count = np.round(np.array([100, -200, 200, -100]) - 10**5 * np.diff(fit.reliability(ends)))
    test = cx.LifeTest.from_intervals(ends[:-1], ends[1:], count=count)
    expected = -count.sum() * np.diff(cx.mle(test, family=family).reliability(ends))
    pearson = stats.chisquare(count, expected, ddof=2).pvalue
    assert 0.01 < pearson < 0.2
    assert cx.goodness_of_fit(test, family=family).pvalue == pytest.approx(pearson, rel=0.12)


@pytest.mark.parametrize("family", ["exponential", *SCIPY])
def test_the_circuits_reject_every_law_and_the_fans_none(family):
    assert cx.goodness_of_fit(field_data("circuits"), family=family).pvalue < 0.001
    assert cx.goodness_of_fit(fans(), family=family).pvalue > 0.1


def test_inspections_reject_the_exponential():
    test = cx.LifeTest.from_intervals([0, 50, 200, 500], [50, 200, 500, None], count=[7, 2, 1, 10])
    assert cx.goodness_of_fit(test).pvalue < 0.01


@given(st.floats(-6, 6), st.floats(0.3, 3), st.sampled_from(list(SCIPY)))
def test_it_does_not_depend_on_the_unit_or_a_power_of_time(unit, power, family):
    rows = mixed_rows().records.on_clock(lambda t: np.maximum(t, 0))
    moved = rows.on_clock(lambda t: 10**unit * np.maximum(t, 0) ** power)
    one, two = (cx.goodness_of_fit(cx.LifeTest.of_rows(x), family=family) for x in (rows, moved))
    assert one == pytest.approx(two, rel=1e-4)


def test_counts_rows_and_a_regression_without_covariates_agree():
    cage = field_data("bearing_cage")
    single = cage.records.one_row_per_unit()
    regression = cx.Regression("t ~ 1", {"t": single.lower}, event=single.exact, family="weibull")
    expected = pytest.approx(cx.goodness_of_fit(cage, family="weibull"), rel=1e-5)
    assert cx.goodness_of_fit(cx.LifeTest.of_rows(single), family="weibull") == expected
    assert cx.goodness_of_fit(regression) == expected
    assert cx.goodness_of_fit({"a": cage}, family="weibull").loc["a"].tolist()[:2] == expected


def test_a_regression_can_be_tested_under_another_law():
    regression = cx.Regression("time ~ log(voltage)", cx.datasets.capacitors(), event="status")
    assert cx.goodness_of_fit(regression).pvalue < 0.001
    assert cx.goodness_of_fit(regression, family="lognormal").pvalue > 0.1


@pytest.mark.parametrize("design", DESIGNS, ids=str)
@pytest.mark.parametrize("resolution", [0, 0.5])
def test_a_large_true_sample_of_each_design_passes(design, resolution):
    if isinstance(design, cx.Progressive):
        design = cx.Progressive(design.removals * 100)
    elif not design.replicate:
        larger = {x: 100 * y for x, y in vars(design).items() if x in ("n", "r", "skip")}
        design = type(design)(**vars(design) | larger)
    size = {"size": 500} if design.replicate else {}
    law = {"family": "weibull", "shape": 2, "resolution": resolution, "random_seed": 1, **size}
    test = design.simulate(0, 6, **law)
    assert cx.goodness_of_fit(test, family="weibull").pvalue > 0.01
    assert cx.goodness_of_fit(test, family="weibull", shape=1).pvalue < 1e-6


@pytest.mark.parametrize(
    ("test", "cause"),
    [
        (cx.LifeTest([3, 8], cx.TypeII(9, 2)), "failures are too few"),
        (cx.LifeTest.from_intervals([0, 1, 2], [1, 2, None], count=[5] * 3), "inspections are too"),
        (cx.LifeTest.from_totals(800, 9), "single units"),
    ],
)
def test_data_that_any_parameters_could_match_are_refused(test, cause):
    with pytest.raises(cx.NotEstimableError, match=cause):
        cx.goodness_of_fit(test, family="weibull")


def test_unstated_rounding_is_named_when_it_rejects():
    times = np.ceil(3 * np.random.default_rng(1).weibull(2, 300))
    with pytest.warns(UserWarning, match="tied.*resolution="):
        cx.goodness_of_fit(cx.LifeTest(times), family="weibull")
    stated = cx.LifeTest.from_records(times, resolution=1, rounding="up")
    assert cx.goodness_of_fit(stated, family="weibull").pvalue > 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", [("weibull", "field records", 40, 10), ("lognormal", "type I", 500, 15)]
)
def test_its_size_in_brief(case):
    result = Cell(any_law_coverage.fit_when_true, case).measure(500, seed=1)
    assert 0.025 < result.misses["rejected"] / result.silent < 0.075


@pytest.mark.slow
def test_many_small_cells_that_end_at_a_failure_are_not_rejected_for_that():
    rng, rejected = np.random.default_rng(1), 0
    lot = np.repeat(list("abcdefgh"), 8)
    for _ in range(250):
        life = np.sort(rng.standard_exponential((8, 8)))
        data = {"t": np.minimum(life, life[:, [3]]).ravel(), "lot": lot}
        regression = cx.Regression(
            "t ~ lot", data, event=np.tile(np.arange(8) < 4, 8), family="exponential"
        )
        rejected += cx.goodness_of_fit(regression).pvalue < 0.05
    assert_misses_hold(rejected, 250, 0.05)


def shape_test(data, formula, family):
    regression = cx.Regression(formula, data, family=family)
    law = regression.predictor(regression.estimate(), None).fitted_law()
    return common_shape(regression.observations, law)


def test_for_complete_lognormal_cells_the_test_of_one_shape_is_bartletts():
    rng = np.random.default_rng(1)
    logs = [rng.normal(-x, sd, n) for x, sd, n in [(0, 1, 5), (1, 0.4, 9), (2, 0.7, 4)]]
    data = {"t": np.exp(np.concatenate(logs)), "x": np.repeat([0, 1, 2], [5, 9, 4])}
    ours = shape_test(data, "t ~ x", "lognormal")
    assert ours.pvalue == pytest.approx(stats.bartlett(*logs).pvalue, rel=1e-3)
    assert ours.shapes == pytest.approx([x.std() for x in logs])


def test_a_covariate_without_cells_is_pooled_by_fitted_life():
    rng, x = np.random.default_rng(1), np.linspace(0, 1, 150)
    ours = shape_test({"t": np.exp(-2 * x) * rng.weibull(1 + 4 * x), "x": x}, "t ~ x", "weibull")
    assert (ours.is_pooled, len(ours.shapes)) == (True, 3)
    assert ours.pvalue < 0.001
