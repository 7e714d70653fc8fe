import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support import DESIGNS, example, raw_tests

import pymc_censexp as cx
from pymc_censexp.classical.limits.exponential.choice import best_method
from pymc_censexp.engine.exponential.likelihood import Likelihood

pytestmark = pytest.mark.classical

TRUTH = {"loc": 2.0, "scale": 5.0, "R(5)": np.exp(-0.6)}


def coverage(tests, prob, **options):
    """Return each row's share of covering intervals, and whether all were called exact."""
    tables = [cx.confint(test, prob, **options) for test in tests]
    truth = tables[0].index.map(TRUTH)
    covered = np.mean([(t.lower <= truth) & (truth <= t.upper) for t in tables], axis=0)
    exact = np.all([table.exact for table in tables], axis=0)
    return dict(zip(tables[0].index, zip(covered, exact, strict=True), strict=True))


def tolerance(count, prob=0.8):
    return 3.5 * np.sqrt(prob * (1 - prob) / count)


@pytest.mark.slow
@pytest.mark.parametrize("loc", [None, 2.0])
@pytest.mark.parametrize("design", [cx.TypeII(6, 3), cx.TypeII(8, 6, skip=3), DESIGNS[6]], ids=str)
def test_failure_limited_intervals_have_exact_coverage(design, loc):
    tests = list(raw_tests(design, 300, seed=1))
    for name, (share, exact) in coverage(tests, 0.8, loc=loc, times=[5]).items():
        assert exact
        assert abs(share - 0.8) < tolerance(300), name


@pytest.mark.slow
@pytest.mark.parametrize("loc", [None, 2.0])
@pytest.mark.parametrize(
    "design", [cx.TypeI(8, 7), cx.Hybrid(8, 5, 7), cx.Hybrid(8, 4, 5, "last")], ids=str
)
def test_time_limited_scale_interval_has_exact_coverage(design, loc):
    each = [best_method(Likelihood(x), loc).scale() for x in raw_tests(design, 1000, seed=2)]
    assert all(limits.exact for limits in each)
    misses = np.mean([limits.misses(5.0, 0.8) for limits in each], axis=0)
    assert misses == pytest.approx([0.1, 0.1], abs=tolerance(1000, 0.9))


@pytest.mark.slow
def test_likelihood_ratio_covers_loc_though_it_is_not_regular():
    tests = list(raw_tests(cx.TypeI(15, 9), 500, seed=3))
    rows = coverage(tests, 0.8, times=[5])
    for name in ("loc", "R(5)"):
        assert not rows[name][1]
        assert abs(rows[name][0] - 0.8) < tolerance(500), name


def randomly_censored(rng):
    life, limit = 2 + rng.exponential(5, 20), rng.uniform(0, 25, 20)
    return cx.LifeTest.from_records(np.minimum(life, limit), life <= limit)


def inspected(rng):
    edges = np.array([-np.inf, 4, 6, 9, 13, np.inf])
    counts = np.histogram(2 + rng.exponential(5, 60), edges)[0]
    return cx.LifeTest.from_intervals(edges[:-1], edges[1:], count=counts)


@pytest.mark.slow
@pytest.mark.parametrize("loc", [None, 2.0])
@pytest.mark.parametrize(("make", "count"), [(randomly_censored, 400), (inspected, 80)])
def test_likelihood_ratio_coverage_for_records(make, count, loc):
    rng = np.random.default_rng(4)
    rows = coverage([make(rng) for _ in range(count)], 0.8, loc=loc, times=[5])
    for name, (share, exact) in rows.items():
        assert not exact
        assert abs(share - 0.8) < tolerance(count), name


@pytest.mark.slow
def test_likelihood_ratio_coverage_for_order_statistics():
    tests = list(raw_tests(cx.OrderStatistic(10, 5, 6.5), 200, seed=5))
    share, exact = coverage(tests, 0.8, loc=2.0)["scale"]
    assert not exact
    assert abs(share - 0.8) < tolerance(200)


def test_reliability_limits_solve_their_integral():
    limits = cx.confint(cx.datasets.hamelin(), times=[10]).loc["R(10)"]

    def below(limit):  # P(R <= limit), with R = exp(-E / 15 - G * 4 / 52)
        def given(g):
            return stats.gamma.pdf(g, 9) * stats.expon.sf(15 * (-np.log(limit) - g * 4 / 52))

        return integrate.quad(given, 0, 80, points=[-np.log(limit) * 13], epsabs=1e-13)[0]

    assert [below(limits.lower), below(limits.upper)] == pytest.approx([0.025, 0.975], abs=1e-10)


def test_interval_for_loc_is_the_shortest():
    test = example(DESIGNS[3])
    shortest = cx.confint(test, 0.9).loc["loc"]

    def width(tail):
        upper = cx.confint(test, 1 - tail, side="upper").upper["loc"]
        return upper - cx.confint(test, 0.9 + tail, side="lower").lower["loc"]

    best = optimize.minimize_scalar(width, bounds=(1e-4, 0.0999), options={"xatol": 1e-6})
    assert shortest.upper - shortest.lower == pytest.approx(best.fun, rel=1e-7)


@pytest.mark.parametrize("design", [cx.TypeI(12, 500), cx.Hybrid(12, 3, 500)], ids=str)
def test_no_failures(design):
    test = cx.LifeTest([], design)
    bound = cx.confint(test, loc=0, side="lower").loc["scale"]
    assert (bound.lower, bound.upper) == pytest.approx((6000 / -np.log(0.05), np.inf))
    assert bound.exact
    assert cx.confint(test, loc=0).lower["scale"] == pytest.approx(6000 / -np.log(0.025))
    assert cx.confint(test).loc["scale"].tolist()[:3] == [0, np.inf, "no information"]


@pytest.mark.parametrize("design", DESIGNS, ids=str)
def test_sides_agree_and_repeat(design):
    test, options = example(design), {"times": [0, 5, 1e4]}
    both = cx.confint(test, 0.9, **options)
    assert both.equals(cx.confint(test, 0.9, **options))
    lower, upper = (cx.confint(test, 0.95, side=side, **options) for side in ("lower", "upper"))
    np.testing.assert_allclose(lower.lower[1:], both.lower[1:])
    np.testing.assert_allclose(upper.upper[1:], both.upper[1:])
    assert lower.upper[1:].tolist() == [np.inf, 1, 1, 1]
    assert both[["lower", "upper"]][2:].stack().between(0, 1).all()
    assert (both.lower <= both.upper).all()


def test_past_the_size_limit_the_method_says_so():
    design = cx.TypeI(2000, 0.7)
    times = np.linspace(0.001, 0.6, 1001)
    exact, beyond = (cx.confint(cx.LifeTest(t, design), loc=0).iloc[0] for t in (times[1:], times))
    assert exact.exact
    assert not beyond.exact
    assert beyond.method == "likelihood ratio (more than 1,000 failures)"
    assert [beyond.lower, beyond.upper] == pytest.approx([exact.lower, exact.upper], rel=3e-3)
