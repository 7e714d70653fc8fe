"""What users wrote and stored with any release still works."""

import inspect
import io
import json
import pickle
import warnings
from functools import partial, reduce

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import MICE, ROOT, ROUNDED, draws, expecting

import pymc_censexp as cx

FIRST = ROOT / "tests" / "released" / "4609469"
SECOND = ROOT / "tests" / "released" / "5d29210"
THIRD = ROOT / "tests" / "released" / "ef571bf"
API = {
    f"{release.name}:{name}": parameters
    for release in (FIRST, SECOND, THIRD)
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


def third_subjects():
    fans = cx.datasets.generator_fans()
    return {
        "weibull": cx.datasets.ball_bearings(),
        "regression": capacitors(family="lognormal"),
        "grouped": capacitors(family="weibull", group="temperature"),
        "pieces": cx.Regression("hours ~ 1", fans, event="status", breaks=[2000, 5000]),
    }


def stored(release, name="values"):
    return pickle.loads((release / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", API)
def test_old_calls_are_accepted(name):
    now = inspect.signature(reduce(getattr, name.split(":")[1].split("."), cx)).parameters
    public = [argument for argument in now if not argument.startswith("_")]
    for position, (argument, kind, default) in enumerate(API[name]):
        assert now[argument].kind.name == kind
        assert kind != "POSITIONAL_OR_KEYWORD" or public[position] == argument
        today = repr(now[argument].default)
        if (argument, default, today) == ("loc", "None", "'auto'"):  # alike for the exponential
            continue
        assert default in (None, today)
    added = now.keys() - {argument for argument, _, _ in API[name]}
    required = [x for x in added if now[x].default is inspect.Parameter.empty]
    assert all(x.startswith("_") for x in required)


def test_renamed_attributes_keep_their_old_names():
    test = SECOND_TESTS["rounded"]
    assert (test.plan, test.rows, test.recorded) == (
        test.design,
        test.all_records,
        test.written_records,
    )
    assert test.recorded.exact.any() and not test.rows.exact.any()
    assert cx.mle(test, family="weibull").law(0, 1).shape == cx.mle(test, family="weibull").shape


@expecting(ROUNDED)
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


@pytest.mark.parametrize("release", [FIRST, SECOND], ids=["format 1", "format 2"])
def test_every_other_kind_of_stored_object(release):
    """The figures are those that the release itself gave."""
    values = stored(release, "more_values")
    fresh = cx.TypeIIGroups("~ x", {"x": [-1, 0, 1]}, r=4)
    np.testing.assert_allclose(
        values["groups"].sampling_moments("wls"), fresh.sampling_moments("wls"), atol=1e-12
    )
    assert len(cx.simulate_study(values["groups"], replicates=5, random_seed=1)) == 8
    assert values["progressive"].design == cx.Progressive([1, 0, 2])
    unbiased = [values[name].reliability(30) for name in ("umvue_loc", "umvue_scale")]
    assert unbiased == pytest.approx([0.65171126062, 0.57386533646])
    assert values["umvue_skip"].rate == pytest.approx(2 / 3 / values["umvue_skip"].scale)
    with pytest.raises(cx.NotEstimableError, match="skip > 0"):
        values["umvue_skip"].reliability(30)
    assert values["known"].confint().iloc[1].tolist() == pytest.approx([-3.25518457, -0.01948242])
    assert values["wls"].confint().iloc[1].tolist() == pytest.approx([-3.40165181, 0.13440488])
    aic = [values[name].aic for name in ("known", "shared", "wls")]
    assert aic == pytest.approx([522.69175182, 493.44197470, 524.29156222])
    assert capacitors(loc=None).predict(values["shared"], {"voltage": [150]}).notna().all(axis=None)


def test_stored_regressions_give_their_calibrated_limits():
    values = stored(SECOND, "more_values")
    limits = values["known"].confint(method="calibrated").iloc[1]
    assert limits.tolist() == pytest.approx([-3.30038654, -0.02266591])
    assert values["inspected"].loc_se == 0
    assert values["inspected"].confint(method="calibrated").iloc[1].tolist() == pytest.approx(
        inspected_capacitors().estimate().confint(method="calibrated").iloc[1].tolist()
    )
    fresh = capacitors(loc="~ voltage").estimate()
    np.testing.assert_allclose(values["linear"].confint(), fresh.confint(), rtol=0.03)
    assert values["linear"].aic == pytest.approx(fresh.aic)


def inspected_capacitors():
    data = cx.datasets.capacitors().eval("lower = time // 200 * 200")
    upper = np.where(data.status, data.lower + 200, np.inf)
    return cx.Regression("lower ~ log(voltage)", data, upper=upper)


@pytest.mark.parametrize("version", ["arviz0", "arviz1"])
def test_a_saved_weibull_fit(version):
    idata, test = az.from_netcdf(THIRD / f"weibull_{version}.nc"), stored(THIRD)["weibull"]
    life = stats.weibull_min(draws(idata, "shape"), scale=draws(idata, "scale"))
    estimates = cx.compare(idata, test, quantities="B10").estimate
    assert estimates["B10", "posterior"] == pytest.approx(life.ppf(0.1).mean())
    assert estimates["B10", "mle"] == pytest.approx(28.06508896)
    wait = cx.forecast(idata, test, new=1).estimate.item()
    assert life.sf(wait).mean() == pytest.approx(0.5, abs=0.01)
    median = cx.plot_reliability(idata, test, times=[50, 90]).lines[0].get_ydata()
    assert median[0] == pytest.approx(np.median(life.sf(50)))
    plt.close("all")


@pytest.mark.parametrize("version", ["arviz0", "arviz1"])
@pytest.mark.parametrize("source", [third_subjects, partial(stored, THIRD)], ids=["new", "stored"])
def test_saved_regressions_of_other_laws_groups_and_pieces(source, version):
    regressions = source()
    use = {"voltage": [150], "temperature": [170]}

    def predicted(name):
        idata = az.from_netcdf(THIRD / f"{name}_{version}.nc")
        table = cx.compare(idata, regressions[name])
        mean = draws(idata, "beta")[:, 0].mean()
        assert table.estimate["Intercept", "posterior"] == pytest.approx(mean)
        return idata, regressions[name].predict(idata, use, times=[3000]).estimate["R(3000)", 0]

    idata, ours = predicted("regression")
    scale = np.exp(draws(idata, "beta") @ [1, np.log(150)])
    assert ours == pytest.approx(np.median(stats.lognorm.sf(3000, draws(idata, "shape"), 0, scale)))

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The classical estimates ignore group")
        idata, ours = predicted("grouped")
    scale = np.exp(draws(idata, "beta") @ [1, np.log(150)] + draws(idata, "group_effect")[:, 0])
    life = stats.weibull_min(draws(idata, "shape"), scale=scale)
    assert ours == pytest.approx(np.median(life.sf(3000)), rel=1e-4)

    idata, ours = predicted("pieces")
    rates = np.exp(-np.cumsum(draws(idata, "beta"), axis=1))
    assert ours == pytest.approx(np.median(np.exp(-rates @ [2000, 1000, 0])))


def test_pickles_of_the_third_release_keep_their_values():
    values, fresh = stored(THIRD), third_subjects()
    assert values["weibull"] == fresh.pop("weibull")
    assert {name: repr(values[name]) for name in fresh} == {x: repr(y) for x, y in fresh.items()}
    assert values["weibull_mle"].quantile(0.1) == pytest.approx(28.06508896)
    assert values["weibull_mle"].error("B10") == pytest.approx(
        cx.mle(values["weibull"], family="weibull").error("B10")
    )
    limits = values["ml"].confint().loc["log(voltage)"]
    assert limits.tolist() == pytest.approx([-2.514739, -0.940944], abs=1e-6)
    coefficients = values["ml_pieces"].coef.tolist()
    assert coefficients == pytest.approx([10.413913, -0.426084, 0.616278], abs=1e-6)
    for name, estimate in [("regression", "ml"), ("pieces", "ml_pieces")]:
        asked = {"data": {"voltage": [150]}, "quantities": "B10"}
        np.testing.assert_allclose(
            values[name].predict(values[estimate], **asked),
            fresh[name].predict(fresh[name].estimate(), **asked),
        )
    mean = values["modes"].predict(values["mode_fits"]).estimate["mean"]
    assert mean == pytest.approx(196.008088)


class Recording(pickle.Unpickler):
    names = frozenset()

    def find_class(self, module, name):
        self.names |= {(module, name)}
        return super().find_class(module, name)


def test_a_new_pickle_holds_public_classes_and_plain_data():
    values = [x for release in (FIRST, SECOND, THIRD) for x in stored(release).values()]
    values += [
        *stored(SECOND, "more_values").values(),
        capacitors(),
        capacitors(loc=None).estimate(),
    ]
    values.append(cx.LifeTest.from_records(pd.Series([3, 5]), id=["a", "b"]))
    values[-2].summary()  # what this caches must not be stored
    reader = Recording(io.BytesIO(pickle.dumps(values)))
    assert list(map(repr, reader.load())) == list(map(repr, values))
    foreign = {x for x in reader.names if not x[0].startswith("numpy")}
    assert {module for module, _ in foreign} == {"pymc_censexp"}
    assert {name for _, name in foreign} <= set(cx.__all__)


def test_a_pickle_from_the_future_is_refused():
    design = cx.TypeII(5)
    with pytest.raises(ValueError, match="later version"):
        design.__setstate__(design.__getstate__() | {"format": 5})


@pytest.mark.parametrize("release", [FIRST, SECOND, THIRD], ids=lambda x: x.name)
def test_a_stored_estimate_names_its_parameters_and_says_that_it_lacks_its_data(release):
    estimates = [x for x in stored(release).values() if hasattr(type(x), "parameters")]
    assert estimates
    for estimate in estimates:
        assert np.isfinite(estimate.parameters).all()
        with pytest.raises(cx.NotEstimableError, match="earlier release"):
            estimate.forecast(within=1)
