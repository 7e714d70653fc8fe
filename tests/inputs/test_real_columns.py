"""Columns as other programs write them."""

import datetime

import numpy as np
import pandas as pd
import pytest

import pymc_censexp as cx

pytestmark = pytest.mark.classical

records, intervals = cx.LifeTest.from_records, cx.LifeTest.from_intervals
TIMES, FAILED = [30, 120, 100, 125], np.array([True, False, True, True])
EXPECTED = records(TIMES, FAILED)
CLINICAL = pd.DataFrame({"AVAL": TIMES, "CNSR": 1 - FAILED})


def test_censoring_flags():
    for flags in (
        CLINICAL.CNSR,
        ~FAILED,
        np.where(FAILED, "No", "Yes"),
        np.where(FAILED, "F", "C"),
    ):
        assert records(TIMES, censored=flags) == EXPECTED
    assert records(TIMES, CLINICAL.CNSR == 0) == EXPECTED
    fit = cx.Regression("AVAL ~ 1", CLINICAL, censored="CNSR").estimate()
    assert np.exp(fit.coef.item()) == pytest.approx(125)
    with pytest.raises(ValueError, match="only one"):
        records(TIMES, FAILED, censored=~FAILED)


@pytest.mark.parametrize("name", ["CNSR", "censored", "is_censored", "Censor Flag", "suspended"])
def test_a_flag_whose_name_says_the_opposite(name):
    data = CLINICAL.rename(columns={"CNSR": name})
    with pytest.warns(UserWarning, match="Pass it as censored="):
        records(TIMES, data[name])
    with pytest.warns(UserWarning, match="Pass it as censored="):
        cx.Regression("AVAL ~ 1", data, event=name)
    assert records(TIMES, pd.Series(np.where(FAILED, "Failed", "Censored"), name=name)) == EXPECTED


@pytest.mark.parametrize(
    "words",
    ["Fail/Survived", "Failure/Suspension", "Exact/Right", "Yes/No", "F/C", "Died/Right-censored"],
)
def test_status_words(words):
    assert records(TIMES, np.where(FAILED, *words.split("/"))) == EXPECTED


@pytest.mark.parametrize(
    ("words", "message"),
    [(["Fail", "Left"], "from_intervals"), (["Censored", "No"], "mixes flags")],
)
def test_words_that_do_not_fit(words, message):
    with pytest.raises(ValueError, match=message):
        records([1, 2], words)


@pytest.mark.parametrize("blank", [None, np.nan, "", "*", " NA", pd.NA])
def test_blank_ends_are_open(blank):
    assert intervals([blank, 5, 9], [5, 9, blank]) == intervals([-np.inf, 5, 9], [5, 9, np.inf])
    with pytest.raises(ValueError, match="last seen") as error:
        records([3, blank])
    assert "remove" not in str(error.value)


@pytest.mark.parametrize(
    ("times", "design"),
    [
        ([120, 340, 500, 500, 500], cx.TypeI(5, 500)),
        ([120, 340, 500], cx.TypeI(3, 500)),
        ([120, 500, 500], cx.Hybrid(9, 4, 500)),
        ([12, 30, 34, 50, 50, 50], cx.TypeII(6)),
    ],
)
def test_survivors_listed_with_the_failures(times, design):
    with pytest.warns(UserWarning, match="If they are survivors"):
        cx.LifeTest(times, design)


def test_survivors_listed_with_rounded_failures():
    with pytest.warns(UserWarning, match="If they are survivors"):
        cx.LifeTest([120, 340, 500, 500, 500], cx.TypeI(5, 500), resolution=10)
    assert cx.LifeTest([120, 500, 500], cx.TypeI(5, 500), resolution=100, rounding="up").n == 5


def test_codes_for_missing_times():
    for build in (
        lambda: records([5, 9, -999], [1, 1, 0]),
        lambda: records([5, 9, -1], [1, 1, 0]),
        lambda: cx.LifeTest([5, 9, -999], cx.TypeII(3)),
        lambda: cx.Regression("t ~ 1", {"t": [5, 9, -999], "e": [1, 1, 0]}, event="e"),
    ):
        with pytest.warns(UserWarning, match="code for a missing value: row 2"):
            build()
    assert records([-5, 9, -7], [1, 1, 0]).n == 3


@pytest.mark.parametrize(
    ("code", "unit"),
    [("ms", "ms"), ("ns", "ns"), ("us", "microseconds"), ("W", "weeks"), ("m", "min")],
)
def test_whole_durations_are_exact(code, unit):
    whole = np.arange(1, 2000)
    durations = whole.astype(f"timedelta64[{code}]")
    for column in (durations, pd.to_timedelta(durations), list(pd.to_timedelta(durations))):
        assert np.array_equal(records(column, unit=unit).failures, whole)
    assert records([datetime.timedelta(days=3.5)], unit="weeks").failures == 0.5
    with pytest.raises(ValueError, match="fixed length"):
        records(durations, unit="months")


def test_a_negative_time_among_positive_ones():
    times = [120, -335, 410, 95, 600]
    for build in (
        lambda: records(times),
        lambda: cx.LifeTest(times, cx.TypeII(9, 5)),
        lambda: cx.Regression("t ~ 1", {"t": times}, loc=None),
        lambda: intervals([None, None, 400, 90, 500], times),
        lambda: records([700] * 5, entry=times),
    ):
        with pytest.warns(UserWarning, match=r"swapped: row 1 \(-335\)"):
            build()
    with pytest.warns(UserWarning, match="swapped"), pytest.warns(UserWarning, match="code.*row 5"):
        records([*times, -999])
