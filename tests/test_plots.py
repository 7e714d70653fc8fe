import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import DESIGNS, draws, example

import pymc_censexp as cx
from pymc_censexp.compat import build_result


@pytest.fixture(autouse=True)
def never_shown(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda *_: pytest.fail("show was called"))
    yield
    plt.close("all")


def lines(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


@pytest.mark.parametrize("design", DESIGNS[:-1], ids=str)
def test_plots_draw_the_numbers_of_the_tables(design):
    test = example(design)
    idata, (figure, axes) = cx.fit(test, random_seed=1), plt.subplots(1, 4)
    assert list(cx.plot_compare(idata, test, ax=axes[:2])) == list(axes[:2])
    assert cx.plot_reliability(idata, test, times=[4, 9], ax=axes[2]) is axes[2]
    assert cx.plot_ttt(test, ax=axes[3]) is axes[3]
    figure.canvas.draw()
    table = cx.compare(idata, test).loc["scale"]
    marks = [lines(axes[1])[m if m == "posterior" else m.upper()][0] for m in table.index]
    assert [x for x, _ in marks] == table.estimate.tolist()
    assert len({y for _, y in marks}) == len(marks)
    np.testing.assert_allclose(lines(axes[2])["MLE"][:, 1], cx.mle(test).reliability([4, 9]))
    median = np.median(stats.expon.sf(9, draws(idata, "loc"), draws(idata, "scale")))
    assert lines(axes[2])["posterior median"][1, 1] == pytest.approx(median)


def test_steps_are_scipys_kaplan_meier():
    test = cx.datasets.hamelin(3)
    drawn, rows = lines(cx.plot_reliability(cx.fit(test, random_seed=1), test)), test.records
    survival = stats.ecdf(stats.CensoredData.right_censored(rows.time, rows.survived)).sf
    for name in ("Kaplan-Meier", "censored"):
        np.testing.assert_allclose(drawn[name][:, 1], survival.evaluate(drawn[name][:, 0]))
    assert drawn["censored"][:, 0].tolist() == [4, 8, 11, 16]


def test_total_time_on_test_by_hand():
    curve = lines(cx.plot_ttt(cx.LifeTest([1, 2, 7], cx.TypeII(3)), loc=0))["data"]
    np.testing.assert_allclose(curve, [[0, 0], [1 / 3, 0.3], [2 / 3, 0.5], [1, 1]])


def test_column_names_are_drawn_as_text():
    name = r"cost $\bad{ to $"
    regression = cx.Regression(f"t ~ `{name}`", {"t": [1, 2, 4, 9], name: [0, 0, 1, 1]})
    beta = np.random.default_rng(1).normal(size=(1, 200, 2))
    posterior = xr.Dataset({"beta": (("chain", "draw", "term"), beta)}, {"term": regression.terms})
    axes = cx.plot_compare(build_result({"posterior": posterior}), regression)
    axes[0].figure.canvas.draw()  # mathtext would raise here
    assert axes[1].get_title() == name


@pytest.mark.classical
def test_probability_plots_share_their_axes():
    lives = np.array([2.1, 3.4, 5.2, 7.7, 9.3])
    ax = cx.plot_probability(cx.LifeTest(1e5 * lives, resolution=0), family="weibull")
    cx.plot_probability(cx.LifeTest(2e6 * lives, resolution=0), family="weibull", ax=ax)
    assert len({line.get_color() for line in ax.lines}) == 2
    low, high = ax.get_xlim()
    assert low < 2.1e5 and high > 1.86e7
    ax.figure.canvas.draw()
    shown = [x for x in ax.get_xticklabels() if low <= x.get_position()[0] <= high]
    boxes = [x.get_window_extent() for x in shown]
    assert len(boxes) > 1
    assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))


def test_the_check_of_a_true_model_under_late_entry():
    rng = np.random.default_rng(2)
    entry = np.where(np.arange(8000) % 4, rng.uniform(0, 200, 8000), 0)
    life = entry + rng.exponential(100, 8000)
    test = cx.LifeTest.from_records(np.minimum(life, entry + 80), life < entry + 80, entry=entry)
    ax = cx.plot_reliability(cx.fit(test, loc=0, random_seed=1), test)
    times, survival = lines(ax)["Kaplan-Meier"].T
    assert np.abs(survival - np.exp(-np.maximum(times, 0) / 100)).max() < 0.04
