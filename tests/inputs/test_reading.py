import datetime
from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from scipy import stats

import pymc_censexp as cx

TIMES, FAILED = [30, 120, 100, 120], [True, False, True, True]
EXPECTED = cx.LifeTest.from_records(TIMES, FAILED)
records = cx.LifeTest.from_records


@pytest.mark.parametrize(
    "wrap",
    [
        tuple,
        *(partial(np.array, dtype=code) for code in ("i1", "u1", "i8", "f2", "f4", "O")),
        lambda x: pd.Series(x, index=list("dcba")),
        lambda x: pd.Series(x).convert_dtypes(),
        lambda x: pd.Series(x, dtype="Float64"),
        lambda x: pd.Series(x, dtype="category"),
        lambda x: pd.Series([f" {value} " for value in x], dtype="string"),
        lambda x: [Decimal(value) for value in x],
        np.ma.array,
        xr.DataArray,
        pl.Series,
    ],
)
def test_containers_give_the_same_test(wrap):
    assert records(wrap(TIMES), wrap(FAILED), count=wrap([1] * 4)) == EXPECTED
    assert cx.mle(cx.LifeTest(wrap(TIMES), cx.TypeII(6, 4)), loc=0).scale == 610 / 4


def test_the_users_array_is_neither_changed_nor_shared():
    times, entry = np.array([9.0, 3.0]), np.zeros(2)
    tests = cx.LifeTest(times, cx.TypeII(2)), records(times, entry=entry)
    assert (times.tolist(), entry.tolist()) == ([9, 3], [0, 0])
    times[:] = 0
    assert all(test.failures.tolist() == [3, 9] for test in tests)


@pytest.mark.parametrize(
    "words",
    ["F/S", " Failed /SUSPENDED", "failure/censored", "Dead/alive", "TRUE/false ", "1/0"],
)
def test_event_words(words):
    failed, survived = words.split("/")
    assert records(TIMES, np.where(FAILED, failed, survived)) == EXPECTED


@pytest.mark.parametrize("mark", ["120+", "120.0*", ">=120", " 120 + ", "> 120"])
def test_marked_times_are_survivors(mark):
    assert records([30, mark, "100", 120]) == EXPECTED


def test_censored_data():
    assert records(stats.CensoredData.right_censored(TIMES, ~np.array(FAILED))) == EXPECTED
    mixed = stats.CensoredData([5], left=[3], right=[9], interval=[[4, 8]])
    assert records(mixed) == cx.LifeTest.from_intervals([5, -np.inf, 9, 4], [5, 3, np.inf, 8])


@pytest.mark.parametrize(
    "times",
    [
        pd.to_timedelta(TIMES, "h"),
        pd.Series(pd.to_timedelta(TIMES, "h")),
        np.array(TIMES, "timedelta64[h]"),
        [datetime.timedelta(hours=time) for time in TIMES],
        pl.Series([datetime.timedelta(hours=time) for time in TIMES]),
    ],
)
def test_timedeltas_need_a_unit(times):
    assert records(times, FAILED, unit="hours") == EXPECTED
    with pytest.raises(ValueError, match="unit="):
        records(times, FAILED)


def test_single_precision_survivors_stay_survivors():
    test = cx.LifeTest(np.float32([0.5, 0.7]), cx.OrderStatistic(3, 2, 0.7))
    assert test.failures.tolist() == [0.5]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: records(pd.Series([1, 2]), pd.Series([1, 0], [1, 0])), "different indexes"),
        (lambda: records([1, 2], [1]), "same length"),
        (lambda: records(["12", "1,234"]), r"row 1 \('1,234'\)"),
        (lambda: records(["1_000"]), "cannot be read"),
        (lambda: records(pd.to_datetime(["2020-01-01"])), "Subtract the start"),
        (lambda: records(np.array(["2020-01-01"], "datetime64[ns]")), "Subtract the start"),
        (lambda: records([datetime.date(2020, 1, 1)]), "Subtract the start"),
        (lambda: records([1, 2, 3, 4], [2, 1, 2, 1]), "event == 2"),
        (lambda: records([1, 2], [1, -1]), r"row 1 \(-1\)"),
        (lambda: records([1, 2], ["F", "maybe"]), "row 1 .'maybe'.*event =="),
        (lambda: records([1, 2], ["T", "F"]), "row 0"),
        (lambda: records([1, 2], ["true", "F"]), "failed or false"),
        (lambda: records([1, 2], pd.Series([True, None], dtype="boolean")), "missing: row 1"),
        (lambda: records(pd.Series([1, None], ["a", "b"], "Int64")), "row b"),
        (lambda: records(pl.Series([1, None])), "row 1"),
        (lambda: records(np.ma.array([1, 2], mask=[0, 1])), "row 1"),
        (lambda: records([1, np.inf]), "infinite: row 1"),
        (lambda: records([True, False], [3, 4]), "time cannot be read"),
        (lambda: records(["1+"], [1]), "marks a survivor"),
        (lambda: records([1, 2], count=[1, -1]), "row 1"),
        (lambda: records([1, 2], count=[1.5, 1]), "row 0"),
        (lambda: records([1, 2], entry=[0, 3]), "entry comes after"),
        (lambda: records([]), "no units"),
        (lambda: records([[1, 2]]), "one column"),
        (lambda: cx.LifeTest(["1", "2+"], cx.TypeII(2)), "from_records"),
        (lambda: cx.LifeTest.from_intervals([2], [1]), "lower is above upper"),
        (lambda: cx.LifeTest.from_intervals([-np.inf], [np.inf]), "both infinite"),
    ],
)
def test_doubtful_input_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
