import subprocess
import sys

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import special, stats
from support import (
    DESIGNS,
    NEGATIVE_LIFE,
    QUIET,
    ROUNDED,
    assert_same_law,
    divergent_share,
    draws,
    example,
    expecting,
    log_likelihood,
)

import pymc_censexp as cx

LATE_ENTRY = cx.LifeTest.from_records(
    [1, 6, 7, 9, 12, 15, 16], [0, 1, 1, 1, 0, 1, 1], entry=[0, 4, 5, 5.5, 8, 4, 9]
)
INSPECTED = cx.LifeTest.from_intervals([-np.inf, 4, 8, 12], [4, 8, 12, np.inf], count=[3, 6, 3, 2])


def grid_draws(test, loc, loc_prior=None, scale_prior=None):
    """Draw from the posterior on a fine grid, with SciPy's likelihood and priors."""
    gaps, scales = np.geomspace(1e-6, 1e4, 900)[:, None], np.geomspace(0.1, 1e4, 900)
    locs = test.records.bound - gaps if loc is None else np.full((1, 1), loc)
    with np.errstate(all="ignore"):
        logp = log_likelihood(test, locs[..., None], scales[:, None])
        if loc is None:
            logp += np.log(gaps) + (loc_prior.logpdf(locs) if loc_prior else 0)
        logp += scale_prior.logpdf(scales) + np.log(scales) if scale_prior else 0
    weights = np.nan_to_num(np.exp(logp - np.nanmax(logp))).ravel()
    cells = np.random.default_rng(1).choice(logp.size, (4, 1000), p=weights / weights.sum())
    rows, columns = np.unravel_index(cells, logp.shape)
    return {"loc": locs[rows, 0], "scale": scales[columns]}


def assert_matches(idata, expected):
    for name, values in idata["posterior"].data_vars.items():
        assert_same_law(values, expected[name])


@pytest.mark.slow
@expecting(NEGATIVE_LIFE, ROUNDED)
@pytest.mark.parametrize("loc", [None, 1.0])
@pytest.mark.parametrize(
    "test",
    [*map(example, DESIGNS[:-1]), cx.datasets.hamelin(3), LATE_ENTRY],
    ids=lambda test: str(test.design),
)
def test_exact_draws_follow_the_posterior(test, loc):
    idata = cx.fit(test, loc=loc, random_seed=1)
    assert idata["posterior"].attrs["route"] == "exact"
    assert_matches(idata, grid_draws(test, loc))


@pytest.mark.slow
@pytest.mark.compiled
@expecting(NEGATIVE_LIFE, ROUNDED)
@pytest.mark.parametrize(
    ("test", "loc"), [(example(DESIGNS[3]), None), (example(DESIGNS[4]), 1.0), (LATE_ENTRY, None)]
)
def test_exact_and_nuts_routes_agree(test, loc):
    nuts = cx.fit(test, loc=loc, route="nuts", chains=2, random_seed=1, **QUIET)
    assert nuts["posterior"].attrs["route"] == "nuts"
    assert_matches(nuts, cx.fit(test, loc=loc, random_seed=2)["posterior"])


@pytest.mark.slow
@pytest.mark.compiled
@expecting(NEGATIVE_LIFE)
@pytest.mark.parametrize("test", [INSPECTED, example(DESIGNS[-1])], ids=["inspected", "replicates"])
def test_data_without_an_exact_posterior_use_nuts(test):
    idata = cx.fit(test, chains=2, random_seed=1, **QUIET)
    assert divergent_share(idata) < 0.005
    assert_matches(idata, grid_draws(test, None))
    assert set(cx.compare(idata, test).loc["scale"].index) == {"posterior", "mle"}


