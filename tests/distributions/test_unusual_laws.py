"""Mixtures, truncated and custom distributions, as priors and as laws of a lifetime."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import integrate, stats
from support import assert_mean, draws, log_likelihood, logp_and_slopes

import pymc_censexp as cx

TEST = cx.LifeTest([1.2, 2.9, 4.4, 7.5, 9.1, 14.3], cx.TypeII(8, 6))
EVEN = np.array([0.5, 0.5])


def marginal(loc):
    """Return the likelihood of loc, with scale integrated out under 1 / scale."""
    return (68 - 8 * loc) ** -6.0


@pytest.mark.parametrize("route", ["auto", "quadrature"])
def test_a_point_mass_of_loc(route):
    prior = pm.Mixture.dist(EVEN, [pm.DiracDelta.dist(0.0), pm.HalfNormal.dist(5)])
    idata = cx.fit(TEST, loc_prior=prior, route=route, random_seed=1)
    spread = integrate.quad(lambda x: marginal(x) * stats.halfnorm.pdf(x, 0, 5), 0, 1.2, epsabs=0)[
        0
    ]
    expected = marginal(0) / (marginal(0) + spread)
    assert expected == pytest.approx(0.766, abs=5e-4)
    assert_mean(draws(idata, "loc") == 0, expected)
    assert_mean((68 - 8 * draws(idata, "loc")) / draws(idata, "scale"), 6)
    with pytest.raises(ValueError, match="route='quadrature'"):
        cx.fit(TEST, loc_prior=prior, route="nuts")
    with pm.Model(), pytest.raises(ValueError, match="point mass"):
        cx.Threshold("loc", prior, below=TEST)


def test_point_masses_of_both_parameters():
    locs, scales = np.array([0.0, 1, 5]), np.array([6.0, 20])
    loc_prior = pm.Mixture.dist([0.2, 0.3, 0.5], pm.DiracDelta.dist(locs))
    scale_prior = pm.Mixture.dist(EVEN, [pm.DiracDelta.dist(x) for x in scales])
    idata = cx.fit(TEST, loc_prior=loc_prior, scale_prior=scale_prior, random_seed=1)
    masses = np.exp(log_likelihood(TEST, locs[:2, None, None], scales[:, None])) * [[0.2], [0.3]]
    assert_mean(draws(idata, "loc") == 1, masses[1].sum() / masses.sum())
    assert_mean(draws(idata, "scale") == 6, masses[:, 0].sum() / masses.sum())


def test_a_normal_mixture_as_a_prior():
    prior = pm.NormalMixture.dist(EVEN, [-3, 1], 0.5)
    idata = cx.fit(TEST, loc_prior=prior, route="quadrature", random_seed=1)
    grid = np.linspace(-9, 1.2, 10_001)
    weights = marginal(grid) * stats.norm.pdf(grid[:, None], [-3, 1], 0.5).sum(axis=1)
    assert_mean(draws(idata, "loc"), np.average(grid, weights=weights))


def custom(s):
    """Return a log-logistic that is called a Weibull."""
    return pm.CustomDist.dist(
        np.float64(2),
        s,
        logp=lambda x, k, s: pt.log(k / s) + (k - 1) * pt.log(x / s) - 2 * pt.log1p((x / s) ** k),
        logcdf=lambda x, k, s: -pt.log1p((x / s) ** -k),
        class_name="weibull",
    )


LAWS = {
    "mixture": (
        lambda s: pm.Mixture.dist(EVEN, [pm.Exponential.dist(x / s) for x in (1, 0.2)]),
        lambda t, s: (stats.expon.sf(t, 0, s) + stats.expon.sf(t, 0, 5 * s)) / 2,
    ),
    "custom": (custom, lambda t, s: stats.fisk.sf(t, 2, 0, s)),
    "truncated": (
        lambda s: pm.Truncated.dist(pm.Weibull.dist(np.float64(2), s), upper=120),
        lambda t, s: stats.truncweibull_min.sf(t, 2, 0, 120 / s, 0, s),
    ),
    "truncated normal": (
        lambda s: pm.TruncatedNormal.dist(s, np.float64(30), lower=0),
        lambda t, s: stats.truncnorm.sf(t, -s / 30, np.inf, s, 30),
    ),
}
LOTS = [
    cx.LifeTest.from_intervals([0, 25, 50, 100], [25, 50, 100, None], count=[1, 2, 2, 3]),
    cx.LifeTest.from_records([10, 30], [0, 0], entry=[0, 5]),
    cx.LifeTest.from_intervals([None], [20]),
]


@pytest.mark.slow
@pytest.mark.parametrize("name", LAWS)
def test_logp_and_gradient_of_unequal_lots(name):
    law, survival = LAWS[name]

    def expected(scales):
        return np.array(
            [
                x.count
                @ np.log((survival(x.lower, s) - survival(x.upper, s)) / survival(x.entry, s))
                for x, s in zip((lot.records for lot in LOTS), scales, strict=True)
            ]
        )

    with pm.Model() as model:
        cx.likelihood("life", LOTS, dist=law(pm.Flat("s", shape=3)))
    scales = np.array([60.0, 40, 50])
    logp, ours = logp_and_slopes(model)({"s": scales})
    assert logp == pytest.approx(expected(scales).sum())
    slopes = (expected(scales + 1e-4) - expected(scales - 1e-4)) / 2e-4
    np.testing.assert_allclose(ours, slopes, 1e-5)


def test_a_truncated_law_is_drawn_beyond_a_late_entry():
    with pm.Model():
        test = cx.LifeTest.from_records([3, 9], entry=[0, 8])
        life = cx.likelihood("life", test, dist=pm.Truncated.dist(pm.Uniform.dist(0, 20), 2, 10))
    assert_mean(pm.draw(life, 300, random_seed=1), [6, 9])


@pytest.mark.slow
@pytest.mark.parametrize(("lower", "upper"), [(1.0, np.inf), (-np.inf, 9.0), (1.0, 9.0)])
@pytest.mark.parametrize("mu", [-40.0, 4.0, 50.0])
def test_a_truncated_normal_far_in_either_tail(mu, lower, upper):
    test = cx.LifeTest.from_records([3.5, 4.5, 8.5], [1, 0, 0])
    with pm.Model() as model:
        law = pm.TruncatedNormal.dist(pm.Flat("mu"), np.float64(2), lower=lower, upper=upper)
        cx.likelihood("life", test, dist=law, loc=0.5)
    expected = stats.truncnorm((lower - mu) / 2, (upper - mu) / 2, mu + 0.5, 2)
    assert model.compile_logp()({"mu": mu}) == pytest.approx(
        expected.logpdf(3.5) + expected.logsf([4.5, 8.5]).sum()
    )
