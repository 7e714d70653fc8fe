"""The report, and what a notebook shows."""

import base64
import math
import re
import subprocess
import sys
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats
from support import DESIGNS, FIVE_OF_EIGHT, example, mixed_rows, posterior_of

import pymc_censexp as cx
from pymc_censexp.display import written

BEARINGS = cx.datasets.ball_bearings()
LABEL = r"<b>$\x$&amp;</b>"


def words(report):
    return " ".join(str(report).split())


def table_of(report, heading="Life and reliability"):
    table = next(x for x in report.sections[heading] if hasattr(x, "rows"))
    return {name: cells for name, *cells in table.rows}


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_rejected_data_get_the_best_law(tmp_path):
    report = cx.report(BEARINGS, times=[50])
    assert "reject the exponential from 0: the hazard rises with age (p = 0.0004" in words(report)
    assert "therefore use the lognormal" in words(report)
    logs = np.log(BEARINGS.failures)
    limits = np.exp(stats.t.interval(0.95, 22, logs.mean(), stats.sem(logs)))
    estimate, interval, median, _ = table_of(report)["scale"]
    assert interval == f"{limits[0]:.2f} to {limits[1]:.2f}"
    assert [estimate, median] == pytest.approx([np.exp(logs.mean())] * 2, 0.003)
    assert "R(50)" in table_of(report)

    report.to_html(tmp_path / "report.html")
    page = Page((tmp_path / "report.html").read_text("utf-8"))
    links = [
        y for _, attributes in page.tags for x, y in attributes.items() if x in ("src", "href")
    ]
    assert [base64.b64decode(x.split(",")[1])[1:4] for x in links] == [b"PNG", b"PNG"]
    assert "Lawless, J. F." in page.text
    assert not plt.get_fignums()


def test_the_exponential_stays_unless_rejected_or_set_aside():
    mice = cx.datasets.hamelin()
    assert table_of(cx.report(mice))["mean life (MTTF)"][0] == pytest.approx(11.2)
    assert table_of(cx.report(BEARINGS, family="weibull"))["shape"][0] == pytest.approx(2.102, 1e-3)
    kept = cx.report(BEARINGS, family="exponential", loc=0)
    assert table_of(kept)["scale"][0] == pytest.approx(BEARINGS.failures.mean())
    assert kept.summary.startswith("The data reject the exponential")


def test_no_failures_and_one():
    none = cx.report(cx.LifeTest([], cx.TypeI(12, 500)), prob=0.9)
    assert f"mean life is at least {6000 / math.log(10):,.0f}" in words(none)
    one = cx.report(cx.LifeTest([120], cx.TypeI(12, 500)))
    assert table_of(one)["scale"][0] == pytest.approx(5620)
    assert "cannot be checked" in words(one)


@pytest.mark.parametrize(
    ("test", "mean"),
    [
        (cx.LifeTest.from_intervals([0, 9], [9, None], count=[5, 95]), -9 / math.log(0.95)),
        (cx.LifeTest.from_records([5.3, 7.1, 9.6, 12], [1, 1, 1, 0], entry=4), 18 / 3),
        (cx.LifeTest([0, 2.3, 7.1, 9.8]), 19.2 / 4),
    ],
)
def test_data_that_cannot_tell_a_threshold_are_answered_from_zero(test, mean):
    report = cx.report(test)
    assert "cannot tell a threshold" in words(report)
    assert table_of(report)["mean life (MTTF)"][0] == pytest.approx(mean)


def test_units_that_were_all_found_failed_have_an_upper_limit():
    report = cx.report(cx.LifeTest.from_intervals([0], [1000], count=[5]))
    upper = -1000 / math.log(1 - 0.025 ** (1 / 5))
    assert f"the mean life is 0 to {upper:,.0f}" in words(report)


def test_every_warning_goes_into_the_report():
    report = cx.report(cx.LifeTest([120], cx.TypeI(12, 500)), family="weibull")
    assert "Read the warnings" in report.sections["Summary"][0].words
    assert "One failure says almost nothing" in report.sections["Warnings"][0].items[0]


@pytest.mark.parametrize(
    "test",
    [
        *map(example, DESIGNS),
        mixed_rows(),
        cx.LifeTest.from_totals(800, 0),
        cx.LifeTest.from_totals(800, 2),
        cx.LifeTest([5, 5, 5], cx.TypeII(4, 3)),
        cx.LifeTest([-8, -3, -1, 4]),
        cx.LifeTest([0, 2, 7, 9]),
        cx.LifeTest([7]),
        cx.LifeTest.from_records([5, 7, 9, 12], [1, 1, 1, 0], entry=4),
        cx.LifeTest.from_intervals([0, 1000], [1000, None], count=[4, 230]),
    ],
)
def test_any_data_get_an_answer_or_the_reason(test):
    text = words(cx.report(test))
    assert "mean life" in text or "These data give no" in text
    assert not re.search(r"\bnan\b", text)


def test_a_regression_keeps_labels_as_text():
    data = cx.datasets.capacitors().assign(lot=lambda x: np.where(x.voltage > 250, LABEL, "0 V"))
    regression = cx.Regression("time ~ lot", data, event="status", family="weibull")
    report = cx.report(regression, title=LABEL)
    estimate, _, _, median, _ = table_of(report, "The effects")[regression.terms[1]]
    assert estimate == pytest.approx(regression.estimate().coef.iloc[1])
    assert median == pytest.approx(estimate, abs=0.03)
    assert "the exponential fits clearly worse" in words(report)
    for html in (report.to_html(), regression.estimate()._repr_html_()):
        assert "b" not in dict(Page(html).tags)
    assert Page(report.to_html()).text.count(LABEL) > 3
    assert [tag for tag, _ in Page(report.to_html()).tags].count("img") == 2


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({}, "These data reject the exponential"),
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


def test_a_posterior_that_is_given():
    regression = cx.Regression("hours ~ 1", cx.datasets.generator_fans(), event="status")
    report = cx.report(regression, idata=posterior_of({"beta": np.linspace([9], [11], 101)}))
    assert table_of(report)["mean life (MTTF): all units"][2] == pytest.approx(math.exp(10))


def test_one_test_compiles_nothing():
    code = "cx.report(cx.datasets.hamelin()); sys.exit('pytensor' in sys.modules)"
    subprocess.run([sys.executable, "-c", f"import sys, pymc_censexp as cx; {code}"], check=True)


def test_what_a_notebook_shows():
    assert "survivors3" in Page(FIVE_OF_EIGHT._repr_html_()).text
    assert "time on test800" in Page(cx.LifeTest.from_totals(800, 2)._repr_html_()).text
    assert "loc0knownscale1,370612.7" in Page(cx.mle(FIVE_OF_EIGHT, loc=0)._repr_html_()).text


def test_numbers_keep_the_digits_that_matter():
    numbers = [0.999987, 123456.7, 2.5e-7, math.inf, math.nan, 0.0]
    assert list(map(written, numbers)) == ["0.999987", "123,457", "2.5e-07", "infinity", "-", "0"]


def test_a_summary_says_when_z_is_not_coef_over_se():
    fit = cx.Regression("hours ~ 1", cx.datasets.generator_fans(), event="status").estimate()
    assert fit.summary(method="calibrated").columns.name.endswith("(z from p)")
    with pytest.warns(UserWarning, match="Wald's limits can miss"):
        assert fit.summary(0.5).columns.name == "Wald"
