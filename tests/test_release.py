"""What users wrote and stored with the first release still works."""

import inspect
import json
import pickle
from functools import reduce

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import ROOT, draws

import pymc_censexp as cx

RELEASED = ROOT / "tests" / "released"
API = json.loads((RELEASED / "api.json").read_text())
TESTS = {
    "type_two": cx.LifeTest([21, 24, 25, 31, 38, 44], cx.TypeII(10, 6)),
    "hybrid": cx.LifeTest([3, 8, 15], cx.Hybrid(9, 5, 20)),
    "order_statistic": cx.LifeTest([4, 7, 9, 12], cx.OrderStatistic(5, 2, 12)),
}


def capacitors():
    return cx.Regression("time ~ log(voltage)", cx.datasets.capacitors(), event="status")


@pytest.mark.parametrize("name", API)
def test_old_calls_are_accepted(name):
    now = inspect.signature(reduce(getattr, name.split("."), cx)).parameters
    for position, (argument, kind, default) in enumerate(API[name]):
        assert now[argument].kind.name == kind
        assert kind != "POSITIONAL_OR_KEYWORD" or list(now)[position] == argument
        assert default is None or repr(now[argument].default) == default
    added = now.keys() - {argument for argument, _, _ in API[name]}
    required = [x for x in added if now[x].default is inspect.Parameter.empty]
    assert all(x.startswith("_") for x in required)


@pytest.mark.parametrize("version", ["arviz0", "arviz1"])
@pytest.mark.parametrize(
    ("name", "mle"), [("type_two", 149 / 6), ("hybrid", 146 / 3), ("order_statistic", None)]
)
def test_saved_fits_compare_and_plot(name, mle, version):
    idata, test = az.from_netcdf(RELEASED / f"{name}_{version}.nc"), TESTS[name]
    estimates = cx.compare(idata, test, times=[30]).estimate
    assert estimates["scale", "posterior"] == pytest.approx(draws(idata, "scale").mean())
    assert estimates["scale", "mle"] == pytest.approx(mle or cx.mle(test, loc=0).scale)
    assert cx.plot_compare(idata, test)[-1].get_title() == "scale"
    assert cx.plot_reliability(idata, test).lines
    plt.close("all")


@pytest.mark.parametrize("version", ["arviz0", "arviz1"])
def test_saved_regressions_compare_and_predict(version):
    idata, regression = az.from_netcdf(RELEASED / f"regression_{version}.nc"), capacitors()
    beta = draws(idata, "beta")
    table = cx.compare(idata, regression)
    assert table.estimate["log(voltage)", "posterior"] == pytest.approx(beta[:, 1].mean())
    predicted = regression.predict(idata, {"voltage": [150]}).estimate.item()
    assert predicted == pytest.approx(np.median(np.exp(beta @ [1, np.log(150)])))
    assert len(cx.plot_compare(idata, regression)) == 2
    plt.close("all")


def test_pickles_keep_their_values():
    values = pickle.loads((RELEASED / "values.pickle").read_bytes())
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
