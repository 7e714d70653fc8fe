"""Nevada tables, and the returns to come."""

import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import stats
from support import FIVE_OF_EIGHT, draws, expecting, plain_grid_draws

import pymc_censexp as cx

from_warranty = cx.LifeTest.from_warranty
SHIPPED = [100, 140, 150]
ZEROS = [[3, 3, 5], [0, 2, 4], [0, 0, 4]]
SHEET = "month,Jul,Aug,Sep\nJun,3,3,5\nJul,,2,4\nAug,,,4\n"
TABLE = pd.read_csv(io.StringIO(SHEET), index_col=0)
MONTHS = pd.period_range("2023-11", periods=5, freq="M")


@pytest.mark.parametrize(
    ("ages", "shape", "scale", "expected"),
    [("windows", 1.39370, 15.3511, 15.40), ("exact", 2.49278, 6.69505, 28.59)],
)
@expecting("These data reject")
def test_both_readings(ages, shape, scale, expected):
    test = from_warranty(SHIPPED, ZEROS, ages)
    estimate = cx.mle(test, family="weibull")
    assert (estimate.shape, estimate.scale) == pytest.approx((shape, scale), rel=1e-5)
    assert cx.forecast(estimate, test, periods=1).estimate.item() == pytest.approx(expected, 3e-4)


@pytest.mark.parametrize(
    "returns",
    [
        ZEROS,
        [(3, 3, 5), (2, 4), (4,)],
        [["3", 3, 5], ["", 2, 4], [None, np.nan, 4]],
        TABLE.to_numpy(),
        TABLE,
        TABLE.reset_index(),
        pl.read_csv(io.StringIO(SHEET)),
        pa.Table.from_pandas(TABLE.reset_index()),
        pd.DataFrame(ZEROS, MONTHS[:3], MONTHS[1:4]),
        pd.DataFrame(ZEROS, MONTHS[:3].to_timestamp(), MONTHS[1:4].to_timestamp()),
        pd.DataFrame(ZEROS, [202311, 202312, 202401], [202312, 202401, 202402]),
        pd.DataFrame(ZEROS, [1, 2, 3], [1, 2, 3]),
    ],
)
def test_as_it_comes_out_of_a_spreadsheet(returns):
    by_hand = cx.LifeTest.from_intervals(
        [0, 1, 2, 3, 2, 1], [1, 2, 3, None, None, None], count=[9, 7, 5, 89, 134, 146]
    )
    assert from_warranty(SHIPPED, returns) == by_hand


def test_batches_are_paired_by_label():
    shipped = pd.Series(SHIPPED, TABLE.index)
    assert from_warranty(shipped[::-1], TABLE) == from_warranty(SHIPPED, ZEROS)
    with pytest.raises(ValueError, match="no row for them"):
        from_warranty(shipped, TABLE[:2])


def test_the_newest_batch_may_have_had_no_period_yet():
    test = from_warranty([*SHIPPED, 1000], [*ZEROS, [0, 0, 0]])
    estimate = cx.mle(test, family="weibull")
    expected = 15.4004 + 1000 * stats.weibull_min.cdf(1, 1.39370, scale=15.3511)
    assert cx.forecast(estimate, test, within=1).estimate.item() == pytest.approx(expected, 1e-4)


@pytest.mark.parametrize(
    ("shipped", "returns", "cause"),
    [
        (SHIPPED, TABLE.assign(Total=TABLE.sum(axis=1)), "column of returns 'Total'"),
        (SHIPPED, pd.concat([TABLE, TABLE.sum().to_frame("All").T]), "row of returns 'All'"),
        (SHIPPED, [[*x, sum(x)] for x in ZEROS], "last column"),
        (SHIPPED, TABLE.assign(Returns=TABLE.sum(axis=1)), "'Returns', holds the totals"),
        (SHIPPED, TABLE.assign(YTD=TABLE[["Aug", "Sep"]].sum(axis=1)), "'YTD', holds the totals"),
        (SHIPPED, TABLE.set_axis([*"abc"], axis=1).assign(d=[11, 6, 4]), "'d', holds the totals"),
        ([*SHIPPED, 390], TABLE.T.assign(YTD=TABLE.sum()).T, "last row.*'YTD', holds the totals"),
        ([*SHIPPED, 390], [*ZEROS, [3, 5, 13]], "last row"),
        (SHIPPED, TABLE.assign(Shipped=SHIPPED), "holds no returns"),
        ([10, 140, 150], TABLE, r"More units.*row Jun \('11 of 10'\)"),
        (SHIPPED, [[3, 3, 5], [2, 4, None], [4, None, None]], "before shipment"),
        (SHIPPED, TABLE.replace(2, np.nan), "blank after shipment: row Jul, column Aug"),
        (SHIPPED, TABLE.replace(2, 2.5), "whole numbers"),
        (SHIPPED, TABLE.set_axis(TABLE.index, axis=1), "batch 'Jun' is in row 1"),
        (SHIPPED, pd.DataFrame(ZEROS, MONTHS[:3], MONTHS[[1, 2, 4]]), "not consecutive"),
        (SHIPPED[:2], ZEROS, "2 batches"),
        (SHIPPED, [[3, 3, 5], [4], [4]], "lengths"),
    ],
)
def test_refusals(shipped, returns, cause):
    with pytest.raises(ValueError, match=cause):
        from_warranty(shipped, returns)


