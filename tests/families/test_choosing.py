"""Ranking the laws, and probability paper."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import DESIGNS, SCIPY, example, family_log_likelihood, mixed_rows

import pymc_censexp as cx
from pymc_censexp.compat import loo_fields

BEARINGS = cx.datasets.ball_bearings()


def test_the_bearings_rule_out_the_exponential_alone():
    table = cx.rank_families(BEARINGS)
    assert table.elpd_loo.is_monotonic_decreasing
    assert table.index[table.verdict == "worse"].tolist() == ["shifted exponential", "exponential"]
    assert "B10 runs from 28.07 to 33.19" in table.attrs["note"]
    assert table.aic["weibull"] == cx.mle(BEARINGS, family="weibull").aic
    total, n = BEARINGS.failures.sum(), 23
    others = total - BEARINGS.failures  # under 1 / scale the predictive law is Lomax's
    exact = np.sum(np.log(n - 1) + (n - 1) * np.log(others) - n * np.log(total))
    assert table.elpd_loo["exponential"] == pytest.approx(exact, abs=0.1)
    shifted = cx.loo(cx.fit(BEARINGS, family="exponential", random_seed=1), BEARINGS)
    assert table.elpd_loo["shifted exponential"] == pytest.approx(
        float(shifted[loo_fields()[0]].sum()), abs=0.2
    )


def test_scores_of_few_failures_are_those_of_refitting():
    time, count = np.array([3.0, 41, 52, 60, 60]), np.array([1, 1, 1, 1, 6])
    sigma = np.geomspace(0.01, 40, 500)[:, None, None]
    scale = 60 * np.exp(sigma * np.linspace(-3, 8, 400)[:, None])

    def log_evidence(count):
        test = cx.LifeTest.from_records(time, [1, 1, 1, 1, 0], count=count)
        logs = family_log_likelihood(test, "weibull", scale, 1 / sigma)
        return np.log(np.nansum(np.exp(logs - (sigma[..., 0] / 20) ** 4) * sigma[..., 0]))

    expected = count @ [log_evidence(count) - log_evidence(count - x) for x in np.eye(5, dtype=int)]
    table = cx.rank_families(cx.LifeTest.from_records(time, [1, 1, 1, 1, 0], count=count))
    assert table.elpd_loo["weibull"] == pytest.approx(expected, abs=0.25)


@pytest.mark.parametrize(
    "test",
    [
        mixed_rows(),
        example(DESIGNS[3]),
        example(DESIGNS[-1]),
        cx.TypeII(10**9, 30).simulate(random_seed=1),
        cx.TypeII(12, 8).simulate(2, 5, resolution=0.5, random_seed=1),
    ],
    ids=lambda x: str(x.design),
)
def test_every_kind_of_data_is_ranked(test):
    table = cx.rank_families(test)
    assert len(table) == 5
    penalty = table.loglik - table.elpd_loo
    assert penalty.between(0.3, 8).all()


def test_a_law_that_cannot_be_fitted_says_why():
    table = cx.rank_families(cx.LifeTest([0, 1.3, 2.9, 4.1, 9.7]))
    assert table.verdict["weibull"] == "not fitted"
    assert "resolution=" in table.attrs["not fitted"]["weibull"]
    with pytest.raises(cx.NotEstimableError, match="fewer than two failures"):
        cx.rank_families(cx.LifeTest([3], cx.TypeI(9, 5)))


@pytest.mark.classical
@pytest.mark.parametrize("family", ["exponential", *SCIPY])
@pytest.mark.parametrize("loc", [0, 10])
def test_a_law_is_straight_on_its_paper(family, loc):
    ax = cx.plot_probability(BEARINGS, family=family, loc=loc)
    points, line = ax.lines
    np.testing.assert_allclose(points.get_ydata()[:12], (np.arange(12) + 0.5) / 23)
    x, y = ax.transData.transform(line.get_xydata()[1:]).T
    assert np.corrcoef(x, y)[0, 1] == pytest.approx(1, abs=1e-9)
    ax.figure.canvas.draw()
    assert "50%" in [label.get_text() for label in ax.get_yticklabels()]
    t = line.get_xdata()[20]
    band = ax.collections[0].get_paths()[0].vertices
    limits = cx.confint(BEARINGS, family=family, loc=loc, times=[t]).iloc[-1]
    assert sorted(band[band[:, 0] == t, 1]) == pytest.approx([1 - limits.upper, 1 - limits.lower])
    plt.close("all")


@pytest.mark.classical
@pytest.mark.parametrize(
    "design",
    [cx.TypeII(400, 300, skip=50), cx.Progressive([1] * 300), cx.OrderStatistic(5, 2), None],
    ids=lambda x: type(x).__name__,
)
def test_points_allow_for_censoring(design):
    if design is None:
        seen = np.floor(10 * np.random.default_rng(1).weibull(2, 900)).clip(max=12)
        test = cx.LifeTest.from_intervals(seen / 10, np.where(seen < 12, (seen + 1) / 10, np.inf))
    else:
        test = design.simulate(
            family="weibull", shape=2, random_seed=1, **({"size": 400} if design.replicate else {})
        )
    times, shares = cx.plot_probability(test, family="weibull").lines[0].get_data()
    assert np.median(np.abs(shares + np.expm1(-(times**2)))) < 0.03
    plt.close("all")
