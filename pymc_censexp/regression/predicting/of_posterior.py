"""Predictions from the draws of a regression: medians, with equal tails."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymc_censexp.classical.limits.interface import Limits, Request
from pymc_censexp.families.law import Law
from pymc_censexp.numerics.chunks import chunks
from pymc_censexp.quantities import REAL_LINE
from pymc_censexp.regression.bayes.posterior import RegressionPosterior
from pymc_censexp.regression.predicting.interface import Answer, Prediction, Predictor
from pymc_censexp.regression.predicting.measures import Measure
from pymc_censexp.regression.rows.coded import Coefficients
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.types import Floats

_VALUES = 2**20  # draws times rows at a time


@dataclass(frozen=True)
class FromPosterior(Predictor):
    """The draws; `rng` gives the effect of a new group."""

    data: Observations
    posterior: RegressionPosterior
    rng: np.random.Generator

    estimate_name = "posterior median"

    @cached_property
    def coefficients(self) -> Coefficients:
        return self.posterior.with_a_new_group(self.rng)

    @property
    def chains(self) -> dict[str, Any]:
        return {dim: self.posterior.variables[dim].to_numpy() for dim in ("chain", "draw")}

    def predictions(
        self, frame: pd.DataFrame, request: Request, method: str
    ) -> Iterator[Prediction]:
        coded = self.data.coded(frame)
        for chunk in chunks(len(frame), _VALUES // self.posterior.size):
            yield _of_law(self.data.law(coded[chunk], self.coefficients))

    def answer(self, measure: Measure, request: Request, method: str) -> Answer:
        return answer_of_draws(measure, self.data, self.coefficients)

    def log_scale_contrast(self, contrast: Floats, request: Request, method: str) -> Answer:
        return Answer.of_draws(self.coefficients.beta @ contrast, REAL_LINE)


def _of_law(law: Law) -> Prediction:
    return cache(lambda quantity: Answer.of_draws(quantity(law), quantity.space))


@np.errstate(divide="ignore", invalid="ignore")
def answer_of_draws(measure: Measure, data: Observations, draws: Coefficients) -> Answer:
    """Work a measure out in each of the draws."""
    parts = chunks(len(draws), _VALUES // measure.rows)
    values = np.concatenate([measure.value(data, draws[x]) for x in parts])
    if np.isnan(values).any():  # as for the ratio of two infinite means
        return Answer(
            np.array(np.nan), Limits.uninformative(measure.space(data), exact=False), values
        )
    return Answer.of_draws(values, measure.space(data))
