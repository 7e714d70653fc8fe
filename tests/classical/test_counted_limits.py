"""Limits that allow for a whole number of failures, for late entry, and for a floor under loc."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import pymc_censexp as cx
from pymc_censexp import LifeTest
from pymc_censexp.classical.limits.exponential.choice import best_method
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.quantities import read_quantities

TIMES = np.array([10.2, 10.5, 11, 12, 13, 15, 18, 20, 20, 20])
ENTRY = np.append(np.full(9, 10.0), 0)
ASKED = {"quantities": ["B10", "mean"], "times": [12], "min_loc": -np.inf}


def records(entry=None, resolution=0):
    return LifeTest.from_records(TIMES, TIMES < 20, entry=entry, resolution=resolution)


def ends(test, *arguments, **options):
    return cx.confint(test, *arguments, **options)[["lower", "upper"]].to_numpy()


def fans():
    data = cx.datasets.generator_fans()
    return LifeTest.from_records(data.hours, data.status, resolution=0)


def test_one_failure_at_one_inspection_gets_the_published_bound():
    test = LifeTest.from_intervals([None, 1000], [1000, None], count=[1, 230])
    row = cx.confint(test, 0.6, loc=0, side="upper", quantities="rate").loc["rate"]
    assert row.upper == pytest.approx(8.77e-6, abs=5e-9)
    assert row.exact


@pytest.mark.parametrize("failed", [1, 4, 11, 12])
def test_one_inspection_gets_the_binomial_limits(failed):
    test = LifeTest.from_intervals([3, 10], [10, None], count=[failed, 12 - failed])
    low, high = stats.binomtest(failed, 12).proportion_ci(0.8)
    np.testing.assert_allclose(ends(test, 0.8, loc=3, times=[10])[1], [1 - high, 1 - low], 1e-9)


def test_inspections_that_are_nearly_one_get_nearly_the_binomial_limits():
    test = LifeTest.from_intervals([0, 10, 10 + 1e-7], [10, None, None], count=[3, 4, 5])
    low, high = stats.binomtest(3, 12).proportion_ci(0.8)
    np.testing.assert_allclose(ends(test, 0.8, loc=0, times=[10])[1], [1 - high, 1 - low], 1e-5)


def test_units_inspected_until_all_fail_get_the_negative_binomial_limits():
    windows_survived = np.array([0, 1, 1, 4])
    test = LifeTest.from_intervals(windows_survived, windows_survived + 1)
    lower, upper = -np.expm1(-1 / ends(test, 0.8, loc=0)[0])
    assert stats.nbinom.sf(5, 4, lower) == pytest.approx(0.1, abs=1e-5)
    assert stats.nbinom.cdf(6, 4, upper) == pytest.approx(0.1, abs=1e-5)


@pytest.mark.parametrize("n", [5, 12, 10**5])
def test_records_of_a_type_two_test_get_its_exact_limits(n):
    times = [10.21, 10.53, 11.07, 12.9, 15.3]
    test = LifeTest.from_records(
        [*times, 15.3], [1] * 5 + [0], count=[1] * 5 + [n - 5], resolution=0
    )
    exact = LifeTest(times, cx.TypeII(n, 5), resolution=0)
    np.testing.assert_allclose(ends(test, **ASKED), ends(exact, **ASKED), 1e-6)


def test_late_entry_counts_only_the_units_that_were_watched():
    rng, size = np.random.default_rng(1), 10**6
    beyond, table = np.sum(TIMES - 10.2), ends(records(ENTRY), 0.8, **ASKED)
    levels = []
    for shape in (6, 7):
        scale = beyond / rng.gamma(shape, size=size)
        exposure = scale * rng.standard_exponential(size)  # ten units for 0.2, and one before that
        loc = np.where(exposure < 2, 10.2 - exposure / 10, 10 - (exposure - 2))
        lives = loc + np.array([[-np.log(0.9)], [1]]) * scale
        levels.append(np.mean(lives[:, None] < table[2:4, :, None], axis=-1))
    np.testing.assert_allclose(np.max(levels, axis=0)[:, 0], 0.1, atol=1.5e-3)
    np.testing.assert_allclose(np.min(levels, axis=0)[:, 1], 0.9, atol=1.5e-3)


@pytest.mark.classical
@pytest.mark.parametrize("entry", [ENTRY, np.full(10, 10.0), np.linspace(3, 10, 10)])
@pytest.mark.parametrize(("prob", "side"), [(0.9, "lower"), (0.9, "upper"), (0.6, "lower")])
def test_fine_rounding_changes_nothing_under_late_entry(entry, prob, side):
    np.testing.assert_allclose(
        ends(records(entry, 1e-6), prob, side=side, **ASKED),
        ends(records(entry), prob, side=side, **ASKED),
        rtol=1e-3,
    )


def test_when_every_unit_entered_late_only_scale_has_a_lower_limit():
    with pytest.warns(UserWarning, match="Every unit entered late"):
        table = cx.confint(records(10), quantities="B10")
    assert table.lower[["loc", "B10"]].tolist() == [-np.inf] * 2
    expected = np.sum(TIMES - 10.2) / stats.gamma.ppf([0.975, 0.025], [7, 6])
    np.testing.assert_allclose(table.loc["scale"].iloc[:2].astype(float), expected)


def test_late_entry_warns_also_where_chance_makes_loc_look_bounded():
    for estimate in (cx.confint, cx.mle):
        with pytest.warns(UserWarning, match="Every unit entered late"):
            estimate(records(5))
    long_before = LifeTest.from_records(TIMES + 100, TIMES < 20, entry=5, resolution=0)
    watched = LifeTest.from_records(TIMES + 100, TIMES < 20, resolution=0)
    np.testing.assert_allclose(ends(long_before), ends(watched))


def test_failures_in_two_windows():
    test = LifeTest([22] * 4 + [24] * 9, cx.TypeII(40, 13), resolution=2, rounding="up")
    # Given the first window, at least nine of the other 36 failed in the second.
    exact = optimize.brentq(lambda x: stats.binom.sf(8, 36, -np.expm1(-2 / x)) - 0.025, 1, 99)
    lower, upper = ends(test)[1]
    assert lower == 0
    assert exact == pytest.approx(upper, rel=0.15)
    assert upper > 14


def test_failures_in_one_window_bound_scale_from_above():
    test = LifeTest([2] * 5, cx.TypeII(30, 5), resolution=2, rounding="up")
    lower, upper = ends(test, loc=0)[0]
    assert (lower, stats.binom.sf(4, 30, -np.expm1(-2 / upper))) == pytest.approx((0, 0.025), 1e-4)


def test_a_negative_life_warns_and_a_floor_mends_it():
    with pytest.warns(UserWarning, match="a limit of B1 is -"):
        free = cx.confint(fans(), quantities=["B1", "mean"])
    floored = cx.confint(fans(), quantities=["B1", "mean"], times=[100], min_loc=0)
    least_scale = cx.confint(fans(), 1 - 0.0025, side="lower").lower["scale"]
    assert floored.lower["loc"] == 0
    assert floored.lower["B1"] == pytest.approx(-np.log(0.99) * least_scale)
    assert floored.lower["R(100)"] == pytest.approx(np.exp(-100 / least_scale))
    assert floored.lower["mean"] == free.lower["mean"]
    assert floored.upper[free.index].tolist() == free.upper.tolist()


@pytest.mark.parametrize("test", [cx.datasets.hamelin(), records(ENTRY), records(None, 0.1)])
def test_a_far_floor_changes_no_limit(test):
    np.testing.assert_allclose(ends(test, **ASKED | {"min_loc": -1e6}), ends(test, **ASKED))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_loc": 10.2}, "leaves no room"),
        ({"min_loc": 3, "loc": 2}, "leaves no room"),
        ({"min_loc": np.nan}, "min_loc"),
        ({"min_loc": np.inf}, "leaves no room"),
    ],
)
def test_a_bad_floor(options, message):
    with pytest.raises(ValueError, match=message):
        cx.confint(records(), **options)


def test_compare_uses_the_floor_of_the_fit():
    table = cx.compare(cx.fit(fans(), min_loc=0, random_seed=1), fans(), quantities="B1")
    expected = cx.confint(fans(), quantities="B1", min_loc=0).lower["B1"]
    assert table.loc[("B1", "mle"), "lower"] == pytest.approx(expected)


def test_the_likelihood_ratio_warns_only_where_it_is_too_narrow():
    few = LifeTest([3.11, 4.37, 5.93, 7.07, 9.71], cx.TypeII(10, 8, skip=3), resolution=0)
    with pytest.warns(UserWarning, match="limits for .*scale can miss more than 5%"):
        cx.confint(few, method="likelihood ratio")
    many = LifeTest.from_records(np.random.default_rng(1).exponential(size=40))
    cx.confint(many, loc=0, method="likelihood ratio")
    with pytest.warns(UserWarning, match="more than 44%"):
        cx.confint(records(), 0.6, loc=0, side="lower", method="likelihood ratio")


@pytest.mark.parametrize(
    ("test", "loc"), [(records(ENTRY), None), (records(None, 0.1), None), (records(None, 0.1), 9)]
)
def test_a_limit_has_the_confidence_that_studies_read(test, loc):
    method = best_method(Likelihood(test), loc)
    for quantity in read_quantities(["scale", "rate", "B10"]).values():
        limits = method.limits(quantity)
        lower, upper = limits.interval(0.8)
        assert limits.lower_confidence(lower) == pytest.approx(0.1, abs=1e-6)
        assert limits.confidence(upper) == pytest.approx(0.9, abs=1e-6)


@pytest.mark.classical
@given(st.floats(-6, 6), st.floats(0, 1e3), st.sampled_from([ENTRY, np.full(10, 8.0)]))
def test_limits_follow_a_change_of_unit_and_origin(power, shift, entry):
    factor, options = 10.0**power, {"quantities": "B10", "side": "lower"}
    moved = LifeTest.from_records(
        factor * (TIMES + shift),
        TIMES < 20,
        entry=factor * (entry + shift) * (entry > 0),
        resolution=0,
    )
    ours = ends(moved, min_loc=factor * (shift - 30), **options)[:, 0] / factor - [shift, 0, shift]
    np.testing.assert_allclose(ours, ends(records(entry), min_loc=-30, **options)[:, 0], 1e-6)


def test_an_entry_long_before_a_crowded_first_window_changes_no_limit():
    time = np.repeat([22.0, 24, 26, 28, 30], [4, 6, 5, 3, 22])
    entry = np.where(np.arange(40) < 39, 0.0, 1.0)
    tests = [
        cx.LifeTest.from_records(time, time < 30, entry=x, resolution=2, rounding="up")
        for x in (None, entry)
    ]
    watched, late = (cx.confint(x, 0.6, side="lower", quantities="B10").lower for x in tests)
    np.testing.assert_allclose(late, watched, rtol=1e-4)
