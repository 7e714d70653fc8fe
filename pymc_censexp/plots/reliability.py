"""The reliability curve."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from matplotlib.axes import Axes

from pymc_censexp.bayes.results.draws import VarNames, one_lot
from pymc_censexp.bayes.results.of_rows import RowPosterior
from pymc_censexp.bayes.results.posterior import Reading
from pymc_censexp.bayes.results.reading import read_one_law
from pymc_censexp.classical.checks.product_limit import product_limit
from pymc_censexp.classical.point.table import existing_estimates
from pymc_censexp.comparison.reading import own_laws
from pymc_censexp.compat import groups_of
from pymc_censexp.data.lifetest import LifeTest, check_test
from pymc_censexp.data.many_tests import Tests, as_tests
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.competing import Competing
from pymc_censexp.families.law import Law
from pymc_censexp.inputs.columns import read_numbers
from pymc_censexp.inputs.durations import NO_UNIT
from pymc_censexp.inputs.scalars import probability
from pymc_censexp.modes.draws import AllModes
from pymc_censexp.modes.interface import FailureModes, ModeFits
from pymc_censexp.numerics.chunks import chunks
from pymc_censexp.plots.groups import MOST_GROUPS, groups_at, tested_groups
from pymc_censexp.plots.style import (
    METHOD_STYLES,
    axes_or_new,
    group_style,
    method_label,
    plain_legend,
    time_label,
    use_style,
)
from pymc_censexp.regression.classical.estimate import RegressionEstimate
from pymc_censexp.regression.interface import Regression
from pymc_censexp.regression.predicting.interface import Predictor
from pymc_censexp.types import Column, Floats, Result, Table

if TYPE_CHECKING:
    from pymc import Model

_VALUES = 2**18  # draws times rows at a time
_DASHES = {"mle": "--", "umvue": ":"}
_WIDE = (7.5, 4.0)  # with room for a legend beside the axes
_POINTS = 41  # of a regression's curve, each of which takes a search for its limits


def plot_reliability(
    idata: Result | ModeFits | RegressionEstimate,
    test: LifeTest | FailureModes | Regression | Tests,
    *,
    prob: float = 0.95,
    times: Column | None = None,
    loc: float | None = None,
    var_names: VarNames = None,
    family: str | None = None,
    check_data: bool = True,
    coords: Mapping[str, object] | None = None,
    ax: Axes | None = None,
    at: Table | None = None,
    model: Model | None = None,
) -> Axes:
    """Draw the posterior band of R(t), the MLE and UMVUE curves, and the Kaplan-Meier steps.

    Inspection data, order statistics and totals have no Kaplan-Meier estimate, and get no steps.
    Given `FailureModes` and a result of its `estimate` or `fit`, the band is that of the unit, and
    each mode has the curve that it would give alone.

    Given a `Regression` and either of its fits, each group of units has its curve and band over its
    own steps; the groups are those of `plot_probability`. So has each of a few lots, if no `coords`
    pick one. If your own model gives each row its own law, the curve is the mean of theirs, or that
    of the row which `coords` pick.

    Parameters
    ----------
    idata, test, prob, loc, var_names, family, check_data, coords, model
        As in `compare`.
    times : array_like, optional
        Where to evaluate the curves. By default they reach a little beyond the data.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    at : DataFrame or dict, optional
        For a regression, further covariates for which to draw a curve.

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
    reading = Reading(
        loc=loc, var_names=var_names, family=family, check_data=check_data, model=model
    )
    if not isinstance(idata, RegressionEstimate) and (
        own := own_laws(idata, test, coords, reading)
    ):
        return _plot_rows(own, prob, times, ax, with_steps=not coords)
    if isinstance(test, Regression):
        predictor = test.predictor(cast(Result, idata), family)
        return plot_groups(predictor, at, prob, times, axes_or_new(ax, _WIDE))
    if at is not None:
        raise ValueError("at is for a Regression.")
    if isinstance(test, FailureModes):
        return _plot_modes(test.draws(cast(ModeFits, idata)), test.pooled, prob, times, ax)
    if not coords and (lots := _each_lot(cast(Result, idata), test)):
        return _plot_lots(lots, reading, prob, times, ax)
    idata, test = one_lot(idata, test, coords)
    test = check_test(test)
    posterior = read_one_law(groups_of(idata), test, reading)
    grid = _grid(posterior.law, test, times)
    median, lower, upper = _band_of_draws(posterior.law, grid, prob)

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
    if _has_steps(test):
        _draw_kaplan_meier(ax, test.as_recorded(), grid[0])
    return _finish(ax, test.unit, grid)


