"""The pictures that only a report draws."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
from matplotlib.axes import Axes

from pymc_censexp.classical.any_law.without_law import WithoutLaw
from pymc_censexp.plots.style import time_label
from pymc_censexp.reporting.questions import Questions
from pymc_censexp.types import Floats, Reals

_POINTS = 300
_BEYOND = 1.5  # the multiple of the longest time to which a law is drawn
_DASHES = ("-", "--", "-.", ":")


def plot_laws(
    ax: Axes, data: WithoutLaw, curves: Mapping[str, Callable[[Floats], Reals]], asked: Questions
) -> None:
    """Draw R(t) without a law, with its band, and under each of some laws."""
    times, survival = data.curve
    grid = np.linspace(data.start, times[-1], _POINTS)
    tail = (1 - asked.prob) / 2
    band = data.lower_curve(grid, tail), data.upper_curve(grid, 1 - tail)
    ax.fill_between(grid, *band, color="0.88", lw=0, label=f"{asked.level} limits without a law")
    ax.plot(times, survival, color="k", lw=1.2, label=data.name)
    lowest = [survival[-1], np.median(band[0])]
    beyond = np.linspace(data.start, data.start + _BEYOND * np.ptp(times), _POINTS)
    for at, (label, reliability) in enumerate(curves.items()):
        values = np.asarray(reliability(beyond))
        ax.plot(beyond, values, _DASHES[at % len(_DASHES)], label=label)
        lowest.append(values[-1])
    # The band widens without bound as the last units leave, and would hide the curves.
    drop = 1 - min(lowest)
    ax.set_ylim(max(1 - 1.3 * drop, -0.02), 1 + 0.03 * drop)
    label_axes(ax, asked)


def label_axes(ax: Axes, asked: Questions, above: str = "reliability R(t)") -> None:
    """Label a picture of R(t); the legend's words stay plain text."""
    ax.set_xlabel(time_label(asked.unit, "time t"), parse_math=False)
    ax.set_ylabel(above)
    for text in ax.legend(frameon=False).get_texts():
        text.set(parse_math=False, usetex=False)
