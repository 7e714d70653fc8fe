"""The report of a regression."""

import math

import numpy as np
import pytest
from support import LABEL, Page, capacitors, posterior_of, reference, table_of, words

import pymc_censexp as cx

ENDS = ["lower", "upper"]
without_pictures = pytest.mark.usefixtures("no_pictures")


def test_it_leads_with_limits_that_allow_for_the_law():
    regression, use = capacitors(), {"voltage": 150, "temperature": 160}
    report = cx.report(regression, at=use, times=[500], goal={"B10": 300})
    rows = {name: [value] for name, value in use.items()}
    expected = regression.predict(regression.estimate(), rows, family="auto", times=[500])
    np.testing.assert_allclose(report.answers[["estimate", *ENDS]], expected)
    assert report.answers.verdict["B10"] == "met"
    assert "If the law is the exponential" not in report.sections
    assert "If the law is the shifted exponential" in report.sections


@without_pictures
def test_a_factor_gets_each_level():
    snubber = cx.Regression("cycles ~ design", reference("snubber"), event="status", count="count")
    report = cx.report(snubber)
    assert report.answers.loc["B10"].index.tolist() == ["design New", "design Old"]
    assert all(f"for design {x}, B10 is" in words(report.summary) for x in ("New", "Old"))
    mixed = capacitors("time ~ log(voltage) + C(temperature)", family="weibull")
    levels = cx.report(mixed, at={"voltage": 150}).answers.loc["B10"].index
    assert levels.tolist() == ["temperature 170, voltage 150", "temperature 180, voltage 150"]


@without_pictures
def test_a_life_in_use_is_given_and_said_to_lie_beyond():
    formula = "hours ~ I(11604.518 / (celsius + 273.15))"
    regression = cx.Regression(formula, reference("device_a"), event="status", count="count")
    summary = words(cx.report(regression, at={"celsius": 10}).summary)
    assert "B10 is 60,536" in summary
    assert "far beyond the longest time observed, 5,000" in summary


def three_shapes(shapes, units, **options):
    x, rng = np.repeat([0.0, 1, 2], units), np.random.default_rng(1)
    data = {"t": 1000 * np.exp(-x) * rng.weibull(np.repeat(shapes, units)), "x": x}
    return cx.Regression("t ~ x", data, **options)


@without_pictures
def test_shapes_that_differ_are_in_the_summary_and_stop_a_verdict():
    asked = {"at": {"x": -1}, "goal": {"B10": 1}}
    report = cx.report(three_shapes([5, 5, 1], 12, family="weibull"), **asked)
    assert "The shape differs between the cells" in words(report.summary)
    assert report.answers.verdict["B10"] == "cannot tell"
    report = cx.report(three_shapes([5, 5, 5], 12, family="weibull"), **asked)
    assert "shape" not in report.summary
    assert report.answers.verdict["B10"] == "met"


@without_pictures
def test_when_no_law_fits_only_tested_conditions_are_answered():
    regression = three_shapes([9, 9, 0.7], 60)
    report = cx.report(regression, at={"x": [-1, 0]}, times=[900])
    assert "No law fits these data" in words(report.summary)
    assert np.isnan(report.answers.estimate["B10", "x -1"])
    assert report.answers.loc[("B10", "x -1"), ENDS].tolist() == [0, math.inf]
    share = np.mean(regression.observations.records.lower[:60] > 900)
    assert report.answers.estimate["R(900)", "x 0"] == pytest.approx(share)


@without_pictures
def test_no_life_is_negative():
    regression = cx.Regression("t ~ 1", {"t": [0.4, 3.1, 9.7, 22.5, 41.0]}, loc=None)
    assert cx.report(regression).answers.lower["B10"] == 0


def test_an_unexpected_error_is_not_taken_for_too_few_failures(monkeypatch):
    def broken(*arguments):
        raise ValueError("A fault.")

    monkeypatch.setattr("pymc_censexp.regression.predicting.any_law.estimate", broken)
    with pytest.raises(ValueError, match="A fault"):
        cx.report(capacitors(family="weibull"))


@pytest.mark.parametrize(
    ("at", "message"),
    [
        ({"voltage": 150}, r"where to hold \['temperature'\]"),
        ({"voltage": [1, 2], "temperature": [1, 2, 3]}, "differ in length"),
        ({"voltage": []}, "no rows"),
    ],
)
def test_bad_conditions(at, message):
    with pytest.raises(ValueError, match=message):
        cx.report(capacitors(), at=at)


def test_a_regression_keeps_labels_as_text():
    data = cx.datasets.capacitors().assign(lot=lambda x: np.where(x.voltage > 250, LABEL, "0 V"))
    regression = cx.Regression("time ~ lot", data, event="status", family="weibull")
    report = cx.report(regression, title=LABEL)
    estimate, _, _, median, _ = table_of(report, "The effects")[regression.terms[1]]
    assert estimate == pytest.approx(regression.estimate().coef.iloc[1])
    assert median == pytest.approx(estimate, abs=0.03)
    assert table_of(report, "Which law fits")["Weibull"][2] == "plausible"
    for html in (report.to_html(), regression.estimate()._repr_html_()):
        assert "b" not in dict(Page(html).tags)
    assert Page(report.to_html()).text.count(LABEL) > 3
    assert [tag for tag, _ in Page(report.to_html()).tags].count("img") == 4


@without_pictures
@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"family": "exponential"}, "The data reject the exponential"),
        ({"loc": None}, "pass idata=regression.fit()"),
        ({"breaks": [300]}, "change at 300"),
        ({"group": "temperature"}, "These leave the group out"),
        ({"event": "time < 0"}, "There are no failures"),
    ],
)
def test_other_regressions(options, said):
    options = {"event": "status"} | options
    regression = cx.Regression("time ~ log(voltage)", cx.datasets.capacitors(), **options)
    assert said in words(cx.report(regression, at={"voltage": [150]}))


@without_pictures
def test_a_posterior_that_is_given():
    regression = cx.Regression("hours ~ 1", cx.datasets.generator_fans(), event="status")
    report = cx.report(regression, idata=posterior_of({"beta": np.linspace([9], [11], 101)}))
    assert report.sections["If the law is the exponential"][-1].rows[0][3] == f"{math.exp(10):,.0f}"
