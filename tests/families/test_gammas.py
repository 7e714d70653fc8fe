"""The gamma and the generalised gamma, against flexsurv and against SciPy's likelihood."""

import pickle
from functools import cache

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from support import (
    QUIET,
    SCIPY_ALL,
    Prentice,
    assert_mean,
    divergent_share,
    draws,
    expecting,
    family_log_likelihood,
    fans,
    field_data,
    mixed_rows,
    posterior_of,
    words,
)

import pymc_censexp as cx
from pymc_censexp.bayes.fitting import fit_without_compiling
from pymc_censexp.engine.general.existence import model_of_test
from pymc_censexp.engine.general.likelihood import GeneralLikelihood
from pymc_censexp.families.base import family_named

BEARINGS = cx.datasets.ball_bearings()
BOTH = ["gamma", "gengamma"]
Z = stats.norm.ppf(0.975)
FEW = "With . failures, the limits of the gengamma"


def capacitors(family, **options):
    formula = "time ~ log(voltage) + temperature"
    return cx.Regression(
        formula, cx.datasets.capacitors(), event="status", family=family, **options
    )


def shapes_of(family, links):
    return np.exp(links[0]) if family == "gamma" else (np.exp(links[0]), links[1])


def loss(test, family, links):
    value = family_log_likelihood(test, family, np.exp(links[0]), shapes_of(family, links[1:]))
    return -np.nan_to_num(value, nan=-1e9, neginf=-1e9)


def links_of(estimate):
    return [x if name == "Q" else np.log(x) for name, x in estimate.parameters.items()]


def least(function, start):
    options = {"xatol": 1e-8, "fatol": 1e-11, "maxiter": 3000}
    return optimize.minimize(function, start, method="Nelder-Mead", options=options)


@pytest.mark.classical
def test_the_bearings_as_in_flexsurv():
    gamma, general = (cx.mle(BEARINGS, family=x) for x in BOTH)
    expected = [17.944382, 4.0247065, 31.60532]
    assert [*gamma.parameters, gamma.value("B10")] == pytest.approx(expected, rel=1e-6)
    assert gamma.loglik == pytest.approx(-113.029819, abs=1e-6)
    found = [general.scale, general.sigma, general.Q, general.value("B10")]
    assert found == pytest.approx([68.72172, 0.509982, 0.307643, 32.07646], rel=2e-6)
    assert general.loglik == pytest.approx(-112.969246, abs=1e-6)
    assert list(general.summary().index) == ["scale", "sigma", "Q"]
    assert general.aic == pytest.approx(2 * 112.969246 + 6)
    copy = pickle.loads(pickle.dumps(general))
    assert (copy, copy.Q, copy.error("B10")) == (general, general.Q, general.error("B10"))


@pytest.mark.classical
def test_the_capacitors_as_in_flexsurv():
    gamma, general = (capacitors(x).estimate() for x in BOTH)
    assert list(gamma.parameters)[1:] == pytest.approx([-1.690529, -0.0298177, 4.962091], rel=2e-6)
    assert gamma.loglik == pytest.approx(-243.187190, abs=1e-6)
    expected = [-1.72861, -0.028659, 0.518179, -0.01749]
    assert list(general.parameters)[1:] == pytest.approx(expected, abs=1e-5)
    assert general.loglik == pytest.approx(-243.032886, abs=1e-6)
    assert pickle.loads(pickle.dumps(general)).shapes == {"sigma": general.sigma, "Q": general.Q}


