"""An answer does not depend on the end of a window that the likelihood does not feel."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import pymc_censexp as cx

COUNT = [3, 6, 4, 5]


def inspected(end, start=0):
    return cx.LifeTest.from_intervals([start, 100, 200, 300], [100, 200, 300, end], count=COUNT)


def limits(table):
    return table[["lower", "upper"]].to_numpy(float)


def regression(test, **options):
    rows = test.records
    data = {"t": np.tile(rows.lower, 2), "end": np.tile(rows.upper, 2), "x": np.repeat([0, 1], 4)}
    data = pd.DataFrame(data).assign(n=[*COUNT, 6, 5, 2, 3])
    return limits(
        cx.Regression("t ~ x", data, upper="end", count="n", **options).estimate().confint()
    )


def range_of_plot(test):
    ends = cx.plot_probability(test, family="weibull").get_xlim()
    plt.close("all")
    return ends


QUESTIONS = {
    "scale": lambda x: limits(cx.confint(x, loc=0)),
    "both": lambda x: limits(cx.confint(x)),
    "known shape": lambda x: limits(cx.confint(x, family="weibull", shape=8)),
    "weibull": lambda x: limits(cx.confint(x, family="weibull", quantities="B10")),
    "lognormal": lambda x: limits(cx.confint(x, family="lognormal")),
    "steep mle": lambda x: cx.mle(x, family="weibull", shape=8).scale,
    "threshold": lambda x: cx.mle(x, family="weibull", loc=None).scale,
    "regression": lambda x: regression(x, family="weibull"),
    "regression's threshold": lambda x: regression(x, loc=None),
    "plot": range_of_plot,
}


@pytest.mark.parametrize("end", [99999, 1e12])
@pytest.mark.parametrize("ask", QUESTIONS.values(), ids=QUESTIONS)
def test_a_far_end_is_as_good_as_none(ask, end):
    assert np.allclose(ask(inspected(end)), ask(inspected(np.inf)), rtol=1e-4)


def test_the_mle_under_a_steep_weibull():
    def deviance(scale):
        chances = -np.diff(stats.weibull_min.sf([0, 100, 200, 300, 99999], 8, scale=scale))
        return -np.log(chances) @ COUNT

    expected = optimize.minimize_scalar(deviance, bounds=(200, 400)).x
    assert cx.mle(inspected(99999), family="weibull", shape=8).scale == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:lower is negative")
def test_a_far_start_is_as_good_as_none():
    tables = [limits(cx.confint(inspected(np.inf, start))) for start in (-1e12, -np.inf)]
    assert np.allclose(*tables)


def test_an_end_that_the_likelihood_feels_is_kept():
    def upper(end):
        test = cx.LifeTest.from_intervals([0, 100], [100, end], count=[1, 30])
        return cx.confint(test, loc=0).upper["scale"]

    assert upper(1000) < upper(np.inf) / 10


def test_the_posterior_is_drawn():
    fits = (
        cx.fit(inspected(x), route="quadrature", min_loc=0, random_seed=1) for x in (1e12, np.inf)
    )
    assert stats.ks_2samp(*(x["posterior"]["scale"].to_numpy().ravel() for x in fits)).pvalue > 0.01
