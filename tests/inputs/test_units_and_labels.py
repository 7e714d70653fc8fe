"""Start-stop rows, and values that are paired by their labels."""

import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support import ROUNDED, assert_mean, draws, expecting, posterior_of

import pymc_censexp as cx
from pymc_censexp.compat import loo_fields

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning:test_units_and_labels"),
    pytest.mark.filterwarnings("ignore:Estimated shape parameter"),
]

PUMPS = pd.DataFrame({"pump": list("abcdefghij"), "stop": [7, 16, 24, 38] + [40] * 6})
PUMPS["failed"] = PUMPS.stop < 40
LOG = pd.DataFrame(
    [
        (x.pump, start, min(start + 10, x.stop), x.failed and x.stop <= start + 10)
        for x in PUMPS.itertuples()
        for start in range(0, x.stop, 10)
    ],
    columns=["pump", "start", "stop", "failed"],
)
WHOLE = cx.LifeTest.from_records(PUMPS.stop, PUMPS.failed, resolution=0)


def logged(log=LOG, **options):
    options = {"id": log.pump, "entry": log.start, "resolution": 0} | options
    return cx.LifeTest.from_records(log.stop, log.failed, **options)


@given(st.permutations(range(len(LOG))))
def test_rows_with_one_id_are_one_unit_in_any_order(order):
    test = logged(LOG.iloc[order])
    assert test.n == 10
    assert test.histories.whole.same_as(WHOLE.records)
    assert test.mean_time() == WHOLE.mean_time()


@pytest.mark.parametrize("loc", [0, None])
def test_a_log_has_the_answers_of_one_row_a_pump(loc):
    options = {"loc": loc, "min_loc": None if loc == 0 else 0, "random_seed": 1}
    options |= {"log_likelihood": True, "posterior_predictive": True}
    test = pickle.loads(pickle.dumps(logged()))
    ours, expected = cx.fit(test, **options), cx.fit(WHOLE, **options)
    assert "10 units in 34 rows: 4 failures, 6 survivors" in repr(test)
    assert cx.forecast(ours, test, within=[100]).equals(cx.forecast(expected, WHOLE, within=[100]))
    assert ours["log_likelihood"]["life"].unit.values.tolist() == PUMPS.pump.tolist()
    np.testing.assert_allclose(ours["log_likelihood"]["life"], expected["log_likelihood"]["life"])
    scores = [cx.loo(*x)[loo_fields()[0]] for x in ((ours, test), (expected, WHOLE))]
    np.testing.assert_allclose(*scores, rtol=1e-4)
    lives, start = ours["predictions"]["life"].values.reshape(-1, 10), loc
    if loc is None:
        start = draws(ours, "loc")[:, None]
    assert_mean((lives - start) / draws(ours, "scale")[:, None], 1)
    assert ours["observed_data"]["life"].values.tolist() == PUMPS.stop.tolist()
    assert ours["posterior_predictive"]["life"].max() == 40


@pytest.mark.parametrize("loc", [0, None, "proportional"])
def test_a_regression_of_a_log(loc):
    rng = np.random.default_rng(1)
    variables = {"beta": rng.normal(4.4, 0.2, (1000, 1))}
    variables |= {0: {}, None: {"loc": rng.uniform(0, 7, 1000)}}.get(
        loc, {"loc_ratio": rng.uniform(0, 0.03, 1000)}
    )
    idata = posterior_of(variables)
    ours = cx.Regression("Surv(start, stop, failed) ~ 1", LOG, id="pump", loc=loc)
    expected = cx.Regression("Surv(stop, failed) ~ 1", PUMPS, loc=loc)
    assert ours.estimate().units == 10
    assert cx.forecast(idata, ours, within=100).equals(cx.forecast(idata, expected, within=100))
    scores = [cx.loo(idata, x)[loo_fields()[0]] for x in (ours, expected)]
    np.testing.assert_allclose(*scores, atol=1e-3)
    for mine, theirs in zip(
        *(cx.plot_residuals(idata, x).lines for x in (ours, expected)), strict=True
    ):
        np.testing.assert_allclose(mine.get_data(), theirs.get_data())


def test_a_unit_goes_on_under_the_stress_of_its_last_row():
    data = {"start": [0, 10, 0], "stop": [10, 20, 5], "failed": [0, 0, 1], "x": [0, 1, 0]}
    regression = cx.Regression("Surv(start, stop, failed) ~ x", data, id=["a", "a", "b"])
    idata = posterior_of({"beta": np.tile(np.log([100, 0.1]), (1000, 1))})
    assert cx.forecast(idata, regression).estimate.item() == pytest.approx(10 * np.log(2), rel=0.02)
    assert len(cx.plot_life_stress(idata, regression, "x").lines[-1].get_xdata()) == 1


def test_terms_and_draws_by_unit_follow_the_rows():
    test = cx.LifeTest.from_records([10, 20, 5], [0, 1, 1], entry=[0, 10, 0], id=[7, 7, 8])
    with pm.Model() as model:
        life = cx.likelihood("life", test, scale=[100, 10, 4], by_unit=True)
    terms = model.compile_logp(sum=False)({})[0]
    np.testing.assert_allclose(terms, [-0.1 - 1 - np.log(10), -1.25 - np.log(4)])
    assert_mean(pm.draw(life, 3000, random_seed=1), [100 - 90 * np.exp(-0.1), 4])


