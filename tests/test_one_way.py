"""What works on a test works on a regression, and under the names that people use."""

import json
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats
from support import MICE, assert_mean, log_likelihood

import pymc_censexp as cx
from pymc_censexp.compat import build_result, loo_fields

HAMELIN = cx.datasets.hamelin()
CAPACITORS = cx.datasets.capacitors()


def capacitors(data=CAPACITORS, **options):
    return cx.Regression("time ~ log(voltage)", data, event="status", **options)


def test_mle_is_a_name_of_ml():
    assert repr(capacitors().estimate("mle")) == repr(capacitors().estimate("ml"))
    groups = cx.TypeIIGroups("~ x", {"x": [-1, 0, 1]}, r=4)
    assert groups.sampling_moments("mle").equals(groups.sampling_moments("ml"))
    for design, name, own in ((groups, "mle", "ml"), (cx.TypeII(5), "ml", "mle")):
        one, two = (
            cx.simulate_study(design, methods=x, replicates=9, random_seed=1) for x in (name, own)
        )
        assert one.equals(two)


def test_the_exact_route_by_name():
    named, chosen = (cx.fit(HAMELIN, route=x, random_seed=1) for x in ("exact", "auto"))
    assert named["posterior"]["scale"].equals(chosen["posterior"]["scale"])
    with pytest.raises(cx.NotEstimableError, match="route='quadrature'"):
        cx.fit(cx.LifeTest(MICE, cx.TypeII(15, 10), resolution=1), route="exact")


@pytest.mark.parametrize("estimator", [cx.mle, cx.umvue, cx.blue])
@pytest.mark.parametrize(("known", "free"), [({}, 2), ({"loc": 3}, 1), ({"scale": 4}, 1)])
def test_loglik_and_aic(estimator, known, free):
    fit = estimator(HAMELIN, **known)
    assert fit.loglik == pytest.approx(log_likelihood(HAMELIN, fit.loc, fit.scale))
    assert fit.aic == pytest.approx(2 * free - 2 * fit.loglik)


@pytest.mark.parametrize("loc", [0, None])
def test_a_test_and_its_regression_have_one_aic(loc):
    fans = cx.datasets.generator_fans()
    of_test = cx.mle(cx.LifeTest.from_records(fans.hours, fans.status), loc=loc)
    assert of_test.aic == pytest.approx(
        cx.Regression("hours ~ 1", fans, event="status", loc=loc).estimate().aic
    )


def test_standard_errors_read_alike():
    for se in (cx.mle(HAMELIN).se, capacitors().estimate().se):
        plain = dict(se)
        assert list(se.index) == list(se.keys()) == list(plain)
        assert se.to_dict() == dict(se.items()) == plain
        assert np.asarray(se).tolist() == se.tolist() == list(plain.values())
        assert se.iloc[1] == se.loc[se.index[1]] == se[se.index[1]] == se[list(plain)].iloc[1]
    assert json.loads(json.dumps(cx.mle(HAMELIN).se)) == cx.mle(HAMELIN).se


def test_a_known_scale_has_no_error_at_a_corner():
    test = cx.LifeTest([6, 7, 9], cx.TypeII(5, 3), resolution=1, rounding="up")
    assert cx.mle(test, scale=50).se["scale"] == 0


def test_quantities_by_any_of_their_names():
    names = ["MTBF", "mttf", "Mean", "b10", "MEDIAN", "Rate"]
    table = cx.confint(HAMELIN, quantities=names).iloc[2:]
    assert table.index.tolist() == names
    plain = cx.confint(HAMELIN, quantities=["mean", "B10", "median", "rate"])
    np.testing.assert_array_equal(table, plain.iloc[[2, 2, 2, 3, 4, 5]])
    fit = cx.umvue(HAMELIN)
    assert [fit.value(x) for x in ("MTBF", "B10", "RATE")] == pytest.approx(
        [fit.mean, fit.quantile(0.1), fit.rate]
    )
    with pytest.raises(ValueError, match="known to be 0"):
        cx.confint(HAMELIN, loc=0, quantities="LOC")
    with pytest.raises(ValueError, match="known='scale' fixes"):
        cx.simulate_study(cx.TypeII(5), known="scale", quantities="Rate")


@pytest.mark.parametrize("loc", [0, None, "proportional"])
def test_one_side_of_a_regression(loc):
    fit = capacitors(loc=loc).estimate()
    both = fit.confint(0.9, method="calibrated")
    lower, upper = (fit.confint(0.95, method="calibrated", side=x) for x in ("lower", "upper"))
    np.testing.assert_allclose([lower.lower, upper.upper], both.T)
    assert lower.upper.tolist() == (-upper.lower).tolist() == [np.inf] * 2