@pytest.mark.slow
@pytest.mark.compiled
@expecting(ROUNDED)
@pytest.mark.parametrize(("shift", "stretch"), [(0, 1), (1e9, 1), (0, 1e-6), (0, 1e9)])
def test_nuts_moves_with_the_data(shift, stretch):
    test = cx.datasets.hamelin()
    idata = cx.fit(
        cx.LifeTest(shift + stretch * test.failures, test.design),
        loc_prior=pm.Normal.dist(np.float64(shift + 4 * stretch), np.float64(stretch)),
        scale_prior=pm.LogNormal.dist(np.log(9 * stretch), 0.5),
        chains=2,
        random_seed=1,
        **QUIET,
    )
    expected = grid_draws(test, None, stats.norm(4, 1), stats.lognorm(0.5, scale=9))
    assert divergent_share(idata) < 0.001
    assert_same_law((idata["posterior"]["loc"] - shift) / stretch, expected["loc"])
    assert_same_law(idata["posterior"]["scale"] / stretch, expected["scale"])


@pytest.mark.slow
@pytest.mark.compiled
def test_no_failures_under_a_proper_prior():
    test, prior = cx.LifeTest([], cx.TypeI(12, 500)), pm.InverseGamma.dist(3, 2000)
    idata = cx.fit(test, loc=0, scale_prior=prior, chains=2, random_seed=1, **QUIET)
    conjugate = stats.invgamma.rvs(3, scale=2000 + 6000, size=(4, 1000), random_state=1)
    assert_same_law(idata["posterior"]["scale"], conjugate)
    assert cx.compare(idata, test).upper["scale", "confint"] == np.inf


