"""Contrasts of two conditions, averages over rows, and tests without failures."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support import capacitors, device_a, posterior_of, snubbers

import pymc_censexp as cx

ENDS = ["lower", "upper"]
FIGURES = ["estimate", *ENDS]
BOLTZMANN = 8.617333262e-5


def per_ev(celsius):
    return 1 / (BOLTZMANN * (np.asarray(celsius) + 273.15))


def test_the_acceleration_factor_is_the_slope_times_the_distance():
    regression = device_a()
    fit = regression.estimate()
    table = regression.contrast(fit, {"celsius": 10}, {"celsius": 80}, quantities="B10")
    slope = fit.summary().iloc[1]
    expected = np.exp(slope[["coef", *ENDS]] * (per_ev(10) - per_ev(80)))
    for row in ("scale_ratio", "B10_ratio"):
        np.testing.assert_allclose(table.loc[row, FIGURES].astype(float), expected, rtol=1e-5)
    assert table.p["scale_ratio"] == pytest.approx(slope.p, rel=1e-3)
    two = cx.contrast(cx.datasets.hamelin(1), cx.datasets.hamelin(2))
    assert table.columns.tolist() == two.columns.tolist()


def test_standardised_contrasts_are_survregs():
    regression = capacitors(family="weibull")
    fit = regression.estimate()
    asked = {"temperature": 180}, {"temperature": 170}, [500], "rmst(1000)"
    rows = ["rmst(1000)_difference", "R(500)_difference"]
    table = regression.contrast(fit, *asked, method="wald").loc[rows]
    np.testing.assert_allclose(table.estimate, [-134.886, -0.181198], rtol=1e-5)
    errors = (table.upper - table.lower) / (2 * stats.norm.ppf(0.975))
    np.testing.assert_allclose(errors, [54.36, 0.07579], rtol=1e-3)  # by the delta method in R


@pytest.mark.classical
def test_swapping_the_conditions_mirrors_the_table():
    regression, (a, b) = snubbers(), ({"design": x} for x in ("New", "Old"))
    fit = regression.estimate()
    one, other = (regression.contrast(fit, *x, quantities="B10") for x in [(a, b), (b, a)])
    assert one.estimate["shape_ratio"] == pytest.approx(1.5157987 / 2.2504173)
    for row, mirror in [("B10_ratio", np.reciprocal), ("B10_difference", np.negative)]:
        mirrored = mirror(other.loc[row, ["estimate", "upper", "lower"]].to_numpy(float))
        np.testing.assert_allclose(one.loc[row, FIGURES].astype(float), mirrored, rtol=1e-3)


def test_an_average_is_the_mixture_of_the_rows():
    fit = device_a("weibull").estimate()
    rows = {"celsius": [40, 80], "count": [3, 1]}
    table = fit.predict(rows, times=[2000], quantities=["B10", "rmst(3000)"], average=True)
    life = stats.weibull_min(fit.shape, scale=np.exp(np.polyval(fit.coef[::-1], per_ev([40, 80]))))

    def reliability(t):
        return life.sf(t) @ [0.75, 0.25]

    expected = {
        "mean": life.mean() @ [0.75, 0.25],
        "B10": optimize.brentq(lambda t: reliability(t) - 0.9, 1, 1e5),
        "rmst(3000)": integrate.quad(reliability, 0, 3000)[0],
        "R(2000)": reliability(2000),
    }
    table = table.xs("average", level="row")
    assert table.estimate.to_dict() == pytest.approx(expected, rel=1e-6)
    assert np.all((table.lower < table.estimate) & (table.estimate < table.upper))


def test_the_average_of_one_row_is_that_row():
    fit, row = capacitors(family="gamma").estimate(), {"voltage": [200], "temperature": [170]}
    one, other = (fit.predict(row, quantities="B10", average=x) for x in (True, False))
    np.testing.assert_allclose(one, other, rtol=1e-3)


def test_a_posterior_is_contrasted_draw_by_draw():
    regression = capacitors("time ~ log(voltage)", family="exponential")
    beta = np.random.default_rng(1).normal([16, -1.6], [0.1, 0.02], (2000, 2))
    idata = posterior_of({"beta": beta})
    table = regression.contrast(idata, {"voltage": 200}, {"voltage": 350}, quantities="mean")
    lives = np.exp(beta @ [[1, 1], np.log([200, 350])])
    expected = np.quantile(lives @ [1, -1], [0.5, 0.025, 0.975])
    np.testing.assert_allclose(table.loc["mean_difference", FIGURES].astype(float), expected, 1e-3)


def test_bad_conditions():
    regression = device_a()
    with pytest.raises(ValueError, match="the covariates are"):
        regression.contrast(regression.estimate(), {"kelvin": 1}, {"celsius": 80})
    with pytest.raises(ValueError, match="one condition"):
        regression.contrast(regression.estimate(), {"celsius": [1, 2]}, {"celsius": 80})


def none_failed(celsius=(125,), units=(231,), **options):
    data = {"celsius": celsius, "n": units, "hours": [1000] * len(units), "e": [0] * len(units)}
    formula = "hours ~ offset(0.7 * arrhenius(celsius))"
    return cx.Regression(formula, data, event="e", count="n", **options)


@pytest.mark.classical
@pytest.mark.parametrize(("celsius", "units"), [([125], [231]), ([125, 150], [77, 45])])
def test_without_failures_fit_has_the_chi_square_bound(celsius, units):
    hours_in_use = 1000 * np.exp(0.7 * (per_ev(55) - per_ev(celsius))) @ units
    expected = 1e9 * stats.chi2.ppf(0.6, 2) / 2 / hours_in_use
    regression, asked = none_failed(celsius, units), {"quantities": "FIT", "prob": 0.6}
    table = regression.estimate().predict({"celsius": [55]}, side="upper", **asked)
    assert table.loc["FIT", "upper"].item() == pytest.approx(expected)
    report = cx.report(regression, at={"celsius": 55}, goal={"FIT": 200}, **asked)
    assert report.answers.loc["FIT", ["upper", "verdict"]].tolist() == [
        pytest.approx(expected),
        "met",
    ]
    assert f"FIT is at most {expected:.4g}" in " ".join(report.summary.split())


def test_without_failures_a_known_shape_gives_the_weibayes_bound():
    fit = none_failed(family="weibull", shape=2).estimate()
    table = fit.predict({"celsius": [55]}, quantities="scale", prob=0.9, side="lower")
    in_use = 1000 * np.exp(0.7 * (per_ev(55) - per_ev(125)))
    assert table.loc["scale", "lower"].item() == pytest.approx(in_use * np.sqrt(231 / np.log(10)))


def test_without_failures_an_unknown_shape_is_refused():
    with pytest.raises(cx.NotEstimableError, match="shape="):
        none_failed(family="weibull").estimate()


def test_one_test_without_failures_reports_a_bound_for_fit_too():
    test = cx.LifeTest([], cx.TypeI(231, 1000))
    report = cx.report(test, family="exponential", loc=0, quantities="FIT", prob=0.6)
    assert report.answers.upper["FIT"] == pytest.approx(-1e9 * np.log(0.4) / 231_000)
