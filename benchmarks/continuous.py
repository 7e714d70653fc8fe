"""Bayesian regression on rows that do not collapse."""

import numpy as np
import xarray as xr
from pymc.blocking import DictToArrayBijection

import pymc_censexp as cx
from benchmarks.bayesian import SAMPLER, race
from benchmarks.classical import COVARIATES, regression_data
from benchmarks.measure import median_seconds, sampling_row, time_row
from pymc_censexp.compat import build_result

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
