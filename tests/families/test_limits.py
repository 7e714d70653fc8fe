"""Confidence limits under the families with a shape."""

import family_coverage
import numpy as np
import pytest
from coverage_cells import Cell
from scipy import optimize, special, stats
from support import (
    DESIGNS,
    FEW_FAILURES,
    FIVE_OF_EIGHT,
    SCIPY,
    assert_misses_hold,
    example,
    expecting,
    family_log_likelihood,
    fans,
    mixed_rows,
)

import pymc_censexp as cx
from pymc_censexp.classical.coefficients.log_lives import _peaks, _spaced
from pymc_censexp.classical.limits.shaped.choice import family_method
from pymc_censexp.engine.general.existence import model_of_test
from pymc_censexp.engine.log_lifetimes.likelihood import LogLifetimes
from pymc_censexp.engine.maximum import maximum_of
from pymc_censexp.families.base import family_named
from pymc_censexp.quantities import read_quantities

pytestmark = pytest.mark.classical

each_family = pytest.mark.parametrize("family", SCIPY)
ASKED = {"quantities": ["B10", "mean"], "times": [5000]}


def ends(table):
    return table[["lower", "upper"]].to_numpy()


@each_family
def test_limits_are_the_quantiles_of_a_plain_grid(family):
    table = cx.confint(FIVE_OF_EIGHT, 0.8, quantities=["B10", "mean"], times=[700], family=family)
    scale, sigma = np.meshgrid(np.geomspace(500, 8000, 700), np.geomspace(0.03, 3, 500))
    shape = sigma if family == "lognormal" else 1 / sigma
    mass = np.exp(family_log_likelihood(FIVE_OF_EIGHT, family, scale[..., None], shape[..., None]))
    life = SCIPY[family](shape, scale=scale)
    values = [scale, shape, life.ppf(0.1), np.nan_to_num(life.mean(), nan=np.inf), life.sf(700)]
    for value, row in zip(values, ends(table), strict=True):
        assert [mass[value < end].sum() / mass.sum() for end in row] == pytest.approx(
            [0.1, 0.9], abs=0.005
        )
    assert table.exact.tolist() == [True, True, True, False, True]


@pytest.mark.parametrize("units", [2, 5, 3000])
def test_a_complete_lognormal_sample_has_students_limits(units):
    logs = np.random.default_rng(1).normal(3, 0.7, units)
    table = cx.confint(cx.LifeTest(np.exp(logs)), family="lognormal", quantities="B10")
    tails, sd, root = np.array([0.025, 0.975]), logs.std(ddof=1), np.sqrt(units)
    of_scale = logs.mean() + sd / root * stats.t.ppf(tails, units - 1)
    of_shape = np.log(sd) + np.log((units - 1) / stats.chi2.isf(tails, units - 1)) / 2
    of_b10 = logs.mean() + sd / root * stats.nct.ppf(tails, units - 1, stats.norm.ppf(0.1) * root)
    np.testing.assert_allclose(np.log(ends(table)), [of_scale, of_shape, of_b10], atol=1e-4 * sd)


def test_a_lognormal_regression_has_students_limits_and_the_f_test():
    rng = np.random.default_rng(1)
    x = np.column_stack([np.ones(12), rng.normal(size=(12, 2))])
    logs = x @ [3, 1, 0] + rng.normal(size=12)
    data = {"t": np.exp(logs), "u": x[:, 1], "v": x[:, 2]}
    regression = cx.Regression("t ~ u + v", data, family="lognormal")
    coef, (squares,), *_ = np.linalg.lstsq(x, logs)
    errors = np.sqrt(np.diag(np.linalg.inv(x.T @ x)) * squares / 9)
    scores = (ends(regression.estimate().confint()) - coef[:, None]) / errors[:, None]
    np.testing.assert_allclose(stats.t.cdf(scores, 9), [[0.025, 0.975]] * 3, atol=0.002)
    p = 2 * stats.t.sf(np.abs(coef / errors), 9)
    np.testing.assert_allclose(regression.anova().p, p[1:], 1e-4)
    assert regression.estimate().summary().p["v"] == pytest.approx(p[2], abs=0.01)


@each_family
def test_one_test_is_a_regression_without_covariates(family):
    regression = cx.Regression(
        "hours ~ 1", cx.datasets.generator_fans(), event="status", family=family
    )
    ours = regression.predict(
        regression.estimate(), {"x": [0]}, quantities=["scale", "shape", "B10"], times=[5000]
    )
    theirs = cx.confint(fans(), family=family, **ASKED)
    np.testing.assert_allclose(ends(ours.droplevel("row").loc[theirs.index]), ends(theirs), 0.012)


