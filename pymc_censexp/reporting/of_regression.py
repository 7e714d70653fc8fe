"""The report of a regression."""

from __future__ import annotations

import contextlib
import warnings
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pymc_censexp.bayes.results.posterior import Reading
from pymc_censexp.classical.checks.rejection import warn_if_model_is_rejected
from pymc_censexp.classical.limits.interface import Limits
from pymc_censexp.data.summary import facts
from pymc_censexp.display import written
from pymc_censexp.families.base import FAMILIES
from pymc_censexp.plots.regression import plot_residuals
from pymc_censexp.plots.style import time_label
from pymc_censexp.quantities import REAL_LINE
from pymc_censexp.regression.bayes.flat import flat_posterior
from pymc_censexp.regression.classical.estimate import RegressionEstimate
from pymc_censexp.regression.formulas.table import as_frame
from pymc_censexp.regression.interface import Regression
from pymc_censexp.reporting.document import Table
from pymc_censexp.reporting.draft import NAMES, Draft, Questions, between, capitalised, p_value
from pymc_censexp.types import Result
from pymc_censexp.types import Table as Rows

_CURVES = 6  # the most that one picture holds
_ALIKE = 4.0  # the difference of AIC within which two laws are not told apart


def write_regression(
    draft: Draft, regression: Regression, asked: Questions, at: Rows | None, idata: Result | None
) -> None:
    """Write the sections, under the regression's own law."""
    data = regression.observations
    draft.start("The data")
    unit = {"unit of time": data.outcomes.unit} if data.outcomes.unit else {}
    known = {"formula": data.source.formula, "law": data.family.name}
    draft.add(Table(["", ""], list((known | facts(data.given) | unit).items())))

    draft.start("Which law fits")
    _rank(draft, regression)
    estimate = None
    with draft.unless_refused("estimate"):
        estimate = regression.estimate()
        draft.draw(
            "Probability plot of the residuals",
            lambda ax: plot_residuals(estimate, regression, ax=ax),
        )

    draft.start("The effects")
    if idata is not None:
        draft.methods.append("The posterior is the one that was given, with equal tails.")
    elif data.group:
        draft.add("These leave the group out. To allow for it, pass idata=regression.fit().")
    elif estimate and estimate.fitted:
        with draft.unless_refused("posterior at once"):
            idata = flat_posterior(estimate.fitted, regression.terms)
            draft.methods.append(
                "The posterior is under a prior that is flat in the coefficients and in the log of "
                "any shape, drawn by an ensemble sampler. Its intervals have equal tails."
            )
    _effects(draft, regression, estimate, idata, asked)
    draft.start("Life and reliability")
    _lives(draft, regression, estimate, idata, asked, _conditions(regression, at))


def _rank(draft: Draft, regression: Regression) -> None:
    """Compare the laws at one known threshold, where AIC holds."""
    data = regression.observations
    if data.pieces:
        draft.add("The hazard changes at the breaks. Their coefficients say by how much.")
        return
    if data.family.is_memoryless and not data.rule.moves and data.group is None:
        warn_if_model_is_rejected(data.model)
    aic = {}
    for name in FAMILIES:
        with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
            aic[name] = regression.with_law(name, data.loc or 0.0).estimate().aic
    if "exponential" not in aic or len(aic) < 2:
        draft.add("These data are too few to compare laws, so the law is an assumption.")
        return
    behind = pd.Series(aic).sort_values() - min(aic.values())
    verdict = "fits clearly worse" if behind["exponential"] > _ALIKE else "is among the best"
    words = f"Among the laws that start at {data.loc or 0:g}, the {behind.index[0]} ranks first"
    draft.add(capitalised(f"{words}, and the exponential {verdict}."))
    draft.add(
        Table(["law", "AIC above the best"], list(behind.round(1).rename(capitalised).items()))
    )
    if data.loc is not None and behind.get(data.family.name, 0.0) > _ALIKE:
        better = f"The {behind.index[0]} fits better than the {data.family.name} used here."
        draft.summary.append(capitalised(better))
    draft.methods.append(
        "The laws are ranked by AIC (Meeker and Escobar, 1998). To rank a threshold too, use "
        "rank_families."
    )


def _effects(
    draft: Draft,
    regression: Regression,
    estimate: RegressionEstimate | None,
    idata: Result | None,
    asked: Questions,
) -> None:
    columns: dict[str, list[object]] = {"term": list(regression.terms)}
    if estimate:
        method = estimate.method_that_holds(np.eye(len(estimate.coef)), asked.prob)
        table = estimate.summary(asked.prob, method=method)
        columns["estimate"] = table["coef"].tolist()
        columns[f"{asked.level} confidence"] = list(map(between, table["lower"], table["upper"]))
        columns["against 0"] = list(map(p_value, table["p"]))
        draft.methods.append(
            "Estimates are by maximum likelihood. The limits of the effects are approximate: "
            f"{table.attrs['method']} (Lawless, 2003)."
        )
    if idata is not None:
        beta = regression.posterior(idata, Reading(family=regression.observations.family.name)).beta
        limits = Limits.of_draws(beta, "posterior", REAL_LINE)
        columns["posterior median"] = limits.quantile(0.5).tolist()
        columns[f"{asked.level} credible"] = list(map(between, *limits.interval(asked.prob)))
    if len(columns) == 1:
        draft.add("Without an estimate, the effects need priors: pass idata=regression.fit().")
        return
    draft.add("Each is a change of log(scale), so a positive one means a longer life.")
    draft.add(Table(list(columns), list(zip(*columns.values(), strict=True))))
    if estimate and estimate.shape:
        draft.add(f"The shape is {written(estimate.shape)} (se {written(estimate.shape_se)}).")


