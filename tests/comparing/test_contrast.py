"""Two tests, two posteriors, and whether many lots are alike."""

import contrast_coverage
import numpy as np
import pytest
from coverage_cells import Cell
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from support import (
    DESIGNS,
    FIVE_OF_EIGHT,
    ROUNDED,
    draws,
    example,
    expecting,
    mixed_rows,
    raw_tests,
)

import pymc_censexp as cx
from pymc_censexp.classical.limits.of_test import methods_of
from pymc_censexp.comparison.two_tests.combined import difference
from pymc_censexp.families.law import EXPONENTIAL
from pymc_censexp.quantities import Scale

totals = cx.LifeTest.from_totals
NUMBERS = ["estimate", "lower", "upper", "p"]


def capacitors(voltage, temperature=170):
    rows = cx.datasets.capacitors().query("voltage == @voltage and temperature == @temperature")
    return cx.LifeTest(rows.time[rows.status == 1], cx.TypeII(8, 4))


def test_totals_stopped_at_a_failure():
    row = cx.contrast(totals(4338, 7, "failure"), totals(3836, 5, "failure")).loc["scale_ratio"]
    assert row[NUMBERS].tolist() == pytest.approx(
        [0.807761, 0.227512, 2.541912, 0.695293], abs=1e-6
    )
    assert row.exact


def test_totals_stopped_by_the_clock():
    a, b = totals(17877, 2), totals(16660, 9)
    assert cx.contrast(a, b)[NUMBERS].iloc[0].tolist() == pytest.approx(
        [4.828721, 0.999451, 45.926202, 0.050106], abs=1e-6
    )
    one_sided = cx.contrast(a, b, side="lower").iloc[0]
    assert one_sided.p == pytest.approx(stats.binomtest(2, 11, 17877 / 34537, "less").pvalue)
    assert one_sided.upper == np.inf


def test_two_type_two_tests():
    table = cx.contrast(capacitors(200), capacitors(350))
    expected = [[2.557792, 0.439502, 14.885726], [181, -319.798, 681.798]]
    np.testing.assert_allclose(table[NUMBERS[:3]], expected, 2e-6)
    assert "equal scales" in table.method["loc_difference"]


@pytest.mark.slow
@pytest.mark.classical
@pytest.mark.filterwarnings("ignore:The scales clearly differ")
def test_the_p_values_of_unequal_type_two_tests_are_uniform():
    pairs = zip(
        raw_tests(cx.TypeII(4, 2), 400, 1),
        raw_tests(cx.Progressive([9, 0, 5]), 400, 2),
        strict=True,
    )
    p = np.array([cx.contrast(a, b, side="lower").p for a, b in pairs])
    assert min(stats.kstest(x, "uniform").pvalue for x in p.T) > 0.01


@pytest.mark.slow
@pytest.mark.classical
@pytest.mark.parametrize("loc", [0, None])
@pytest.mark.parametrize(
    "other", [*map(example, DESIGNS[::2]), mixed_rows()], ids=lambda x: str(x.design)
)
def test_a_limit_meets_no_change_at_its_p_value(other, loc):
    a = example(cx.TypeII(30, 9), seed=5)
    table = cx.contrast(a, other, loc=loc, side="lower", quantities="B10")
    for name, p in table.p.items():
        if 1e-3 < p < 0.999:
            lower = cx.contrast(a, other, 1 - p, loc=loc, side="lower", quantities="B10").lower[
                name
            ]
            assert lower == pytest.approx(int(name == "scale_ratio"), abs=1e-6)
    turned = cx.contrast(other, a, loc=loc, side="upper", quantities="B10")
    np.testing.assert_allclose(turned.p, table.p, atol=1e-6)
    assert turned.upper["B10_difference"] == pytest.approx(-table.lower["B10_difference"], rel=1e-5)


@pytest.mark.classical
@given(st.integers(0, 40), st.integers(1, 10**6), st.booleans())
def test_combined_limits_give_the_closed_form(few, many, clocked):
    a, b = totals(50, few), totals(9.0 * many, many, "time" if clocked else "failure")
    limits = [methods_of(x, 0.0, EXPONENTIAL).default().limits(Scale()) for x in (a, b)]
    ours = difference(*limits, as_ratio=True)
    theirs = cx.contrast(a, b).iloc[0]
    with np.errstate(over="ignore"):
        assert ours.limits.interval(0.95) == pytest.approx((theirs.lower, theirs.upper), rel=3e-3)
    assert 2 * min(ours.p_above, ours.p_below, 0.5) == pytest.approx(theirs.p, abs=2e-3)


def test_a_difference_of_means_by_quadrature():
    row = cx.contrast(totals(900, 3, "failure"), totals(700, 6, "failure"), quantities="mean").iloc[
        1
    ]
    a, b = stats.invgamma(3, scale=900), stats.invgamma(6, scale=700)
    levels = [
        integrate.quad(lambda u, x=x: a.cdf(x + b.ppf(u)), 0, 1)[0] for x in (row.lower, row.upper)
    ]
    assert levels == pytest.approx([0.025, 0.975], abs=2e-4)


