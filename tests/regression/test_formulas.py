from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pymc_censexp as cx

pytestmark = pytest.mark.filterwarnings("ignore:With so few failures")

RNG = np.random.default_rng(1)
DATA = pd.DataFrame(
    {
        "time": RNG.exponential(10, 24),
        "status": np.tile([1, 1, 1, 0], 6),
        "v": RNG.uniform(1, 9, 24),
        "level": pd.Categorical(np.repeat([10, 20, 30], 8)),
        "number": np.tile([1, 2, 3], 8),
        "flag": np.arange(24) % 5 < 2,
        "lot": np.tile(["a", "b", "c"], 8),
    }
)
TERMS = [
    "level",
    "flag",
    "C(flag)",
    "C(number)",
    "number",
    "lot * v",
    "I(v - v.mean())",
    "I((v - np.median(v)) / sd(v)) + level",
    "center(v) + factor(number)",
    "C(v > v.mean())",
    "poly(v, 2)",
]
RECODINGS = [
    lambda x: x,
    lambda x: x.to_dict("list"),
    lambda x: pl.DataFrame(x.to_dict("list")),
    lambda x: x.convert_dtypes(),
    lambda x: x.astype({"level": float, "flag": int, "number": float}),
    lambda x: x.astype({"level": str, "flag": str, "number": str}),
    lambda x: x.astype(object).astype("category"),
]


def fit(formula, data=DATA, **options):
    return cx.Regression(formula, data, **options).estimate()


@cache
def fitted_once(terms):
    regression = cx.Regression(f"time ~ {terms}", DATA)
    result = regression.estimate()
    return regression, result, regression.predict(result, DATA).estimate.to_numpy()


@pytest.mark.slow
@pytest.mark.classical
@pytest.mark.parametrize("terms", TERMS)
@given(st.lists(st.integers(0, 23), min_size=1, max_size=4), st.sampled_from(RECODINGS))
def test_fitted_rows_get_their_fitted_values(terms, rows, recode):
    regression, result, fitted = fitted_once(terms)
    assert -np.sum(np.log(fitted) + DATA.time / fitted) == pytest.approx(result.loglik)
    predicted = regression.predict(result, recode(DATA.iloc[rows])).estimate
    np.testing.assert_allclose(predicted, fitted[rows])


@pytest.mark.parametrize("terms", ["I(v.rank())", "mine(v)", "I(v.cumsum())"])
def test_terms_that_look_at_other_rows_are_not_predicted(terms):
    regression = cx.Regression(f"time ~ {terms}", DATA, context={"mine": lambda x: x - x.mean()})
    with pytest.raises(ValueError, match="depends on the other rows"):
        regression.predict(regression.estimate(), DATA[:2])


def test_computed_levels_that_were_not_fitted():
    regression = cx.Regression("time ~ C(number // 2)", DATA)
    with pytest.raises(ValueError, match="levels that were not fitted"):
        regression.predict(regression.estimate(), {"number": [9]})


@pytest.mark.parametrize(
    ("formula", "same"),
    [
        ("Surv(time, status) ~ I(number^2 + 1)", "I(number * number + 1)"),
        ("Surv(time, status) ~ I(number^-1)", "I(1 / number)"),
        ("Surv({time * 1}, status) ~ {v**2}", "I(v * v)"),
        ("Surv(time, code) ~ sqrt(v)", "I(v**0.5)"),
        ("Surv(time, code == 2) ~ as.factor(number)", "C(number)"),
        ("Surv(life.hours, event=status) ~ log(temp.K) + my lot", "log(v) + lot"),
        ("Surv(time, status) ~ (v + flag)^2", "v * flag"),
    ],
)
def test_habits_from_r(formula, same):
    names = {"life.hours": DATA.time, "temp.K": DATA.v, "my lot": DATA.lot, "code": DATA.status + 1}
    ours, expected = fit(formula, DATA.assign(**names)), fit(f"time ~ {same}", event="status")
    assert ours.loglik == pytest.approx(expected.loglik, rel=1e-12)


def test_a_dot_is_every_other_column():
    result = fit("time ~ .", DATA[["time", "status", "v", "lot"]], event="status == 1")
    assert result.coef.equals(fit("time ~ v + lot", event="status").coef)
    assert "I(v - v.mean())" in fit("time ~ I(v - v.mean())").coef


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("1/v", r"Write I\(1/v\)"),
        ("11605 / (v + 273)", r"Write I\(11605 / \(v \+ 273\)\)"),
        ("v + v^2", r"Write I\(v\*\*2\)"),
        ("log(v)/1000", "Write I"),
        ("v + strata(lot)", r"C\(lot\)"),
        ("v + 1|lot", "in brackets"),
        ("v + cluster(lot)", r"add \(1 \| lot\)"),
    ],
)
def test_what_to_write_instead(terms, message):
    with pytest.raises(ValueError, match=message):
        fit(f"time ~ {terms}")


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize("stray", [".", "*", "?", "n/a", "#DIV/0!"])
def test_a_stray_cell_does_not_make_levels(stray, dtype):
    data = DATA.assign(v=pd.Series([stray, *DATA.v[1:].astype(str)], dtype=dtype))
    with pytest.raises(ValueError, match="not in every row: row 0"):
        fit("time ~ v", data)


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize(("terms", "group"), [("lot", None), ("1", "lot")])
def test_levels_that_are_nearly_the_same(terms, group, dtype):
    def build(first):
        data = DATA.assign(lot=pd.Series([first, *DATA.lot[1:]], dtype=dtype))
        return cx.Regression(f"time ~ {terms}", data, group=group)

    with pytest.raises(ValueError, match="more than one way"):
        build("a ")
    with pytest.warns(UserWarning, match="differ only in case"):
        build("A")


def test_events_as_expressions_and_values():
    data, expected = DATA.assign(status=DATA.status + 1), fit("time ~ v", event="status").coef
    for event in ("status == 2", data.status == 2, (data.status == 2).tolist()):
        assert fit("time ~ v", data, event=event).coef.equals(expected)
    assert fit("time ~ v", data.astype({"status": str}), censored="status == 1").coef.equals(
        expected
    )
    with pytest.raises(ValueError, match="missing values: row 0"):
        fit("time ~ v", data.assign(status=data.status[1:]), event="status == 2")
    with pytest.raises(ValueError, match="different indexes"):
        fit("time ~ v", data, event=(data.status == 2)[::-1])
