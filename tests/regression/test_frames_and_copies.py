"""One table gives one answer in any container, and after any copy."""

import pickle
import subprocess
import sys

import cloudpickle
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pymc as pm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pymc_censexp as cx

TIMES = [10.0, 30, 100, 300, 500, 700]
LEVELS = ["low", "mid", "high"]


def coefficients(formula, data, **options):
    return cx.Regression(formula, data, family="exponential", **options).estimate().coef


@settings(max_examples=3)
@given(st.permutations(LEVELS), st.permutations(range(6)))
def test_pandas_polars_and_arrow_agree(levels, order):
    frame = pd.DataFrame({"t": np.take(TIMES, order), "x": [1, 5, 2, 2, 7, 3], "load": LEVELS * 2})
    polars = pl.from_pandas(frame).with_columns(
        pl.col("load").cast(pl.Enum(levels)), unused=pl.struct("t", "x")
    )
    frame["load"] = pd.Categorical(frame.load, levels, ordered=True)
    formula = "t ~ x + C(load, contr.poly)"
    for other in (polars, pa.Table.from_pandas(frame), polars.to_arrow()):
        pd.testing.assert_series_equal(coefficients(formula, other), coefficients(formula, frame))


def test_nulls_of_an_arrow_dictionary_are_missing():
    lot = pa.array(["a", "a", "b", "b", None, None]).dictionary_encode()
    with pytest.raises(ValueError, match="missing"):
        cx.Regression("t ~ lot", pa.table({"t": TIMES, "lot": lot}))
    assert cx.FailureModes(TIMES, lot).pooled.records.failed_units == 4


def test_times_keep_their_zone():
    made = pd.date_range("2024-01-01 14:00", periods=6, freq="3h", tz="Asia/Tokyo")
    frame = pd.DataFrame({"t": TIMES, "made": made})
    for table in (pa.Table.from_pandas(frame), pl.from_pandas(frame)):
        regression = cx.Regression("t ~ 1", table, event="made.dt.hour >= 12")
        assert regression.estimate().coef.item() == pytest.approx(np.log(sum(TIMES) / 4))


def test_the_largest_whole_numbers_do_not_wrap():
    size = np.array([1, 2, 3, 5, 6, 7], np.uint64) * np.uint64(2**61)
    as_given, as_floats = ({"t": TIMES, "size": x} for x in (size, size.astype(float)))
    np.testing.assert_allclose(*(coefficients("t ~ log(size)", x) for x in (as_given, as_floats)))
    labels = np.uint64(2**63) + np.array([0, 0, 1, 1, 2, 2], np.uint64)
    assert len(coefficients("t ~ C(lot)", {"t": TIMES, "lot": labels})) == 3


@pytest.mark.parametrize(
    "outcome",
    [
        {"upper": np.ma.array(TIMES, mask=[0, 0, 0, 0, 1, 1])},
        {"censored": pd.Series([0, 0, 0, 0, 1, 2], name="CNSR")},
        {"event": pa.array(["F", "F", "F", "F", "S", "S"]).dictionary_encode()},
    ],
    ids=["masked", "CNSR", "Arrow"],
)
def test_a_pickle_keeps_the_survivors(outcome):
    copy = pickle.loads(pickle.dumps(cx.Regression("t ~ 1", {"t": TIMES}, **outcome)))
    assert copy.estimate().coef.item() == pytest.approx(np.log(sum(TIMES) / 4))


@pytest.mark.slow
def test_a_model_with_a_shape_has_its_logp_in_a_new_process():
    data = {"t": TIMES, "x": [1, 5, 2, 2, 7, 3]}
    models = [
        cx.Regression("t ~ x", data, family=family).model(collapse=collapse)
        for family, collapse in [("weibull", True), ("lognormal", False)]
    ]
    script = (
        "import pickle, sys; models = pickle.load(sys.stdin.buffer); "
        "print(*(x.compile_logp(mode='FAST_COMPILE')(x.initial_point()) for x in models))"
    )
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, input=cloudpickle.dumps(models), capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    expected = [x.compile_logp()(x.initial_point()) for x in models]
    np.testing.assert_allclose(list(map(float, done.stdout.split())), expected)


def test_a_stale_threshold_is_refused_under_a_law_with_a_shape():
    regression = cx.Regression("t ~ 1", {"t": TIMES}, family="weibull", loc=None)
    with regression.model(collapse=False) as model:
        model.logp()
        pm.set_data({"time": np.add(TIMES, 50)})
        with pytest.raises(ValueError, match="is stale"):
            model.logp()
