"""What `predict`, `contrast` and the plots ask of a regression's fit, classical or Bayesian."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pymc_censexp.classical.limits.interface import Limits, Request
from pymc_censexp.errors import warn
from pymc_censexp.families.cured import say_what_is_infinite
from pymc_censexp.families.law import Law
from pymc_censexp.inputs.columns import name_rows
from pymc_censexp.quantities import LOC, Quantity, lives_among
from pymc_censexp.regression.predicting.measures import Measure, OfUnits, Units
from pymc_censexp.regression.rows.coded import Coefficients
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.types import Floats


class Answer(NamedTuple):
    """The `estimate` of something and its `limits`, for each of some rows.

    A posterior adds its `draws`. An estimate can give the normal `score` of a test of no effect.
    """

    estimate: Floats
    limits: Limits
    draws: Floats | None = None
    score: Callable[[], float] = lambda: np.nan

    @classmethod
    def of_draws(cls, draws: Floats, space: tuple[float, float]) -> Answer:
        """Return the median and equal tails."""
        limits = Limits.of_draws(draws, "equal tails", space)
        return cls(limits.quantile(0.5), limits, draws)


Prediction = Callable[[Quantity], Answer]


class Predictor(ABC):
    """A fit of a regression."""

    data: Observations
    estimate_name: str
    has_one_law = True

    @property
    @abstractmethod
    def coefficients(self) -> Coefficients:
        """The draws, or the estimate as one draw."""

    def fitted_law(self) -> Law:
        """Return one law for each fitted row; a posterior is taken at its mean coefficients."""
        return self.data.fitted_law(self.coefficients.mean())

    @abstractmethod
    def predictions(
        self, frame: pd.DataFrame, request: Request, method: str
    ) -> Iterator[Prediction]:
        """Yield the predictions for new rows, some at a time."""

    @abstractmethod
    def answer(self, measure: Measure, request: Request, method: str) -> Answer:
        """Return the answer for any one function of the coefficients."""

    @abstractmethod
    def log_scale_contrast(self, contrast: Floats, request: Request, method: str) -> Answer:
        """Return that for a weighted sum of the coefficients of ``log(scale)``."""

    def prediction_for(self, units: Units, request: Request, method: str) -> Prediction:
        """Return the prediction for a population or a schedule."""
        return cache(lambda quantity: self.answer(OfUnits(units, quantity), request, method))

    def method_that_holds(self, frame: pd.DataFrame, prob: float) -> str:
        """Return the `method` whose two-sided limits hold for all these new rows."""
        return "auto"

    def table(self, frame: pd.DataFrame, request: Request, method: str) -> pd.DataFrame:
        """Tabulate each quantity for each new row."""
        return self.tabulate(self.predictions(frame, request, method), frame.index, request)

    def tabulate(
        self, predictions: Iterable[Prediction], rows: pd.Index, request: Request
    ) -> pd.DataFrame:
        """Tabulate predictions under the labels of their rows."""
        parts = [np.empty((len(request.quantities), 3, 0))]
        names = []
        thresholds = []
        for prediction in predictions:
            columns = []
            for quantity in request.quantities.values():
                estimate, limits, *_ = prediction(quantity)
                lower, upper = limits.interval(request.prob, request.side)
                columns.append(np.broadcast_arrays(*np.atleast_1d(estimate, lower, upper)))
                names.append(limits.method)
            parts.append(np.array(columns))
            if self.data.rule.moves:
                thresholds.append(np.atleast_1d(prediction(LOC).estimate))
        values = np.concatenate(parts, axis=-1).swapaxes(1, 2).reshape(-1, 3)
        labels = [list(request.quantities), rows.to_flat_index()]
        index = pd.MultiIndex.from_product(labels, names=["quantity", "row"])
        table = pd.DataFrame(values, index, ["estimate", "lower", "upper"])
        table.attrs.update(estimate=self.estimate_name, method=names[0] if names else "none")
        table.columns.name = f"{self.estimate_name}, {table.attrs['method']}"
        say_what_is_infinite(table, self.data.family)
        if len(table):
            _warn_of_negative_thresholds(self.data, rows, np.concatenate([[], *thresholds]))
            self._warn_of_lives(table.loc[lives_among(request.quantities)], request.side)
        return table

    def draws_of(
        self, predictions: Iterable[Prediction], rows: pd.Index, request: Request
    ) -> xr.Dataset:
        """Return the draws of each quantity, along ``chain``, ``draw`` and ``row``."""
        parts: dict[str, list[Any]] = {name: [] for name in request.quantities}
        for prediction in predictions:
            for name, quantity in request.quantities.items():
                parts[name].append(prediction(quantity).draws)
        labels = rows if rows.nlevels == 1 else rows.to_flat_index().map(str)
        by_row = {name: np.column_stack(x) if x else np.empty(0) for name, x in parts.items()}
        return self.labelled(by_row, {"row": labels.to_numpy()})

    @property
    def chains(self) -> dict[str, Any]:
        """The labels of the chains and of the draws, which only a posterior has."""
        raise ValueError("An estimate has no draws. For draws=True, pass the result of fit.")

    def labelled(self, draws: Mapping[str, Any], coords: Mapping[str, Any]) -> xr.Dataset:
        """Put flat draws back into their chains."""
        coords = {**self.chains, **coords}
        shape = tuple(map(len, coords.values()))
        return xr.Dataset(
            {x: (list(coords), np.reshape(y, shape)) for x, y in draws.items()}, coords
        )

    def _warn_of_lives(self, lives: pd.DataFrame, side: str) -> None:
        """Warn if no time is negative, but a limit of a life is not positive."""
        limits = lives["upper" if side == "upper" else "lower"]
        positive = lives["estimate"] > 0  # any other has had its own warning
        data = self.data
        if data.loc is None and (limits[positive] <= 0).any() and data.records.time.min() >= 0:
            warn(
                f"No time is negative, but a limit of {limits.idxmin()[0]} is {limits.min():.4g}, "
                "since the threshold may be negative. Fix loc, for example loc=0, or use fit with "
                "a prior that keeps the threshold positive."
            )


def _warn_of_negative_thresholds(data: Observations, labels: pd.Index, loc: Floats) -> None:
    if np.any(loc < 0) and data.records.time.min() >= 0:
        rows = name_rows(pd.Series(loc.round(6), labels), loc < 0)
        warn(
            f"The threshold comes out negative for {rows}, so these predictions let units fail "
            "before time 0. Use loc='proportional', which shrinks with the scale, or loc=0."
        )