def _plot_rows(
    posterior: RowPosterior, prob: float, times: Column | None, ax: Axes | None, *, with_steps: bool
) -> Axes:
    """Draw the mean of the curves of the units, which is what their Kaplan-Meier steps estimate."""
    test = posterior.test
    first = test.histories.places == 0 if posterior.shared is None else slice(1)
    count = test.records.count[first]
    start = min(test.records.near_time.min(), 0.0)
    grid = _grid_to(start, test.records.near_time.max(), times, test.unit)
    curves = np.empty((len(grid), posterior.size))
    for chunk in chunks(posterior.size, _VALUES // len(test.records)):
        law = posterior.law_of_rows(chunk).select(np.arange(len(test.records))[first])
        curves[:, chunk] = [law.reliability(t) @ count / count.sum() for t in grid]
    median, lower, upper = np.quantile(curves, [0.5, (1 - prob) / 2, (1 + prob) / 2], axis=1)

    ax = axes_or_new(ax, (6.0, 4.0))
    ax.fill_between(grid, lower, upper, color="C0", alpha=0.2, lw=0, label=f"{100 * prob:g}% band")
    ax.plot(grid, median, color="C0", label="posterior median")
    if with_steps and _has_steps(test):
        _draw_kaplan_meier(ax, test.as_recorded(), grid[0])
    return _finish(ax, test.unit, grid)


def _grid_to(start: float, last: float, times: Column | None, unit: str | None) -> Floats:
    if times is None:
        return np.linspace(start, start + 1.1 * (last - start), _POINTS)
    return np.sort(read_numbers("times", times, unit=unit or NO_UNIT))


def _band_of_draws(law: Law, grid: Floats, prob: float) -> Floats:
    """Return the medians of R(t), their lower limits and their upper ones, as rows."""
    levels = [0.5, (1 - prob) / 2, (1 + prob) / 2]
    return np.transpose([np.quantile(law.reliability(t), levels) for t in grid])


def _has_steps(test: LifeTest) -> bool:
    is_ordered = test.scheme.skip > 0 or not test.written_records.inspected.any()
    return is_ordered and test.rank is None and test.scheme.has_units


def plot_groups(
    predictor: Predictor, at: Table | None, prob: float, times: Column | None, ax: Axes
) -> Axes:
    """Draw the groups of a regression and its conditions of use, for any fit."""
    data = predictor.data
    grid = _grid_to(min(data.start, 0.0), data.records.near_time.max(), times, data.outcomes.unit)
    for number, group in enumerate(tested_groups(data)):
        assert group.test is not None
        _draw_group(ax, number, group.label, group.test, grid, group.band(predictor, grid, prob))
    for number, group in enumerate(groups_at(data, at)):
        estimate, *limits = group.band(predictor, grid, prob)
        ax.fill_between(grid, *limits, color="0.3", alpha=0.15, lw=0)
        ax.plot(grid, estimate, label=group.label, **use_style(number))
    return _finish(ax, data.outcomes.unit, grid, prob)


def _each_lot(idata: Result, tests: object) -> dict[str, tuple[Result, LifeTest]] | None:
    """Return the draws and the test of each lot; None unless there are a few lots."""
    listed = as_tests(tests)
    if listed is None or len(listed) > MOST_GROUPS:
        return None
    indexes = groups_of(idata)["posterior"].indexes
    dims = [x for x in indexes if x not in ("chain", "draw") and len(indexes[x]) == len(listed)]
    if len(dims) != 1:
        return None
    return {str(x): one_lot(idata, cast(Tests, tests), {dims[0]: x}) for x in indexes[dims[0]]}


def _plot_lots(
    lots: dict[str, tuple[Result, LifeTest]],
    reading: Reading,
    prob: float,
    times: Column | None,
    ax: Axes | None,
) -> Axes:
    laws = {
        x: read_one_law(groups_of(idata), test, reading).law for x, (idata, test) in lots.items()
    }
    grids = [_grid(laws[x], test, times) for x, (_, test) in lots.items()]
    grid = np.unique(grids) if times is not None else np.linspace(np.min(grids), np.max(grids), 200)
    ax = axes_or_new(ax, _WIDE)
    for number, (label, (_, test)) in enumerate(lots.items()):
        _draw_group(ax, number, label, test, grid, _band_of_draws(laws[label], grid, prob))
    return _finish(ax, test.unit, grid, prob)


def _draw_group(
    ax: Axes, number: int, label: str, test: LifeTest, grid: Floats, band: Floats
) -> None:
    colour, _ = group_style(number)
    ax.fill_between(grid, *band[1:], color=colour, alpha=0.12, lw=0)
    ax.plot(grid, band[0], color=colour, label=label)
    if _has_steps(test):
        _draw_kaplan_meier(ax, test.as_recorded(), grid[0], colour)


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
    return _finish(ax, pooled.unit, grid)


def _finish(ax: Axes, unit: str | None, grid: Floats, prob_of_groups: float | None = None) -> Axes:
    bands = f", with {100 * prob_of_groups:g}% bands" if prob_of_groups else ""
    ax.set_xlabel(time_label(unit, "time t"), parse_math=False)
    ax.set(ylabel=f"reliability R(t){bands}", xlim=(grid[0], grid[-1]))
    plain_legend(ax, beside=bool(prob_of_groups))
    return ax


def _grid(law: Law, test: LifeTest, given: Column | None) -> Floats:
    if given is not None:
        return np.sort(read_numbers("times", given, unit=test.unit or NO_UNIT))
    times = test.records.near_time
    typical = np.median(law.loc)
    span = times.max() - typical if times.max() > typical else np.median(law.scale)
    start = min(max(np.quantile(law.loc, 0.01), typical - span), times.min())
    return np.linspace(start - 0.03 * span, typical + 1.25 * span, 400)


def _draw_kaplan_meier(ax: Axes, test: LifeTest, start: float, colour: str | None = None) -> None:
    """Draw the steps in black with their labels, or in the `colour` of their group."""
    rows = test.records
    times, survival = product_limit(rows, ~rows.survived)
    # Before the first recorded failure of a left-censored test, the steps are unknown.
    opening = times[0] if rows.inspected.any() else min(start, rows.time.min())
    levels = np.append(survival[0] if rows.inspected.any() else 1.0, survival)
    steps = np.concatenate([[opening], times, [rows.time.max()]])

    def style(label: str) -> dict[str, Any]:
        return {"color": colour} if colour else {"color": "k", "label": label}

    ax.step(steps, np.append(levels, levels[-1]), where="post", lw=1, **style("Kaplan-Meier"))
    if (running := test.histories.running).any():
        censored = np.unique(rows.lower[running])
        heights = levels[np.searchsorted(times, censored, side="right")]
        ax.plot(censored, heights, "+", markersize=9, **style("censored"))