@expecting(FEW_FAILURES)
@pytest.mark.parametrize("family", ["weibull", "lognormal"])
@pytest.mark.parametrize(
    "test", [fans(), mixed_rows(), example(DESIGNS[-1])], ids=["fans", "mixed", "ranked"]
)
def test_likelihood_ratio_limits_have_the_right_deviance(test, family):
    fit = cx.mle(test, family=family)
    t = fit.quantile(0.2)
    table = cx.confint(
        test, family=family, method="likelihood ratio", quantities=["B10", "mean"], times=[t]
    )
    law = SCIPY[family]
    parameters = [
        lambda value, x: (value, fit.shape * x),
        lambda value, x: (fit.scale * x, value),
        lambda value, x: (value / law.ppf(0.1, fit.shape * x), fit.shape * x),
        lambda value, x: (value / law.mean(fit.shape * x), fit.shape * x),
        lambda value, x: (t / law.isf(value, fit.shape * x), fit.shape * x),
    ]
    for at, row in zip(parameters, ends(table), strict=True):
        for end in row:
            lowest = optimize.minimize_scalar(
                lambda x, at=at, end=end: -family_log_likelihood(test, family, *at(end, np.exp(x))),
                (0, 0.05),
            )
            assert 2 * (fit.loglik + lowest.fun) == pytest.approx(
                stats.chi2.ppf(0.95, 1), abs=0.003
            )


def test_walds_limits_are_survregs_and_warn():
    with pytest.warns(UserWarning, match="can miss more than 5%"):
        table = cx.confint(fans(), family="weibull", method="wald", quantities="B10")
    fit = cx.mle(fans(), family="weibull")
    centres = np.array([10.17720426, 0.05680165294, np.log(3137.240778)])
    errors = [0.465889661, 0.2534385351, fit.error("B10") / fit.value("B10")]
    expected = centres[:, None] + np.outer(errors, stats.norm.ppf([0.025, 0.975]))
    np.testing.assert_allclose(np.log(ends(table)), expected, 1e-6)
    regression = cx.Regression(
        "time ~ log(voltage)", cx.datasets.capacitors(), event="status", family="weibull"
    )
    fit = regression.estimate()
    with pytest.warns(UserWarning, match="can miss more than 5%"):
        regression.predict(fit, {"voltage": [150]}, quantities="B1", method="wald")
    table = fit.confint(method="wald")
    np.testing.assert_allclose(table.upper, fit.coef + stats.norm.ppf(0.975) * fit.se)


def test_the_examples_of_a_known_shape():
    table = cx.confint(FIVE_OF_EIGHT, family="weibull", shape=2)
    assert table.loc["scale"].tolist() == [
        pytest.approx(763.91, abs=0.005),
        pytest.approx(1918.66, abs=0.005),
        "chi-square pivot",
        True,
    ]
    none = cx.LifeTest([], cx.TypeI(20, 500))
    bound = cx.confint(none, 0.9, side="lower", family="weibull", shape=2)
    assert ends(bound).ravel() == pytest.approx([1473.59, np.inf], abs=0.005)
    for family, law in SCIPY.items():
        table = cx.confint(none, 0.9, side="lower", family=family, shape=2, times=[500])
        assert law.sf(500, 2, scale=table.lower["scale"]) ** 20 == pytest.approx(0.1)
        assert table.lower["R(500)"] ** 20 == pytest.approx(0.1)


@pytest.mark.parametrize("design", DESIGNS, ids=str)
@pytest.mark.parametrize("resolution", [None, 0.25])
def test_a_weibull_of_shape_one_is_the_exponential(design, resolution):
    size = {"size": 12} if design.replicate else {}
    test = design.simulate(2.0, 5.0, resolution=resolution, random_seed=3, **size)
    asked = {"loc": 1, "quantities": ["B10", "mean"], "times": [4]}
    ours = cx.confint(test, family="weibull", shape=1, **asked)
    theirs = cx.confint(test, family="exponential", **asked)
    np.testing.assert_allclose(ends(ours), ends(theirs), 1e-5)
    assert ours.exact.tolist() == theirs.exact.tolist()


def test_a_clock_adds_a_failure_to_the_lower_limit():
    """With nearly all units running, R at the clock's time has the limits of a Poisson count."""
    test = cx.LifeTest([31.5, 52.1, 70.3, 88.9, 97.2], cx.TypeI(10**6, 100))
    chances = 1 - ends(cx.confint(test, family="weibull", times=[100]))[-1]
    np.testing.assert_allclose(10**6 * chances, stats.gamma.ppf([0.975, 0.025], [6, 5]), 1e-3)


def test_one_failure_is_warned_of():
    with pytest.warns(UserWarning, match="One failure"):
        cx.confint(cx.LifeTest([30.2], cx.TypeI(10, 100)), family="weibull")


@pytest.mark.parametrize("observed", ["all enter late", "one inspection each"])
def test_without_a_posterior_the_limits_reach_those_of_the_likelihood_ratio(observed):
    rng, law = np.random.default_rng(1), family_coverage.LAWS["weibull"]
    test = family_coverage.OBSERVED[observed](law.rvs(300, random_state=rng), law, 120, rng)
    table = cx.confint(test, family="weibull")
    plain = cx.confint(test, family="weibull", method="likelihood ratio")
    assert (table.lower <= plain.lower).all()
    assert (table.upper >= plain.upper).all()
    assert (table.lower < plain.lower).any() == (observed == "all enter late")
    assert table.lower["shape"] < 1.7 < table.upper["shape"]


