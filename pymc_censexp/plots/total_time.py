"""The total-time-on-test plot."""

import numpy as np
from matplotlib.axes import Axes

from pymc_censexp.classical.checks.total_time import TotalTime
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.plots.style import axes_or_new


def plot_ttt(test: LifeTest, *, loc: float | None = None, ax: Axes | None = None) -> Axes:
    """Draw the share of the total time on test against the share of the failures.

    Exponential data follow the diagonal. A curve above it shows a rising hazard, and one below
    it a falling hazard. `exponentiality_test` measures the area between the two.

    Parameters
    ----------
    test : LifeTest
        Data with timed failures of single units.
    loc : float, optional
        The threshold, if known. Otherwise time is counted from the first recorded failure.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> ax = cx.plot_ttt(cx.datasets.hamelin())
    """
    curve = TotalTime.of(test, loc)
    # Time on test after the last failure counts as one more, unfinished, spacing.
    spacings = curve.counts.sum() + (not curve.ends_with_failure)
    last = np.cumsum(curve.counts)
    ranks, where = np.unique([last - curve.counts + 1, last], return_index=True)
    shares = np.tile(curve.shares, 2)[where]
    ax = axes_or_new(ax, (4.5, 4.5))
    ax.plot(np.append(0, ranks / spacings), np.append(0, shares), "o-", markersize=3, label="data")
    ax.plot([0, 1], [0, 1], "--", color="0.5", label="exponential")
    ax.set(xlabel="share of failures", ylabel="share of total time on test", aspect="equal")
    ax.legend(frameon=False)
    return ax
