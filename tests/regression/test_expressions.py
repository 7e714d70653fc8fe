"""Expressions mean what their writer meant, on the fitted rows and on new ones."""

import pickle

import numpy as np
import pandas as pd
import pytest

import pymc_censexp as cx

pytestmark = [pytest.mark.classical, pytest.mark.filterwarnings("ignore:With so few failures")]

MODES = pd.DataFrame(
    {
        "t": [5, 8, 12, 20, 25, 31, 40, 44],
        "mode": [1, 2, 0, 2, 0, 1, 2, 0],
        "confirmed": [1, 1, 0, 1, 0, 0, 0, 0],
        "lot": list("abababab"),
    }
)
FLUID = cx.datasets.insulating_fluid()


def mean_life(formula, data=MODES, **options):
    return np.exp(cx.Regression(formula, data, **options).estimate().coef.item())


def values_of(term, data, **options):
    return cx.Regression(f"t ~ 0 + {term}", data, **options).model_data(data)["X"].T


@pytest.mark.parametrize(
    ("condition", "failures"),
    [
        ("mode == 2 | confirmed", 4),
        ("mode > 0 & confirmed", 3),
        ("mode==1 | mode==2", 5),
        ("mode==1 || mode==2 && !confirmed", 3),
        ("confirmed & mode", None),
        ("mode == 1 | 2", None),
        ("mode == '2'", None),
        ("lot == 1", None),
        ("!mode == 2", 5),
        ("~confirmed", 5),
        ("not confirmed", 5),
        ("mode == 1 or mode == 2 and confirmed", 4),
        ("0 < mode < 2", 2),
        ("mode in [1, 2] & lot == 'b'", 3),
        ("(mode & 2) > 0", 3),
        ("np.where(mode == 2 | confirmed, 1, 0)", 4),
        ("confirmed == TRUE", 3),
    ],
)
def test_conditions(condition, failures):
    builds = [("t ~ 1", {"event": condition}), (f"Surv(t, {condition}) ~ 1", {})]
    for formula, options in builds:
        if failures is None:
            with pytest.raises(ValueError, match=r"comparison out|never equal"):
                mean_life(formula, **options)
        else:
            assert mean_life(formula, **options) == pytest.approx(185 / failures)
    if failures:
        assert values_of(f"I({condition})", MODES).sum() == failures


PRESSURE = pd.DataFrame(
    {"t": [900, 1100, 400, 600, 90, 110], "pa": np.repeat([6, 8, 10], 2) * 10**4}
)


@pytest.mark.parametrize(
    "term",
    [
        "I(pa^4)",
        "I(pa*pa*pa*pa)",
        "np.power(pa, 4)",
        "fourth(pa)",
        "I(Q('pa')**4)",
        "I(pa^2):np.square(pa)",
    ],
)
def test_whole_numbers_do_not_overflow(term):
    regression = cx.Regression(f"t ~ {term}", PRESSURE, context={"fourth": lambda x: x**4})
    predicted = regression.predict(regression.estimate(), {"pa": [70000]}).estimate.item()
    assert predicted == pytest.approx(761.3, abs=0.05)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(x^-2)", [1, 1 / 4, 1 / 9]),
        ("exp10(x)", [10, 100, 1000]),
        ("exp2(x)", [2, 4, 8]),
        ("log(x, 2)", np.log2([1, 2, 3])),
        ("I((x > 1) + (x > 2))", [0, 1, 2]),
        ("exp(flag)", [np.e, 1, np.e]),
        ("I((flag ^ (x > 2)) + x^2)", [2, 4, 9]),
        ("I(I^2)", [16, 25, 36]),
        ("I(scale(`V+`) - scale(`V-`))", [-2, 0, 2]),
        ("I(`a b c` - `a b`)", [1, 2, 3]),
    ],
)
def test_arithmetic(term, expected):
    x = np.array([1, 2, 3])
    data = {
        "t": x,
        "x": x,
        "I": x + 3,
        "flag": x != 2,
        "V+": x,
        "V-": -9 * x,
        "a b": x,
        "a b c": 2 * x,
    }
    np.testing.assert_allclose(values_of(term, data)[0], expected, atol=1e-12)


def test_names_that_formulaic_confuses_keep_their_own_state():
    data = MODES.assign(**{"V+": MODES["mode"], "V-": 100 + MODES.t})
    expected = [(x - x.mean()) / x.std() for x in (data["V+"], data["V-"])]
    np.testing.assert_allclose(values_of("scale(`V+`) + scale(`V-`)", data), expected, atol=1e-12)


def test_knots_may_come_in_any_order():
    np.testing.assert_allclose(*(values_of(f"bs(t, knots={x})", MODES) for x in ([30, 9], [9, 30])))


