"""Limits that allow for the law."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import (
    DESIGNS,
    SCIPY,
    assert_misses_hold,
    example,
    fans,
    field_data,
    mixed_rows,
    posterior_of,
)

import pymc_censexp as cx

pytestmark = pytest.mark.classical
BEARINGS = cx.datasets.ball_bearings()
ENDS = ["lower", "upper"]
INSPECTED = cx.LifeTest.from_intervals([0, 50, 200, 500], [50, 200, 500, None], count=[7, 2, 1, 10])


def kept(table):
    method = table.attrs.get("method") or table.method.iloc[0]
    return method.removeprefix("widest of ").split(", ")


def widest(tables):
    return np.column_stack(
        [np.min([x.lower for x in tables], 0), np.max([x.upper for x in tables], 0)]
    )


@pytest.mark.parametrize("side", ["two-sided", "lower", "upper"])
@pytest.mark.parametrize("test", [fans(), cx.datasets.hamelin(), example(DESIGNS[3])], ids=repr)
def test_a_list_gives_the_widest_of_each_laws_own_limits(test, side):
    asked = {"quantities": ["B10", "mean"], "times": [7, 3000], "side": side, "min_loc": 0}
    ours = cx.confint(test, 0.9, family=["weibull", "lognormal", "exponential"], **asked)
    assert len(kept(ours)) == 3
    names = [x.removeprefix("shifted ") for x in kept(ours)]
    each = [cx.confint(test, 0.9, family=x, **asked).loc[ours.index] for x in names]
    np.testing.assert_allclose(ours[ENDS], widest(each), 1e-9)
    assert not ours.exact.any()


def test_a_law_is_kept_within_six_and_a_threshold_is_charged_one():
    def trails(failures):
        test = cx.LifeTest(stats.weibull_min.ppf((np.arange(failures) + 0.5) / failures, 3))
        behind = cx.mle(test, family="weibull").loglik - cx.mle(test).loglik
        return behind, kept(cx.confint(test, family=["exponential", "weibull"], quantities="B10"))

    sizes = range(18, 27)
    behind, laws = zip(*map(trails, sizes), strict=True)
    assert min(behind) < 5 < max(behind)
    assert [len(x) == 2 for x in laws] == [x < 5 for x in behind]


def test_the_bearing_cage_has_the_weibulls_lower_limit():
    table = cx.confint(field_data("bearing_cage"), family="auto")
    assert table.index.tolist() == ["mean", "B10"]
    assert set(kept(table)) == {*SCIPY, "shifted exponential", "gamma"}
    assert table.lower["B10"] == pytest.approx(2110, abs=0.5)
    assert table.upper["B10"] > 44_483


def test_inspections_rule_out_the_exponential():
    table = cx.confint(INSPECTED, family="auto", quantities="B10")
    assert "shifted exponential" not in kept(table)
    assert table.upper["B10"] < 50


def test_when_no_law_fits_it_warns():
    with pytest.warns(UserWarning, match="reject every law"):
        cx.confint(field_data("circuits"), family="auto")


@pytest.mark.parametrize("test", [*map(example, DESIGNS[2:]), mixed_rows()], ids=repr)
def test_every_kind_of_data_gets_limits_about_the_estimate(test):
    lower, upper = cx.confint(test, family="auto", quantities="B10").loc["B10", ENDS]
    assert 0 < lower < cx.mle(test, family="weibull").value("B10") < upper < np.inf


@settings(max_examples=3)
@given(st.floats(-9, 9), st.floats(1, 1000))
def test_limits_follow_the_unit_and_the_start(power, start):
    unit, asked = 10**power, {"family": "auto", "quantities": "B10"}
    moved = cx.LifeTest(unit * (start + BEARINGS.failures), resolution=0)
    ours = cx.confint(moved, min_loc=unit * start, **asked)[ENDS] / unit - start
    np.testing.assert_allclose(ours, cx.confint(BEARINGS, **asked)[ENDS], 1e-4)


def test_many_lots():
    table = cx.confint({"fans": fans(), "none": cx.LifeTest([], cx.TypeI(5, 9))}, family="auto")
    np.testing.assert_allclose(table.loc["fans"][ENDS], cx.confint(fans(), family="auto")[ENDS])
    assert "Fewer than two failures" in table.note["none", "B10"]


@pytest.mark.parametrize(
    ("test", "options", "message"),
    [
        (BEARINGS, {"quantities": "scale"}, "does not mean the same under every law"),
        (BEARINGS, {"shape": 2}, "need one family="),
        (BEARINGS, {"method": "wald"}, "need one family="),
        (BEARINGS, {"loc": None}, "Leave loc out"),
        (BEARINGS, {"family": []}, "empty list"),
        (BEARINGS, {"family": ["weibul"]}, "weibul"),
        (cx.LifeTest.from_totals(800, 9), {}, "single units"),
        (cx.LifeTest([-8, -3, -1, 4]), {}, "A unit failed at -8"),
        (cx.LifeTest.from_intervals([0, 9], [9, None], count=[5, 95]), {}, "do not tell the shape"),
    ],
)
def test_refusals(test, options, message):
    with pytest.raises(ValueError, match=message):
        cx.confint(test, **{"family": "auto"} | options)


def test_the_gammas_own_limits_are_among_those_allowed_for():
    test = cx.LifeTest(stats.gamma.ppf((np.arange(300) + 0.5) / 300, 0.5))
    ours, own = (cx.confint(test, family=x, quantities="B10") for x in ("auto", "gamma"))
    others = cx.confint(test, family=list(SCIPY), quantities="B10")
    assert ours.lower["B10"] == pytest.approx(own.lower["B10"]) != others.lower["B10"]


def capacitors(**options):
    return cx.Regression("time ~ log(voltage)", cx.datasets.capacitors(), event="status", **options)


def test_a_regression_has_the_widest_of_each_laws_own_limits():
    use, asked = {"voltage": [150, 250]}, {"quantities": "B10", "times": [400]}
    ours = capacitors().predict(capacitors().estimate(), use, family=list(SCIPY), **asked)
    regressions = [capacitors(family=x) for x in kept(ours)]
    each = [x.predict(x.estimate(), use, **asked) for x in regressions]
    np.testing.assert_allclose(ours[ENDS], widest(each), 1e-9)
    best = np.argmax([x.estimate().loglik for x in regressions])
    np.testing.assert_allclose(ours.estimate, each[best].estimate)
    assert ours.attrs["estimate"] == "lognormal ml"


def test_a_regression_allows_for_a_threshold_that_is_not_negative():
    use = {"voltage": [150, 2000]}
    ours = capacitors().predict(capacitors().estimate(), use, family="auto")
    assert ours.index.unique("quantity").tolist() == ["mean", "B10"]
    assert "shifted exponential" in kept(ours)
    shifted = capacitors(loc=None)
    own = shifted.predict(shifted.estimate(), use, quantities="B10")
    assert (ours.upper >= own.upper).all()
    assert (ours.lower > 0).all()


@pytest.mark.filterwarnings("ignore:No time is negative")
def test_a_threshold_that_may_be_negative_counts_as_zero():
    data = {"t": [1.0, 40, 90, 150, 260, 400, 20, 70, 180, 330], "x": [0] * 6 + [1] * 4}
    shifted, use = cx.Regression("t ~ x", data, loc=None), {"x": [0]}
    asked = {"quantities": ["scale", "B1"], "method": "calibrated"}
    own = shifted.predict(shifted.estimate(), use, prob=0.995, **asked)  # a tenth of each tail
    scale, life = own.lower["scale"].item(), own.lower["B1"].item()
    assert life < 0
    plain = cx.Regression("t ~ x", data)
    ours = plain.predict(plain.estimate(), use, family=["exponential"], quantities="B1")
    assert ours.lower["B1"].item() == pytest.approx(-np.log(0.99) * scale)


def test_a_shared_threshold_does_not_rule_out_every_other_law():
    x = np.repeat([0.0, 1], 60)
    data = {"t": 5 + np.exp(-x) * np.random.default_rng(1).standard_exponential(120), "x": x}
    regression = cx.Regression("t ~ x", data)
    laws = kept(regression.predict(regression.estimate(), {"x": [0]}, family="auto"))
    assert laws[0] == "shifted exponential"
    assert len(laws) > 1


def test_what_a_regression_refuses():
    regression, use = capacitors(), {"voltage": [150]}
    with pytest.raises(ValueError, match="posterior is under one law"):
        regression.predict(posterior_of({"beta": np.ones((9, 2))}), use, family="auto")
    with pytest.raises(ValueError, match="calibrated ones"):
        regression.predict(regression.estimate(), use, family="auto", method="wald")
    pieces = capacitors(breaks=[400])
    with pytest.raises(ValueError, match="With breaks"):
        pieces.predict(pieces.estimate(), use, family="auto")


@pytest.mark.slow
def test_coverage_in_brief():
    """Under the default law, the lower limit of B10 is too high in most such tests."""
    rng, law, misses = np.random.default_rng(1), stats.weibull_min(0.7), 0
    for _ in range(250):
        test = cx.LifeTest(law.rvs(10, random_state=rng), resolution=0)
        table = cx.confint(test, side="lower", family=["weibull", "exponential"], quantities="B10")
        misses += table.lower["B10"] > law.ppf(0.1)
    assert_misses_hold(misses, 250)


def test_a_negative_limit_of_loc_points_to_min_loc():
    assert "min_loc=0" in cx.confint(fans()).to_string()
    assert "min_loc=0" in cx.confint(fans()).attrs["note"]
    for table in (cx.confint(fans(), min_loc=0), cx.confint(cx.datasets.hamelin())):
        assert "min_loc=0" not in table.to_string()


def test_failures_that_share_one_window_have_an_mle():
    fit = cx.mle(cx.LifeTest.from_intervals([20, 40], [30, None], count=[3, 30]))
    assert (fit.loc, fit.scale) == pytest.approx((20, 10 / np.log(1 + 3 / 60)))
    assert fit.se["loc"] == pytest.approx(10 / np.sqrt(3))
