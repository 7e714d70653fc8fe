"""Probability paper."""

from __future__ import annotations

import math

import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.ticker import (
    FixedLocator,
    FuncFormatter,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    NullLocator,
)

from pymc_censexp.classical.checks.product_limit import product_limit, turnbull
from pymc_censexp.classical.estimate import Estimate
from pymc_censexp.classical.intervals import confint
from pymc_censexp.classical.point.likelihood import mle
from pymc_censexp.data.lifetest import LifeTest, check_test
from pymc_censexp.errors import warn
from pymc_censexp.families.base import Family, family_named
from pymc_censexp.inputs.scalars import probability, show
from pymc_censexp.plots.style import axes_or_new, time_label
from pymc_censexp.types import Floats, Loc

_POINTS = 40  # of the line and its band
_MARGIN = 0.12  # of the span of the data, on the paper
_EDGE = 1e-12  # the share that stands for 0, which lies at no finite place on the paper
_ALL_FAILED = 1e-6
_PLAIN_DECADES = 5  # beyond which times are written as powers of ten
_TICKS = 11  # the most that the axis of percentages gets
# In percent. The earlier ones are placed first.
_PERCENTAGES = [10, 50, 90, 1, 99, 0.1, 0.01, 1e-3, 1e-4, 1e-5, 99.9, 99.99, 5, 20, 2, 70, 30]
_PERCENTAGES += [0.5, 0.2, 95, 0.05, 0.02, 0.005, 0.002, 80, 40, 60, 3]