@pytest.mark.parametrize("rounding", ["nearest", "up"])
def test_rounded_times_in_a_regression(rounding):
    data = CAPACITORS.assign(time=lambda x: np.ceil(x.time / 100) * 100)
    rounded = capacitors(data, resolution=100, rounding=rounding)
    upper = data.time + (50 if rounding == "nearest" else 0)
    windows = data.assign(
        time=data.time.mask(data.status == 1, upper - 100), upper=upper.where(data.status == 1)
    )
    by_hand = cx.Regression("time ~ log(voltage)", windows, upper="upper")
    assert repr(rounded.estimate()) == repr(by_hand.estimate())
    assert repr(pickle.loads(pickle.dumps(rounded)).estimate()) == repr(by_hand.estimate())
    for name, values in rounded.model_data(data).items():
        np.testing.assert_array_equal(values, by_hand.model_data(windows)[name])


def test_late_entry_under_inspections():
    lower, upper, entry = [None, 4, 8, 12], [4, 8, 12, None], [1, 2, 0, 5]
    test = cx.LifeTest.from_intervals(lower, upper, entry=entry)
    shifted = cx.LifeTest.from_intervals([None, 2, 8, 7], [3, 6, 12, None])
    assert cx.mle(test, loc=0).scale == pytest.approx(cx.mle(shifted, loc=0).scale)
    with pytest.raises(ValueError, match="entry comes after"):
        cx.LifeTest.from_intervals(lower, upper, entry=5)


def test_coords_pick_a_lot():
    tests = {"a": HAMELIN, "b": cx.datasets.hamelin(2)}
    fits = [cx.fit(x, loc=0, random_seed=1) for x in tests.values()]
    scale = xr.concat([x["posterior"]["scale"] for x in fits], pd.Index(list(tests), name="lot"))
    both = build_result({"posterior": xr.Dataset({"scale": scale.transpose(..., "lot")})})
    picked, elpd = {"coords": {"lot": "b"}, "loc": 0}, loo_fields()[0]
    np.testing.assert_allclose(
        cx.loo(both, tests, **picked)[elpd], cx.loo(fits[1], tests["b"])[elpd]
    )
    ours, alone = (
        cx.plot_reliability(both, tests, **picked),
        cx.plot_reliability(fits[1], tests["b"]),
    )
    np.testing.assert_array_equal(ours.lines[0].get_data(), alone.lines[0].get_data())
    plt.close("all")


def test_times_alone_are_a_complete_sample():
    assert cx.LifeTest([3, 5, 7]) == cx.LifeTest([7, 3, 5], cx.TypeII(3))
    with pytest.raises(ValueError, match="needs its design"):
        cx.LifeTest([])
    with pytest.raises(ValueError, match="from_records"):
        cx.LifeTest([3, "5+"])


def test_totals_in_a_list():
    totals = [cx.LifeTest.from_totals(*x) for x in ((80, 5), (30, 0), (60, 4, "failure"))]
    scale = np.array([10.0, 20, 12, 9])
    with pm.Model() as model:
        life = cx.likelihood("life", [*totals, HAMELIN], scale=scale)
    expected = *stats.poisson.logpmf([5, 0], [8, 1.5]), stats.gamma.logpdf(60, 4, scale=12)
    np.testing.assert_allclose(model.logp(sum=False)[0].eval()[:3], expected)
    assert_mean(pm.draw(life, 400, random_seed=1)[:, :3], [8, 1.5, 48])
    with pm.Model():
        for given in (
            {"scale": 5, "loc": 1},
            {"scale": 5, "loc": pm.Flat("loc")},
            {"dist": pm.Weibull.dist(1, 2)},
        ):
            with pytest.raises(cx.NotEstimableError, match="totals"):
                cx.likelihood("life", totals, **given)


@pytest.mark.parametrize(
    ("loc", "name"),
    [(0, "Wald"), (None, "modified signed root"), ("proportional", "conditional, by simulation")],
)
def test_tables_name_their_interval(loc, name):
    regression = capacitors(loc=loc)
    fit = regression.estimate()
    for table in (fit.summary(), regression.predict(fit, {"voltage": [250]})):
        assert table.attrs["method"] == name
        assert name in str(table)


def test_printing_starts_no_sampler(monkeypatch):
    monkeypatch.delattr("pymc_censexp.classical.coefficients.simulated.sample")
    assert "summary() gives them" in repr(capacitors(loc="proportional").estimate())
