"""Many tests in one variable."""

import numpy as np
import pymc as pm

import pymc_censexp as cx
from benchmarks.bayesian import SAMPLER, race
from benchmarks.measure import median_seconds, sampling_row, time_row


def simulated(count):
    rng = np.random.default_rng(1)
    designs = [cx.TypeII(50, 30), cx.TypeI(50, 10.0)]
    return [
        designs[x % 2].simulate(2, rng.lognormal(2, 0.3), random_seed=rng) for x in range(count)
    ]


def scales(count):
    return pm.LogNormal(
        "scale", pm.Normal("level", 2, 1), pm.HalfNormal("spread", 0.5), shape=count
    )


def ours(tests):
    with pm.Model() as model:
        loc = cx.Threshold("loc", pm.Uniform.dist(0, 5), below=tests)
        cx.likelihood("life", tests, loc=loc, scale=scales(len(tests)))
    return model


def many_lots():
    """building and compiling 2,000 lots against 20, and 200 lots of 50 units against pm.Censored"""

    def seconds(tests):
        return median_seconds(lambda: compile_and_call(ours(tests)), 3)

    few, many = seconds(simulated(20)), seconds(simulated(2000))
    yield time_row("building and compiling 2,000 lots", "our own, for 20 lots", few, many)
    tests = simulated(200)

    def peer(seed):
        units = [test.records.one_row_per_unit() for test in tests]
        time, survived = (
            np.array([getattr(x, name) for x in units]).T for name in ("time", "survived")
        )
        with pm.Model():
            loc = pm.Uniform("loc", 0, np.minimum([x.bound for x in units], 5))
            life = pm.CustomDist.dist(
                loc,
                scales(200),
                dist=lambda a, b, size: a + pm.Exponential.dist(scale=b, size=size),
            )
            pm.Censored(
                "life", life, lower=None, upper=np.where(survived, time, np.inf), observed=time
            )
            return pm.sample(random_seed=seed, **SAMPLER)

    rates = race(
        lambda seed: pm.sample(model=ours(tests), random_seed=seed, **SAMPLER),
        peer,
        ["level", "spread"],
    )
    yield sampling_row("200 lots of 50 units", "a model by hand", *rates)


def compile_and_call(model):
    return model.compile_fn([model.logp(), model.dlogp()])(model.initial_point())


def limits_of_lots():
    """confint for 2,000 type II lots in one call, against a loop"""
    rng = np.random.default_rng(1)
    tests = [cx.TypeII(20, 10).simulate(2, 5, random_seed=rng) for _ in range(2000)]

    def loop():
        return [cx.confint(x, family="exponential") for x in tests]

    np.testing.assert_allclose(cx.confint(tests).lower, np.ravel([x.lower for x in loop()]))
    seconds = median_seconds(lambda: cx.confint(tests))
    yield time_row(
        "`confint` for 2,000 lots", "our own, in a loop", median_seconds(loop, 3), seconds
    )