@pytest.mark.classical
@pytest.mark.parametrize("family", BOTH)
@pytest.mark.parametrize(
    "test",
    [
        mixed_rows(),
        fans(),
        cx.LifeTest(BEARINGS.failures[2:18], cx.TypeII(23, 18, skip=2)),
        cx.LifeTest(np.minimum(BEARINGS.failures, 106), cx.OrderStatistic(5, 2, 106)),
        cx.TypeI(9000, 9.0).simulate(scale=3, family="gamma", shape=3, random_seed=1),
    ],
    ids=["mixed", "fans", "skip", "order statistic", "many rows"],
)
def test_the_estimate_and_its_errors_are_scipys(family, test):
    estimate = cx.mle(test, family=family)
    links = np.array(links_of(estimate))
    assert estimate.loglik == pytest.approx(-loss(test, family, links), abs=1e-7)

    def gradient(x):
        steps = 1e-4 * np.eye(len(x))
        return (
            np.array([loss(test, family, x + h) - loss(test, family, x - h) for h in steps]) / 2e-4
        )

    steps = 1e-3 * np.eye(len(links))
    information = np.array([gradient(links + h) - gradient(links - h) for h in steps]) / 2e-3
    errors = np.sqrt(np.diag(np.linalg.inv(information)))
    assert np.abs(np.linalg.solve(information, gradient(links)) / errors).max() < 1e-4
    ours = [estimate.se[x] / (1 if x == "Q" else y) for x, y in estimate.parameters.items()]
    assert ours == pytest.approx(errors, rel=2e-3)


@pytest.mark.classical
@pytest.mark.parametrize(("q", "family"), [(1, "weibull"), (0, "lognormal")])
@pytest.mark.parametrize(
    "test", [mixed_rows(), cx.LifeTest([20, 30, 30, 50, 70, 70], cx.TypeII(9, 6), resolution=10)]
)
@expecting("With so few failures")
def test_a_known_q_gives_the_family_that_it_is(q, family, test):
    asked = {"method": "likelihood ratio", "quantities": ["B10", "mean", "hazard(9)"], "times": [9]}
    ours = cx.confint(test, family="gengamma", shape={"Q": q}, **asked).drop("sigma")
    theirs = cx.confint(test, family=family, **asked).drop("shape")
    np.testing.assert_allclose(ours[["lower", "upper"]], theirs[["lower", "upper"]], 1e-3)


@pytest.mark.classical
@pytest.mark.parametrize("family", BOTH)
@pytest.mark.filterwarnings("ignore:With so few failures")
def test_the_limits_of_the_likelihood_ratio_are_scipys(family):
    table = cx.confint(
        BEARINGS, family=family, quantities=["B1", "mean"], method="likelihood ratio"
    )
    estimate = cx.mle(BEARINGS, family=family)
    of_unit_scale = {"scale": lambda x: 1, "B1": lambda x: x.ppf(0.01), "mean": lambda x: x.mean()}
    for name, formula in of_unit_scale.items():
        for limit in (table.lower[name], table.upper[name]):

            def held(links, limit=limit, formula=formula):
                scale = limit / formula(SCIPY_ALL[family](shapes_of(family, links)))
                return loss(BEARINGS, family, [np.log(max(scale, 1e-9)), *links])

            best = least(held, links_of(estimate)[1:])
            assert np.sqrt(2 * (estimate.loglik + best.fun)) == pytest.approx(Z, abs=1e-3), name


@pytest.mark.classical
def test_a_known_gamma_shape_has_the_chi_square_limits():
    table = cx.confint(BEARINGS, family="gamma", shape=4)
    exact = BEARINGS.failures.sum() / stats.gamma.ppf([0.975, 0.025], 4 * 23)
    assert list(table.loc["scale"])[:2] == pytest.approx(exact, rel=1e-4)
    bound = cx.confint(
        cx.LifeTest([], cx.TypeI(20, 100)), 0.9, family="gamma", shape=4, side="lower"
    )
    assert stats.gamma.sf(100, 4, scale=bound.lower["scale"]) ** 20 == pytest.approx(0.1)


@pytest.mark.classical
def test_many_rows_are_condensed_without_changing_their_likelihood():
    rng = np.random.default_rng(1)
    life, end = stats.gamma.rvs(2, size=(2, 900), random_state=rng)
    test = cx.LifeTest.from_records(
        np.minimum(life, end), life < end, entry=np.minimum(life, end) / 3
    )
    model = model_of_test(test, 0.0, family_named("gengamma"))
    likelihood = GeneralLikelihood(model, np.array([0.5, -0.3, 0.7]), condense=True)
    assert likelihood.cost < 900
    for phi in rng.normal(0, 0.2, (3, 3)):
        assert likelihood.value(phi) == pytest.approx(
            -loss(test, "gengamma", likelihood.theta(phi))
        )