def plot_probability(
    test: LifeTest,
    *,
    family: str | None = None,
    loc: Loc = "auto",
    shape: float | None = None,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw the failures on the paper on which a family's laws are straight lines.

    Each point is the middle of a step of the Kaplan-Meier estimate, which allows for survivors and
    late entry (Meeker and Escobar, 1998). Inspections get Turnbull's (1976) estimate at the end of
    each window. The line is the MLE, and its band is that of `confint` for R(t) at each time.

    Parameters
    ----------
    test : LifeTest
        The data.
    family, loc, shape
        As in `mle`. A family with a shape gets no band if its threshold is estimated.
    prob : float, default 0.95
        The level of the band.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
        Its data are times and shares failed, so that more can be drawn in those terms.

    Examples
    --------
    >>> ax = cx.plot_probability(cx.datasets.ball_bearings(), family="weibull")
    """
    check_test(test).plan.require_units("Probability paper")
    prob = probability("prob", prob)
    law_family = family_named(family, shape)
    known = test.known_loc(loc, law_family.default_loc)
    estimate = mle(test, loc=known, **law_family.arguments)
    times, shares = _plotting_positions(test)
    is_drawn = (times > estimate.loc) | law_family.is_memoryless
    if not is_drawn.all():
        warn(f"{np.sum(~is_drawn)} recorded times are not beyond loc, and so lie off this paper.")
    grid = _grid(np.append(times[is_drawn], test.records.time.max()), estimate, law_family)
    line = 1 - estimate.reliability(grid)

    ax = axes_or_new(ax, (6.0, 4.5))
    ax.plot(
        times[is_drawn],
        shares[is_drawn],
        "o",
        color="k",
        markersize=4,
        label="failures",
        clip_on=False,
    )
    ax.plot(grid, line, color="C0", label=_describe(estimate))
    if known is not None or law_family.is_memoryless:
        table = confint(test, prob, loc=known, times=grid, **law_family.arguments)
        upper, lower = (
            np.clip(1 - table[x].to_numpy()[-len(grid) :], _EDGE, 1 - _EDGE)
            for x in ("lower", "upper")
        )
        ax.fill_between(
            grid, lower, upper, color="C0", alpha=0.2, lw=0, label=f"{100 * prob:g}% band"
        )
    _rule_times(ax, estimate.loc, law_family, grid)
    _rule_shares(ax, law_family, np.append(shares[is_drawn], line))
    ax.set_xlabel(time_label(test.unit), parse_math=False)
    ax.set_ylabel("failed")
    ax.grid(which="both", color="0.9")
    ax.set_axisbelow(True)
    ax.legend(frameon=False, loc="upper left")
    return ax


def _plotting_positions(test: LifeTest) -> tuple[Floats, Floats]:
    """Return times, and the estimated share of single units that had failed by each."""
    rows = test.as_recorded().records
    if rows.inspected.any() and not test.plan.skip:
        times, survival = turnbull(rows)
        is_seen = (survival > _ALL_FAILED) & (survival < 1 - _EDGE)
        return times[is_seen], 1 - survival[is_seen]
    times, survival = product_limit(rows, ~rows.survived)
    before = np.append(1, survival[:-1])
    if skip := test.plan.skip:  # the first step holds the untimed failures too
        before[0] = 1 - skip / test.n
    shares = 1 - (survival + before) / 2
    if (
        rank := test.rank
    ):  # the share of replicates is a beta distribution function of that of units
        shares = scipy.special.betaincinv(rank.r, rank.n - rank.r + 1, shares)
    if np.any(survival[:-1] == 0):
        warn(
            f"Every unit under watch had failed by {show(times[survival == 0][0])}, before others "
            "entered, so the later failures have no place on the paper. Trust the line alone."
        )
    return times[shares < 1], shares[shares < 1]


def _grid(times: Floats, estimate: Estimate, family: Family) -> Floats:
    """Return times that are evenly spread on the paper, a little beyond the data."""
    ages = times - estimate.loc
    if family.is_memoryless:
        return estimate.loc + np.linspace(0, (1 + _MARGIN) * ages.max(), _POINTS)
    span = max(np.log(ages.max() / ages.min()), family.sigma(estimate.shape))
    widening = np.exp(_MARGIN * span)
    return estimate.loc + np.geomspace(ages.min() / widening, ages.max() * widening, _POINTS)


def _describe(estimate: Estimate) -> str:
    names = ["loc"] * bool(estimate.loc) + ["scale"] + ["shape"] * (estimate.shape is not None)
    return f"{estimate.family}: " + ", ".join(f"{x} {getattr(estimate, x):.4g}" for x in names)


def _rule_times(ax: Axes, loc: float, family: Family, grid: Floats) -> None:
    """Space the times evenly for the exponential, and otherwise by the log of their age."""
    decades = 0 if family.is_memoryless or loc else np.log10(grid[-1] / grid[0])
    if not family.is_memoryless and loc:
        least = _EDGE * (grid[0] - loc)
        functions = lambda t: np.log(np.maximum(t - loc, least)), lambda x: loc + np.exp(x)
        ax.set_xscale("function", functions=functions)
        ax.xaxis.set_major_locator(FixedLocator(_rounded_ticks(grid[2::7], loc)))
    elif not family.is_memoryless:
        ax.set_xscale("log")
        if decades < 1:
            ax.xaxis.set_major_locator(MaxNLocator(6))
            ax.xaxis.set_minor_locator(NullLocator())
        else:
            ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 3 else (1,)))
            ax.xaxis.set_minor_formatter(NullFormatter())
    if decades < _PLAIN_DECADES:
        ax.xaxis.set_major_formatter(FuncFormatter(lambda t, _: f"{t:,.10g}"))
    ax.set_xlim(grid[0], grid[-1])


def _rounded_ticks(times: Floats, loc: float) -> list[float]:
    """Round each time to the leading digit of its distance from `loc`."""
    return sorted({round(t, -math.floor(math.log10(t - loc) - 0.3)) for t in times.tolist()})


def _rule_shares(ax: Axes, family: Family, shares: Floats) -> None:
    """Space the shares by their w, or for the exponential by their cumulative hazard."""

    def to_paper(share: Floats) -> Floats:
        hazard = -np.log1p(-np.clip(share, _EDGE, 1 - _EDGE))
        return hazard if family.is_memoryless else family.w_at(hazard)

    def from_paper(place: Floats) -> Floats:
        return -np.expm1(-place if family.is_memoryless else family.log_survival_of_w(place))

    ax.set_yscale("function", functions=(to_paper, from_paper))
    low, high = to_paper(np.array([shares.min(), shares.max()]))
    margin = _MARGIN * (high - low) / 2
    ax.set_ylim(*np.clip(from_paper(np.array([low - margin, high + margin])), 0, 1 - _EDGE))
    ticks: list[float] = []
    for share in np.array(_PERCENTAGES) / 100:
        place = to_paper(share)
        is_clear = np.all(np.abs(to_paper(np.array(ticks)) - place) > (high - low) / (2 * _TICKS))
        if low - margin <= place <= high + margin and is_clear:
            ticks.append(share)
    ax.yaxis.set_major_locator(FixedLocator(sorted(ticks)))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.6g}%"))
