"""The report, and what a notebook shows."""

import base64
import math
import re
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats
from support import DESIGNS, FIVE_OF_EIGHT, Page, example, mixed_rows, table_of, words

import pymc_censexp as cx
from pymc_censexp.display import written

BEARINGS = cx.datasets.ball_bearings()
UNDER_EXPONENTIAL = "If the law is the exponential"


def test_the_best_law_has_its_own_answers_and_the_page_its_pictures(tmp_path):
    open_before = plt.get_fignums()
    report = cx.report(BEARINGS, times=[50])
    assert "The estimates are from the lognormal" in words(report)
    named = cx.report(BEARINGS, loc=0)
    assert "The hazard rises with age (p = 0.0004" in words(named)
    logs = np.log(BEARINGS.failures)
    limits = np.exp(stats.t.interval(0.95, 22, logs.mean(), stats.sem(logs)))
    estimate, interval, median, _ = table_of(report, "If the law is the lognormal")["scale"]
    assert interval == f"{limits[0]:.2f} to {limits[1]:.2f}"
    assert [float(estimate), float(median)] == pytest.approx([np.exp(logs.mean())] * 2, 0.003)
    assert "R(50)" in table_of(report)

    report.to_html(tmp_path / "report.html")
    page = Page((tmp_path / "report.html").read_text("utf-8"))
    links = [
        y for _, attributes in page.tags for x, y in attributes.items() if x in ("src", "href")
    ]
    assert [base64.b64decode(x.split(",")[1])[1:4] for x in links] == [b"PNG", b"PNG"]
    assert "Lawless, J. F." in page.text
    assert plt.get_fignums() == open_before


@pytest.mark.slow
def test_the_exponential_stays_unless_rejected_or_set_aside():
    mice = cx.datasets.hamelin()
    assert table_of(cx.report(mice), UNDER_EXPONENTIAL)["mean life (MTTF)"][0] == "11.2"
    assert table_of(cx.report(BEARINGS, family="weibull"))["shape"][0] == "2.102"
    kept = cx.report(BEARINGS, family="exponential", loc=0)
    assert kept.answers.estimate["scale"] == pytest.approx(BEARINGS.failures.mean())
    assert kept.summary.startswith("The data reject the exponential")


def test_no_failures_and_one():
    none = cx.report(cx.LifeTest([], cx.TypeI(12, 500)), prob=0.9)
    assert f"mean life is at least {6000 / math.log(10):,.0f}" in words(none)
    one = cx.report(cx.LifeTest([120], cx.TypeI(12, 500)))
    assert table_of(one, UNDER_EXPONENTIAL)["scale"][0] == "5,620"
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
    report = cx.report(test, family="exponential")
    assert "cannot tell a threshold" in words(report)
    assert report.answers.estimate["mean"] == pytest.approx(mean)


def test_units_that_were_all_found_failed_have_an_upper_limit():
    report = cx.report(cx.LifeTest.from_intervals([0], [1000], count=[5]))
    upper = -1000 / math.log(1 - 0.025 ** (1 / 5))
    assert f"the mean life is 0 to {upper:,.0f}" in words(report)


def test_every_warning_goes_into_the_report():
    report = cx.report(cx.LifeTest([120], cx.TypeI(12, 500)), family="weibull")
    assert "Read the warnings" in report.sections["Summary"][0].words
    assert "One failure says almost nothing" in report.sections["Warnings"][0].items[0]


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.classical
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


def test_lawless_is_not_credited_with_our_adjustments(no_pictures):
    test = cx.LifeTest([310, 520, 640, 830, 950], cx.TypeI(50, 1000), resolution=0)
    text = " ".join(str(cx.report(test, family="weibull")).split())
    assert "adjustments of this package's own" in text
    assert "Lawless" not in text
