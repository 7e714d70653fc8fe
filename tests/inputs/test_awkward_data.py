"""Small inputs that have broken other libraries, and other kinds of censoring."""

import tracemalloc

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from support import NEGATIVE_LIFE, ROUNDED, expecting, log_likelihood

import pymc_censexp as cx

records = cx.LifeTest.from_records


def test_zeros_are_kept():
    test = cx.LifeTest([0, 0, 3, 5], cx.TypeII(4))
    assert cx.mle(test, loc=0).scale == cx.umvue(test, loc=0).scale == 2
    assert cx.Regression("t ~ 1", {"t": [0, 0, 3, 5]}).estimate().coef.iloc[0] == pytest.approx(
        np.log(2)
    )


def test_only_the_last_unit_failed():
    test = records([800, 900, 1200], [0, 0, 1])
    assert cx.mle(test, loc=0).scale == 2900
    with pytest.raises(cx.NotEstimableError, match="beyond the first failure, 1200"):
        cx.mle(test)


@pytest.mark.parametrize(
    "test", [cx.LifeTest([], cx.TypeI(12, 500)), records([500], [0], count=[12])]
)
def test_no_failures(test):
    with pytest.raises(cx.NotEstimableError, match="No failures"):
        cx.mle(test, loc=0)
    assert cx.confint(test, loc=0, side="lower").lower["scale"] == pytest.approx(
        6000 / -np.log(0.05)
    )


def test_two_failures_and_many_survivors():
    estimate = cx.mle(records([510, 530, 540], [1, 1, 0], count=[1, 1, 48]))
    assert (estimate.loc, estimate.scale) == (510, 730)


@pytest.mark.parametrize("function", [cx.mle, cx.umvue, cx.blue, cx.amle, cx.confint, cx.fit])
@pytest.mark.parametrize("design", [cx.TypeII(3), cx.TypeII(5, skip=2), cx.TypeI(3, 9)], ids=str)
def test_all_failures_equal(function, design):
    with pytest.raises(cx.NotEstimableError):
        function(cx.LifeTest([4, 4, 4], design))


@pytest.mark.parametrize("loc", [None, 0])
@pytest.mark.parametrize(
    "test",
    [
        cx.LifeTest([30, 80], cx.TypeI(500, 100)),
        cx.LifeTest([30, 80], cx.TypeII(500, 2)),
        records([30, 80, 100], [1, 1, 0], count=[1, 1, 498]),
    ],
)
def test_reliability_far_beyond_the_test(test, loc):
    limits = cx.confint(test, loc=loc, times=[1000]).loc["R(1000)"]
    assert 0 < limits.lower < cx.mle(test, loc=loc).reliability(1000) < limits.upper < 1


@pytest.mark.parametrize("function", [cx.mle, cx.blue, cx.confint, cx.fit, cx.exponentiality_test])
def test_known_loc_above_the_first_failure(function):
    with pytest.raises(ValueError, match=r"loc=6\.5 is above the first failure, 6,"):
        function(cx.datasets.hamelin(), loc=6.5)


def test_negative_loc_is_returned_as_it_is():
    assert cx.umvue(cx.LifeTest([1, 11, 21], cx.TypeII(3))).loc == -4


@expecting(NEGATIVE_LIFE, ROUNDED)
@pytest.mark.parametrize("loc", [None, 0])
@pytest.mark.parametrize(
    "design", [cx.TypeI(10**9, 9), cx.TypeII(10**9, 4), cx.Hybrid(10**9, 2, 9, "last")], ids=str
)
def test_a_billion_units_cost_what_the_failures_cost(design, loc):
    cx.confint(cx.LifeTest([1, 2], cx.Hybrid(3, 2, 9)))  # imports are not part of the cost
    cx.fit(cx.datasets.hamelin())
    tracemalloc.start()
    test = cx.LifeTest([1, 2, 5, 9], design)
    estimate, limits = cx.mle(test, loc=loc), cx.confint(test, loc=loc, times=[20])
    cx.fit(test, loc=loc)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**24
    exposure, failures = (9e9 - 19, 4) if loc == 0 else (8e9 - 19, 3)
    assert estimate.scale == exposure / 4
    # So many units make the count of failures Poisson.
    assert limits.lower["scale"] >= exposure / stats.gamma.ppf(0.975, failures + 1) * (1 - 1e-6)
    assert limits.lower["scale"] <= exposure / stats.gamma.ppf(0.975, failures) * (1 + 1e-6)


INTERVALS = np.array([[-np.inf, 4], [4, 8], [4, 8], [6, 6], [8, 12], [9, 9], [12, np.inf]])
ENTRY = {"time": [3, 4, 6, 9, 12, 15], "event": [1, 0, 1, 1, 0, 1], "entry": [0, 0, 1, 5, 2, 0]}


@pytest.mark.parametrize("loc", [None, 0])
def test_inspection_data_match_scipy(loc):
    data, test = stats.CensoredData(interval=INTERVALS), cx.LifeTest.from_intervals(*INTERVALS.T)
    theirs = stats.expon.fit(data, loc=0, scale=5) if loc is None else stats.expon.fit(data, floc=0)
    ours = cx.mle(test, loc=loc)
    assert [ours.loc, ours.scale] == pytest.approx(theirs, abs=2e-4)  # SciPy's own tolerance


def test_entry_and_intervals_match_lifelines():
    lifelines = pytest.importorskip("lifelines")
    late = lifelines.ExponentialFitter().fit(ENTRY["time"], ENTRY["event"], entry=ENTRY["entry"])
    inspected = lifelines.ExponentialFitter().fit_interval_censoring(*np.maximum(INTERVALS.T, 0))
    for theirs, test in (
        (late, records(**ENTRY)),
        (inspected, cx.LifeTest.from_intervals(*INTERVALS.T)),
    ):
        ours = cx.mle(test, loc=0)
        expected = theirs.summary.iloc[0, :2].tolist()
        assert [ours.scale, ours.se["scale"]] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("loc", [0.5, 2.5])
@pytest.mark.parametrize(
    "test",
    [
        records(**ENTRY, count=range(1, 7)),
        cx.LifeTest.from_intervals(*INTERVALS.T, count=range(1, 8)),
    ],
)
def test_likelihood_of_records(test, loc):
    with pm.Model() as model:
        cx.likelihood("life", test, loc=loc, scale=4)
    assert model.logp().eval() == pytest.approx(log_likelihood(test, loc, 4))
