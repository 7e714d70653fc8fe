"""Nevada tables, and the returns to come."""

import io

import field_coverage
import numpy as np
import pandas as pd
import polars as pl
import pytest
from coverage_cells import Cell
from scipy import stats
from support import FIVE_OF_EIGHT, draws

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
    idata = cx.fit(test, family=family, random_seed=1)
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


def test_coverage_in_brief():
    result = Cell(field_coverage.returns, ("weibull", 6, 100)).measure(25, seed=1)
    assert result.silent > 20
    assert max(result.misses.values()) <= 4
