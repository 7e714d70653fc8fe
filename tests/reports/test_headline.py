"""What a report leads with, and its verdicts."""

import math
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import MICE, fans, field_data, table_of, words

import pymc_censexp as cx

ENDS = ["lower", "upper"]
BEARINGS = cx.datasets.ball_bearings()
NONE_FAILED = cx.LifeTest([], cx.TypeI(12, 500))
pytestmark = pytest.mark.usefixtures("no_pictures")


def summary(report):
    return " ".join(report.summary.split())


def test_the_bearing_cage_cannot_tell_and_says_why():
    cage = field_data("bearing_cage")
    report = cx.report(cage, goal={"B10": 8000})
    expected = cx.confint(cage, family="auto", times=[1000])
    assert report.answers.columns.tolist() == ["estimate", *ENDS, "goal", "verdict"]
    np.testing.assert_allclose(report.answers[ENDS], expected[ENDS])
    b10 = report.answers.loc["B10"]
    assert (round(b10.estimate), b10.goal, b10.verdict) == (3903, 8000, "cannot tell")
    for said in [
        "is 3,903 (95% limits: from 2,110",
        "estimates are from the Weibull",
        "about B10 by a factor of 3.1",
        "mean life lies far beyond the longest time observed, 2,050",
        "cannot tell whether the goal of at least 8,000 for B10 is met",
    ]:
        assert said in summary(report)
    assert "10,448" not in summary(report)  # the Weibull's mean
    beside = table_of(report, "If the law is the exponential")["B10 (10% have failed)"]
    assert beside[:2] == ["12,279", "6,379 to 44,483"]
    assert len(beside) == 4


def test_the_mice_get_a_plain_summary():
    report = cx.report(cx.LifeTest(MICE, cx.TypeII(15, 10), resolution=1))
    assert report.answers.columns.tolist() == ["estimate", *ENDS]
    assert not re.search("disagree|beyond|warnings|No law", summary(report))


@pytest.mark.classical
def test_circuits_that_also_wear_out_fit_no_law():
    rows = field_data("circuits").records
    late = np.linspace(1300, 1369, 40)
    test = cx.LifeTest.from_records(
        [*rows.lower, *late], [*rows.exact, *[True] * 40], count=[*rows.count, *[1] * 40]
    )
    report = cx.report(test, times=[1370, 5000], goal={"R(1370)": 0.97})
    assert summary(report).startswith("No law fits these data: every one")
    assert not re.search(r"\de\+", words(report))
    answers = report.answers
    assert answers.loc["R(1370)", "estimate"] == pytest.approx(4128 / 4196)
    assert answers.loc["R(1370)", ENDS].tolist() == pytest.approx(
        stats.binomtest(4128, 4196).proportion_ci()
    )
    assert answers.verdict["R(1370)"] == "met"
    assert answers.estimate[["mean", "B10", "R(5000)"]].isna().all()
    assert answers.loc["B10", ENDS].tolist() == [1370, math.inf]
    assert not [x for x in report.sections if x.startswith("If the law")]


def test_inspections_are_checked():
    test = cx.LifeTest.from_intervals([0, 50, 200, 500], [50, 200, 500, None], count=[7, 2, 1, 10])
    report = cx.report(test)
    assert report.answers.upper["B10"] < 50
    assert "If the law is the exponential" not in report.sections
    assert not re.search(r"\de[+-]", summary(report))


def test_when_no_law_fits_inspections_the_limits_are_turnbulls():
    ends = np.array([0, 1, 2, 3, 4, 5, np.inf])
    test = cx.LifeTest.from_intervals(ends[:-1], ends[1:], count=[30, 1, 0, 2, 40, 27])
    report = cx.report(test, times=[3])
    assert "By Turnbull limits" in summary(report)
    assert report.answers.loc["R(3)"].tolist() == pytest.approx(
        [0.69, *stats.binomtest(69, 100).proportion_ci()]
    )


@pytest.mark.parametrize("family", [None, "weibull"])
def test_a_verdict_is_by_one_sided_bounds(family):
    asked = {"family": family or "auto", "quantities": "B10"}
    least = cx.confint(BEARINGS, 0.8, side="lower", **asked).lower["B10"]
    most = cx.confint(BEARINGS, 0.8, side="upper", **asked).upper["B10"]
    goals = {"b10": 0.999 * least, "B10.0": 1.001 * least, "B10.00": 0.999 * most}
    report = cx.report(BEARINGS, prob=0.8, family=family, goal=goals | {"B1e1": 1.001 * most})
    verdicts = report.answers.verdict.dropna().tolist()
    assert verdicts == ["met", "cannot tell", "cannot tell", "not met"]
    assert f"is not met: with 80% confidence it is at most {most:.4g}" in summary(report)


def test_a_goal_for_the_rate_is_the_greatest():
    most = math.log(20) / 6000
    for goal, verdict in [(1.001 * most, "met"), (0.999 * most, "cannot tell")]:
        report = cx.report(NONE_FAILED, family="exponential", goal={"rate": goal})
        assert report.answers.verdict["rate"] == verdict


