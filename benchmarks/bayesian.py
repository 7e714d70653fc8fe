"""Against models written by hand with pm.Censored."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from pymc.blocking import DictToArrayBijection
from scipy import special

import pymc_censexp as cx
from benchmarks.measure import median_seconds, sampling_row, time_row, timed

SAMPLER = {"draws": 1000, "chains": 4, "nuts_sampler": "nutpie", "progressbar": False}


def observe_by_hand(test, loc, scale):
    def shifted(loc, scale, size):
        return loc + pm.Exponential.dist(scale=scale, size=size)

    units = test.records.one_row_per_unit()
    life = pm.CustomDist.dist(loc, scale, dist=shifted)
    limit = np.where(units.survived, units.time, np.inf)
    pm.Censored("life", life, lower=None, upper=limit, observed=units.time)


def logp_and_gradient(test, observe):
    with pm.Model() as model:
        observe(test, pm.Flat("loc"), pm.HalfFlat("scale"))
    function = model.logp_dlogp_function(ravel_inputs=True)
    function.set_extra_values({})
    point = DictToArrayBijection.map({"loc": np.array(1.9), "scale_log__": np.array(1.5)}).data
    return lambda: function(point)


def gradient():
    """logp and gradient at n = 10^6, against pm.Censored"""

    def observe(test, loc, scale):
        cx.likelihood("life", test, loc=loc, scale=scale)

    designs = {
        "type II": lambda n: cx.TypeII(n, n // 2),
        "hybrid": lambda n: cx.Hybrid(n, n // 2, 5.0),
    }
    for name, design in designs.items():
        small, large = (design(n).simulate(2, 5, random_seed=1) for n in (100, 10**6))
        ours, peer = (logp_and_gradient(large, way) for way in (observe, observe_by_hand))
        orderings = special.gammaln(10**6 + 1) - special.gammaln(10**6 - len(large.failures) + 1)
        logp, slopes = peer()
        np.testing.assert_allclose(np.hstack(ours()), np.hstack([logp + orderings, slopes]), 1e-9)
        seconds = median_seconds(ours, 15, 5000)
        work = f"logp and gradient, {name} test of 10⁶ units"
        yield time_row(work, "`pm.Censored`", median_seconds(peer, 15), seconds)
        at_100 = median_seconds(logp_and_gradient(small, observe), 15, 5000)
        yield time_row(work, "our own, for 100 units", at_100, seconds)


def race(ours, peer, names):
    """Return the peer's smallest bulk ESS for each second, then ours; compiling is included."""

    def statistic(function, idata, **options):
        table = function(idata, var_names=names, **options)
        return np.hstack([table[name] for name in names])

    results = [fit(0) for fit in (ours, peer)]  # this also warms the compiler's cache for both
    means = [np.hstack([x["posterior"][n].mean(["chain", "draw"]) for n in names]) for x in results]
    error = np.hypot(*(statistic(az.mcse, idata) for idata in results))
    np.testing.assert_array_less(np.abs(means[0] - means[1]), 4 * error)
    rates = []
    for fit in (peer, ours):
        runs = [timed(lambda fit=fit, seed=seed: fit(seed)) for seed in (1, 2, 3)]
        rates.append(
            np.median([statistic(az.ess, idata).min() / seconds for seconds, idata in runs])
        )
    return rates


def exact_posterior():
    """4,000 draws for Hamelin's second sample"""
    test = cx.datasets.hamelin(2)

    def peer(seed):
        with pm.Model():
            scale = pm.Deterministic("scale", pm.math.exp(pm.Flat("log_scale")))
            observe_by_hand(test, pm.Uniform("loc", -20, test.failures[0]), scale)
            return pm.sample(random_seed=seed, **SAMPLER)

    rates = race(lambda seed: cx.fit(test, random_seed=seed), peer, ["loc", "scale"])
    yield sampling_row("the default posterior, 15 units", "a model by hand", *rates)


def custom_priors():
    """NUTS with custom priors at n = 10^4"""
    test = cx.TypeII(10**4, 5000).simulate(2, 5, random_seed=1)

    def ours(seed):
        priors = {"loc_prior": pm.Uniform.dist(0, 10), "scale_prior": pm.LogNormal.dist(1.5, 1)}
        return cx.fit(test, **priors, random_seed=seed, **SAMPLER)

    def peer(seed):
        with pm.Model():
            loc = pm.Uniform("loc", 0, test.failures[0])
            observe_by_hand(test, loc, pm.LogNormal("scale", 1.5, 1))
            return pm.sample(random_seed=seed, **SAMPLER)

    rates = race(ours, peer, ["loc", "scale"])
    yield sampling_row("your own priors by NUTS, 10⁴ units", "a model by hand", *rates)


COLD = """
import sys, time, pymc as pm, pymc_censexp as cx
test = cx.TypeII(10**4, 5000).simulate(2, 5, random_seed=1)
priors = {"loc_prior": pm.Uniform.dist(0, 10), "scale_prior": pm.LogNormal.dist(1.5, 1)}
start = time.perf_counter()
cx.fit(test, **priors, route=sys.argv[1], nuts_sampler="nutpie", progressbar=False)
print(time.perf_counter() - start)
"""


def quadrature():
    """the quadrature route against our own NUTS route, with custom priors"""
    test = cx.TypeII(10**4, 5000).simulate(2, 5, random_seed=1)

    def fit(route, seed):
        priors = {"loc_prior": pm.Uniform.dist(0, 10), "scale_prior": pm.LogNormal.dist(1.5, 1)}
        return cx.fit(test, **priors, route=route, random_seed=seed, **SAMPLER)

    def cold(route):
        with tempfile.TemporaryDirectory() as cache:
            settings = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={cache}"}
            return float(subprocess.check_output([sys.executable, "-c", COLD, route], env=settings))

    rates = race(partial(fit, "quadrature"), partial(fit, "nuts"), ["loc", "scale"])
    yield sampling_row("the same by quadrature", "our NUTS", *rates)
    yield time_row(
        "its first call, with a cold cache", "our NUTS", cold("nuts"), cold("quadrature")
    )


def bayesian_regression():
    """regression on 8 stress levels and 10^5 units"""
    stress = np.repeat(np.linspace(-1, 1, 8), 12_500)
    life = np.random.default_rng(1).exponential(np.exp(3 - stress))
    data = pd.DataFrame({"stress": stress, "time": np.minimum(life, 30), "failed": life < 30})

    def ours(seed):
        return cx.Regression("time ~ stress", data, event="failed").fit(random_seed=seed, **SAMPLER)

    def peer(seed):
        with pm.Model():
            beta = pm.Normal("beta", [3, 0], 2.5)
            life = pm.Exponential.dist(scale=pm.math.exp(beta[0] + beta[1] * stress))
            pm.Censored("life", life, lower=None, upper=30, observed=data.time)
            return pm.sample(random_seed=seed, **SAMPLER)

    rates = race(ours, peer, ["beta"])
    yield sampling_row("regression, 10⁵ units at 8 stresses", "a model by hand", *rates)
