"""Percentiles, mean life and rate; totals; demonstration tests."""

import pickle

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from support import (
    DESIGNS,
    FEW_FAILURES,
    NEGATIVE_LIFE,
    assert_mean,
    draws,
    example,
    expecting,
    raw_tests,
)

import pymc_censexp as cx
from pymc_censexp.quantities import Life

SAMPLE = [162, 200, 271, 320, 393, 508, 539, 629, 706, 777, 884, 1008, 1101, 1182, 1463, 1603, 1984]
COMPLETE = cx.LifeTest([*SAMPLE, 2355, 2880], cx.TypeII(19))
ASKED = ["mean", "rate", "median", "B10", "B0.1"]
NIST = cx.LifeTest.from_totals(800, 2)
OTHERS = [
    cx.datasets.hamelin(3),
    cx.LifeTest.from_intervals([None, 4, 8, 12], [4, 8, 12, None], count=[3, 6, 3, 2]),
    cx.TypeI(12, 7).simulate(2, 5, resolution=1, random_seed=3),
]


@pytest.mark.parametrize(("method", "error"), [("auto", 2e-6), ("conditional", 2e-5)])
def test_exact_limits_of_a_complete_sample(method, error):
    table = cx.confint(COMPLETE, 0.9, quantities=["B10", "B90", "mean"], method=method)
    expected = [[114.5325, 275.7708], [1560.214, 3238.708], [742.8381, 1465.201]]
    np.testing.assert_allclose(
        table.loc[["B10", "B90", "mean"], ["lower", "upper"]], expected, error
    )
    assert table.exact.all()
    assert cx.umvue(COMPLETE).quantile(0.1) == pytest.approx(208.5391, abs=1e-4)


@pytest.mark.slow
@pytest.mark.classical
@expecting(FEW_FAILURES, NEGATIVE_LIFE)
@pytest.mark.parametrize("method", ["auto", "likelihood ratio"])
@pytest.mark.parametrize("loc", [None, 1.0])
@pytest.mark.parametrize("test", [*map(example, DESIGNS[2:]), *OTHERS], ids=lambda x: str(x.design))
def test_a_percentile_is_the_inverse_of_reliability(test, loc, method):
    options = {"loc": loc, "method": method}
    table = cx.confint(test, 0.9, quantities=ASKED, **options)
    assert list(table.index[-5:]) == ASKED
    lower, upper = table.loc["median"][:2]
    back = cx.confint(test, 0.9, times=[lower, upper], **options)
    assert [back.lower.iloc[-2], back.upper.iloc[-1]] == pytest.approx([0.5, 0.5], abs=1e-5)
    np.testing.assert_allclose(
        1 / table.loc["rate"][:2].astype(float), table.loc["scale"][1::-1].astype(float)
    )
    bound = cx.confint(test, 0.95, side="upper", quantities=ASKED, **options)
    np.testing.assert_allclose(bound.upper[-5:], table.upper[-5:])


@pytest.mark.slow
@pytest.mark.classical
@pytest.mark.parametrize("loc", [None, 2.0])
def test_the_umvue_of_each_is_unbiased(loc):
    estimates = [cx.umvue(test, loc=loc) for test in raw_tests(cx.TypeII(9, 6), 3000, seed=1)]
    values = np.array([[x.mean, x.rate, *x.quantile([0.1, 0.9])] for x in estimates])
    assert_mean(values, [7, 0.2, *stats.expon.ppf([0.1, 0.9], 2, 5)])
    errors = np.array([x.error(Life.by_which(0.1)) for x in estimates])
    assert errors.mean() == pytest.approx(values[:, 2].std(), rel=0.06)
    assert cx.mle(COMPLETE).rate == 1 / cx.mle(COMPLETE).scale


def test_compare_and_its_plot():
    idata = cx.fit(COMPLETE, random_seed=1)
    table = cx.compare(idata, COMPLETE, quantities=ASKED, times=[500])
    assert list(table.index.unique("quantity")) == ["loc", "scale", *ASKED, "R(500)"]
    assert table.estimate["rate", "posterior"] == pytest.approx(np.mean(1 / draws(idata, "scale")))
    assert table.estimate["rate", "umvue"] == pytest.approx(
        17 / (sum(COMPLETE.failures) - 19 * 162)
    )
    assert cx.plot_compare(idata, COMPLETE, quantities="B10")[-1].get_title() == "B10"


