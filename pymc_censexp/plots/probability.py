"""The probability plot."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import scipy
from matplotlib.axes import Axes

from pymc_censexp.classical.checks.product_limit import product_limit, turnbull
from pymc_censexp.classical.estimate import Estimate
from pymc_censexp.classical.intervals import confint
from pymc_censexp.classical.lots.table import Lots
from pymc_censexp.classical.point.likelihood import mle
from pymc_censexp.data.lifetest import LifeTest, check_test
from pymc_censexp.data.many_tests import Tests, common_loc
from pymc_censexp.errors import NotEstimableError, warn
from pymc_censexp.families.base import Family, family_named
from pymc_censexp.families.law import Law
from pymc_censexp.inputs.scalars import probability, show
from pymc_censexp.plots.groups import MOST_GROUPS, groups_at, tested_groups
from pymc_censexp.plots.paper import EDGE, Paper, paper_for_many, paper_of
from pymc_censexp.plots.style import axes_or_new, group_style, plain_legend, time_label, use_style
from pymc_censexp.regression.interface import Regression
from pymc_censexp.regression.predicting.interface import Predictor
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.types import Floats, Loc, Result, ShapeLike, Table

_ALL_FAILED = 1e-6
_FITTED = "fitted law"  # the ids by which a later call finds these lines on its axes
_FAILURES = "failures"
_POINTS: dict[str, Any] = {"markersize": 4, "clip_on": False, "gid": _FAILURES}
_WIDE = (7.5, 4.5)  # with room for a legend beside the paper
_B10 = 0.1  # the share to which a line of use always reaches
_HIGHEST_IN_USE = 0.5
_WITHIN_THE_SHARE = 0.05, 0.95  # of the hazard that there is, if some units never fail


def plot_probability(
    test: LifeTest | Regression | Tests,
    *,
    family: str | None = None,
    loc: Loc = "auto",
    shape: ShapeLike = None,
    prob: float = 0.95,
    ax: Axes | None = None,
    at: Table | None = None,
    idata: Result | None = None,
) -> Axes:
    """Draw the failures on the paper on which a family's laws are straight lines.

    Each point is the middle of a step of the Kaplan-Meier estimate, which allows for survivors and
    late entry (Meeker and Escobar, 1998). Inspections get Turnbull's (1976) estimate at the end of
    each window. The line is the MLE, and its band is that of `confint` for R(t) at each time.
    The paper of the two gamma families depends on their shapes, and is that of the last estimate.

    Each of several tests has its own line. Each cell of a regression has the line of the
    regression, so that points which stray from it speak against the formula or the common shape.
    If the cells are many, the units are grouped by the covariates with the fewest values, and each
    line is the average over a group's units.

    Parameters
    ----------
    test : LifeTest, Regression or dict of LifeTest
        The data.
    family, loc, shape
        As in `mle`. A family with a shape gets no band if its threshold is estimated. A
        regression has its own, and takes only another `family`.
    prob : float, default 0.95
        The level of the band.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    at : DataFrame or dict, optional
        For a regression, the covariates in use. They get a line with its band.
    idata : xarray.DataTree or arviz.InferenceData, optional
        For a regression, a result of its `fit`, to draw in place of the MLE.

    Returns
    -------
    matplotlib.axes.Axes
        Its data are times and shares failed, so that more can be drawn in those terms.

    Examples
    --------
    >>> ax = cx.plot_probability(cx.datasets.ball_bearings(), family="weibull")
    >>> data = cx.datasets.device_a()
    >>> options = {"event": "status", "count": "count", "family": "lognormal"}
    >>> regression = cx.Regression("hours ~ arrhenius(celsius)", data, **options)
    >>> ax = cx.plot_probability(regression, at={"celsius": 10})
    """
    prob = probability("prob", prob)
    if isinstance(test, Regression):
        if shape is not None or loc != "auto":
            raise ValueError("A Regression has its own shape and loc, so pass those to it.")
        predictor = _predictor_of(test, family, idata)
        return plot_cells(predictor, at, prob, axes_or_new(ax, _WIDE))
    if at is not None or idata is not None:
        raise ValueError("at and idata are for a Regression.")
    law_family = family_named(family, shape)
    if lots := Lots.read(test):
        return _plot_lots(lots, law_family, loc, ax)
    return _plot_test(check_test(test), law_family, loc, prob, ax)


def _plot_test(test: LifeTest, law_family: Family, loc: Loc, prob: float, ax: Axes | None) -> Axes:
    test.scheme.require_units("Probability paper")
    known = test.known_loc(loc, law_family.default_loc)
    estimate = mle(test, loc=known, **law_family.arguments)
    paper = paper_of(estimate.law(estimate.loc, estimate.scale))
    times, shares = _points_on(paper, test)
    grid = paper.grid(np.append(times, test.records.near_time.max()))
    line = 1 - estimate.reliability(grid)

    ax = axes_or_new(ax, (6.0, 4.5))
    colour = f"C{sum(x.get_gid() == _FITTED for x in ax.lines)}"
    ax.plot(times, shares, "o", color=colour, label="failures", **_POINTS)
    ax.plot(grid, line, color=colour, label=_describe(estimate), gid=_FITTED)
    if known is not None or law_family.is_memoryless:
        table = confint(test, prob, loc=known, times=grid, **law_family.arguments)
        limits = table[["lower", "upper"]].to_numpy()[-len(grid) :].T
        _draw_band(ax, grid, limits, colour, f"{100 * prob:g}% band")
    _rule(ax, paper, test.unit)
    ax.legend(frameon=False, loc="upper left")
    return ax


def _plot_lots(lots: Lots, family: Family, loc: Loc, ax: Axes | None) -> Axes:
    if len(lots.tests) > MOST_GROUPS:
        raise ValueError(f"There are {len(lots.tests):,} tests, and a paper holds {MOST_GROUPS}.")
    for test in lots.tests:
        test.scheme.require_units("Probability paper")
    known = common_loc(lots.tests, loc, family.default_loc)
    estimates = lots.answers(partial(mle, loc=known, **family.arguments), range(len(lots.tests)))
    lots.finish()
    if not estimates:
        raise NotEstimableError(f"None of the tests has an estimate. {lots.notes[0]}")
    laws = {at: x.law(x.loc, x.scale) for at, x in estimates.items()}
    earliest = min(laws.values(), key=lambda law: float(law.loc))
    has_thresholds = known is None and family.is_memoryless  # which only plain time can show
    paper = paper_of(earliest) if has_thresholds else paper_for_many(earliest)

    ax = axes_or_new(ax, _WIDE)
    for at, (label, test) in enumerate(zip(lots.index, lots.tests, strict=True)):
        _draw_group(ax, paper, at, str(label), test, laws.get(at))
    _rule(ax, paper, next((x.unit for x in lots.tests if x.unit), None))
    plain_legend(ax, beside=True)
    return ax


def _predictor_of(regression: Regression, family: str | None, idata: Result | None) -> Predictor:
    if idata is not None:
        return regression.predictor(idata, family)
    if family is not None and family_named(family).name != regression.observations.family.name:
        regression = regression.with_law(family, regression.observations.loc or 0.0)
    return regression.predictor(regression.estimate(), None)


def plot_cells(predictor: Predictor, at: Table | None, prob: float, ax: Axes) -> Axes:
    """Draw the cells of a regression and its conditions of use, for any fit."""
    data = predictor.data
    if not data.records.failed_units:
        raise NotEstimableError("No unit failed, so probability paper has nothing to show.")
    groups = tested_groups(data)
    in_use = groups_at(data, at)
    fitted = predictor.fitted_law()
    shapes = tuple(np.median(x) for x in fitted.shapes)
    paper = paper_for_many(Law(_start_of_paper(data), 1.0, shapes, fitted.family))
    for number, group in enumerate(groups):
        assert group.test is not None
        _draw_group(ax, paper, number, group.label, group.test, group.law(predictor))

    seen = np.concatenate([x.get_ydata() for x in ax.lines if x.get_gid() == _FAILURES] + [[_B10]])
    hazards = -np.log1p(-np.array([seen.min(), min(seen.max(), _HIGHEST_IN_USE)]))
    for number, group in enumerate(in_use):
        law = group.law(predictor)
        reached = np.minimum(hazards, -law.log_survival(np.inf) * np.array(_WITHIN_THE_SHARE))
        ends = np.ravel([law.life_at(x) for x in reached])
        if not paper.holds(ends).all() or not np.isfinite(ends).all():
            raise NotEstimableError(f"The lives {group.label} have no place on the paper.")
        grid = paper.grid(paper.grid(ends))  # twice widened, so that the band runs off the paper
        estimate, *limits = group.band(predictor, grid, prob)
        ax.plot(grid, 1 - estimate, label=group.label, gid=_FITTED, **use_style(number))
        label = "_nolegend_" if number else f"{100 * prob:g}% band in use"
        _draw_band(ax, grid, np.array(limits), "0.3", label)
    _rule(ax, paper, data.outcomes.unit, seen)
    plain_legend(ax, beside=True)
    return ax


def _start_of_paper(data: Observations) -> float:
    """Return the known threshold or, failing that, a time before every failure."""
    if data.loc is not None:
        return data.loc
    return 0.0 if data.start > 0 else data.start - float(np.ptp(data.records.near_time)) / 100


def _draw_group(
    ax: Axes, paper: Paper, number: int, label: str, test: LifeTest, law: Law | None
) -> None:
    """Draw the failures of one of several groups, and its line over the times that it reached."""
    colour, marker = group_style(number)
    if not test.records.failed_units:
        ax.plot([], [], " ", label=f"{label}: no failures")
        return
    times, shares = _points_on(paper, test)
    label += ": no estimate" * (law is None)
    ax.plot(times, shares, marker, color=colour, label=label, **_POINTS)
    if law is not None:
        of_line = [law.life_at(-np.log1p(-x)) for x in (*shares[:1], *shares[-1:])]
        reached = np.append(times, np.append(of_line, test.records.near_time.max()))
        grid = paper.grid(reached[paper.holds(reached) & np.isfinite(reached)])
        line = -np.expm1(np.ravel([law.log_survival(t) for t in grid]))
        ax.plot(grid, line, color=colour, lw=1, gid=_FITTED)


def _draw_band(ax: Axes, grid: Floats, reliabilities: Floats, colour: str, label: str) -> None:
    upper, lower = np.clip(1 - reliabilities, EDGE, 1 - EDGE)
    ax.fill_between(grid, lower, upper, color=colour, alpha=0.2, lw=0, label=label)


def _rule(ax: Axes, paper: Paper, unit: str | None, shares: Floats | None = None) -> None:
    """Rule the axes for all that has been drawn on them, or up and down for these `shares`."""
    drawn = [np.asarray(x.get_xydata()) for x in ax.lines if x.get_gid() in (_FITTED, _FAILURES)]
    times, heights = np.concatenate(drawn).T
    paper.rule(ax, times, heights if shares is None else shares)
    ax.set_xlabel(time_label(unit), parse_math=False)
    ax.set_ylabel("failed")
    ax.grid(which="both", color="0.9")
    ax.set_axisbelow(True)


def _points_on(paper: Paper, test: LifeTest) -> tuple[Floats, Floats]:
    times, shares = _plotting_positions(test)
    is_drawn = paper.holds(times)
    if not is_drawn.all():
        warn(f"{np.sum(~is_drawn)} recorded times are not beyond loc, and so lie off this paper.")
    return times[is_drawn], shares[is_drawn]


def _plotting_positions(test: LifeTest) -> tuple[Floats, Floats]:
    """Return times, and the estimated share of single units that had failed by each."""
    rows = test.as_recorded().records
    if rows.inspected.any() and not test.scheme.skip:
        times, survival = turnbull(rows)
        is_seen = (survival > _ALL_FAILED) & (survival < 1 - EDGE)
        return times[is_seen], 1 - survival[is_seen]
    times, survival = product_limit(rows, ~rows.survived)
    before = np.append(1, survival[:-1])
    if skip := test.scheme.skip:  # the first step holds the untimed failures too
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


def _describe(estimate: Estimate) -> str:
    names = ["loc"] * bool(estimate.loc) + ["scale", *estimate.shapes]
    return f"{estimate.family}: " + ", ".join(f"{x} {getattr(estimate, x):.4g}" for x in names)
