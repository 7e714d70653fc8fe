"""Bayesian regression on rows that do not collapse."""

import math
from functools import partial
from unittest import mock

import numba
import numpy as np
import xarray as xr
from numba.extending import register_jitable
from pymc.blocking import DictToArrayBijection

import pymc_censexp as cx
from benchmarks.bayesian import SAMPLER, race
from benchmarks.classical import COVARIATES, regression_data
from benchmarks.measure import median_seconds, sampling_row, time_row
from pymc_censexp.compat import build_result
from pymc_censexp.distributions.rows import numba_kernel

TERMS = " + ".join(COVARIATES)


def regression_gradient():
    """logp and gradient on 10^5 rows and 10 covariates, against NumPy's bare arithmetic"""
    data = regression_data(10**5)
    model = cx.Regression(f"time ~ {TERMS}", data, event="failed").model()
    function = model.logp_dlogp_function(ravel_inputs=True)
    function.set_extra_values({})
    point = DictToArrayBijection.map(model.initial_point()).data
    matrix = np.asfortranarray(np.column_stack([np.ones(len(data)), data[COVARIATES]]))
    time, beta = data.time.to_numpy(), np.append(3, np.linspace(-0.3, 0.3, 10))
    jobs = [lambda: function(point), lambda: (time * np.exp(-(matrix @ beta))) @ matrix]
    ours, floor = np.median(
        [[median_seconds(job, 3, 50) for job in jobs] for _ in range(7)], axis=0
    )
    yield time_row("a gradient on 10⁵ distinct rows", "bare NumPy", floor, ours)


def own_exponential():
    """the kernel behind that gradient, against itself with the C library's exponential"""
    data = regression_data(10**5)
    columns = np.vstack([np.ones(len(data)), data[COVARIATES].T]).copy()
    arguments = columns, data.time.to_numpy(copy=True), np.append(3, np.linspace(-0.3, 0.3, 10))

    @register_jitable(fastmath=numba_kernel.FASTMATH)
    def by_the_library(x, _):
        for i in range(len(x)):
            x[i] = math.exp(x[i])

    def compiled():
        kernel = numba.njit(numba_kernel.total_and_gradient, fastmath=numba_kernel.FASTMATH)
        kernel(*arguments)
        return partial(kernel, *arguments)

    with mock.patch.object(numba_kernel, "_exponentiate", by_the_library):
        theirs = compiled()
    ours = compiled()
    np.testing.assert_allclose(ours()[1], theirs()[1], 1e-9)
    times = [[median_seconds(job, 3, 50) for job in (theirs, ours)] for _ in range(7)]
    yield time_row("its kernel", "the same with `math.exp`", *np.median(times, axis=0))


def against_bambi():
    """10^4 rows and 10 covariates, against Bambi with the same sampler"""
    import bambi

    data = regression_data(10**4)
    data["kind"] = np.where(data.failed, "none", "right")

    def ours(seed):
        return cx.Regression(f"time ~ {TERMS}", data, event="failed").fit(
            random_seed=seed, **SAMPLER
        )

    def peer(seed):
        model = bambi.Model(
            f"censored(time, kind) ~ {TERMS}", data, family="exponential", link="log"
        )
        options = {name: value for name, value in SAMPLER.items() if name != "nuts_sampler"}
        idata = model.fit(inference_method="nutpie", random_seed=seed, **options)
        posterior = idata["posterior"]
        beta = np.stack([posterior[name] for name in ["Intercept", *COVARIATES]], axis=-1)
        return build_result({"posterior": xr.Dataset({"beta": (("chain", "draw", "term"), beta)})})

    yield sampling_row("regression, 10⁴ distinct rows", "Bambi", *race(ours, peer, ["beta"]))