@expecting(FEW_FAILURES)
def test_a_regression_predicts_them():
    regression = cx.Regression("hours ~ 1", cx.datasets.generator_fans(), event="status")
    result, row = regression.estimate(), {"x": [0]}
    table = regression.predict(result, row, quantities=["B10", "rate"], prob=0.9).droplevel("row")
    np.testing.assert_allclose(table.loc["B10"], -np.log(0.9) * table.loc["mean"])
    np.testing.assert_allclose(table.loc["rate"], 1 / table.loc["mean"].iloc[[0, 2, 1]])
    bound = regression.predict(result, row, quantities=["B10"], side="lower").loc["B10"]
    assert bound.iloc[0].tolist()[1:] == pytest.approx([table.lower["B10"], np.inf])


@pytest.mark.classical
@pytest.mark.parametrize("known", [None, "loc"])
def test_a_study_of_them(known):
    table = cx.simulate_study(
        cx.TypeII(9, 6),
        loc=2,
        scale=5,
        known=known,
        quantities=ASKED,
        replicates=20_000,
        random_seed=1,
    )
    unbiased = table.xs("umvue", level="method")
    assert (abs(unbiased.bias) < 4 * unbiased.bias_se).all()
    assert (abs(table.coverage - 0.95) < 4 * table.coverage_se).all()
    limited = cx.simulate_study(
        cx.TypeI(9, 8), loc=2, scale=5, known=known, quantities=ASKED, replicates=50, random_seed=1
    )
    assert limited.truth["median", "mle"] == pytest.approx(2 + 5 * np.log(2))


def test_totals():
    limits = cx.confint(NIST, 0.9).loc["scale"]
    assert [limits.lower, limits.upper] == pytest.approx([127.0690, 2251.229], rel=1e-6)
    assert (cx.mle(NIST).scale, cx.mle(NIST).known) == (400, "loc")
    assert pickle.loads(pickle.dumps(NIST)) == NIST != cx.LifeTest.from_totals(800, 2, "failure")
    stopped = cx.LifeTest.from_totals(800, 5, stop="failure")
    assert cx.confint(stopped).lower["scale"] == pytest.approx(1600 / stats.chi2.ppf(0.975, 10))
    idata = cx.fit(stopped, random_seed=1)
    assert stats.kstest(800 / draws(idata, "scale"), stats.gamma(5).cdf).pvalue > 0.001
    assert cx.compare(idata, stopped, quantities="rate").estimate["rate", "umvue"] == pytest.approx(
        4 / 800
    )
    none = cx.confint(cx.LifeTest.from_totals(800, 0), quantities="rate", side="upper")
    assert none.upper["rate"] == pytest.approx(-np.log(0.05) / 800)


@pytest.mark.parametrize("stop", ["time", "failure"])
def test_totals_in_a_model(stop):
    with pm.Model() as model:
        cx.likelihood("life", cx.LifeTest.from_totals(800, 2, stop), scale=pm.Flat("scale"))
    logp = model.compile_logp()
    assert logp({"scale": 200.0}) - logp({"scale": 100.0}) == pytest.approx(4 - 2 * np.log(2))


@pytest.mark.parametrize("failures", [0, 1, 7])
def test_a_demonstration_is_the_inverse_of_the_lower_bound(failures):
    time = cx.plan_demonstration(1000, prob=0.8, failures=failures)
    assert stats.poisson.cdf(failures, time / 1000) == pytest.approx(0.2)
    shown = cx.confint(cx.LifeTest.from_totals(time, failures), 0.8, side="lower")
    assert shown.lower["scale"] == pytest.approx(1000)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cx.confint(COMPLETE, quantities=["B100"]), "between 0 and 100"),
        (lambda: cx.confint(COMPLETE, quantities=["mode"]), "unknown"),
        (lambda: cx.mle(COMPLETE).quantile(10), "between 0 and 1"),
        (lambda: cx.umvue(cx.LifeTest([1, 2], cx.TypeII(2))).rate, "no unbiased"),
        (lambda: cx.LifeTest.from_totals(800, 1.5), "whole number"),
        (lambda: cx.LifeTest.from_totals(800, 0, "failure"), "at least one"),
        (lambda: cx.plan_demonstration(10, prob=90), "between 0 and 1"),
        (lambda: cx.mle(NIST, loc=5), "totals"),
        (lambda: cx.mle(NIST, scale=5), "totals"),
        (lambda: cx.confint(NIST, quantities="loc"), "totals"),
        (lambda: cx.fit(NIST, loc_prior=pm.Normal.dist()), "totals"),
        (lambda: cx.fit(NIST, log_likelihood=True), "totals"),
        (lambda: cx.loo(cx.fit(NIST), NIST), "totals"),
        (lambda: cx.Threshold.dist(pm.Normal.dist(), below=NIST), "totals"),
        (lambda: cx.exponentiality_test(NIST), "totals"),
        (lambda: cx.forecast(cx.fit(NIST), NIST, within=5), "without new="),
        (lambda: NIST.failures, "totals"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