def test_a_study_reads_the_limits_that_confint_gives():
    method = family_method("auto", fans(), 0.0, family_named("lognormal"))
    for quantity in read_quantities(
        ["scale", "shape", "B1", "mean"], [900], family=family_named("lognormal")
    ).values():
        limits = method.limits(quantity)
        lower, upper = limits.interval(0.9)
        assert (limits.lower_confidence(lower), limits.confidence(upper)) == pytest.approx(
            (0.05, 0.95)
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("run", "case", "runs"),
    [
        (family_coverage.family_limits, ("weibull", "type II", 20, 4), 250),
        (family_coverage.family_limits, ("weibull", "type I", 500, 5), 270),
        (family_coverage.family_regression, ("weibull", "timed", 3, 8, 3), 250),
    ],
)
def test_coverage_in_brief(run, case, runs):
    result = Cell(run, case).measure(runs, seed=1)
    ours = [x for name, x in result.misses.items() if name.startswith("auto")]
    assert result.silent > 0.9 * runs
    assert_misses_hold(max(ours), result.silent)
    assert sum(ours) > 0
    assert max(result.misses.values()) > max(ours)  # Wald's limits do worse


@each_family
def test_condensed_rows_give_the_likelihood_of_all(family):
    rng = np.random.default_rng(1)
    entry = rng.uniform(0, 1, 3000) * (rng.random(3000) < 0.5)
    test = cx.LifeTest.from_records(
        entry + rng.weibull(2, 3000), rng.random(3000) < 0.01, entry=entry
    )
    model = model_of_test(test, 0.0, family_named(family))
    theta = maximum_of(model).theta
    few, every = (LogLifetimes.about(model, theta, condense=x) for x in (True, False))
    a, b = np.array([[0.0], [1], [-2], [3], [-30]]), np.array([1, 0.01, 3, 10, 100])
    assert few.cost < every.cost / 5
    np.testing.assert_allclose(few.value(a, b), every.value(a, b), 1e-6)


@each_family
def test_the_covariance_of_every_kind_of_row(family):
    fit = cx.mle(mixed_rows(), family=family)
    best = np.array([fit.scale, fit.shape])
    steps = 1e-3 * np.diag([fit.se.scale, fit.se.shape])

    def at(step):
        return family_log_likelihood(mixed_rows(), family, *(best + step))

    curvature = [[at(x + y) - at(x - y) - at(y - x) + at(-x - y) for x in steps] for y in steps]
    assert np.diag(np.linalg.inv(-np.array(curvature) / 4e-6)) == pytest.approx(1, rel=1e-4)


def test_the_lower_limit_of_a_mean_when_every_unit_entered_late():
    """The shape is almost free, and the limits of the mean's tangents have a lopsided peak."""
    rng = np.random.default_rng(3)
    truth = family_coverage.LAWS["weibull"]
    for _ in range(91):
        test = family_coverage.all_late(truth.rvs(50, random_state=rng), truth, 25, rng)
    rows, shapes = test.records, np.geomspace(0.05, 8, 3000)[:, None]
    lower = cx.confint(test, family="weibull", quantities=["mean"]).lower["mean"]
    law = stats.weibull_min(shapes, scale=lower / special.gamma(1 + 1 / shapes))
    logs = np.where(rows.exact, law.logpdf(rows.lower), law.logsf(rows.lower))
    profile = np.max(np.sum(logs - law.logsf(rows.entry), axis=1))
    fall = cx.mle(test, family="weibull").loglik - profile
    assert 1.96 < np.sqrt(2 * fall) < 2.3  # the likelihood is not concave, so it is cautious


def test_no_life_has_a_lower_limit_if_late_entries_leave_the_spread_unbounded():
    rng, truth = np.random.default_rng(11), family_coverage.LAWS["weibull"]
    for _ in range(18):
        test = family_coverage.all_late(truth.rvs(50, random_state=rng), truth, 25, rng)
    table = cx.confint(test, family="weibull", quantities=["B90", "mean"])
    assert table.lower.tolist() == [0, 0, 0, 0]


def test_the_search_among_tangents_finds_the_top_of_a_lopsided_peak():
    """On the coarsest grid that is used, a parabola overshoots the top, which is 0."""
    tops = np.linspace(1, 2, 21)[:, None]

    def lopsided(rows, sigma):
        ratio = (sigma / tops[rows]) ** 4
        return 1 + np.log(ratio) - ratio

    peaks = _peaks(lopsided, np.tile(_spaced(0.1, 10), (len(tops), 1)))
    np.testing.assert_allclose(peaks, 0, atol=0.003)
