"""Many lots in one table."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import DESIGNS, ROUNDED, example, expecting

import pymc_censexp as cx

pytestmark = pytest.mark.classical


def one_by_one(lots, **options):
    with warnings.catch_warnings(action="ignore"):
        return pd.concat({name: cx.confint(x, **options) for name, x in lots.items()})


def simulated_lots():
    rng = np.random.default_rng(1)
    tests = [x.simulate(20, 5, random_seed=rng) for x in DESIGNS[:-1] for _ in range(3)]
    tests += [cx.LifeTest.of_rows(x.rows) for x in tests]
    return {
        f"lot {99 - k}": x for k, x in enumerate(x for x in tests if x.records.failed_units > 1)
    }


@pytest.mark.filterwarnings("ignore:.* lots have a warning")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"loc": 1},
        {"prob": 0.8, "side": "lower", "quantities": ["B10", "rate"]},
        {"loc": 0, "side": "upper", "quantities": "MTBF"},
        {"loc": 0, "times": [22]},
    ],
    ids=str,
)
def test_the_table_is_that_of_a_loop(options):
    lots = simulated_lots()
    table = cx.confint(lots, **options)
    assert table.index.names == ["lot", "quantity"]
    expected = one_by_one(lots, **options)
    assert table.index.tolist() == expected.index.tolist()
    pd.testing.assert_frame_equal(
        table.drop(columns="note").reset_index(drop=True),
        expected.reset_index(drop=True),
        rtol=1e-9,
    )


def test_what_split_returns():
    data = cx.datasets.capacitors()
    lots = cx.LifeTest.from_records(data.time, data.status).split(data.voltage)
    table = cx.mle(lots, loc=0)
    assert table.index.name == "voltage"
    np.testing.assert_allclose(table.scale, data.groupby("voltage").time.sum() / 8)
    assert cx.mle(lots, family="weibull")["shape"][250] == cx.mle(lots[250], family="weibull").shape
    assert cx.exponentiality_test(lots).pvalue[300] == cx.exponentiality_test(lots[300]).pvalue
    assert cx.confint(lots, 0.9, loc=0).lower[200, "scale"] == pytest.approx(
        cx.confint(lots[200], 0.9, loc=0).lower.item()
    )


def test_a_lot_without_an_answer_stops_no_other():
    lots = [example(cx.TypeII(9, 4)), cx.LifeTest([], cx.TypeI(3, 5)), cx.LifeTest([0.5, 3.1])]
    table = cx.umvue(lots, loc=1)
    assert table.scale[0] == cx.umvue(lots[0], loc=1).scale
    assert table.scale.isna().tolist() == [False, True, True]
    assert table.note.str[:11].tolist() == ["", "There is no", "loc=1 is ab"]
    limits = cx.confint(lots, loc=1)
    assert limits.lower.isna().tolist() == [False, False, True]
    with pytest.raises(ValueError, match="prob must"):
        cx.confint(lots, 95)


@expecting(ROUNDED)
def test_the_warnings_of_many_lots_come_as_one():
    lots = [cx.TypeII(30, 9).simulate(10, 5, random_seed=k) for k in range(6)]
    lots = [cx.LifeTest(x.failures.round(), x.design) for x in lots]
    with pytest.warns(UserWarning, match="of the 6 lots have a warning.*look rounded") as said:
        table = cx.confint(lots)
    assert len(said) == 1
    assert table.note.str.contains("resolution=").sum() >= 10


def test_many_lots_together_can_reject_the_exponential():
    lots = [cx.TypeII(4).simulate(family="weibull", shape=2, random_seed=k) for k in range(30)]
    with pytest.warns(UserWarning, match="rank_families"):
        cx.confint(lots, loc=0)
