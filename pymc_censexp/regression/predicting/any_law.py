"""The laws of a regression, and predictions that allow for them.

The exponential has one threshold for all rows, unless the regression says how it moves. A threshold
that grows with the scale would take a sampler, so the laws with a shape stand in for it: the best
of them is kept, however well a shared threshold fits.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from pymc_censexp.classical.any_law.rule import RULED_OUT, Candidate, Laws, widest_of
from pymc_censexp.classical.limits.exponential.floor import no_less_than
from pymc_censexp.classical.limits.interface import Limits, Request, through_basis, widest
from pymc_censexp.classical.limits.region import through_scale
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.base import family_named
from pymc_censexp.families.law import Law
from pymc_censexp.numerics.chunks import chunks
from pymc_censexp.quantities import Quantity, Scale
from pymc_censexp.regression.classical.estimate import RegressionEstimate
from pymc_censexp.regression.classical.fitting import estimate
from pymc_censexp.regression.predicting.interface import Answer, Prediction, Predictor
from pymc_censexp.regression.predicting.measures import Measure
from pymc_censexp.regression.predicting.of_estimate import SIMULATED_ROWS, FromEstimate
from pymc_censexp.regression.rows.coded import Coefficients
from pymc_censexp.regression.rows.exposure import has_changing_covariates, warn_of_unstated_reading
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.types import Floats


@dataclass(frozen=True, eq=False)
class LawOfRegression(Candidate):
    """One law of a regression, under which no life is shorter than `start`."""

    predictor: FromEstimate
    start: float

    @classmethod
    def of(cls, data: Observations, fit: RegressionEstimate, start: float) -> LawOfRegression:
        """Pair an estimate with its rows."""
        predictor = FromEstimate(data, fit)
        return cls(data.model, predictor.fitted_law(), fit.loglik, predictor, start)

    def prediction(self, frame: pd.DataFrame, request: Request) -> Prediction:
        """Return the calibrated prediction for a few rows."""
        (own,) = self.predictor.predictions(frame, request, "calibrated")
        if self.model.rule.is_known:
            return own

        def limits(quantity: Quantity) -> Limits:
            at_start = through_scale(own(Scale()).limits, Law(self.start, 1.0), quantity)
            return no_less_than(own(quantity).limits, at_start)

        return lambda quantity: own(quantity)._replace(limits=through_basis(limits, quantity))


def laws_of_regression(data: Observations, names: Sequence[str]) -> Laws[LawOfRegression]:
    """Fit the regression under each law."""
    if data.pieces:
        raise ValueError(
            "With breaks, the pieces themselves say how the hazard changes with age. Leave out "
            "either the breaks or the choice of law."
        )
    laws = Laws.fit(names, partial(_fit, data))
    best_without_threshold = max(
        (x.score for x in laws.ranked if x.model.rule.is_known), default=np.inf
    )
    least = min(best_without_threshold, laws.ranked[0].score) - RULED_OUT
    kept = [x for x in laws.ranked if x.score > least]
    if data.family.is_memoryless and has_changing_covariates(data):  # any other has had its warning
        for law in kept:
            warn_of_unstated_reading(law.predictor.data)
    return replace(laws, kept=kept)


def _fit(data: Observations, name: str) -> LawOfRegression:
    start = data.loc or 0.0
    if data.records.bound <= start:
        raise NotEstimableError(f"A unit had failed by {start:g}, where the laws start.")
    if family_named(name).is_memoryless and not data.loc:
        with contextlib.suppress(NotEstimableError):  # the data cannot tell a threshold
            shifted = _fitted(data if data.rule.moves else data.with_law(name, None), start)
            if data.rule.moves or shifted.predictor.fit.loc >= start:
                return shifted
    return _fitted(data.with_law(name, start), start)


def _fitted(data: Observations, start: float) -> LawOfRegression:
    return LawOfRegression.of(data, estimate(data, "ml"), start)


@dataclass(frozen=True)
class FromAnyLaw(Predictor):
    """The estimates of the `leading` law, with the widest limits of the laws that are kept."""

    laws: Laws[LawOfRegression]
    leading: LawOfRegression

    has_one_law = False

    @property
    def data(self) -> Observations:  # type: ignore[override]
        return self.leading.predictor.data

    @property
    def estimate_name(self) -> str:  # type: ignore[override]
        return f"{self.leading.name} ml"

    @property
    def coefficients(self) -> Coefficients:
        return self.leading.predictor.coefficients

    def predictions(
        self, frame: pd.DataFrame, request: Request, method: str
    ) -> Iterator[Prediction]:
        _check_method(method)
        for chunk in chunks(len(frame), SIMULATED_ROWS):
            each = {x: x.prediction(frame.iloc[chunk], request) for x in self.laws.kept}
            yield partial(self._of_quantity, each)

    def _of_quantity(self, each: dict[LawOfRegression, Prediction], quantity: Quantity) -> Answer:
        answer = self._widest({law: prediction(quantity) for law, prediction in each.items()})
        space = quantity.space_beyond(self.leading.start)
        return answer._replace(limits=replace(answer.limits, space=space))

    def answer(self, measure: Measure, request: Request, method: str) -> Answer:
        _check_method(method)
        answer = self._widest(
            {x: x.predictor.answer(measure, request, method) for x in self.laws.kept}
        )
        space = measure.space(self.data.with_law(self.data.family.name, self.leading.start))
        within = answer.limits.mapped(lambda x: np.clip(x, *space), space)
        return answer._replace(limits=within)

    def log_scale_contrast(self, contrast: Floats, request: Request, method: str) -> Answer:
        """Allow for the laws under which the scale multiplies the whole life, if any are kept."""
        _check_method(method)
        whole = [x for x in self.laws.kept if x.model.rule.is_known] or self.laws.kept
        return self._widest(
            {x: x.predictor.log_scale_contrast(contrast, request, method) for x in whole}
        )

    def _widest(self, each: dict[LawOfRegression, Answer]) -> Answer:
        def score() -> float:
            scores = [x.score() for x in each.values()]
            return float(np.clip(0.0, np.min(scores), np.max(scores)))

        limits = widest([x.limits for x in each.values()], widest_of(list(each)))
        leading = each.get(self.leading, next(iter(each.values())))
        return Answer(leading.estimate, replace(limits, exact=False), score=score)


def _check_method(method: str) -> None:
    if method not in ("auto", "calibrated"):
        raise ValueError("Limits that allow for the law are the calibrated ones of each law.")
