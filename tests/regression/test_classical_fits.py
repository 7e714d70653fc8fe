import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import optimize, stats
from support import FEW_FAILURES, expecting, reference

import pymc_censexp as cx

CAPACITORS = cx.datasets.capacitors()
FORMULA = "time ~ log(voltage) + temperature"


def capacitors(formula=FORMULA, data=CAPACITORS, **options):
    return cx.Regression(formula, data, event="status", **options)


@expecting(FEW_FAILURES)
@pytest.mark.parametrize(
    ("regression", "coef", "se", "loglik"),
    [
        (
            cx.Regression("time ~ log(voltage)", reference("insulating_fluid_4_voltages")),
            [65.2051714274, -17.8123501641],
            [5.79411693117, 1.65729737786],
            -162.098184834,
        ),
        (
            cx.Regression("hours ~ 1", cx.datasets.generator_fans(), event="status"),
            [10.264768539],
            [0.28867513459],
            -135.177222468,
        ),
        (
            capacitors(),
            [21.880116815259, -1.659672650185, -0.031436348224],
            [7.814128958387, 0.818756381435, 0.035371700053],
            -258.95256149,
        ),
    ],
    ids=["fluid", "fans", "capacitors"],
)
def test_ml_matches_survreg(regression, coef, se, loglik):
    result = regression.estimate()
    np.testing.assert_allclose(
        [*result.coef, *result.se, result.loglik], [*coef, *se, loglik], 5e-8
    )
    np.testing.assert_allclose(np.diag(result.cov), np.square(se), 1e-7)
    np.testing.assert_allclose(result.confint(0.9).T, stats.norm.interval(0.9, coef, se), 1e-6)
    assert f"{loglik:.4f}" in repr(result)


@expecting(FEW_FAILURES)
@pytest.mark.parametrize("offset", [30_000, 10**9])
@pytest.mark.parametrize("method", ["ml", "wls", "swls", "bias_reduced"])
def test_raw_uncentred_covariates(method, offset):
    near = pd.DataFrame({"x": np.repeat([1, 5, 12, 20], 2), "t": [90, 60, 41, 70, 9, 22, 3, 1]})
    far = near.assign(x=near.x + offset)
    models = [cx.Regression("t ~ x", data) for data in (near, far)]
    results = [model.estimate(method) for model in models]
    assert results[1].coef["x"] == pytest.approx(results[0].coef["x"], rel=1e-9)
    assert results[1].se["x"] == pytest.approx(results[0].se["x"], rel=1e-9)
    np.testing.assert_allclose(*map(cx.Regression.predict, models, results, (near, far)), rtol=1e-6)


@expecting(FEW_FAILURES)
def test_categoricals_and_interactions_give_each_cell_its_mean():
    regression = capacitors("time ~ C(voltage) * C(temperature)")
    assert "C(voltage)[T.250]:C(temperature)[T.180]" in regression.terms
    totals = CAPACITORS.groupby(["voltage", "temperature"], as_index=False).sum()
    table = regression.predict(regression.estimate(), totals, times=[500])
    means = totals.time / totals.status
    np.testing.assert_allclose(table.loc["mean"].estimate, means)
    np.testing.assert_allclose(table.loc["mean"].upper, means * np.exp(stats.norm.ppf(0.975) / 2))
    np.testing.assert_allclose(table.loc["R(500)"].estimate, np.exp(-500 / means))
    for rows in (0, 1):
        assert len(regression.predict(regression.estimate(), totals[:rows])) == rows


def test_unknown_loc_is_the_joint_maximum():
    result, x = (
        capacitors("time ~ log(voltage)", loc=None).estimate(),
        np.log(CAPACITORS.voltage / 270),
    )

    def fall(beta):
        life = stats.expon(CAPACITORS.time.min(), np.exp(beta[0] + beta[1] * x))
        return -np.where(
            CAPACITORS.status, life.logpdf(CAPACITORS.time), life.logsf(CAPACITORS.time)
        ).sum()

    best = optimize.minimize(fall, [7, 0])
    assert result.loc == CAPACITORS.time.min()
    assert [result.coef.iloc[1], result.loglik] == pytest.approx([best.x[1], -best.fun], rel=1e-5)


@pytest.mark.parametrize("method", ["ml", "wls"])
def test_containers_codings_and_counts_change_nothing(method):
    expected, original = capacitors().estimate(method).coef, CAPACITORS.copy()
    grouped = CAPACITORS.value_counts().reset_index()
    marked = CAPACITORS.assign(
        time=CAPACITORS.time.astype(str) + np.where(CAPACITORS.status, "", "+")
    )
    for regression in [
        capacitors(data=pl.DataFrame(CAPACITORS.to_dict("list"))),
        capacitors(data=CAPACITORS.to_xarray()),
        capacitors(data=CAPACITORS.convert_dtypes()[::-1]),
        capacitors(data=CAPACITORS.astype({"voltage": "int16", "temperature": "uint8"})),
        capacitors(data=CAPACITORS.assign(status=np.where(CAPACITORS.status, " Failed", "S"))),
        capacitors(data=CAPACITORS.assign(time=pd.to_timedelta(CAPACITORS.time, "h")), unit="h"),
        capacitors(data=CAPACITORS.astype({"time": str, "voltage": str})),
        capacitors(data=grouped, count="count"),
        cx.Regression(FORMULA, marked),
    ]:
        np.testing.assert_allclose(regression.estimate(method).coef, expected, rtol=1e-10)
    assert CAPACITORS.equals(original)


