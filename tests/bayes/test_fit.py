import subprocess
import sys

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats
from support import DESIGNS, QUIET, assert_same_law, divergent_share, draws, example, log_likelihood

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


@pytest.mark.parametrize(
    ("test", "loc"), [(example(DESIGNS[3]), None), (example(DESIGNS[4]), 1.0), (LATE_ENTRY, None)]
)
def test_exact_and_nuts_routes_agree(test, loc):
    nuts = cx.fit(test, loc=loc, route="nuts", chains=2, random_seed=1, **QUIET)
    assert nuts["posterior"].attrs["route"] == "nuts"
    assert_matches(nuts, cx.fit(test, loc=loc, random_seed=2)["posterior"])


@pytest.mark.parametrize("test", [INSPECTED, example(DESIGNS[-1])], ids=["inspected", "replicates"])
def test_data_without_an_exact_posterior_use_nuts(test):
    idata = cx.fit(test, chains=2, random_seed=1, **QUIET)
    assert divergent_share(idata) < 0.005
    assert_matches(idata, grid_draws(test, None))
    assert set(cx.compare(idata, test).loc["scale"].index) == {"posterior", "mle"}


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


def test_no_failures_under_a_proper_prior():
    test, prior = cx.LifeTest([], cx.TypeI(12, 500)), pm.InverseGamma.dist(3, 2000)
    idata = cx.fit(test, loc=0, scale_prior=prior, chains=2, random_seed=1, **QUIET)
    conjugate = stats.invgamma.rvs(3, scale=2000 + 6000, size=(4, 1000), random_state=1)
    assert_same_law(idata["posterior"]["scale"], conjugate)
    assert cx.compare(idata, test).upper["scale", "confint"] == np.inf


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
        (INSPECTED, {"scale_prior": stats.expon()}, "must be a PyMC distribution"),
        (LATE_ENTRY, {"scale_priors": None}, "Check the spelling"),
    ],
)
def test_refusals(test, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cx.fit(test, **options)
