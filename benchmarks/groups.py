"""Regressions with groups."""

import arviz as az
import numpy as np
import pandas as pd

import pymc_censexp as cx
from benchmarks.bayesian import SAMPLER
from benchmarks.measure import sampling_row, time_row, timed


def grouped_data(rows):
    rng = np.random.default_rng(1)
    a, b, x = rng.integers(50, size=rows), rng.integers(20, size=rows), rng.normal(size=rows)
    log_scale = 3 + 0.3 * x + rng.normal(0, 0.5, 50)[a] + rng.normal(0, 0.4, 20)[b]
    life, limit = rng.exponential(np.exp(log_scale)), rng.uniform(0, 80, rows)
    data = {"a": a, "b": b, "x": x, "time": np.minimum(life, limit), "failed": life < limit}
    return pd.DataFrame(data)


def rate_of(fit):
    """Return the smallest bulk ESS of any variable for each second, and the posterior.

    Compiling is included, after a short run has warmed the compiler's cache.
    """
    fit(draws=5, tune=5)
    seconds, idata = timed(fit)
    ess = az.ess(idata["posterior"])
    return min(float(x.min()) for x in ess.data_vars.values()) / seconds, idata["posterior"]


def crossed_groups():
    """two crossed groups on 10^4 rows, against Bambi with the same sampler"""
    import bambi

    data = grouped_data(10**4)
    data["kind"] = np.where(data.failed, "none", "right")
    terms = "x + (1 | a) + (1 | b)"
    settings = SAMPLER | {"random_seed": 1}

    def ours(**options):
        return cx.Regression(f"time ~ {terms}", data, event="failed").fit(**settings | options)

    def peer(**options):
        formula = f"censored(time, kind) ~ {terms}"
        model = bambi.Model(formula, data, family="exponential", link="log")
        options = settings | options
        return model.fit(inference_method=options.pop("nuts_sampler"), **options)

    (slow, theirs), (fast, own) = rate_of(peer), rate_of(ours)
    np.testing.assert_allclose(own["1|a_sd"].mean(), theirs["1|a_sigma"].mean(), rtol=0.05)
    yield sampling_row("two crossed groups, 10⁴ rows", "Bambi", slow, fast)


def smoothed_pieces():
    """16 smoothed pieces with a group, on 500 rows"""
    options = {"event": "failed", "breaks": 3.0 * np.arange(1, 16), "group": "b"}
    regression = cx.Regression("time ~ x", grouped_data(500), **options)
    first, later = (
        timed(lambda seed=seed: regression.fit(smooth=True, random_seed=seed, **SAMPLER))[0]
        for seed in (1, 2)
    )
    yield time_row("16 smoothed pieces with a group, 500 rows", "our first call", first, later)
