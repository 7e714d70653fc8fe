"""The reliability curve."""

import contextlib
from collections.abc import Mapping, Sequence
from functools import partial
from typing import cast

import numpy as np
from matplotlib.axes import Axes

from pymc_censexp.bayes.results.draws import VarNames, one_lot
from pymc_censexp.bayes.results.of_test import LifeTestPosterior
from pymc_censexp.bayes.results.posterior import Reading
from pymc_censexp.classical.checks.product_limit import product_limit
from pymc_censexp.classical.point.table import existing_estimates
from pymc_censexp.compat import groups_of
from pymc_censexp.data.lifetest import LifeTest, check_test
from pymc_censexp.data.many_tests import Tests
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.competing import Competing
from pymc_censexp.families.law import Law
from pymc_censexp.inputs.columns import read_numbers
from pymc_censexp.inputs.durations import NO_UNIT
from pymc_censexp.inputs.scalars import probability
from pymc_censexp.modes.draws import AllModes
from pymc_censexp.modes.interface import FailureModes, ModeFits
from pymc_censexp.plots.style import METHOD_STYLES, axes_or_new, method_label, time_label
from pymc_censexp.types import Column, Floats, Result

_DASHES = {"mle": "--", "umvue": ":"}


def plot_reliability(
    idata: Result | ModeFits,
    test: LifeTest | FailureModes | Tests,
    *,
    prob: float = 0.95,
    times: Column | None = None,
    loc: float | None = None,
    var_names: VarNames = None,
    family: str | None = None,
    check_data: bool = True,
    coords: Mapping[str, object] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the posterior band of R(t), the MLE and UMVUE curves, and the Kaplan-Meier steps.

    Inspection data, order statistics and totals have no Kaplan-Meier estimate, and get no steps.
    Given `FailureModes` and a result of its `estimate` or `fit`, the band is that of the unit, and
    each mode has the curve that it would give alone.

    Parameters
    ----------
    idata, test, prob, loc, var_names, family, check_data, coords
        As in `compare`.
    times : array_like, optional
        Where to evaluate the curves. By default they reach a little beyond the data.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> test = cx.datasets.hamelin()
    >>> idata = cx.fit(test, random_seed=1)
    >>> ax = cx.plot_reliability(idata, test)
    """
    prob = probability("prob", prob)
    if isinstance(test, FailureModes):
        return _plot_modes(test.draws(cast(ModeFits, idata)), test.pooled, prob, times, ax)
    idata, test = one_lot(idata, test, coords)
    test = check_test(test)
    reading = Reading(loc=loc, var_names=var_names, family=family, check_data=check_data)
    posterior = LifeTestPosterior.read(groups_of(idata), test, reading)
    grid = _grid(posterior.law, test, times)
    levels = [(1 - prob) / 2, 0.5, (1 + prob) / 2]
    lower, median, upper = np.transpose(
        [np.quantile(posterior.law.reliability(t), levels) for t in grid]
    )

    ax = axes_or_new(ax, (6.0, 4.0))
    ax.fill_between(grid, lower, upper, color="C0", alpha=0.2, lw=0, label=f"{100 * prob:g}% band")
    ax.plot(grid, median, color="C0", label="posterior median")
    for estimate in existing_estimates(test, posterior.known_loc, posterior.law.family):
        if dashes := _DASHES.get(estimate.method):
            colour, _ = METHOD_STYLES[estimate.method]
            with contextlib.suppress(NotEstimableError):
                ax.plot(
                    grid,
                    estimate.reliability(grid),
                    dashes,
                    color=colour,
                    label=method_label(estimate.method),
                )
    is_ordered = test.plan.skip > 0 or not test.recorded.inspected.any()
    if is_ordered and test.rank is None and test.plan.has_units:
        _draw_kaplan_meier(ax, test.as_recorded(), grid[0])
    return _finish(ax, test, grid)


def _plot_modes(
    draws: AllModes, pooled: LifeTest, prob: float, times: Column | None, ax: Axes | None
) -> Axes:
    grid = _grid(draws.whole, pooled, times)

    def curve(at: slice, laws: Sequence[Law]) -> Floats:
        return Competing.of(laws[at]).of_draws(slice(None)).reliability(grid).squeeze()

    ax = axes_or_new(ax, (6.0, 4.0))
    estimate, limits = draws.summarise(partial(curve, slice(None)), ())
    band = limits.interval(prob)
    ax.fill_between(grid, *band, color="C0", alpha=0.2, lw=0, label=f"{100 * prob:g}% band")
    ax.plot(grid, estimate, color="C0", label="all modes")
    for at, label in enumerate(draws.modes):
        alone, _ = draws.summarise(partial(curve, slice(at, at + 1)), ())
        ax.plot(grid, alone, "--", color=f"C{1 + at % 9}", label=f"only {label}")
    _draw_kaplan_meier(ax, pooled.as_recorded(), grid[0])
    return _finish(ax, pooled, grid)


def _finish(ax: Axes, test: LifeTest, grid: Floats) -> Axes:
    ax.set_xlabel(time_label(test.unit, "time t"), parse_math=False)
    ax.set(ylabel="reliability R(t)", xlim=(grid[0], grid[-1]))
    for text in ax.legend(frameon=False).get_texts():
        text.set(parse_math=False, usetex=False)
    return ax


def _grid(law: Law, test: LifeTest, given: Column | None) -> Floats:
    if given is not None:
        return np.sort(read_numbers("times", given, unit=test.unit or NO_UNIT))
    times = test.records.time
    typical = np.median(law.loc)
    span = times.max() - typical if times.max() > typical else np.median(law.scale)
    start = min(max(np.quantile(law.loc, 0.01), typical - span), times.min())
    return np.linspace(start - 0.03 * span, typical + 1.25 * span, 400)


def _draw_kaplan_meier(ax: Axes, test: LifeTest, start: float) -> None:
    rows = test.records
    times, survival = product_limit(rows, ~rows.survived)
    # Before the first recorded failure of a left-censored test, the steps are unknown.
    opening = times[0] if rows.inspected.any() else min(start, rows.time.min())
    levels = np.append(survival[0] if rows.inspected.any() else 1.0, survival)
    steps = np.concatenate([[opening], times, [rows.time.max()]])
    ax.step(
        steps, np.append(levels, levels[-1]), where="post", color="k", lw=1, label="Kaplan-Meier"
    )
    if rows.survived.any():
        censored = np.unique(rows.lower[rows.survived])
        heights = levels[np.searchsorted(times, censored, side="right")]
        ax.plot(censored, heights, "k+", markersize=9, label="censored")
