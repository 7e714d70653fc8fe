"""Every way out that a message names does work, and raises no warning of its own."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_censexp as cx
from pymc_censexp import LifeTest

CAP = cx.datasets.capacitors()
HAMELIN = cx.datasets.hamelin()
TIMES = np.array([5.13, 8.41, 12.27, 20.93, 25.39, 31.71, 40.07, 44.59])
ROWS = pd.DataFrame(
    {"t": TIMES, "x": [1.0, 2, 4, 3, 5, 7, 6, 8], "z": [3.0, 1, 4, 1, 5, 9, 2, 6]}
).assign(lot=list("abababab"), status=[2, 2, 1, 2, 2, 2, 1, 2])
FAILED = ROWS.status.to_numpy() == 2
HOURS = pd.to_timedelta(TIMES, unit="h")
SHIFTED = LifeTest(HAMELIN.failures + 1, HAMELIN.design, resolution=0)
REPLICATES = LifeTest(TIMES, cx.OrderStatistic(10, 5, 60))
ONE_FAILURE = LifeTest([3.17], cx.TypeII(5, 1))
NO_FAILURE = LifeTest([], cx.TypeI(12, 500))
AT_LOC = LifeTest([3.0], cx.TypeII(1, 1), resolution=0)
ROUNDED = LifeTest([10, 10, 20, 30, 30, 60], cx.TypeII(30, 6))
PUMPS = {
    "time": [10, 17, 10, 20, 10, 20, 26, 10, 20, 30],
    "event": [0, 1, 0, 0, 0, 0, 1, 0, 0, 0],
    "entry": [0, 10, 0, 10, 0, 10, 20, 0, 10, 20],
}
fit = partial(cx.fit, draws=100, chains=2, random_seed=0, route="quadrature")


def scale_prior():
    return pm.InverseGamma.dist(4, 30)


def regress(formula="t ~ x", data=ROWS, method="ml", **options):
    regression = cx.Regression(formula, data, **options)
    limits = "calibrated" if method == "ml" else "wald"
    return regression.predict(regression.estimate(method), data[:3], method=limits)


def pump_forecast(**options):
    test = LifeTest.from_records(**PUMPS, resolution=0, **options)
    return cx.forecast(fit(test, loc=0), test, within=[10])


def forecast_hours(within, **options):
    test = LifeTest.from_records(TIMES, FAILED)
    return cx.forecast(fit(test, loc=0), test, within=within, **options)


def renamed(**options):
    idata = fit(HAMELIN)
    idata["posterior"]["theta"] = idata["posterior"]["scale"]
    del idata["posterior"]["scale"]
    return cx.compare(idata, HAMELIN, **options)


def in_model(build):
    with pm.Model() as model:
        build(pm.HalfNormal("scale", 100))
    return model.point_logps()


def case(advice, stuck, *ways_out):
    return pytest.param(advice, stuck, ways_out, id=advice)


def by_arguments(advice, stuck, *changes):
    return case(advice, stuck, *(partial(stuck, **change) for change in changes))


def by_formula(advice, stuck, *mended):
    return case(advice, partial(regress, stuck), *(partial(regress, x) for x in mended))


COLUMNS = [
    case(
        "for example unit='hours'",
        lambda: LifeTest.from_records(HOURS),
        lambda: LifeTest.from_records(HOURS, unit="hours"),
    ),
    by_arguments("unit='hours'", partial(forecast_hours, pd.Timedelta(days=1)), {"unit": "hours"}),
    case(
        "pass `event == 2`",
        lambda: LifeTest.from_records(TIMES, ROWS.status),
        lambda: LifeTest.from_records(TIMES, ROWS.status == 2),
    ),
    by_arguments('event="status == 2"', partial(regress, event="status"), {"event": "status == 2"}),
    by_arguments("`censored > 0`", partial(regress, censored="z - 1"), {"censored": "z - 1 > 0"}),
    case(
        "Pass it as censored=",
        lambda: LifeTest.from_records(TIMES, pd.Series(~FAILED, name="censored")),
        lambda: LifeTest.from_records(TIMES, censored=pd.Series(~FAILED, name="censored")),
        lambda: LifeTest.from_records(TIMES, pd.Series(FAILED, name="censored").to_numpy()),
    ),
    case(
        "Align them with .reindex()",
        lambda: LifeTest.from_records(ROWS.t, pd.Series(FAILED, ROWS.index + 1)),
        lambda: LifeTest.from_records(ROWS.t, pd.Series(FAILED, ROWS.index + 1).to_numpy()),
        lambda: LifeTest.from_records(
            ROWS.t, pd.Series(FAILED, ROWS.index + 1).reindex(ROWS.index, fill_value=True)
        ),
    ),
    case(
        "Give both ends of each row to LifeTest.from_intervals",
        lambda: LifeTest.from_records([3, 5], ["failed", "left"]),
        lambda: LifeTest.from_intervals([3, None], [3, 5]),
    ),
    by_arguments(
        "Say which unit each row belongs to, with id=",
        pump_forecast,
        {"id": list("aabbcccddd")},
        {"id": range(10)},
    ),
    case(
        "with resolution=10",
        lambda: cx.confint(ROUNDED),
        *(
            lambda x=x: cx.confint(LifeTest([10, 10, 20, 30, 30, 60], ROUNDED.design, **x), loc=0)
            for x in [{"resolution": 10}, {"resolution": 10, "rounding": "up"}, {"resolution": 0}]
        ),
    ),
]

FORMULAS = [
    by_formula(
        "cr(x, df=3, constraints='center')", "t ~ ns(x, 3)", "t ~ cr(x, df=3, constraints='center')"
    ),
    by_formula("constraints='center'", "t ~ cr(x, df=3)", "t ~ cr(x, df=3, constraints='center')"),
    by_formula("write C(lot)", "t ~ strata(lot)", "t ~ C(lot)"),
    by_formula(
        "C(lot, contr.treatment(base='a'))",
        "t ~ relevel(lot, 'a')",
        "t ~ C(lot, contr.treatment(base='a'))",
    ),
    by_formula("Write I(", "t ~ x^2", "t ~ I(x^2)"),
    by_formula("To divide, write I(", "t ~ x / z", "t ~ I(x / z)"),
    by_formula("put the difference inside I()", "t ~ x - z", "t ~ I(x - z)"),
    by_formula("For a sum, write I(t + z)", "t + z ~ x", "I(t + z) ~ x"),
    by_formula("Use center() or scale()", "t ~ I(x.rank())", "t ~ center(x)", "t ~ scale(x)"),
    by_formula(
        "as in mode == 1 | mode == 2",
        "Surv(t, status == 1 | 2) ~ x",
        "Surv(t, status == 1 | status == 2) ~ x",
    ),
    case(
        "add (1 | lot) to the formula",
        lambda: regress("t ~ x + frailty(lot)"),
        lambda: cx.Regression("t ~ x + (1 | lot)", ROWS).model().point_logps(),
    ),
    case(
        "Write other rows with upper=",
        lambda: regress("Surv(t, status == 2, type='left') ~ x"),
        lambda: regress("low ~ x", ROWS.assign(low=ROWS.t.where(FAILED)), upper="t"),
    ),
    case(
        "put it inside C()",
        lambda: regress("t ~ k", ROWS.assign(k=list("12121212"))),
        lambda: regress("t ~ C(k)", ROWS.assign(k=list("12121212"))),
    ),
    by_arguments(
        "Fix it, or use method='ml'",
        partial(regress, loc=None, method="wls"),
        {"loc": 0},
        {"method": "ml"},
    ),
]

ESTIMATES = [
    case(
        "pass loc=0, or use mle",
        lambda: cx.mee(REPLICATES),
        lambda: cx.mee(REPLICATES, loc=0),
        lambda: cx.mle(REPLICATES),
    ),
    case(
        "Fix loc, for example loc=0, or use fit with priors",
        lambda: cx.mle(ONE_FAILURE),
        lambda: cx.mle(ONE_FAILURE, loc=0),
        lambda: fit(ONE_FAILURE, loc_prior=pm.Uniform.dist(0, 9), scale_prior=scale_prior()),
    ),
    case(
        "confint(test, loc=...) gives a lower bound on scale",
        lambda: cx.mle(NO_FAILURE, loc=0),
        lambda: cx.confint(NO_FAILURE, loc=0),
        lambda: fit(NO_FAILURE, loc=0, scale_prior=scale_prior()),
    ),
    case(
        "use fit with a scale_prior",
        lambda: cx.mle(AT_LOC, loc=3),
        lambda: fit(AT_LOC, loc=3, scale_prior=scale_prior()),
    ),
    by_arguments(
        "Lower loc, or pass loc=None", partial(cx.mle, HAMELIN, loc=7), {"loc": 5}, {"loc": None}
    ),
    by_arguments(
        "Try method='likelihood ratio'",
        partial(cx.confint, NO_FAILURE, loc=0, method="conditional"),
        {"method": "likelihood ratio"},
    ),
    by_arguments(
        "for R(t), pass times=",
        partial(cx.confint, LifeTest.from_records(TIMES), loc=0, quantities=["reliability"]),
        {"quantities": (), "times": [10]},
    ),
    case(
        "Build one with LifeTest(times, design)",
        lambda: cx.mle(TIMES),
        lambda: cx.mle(LifeTest(TIMES, cx.TypeII(9, 8))),
        lambda: cx.mle(LifeTest.from_records(TIMES, FAILED)),
    ),
]

LIMITS = [
    by_arguments(
        "Pass min_loc=0, or fix loc=0",
        partial(cx.confint, LifeTest.from_records(TIMES), quantities="B1"),
        {"min_loc": 0},
        {"loc": 0},
        {"min_loc": -np.inf},
    ),
    by_arguments(
        "give confint a min_loc",
        partial(cx.confint, LifeTest.from_records(TIMES, entry=5), quantities="B1"),
        {"min_loc": 0},
        {"loc": 0},
    ),
    by_arguments(
        "Use method='auto'",
        partial(cx.confint, REPLICATES, 0.6, side="upper", method="likelihood ratio"),
        {"method": "auto"},
    ),
    by_arguments(
        "Use method='calibrated'",
        lambda **options: cx.Regression("t ~ x", ROWS).estimate().summary(**options),
        {"method": "calibrated"},
    ),
    case(
        "pass priors={'loc': ...}",
        lambda: cx.Regression("t ~ x", ROWS, entry=5, loc=None).model(),
        lambda: cx.Regression("t ~ x", ROWS, entry=5, loc=None).model({"loc": scale_prior()}),
        lambda: cx.Regression("t ~ x", ROWS, entry=5, loc=0).model(),
    ),
]

POSTERIORS = [
    by_arguments(
        "Pass min_loc=0, or fix loc=0",
        partial(fit, LifeTest.from_records(TIMES)),
        {"min_loc": 0},
        {"loc": 0},
        {"min_loc": -np.inf},
    ),
    case(
        "Give proper priors through scale_prior",
        lambda: fit(NO_FAILURE, loc=0),
        lambda: fit(NO_FAILURE, loc=0, scale_prior=scale_prior()),
    ),
    by_arguments("var_names={'scale': ...}", renamed, {"var_names": {"scale": "theta"}}),
    case(
        "pass check_data=False",
        lambda: cx.compare(fit(HAMELIN), SHIFTED),
        lambda: cx.compare(fit(HAMELIN), SHIFTED, check_data=False),
    ),
    case(
        "Pass new=",
        lambda: cx.forecast(fit(x := LifeTest.from_records(TIMES), loc=0), x, within=[3]),
        lambda: cx.forecast(fit(x := LifeTest.from_records(TIMES), loc=0), x, within=[3], new=4),
    ),
    case(
        "build the test with LifeTest.from_records",
        lambda: in_model(
            lambda x: cx.likelihood("life", HAMELIN, loc=0, scale=x * np.ones(HAMELIN.n))
        ),
        lambda: in_model(
            lambda x: cx.likelihood(
                "life", LifeTest.from_records(TIMES), loc=0, scale=x * ROWS.x.to_numpy()
            )
        ),
    ),
]


def said_by(call):
    """Return the text of the warnings and of the error that a call raises."""
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        warnings.filterwarnings("ignore", "These data reject")  # made-up times
        try:
            call()
            errors = []
        except (ValueError, TypeError) as error:
            errors = [str(error)]
    return [str(x.message) for x in caught if x.category is UserWarning] + errors


@pytest.mark.parametrize(
    ("advice", "stuck", "ways_out"), COLUMNS + FORMULAS + ESTIMATES + LIMITS + POSTERIORS
)
def test_a_way_out_works(advice, stuck, ways_out):
    assert advice in " ".join(said_by(stuck))
    for way_out in ways_out:
        assert said_by(way_out) == []