def test_a_forecast_warns_of_rows_that_chain():
    test = logged(id=None)
    idata = cx.fit(test, loc=0, random_seed=1)
    with pytest.warns(UserWarning, match="id="):
        cx.forecast(idata, test)
    assert len(cx.forecast(idata, logged(id=LOG.index))) == 2
    rng = np.random.default_rng(1)
    entry = rng.integers(1, 60, 40)
    late = cx.LifeTest.from_records(entry + rng.integers(1, 90, 40), entry % 2, entry=entry)
    assert np.isin(entry, late.records.lower[late.records.survived]).any()
    assert not late.histories.seem_to_chain()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start": LOG.start.replace(20, 19)}, "overlap"),
        ({"start": 0}, "overlap"),
        ({"failed": LOG.failed | (LOG.index == 1)}, r"after its failure: row 2 \('b'\)"),
        ({"n": 1 + LOG.index % 2}, "differ in count"),
        ({"pump": LOG.pump.replace("c", None)}, "missing"),
    ],
)
def test_rows_that_are_not_those_of_one_unit(change, message):
    log = LOG.assign(n=1).assign(**change)
    with pytest.raises(ValueError, match=message):
        logged(log, count=log.n)
    with pytest.raises(ValueError, match=message):
        cx.Regression("Surv(start, stop, failed) ~ 1", log, id="pump", count="n")


LOTS = pd.DataFrame({"h": [10, 900, 20, 800, 30, 700], "lot": list("ABABAB")})


def test_split_pairs_by_label():
    test = cx.LifeTest.from_records(LOTS.h.sort_values())
    for same in (test, pickle.loads(pickle.dumps(test))):
        assert [x.mean_time() for x in same.split(LOTS.lot)] == [20, 800]
    assert [x.mean_time() for x in test.split(list("AAABBB"))] == [20, 800]
    with pytest.raises(ValueError, match="different indexes"):
        test.split(LOTS.lot.set_axis(range(1, 7)))
    with pytest.raises(ValueError, match="different indexes"), pm.Model():
        cx.likelihood("life", test, scale=LOTS.h)
    assert logged().split(LOG.pump < "e").map(lambda x: x.n).tolist() == [6, 4]
    with pytest.raises(ValueError, match="one unit have different labels"):
        logged().split(LOG.start)


@expecting(ROUNDED)
@pytest.mark.parametrize("numbers", [[100, 200, 300], [0, 1, 2]])
def test_numbered_lots_keep_their_labels(numbers):
    lots = cx.LifeTest.from_records([1, 2, 30, 40, 500, 600]).split(np.repeat(numbers, 2))
    with pm.Model() as model:
        cx.likelihood("life", lots, scale=1, dims="lot")
    assert list(model.coords["lot"]) == numbers
    for build in (
        lambda: cx.likelihood("life", lots, scale=1, dims="lot"),
        lambda: cx.likelihood("life", lots, scale=pm.LogNormal("scale", dims="lot")),
        lambda: cx.Threshold("loc", pm.Normal.dist(), below=lots.map(lambda x: 1), dims="lot"),
    ):
        with pm.Model(coords={"lot": numbers[::-1]}), pytest.raises(ValueError, match="order"):
            build()
    scale = xr.DataArray([[[3.0, 2, 1]] * 2], {"chain": [0], "draw": [0, 1], "lot": numbers[::-1]})
    table = cx.compare(scale.to_dataset(name="scale"), lots, loc=0, coords={"lot": numbers[0]})
    assert table.estimate["scale"][["posterior", "mle"]].tolist() == [1, 1.5]


def test_group_effects_are_read_by_label():
    levels = ["low", "mid", "high"]
    data = pd.DataFrame({"t": [1.0, 10, 100], "g": levels})
    effects = xr.DataArray([[np.log(data.t)] * 2], {"chain": [0], "draw": [0, 1], "group": levels})
    posterior = xr.Dataset(
        {"group_effect": effects, "beta": 0 * effects[..., :1].drop_vars("group").rename(group="k")}
    )
    regression = cx.Regression("t ~ 1", data, group="g")
    np.testing.assert_allclose(regression.predict(posterior, data).estimate, data.t)
    for chosen in ("high", ["high"]):
        part = posterior.sel(group=chosen)
        assert regression.predict(part, data[2:]).estimate.item() == pytest.approx(100)
        with pytest.raises(ValueError, match="these rows have others"):
            regression.predict(part, data)


def test_a_series_in_the_context_is_paired_by_label():
    cap = cx.datasets.capacitors()
    ordered, z = cap.sort_values("time"), cap.temperature
    for context in ({"z": z}, {"z": ordered.temperature}, {"z": ordered.temperature.to_numpy()}):
        regression = cx.Regression(
            "time ~ I(voltage / z)", ordered, event="status", context=context
        )
        assert regression.estimate().coef.iloc[1] == pytest.approx(-0.960, abs=5e-4)
    with pytest.raises(ValueError, match="names 'z'"):
        regression.predict(regression.estimate(), {"voltage": [200]})
    other = cx.Regression(
        "time ~ I(voltage / x.temperature)", ordered, event="status", context={"x": cap}
    )
    assert other.estimate().loglik == pytest.approx(regression.estimate().loglik)
    with pytest.raises(ValueError, match="different indexes"):
        cx.Regression("time ~ I(voltage / z)", ordered, context={"z": z[1:]})
    with pytest.raises(ValueError, match="make them a column"):
        cx.Regression("time ~ f(voltage)", ordered, context={"f": lambda v: v / z})


def test_the_scales_of_a_study_are_not_paired_with_other_groups():
    data = pd.DataFrame({"x": [0.0, 1, 2], "scale": [1.0, 2, 4]})
    groups = cx.TypeIIGroups("~ x", data, r=3)
    assert cx.simulate_study(groups, scale=data.scale, replicates=5).truth["x"].iloc[0] > 0
    with pytest.raises(ValueError, match="different indexes"):
        cx.simulate_study(groups, scale=data.scale[::-1], replicates=5)