@pytest.mark.parametrize("family", ["weibull", "lognormal"])
def test_each_period_against_raw_lifetimes(family):
    test = from_warranty(SHIPPED, ZEROS)
    idata = cx.fit(test, family=family, shape_prior=stats.lognorm(3), random_seed=1)
    kind = stats.weibull_min if family == "weibull" else stats.lognorm
    law = kind(draws(idata, "shape")[:, None], scale=draws(idata, "scale")[:, None])
    age = np.repeat([3, 2, 1], [89, 134, 146])
    left = law.isf(law.sf(age) * np.random.default_rng(2).random((4000, len(age)))) - age
    counts = [np.sum((left > x) & (left <= x + 1), axis=1) for x in range(3)]
    table = cx.forecast(idata, test, periods=3)
    assert table.index[2] == ("count(2 to 3)", "posterior")
    np.testing.assert_allclose(table, np.quantile(counts, [0.5, 0.025, 0.975], axis=1).T, atol=1.5)


def test_what_a_forecast_cannot_give():
    idata = cx.fit(FIVE_OF_EIGHT, random_seed=1, min_loc=0)
    table = cx.forecast(idata, FIVE_OF_EIGHT, periods=[100, 300])
    assert table.index.get_level_values("method").tolist() == ["posterior", "exact", "posterior"]
    with pytest.raises(ValueError, match="must be positive and rise"):
        cx.forecast(idata, FIVE_OF_EIGHT, periods=[300, 100])
    with pytest.raises(ValueError, match="pass the result of fit"):
        cx.forecast(cx.mle(FIVE_OF_EIGHT), FIVE_OF_EIGHT)


def test_forecast_limits_are_those_of_a_plain_grid():
    returns = np.triu([[6, 13, 17, 19]] * 4)
    test, rng = cx.LifeTest.from_warranty([3000] * 4, returns), np.random.default_rng(1)
    table = cx.forecast(cx.fit(test, family="weibull", random_seed=1), test, periods=3)

    scale, shape = (x[:, None] for x in plain_grid_draws(test, rng, 40_000))
    life, ages, running = stats.weibull_min(shape, scale=scale), np.arange(4, 0, -1), 3000
    running -= returns.sum(axis=1)
    for period, limits in enumerate(table[["lower", "upper"]].to_numpy()):
        chance = (life.sf(ages + period) - life.sf(ages + period + 1)) / life.sf(ages)
        counts = rng.binomial(running, chance).sum(axis=1)
        np.testing.assert_allclose(limits, np.quantile(counts, [0.025, 0.975]), rtol=0.03)


PERIODS = [
    ["Jan-24", "Feb-24", "Mar-24", "Apr-24", "May-24"],
    ["November 2023", "December 2023", "January 2024", "February 2024", "March 2024"],
    ["11/2023", "12/2023", "01/2024", "02/2024", "03/2024"],
    ["Nov", "Dec", "Jan", "Feb", "Mar"],
    [10, 11, 12, 1, 2],
    [202450, 202451, 202452, 202501, 202502],
    [202051, 202052, 202053, 202101, 202102],
    ["2024-W50", "2024-W51", "2024-W52", "2025-W01", "2025-W02"],
    ["Feb-10", "Feb-17", "Feb-24", "Mar-02", "Mar-09"],
    ["2023Q3", "2023Q4", "2024Q1", "2024Q2", "2024Q3"],
    ["2019-20", "2020-21", "2021-22", "2022-23", "2023-24"],
    ["30/11/2023", "31/12/2023", "31/01/2024", "29/02/2024", "31/03/2024"],
    list(pd.date_range("2024-01-01", periods=5, freq="7D")),
    list(MONTHS),
]


