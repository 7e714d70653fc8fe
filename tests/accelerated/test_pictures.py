"""The pictures and the report of an accelerated test."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import LABEL, capacitors, device_a, posterior_of, snubbers, step_stress_rows, words

import pymc_censexp as cx
from pymc_censexp.compat import build_result


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def line(ax, label, after=0):
    return ax.lines[[x.get_label() for x in ax.lines].index(label) + after].get_data()


@pytest.mark.classical
def test_each_cell_has_its_points_and_the_regressions_line():
    regression = device_a()
    fit = regression.estimate()
    ax = cx.plot_probability(regression, at={"celsius": 10})
    assert legend(ax)[:2] == ["celsius 10: no failures", "celsius 40"]
    times, shares = line(ax, "celsius 80")
    np.testing.assert_allclose(shares, (np.arange(14) + 0.5) / 15)
    times, shares = line(ax, "celsius 80", after=1)
    scale = fit.predict({"celsius": [80]}, quantities="scale").loc["scale", "estimate"].item()
    np.testing.assert_allclose(shares, stats.lognorm.cdf(times, fit.shape, scale=scale))

    times, shares = line(ax, "in use: celsius 10")
    table = fit.predict({"celsius": [10]}, times=times[:1]).iloc[1]
    assert shares[0] == pytest.approx(1 - table.estimate)
    x, y = ax.collections[0].get_paths()[0].vertices.T
    np.testing.assert_allclose(np.unique(y[x == times[0]]), 1 - table[["upper", "lower"]], 1e-3)


def test_each_of_several_tests_has_its_own_line():
    tests = {LABEL: cx.datasets.ball_bearings(), "_mice": cx.datasets.hamelin(2)}
    ax = cx.plot_probability(tests, family="weibull")
    ax.figure.canvas.draw()
    assert legend(ax) == list(tests)
    times, shares = line(ax, "_mice", after=1)
    np.testing.assert_allclose(
        1 - shares, cx.mle(tests["_mice"], family="weibull").reliability(times)
    )


@pytest.mark.classical
def test_each_group_has_its_curve_over_its_steps():
    regression = snubbers()
    ax = cx.plot_reliability(regression.estimate(), regression, times=[300, 900])
    life = stats.weibull_min(2.2504173, scale=np.exp(7.34737787 - 0.34487988))
    np.testing.assert_allclose(line(ax, "design Old")[1], life.sf([300, 900]), rtol=1e-6)
    old = regression.observations.source.frame.query("design == 'Old'")
    times, failed = (np.repeat(old[x], old["count"]) for x in ("cycles", "status"))
    steps = stats.ecdf(stats.CensoredData.right_censored(times, failed == 0)).sf
    x, y = line(ax, "design Old", after=1)
    np.testing.assert_allclose(y[1:], steps.evaluate(x[1:]))


def test_a_covariate_with_many_values_is_averaged_over_within_each_group():
    z, arm = np.linspace(-1, 1, 30), np.arange(30) % 2
    data = {"z": z, "arm": arm, "t": np.random.default_rng(1).exponential(np.exp(z + arm))}
    regression = cx.Regression("t ~ arm + z", data, family="exponential")
    idata = posterior_of({"beta": np.tile([0.0, 1, 1], (10, 1))})
    ax = cx.plot_reliability(idata, regression, times=[1, 2])
    assert legend(ax) == ["arm 0", "arm 1"]
    assert line(ax, "arm 1")[1][1] == pytest.approx(np.exp(-2 / np.exp(z[1::2] + 1)).mean())


def test_each_lot_has_its_posterior_curve():
    tests = {"A": cx.datasets.hamelin(1), "B": cx.datasets.hamelin(2)}
    dims = "chain", "draw", "lot"
    draws = {"loc": (dims, np.full((1, 9, 2), 5.0)), "scale": (dims, np.tile([8.0, 4], (1, 9, 1)))}
    idata = build_result({"posterior": xr.Dataset(draws, {"lot": ["B", "A"]})})
    ax = cx.plot_reliability(idata, tests, times=[6, 9])
    np.testing.assert_allclose(line(ax, "B")[1], np.exp([-1 / 8, -4 / 8]))


def test_steps_have_no_cells():
    options = {"id": "unit", "family": "weibull", "exposure": "cumulative"}
    regression = cx.Regression("Surv(start, stop, failed) ~ log(v)", step_stress_rows(), **options)
    with pytest.raises(cx.NotEstimableError, match="plot_residuals"):
        cx.plot_probability(regression)
    report = cx.report(regression, at={"v": 5})
    assert report.answers.estimate["B10"] == pytest.approx(250.554, abs=2e-3)


def test_the_report_of_device_a():
    regression = device_a()
    report = cx.report(regression, at={"celsius": 10}, goal={"B10": 20_000})
    factor = regression.contrast(regression.estimate(), {"celsius": 10}, {"celsius": 80}).iloc[0]
    summary = words(report.summary)
    assert f"to celsius 80 is {factor.estimate:.1f} (95% limits: {factor.lower:.2f}" in summary
    assert "20,000 for B10 is met" in summary
    for part in ("Probability plot of the cells", "Kaplan-Meier", "0.38", "1.50", "leave out"):
        assert part in words(report)


@pytest.mark.usefixtures("no_pictures")
def test_a_formula_that_does_not_fit_stops_a_verdict():
    rng, x = np.random.default_rng(1), np.repeat([0, 1, 2], 15)
    data = {"x": x, "t": np.exp(3 - x - 1.5 * (x == 1)) * rng.weibull(2, 45)}
    report = cx.report(
        cx.Regression("t ~ x", data, family="weibull"), at={"x": -1}, goal={"B10": 0.1}
    )
    assert "The formula does not fit the cells" in words(report.summary)
    assert report.answers.verdict["B10"] == "cannot tell"


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize("shape", [2, "~ log(voltage)"])
def test_the_report_follows_the_shape(shape):
    regression, use = (
        capacitors(family="weibull", shape=shape),
        {"voltage": [150], "temperature": [170]},
    )
    expected = regression.estimate().predict(use, quantities="B10").loc["B10"].iloc[0]
    np.testing.assert_allclose(cx.report(regression, at=use).answers.loc["B10"], expected)