def _conditions(regression: Regression, at: Rows | None) -> pd.DataFrame:
    """Return the labelled rows to predict for; by default the tested ones, or three of many."""
    data = regression.observations
    formulas = [x for x in (data.loc_covariates, data.covariates) if x]
    tested = {name: x.values(name).to_numpy() for x in formulas for name in x.columns}
    if at is not None:
        frame = as_frame(at)
    elif tested:
        frame = pd.DataFrame(tested).drop_duplicates().sort_values(list(tested))
        frame = frame.iloc[[0, len(frame) // 2, -1]] if len(frame) > _CURVES else frame
    else:
        frame = pd.DataFrame(index=[0])
    if not len(frame):
        raise ValueError("at has no rows. Give the covariates, as in at={'voltage': [150]}.")
    shown = [name for name in (*tested, data.group) if name in frame.columns]
    cells = [[f"{name} {written(x)}" for x in frame[name].tolist()] for name in shown]
    labels = [", ".join(row) for row in zip(*cells, strict=True)]
    return frame.set_axis(labels or ["all units"] * len(frame))


def _lives(
    draft: Draft,
    regression: Regression,
    estimate: RegressionEstimate | None,
    idata: Result | None,
    asked: Questions,
    rows: pd.DataFrame,
) -> None:
    data = regression.observations
    times = asked.times_or(data.given.records.time)
    options: dict[str, Any] = {"times": times, "quantities": asked.names, "prob": asked.prob}
    tables = {}
    if estimate:
        with draft.unless_refused("confidence limits for a life"):
            method = regression.predictor(estimate, None).method_that_holds(rows, asked.prob)
            table = regression.predict(estimate, rows, method=method, **options)
            tables["estimate", "confidence"] = table
            draft.methods.append(
                f"The limits of the lives are approximate: {table.attrs['method']}."
            )
    if idata is not None:
        table = regression.predict(idata, rows, family=data.family.name, **options)
        tables["posterior median", "credible"] = table
    if not tables:
        draft.add("There is no fit from which to predict.")
        return
    first = next(iter(tables.values()))
    columns = {"": [f"{NAMES.get(name, name)}: {row}" for name, row in first.index]}
    for (centre, kind), table in tables.items():
        columns[centre] = table["estimate"].tolist()
        columns[f"{asked.level} {kind}"] = list(map(between, table["lower"], table["upper"]))
    draft.add("R(t) is the share that outlive t. For other conditions, pass them as at=.")
    draft.add(Table(list(columns), list(zip(*columns.values(), strict=True))))
    b10 = first.loc["B10"].iloc[0]
    law = capitalised(data.family.name) + " in pieces" * bool(data.pieces)
    draft.summary.append(
        f"Under the {law}, for {rows.index[0]}, 10% fail by "
        f"{written(float(b10.estimate))} ({asked.level} limits: {between(b10.lower, b10.upper)})."
    )
    result = estimate if idata is None else idata
    draft.draw(
        "Reliability curve", lambda ax: _plot_curves(ax, regression, result, rows[:_CURVES], asked)
    )


def _plot_curves(
    ax: Axes,
    regression: Regression,
    result: RegressionEstimate | Result,
    rows: pd.DataFrame,
    asked: Questions,
) -> None:
    data = regression.observations
    options: dict[str, Any] = {"prob": asked.prob, "family": data.family.name}
    with warnings.catch_warnings(action="ignore"):  # the table has given them
        ends = regression.predict(result, rows, quantities="B90", **options).loc["B90"]
        grid = np.linspace(min(data.start, 0.0), ends["estimate"].max(), 60)
        curves = regression.predict(result, rows, times=grid, **options).to_numpy()[len(rows) :]
    by_row = curves.reshape(len(grid), len(rows), 3).transpose(1, 2, 0)
    for label, (centre, lower, upper) in zip(rows.index, by_row, strict=True):
        (line,) = ax.plot(grid, centre, label=f" {label}")  # a legend skips a leading underscore
        ax.fill_between(grid, lower, upper, color=line.get_color(), alpha=0.15, lw=0)
    ax.set_xlabel(time_label(data.outcomes.unit, "time t"), parse_math=False)
    ax.set_ylabel(f"reliability R(t), with {asked.level} band")
    for text in ax.legend(frameon=False).get_texts():
        text.set(parse_math=False, usetex=False)