def test_numbers_held_as_text_do_not_silently_become_levels():
    text = CAPACITORS.assign(temperature=CAPACITORS.temperature.astype(str) + " ")
    with pytest.warns(UserWarning, match="'temperature' holds numbers as text"):
        regression = capacitors(data=text)
    np.testing.assert_allclose(regression.estimate().coef, capacitors().estimate().coef)
    lots = capacitors("time ~ lot", changed(lot=["1", "2020-01"] * 32))
    assert len(lots.predict(lots.estimate(), {"lot": ["1"]})) == 1
    assert len(capacitors("time ~ C(voltage)", text.astype({"voltage": str})).terms) == 4


def test_later_changes_to_the_frame_do_not_reach_the_regression():
    data = CAPACITORS.astype(float)
    regression = capacitors("time ~ 0 + voltage", data)
    before = regression.estimate().coef
    data.iloc[:, :] = 1.0
    assert regression.estimate().coef.equals(before)


@pytest.mark.parametrize("formula", ["time ~ voltage", "time ~ halved(voltage) + temperature"])
def test_the_frame_is_never_written_to(formula):
    def halved(values):
        np.asarray(values.array)[:] /= 2
        return values

    data = CAPACITORS.astype(float)
    regression = cx.Regression(formula, data, event="status", context={"halved": halved})
    regression.estimate()
    assert data.equals(CAPACITORS.astype(float))


def changed(**columns):
    return CAPACITORS.assign(**columns)


LOT = np.where(CAPACITORS.status | (CAPACITORS.voltage < 300), "old", "new")
ROW_7 = CAPACITORS.index == 7


@expecting(".* is negative among")
@pytest.mark.parametrize(
    ("formula", "data", "method", "message"),
    [
        (
            "time ~ voltage + kv",
            changed(kv=CAPACITORS.voltage / 1e3),
            "ml",
            "'kv' is a comb.*'voltage'",
        ),
        ("time ~ one", changed(one=3.0), "ml", "'one' is the same in every row"),
        ("time ~ lot", changed(lot=LOT), "ml", "'lot' has no failures at level 'new'"),
        ("time ~ new", changed(new=1.0 * (LOT == "new")), "ml", r"\['new'\] single out rows"),
        (FORMULA, changed(voltage=CAPACITORS.voltage.mask(ROW_7)), "ml", "'voltage'.*row 7"),
        (FORMULA, changed(time=CAPACITORS.time.mask(ROW_7)), "ml", "'time'.*row 7"),
        (FORMULA, changed(status=CAPACITORS.status.mask(ROW_7)), "ml", "'status'.*row 7"),
        (FORMULA, changed(voltage=CAPACITORS.voltage * ~ROW_7), "ml", r"'log\(voltage\)'.*row 7"),
        (FORMULA, changed(status=CAPACITORS.status + 1), "ml", "R's 1/2 coding"),
        (FORMULA, changed(temperature=["1,234", "170"] * 32), "ml", r"row 0 \('1,234'\)"),
        (FORMULA, changed(status=0), "ml", "no failures"),
        (FORMULA, changed(time=CAPACITORS.time - 300), "ml", "loc=0 is above the first failure"),
        (
            FORMULA,
            changed(time=CAPACITORS.time + (CAPACITORS.index == 36)),
            "wls",
            "type II.*row 36",
        ),
        ("time ~ pressure", CAPACITORS, "ml", "pressure"),
        ("~ voltage", CAPACITORS, "ml", "time column on its left"),
        (FORMULA, CAPACITORS, "ols", "method must be one of"),
    ],
)
def test_faults_are_named(formula, data, method, message):
    with pytest.raises(ValueError, match=message):
        capacitors(formula, data).estimate(method)


def test_unknown_level_at_prediction():
    regression = capacitors("time ~ C(voltage)")
    with pytest.raises(ValueError, match=r"'voltage' has levels.*row 1 \(100\)"):
        regression.predict(regression.estimate(), {"voltage": [200, 100]})


def test_many_rows_with_a_rare_level():
    lot = np.where(np.arange(50_000) == 5, "rare", "common")
    data = pd.DataFrame({"time": np.random.default_rng(1).exponential(9, 50_000), "lot": lot})
    means = np.log(data.groupby("lot").time.mean())
    coef = cx.Regression("time ~ 0 + lot", data).estimate().coef
    np.testing.assert_allclose(coef, means, rtol=1e-10)
