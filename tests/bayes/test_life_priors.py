"""Priors on a life or a reliability, against sums over a plain grid; and priors alone."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from support import (
    FIVE_OF_EIGHT,
    QUIET,
    capacitors,
    divergent_share,
    draws,
    field_data,
)

import pymc_censexp as cx

CAGE = field_data("bearing_cage")
B10 = stats.lognorm(0.5, scale=5000)
SHAPE = stats.lognorm(0.25, scale=2)
LEVELS = [0.5, 0.025, 0.975]
NUTS = {"route": "nuts", "draws": 1500, "tune": 500, "chains": 2, **QUIET}

# The prior of each quantity, and the Weibull scale at which it has the value x.
STATED = {
    "B10": (stats.lognorm(0.3, scale=400), lambda x, k: x / (-np.log(0.9)) ** (1 / k)),
    "mean": (stats.gamma(8, scale=150), lambda x, k: x / stats.weibull_min.mean(k)),
    "R(500)": (stats.beta(8, 3), lambda x, k: 500 / (-np.log(x)) ** (1 / k)),
    "F(500)": (stats.beta(3, 8), lambda x, k: 500 / (-np.log1p(-x)) ** (1 / k)),
}


def weighted(test, law):
    """Return the weights of draws from the priors, whose `law` has a row for each."""
    rows = test.records
    logs = np.where(rows.survived, law.logsf(rows.lower), law.logpdf(rows.lower)) @ rows.count
    return np.exp(logs - logs.max())


def assert_follows(drawn, values, weights, tolerance=0.015):
    shares = [weights[values.ravel() < x].sum() / weights.sum() for x in np.quantile(drawn, LEVELS)]
    np.testing.assert_allclose(shares[0], LEVELS[0], atol=3 * tolerance)
    np.testing.assert_allclose(shares[1:], LEVELS[1:], atol=tolerance)


def check_weibull(name, tolerance, **options):
    prior, scale_at = STATED[name]
    priors = {name: prior, "shape": SHAPE}
    idata = cx.fit(FIVE_OF_EIGHT, family="weibull", priors=priors, random_seed=1, **options)
    value, shape = (x.rvs((60_000, 1), random_state=i) for i, x in enumerate((prior, SHAPE)))
    scale = scale_at(value, shape)
    weights = weighted(FIVE_OF_EIGHT, stats.weibull_min(shape, 0, scale))
    for variable, values in {name: value, "shape": shape, "scale": scale}.items():
        assert_follows(draws(idata, variable), values, weights, tolerance)
    return idata


def test_the_bearing_cage():
    priors = {
        "B10": pm.LogNormal.dist(np.log(5000), 0.5),
        "shape": pm.LogNormal.dist(np.log(2), 0.25),
    }
    idata = cx.fit(CAGE, family="weibull", priors=priors, draws=50_000, random_seed=1)
    b10 = draws(idata, "scale") * (-np.log(0.9)) ** (1 / draws(idata, "shape"))
    np.testing.assert_allclose(np.quantile(b10, LEVELS), [4479, 2694, 8780], rtol=0.01)
    np.testing.assert_allclose(draws(idata, "B10"), b10)


@pytest.mark.parametrize("name", STATED)
def test_quadrature(name):
    check_weibull(name, 0.006, draws=5000)


@pytest.mark.slow
@pytest.mark.compiled
@pytest.mark.parametrize("name", ["B10", "R(500)"])
def test_nuts(name):
    assert divergent_share(check_weibull(name, 0.015, **NUTS)) == 0


@pytest.mark.parametrize(
    "options",
    [{"draws": 5000}, pytest.param(NUTS, marks=[pytest.mark.slow, pytest.mark.compiled])],
    ids=["quadrature", "nuts"],
)
def test_the_exponential_with_a_threshold(options):
    priors = {"B10": stats.lognorm(0.2, scale=600), "loc": stats.uniform(300, 400)}
    idata = cx.fit(FIVE_OF_EIGHT, priors=priors, family="exponential", random_seed=1, **options)
    b10, loc = (x.rvs(300_000, random_state=i) for i, x in enumerate(priors.values()))
    b10, loc = b10[b10 > loc], loc[b10 > loc]
    scale = (b10 - loc) / -np.log(0.9)
    weights = weighted(FIVE_OF_EIGHT, stats.expon(loc[:, None], scale[:, None]))
    for name, values in {"B10": b10, "loc": loc, "scale": scale}.items():
        assert_follows(draws(idata, name), values, weights)


def test_the_priors_of_other_libraries():
    preliz = pytest.importorskip("preliz")
    given = [
        {"B10": B10, "shape": SHAPE},
        {"B10": preliz.LogNormal(np.log(5000), 0.5), "shape": preliz.LogNormal(np.log(2), 0.25)},
    ]
    one, two = (cx.fit(CAGE, family="weibull", priors=x, random_seed=1) for x in given)
    np.testing.assert_allclose(draws(one, "B10"), draws(two, "B10"), rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"priors": {"B10": B10, "mean": B10}}, "more priors than parameters"),
        ({"priors": {"B10": B10}, "scale_prior": B10}, "more priors than parameters"),
        ({"priors": {"shape": SHAPE}, "shape_prior": SHAPE}, "more priors than parameters"),
        ({"priors": {"shape": SHAPE}, "shape": 2}, "shape"),
        ({"priors": {"hazard(5)": B10}}, "a life or reliability"),
        ({"priors": {"B10": B10}, "cure": True}, "does not set the scale"),
        ({"priors": {"B10": B10}, "prior_only": True}, "shape is improper.*Give each"),
        ({"priors": {"B10": pm.HalfFlat.dist(), "shape": SHAPE}, "prior_only": True}, "improper"),
    ],
)
def test_what_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        cx.fit(CAGE, family="weibull", **options)


def test_draws_from_the_priors_alone():
    priors = {"B10": B10, "shape": SHAPE}
    idata = cx.fit(CAGE, family="weibull", priors=priors, prior_only=True, random_seed=1)
    assert stats.kstest(draws(idata, "shape"), SHAPE.cdf).pvalue > 0.01
    implied = cx.compare(idata, CAGE, quantities="B10").loc["B10", "posterior"]
    np.testing.assert_allclose(B10.cdf(implied[["lower", "upper"]]), LEVELS[1:], atol=0.008)
    with pytest.raises(ValueError, match="without prior_only"):
        cx.loo(idata, CAGE)


def test_draws_from_the_priors_of_a_regression():
    regression = capacitors("time ~ log(voltage)", family="weibull")
    priors = {"Intercept": stats.norm(16, 0.3), "log(voltage)": stats.norm(-1.6, 0.1)}
    idata = regression.fit(priors | {"shape": SHAPE}, prior_only=True, random_seed=1)
    table = regression.predict(idata, {"voltage": [200]}, quantities="scale").loc["scale"]
    implied = stats.norm(16 - 1.6 * np.log(200), np.hypot(0.3, 0.1 * np.log(200)))
    np.testing.assert_allclose(implied.cdf(np.log(table.iloc[0])), LEVELS, atol=0.02)
    with pytest.raises(ValueError, match="improper"):
        regression.fit({"Intercept": pm.Flat.dist()}, prior_only=True)
