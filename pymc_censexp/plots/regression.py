"""Pictures of a regression: its residuals, and life against stress."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pymc_censexp.bayes.results.of_rows import RowPosterior
from pymc_censexp.bayes.results.of_test import LifeTestPosterior
from pymc_censexp.bayes.results.posterior import Reading
from pymc_censexp.classical.checks.product_limit import product_limit, turnbull
from pymc_censexp.comparison.reading import own_laws, read_posterior
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.records import Records
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.inputs.scalars import one_of, probability, real
from pymc_censexp.numerics.special import TINY
from pymc_censexp.plots.style import axes_or_new, time_label
from pymc_censexp.quantities import Life, read_quantity
from pymc_censexp.regression.classical.estimate import RegressionEstimate
from pymc_censexp.regression.interface import Regression
from pymc_censexp.regression.predicting.interface import Predictor
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.types import Floats, Result

if TYPE_CHECKING:
    from pymc import Model

_DRAWS = 200  # over which a residual is averaged
_ALL_FAILED = 1e-6  # a survival below which the cumulative hazard counts as infinite


def plot_residuals(
    result: RegressionEstimate | Result,
    regression: Regression | LifeTest,
    *,
    family: str | None = None,
    ax: Axes | None = None,
    model: Model | None = None,
) -> Axes:
    """Draw the cumulative hazard of the Cox-Snell residuals, ``-log R(time)``.

    If the model holds they are a censored sample of standard exponentials, so minus the log of
    their Kaplan-Meier estimate follows the diagonal. A curve that bends upwards shows wear-out.
    Inspections give windows of residuals, and Turnbull's (1976) estimate at the end of each.

    Parameters
    ----------
    result : RegressionEstimate, xarray.DataTree or arviz.InferenceData
        A fit; a posterior is taken at its mean coefficients.
    regression : Regression or LifeTest
        The data. Survivors, inspections and late entries are allowed for. With your own model, each
        row's residual is its mean over the draws.
    family, model
        As in `compare`.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> data = cx.datasets.capacitors()
    >>> regression = cx.Regression("time ~ log(voltage)", data, event="status", family="weibull")
    >>> ax = cx.plot_residuals(regression.estimate(), regression)
    """
    reading = Reading(family=family, model=model)
    if isinstance(regression, Regression) and (
        isinstance(result, RegressionEstimate) or not own_laws(result, regression, None, reading)
    ):
        return draw_residuals(regression.predictor(result, family), ax)
    posterior = read_posterior(result, regression, None, reading)
    assert isinstance(posterior, RowPosterior | LifeTestPosterior)
    if posterior.test.rank:
        raise ValueError("Order statistics have no residuals of single units.")
    chosen = np.unique(np.linspace(0, posterior.size - 1, _DRAWS).astype(np.intp))
    law_of = posterior.law_of_rows if isinstance(posterior, RowPosterior) else posterior.law_of
    law = law_of(chosen)
    return _draw(posterior.test, lambda t: -law.log_survival(t).mean(axis=0), law.family.name, ax)


def draw_residuals(predictor: Predictor, ax: Axes | None) -> Axes:
    """Draw the residuals of any fit."""
    law = predictor.fitted_law()
    return _draw(predictor.data.pooled, lambda t: -law.log_survival(t), law.family.name, ax)


def _draw(test: LifeTest, residual: Callable[[Floats], Floats], name: str, ax: Axes | None) -> Axes:
    rows = test.records
    if not rows.failed_units:
        raise NotEstimableError("No unit failed, so there are no residuals to draw.")
    lower, upper, entry = map(residual, (rows.lower, rows.upper, rows.entry))
    upper = np.where(rows.survived, np.inf, upper)  # under a cure share the hazard has an end
    residuals = Records.of(lower, upper, rows.count, np.where(entry > 0, entry, -np.inf))
    residuals = test.histories.end_to_end(residuals)
    if rows.inspected.any():
        times, survival = turnbull(residuals)
        left = survival > _ALL_FAILED
        times = times[left]
        cumulative_hazard = -np.log(survival[left])
    else:
        times, survival = product_limit(residuals, residuals.exact)
        # The middle of each step, so that the last failure stays in the picture.
        cumulative_hazard = -np.log(np.maximum((survival + np.append(1, survival[:-1])) / 2, TINY))
    time = residuals.time
    running = residuals.survived
    ax = axes_or_new(ax, (4.5, 4.5))
    ax.plot(times, cumulative_hazard, "o", markersize=3, label="failures")
    ax.plot([0, time.max()], [0, time.max()], "--", color="0.5", label=name)
    if running.any():
        ax.plot(time[running], 0 * time[running], "k+", label="survivors")
    ax.set(xlabel="Cox-Snell residual", ylabel="cumulative hazard")
    ax.legend(frameon=False)
    return ax


def plot_life_stress(
    result: RegressionEstimate | Result,
    regression: Regression,
    stress: str,
    *,
    use: float | None = None,
    at: Mapping[str, object] | None = None,
    quantity: str = "median",
    prob: float = 0.95,
    family: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw life against a stress, with its band out to the use level, over the recorded times.

    Parameters
    ----------
    result, regression, family
        As in `plot_residuals`.
    stress : str
        The numeric column along the horizontal axis.
    use : float, optional
        The stress in use, to which the curve is extended.
    at : dict, optional
        The values at which to hold the other covariates. The data are drawn as they are.
    quantity : str, default "median"
        The life to draw, such as ``"mean"`` or ``"B10"``.
    prob : float, default 0.95
        The level of the band, which is that of `Regression.predict` at each stress; the
        calibrated one where Wald's would miss too often.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> data = cx.datasets.capacitors()
    >>> regression = cx.Regression("time ~ log(voltage)", data, event="status", family="weibull")
    >>> ax = cx.plot_life_stress(regression.estimate(), regression, "voltage", use=150)
    """
    data = regression.observations
    held = dict(at or {})
    sources = {name: x for x in data.formulas for name in x.columns}
    one_of("stress", stress, [name for name, x in sources.items() if name not in x.levels])
    if missing := sorted(sources.keys() - {stress} - held.keys()):
        raise ValueError(f"Say where to hold {missing}, as in at={{{missing[0]!r}: ...}}.")
    if not isinstance(read_quantity(quantity, data.family), Life):
        raise ValueError(f"quantity must be a life, such as 'median' or 'B10'; got {quantity!r}.")
    tested = sources[stress].values(stress).to_numpy(float)
    ends = np.append(tested, [] if use is None else real("use", use))
    grid = np.linspace(ends.min(), ends.max(), 40)
    new = pd.DataFrame(held | {stress: grid})
    method = regression.predictor(result, family).method_that_holds(new, probability("prob", prob))
    options: dict[str, Any] = {"prob": prob, "method": method, "family": family}
    band = regression.predict(result, new, quantities=quantity, **options).loc[quantity]

    ax = axes_or_new(ax, (7.0, 4.0))
    label = f"{100 * prob:g}% band"
    ax.fill_between(grid, band["lower"], band["upper"], color="C0", alpha=0.2, lw=0, label=label)
    ax.plot(grid, band["estimate"], color="C0", label=f"{quantity} life")
    _draw_times(ax, tested, data)
    if use is not None:
        ax.axvline(use, color="0.5", linestyle=":", label="use level")
    all_positive = min(band["lower"].min(), data.records.time.min()) > 0
    ax.set_xlabel(stress, parse_math=False, usetex=False)
    ax.set_ylabel(time_label(data.outcomes.unit), parse_math=False)
    ax.set(yscale="log" if all_positive else "linear")
    ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def _draw_times(ax: Axes, stress: Floats, data: Observations) -> None:
    rows = data.pooled.written_records
    kinds = {
        "failed": (rows.exact, "."),
        "failed by": (rows.inspected, "v"),
        "still working": (data.histories.running, "^"),
    }
    style: dict[str, Any] = {"color": "k", "markersize": 4, "fillstyle": "none"}
    for label, (chosen, marker) in kinds.items():
        if chosen.any():
            ax.plot(stress[chosen], rows.time[chosen], marker, label=label, **style)
