from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DESIGNS, NEGATIVE_LIFE, ROUNDED, draws, example, expecting

import pymc_censexp as cx
from pymc_censexp.classical.point.table import existing_estimates

SHIFTS_AND_STRETCHES = st.sampled_from([(1e9, 1), (0, 1e-6), (0, 1e9)]) | st.tuples(
    st.floats(0, 1e3), st.floats(0.01, 100)
)
ROWS = st.lists(
    st.tuples(st.integers(1, 40), st.booleans(), st.integers(0, 4), st.floats(0, 1)), max_size=8
).map(lambda rows: [(5, True, 2, 0), (11, True, 1, 0), (30, True, 2, 0), *rows])


def answers(test, loc, shift=0.0, stretch=1.0):
    """Return every result for `test`, in the units from which it was shifted and stretched."""

    def standard(name, values):
        values = np.asarray(values, dtype=float)
        return values if name[0] == "R" else (values - shift * (name == "loc")) / stretch

    loc = None if loc is None else shift + stretch * loc
    results = []
    for estimate in existing_estimates(test, loc):
        results += [standard("loc", estimate.loc), standard("scale", estimate.scale)]
        results += list(standard("se", list(estimate.se.values())))
    for name, row in cx.confint(test, loc=loc, times=[shift + stretch * 8]).iterrows():
        results += list(standard(name, row[:2]))
    if test.rank is None and (test.design or not test.records.inspected.any()):
        idata = cx.fit(test, loc=loc, draws=2, chains=1, random_seed=1)
        for name in idata["posterior"].data_vars:
            results += list(standard(name, draws(idata, name)))
    return results


@expecting(ROUNDED)
@given(st.sampled_from(DESIGNS), st.sampled_from([None, 1]), SHIFTS_AND_STRETCHES)
def test_designs_move_with_the_data(design, loc, change):
    shift, stretch = change
    test = example(design)
    times = test.records.time if test.rank is not None else test.failures
    times = np.floor(1024 * times) / 1024  # so that the shift itself loses no digits
    moved = design
    if hasattr(design, "t_max"):
        moved = replace(design, t_max=shift + stretch * design.t_max)
    ours = answers(cx.LifeTest(shift + stretch * times, moved), loc, shift, stretch)
    assert ours == pytest.approx(answers(cx.LifeTest(times, design), loc), rel=1e-7, abs=3e-7)


def build(rows, inspected, shift=0.0, stretch=1.0):
    time, failed, count, share = np.transpose(rows)
    earlier = np.floor(share * time)
    time, earlier = shift + stretch * time, np.where(share, shift + stretch * earlier, -np.inf)
    if inspected:
        lower = np.where(failed * share, earlier, time)
        return cx.LifeTest.from_intervals(lower, np.where(failed, time, np.inf), count=count)
    entry = np.where(earlier > shift, earlier, -np.inf)
    return cx.LifeTest.from_records(time, failed, count=count, entry=entry)


@expecting(NEGATIVE_LIFE, ROUNDED)
@given(ROWS, st.booleans(), st.sampled_from([None, 0]), SHIFTS_AND_STRETCHES)
def test_records_move_with_the_data(rows, inspected, loc, change):
    ours = answers(build(rows, inspected, *change), loc, *change)
    assert ours == pytest.approx(answers(build(rows, inspected), loc), rel=1e-7, abs=3e-7)


@expecting(NEGATIVE_LIFE, ROUNDED)
@given(ROWS, st.booleans(), st.sampled_from([None, 0]), st.randoms(use_true_random=False))
def test_order_of_rows_and_counts_do_not_matter(rows, inspected, loc, random):
    repeated = [
        (time, failed, 1, share) for time, failed, count, share in rows for _ in range(count)
    ]
    random.shuffle(repeated)
    grouped, single = build(rows, inspected), build(repeated, inspected)
    assert grouped == single
    assert answers(grouped, loc) == pytest.approx(answers(single, loc), rel=1e-7)


@pytest.mark.classical
@given(ROWS, st.floats(-1e6, 1e6), st.floats(1e-6, 1e9))
def test_regression_moves_with_time_and_covariates(rows, offset, stretch):
    time, failed, count, x = np.transpose([*rows, (20, True, 1, 1)])
    columns = {"time": time, "failed": failed, "count": count, "x": np.round(x, 2)}
    moved = columns | {"time": stretch * time, "x": columns["x"] + offset}
    one, two = (
        cx.Regression("time ~ x", data, event="failed", count="count").estimate()
        for data in (columns, moved)
    )
    assert [two.coef["x"], two.se["x"]] == pytest.approx([one.coef["x"], one.se["x"]], abs=1e-7)
    assert two.loglik == pytest.approx(one.loglik - one.failures * np.log(stretch), abs=1e-6)