@pytest.mark.parametrize("labels", PERIODS, ids=lambda x: str(x[0]))
def test_labels_of_periods(labels):
    def with_columns(*chosen):
        return from_warranty(SHIPPED, pd.DataFrame(ZEROS, labels[:3], [labels[x] for x in chosen]))

    assert with_columns(1, 2, 3) == from_warranty(SHIPPED, ZEROS)
    with pytest.raises(ValueError, match="not consecutive"):
        with_columns(1, 2, 4)
    with pytest.raises(ValueError, match="not consecutive"):
        with_columns(3, 2, 1)
    with pytest.raises(ValueError, match="is in row"):
        with_columns(2, 3, 4)


def test_rows_and_columns_may_be_dated_in_different_ways():
    rows = pd.to_datetime(["2024-01-01", "2024-02-01", "2024-03-01"])
    in_step = pd.DataFrame(ZEROS, rows, ["Feb-24", "Mar-24", "Apr-24"])
    assert from_warranty(SHIPPED, in_step) == from_warranty(SHIPPED, ZEROS)
    with pytest.raises(ValueError, match="not the periods that follow"):
        from_warranty(SHIPPED, pd.DataFrame(ZEROS, rows, ["Feb-25", "Mar-25", "Apr-25"]))


UNDER_COVER = [[2, 6, 10][: 6 - batch] for batch in range(6)]
EXPIRED = pd.DataFrame([([None] * at + x + [None] * 3)[:6] for at, x in enumerate(UNDER_COVER)])


@pytest.mark.parametrize("returns", [EXPIRED, EXPIRED.fillna(0), UNDER_COVER])
def test_units_are_watched_until_their_cover_ends(returns):
    test = from_warranty([1000] * 6, returns, length=3)
    lower, upper = [0, 1, 2, 3, 2, 1], [1, 2, 3, None, None, None]
    assert test == cx.LifeTest.from_intervals(lower, upper, count=[12, 30, 40, 3928, 992, 998])
    assert cx.mle(test, family="weibull").shape == pytest.approx(2.009, abs=5e-4)


def test_the_end_of_cover_is_never_guessed():
    with pytest.raises(ValueError, match=r"pass length=3\. Did nothing come back"):
        from_warranty([1000] * 6, EXPIRED)
    with pytest.warns(UserWarning, match="as if the cover ended.*length=3"):
        from_warranty([1000] * 6, EXPIRED.fillna(0))
    from_warranty([1000] * 6, EXPIRED.fillna(0), length=12)
    with pytest.raises(ValueError, match="after the 2 periods of cover"):
        from_warranty([1000] * 6, EXPIRED, length=2)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["exponential", "weibull"])
@pytest.mark.parametrize("size", [25, 1000])
def test_a_forecast_counts_only_the_returns_under_cover(family, size):
    test = pickle.loads(pickle.dumps(from_warranty([size] * 6, EXPIRED, length=3)))
    estimate = cx.mle(test, family=family, loc=0)
    law = stats.weibull_min(estimate.shape or 1, scale=estimate.scale)
    older, newer = size - 8, size - 2
    expected = [
        older * (1 - law.sf(3) / law.sf(2)) + newer * (1 - law.sf(2) / law.sf(1)),
        newer * (law.sf(2) - law.sf(3)) / law.sf(1),
        0,
    ]
    np.testing.assert_allclose(cx.forecast(estimate, test, periods=3).estimate, expected)
    fresh = cx.forecast(estimate, test, within=10, new=100).estimate.item()
    assert fresh == pytest.approx(100 * law.cdf(3))

    idata = cx.fit(test, family=family, loc=0, draws=500, route="quadrature", random_seed=1)
    shape = draws(idata, "shape")[:, None] if family == "weibull" else 1
    law = stats.weibull_min(shape, scale=draws(idata, "scale")[:, None])
    age = np.repeat([2, 1], [older, newer])
    life = law.isf(law.sf(age) * np.random.default_rng(2).random((2000, len(age))))
    second = np.sort(np.where(life <= 3, life - age, np.inf), axis=1)[:, 1]
    waits = cx.forecast(idata, test, failure=[2, len(age)]).estimate
    assert np.mean(second <= waits.iloc[0]) == pytest.approx(0.5, abs=0.04)
    assert waits.iloc[1] == np.inf
