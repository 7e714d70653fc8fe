"""The picture of `compare`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from pymc_censexp.bayes.results.draws import VarNames
from pymc_censexp.bayes.results.posterior import Panel, Reading
from pymc_censexp.comparison.reading import read_posterior
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.many_tests import Tests
from pymc_censexp.inputs.scalars import probability
from pymc_censexp.plots.style import METHOD_STYLES, method_label, time_label
from pymc_censexp.quantities import Names
from pymc_censexp.regression.interface import Regression
from pymc_censexp.types import Column, Result

if TYPE_CHECKING:
    from pymc import Model

_LANE = 0.16  # the height of one method's lane, as a share of the histogram's


def plot_compare(
    idata: Result,
    test: LifeTest | Regression | Tests,
    *,
    prob: float = 0.95,
    times: Column = (),
    quantities: Names = (),
    loc: float | None = None,
    var_names: VarNames = None,
    family: str | None = None,
    check_data: bool = True,
    coords: Mapping[str, object] | None = None,
    ax: Any = None,
    given: float | None = None,
    model: Model | None = None,
) -> NDArray[Any]:
    """Draw each posterior, with every method's estimate and interval in its own lane below.

    Parameters
    ----------
    idata, test, prob, times, quantities, loc, var_names, family, check_data, coords, given, model
        As in `compare`.
    ax : Axes or array of Axes, optional
        One for each quantity.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
        One for each quantity. An arrowhead marks an interval that runs out of view.

    Examples
    --------
    >>> test = cx.datasets.hamelin()
    >>> idata = cx.fit(test, random_seed=1)
    >>> [ax.get_title() for ax in cx.plot_compare(idata, test, quantities=["B10"])]
    ['loc', 'scale', 'B10']
    """
    prob = probability("prob", prob)
    reading = Reading(
        loc=loc, var_names=var_names, family=family, check_data=check_data, model=model
    )
    posterior = read_posterior(idata, test, coords, reading, takes_a_row=True)
    panels = posterior.panels(prob, quantities, times, given)
    axes = _new_axes(len(panels)) if ax is None else np.ravel(ax)
    if len(axes) != len(panels):
        raise ValueError(f"ax must hold one Axes for each of {list(panels)}, got {len(axes)}.")
    for ax, (name, panel) in zip(axes, panels.items(), strict=True):
        _draw(ax, panel, prob)
        label = f"estimate (posterior: mean) and {100 * prob:g}% interval"
        ax.set_xlabel(
            time_label(posterior.unit if panel.is_time else None, label), parse_math=False
        )
        ax.set_title(name, parse_math=False, usetex=False)
    return axes


def _new_axes(count: int) -> NDArray[Any]:
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = plt.figure(figsize=(4.2 * columns, 3.2 * rows), layout="constrained")
    return np.array([figure.add_subplot(rows, columns, index + 1) for index in range(count)])


def _draw(ax: Axes, panel: Panel, prob: float) -> None:
    rows = panel.rows(prob)
    # The far tail of a heavy-tailed posterior would squeeze everything else into one bar.
    _, _, low, high = rows["posterior"]
    core = np.clip(np.quantile(panel.draws, [0.002, 0.998]), 2 * low - high, 2 * high - low)
    marks = np.array([*core, *np.ravel([(row[0], row[2], row[3]) for row in rows.values()])])
    marks = marks[np.abs(marks - core.mean()) <= 3 * np.ptp(core)]
    margin = 0.04 * np.ptp(marks) or 0.05
    left = marks.min() - margin
    right = marks.max() + margin
    heights, edges = np.histogram(panel.draws, bins=40, range=tuple(core))
    if not np.ptp(core):
        heights = np.ones(1, int)
        edges = core + np.array([-0.1, 0.1]) * margin
    ax.stairs(heights / heights.max(), edges, fill=True, color="C0", alpha=0.35)
    lanes = -_LANE * np.arange(1, len(rows) + 1)
    for lane, (method, (estimate, _, lower, upper)) in zip(lanes, rows.items(), strict=True):
        colour, marker = METHOD_STYLES[method]
        ax.plot(np.clip([lower, upper], left, right), [lane, lane], color=colour, linewidth=2)
        ax.plot(estimate, lane, marker=marker, color=colour, label=method_label(method))
        for end, runs_out, arrow in ((left, lower < left, "<"), (right, upper > right, ">")):
            if runs_out:
                ax.plot(end, lane, marker=arrow, color=colour, clip_on=False)
    ax.set_yticks(lanes, [method_label(method) for method in rows])
    ax.set(xlim=(left, right), ylim=(lanes[-1] - _LANE, 1.05))
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="x", alpha=0.3)
    ax.spines[["left", "top", "right"]].set_visible(False)