def test_without_failures_only_a_named_law_reaches_beyond_the_test():
    goal = {"mean": 1000, "R(500)": 0.77}
    report = cx.report(NONE_FAILED, goal=goal)
    assert report.answers.lower["R(500)"] == pytest.approx(0.05 ** (1 / 12))
    assert report.answers.verdict.dropna().tolist() == ["cannot tell", "met"]
    assert "If the law is the exponential, the mean life is at least 2,003" in summary(report)
    named = cx.report(NONE_FAILED, goal=goal, family="exponential")
    assert named.answers.verdict.dropna().tolist() == ["met", "met"]
    assert "far beyond the longest time observed, 500" in summary(named)


def test_a_goal_may_be_a_timedelta():
    test = cx.LifeTest(pd.to_timedelta(BEARINGS.failures, "D"), unit="hours", resolution=0)
    assert cx.report(test, goal={"B10": pd.Timedelta(days=10)}).answers.goal["B10"] == 240


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        (8000, "goal must be a dict"),
        ({"R(50)": 90}, "between 0 and 1"),
        ({"rate": 0.1}, "needs one law"),
        ({"life": 3}, "'life', which is unknown"),
        ({"B10": math.nan}, r"goal\['B10'\]"),
        ({"B10": [1, 2]}, "one number"),
    ],
)
def test_bad_goals(goal, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cx.report(BEARINGS, goal=goal)


def test_a_named_law_leads_and_is_checked():
    report = cx.report(field_data("circuits"), family="lognormal")
    assert summary(report).startswith("The data reject the lognormal")
    assert not re.search(r"\de\+", words(report))
    report = cx.report(fans(), loc=0)
    expected = cx.confint(fans(), loc=0, quantities=["mean", "B10"])
    np.testing.assert_allclose(report.answers.loc[expected.index, ENDS], expected[ENDS])


def test_quantities_of_one_law_stand_under_that_law():
    report = cx.report(fans(), quantities=["rate", "shape", "B1"])
    assert report.answers.index.tolist() == ["mean", "B10", "B1", "R(5800)"]
    assert "rate" in table_of(report, "If the law is the exponential")


@pytest.mark.parametrize("options", [{}, {"loc": None}, {"family": "exponential"}])
def test_no_life_is_negative(options):
    test = cx.LifeTest.from_intervals([None, 4, 8, 12], [4, 8, 12, None], count=[14, 3, 2, 6])
    assert cx.mle(test).value("B10") < 0
    report = cx.report(test, **options)
    assert (report.answers.fillna(0) >= 0).all(axis=None)
    assert not re.search(r"\s-\d", words(report))


def test_bare_times():
    expected = cx.report(BEARINGS).answers
    for times in (BEARINGS.failures.tolist(), pd.Series(BEARINGS.failures)):
        report = cx.report(times)
        pd.testing.assert_frame_equal(report.answers, expected)
        assert "Every time is taken as a failure" in summary(report)
    assert "survivors 2" in words(cx.report(["2.2", "72+", "51.7", "60+", "33.1", "27.9"]))
    with pytest.raises(TypeError, match="from_records"):
        cx.report(cx.datasets.generator_fans())


def test_many_tests_are_each_answered():
    tests = {"<b>": BEARINGS, ("none", 2): NONE_FAILED}
    report = cx.report(tests, times=[50], goal={"B10": 10})
    for label, test in tests.items():
        own = cx.report(test, times=[50], goal={"B10": 10}).answers
        np.testing.assert_allclose(
            report.answers[[x == label for _, x in report.answers.index]][ENDS], own[ENDS]
        )
    assert report.answers.loc["B10", "verdict"].tolist() == ["met", "cannot tell"]
    assert "<b>" not in report.to_html()
    many = cx.report([NONE_FAILED] * 6 + [cx.LifeTest([], cx.TypeI(40, 9))], goal={"B10": 5})
    assert "met by 1 of the tests and not met by 0; for 6 the data cannot tell" in summary(many)


@pytest.mark.slow
@pytest.mark.classical
def test_modes_allow_for_the_law_of_each():
    data = cx.datasets.device_g()
    modes = cx.FailureModes(data.time, data["mode"])
    answers = cx.report(modes, times=[100]).answers
    for family in ("weibull", "lognormal"):
        own = modes.predict(modes.estimate(family=family), quantities="B10", times=[100])
        assert (answers.lower <= own.lower).all()
        assert (answers.upper >= own.upper).all()
    named = cx.report(modes, family="weibull")
    assert named.answers.estimate["mean"] == pytest.approx(196.008, 1e-5)
    assert list(table_of(named, "The modes")) == ["surge", "wear"]


def test_modes_that_cannot_each_have_a_law_are_pooled():
    data = cx.datasets.device_g()
    modes = cx.FailureModes(data.time, data["mode"].mask(data.time == 147, "leak"))
    report = cx.report(modes)
    assert "The modes are pooled" in summary(report)
    pd.testing.assert_frame_equal(report.answers, cx.report(modes.pooled).answers)


def test_a_range_of_one_value_is_left_out():
    test = cx.LifeTest.from_intervals([0, 5000], [5000, None], count=[10, 90])
    assert not re.search(r"from (\S+) to \1\b", cx.rank_families(test).attrs["note"])
