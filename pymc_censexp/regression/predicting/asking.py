"""Which kind of prediction the arguments of `Regression.predict` ask for."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_censexp.classical.limits.interface import Request
from pymc_censexp.quantities import Parameter
from pymc_censexp.regression.predicting.interface import Prediction, Predictor
from pymc_censexp.regression.predicting.of_estimate import FromEstimate
from pymc_censexp.regression.predicting.pieces import along_pieces, by_piece
from pymc_censexp.regression.predicting.populations import Population, counts_in
from pymc_censexp.regression.predicting.schedules import read_schedules
from pymc_censexp.types import Floats


class Predicted(NamedTuple):
    """Predictions, some rows at a time, with the labels of those rows and what was asked."""

    predictions: Iterable[Prediction]
    rows: pd.Index
    request: Request


def for_rows(predictor: Predictor, frame: pd.DataFrame, request: Request, method: str) -> Predicted:
    """Predict for each row by itself."""
    if pieces := predictor.data.pieces:
        request = replace(request, quantities=by_piece(request.quantities, pieces))
        if isinstance(predictor, FromEstimate):
            return Predicted(along_pieces(predictor, frame, None, method), frame.index, request)
    return Predicted(predictor.predictions(frame, request, method), frame.index, request)


def for_population(
    predictor: Predictor, frame: pd.DataFrame, request: Request, method: str, marginal: bool = False
) -> Predicted:
    """Predict for a unit that is drawn at random from those of the rows."""
    population = _population(predictor, frame, counts_in(predictor.data, frame), marginal)
    population.check(request.quantities)
    prediction = predictor.prediction_for(population, request, method)
    return Predicted([prediction], pd.Index(["average"]), request)


def for_rows_of_any_group(
    predictor: Predictor, frame: pd.DataFrame, request: Request, method: str
) -> Predicted:
    """Predict for a unit with the covariates of each row, in a group that is drawn at random."""
    each = [
        _population(predictor, frame[at : at + 1], np.ones(1), True) for at in range(len(frame))
    ]
    for population in each:
        population.check(request.quantities)
    predictions = (predictor.prediction_for(x, request, method) for x in each)
    return Predicted(predictions, frame.index, request)


def _population(
    predictor: Predictor, frame: pd.DataFrame, count: Floats, marginal: bool
) -> Population:
    data = predictor.data
    if not marginal:
        return Population.of(data, frame, count)
    covariates = {name for x in data.formulas for name in x.columns}
    frame = frame.drop(columns=list(set(data.groups.columns) - covariates), errors="ignore")
    return Population.of(data, frame, count).over_all_groups(data, predictor.coefficients)


def for_schedules(
    predictor: Predictor, frame: pd.DataFrame, request: Request, method: str, schedule: str
) -> Predicted:
    """Predict for the unit whose steps the rows are, or for that of each id."""
    data = predictor.data
    if data.rule.moves or (data.loc is None and predictor.has_one_law):
        raise ValueError("A schedule needs a known loc, from which its steps count.")
    if changing := [x for x, y in request.quantities.items() if isinstance(y, Parameter)]:
        raise ValueError(f"{changing[0]!r} changes from step to step. Ask for it without schedule.")
    schedules = read_schedules(data, frame, schedule)
    for each in schedules.values():
        each.check(data)
    labels = pd.Index(list(schedules))
    if isinstance(predictor, FromEstimate) and data.family.is_memoryless and predictor.fit.failures:
        return Predicted(
            along_pieces(predictor, frame, [*schedules.values()], method), labels, request
        )
    predictions = [predictor.prediction_for(x, request, method) for x in schedules.values()]
    return Predicted(predictions, labels, request)