def test_no_failures_in_one_arm():
    none, some = cx.LifeTest([], cx.TypeI(10, 500)), totals(4000, 6)
    table = cx.contrast(none, some, quantities="B10")
    share = stats.binomtest(0, 6).proportion_ci().high
    assert table.lower["scale_ratio"] == pytest.approx(5000 / 4000 * (1 - share) / share)
    assert np.isposinf(table[["estimate", "upper"]]).all(axis=None)
    assert np.isfinite(table.lower).all()
    assert cx.contrast(some, none).iloc[0][["estimate", "lower"]].tolist() == [0, 0]
    assert cx.contrast(none, none, loc=0).iloc[0][NUMBERS[1:]].tolist() == [0, np.inf, 1]
    with pytest.warns(UserWarning, match="Test a has no failures.*loc=0"):
        assert cx.contrast(none, capacitors(200)).p.tolist() == [1, 1]


def test_another_family_agrees_with_its_posteriors():
    a, b = (
        cx.datasets.ball_bearings(),
        cx.LifeTest(FIVE_OF_EIGHT.failures / 15, FIVE_OF_EIGHT.design),
    )
    classical = cx.contrast(a, b, 0.8, family="weibull", quantities="B10")
    fits = [cx.fit(x, family="weibull", draws=10_000, random_seed=1) for x in (a, b)]
    posterior = cx.contrast(*fits, 0.8, quantities="B10")
    assert posterior.index.tolist() == ["scale_ratio", "shape_ratio", "B10_difference"]
    for end in ("lower", "upper"):
        assert (
            abs(posterior[end] - classical[end]) < 0.02 * (classical.upper - classical.lower)
        ).all()
    tails = np.minimum(posterior.prob_greater, 1 - posterior.prob_greater)
    np.testing.assert_allclose(2 * tails, classical.p, atol=0.01)


def test_posteriors_from_one_seed_are_paired_at_random():
    a, b = (cx.fit(capacitors(x), min_loc=-np.inf, random_seed=1) for x in (200, 350))
    assert np.corrcoef(draws(a, "scale"), draws(b, "scale"))[0, 1] > 0.99
    table = cx.contrast(a, b)
    assert table.loc["scale_ratio", ["lower", "upper"]].tolist() == pytest.approx(
        [0.4395, 14.886], rel=0.08
    )
    assert table.index.tolist() == ["scale_ratio", "loc_difference"]


@expecting(ROUNDED)
def test_what_cannot_be_compared():
    hours, days = (cx.LifeTest([1.1, 2.3, 5.9], unit=x) for x in ("hours", "days"))
    with pytest.raises(ValueError, match="different units"):
        cx.contrast(hours, days)
    with pytest.raises(TypeError, match="two tests or two posteriors"):
        cx.contrast(hours, cx.fit(hours, loc=0))
    with pytest.raises(ValueError, match="different families"):
        cx.contrast(cx.fit(hours, loc=0), cx.fit(FIVE_OF_EIGHT, family="weibull"))
    with pytest.warns(UserWarning, match="scales clearly differ"):
        cx.contrast(hours, cx.LifeTest([1100, 2300, 5900.5]))


def test_the_capacitors_differ_in_threshold_alone():
    lots = [capacitors(x, y) for x in (200, 250, 300, 350) for y in (170, 180)]
    table = cx.homogeneity_test(lots)
    np.testing.assert_allclose(
        table[["statistic", "p"]], [[6.8307, 0.4467], [2.67479, 0.005743]], 1e-4
    )
    pair = lots[::6]
    assert cx.homogeneity_test(pair).p["loc"] == pytest.approx(
        cx.contrast(*pair).p["loc_difference"]
    )


def test_fine_windows_give_the_test_of_timed_failures():
    timed = [capacitors(x) for x in (200, 250, 350)]
    rounded = [cx.LifeTest(x.failures, x.design, resolution=0.01) for x in timed]
    ours, theirs = (cx.homogeneity_test(x, loc=200).statistic.item() for x in (rounded, timed))
    assert ours == pytest.approx(theirs, rel=1e-3)


def test_lots_that_cannot_be_tested():
    with pytest.raises(ValueError, match="two or more"):
        cx.homogeneity_test([FIVE_OF_EIGHT])
    with pytest.raises(ValueError, match="anova"):
        cx.homogeneity_test([FIVE_OF_EIGHT] * 2, family="weibull")
    with pytest.raises(cx.NotEstimableError, match="Fix loc"):
        cx.homogeneity_test([FIVE_OF_EIGHT, mixed_rows()])
    with pytest.warns(UserWarning, match="1 of the 3 lots have no time on test"):
        cx.homogeneity_test([capacitors(200), capacitors(350), cx.LifeTest([], cx.TypeI(5, 100))])


@pytest.mark.slow
@pytest.mark.classical
def test_sizes_in_brief():
    result = Cell(contrast_coverage.like_lots, (None, "type II", 4, 2)).measure(500, seed=1)
    assert all(10 <= x <= 43 for x in result.misses.values())