@pytest.mark.classical
def test_with_many_failures_a_limit_still_follows_its_quantitys_curve():
    test = cx.LifeTest(stats.gamma.ppf((np.arange(4000) + 0.5) / 4000, 3))
    life = cx.confint(test, family="gamma", quantities="B0.0001").loc["B0.0001"]
    back = cx.confint(test, family="gamma", times=[life.lower, life.upper])
    assert [1 - back.lower.iloc[-2], 1 - back.upper.iloc[-1]] == pytest.approx([1e-6] * 2, rel=2e-3)


@pytest.mark.classical
def test_a_short_tail_does_not_stop_the_search():
    test = cx.LifeTest(stats.weibull_min.ppf((np.arange(200) + 0.5) / 200, 1.2))
    estimate = cx.mle(test, family="gengamma", shape={"Q": -12})
    best = least(lambda x: loss(test, "gengamma", [*x, -12]), links_of(estimate))
    assert estimate.loglik == pytest.approx(-best.fun, abs=1e-6)


@cache
def plain_grid(family):
    """Return the posterior of the bearings under the default priors, as weighted points."""
    axes = [np.linspace(3.7, 4.9, 90), np.linspace(0, 2.5, 90)]
    if family == "gengamma":
        axes = [np.linspace(3.2, 5.2, 50), np.linspace(-1.8, 0.2, 40), np.linspace(-2.5, 3.4, 40)]
    centre, *links = (x.reshape(-1, 1) for x in np.meshgrid(*axes))
    scale = np.exp(centre - links[0] * (family == "gamma"))
    logs = family_log_likelihood(BEARINGS, family, scale, shapes_of(family, links))
    logs += stats.norm.logpdf(links[1][:, 0], 0, 1.5) if family == "gengamma" else 0
    weights = np.exp(logs - np.nanmax(logs))
    shapes = np.reshape(shapes_of(family, links), (len(links), -1))
    names = ["scale", *family_named(family).names]
    return dict(zip(names, [scale[:, 0], *shapes], strict=True)), np.nan_to_num(weights)


def assert_is_the_plain_posterior(idata, family, tolerance):
    points, weights = plain_grid(family)
    for name, values in points.items():
        link = np.asarray if name == "Q" else np.log
        mean = np.average(link(values), weights=weights)
        sd = np.sqrt(np.average((link(values) - mean) ** 2, weights=weights))
        ours = link(draws(idata, name))
        assert [ours.mean(), ours.std()] == pytest.approx([mean, sd], abs=tolerance * sd), name


def test_the_gammas_posterior_is_drawn_independently():
    idata = cx.fit(BEARINGS, family="gamma", draws=4000, random_seed=1)
    assert idata["posterior"].attrs["route"] == "quadrature"
    assert_is_the_plain_posterior(idata, "gamma", 0.03)
    table = cx.confint(BEARINGS, family="gamma")
    for name in ("scale", "shape"):  # r* is that posterior's quantile
        shares = [np.mean(draws(idata, name) < x) for x in (table.lower[name], table.upper[name])]
        assert shares == pytest.approx([0.025, 0.975], abs=0.005)


@pytest.mark.slow
def test_the_generalised_gammas_posterior_without_a_compiler():
    idata = fit_without_compiling(BEARINGS, family_named("gengamma"), 0.0, 6000, 1)
    assert_is_the_plain_posterior(idata, "gengamma", 0.08)
    life = Prentice((draws(idata, "sigma"), draws(idata, "Q")), 0, draws(idata, "scale"))
    median = cx.forecast(idata, BEARINGS, new=1).estimate.item()
    assert life.cdf(median).mean() == pytest.approx(0.5, abs=0.01)


