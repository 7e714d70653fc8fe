"""What users wrote and stored with any release still works."""

import inspect
import json
import pickle
from functools import reduce

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import MICE, ROOT, draws

import pymc_censexp as cx

FIRST = ROOT / "tests" / "released" / "4609469"
SECOND = ROOT / "tests" / "released" / "5d29210"
API = {
    f"{release.name}:{name}": parameters
    for release in (FIRST, SECOND)
    for name, parameters in json.loads((release / "api.json").read_text()).items()
}
TESTS = {
    "type_two": cx.LifeTest([21, 24, 25, 31, 38, 44], cx.TypeII(10, 6)),
    "hybrid": cx.LifeTest([3, 8, 15], cx.Hybrid(9, 5, 20)),
    "order_statistic": cx.LifeTest([4, 7, 9, 12], cx.OrderStatistic(5, 2, 12)),
}
SECOND_TESTS = {
    "rounded": cx.LifeTest(MICE, cx.TypeII(15, 10), resolution=1),
    "totals": cx.LifeTest.from_totals(800, failures=5),
}


def capacitors(**options):
    return cx.Regression("time ~ log(voltage)", cx.datasets.capacitors(), event="status", **options)


@pytest.mark.parametrize("name", API)
def test_old_calls_are_accepted(name):
    now = inspect.signature(reduce(getattr, name.split(":")[1].split("."), cx)).parameters
    public = [argument for argument in now if not argument.startswith("_")]
    for position, (argument, kind, default) in enumerate(API[name]):
        assert now[argument].kind.name == kind
        assert kind != "POSITIONAL_OR_KEYWORD" or public[position] == argument
        assert default is None or repr(now[argument].default) == default
    added = now.keys() - {argument for argument, _, _ in API[name]}
    required = [x for x in added if now[x].default is inspect.Parameter.empty]
    assert all(x.startswith("_") for x in required)


@pytest.mark.parametrize("version", ["arviz0", "arviz1"])
@pytest.mark.parametrize(
    ("name", "mle"), [("type_two", 149 / 6), ("hybrid", 146 / 3), ("order_statistic", None)]
)
def test_saved_fits_compare_and_plot(name, mle, version):
    idata, test = az.from_netcdf(FIRST / f"{name}_{version}.nc"), TESTS[name]
    estimates = cx.compare(idata, test, times=[30]).estimate
    assert estimates["scale", "posterior"] == pytest.approx(draws(idata, "scale").mean())
    assert estimates["scale", "mle"] == pytest.approx(mle or cx.mle(test, loc=0).scale)
    assert cx.plot_compare(idata, test)[-1].get_title() == "scale"
    assert cx.plot_reliability(idata, test).lines
    plt.close("all")


@pytest.mark.parametrize("version", ["arviz0", "arviz1"])
def test_saved_regressions_compare_and_predict(version):
    idata, regression = az.from_netcdf(FIRST / f"regression_{version}.nc"), capacitors()
    beta = draws(idata, "beta")
    table = cx.compare(idata, regression)
    assert table.estimate["log(voltage)", "posterior"] == pytest.approx(beta[:, 1].mean())
    predicted = regression.predict(idata, {"voltage": [150]}).estimate.item()
    assert predicted == pytest.approx(np.median(np.exp(beta @ [1, np.log(150)])))
    assert len(cx.plot_compare(idata, regression)) == 2
    plt.close("all")


def test_pickles_keep_their_values():
    values = pickle.loads((FIRST / "values.pickle").read_bytes())
    assert {name: values[name] for name in TESTS} == TESTS
    assert values["progressive"] == cx.Progressive([1, 0, 2])
    assert values["progressive"].n == 6
    assert values["type_one"] == cx.TypeI(5, 2)
    assert (values["records"].n, values["records"].failures.tolist()) == (5, [5, 5])
    assert values["umvue"] == cx.umvue(TESTS["type_two"])
    assert values["umvue"].reliability(30) == pytest.approx(0.9 * (1 - 9 / 149) ** 4)
    regression, new = capacitors(), {"voltage": [150]}
    np.testing.assert_allclose(values["ml"].summary(), regression.estimate().summary())
    np.testing.assert_allclose(
        regression.predict(values["ml"], new), regression.predict(regression.estimate(), new)
    )


@pytest.mark.parametrize("version", ["arviz0", "arviz1"])
@pytest.mark.parametrize("name", SECOND_TESTS)
def test_saved_fits_of_rounded_times_and_totals(name, version):
    idata, test = az.from_netcdf(SECOND / f"{name}_{version}.nc"), SECOND_TESTS[name]
    estimates = cx.compare(idata, test, quantities="B10").estimate
    assert estimates["scale", "posterior"] == pytest.approx(draws(idata, "scale").mean())
    assert estimates["scale", "mle"] == pytest.approx(cx.mle(test).scale)
    assert cx.forecast(idata, test, new=3, within=10**6).estimate.iloc[0] == 3
    assert cx.plot_reliability(idata, test).lines
    plt.close("all")


@pytest.mark.parametrize("version", ["arviz0", "arviz1"])
def test_a_saved_regression_with_a_moving_threshold(version):
    idata = az.from_netcdf(SECOND / f"regression_{version}.nc")
    regression = capacitors(loc="proportional")
    mean = np.exp(draws(idata, "beta") @ [1, np.log(150)]) * (1 + draws(idata, "loc_ratio"))
    predicted = regression.predict(idata, {"voltage": [150]}).estimate.item()
    assert predicted == pytest.approx(np.median(mean))
    table = cx.compare(idata, regression)
    assert table.estimate["loc_ratio", "ml"] == pytest.approx(0.240375883)
    assert cx.loo(idata, regression)["pareto_k"].size == 64


def test_pickles_of_the_second_release_keep_their_values():
    values = pickle.loads((SECOND / "values.pickle").read_bytes())
    assert {name: values[name] for name in SECOND_TESTS} == SECOND_TESTS
    assert values["mle"].quantile(0.1) == pytest.approx(6.28831866)
    assert values["umvue"].rate == pytest.approx(0.0268456376)
    limits = values["ml"].confint().loc["log(voltage)"]
    assert limits.tolist() == pytest.approx([-4.098346, -0.823795], abs=1e-6)
    assert values["ml_proportional"].loc_ratio == pytest.approx(0.240375883)
    new = {"voltage": [150]}
    for name, loc in [("ml", None), ("ml_proportional", "proportional")]:
        regression = capacitors(loc=loc)
        stored, fresh = (regression.predict(x, new) for x in (values[name], regression.estimate()))
        np.testing.assert_allclose(stored, fresh, rtol=0.01)
