"""Ages from dates."""

import datetime as dt
import pickle
from zoneinfo import ZoneInfo

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import expecting

import pymc_censexp as cx

from_dates = cx.LifeTest.from_dates
START = ["2024-01-01", "2024-02-01", "2024-02-10", "2024-03-01", "2024-01-20"]
FAILED = ["2024-03-01", None, "2024-02-10", "2024-03-20", None]
AS_OF = "2024-04-01"
IN_DAYS = cx.LifeTest.from_records([60, 60, 0, 19, 72], [1, 0, 1, 1, 0], resolution=1)
CONTAINERS = {
    "text": lambda x: [y or " " for y in x],
    "dates": lambda x: [y and dt.date.fromisoformat(y) for y in x],
    "numpy": lambda x: np.array(x, "datetime64[D]"),
    "pandas": lambda x: pd.to_datetime(pd.Series(x)),
    "pandas text": pd.Series,
    "periods": lambda x: pd.to_datetime(pd.Series(x)).dt.to_period("D"),
    "polars": lambda x: pl.Series(x).str.to_date(),
    "polars text": pl.Series,
    "arrow dictionary": lambda x: pa.array(x).dictionary_encode(),
}


@pytest.mark.parametrize("make", CONTAINERS.values(), ids=CONTAINERS)
def test_every_container_gives_the_same_days(make):
    assert from_dates(make(START), make(FAILED), AS_OF) == IN_DAYS
    assert from_dates(make(START), make(FAILED), make([AS_OF] * 5)) == IN_DAYS


@pytest.mark.parametrize("as_of", [dt.date(2024, 4, 1), pd.Timestamp(AS_OF), np.datetime64(AS_OF)])
def test_one_date_for_all(as_of):
    assert from_dates(START, FAILED, as_of) == IN_DAYS


def test_whole_dates_recover_the_law_of_short_lives():
    rng = np.random.default_rng(1)
    began = rng.uniform(0, 30, 40_000)
    ended = began + 8 * rng.weibull(1.3, len(began))
    start, failed = (
        np.datetime64("2024-01-01") + x.astype("timedelta64[D]") for x in (began, ended)
    )
    failed[ended > 40.5] = "NaT"
    assert np.sum(start == failed) > 500
    estimate = cx.mle(from_dates(start, failed, "2024-02-10"), family="weibull")
    assert (estimate.scale, estimate.shape) == pytest.approx((8, 1.3), rel=0.015)


BERLIN = ZoneInfo("Europe/Berlin")
ZONED = {
    "python": lambda x: [dt.datetime.fromisoformat(x).replace(tzinfo=BERLIN)],
    "pandas": lambda x: pd.to_datetime(pd.Series([x])).dt.tz_localize("Europe/Berlin"),
    "polars": lambda x: pl.Series([x]).str.to_datetime().dt.replace_time_zone("Europe/Berlin"),
    "text": lambda x: [dt.datetime.fromisoformat(x).replace(tzinfo=BERLIN).isoformat()],
}


@pytest.mark.parametrize("make", ZONED.values(), ids=ZONED)
def test_a_change_of_the_clocks_adds_no_hour(make):
    start, failed = make("2024-03-30 12:00:00"), make("2024-03-31 12:00:00")
    test = from_dates(start, failed, pd.Timestamp("2024-05-01", tz="UTC"), unit="hours")
    assert (test.failures.item(), bool(test.rounded_to)) == (23, False)
    with pytest.raises(ValueError, match="as_of has no time zone"):
        from_dates(start, failed, "2024-05-01")


def test_a_whole_date_beside_a_time_of_day():
    test = from_dates(["2024-01-01 18:00"] * 3, ["2024-01-03", "2024-01-01", None], "2024-01-05")
    assert (test.records.lower[0], test.records.upper[0]) == (1.25, 2.25)  # that day's two ends
    assert test.recorded.lower.tolist() == [1.75, 0, 3.75]
    from_midnight = from_dates("2024-01-01", ["2024-01-03 06:00", None], "2024-01-05", unit="h")
    assert from_midnight == cx.LifeTest.from_records([54, 96], [1, 0])


