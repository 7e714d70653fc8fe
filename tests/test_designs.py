import pickle

import numpy as np
import pytest
from scipy import stats
from support import DESIGNS, MICE, example, raw_tests

import pymc_censexp as cx

pytestmark = pytest.mark.classical


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS, ids=str)
def test_simulate_matches_sorting_raw_lifetimes(design):
    def summary(test):
        rows = test.records
        return rows.time.min(), rows.time.max(), rows.time @ rows.count

    ours = np.array([summary(example(design, seed)) for seed in range(1500)])
    theirs = np.array([summary(test) for test in raw_tests(design, 1500, seed=1)])
    assert stats.ks_2samp(ours, theirs, method="asymp").pvalue.min() > 0.001


@pytest.mark.parametrize("design", DESIGNS, ids=str)
def test_designs_and_tests_are_frozen_values(design):
    test = example(design)
    assert test == example(design) != example(design, seed=4)
    copy = pickle.loads(pickle.dumps(test))
    assert {test, copy} == {test}
    with pytest.raises(AttributeError):
        design.n = 3
    with pytest.raises(AttributeError):
        test.design = None
    for array in (test.failures, copy.records.lower):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cx.TypeII(15.5), "n must be a whole number"),
        (lambda: cx.TypeII(True), "n must be a single number"),
        (lambda: cx.TypeII(0), "1 or more"),
        (lambda: cx.TypeII(5, 6), "r=6 is more than the n=5"),
        (lambda: cx.TypeII(5, 3, skip=3), "skip=3 must be below r=3"),
        (lambda: cx.TypeII(2**53), r"below 2\*\*53"),
        (lambda: cx.TypeI(5, 0), "t_max must be positive"),
        (lambda: cx.TypeI(5, np.inf), "t_max must be a finite"),
        (lambda: cx.Hybrid(5, 3, 1, stop="both"), "stop must be one of"),
        (lambda: cx.Progressive([1, -1]), "row 1"),
        (lambda: cx.Progressive([]), "empty"),
        (lambda: cx.OrderStatistic(5, 2, np.nan), "t_max"),
        (lambda: cx.TypeII(5).simulate(scale=-1), "scale must be positive"),
        (lambda: cx.TypeII(10**9).simulate(), "the limit is 100,000,000"),
        (lambda: cx.LifeTest([1, 2], cx.TypeII(5, 3)), "too few"),
        (lambda: cx.LifeTest([1, 2, 3, 4], cx.TypeII(5, 3)), "too many"),
        (lambda: cx.LifeTest([1, 2, 3], cx.Hybrid(5, 2, 9)), "too many"),
        (lambda: cx.LifeTest([1], cx.Hybrid(5, 2, 9, "last")), "too few"),
        (lambda: cx.LifeTest([1, 2, 10], cx.Hybrid(5, 2, 9, "last")), "beyond t_max=9"),
        (lambda: cx.LifeTest([1, 10], cx.TypeI(5, 9)), "10 is beyond t_max=9"),
        (lambda: cx.LifeTest([10], cx.OrderStatistic(5, 2, 9)), "beyond t_max=9"),
        (lambda: cx.LifeTest([1], "type II"), "design must be"),
        (lambda: cx.mle([1, 2]), "test must be a LifeTest"),
    ],
)
def test_contradictions_are_refused(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


def test_whole_floats_are_fine():
    assert cx.TypeII(15.0, np.float32(10)) == cx.TypeII(15, 10)


@pytest.mark.parametrize("design", [cx.TypeI(4, 9), cx.Hybrid(4, 3, 9), cx.Hybrid(4, 1, 9, "last")])
def test_failure_at_the_limit_stays_a_failure(design):
    test = cx.LifeTest([9, 3], design)
    assert test.failures.tolist() == [3, 9]
    assert cx.mle(test, loc=0).scale == (3 + 3 * 9) / 2


def test_printing():
    test = cx.LifeTest(MICE[::-1], cx.TypeII(15, 10))
    assert repr(test) == (
        "LifeTest(TypeII(n=15, r=10): 10 failures, 5 survivors; "
        "failures at 6, 6, 7, ..., 9, 10, 12)"
    )
    assert repr(cx.umvue(test)) == "Estimate(umvue: loc=5.615 (se 0.406), scale=5.778 (se 1.926))"
    assert "loc=0 (known)" in repr(cx.mle(test, loc=0))
