"""Inspections, late entry, offsets, moving thresholds and calibrated limits."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import FEW_FAILURES, MICE, accelerated, expecting, reference

import pymc_censexp as cx

ROWS = reference("mixed_rows")
# From R: coefficients, standard errors, log-likelihood and AIC; drop1; minus a Poisson glm's.
SURVREG = [
    1.917254684,
    -0.3441345469,
    0.6261088225,
    0.284209736,
    0.3408230319,
    0.2843883669,
    0.4865414127,
    0.496188362,
    -93.95071482,
    195.9014296,
]
DROP1 = [1.467447998, 1.662302359]
POISSON = [
    2.428146486,
    -0.8622916172,
    0.5747657918,
    -0.2297270996,
    0.317097581,
    0.2297087183,
    0.4489955552,
    0.449993971,
]


@expecting(FEW_FAILURES)
@pytest.mark.parametrize(
    ("left", "options"),
    [("lower", {"upper": "upper"}), ("Surv(lower, upper, type='interval2')", {})],
)
def test_intervals_and_offsets_match_survreg(left, options):
    regression = cx.Regression(f"{left} ~ x + lot + offset(log(z))", ROWS, **options)
    fit, table = regression.estimate(), regression.anova()
    np.testing.assert_allclose([*fit.coef, *fit.se, fit.loglik, fit.aic], SURVREG, 1e-7)
    np.testing.assert_allclose(table.deviance, DROP1, 1e-7)
    bartlett = DROP1 / stats.chi2.isf(table.p[["x", "lot"]], [1, 2])
    assert np.all((bartlett > 1) & (bartlett < 1.05))
    mean = regression.predict(fit, {"x": [0], "lot": ["a"], "z": [3]}).estimate.item()
    assert mean == pytest.approx(3 * np.exp(SURVREG[0]))
    with pytest.raises(cx.NotEstimableError, match="type II"):
        regression.estimate("wls")


@pytest.mark.parametrize(
    ("left", "options"),
    [("stop", {"entry": "start", "event": "status"}), ("Surv(start, stop, status)", {})],
)
def test_late_entry_matches_a_poisson_glm(left, options):
    fit = cx.Regression(f"{left} ~ x + lot", ROWS, **options).estimate()
    np.testing.assert_allclose([*fit.coef, *fit.se], POISSON, 1e-6)


def test_anova_does_not_depend_on_coding():
    one, two = (
        cx.Regression(f"stop ~ {x}", ROWS).anova()
        for x in ("lot * x", "C(lot, contr.sum) * I(x + 9)")
    )
    np.testing.assert_allclose(one, two)
    assert cx.Regression("stop ~ 0 + lot", ROWS).anova().df.tolist() == [2]


def log_likelihood(data, loc, scale):
    life = stats.expon(loc, scale)
    return np.where(data.failed, life.logpdf(data.time), life.logsf(data.time)).sum()


# From one of its starts, the search's first step lands far beyond a failure. Rounded, these
# times no longer do that.
PAIRS = [
    [19.72930411076934, 31.520056343163322],
    [9.975831392794067, 10.441792983844847],
    [7.043231657469839, 7.631654076755139],
    [8.166117804226463, 8.32168583200296],
]
OVERSHOT = pd.DataFrame(
    {
        "x": np.repeat([0, 0.5, 1, 1.5], 4),
        "time": np.repeat(PAIRS, [1, 3], axis=1).ravel(),
        "failed": [True, True, False, False] * 4,
    }
)


@pytest.mark.classical
@pytest.mark.parametrize(
    "data", [*(accelerated(14, x, continuous=True) for x in range(6)), OVERSHOT]
)
def test_a_linear_threshold_is_the_best_of_all_vertices(data):
    fit, best = cx.Regression("time ~ x", data, event="failed", loc="~ x").estimate(), -np.inf
    for pair in itertools.combinations(data.index, 2):
        if data.x[pair[0]] == data.x[pair[1]]:
            continue
        loc = np.polyval(np.polyfit(data.x[list(pair)], data.time[list(pair)], 1), data.x) - 1e-10
        if np.all((loc <= data.time) | ~data.failed):
            shifted = data.assign(time=np.maximum(data.time - loc, 0))
            best = max(best, cx.Regression("time ~ x", shifted, event="failed").estimate().loglik)
    assert fit.loglik == pytest.approx(best, abs=1e-6)
    locs = fit.loc_coef["Intercept"] + fit.loc_coef["x"] * data.x
    assert fit.loglik == pytest.approx(
        log_likelihood(data, locs, np.exp(fit.coef @ [data.x**0, data.x]))
    )
    assert fit.aic == pytest.approx(8 - 2 * fit.loglik)


@pytest.mark.parametrize("stretch", [1, 1e6])
def test_a_threshold_for_each_level_is_its_first_failure(stretch):
    data = accelerated(60, 1).eval(f"time = time * {stretch}")
    fit = cx.Regression("time ~ x", data, event="failed", loc="~ 0 + C(x)").estimate()
    np.testing.assert_allclose(fit.loc_coef, data[data.failed].groupby("x").time.min(), 1e-8)


@pytest.mark.classical
@pytest.mark.parametrize("seed", range(4))
def test_a_proportional_threshold_is_the_maximum(seed):
    data = accelerated(60, seed, continuous=seed % 2)
    fit = cx.Regression("time ~ x", data, event="failed", loc="proportional").estimate()

    def fall(beta):
        scale = np.exp(beta[0] + beta[1] * data.x)
        return -log_likelihood(
            data, (data.time / scale)[data.failed].min() * (1 - 1e-12) * scale, scale
        )

    best = optimize.minimize(
        fall, [3, -1], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-10}
    )
    assert fit.loglik >= -best.fun - 1e-6
    assert fit.loglik == pytest.approx(-fall(fit.coef.to_numpy()), abs=1e-6)


@expecting(FEW_FAILURES)
@pytest.mark.parametrize("loc", [None, "~ 1", "proportional"])
def test_one_group_of_inspections_has_the_answers_of_its_test(loc):
    data = {"a": [None, 4, 8, 12], "b": [4, 8, 12, None], "n": [3, 6, 3, 2]}
    test, regression = (
        cx.LifeTest.from_intervals(data["a"], data["b"], count=data["n"]),
        cx.Regression("a ~ 1", data, upper="b", count="n", loc=loc),
    )
    fit, best = regression.estimate(), cx.mle(test)
    table = regression.predict(fit, data, quantities=["loc", "scale"]).xs(0, level="row")
    assert table.estimate[["loc", "scale"]].tolist() == pytest.approx(
        [best.loc, best.scale], rel=1e-5
    )
    plain = cx.confint(test, quantities="mean", method="conditional")
    np.testing.assert_allclose(table.iloc[[0, 2], 1:], plain.iloc[[2, 1], :2], 0.08)


@pytest.mark.parametrize("loc", [0, None])
def test_calibrated_limits_of_one_group_are_the_exact_ones(loc):
    data = {"t": [*MICE, 12], "failed": [1] * 10 + [0], "n": [1] * 10 + [5]}
    regression = cx.Regression("t ~ 1", data, event="failed", count="n", loc=loc)
    fit = pickle.loads(pickle.dumps(regression.estimate()))
    exact = cx.confint(cx.datasets.hamelin(), loc=loc, quantities=["mean", "B10"], times=[10]).iloc[
        :, :2
    ]
    np.testing.assert_allclose(
        np.exp(fit.confint(method="calibrated")).iloc[0], exact.loc["scale"], 2e-3
    )
    assert fit.confint().attrs["method"] == ("Wald" if loc == 0 else "modified signed root")
    ours = regression.predict(fit, {"x": [0]}, quantities="B10", times=[10], method="calibrated")
    np.testing.assert_allclose(ours.iloc[:, 1:], exact[-3:], 0.01)


def test_a_calibrated_test_agrees_with_its_interval():
    fit = cx.Regression("stop ~ x + lot", ROWS, loc=None).estimate()
    p = fit.summary().p["lot[T.b]"]
    assert fit.confint(1 - p).loc["lot[T.b]"].abs().min() < 1e-4


def test_thresholds_that_cannot_be_had():
    data = accelerated(60, 1)
    with pytest.raises(cx.NotEstimableError, match="cannot identify the threshold"):
        cx.Regression("time ~ 1", data, event="failed & (x > 0)", loc="~ 0 + C(x)")
    with pytest.raises(cx.NotEstimableError, match="cannot identify"):
        cx.Regression(
            "time ~ x", data.assign(seen=data.time - 1e-3), entry="seen", loc=None
        ).estimate()
    with pytest.raises(ValueError, match="loc must be"):
        cx.Regression("time ~ x", data, loc="x")
    regression = cx.Regression("time ~ x", data, event="failed", loc="~ x")
    with pytest.warns(UserWarning, match="comes out negative for row 1"):
        regression.predict(regression.estimate(), {"x": [0, 9]})


def test_plots():
    data = accelerated(2000, 1)
    regression = cx.Regression("time ~ x", data, event="failed", loc="proportional")
    fit = regression.estimate()
    residual, hazard = cx.plot_residuals(fit, regression).lines[0].get_data()
    assert np.abs(residual - hazard)[residual < 2].max() < 0.15
    stress, median = cx.plot_life_stress(fit, regression, "x", use=-2).lines[0].get_data()
    assert (stress[0], median[0]) == pytest.approx((-2, np.exp(5) * (0.5 + np.log(2))), rel=0.1)