@given(st.integers(-15_000, 20_000), st.sampled_from([("hours", 24), ("weeks", 1 / 7)]))
def test_ages_depend_on_neither_the_year_nor_the_unit(shift, unit):
    dates = (
        np.array(x, "datetime64[D]") + np.timedelta64(shift, "D")
        for x in (START, FAILED, [AS_OF] * 5)
    )
    test = from_dates(*dates, unit=unit[0])
    np.testing.assert_allclose(test.records.upper, IN_DAYS.records.upper * unit[1])


@pytest.mark.parametrize(
    ("start", "failed", "cause"),
    [
        ("2024-03-02", "2024-03-01", "failed comes before start"),
        ("2024-03-02", "2024-04-02", "failed comes after as_of"),
        ("2024-04-02", None, "start comes after as_of"),
        ("2024-03-02", "9999-12-31", "placeholder"),
        ("1900-01-01", None, "placeholder"),
        ("1970-01-01", None, "placeholder"),
        ("2024-03-02", "03/04/2024", "which is the day"),
        ("2024-03-02", "2024-03", "cannot be read"),
        (45353, None, "cannot be read"),
        ("2024-03-02", "2024-03-04T10:00Z", None),
        (None, None, "start is blank"),
    ],
)
def test_an_error_names_the_row_and_the_cause(start, failed, cause):
    columns = (pd.Series(x, ["a", "b"], object) for x in (["2024-01-01", start], [None, failed]))
    with pytest.raises(
        ValueError, match=f"{cause}.*row b|row b.*{cause}" if cause else "zone.*row a"
    ):
        from_dates(*columns, AS_OF)


@expecting("These data reject")
def test_the_unit_is_remembered():
    test = from_dates(START, FAILED, AS_OF, count=[20, 9, 1, 30, 9], unit="weeks")
    test = pickle.loads(pickle.dumps(test))
    idata = cx.fit(test, family="weibull", random_seed=1)
    asked = cx.forecast(idata, test, within=pd.Timedelta(days=14))
    pd.testing.assert_frame_equal(asked, cx.forecast(idata, test, within=2))
    scale, shape = cx.plot_compare(idata, test)
    for ax in (scale, cx.plot_reliability(idata, test), cx.plot_probability(test)):
        assert "(weeks)" in ax.get_xlabel()
    assert "weeks" not in shape.get_xlabel()
    plt.close("all")
    assert [x.unit for x in test.split(list("aabbb"))] == ["weeks"] * 2


MOMENTS = [dt.datetime(2023, 1, 8, 0, 5), dt.datetime(2023, 3, 25, 12, 30), dt.datetime(2023, 9, 2)]


@pytest.mark.parametrize("clock", ["", " %H:%M", " %I:%M:%S %p"])
@pytest.mark.parametrize(
    "layout",
    ["%Y/%m/%d", "%d %b %Y", "%B %d, %Y", "%d%b%Y", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m-%d-%Y"],
)
def test_text_that_can_mean_one_thing(layout, clock):
    written = [x.strftime(layout + clock) for x in MOMENTS]
    meant = MOMENTS if clock else [x.date() for x in MOMENTS]
    as_of = dt.date(2023, 12, 31).strftime(layout)
    test = from_dates("2023-01-01", [*written, None], as_of)
    assert test == from_dates("2023-01-01", [*meant, None], "2023-12-31")


@pytest.mark.parametrize(
    "failed",
    [["03/04/2023", "05/05/2023"], ["13/04/2023", "04/13/2023"], ["08-Jan-23"], ["31 Feb 2023"]],
)
def test_text_that_can_mean_two_things_or_none(failed):
    with pytest.raises(ValueError, match="cannot be read"):
        from_dates("2023-01-01", failed, "2023-12-31")


@pytest.mark.parametrize(("zone", "hours"), [("+02:00", 14), ("-05:00", 7), ("Z", 12)])
def test_a_zone_after_a_date_is_no_time_of_day(zone, hours):
    start = f"2024-03-01{zone}"
    for column in (start, [start]):
        test = from_dates(column, ["2024-03-01T12:00Z"], "2024-04-01T09:00Z", unit="hours")
        assert test.failures == pytest.approx([hours])


def test_arrow_keeps_its_zone():
    columns = [pd.to_datetime(pd.Series(x)).dt.tz_localize("Asia/Tokyo") for x in (START, FAILED)]
    assert from_dates(*map(pa.array, columns), pd.Timestamp(AS_OF, tz="Asia/Tokyo")) == IN_DAYS