@pytest.mark.slow
@pytest.mark.compiled
def test_the_generalised_gammas_nuts():
    idata = cx.fit(BEARINGS, family="gengamma", chains=2, random_seed=1, log_prior=True, **QUIET)
    assert not divergent_share(idata)
    assert_is_the_plain_posterior(idata, "gengamma", 0.15)
    log_prior = idata["log_prior"]["Q"].to_numpy().ravel()
    np.testing.assert_allclose(log_prior, stats.norm.logpdf(draws(idata, "Q"), 0, 1.5))


@pytest.mark.parametrize("family", BOTH)
def test_the_model_of_a_regression_has_scipys_likelihood(family):
    regression = capacitors(family)
    model = regression.model(collapse=False)
    point = {name: x + 0.2 for name, x in model.initial_point().items()}
    names = [x.name for x in model.unobserved_value_vars]
    *values, logp = model.compile_fn([*model.unobserved_value_vars, model.observedlogp])(point)
    at = dict(zip(names, values, strict=True))
    data = cx.datasets.capacitors()
    scale = np.exp(at["beta"] @ [np.ones(64), np.log(data.voltage), data.temperature])
    shapes = at["shape"] if family == "gamma" else (at["sigma"], at["Q"])
    test = cx.LifeTest.from_records(data.time, data.status)
    assert logp == pytest.approx(family_log_likelihood(test, family, scale, shapes))


def test_a_users_own_gamma_is_read_by_its_parameters():
    with pm.Model():
        k = pm.LogNormal("k", 1.4, 0.1)
        cx.likelihood("life", BEARINGS, dist=pm.Gamma.dist(k, k / pm.LogNormal("mttf", 4.3, 0.1)))
        prior = pm.sample_prior_predictive(50, var_names=["k", "mttf"], random_seed=1)
    prior["posterior"] = prior["prior"]
    table = cx.compare(prior, BEARINGS, quantities="mean")
    assert table.estimate["mean", "posterior"] == pytest.approx(draws(prior, "mttf").mean())
    assert table.estimate["shape", "mle"] == pytest.approx(4.0247065)


def test_a_regressions_posterior_predicts_with_both_shapes():
    regression = capacitors("gengamma")
    beta = np.tile([21.0, -1.7, -0.03], (3, 1))
    idata = posterior_of({"beta": beta, "sigma": np.full(3, 0.5), "Q": np.full(3, -0.4)})
    use = {"voltage": [150], "temperature": [160]}
    table = regression.predict(idata, use, quantities="B10", family="gengamma")
    life = Prentice((0.5, -0.4), 0, np.exp(beta[0] @ [1, np.log(150), 160]))
    assert list(table.estimate) == pytest.approx([life.mean(), life.ppf(0.1)])


@pytest.mark.classical
@pytest.mark.parametrize(("family", "shape"), [("gamma", 0.4), ("gengamma", (0.7, -0.8))])
def test_simulation(family, shape):
    test = cx.TypeII(3000).simulate(scale=5, family=family, shape=shape, random_seed=1)
    shares = SCIPY_ALL[family](shape, 0, 5).cdf(test.failures)
    assert_mean(np.column_stack([shares, shares < 0.1]), [0.5, 0.1])
    assert cx.goodness_of_fit(test, family=family).pvalue > 0.01
    assert cx.goodness_of_fit(test, family="weibull").pvalue < 0.001


@pytest.mark.classical
@pytest.mark.parametrize("family", BOTH)
@given(st.floats(-30, 30))
def test_the_unit_of_time_changes_only_the_scale(family, log_unit):
    estimate = cx.mle(cx.LifeTest(BEARINGS.failures * np.exp(log_unit)), family=family)
    expected = {"gamma": [17.944382, 4.0247065], "gengamma": [68.72172, 0.509982, 0.307643]}
    found = [estimate.scale / np.exp(log_unit), *estimate.shapes.values()]
    assert found == pytest.approx(expected[family], rel=1e-5)


