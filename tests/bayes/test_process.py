"""Keywords that are passed on, and the process around a fit."""

import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import special, stats
from support import FEW_FAILURES, NEGATIVE_LIFE, QUIET, ROUNDED, draws, expecting, log_likelihood

import pymc_censexp as cx
from pymc_censexp.bayes.memory import under_cgroups
from pymc_censexp.compat import loo_fields
from pymc_censexp.numerics.roots import find_roots

TEST = cx.LifeTest([21, 24, 25, 31, 38, 44], cx.TypeII(10, 6))
SHORT = {"chains": 1, "draws": 100, "tune": 100, "random_seed": 1, **QUIET}
GROUPED = cx.Regression("time ~ 1", cx.datasets.capacitors(), event="status", group="voltage")


@pytest.mark.slow
@pytest.mark.compiled
@expecting(NEGATIVE_LIFE, ROUNDED)
@pytest.mark.parametrize("route", ["auto", "nuts"])
def test_log_prior_holds_the_reciprocal(route):
    idata = cx.fit(
        TEST, route=route, idata_kwargs={"log_prior": True}, log_likelihood=True, **SHORT
    )
    np.testing.assert_allclose(idata["log_prior"]["scale"][0], -np.log(draws(idata, "scale")))
    assert not idata["log_prior"]["loc"].any()
    if hasattr(az, "psense_summary"):
        assert az.psense_summary(idata).loc["scale", "prior"] > 0


@pytest.mark.slow
@pytest.mark.compiled
@pytest.mark.parametrize("sampler", ["pymc", "nutpie", "numpyro"])
def test_sampler_settings_arrive_once(sampler):
    settings = {"target_accept": 0.9}
    options = {"nuts_sampler": sampler, "idata_kwargs": None, "nuts_sampler_kwargs": settings}
    idata = GROUPED.fit(max_treedepth=2, log_prior=True, **options, **SHORT)
    assert idata["sample_stats"]["n_steps"].max() <= 7
    assert settings == {"target_accept": 0.9}
    spread = draws(idata, "group_sd")
    np.testing.assert_allclose(
        idata["log_prior"]["group_sd"][0], stats.halfnorm.logpdf(spread), 1e-6
    )


@pytest.mark.parametrize("options", [{"return_inferencedata": False}, {"var_names": ["loc"]}])
def test_keywords_that_cannot_work_fail_before_sampling(options, monkeypatch):
    monkeypatch.delattr(pm, "sample")
    for fit in (GROUPED.fit, lambda **x: cx.fit(TEST, route="nuts", **x)):
        with pytest.raises(ValueError, match=next(iter(options))):
            fit(**options)


@pytest.mark.slow
@pytest.mark.compiled
def test_loo_under_a_hierarchical_prior():
    with pm.Model():
        centre = pm.Normal("centre", 18, 3)
        loc = cx.Threshold("loc", pm.Normal.dist(centre, 3), below=TEST)
        cx.likelihood("life", TEST, loc=loc, scale=pm.LogNormal("scale", 3, 0.5))
        idata = pm.sample(chains=2, random_seed=1, **QUIET)
    rng = np.random.default_rng(1)
    loc, scale = rng.normal(18, np.sqrt(18), (400_000, 1)), rng.lognormal(3, 0.5, (400_000, 1))
    rest = cx.LifeTest(TEST.failures[1:], cx.TypeII(9, 5))
    whole, without = (special.logsumexp(log_likelihood(x, loc, scale)) for x in (TEST, rest))
    result = cx.loo(idata, TEST, loc_prior=pm.Normal.dist(centre, 3))
    assert float(result[loo_fields()[0]][0]) == pytest.approx(whole - without, abs=0.05)


@pytest.mark.skipif(loo_fields()[0] != "loo_i", reason="only ArviZ 0.x has a deviance scale")
@expecting(ROUNDED)
def test_loo_on_the_deviance_scale():
    idata = cx.fit(TEST, random_seed=1)
    with az.rc_context({"stats.ic_scale": "deviance"}):
        deviance = cx.loo(idata, TEST)
    np.testing.assert_allclose(deviance.loo_i, -2 * cx.loo(idata, TEST).loo_i)


@pytest.mark.slow
@expecting(FEW_FAILURES, ROUNDED)
def test_threads_leave_the_warning_filters_alone():
    def work(seed):
        regression = cx.Regression("time ~ C(voltage)", cx.datasets.capacitors(), event="status")
        regression.predict(regression.estimate(), {"voltage": [200]})
        idata = cx.fit(TEST, random_seed=seed)
        return cx.loo(idata, TEST), cx.compare(idata, TEST)

    work(0)
    before = list(warnings.filters)
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(work, range(24)))
    assert warnings.filters == before


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")
def test_the_memory_check_knows_the_address_space_limit():
    script = """
import resource, psutil, pymc_censexp as cx
test = cx.LifeTest([1, 2, 4], cx.TypeII(50_000, 3))
cx.fit(test)
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**29, -1))
cx.fit(test, log_likelihood=True)
"""
    assert (
        b"GiB available"
        in subprocess.run([sys.executable, "-c", script], capture_output=True).stderr
    )


def test_the_memory_check_knows_control_groups(tmp_path):
    files = {
        "proc/self/cgroup": "0::/a/b",
        "sys/fs/cgroup/a/b/memory.max": "max",
        "sys/fs/cgroup/a/memory.max": "1000",
        "sys/fs/cgroup/a/memory.current": "700",
        "sys/fs/cgroup/a/memory.stat": "anon 600\ninactive_file 100",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(under_cgroups(tmp_path)) == [400]


def test_a_failed_root_search_is_an_error():
    with pytest.raises(RuntimeError, match="root search failed"):
        find_roots(lambda x, a: x + a, 0.0, 1.0, np.ones(2))
