import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from support import QUIET, assert_same_law, divergent_share

import pymc_censexp as cx

# PyTensor 2 works out the constants of small whole numbers in single precision.
ONE = np.float64(1)
PRIORS = {
    "unbounded": (lambda: pm.Normal.dist(9, 4 * ONE), stats.norm(9, 4)),
    "positive": (lambda: pm.HalfNormal.dist(10 * ONE), stats.halfnorm(0, 10)),
    "bounded beyond": (lambda: pm.Uniform.dist(ONE, 20), stats.uniform(1, 19)),
    "bounded within": (lambda: pm.Uniform.dist(ONE, 4), stats.uniform(1, 3)),
    "unit interval": (lambda: pm.Beta.dist(2 * ONE, 3 * ONE), stats.beta(2, 3)),
    "shifted": (lambda: cx.ShiftedExponential.dist(3, 9), stats.expon(3, 9)),
    "truncated": (
        lambda: pm.Truncated.dist(pm.Exponential.dist(ONE), upper=10),
        stats.truncexpon(10),
    ),
    "wald": (lambda: pm.Wald.dist(2 * ONE, 2 * ONE, alpha=5), stats.invgauss(1, 5, 2)),
    "logit": (lambda: pm.LogitNormal.dist(0, ONE), stats.johnsonsb(0, 1)),
    "custom": (
        lambda: pm.CustomDist.dist(
            5.5, dist=lambda a, size: a + pm.Exponential.dist(ONE, size=size)
        ),
        stats.expon(5.5),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("below", [6, cx.datasets.hamelin()], ids=["number", "test"])
@pytest.mark.parametrize("name", PRIORS)
def test_draws_and_logp_are_the_priors_own(name, below):
    prior, law = PRIORS[name]
    with pm.Model() as model:
        loc = cx.Threshold("loc", prior(), below=below, shape=2000)
    assert stats.kstest(pm.draw(loc, random_seed=1), law.cdf).pvalue > 0.001
    # Over the sampler's coordinate, the density integrates to the prior's mass below the bound.
    grid = np.linspace(-30, 30, 2000)
    logp = model.compile_logp(sum=False)({"loc_interval__": grid})[0]
    assert np.trapezoid(np.exp(logp), grid) == pytest.approx(law.cdf(6), rel=1e-8)
    transform, inputs = model.rvs_to_transforms[loc], loc.owner.inputs
    there_and_back = transform.forward(transform.backward(grid / 10, *inputs), *inputs)
    np.testing.assert_allclose(there_and_back.eval(), grid / 10, atol=1e-9)


@pytest.mark.slow
@pytest.mark.compiled
@pytest.mark.parametrize("sample", [1, 2, 3])
def test_hamelins_samples_have_next_to_no_divergences(sample):
    test = cx.datasets.hamelin(sample)
    with pm.Model():
        scale = pm.LogNormal("scale", 1.5, 1)
        loc = cx.Threshold("loc", pm.HalfNormal.dist(10), below=test)
        cx.likelihood("life", test, loc=loc, scale=scale)
        idata = pm.sample(chains=4, random_seed=sample, **QUIET)
        pm.compute_log_likelihood(idata, progressbar=False)
    assert divergent_share(idata) < 0.001
    assert cx.compare(idata, test).estimate["loc", "posterior"] < 6


@pytest.mark.slow
@pytest.mark.compiled
def test_hierarchical_thresholds_keep_the_priors_normaliser():
    failures, rng = np.array([[3.0, 4, 6], [6, 6.5, 9]]), np.random.default_rng(1)
    tests = [cx.LifeTest(row, cx.TypeII(5, 3)) for row in failures]
    with pm.Model(coords={"lot": ["a", "b"]}):
        centre = pm.Normal("centre", 4, 2)
        loc = cx.Threshold("loc", pm.Normal.dist(centre, 1.5), below=tests, dims="lot")
        cx.TypeIIExponential("life", loc, 5, n=5, observed=failures)
        idata = pm.sample(chains=2, random_seed=1, **QUIET)
    centres = rng.normal(4, 2, 400_000)
    locs = rng.normal(centres[:, None], 1.5, (400_000, 2))
    weights = np.all(locs < failures[:, 0], axis=1) * np.exp(locs.sum(axis=1))
    chosen = rng.choice(400_000, (2, 1000), p=weights / weights.sum())
    assert_same_law(idata["posterior"]["centre"], centres[chosen])
    assert_same_law(idata["posterior"]["loc"].sel(lot="b"), locs[chosen, 1])


@pytest.mark.parametrize(
    ("prior", "below", "message"),
    [
        (lambda: pm.Uniform.dist(7, 9), 6, "no mass below the bound"),
        (lambda: pm.HalfNormal.dist(1), [3, 0], "no mass below the bound"),
        (lambda: pm.Poisson.dist(1), 6, "continuous"),
        (lambda: pm.Normal("named"), 6, "dist"),
        (lambda: 3.0, 6, "must be a PyMC distribution"),
    ],
)
def test_unusable_priors_are_refused(prior, below, message):
    with pm.Model(), pytest.raises((ValueError, TypeError), match=message):
        cx.Threshold("loc", prior(), below=below)


@pytest.mark.slow
@pytest.mark.compiled
@pytest.mark.parametrize("second", [(1, 8), (4, 8)], ids=["overlapping", "apart"])
def test_a_mixture_of_uniforms(second):
    parts = [pm.Uniform.dist(0, 2), pm.Uniform.dist(*second)]
    with pm.Model():
        loc = cx.Threshold("loc", pm.Mixture.dist([0.7, 0.3], parts), below=6)
        cx.ShiftedExponential("life", loc, 5, observed=[6])
        idata = pm.sample(chains=2, random_seed=1, **QUIET)
    rng = np.random.default_rng(1)
    prior = np.where(rng.random(10**5) < 0.7, rng.uniform(0, 2, 10**5), rng.uniform(*second, 10**5))
    weights = stats.expon.pdf(6, prior, 5)
    assert divergent_share(idata) < 0.001
    assert_same_law(
        idata["posterior"]["loc"], rng.choice(prior, (4, 1000), p=weights / weights.sum())
    )


def test_a_series_of_tests():
    tests = pd.Series([cx.datasets.hamelin(), cx.LifeTest([1, 2], cx.TypeII(2))], ["a", "b"])
    with pm.Model() as model:
        loc = cx.Threshold("loc", pm.Normal.dist(), below=tests)
    highest = model.rvs_to_transforms[loc].backward(np.full(2, -30.0), *loc.owner.inputs)
    np.testing.assert_allclose(highest.eval(), [6, 1])