@pytest.mark.classical
def test_limits_hold_for_each_extreme_q_that_the_data_allow():
    cage = field_data("bearing_cage")
    with pytest.raises(cx.NotEstimableError, match="do not tell its Q"):
        cx.mle(cage, family="gengamma")
    with pytest.warns(UserWarning, match=FEW):
        table = cx.confint(cage, family="gengamma", quantities="B10")
    assert list(table.loc["Q"])[:2] == [-np.inf, np.inf]

    deviances = -2 * np.array(
        [cx.mle(cage, family="gengamma", shape={"Q": q}).loglik for q in (3, -3)]
    )
    level = 2 * stats.norm.cdf(np.sqrt(Z**2 - np.diff(deviances).item())) - 1
    shortest = cx.confint(cage, family="gengamma", shape={"Q": 3}, quantities="B10")
    longest = cx.confint(cage, level, family="gengamma", shape={"Q": -3}, quantities="B10")
    assert table.lower["B10"] == pytest.approx(shortest.lower["B10"], rel=1e-3)
    assert table.upper["B10"] == pytest.approx(longest.upper["B10"], rel=1e-3)


@pytest.mark.classical
def test_a_quantity_that_the_estimate_saturates():
    table = cx.confint(fans(), family="gengamma", times=[-1, 5], quantities="mean")
    assert cx.mle(fans(), family="gengamma").reliability(5) == 1
    assert list(table.loc["R(-1)"])[:2] == [1, 1]
    assert 0.99 < table.lower["R(5)"] < 1 - 1e-6 < table.upper["R(5)"]
    assert cx.mle(fans(), family="gengamma").mean == table.upper["mean"] == np.inf
    assert 5e3 < table.lower["mean"] < cx.mle(fans(), family="weibull").mean


@pytest.mark.classical
@pytest.mark.parametrize("family", BOTH)
@expecting("Without some term")
def test_a_level_without_failures_is_named_and_can_be_tested(family):
    data = cx.datasets.capacitors().assign(status=lambda x: x.status * (x.voltage > 200))
    regression = cx.Regression("time ~ C(voltage)", data, event="status", family=family)
    with pytest.raises(cx.NotEstimableError, match="no failures at level 200"):
        regression.estimate()
    row = regression.anova().iloc[0]
    assert row.p < 1e-4
    if family == "gamma":  # one of these fits has no maximum under the generalised gamma
        others, pooled = (
            cx.Regression(formula, rows, event="status", family=family).estimate()
            for formula, rows in [
                ("time ~ C(voltage)", data.query("voltage > 200")),
                ("time ~ 1", data),
            ]
        )
        assert row.deviance == pytest.approx(2 * (others.loglik - pooled.loglik), abs=1e-2)


@pytest.mark.slow
def test_the_ranking_and_the_report(no_pictures):
    table = cx.rank_families(BEARINGS, families=["weibull", *BOTH])
    assert set(table.index) == {"weibull", *BOTH}
    assert table.loglik["gengamma"] == pytest.approx(-112.969246)
    assert 0.5 < table.elpd_loo["gamma"] - table.elpd_loo["gengamma"] < 1.5  # for one more shape
    assert "gamma" not in cx.rank_families(BEARINGS).index
    text = words(cx.report(BEARINGS, family="gengamma"))
    assert "Under the generalised gamma, the mean life is 72.23" in text
    assert "normal in Q with sd 1.5" in text


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cx.mle(BEARINGS, family="gengamma", shape=2), "say which shape is for"),
        (lambda: cx.mle(BEARINGS, family="gengamma", shape={"k": 2}), "names 'k'"),
        (lambda: cx.mle(BEARINGS, family="gengamma", shape=(-1, 0)), "sigma must be positive"),
        (lambda: cx.TypeII(5).simulate(family="gengamma", shape={"Q": 0}), "needs its sigma"),
        (lambda: cx.confint(BEARINGS, family="gamma", method="conditional"), "location-scale"),
        (lambda: cx.confint(BEARINGS, family="auto", quantities="Q"), "needs one family"),
        (lambda: cx.fit(BEARINGS, family="gengamma", route="quadrature"), "route='nuts'"),
        (lambda: cx.rank_families(BEARINGS, families=["gama"]), "families"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