@pytest.mark.slow
def test_the_exact_route_does_not_import_pymc():
    script = """
import sys, pymc_censexp as cx
test = cx.LifeTest([1, 2, 4], cx.TypeII(5, 3))
cx.umvue(test)
assert not {"pymc", "arviz", "matplotlib", "pandas", "xarray"} & set(sys.modules)
cx.fit(test)
assert not {"pymc", "pytensor"} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_arviz_summarises_plots_and_saves_the_result(tmp_path):
    test = cx.datasets.hamelin()
    idata = cx.fit(test, random_seed=1, log_likelihood=True, posterior_predictive=True)
    assert np.array_equal(draws(idata, "loc"), draws(cx.fit(test, random_seed=1), "loc"))
    assert list(az.summary(idata).index) == ["loc", "scale"]
    assert idata["observed_data"]["life"].values.tolist() == [*test.failures, *[12] * 5]
    assert az.plot_trace(idata) is not None
    idata.to_netcdf(tmp_path / "fit.nc")
    assert cx.compare(az.from_netcdf(tmp_path / "fit.nc"), test).equals(cx.compare(idata, test))


@expecting(ROUNDED)
@pytest.mark.parametrize(
    ("test", "options", "message"),
    [
        (cx.LifeTest([3], cx.TypeII(5, 1)), {}, "improper.*loc_prior and scale_prior, or fix loc"),
        (cx.LifeTest([], cx.TypeI(5, 1)), {"loc": 0}, "improper.*scale_prior"),
        (cx.LifeTest([3, 3], cx.TypeII(2)), {}, "improper"),
        (cx.LifeTest([], cx.TypeI(5, 1)), {"scale_prior": pm.Gamma.dist(2, 1)}, "no failure"),
        (cx.LifeTest.from_records([5, 9, 12], entry=[4, 4, 6]), {}, "cannot identify loc"),
        (INSPECTED, {"loc": 0, "loc_prior": pm.Normal.dist()}, "Pass one of them"),
        (INSPECTED, {"loc_prior": pm.Uniform.dist(5, 9)}, "no mass below"),
        (INSPECTED, {"scale_prior": 5.0}, "must be a PyMC distribution"),
        (LATE_ENTRY, {"scale_priors": None}, "Check the spelling"),
    ],
)
def test_refusals(test, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cx.fit(test, **options)


@pytest.mark.slow
@expecting(ROUNDED)
@pytest.mark.parametrize("loc", [None, 1.0])
@pytest.mark.parametrize(
    "test", [*map(example, DESIGNS[3:]), INSPECTED, LATE_ENTRY], ids=lambda x: str(x.design)
)
def test_quadrature_under_custom_priors(test, loc):
    priors = {"loc_prior": pm.Gamma.dist(0.7, 0.5)} if loc is None else {}
    idata = cx.fit(
        test,
        loc=loc,
        scale_prior=pm.LogNormal.dist(1, 0.5),
        **priors,
        route="quadrature",
        random_seed=1,
    )
    assert idata["posterior"].attrs["route"] == "quadrature"
    rng = np.random.default_rng(1)
    locs, scales = (
        rng.gamma(0.7, 2, 10**5) if loc is None else np.ones(10**5),
        rng.lognormal(1, 0.5, 10**5),
    )
    with np.errstate(all="ignore"):
        weights = np.nan_to_num(np.exp(log_likelihood(test, locs[:, None], scales[:, None])))
    chosen = rng.choice(10**5, (4, 500), p=weights / weights.sum())
    assert_matches(idata, {"loc": locs[chosen], "scale": scales[chosen]})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("weights", "shapes", "rates"),
    [([1.0], [1e6], [1e10]), ([1.0], [1e4], [1.0]), ([0.999, 0.001], [4e4, 1e6], [1.6e5, 1.42e7])],
    ids=["far above", "far below", "two modes"],
)
def test_quadrature_finds_a_posterior_far_from_the_likelihood(weights, shapes, rates):
    parts = [pm.InverseGamma.dist(*map(np.float64, x)) for x in zip(shapes, rates, strict=True)]
    prior = pm.Mixture.dist(weights, parts) if len(parts) > 1 else parts[0]
    idata = cx.fit(
        cx.datasets.hamelin(), loc=0, scale_prior=prior, route="quadrature", random_seed=1
    )
    a, b = np.array(shapes), np.array(rates)
    evidence = (
        a * np.log(b) - (a + 10) * np.log(b + 142) + special.gammaln(a + 10) - special.gammaln(a)
    )
    shares = special.softmax(np.log(weights) + evidence)
    uniform = stats.invgamma.cdf(draws(idata, "scale")[:, None], a + 10, scale=b + 142) @ shares
    assert stats.kstest(uniform, "uniform").pvalue > 0.001


def test_quadrature_refuses_what_it_cannot_resolve():
    comb = pm.CustomDist.dist(logp=lambda x: 5 * pm.math.sin(1e4 * x) - x**2 / 50)
    with pytest.raises(cx.NotEstimableError, match="estimated error"):
        cx.fit(cx.datasets.hamelin(), loc=0, scale_prior=comb, route="quadrature")


@pytest.mark.slow
@pytest.mark.compiled
@expecting(ROUNDED)
@pytest.mark.parametrize(
    ("test", "route"),
    [
        (cx.datasets.bartholomew(), "exact"),
        (example(DESIGNS[3]), "exact"),
        (LATE_ENTRY, "exact"),
        (cx.LifeTest.from_records([3, 9, 9], [1, 0, 0], resolution=0), "exact"),
        (INSPECTED, "nuts"),
        (INSPECTED, "quadrature"),
    ],
)
def test_min_loc_cuts_the_prior_off(test, route):
    idata = cx.fit(
        test, min_loc=1, route=route.replace("exact", "auto"), chains=2, random_seed=1, **QUIET
    )
    assert idata["posterior"].attrs["route"] == route
    assert draws(idata, "loc").min() >= 1
    assert_matches(idata, grid_draws(test, None, stats.uniform(1, 100)))


def test_a_negative_threshold_is_warned_of_unless_it_is_meant():
    with pytest.warns(UserWarning, match="6.% to a negative loc.*min_loc=0"):
        cx.fit(cx.datasets.bartholomew(), random_seed=1)
    assert draws(cx.fit(cx.datasets.bartholomew(), min_loc=-np.inf), "loc").min() < 0
    cx.fit(cx.datasets.hamelin(), random_seed=1)
    with pytest.raises(ValueError, match="leaves no room"):
        cx.fit(cx.datasets.hamelin(), min_loc=6)
