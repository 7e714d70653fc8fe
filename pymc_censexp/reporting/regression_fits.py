"""The effects and lives of a regression under one law, with the posterior beside them."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pymc_censexp.bayes.results.posterior import Reading
from pymc_censexp.classical.limits.interface import Limits
from pymc_censexp.display import written
from pymc_censexp.quantities import REAL_LINE
from pymc_censexp.regression.bayes.flat import flat_posterior
from pymc_censexp.regression.classical.estimate import RegressionEstimate
from pymc_censexp.regression.interface import Regression
from pymc_censexp.reporting.conditions import MOST_CONDITIONS
from pymc_censexp.reporting.document import Table
from pymc_censexp.reporting.draft import Draft, capitalised, p_value
from pymc_censexp.reporting.figures import Figures, between, in_table
from pymc_censexp.reporting.pictures import label_axes
from pymc_censexp.reporting.questions import Ask, Questions, bounds_without_failures
from pymc_censexp.reporting.references import OWN_ADJUSTMENTS
from pymc_censexp.types import Result

_POINTS = 60


@dataclass(frozen=True)
class Fits:
    """A regression, with its estimate and its posterior where it has them."""

    regression: Regression
    estimate: RegressionEstimate | None
    idata: Result | None

    @classmethod
    def find(cls, draft: Draft, regression: Regression, idata: Result | None) -> Fits:
        """Fit without compiling, and say why a fit is missing."""
        estimate = None
        with draft.unless_refused("estimate"):
            estimate = regression.estimate()
        if idata is not None:
            draft.methods.append("The posterior is the one that was given, with equal tails.")
        elif regression.observations.groups:
            draft.add("These leave the group out. To allow for it, pass idata=regression.fit().")
        elif estimate and estimate.fitted and estimate.failures and not draft.is_brief:
            with draft.unless_refused("posterior at once"):
                idata = flat_posterior(regression.observations, estimate.fitted)
                draft.methods.append(
                    "The posterior is under a prior that is flat in the coefficients and in the "
                    "log of any shape, from an ensemble sampler. Its intervals have equal tails."
                )
        return cls(regression, estimate, idata)

    @property
    def law(self) -> str:
        """The law, in words."""
        data = self.regression.observations
        threshold = " with an estimated threshold" * (data.loc is None)
        return capitalised(data.family.name) + " in pieces" * bool(data.pieces) + threshold

    def write_effects(self, draft: Draft, asked: Questions) -> None:
        """Tabulate the coefficients."""
        if self.idata is None and self.estimate and not self.estimate.failures:
            draft.add("No unit failed, so the scale has no finite estimate, only a lower bound.")
            return
        columns: dict[str, list[object]] = {
            "term": [*self.regression.observations.coefficient_names]
        }
        if estimate := self.estimate:
            method = estimate.method_that_holds(np.eye(len(estimate.coef)), asked.prob)
            table = estimate.summary(asked.prob, method=method)
            columns["estimate"] = table["coef"].tolist()
            columns[f"{asked.level} confidence"] = list(map(between, table.lower, table.upper))
            columns["against 0"] = list(map(p_value, table["p"]))
            draft.methods.append(
                f"Under the {self.law}, estimates are by maximum likelihood (Meeker and Escobar, "
                f"1998). The limits of the effects are approximate: {table.attrs['method']}."
            )
        if self.idata is not None:
            reading = Reading(family=self.regression.observations.family.name)
            beta = self.regression.posterior(self.idata, reading).listed_coefficients
            limits = Limits.of_draws(beta, "posterior", REAL_LINE)
            columns["posterior median"] = limits.quantile(0.5).tolist()
            columns[f"{asked.level} credible"] = list(map(between, *limits.interval(asked.prob)))
        if len(columns) == 1:
            draft.add("Without an estimate, the effects need priors: pass idata=regression.fit().")
            return
        draft.add("Each effect is a change of log(scale), so a positive one means a longer life.")
        for name in self.regression.observations.shape_formulas:
            draft.add(f"Those that start with '{name}:' belong to the formula of the {name}.")
        draft.add(Table(list(columns), list(zip(*columns.values(), strict=True))))
        for name, error in estimate.shape_errors.items() if estimate else ():
            draft.add(f"The {name} is {written(getattr(estimate, name))} (se {written(error)}).")
        for name, value in self.regression.observations.family.failing.known:
            draft.add(f"The {name} is taken as known: {written(value)}.")

    def _asking(self, result: Any, rows: pd.DataFrame, asked: Questions, **options: Any) -> Ask:
        options |= asked.options
        is_positive = self.regression.observations.records.time.min() >= 0

        def ask(side: str) -> pd.DataFrame:
            table = self.regression.predict(result, rows, side=side, **options)
            return table.clip(lower=0.0) if is_positive else table

        return ask

    def write_lives(
        self, draft: Draft, rows: pd.DataFrame, figures: dict[str, Figures], asked: Questions
    ) -> pd.DataFrame | None:
        """Tabulate the lives; return the classical ones or, failing those, the posterior's."""
        data = self.regression.observations
        found = {}
        if self.estimate:
            with draft.unless_refused("confidence limits for a life"):
                predictor = self.regression.predictor(self.estimate, None)
                method = predictor.method_that_holds(rows, asked.prob)
                ask = self._asking(self.estimate, rows, asked, method=method)
                has_failures = self.estimate.failures > 0
                table = ask("two-sided") if has_failures else bounds_without_failures(ask)
                found["estimate", "confidence"] = asked.judged(table, ask)
                draft.methods.append(
                    f"Under the {self.law}, the limits of the lives are by this method: "
                    f"{table.attrs['method']}."
                )
                draft.methods.append(OWN_ADJUSTMENTS)
        if self.idata is not None:
            ask = self._asking(self.idata, rows, asked, family=data.family.name)
            found["posterior median", "credible"] = asked.judged(ask("two-sided"), ask)
        if not found:
            draft.add("There is no fit from which to predict.")
            return None
        if data.loc is None and data.records.time.min() >= 0:
            draft.methods.append("No time is negative, so a life below 0 is given as 0.")
        draft.add(table_of_lives(found, figures, asked))
        return next(iter(found.values()))

    def plot_curves(self, rows: pd.DataFrame, asked: Questions, ax: Axes) -> None:
        """Draw R(t) with its band, for the first few conditions."""
        rows = rows[:MOST_CONDITIONS]
        data = self.regression.observations
        result = self.estimate if self.idata is None else self.idata
        options: dict[str, Any] = {"prob": asked.prob, "family": data.family.name}
        with warnings.catch_warnings(action="ignore"):  # the table has given them
            ends = self.regression.predict(result, rows, quantities="B90", **options).loc["B90"]
            last = ends["estimate" if data.records.failed_units else "lower"].max()
            last = last if last < np.inf else 2 * data.records.near_time.max()  # under a cure share
            grid = np.linspace(min(data.start, 0.0), last, _POINTS)
            curves = self.regression.predict(result, rows, times=grid, **options)
        by_row = curves.to_numpy()[len(rows) :].reshape(_POINTS, len(rows), 3).transpose(1, 2, 0)
        for label, (centre, lower, upper) in zip(rows.index, by_row, strict=True):
            (line,) = ax.plot(grid, centre, label=f" {label}")  # a legend skips a leading "_"
            ax.fill_between(grid, lower, upper, color=line.get_color(), alpha=0.15, lw=0)
        label_axes(ax, asked, f"reliability R(t), with {asked.level} band")


def table_of_lives(
    tables: dict[tuple[str, str], pd.DataFrame], figures: dict[str, Figures], asked: Questions
) -> Table:
    """Set tables of predictions side by side, each under the names of its centre and limits."""
    first = next(iter(tables.values()))
    header = [""]
    rows = [[f"{in_table(name)}: {label}"] for name, label in first.index]
    for (centre, kind), table in tables.items():
        header += [centre, f"{asked.level} {kind}"]
        for cells, answer in zip(rows, table.itertuples(), strict=True):
            name, label = answer.Index
            cells += figures[label].row(name, answer)
    return Table(header, rows)