@pytest.mark.parametrize(
    "term",
    [
        "C(pd.cut(voltage, [25, 30, 34]))",
        "pd.cut(voltage, [25, 30, 34])",
        "C(voltage.map({26: 'a', 28: 'b'}))",
        "C(voltage, levels=[26, 28])",
    ],
)
def test_rows_without_a_level_do_not_join_the_baseline(term):
    with pytest.raises(ValueError, match=r"has no level: row|leaves out \[30"):
        cx.Regression(f"time ~ {term}", FLUID)


def test_a_new_row_without_a_level():
    regression = cx.Regression("time ~ C(pd.cut(voltage, [25, 30, 40]))", FLUID)
    fit = regression.estimate()
    low = regression.predict(fit, {"voltage": [27]}).estimate.item()
    assert low == pytest.approx(FLUID.time[FLUID.voltage <= 30].mean())
    with pytest.raises(ValueError, match="has no level: row 0"):
        regression.predict(fit, {"voltage": [20]})


@pytest.mark.parametrize("right", ["1 - offset(log(t))", "-offset(log(t)) + 1"])
def test_an_offset_can_be_subtracted(right):
    assert mean_life(f"t ~ {right}") == pytest.approx(np.mean(MODES.t**2))


def test_a_minus_that_removes_nothing():
    with pytest.warns(UserWarning, match="inside I"):
        cx.Regression("t ~ mode - confirmed", MODES)
    with pytest.raises(ValueError, match="subtract an offset"):
        cx.Regression("t ~ mode - (lot + offset(t))", MODES)


def test_new_rows_are_read_as_the_fitted_ones_were():
    data = MODES.assign(status=MODES.confirmed + 1)
    coded = cx.Regression("Surv(t, status) ~ mode", data)
    assert not coded.model_data(data[4:])["failed"].any()
    with pytest.raises(ValueError, match="same way"):
        coded.model_data(data.assign(status=data.confirmed))
    with pytest.raises(ValueError, match="neither failed nor survived"):
        cx.Regression("Surv(t, confirmed) ~ mode", data).model_data(
            data.assign(confirmed=data.status)
        )
    assert cx.Regression("t ~ 1", data, event="t < t.max()").model_data(data[:3])["failed"].all()
    by_value = cx.Regression("t ~ mode", data, event=data.confirmed.to_numpy())
    assert by_value.model_data(data)["failed"].tolist() == data.confirmed.tolist()
    with pytest.raises(ValueError, match="event came as values"):
        by_value.model_data(data[::-1])


START = pd.Timestamp("2024-03-01", tz="Europe/Paris")
ORDINARY = MODES.assign(
    age=3.0,
    on=START,
    off=START + pd.to_timedelta(MODES.t, "D"),
    CNSR=np.where(MODES.confirmed, 0, MODES["mode"] + 1),
    end=MODES.t.where(MODES.confirmed == 1),
).assign(first=lambda x: x.on.dt.date, last=lambda x: x.off.dt.date)


@pytest.mark.parametrize(
    ("left", "options", "per_unit"),
    [
        ("Surv(age, age + t/12, confirmed)", {}, 12),
        ("Surv(0, t, confirmed)", {}, 1),
        ("Surv(t, confirmed)", {"entry": 0}, 1),
        ("Surv(off - on, confirmed)", {"unit": "days"}, 1),
        ("Surv(last - first, confirmed)", {"unit": "weeks"}, 7),
        ("Surv(t / 24, end / 24, type='interval2')", {}, 24),
        ("t", {"censored": "CNSR"}, 1),
    ],
)
def test_ordinary_input(left, options, per_unit):
    assert mean_life(f"{left} ~ 1", ORDINARY, **options) == pytest.approx(185 / 3 / per_unit)


@pytest.mark.parametrize("term", ["lot", "C(lot)"])
def test_an_unused_level_has_no_coefficient(term):
    data = MODES.assign(lot=pd.Categorical(MODES.lot, ["z", "b", "a"]))
    regression = cx.Regression(f"t ~ {term}", data)
    assert regression.terms == ["Intercept", f"{term}[T.a]"]
    np.testing.assert_allclose(
        regression.predict(regression.estimate(), data[:2]).estimate, [20.5, 25.75]
    )
    with pytest.raises(ValueError, match="not in the fitted data"):
        regression.predict(regression.estimate(), {"lot": ["z"]})


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("Surv(t, confirmed) ~ I(t.mean() * mode / sd(mode))", {"loc": None}),
        ("t ~ . + maths.log(z)", {"context": {"maths": np, "z": MODES.t + 9, "unused": lambda: 0}}),
        ("t ~ lot", {"event": MODES["mode"] > 0, "loc": "~ 0 + lot", "id": MODES.index}),
    ],
)
def test_a_regression_can_be_pickled(formula, options):
    data = MODES.assign(lot=pd.Categorical(MODES.lot, ["b", "a"]))
    regression = cx.Regression(formula, data, **options)
    data.loc[0, "t"] = 99
    copy = pickle.loads(pickle.dumps(regression))
    assert repr(copy) == repr(regression)
    assert copy.estimate().coef.equals(regression.estimate().coef)
