"""Predictions from a classical fit: its own values, with Wald's limits or calibrated ones."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd
import scipy

from pymc_censexp.classical.coefficients import curvature
from pymc_censexp.classical.coefficients.general import General
from pymc_censexp.classical.coefficients.interface import (
    CalibratedMethod,
    FittedModel,
)
from pymc_censexp.classical.coefficients.simulated import Simulated
from pymc_censexp.classical.limits.cautions import warn_if_narrower
from pymc_censexp.classical.limits.interface import Limits, Request, through_basis
from pymc_censexp.classical.limits.region import at_scale
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.law import Law
from pymc_censexp.inputs.scalars import one_of
from pymc_censexp.numerics.chunks import chunks
from pymc_censexp.quantities import Quantity, Scale
from pymc_censexp.regression.classical.estimate import RegressionEstimate
from pymc_censexp.regression.predicting.interface import Answer, Prediction, Predictor
from pymc_censexp.regression.predicting.measures import Measure, OfUnits
from pymc_censexp.regression.predicting.of_posterior import answer_of_draws
from pymc_censexp.regression.rows import late_entry
from pymc_censexp.regression.rows.coded import Coded, Coefficients
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.types import Floats, Reals

SIMULATED_ROWS = 2**6  # at a time, for the most draws that a calibrated method makes
_VALUES = 2**18  # points times rows at a time


@dataclass(frozen=True)
class FromEstimate(Predictor):
    """The plug-in estimates of a classical fit."""

    data: Observations
    fit: RegressionEstimate

    @property
    def estimate_name(self) -> str:  # type: ignore[override]
        return self.fit.method

    @cached_property
    def coefficients(self) -> Coefficients:
        return self.fit.coefficients.as_one_draw()

    def _law(self, rows: Coded) -> Law:
        law = self.data.law(rows, self.fit.coefficients)
        return replace(law, loc=np.broadcast_to(law.loc, len(rows)))

    def method_that_holds(self, frame: pd.DataFrame, prob: float) -> str:
        if self.data.pieces:
            return "auto"
        return self.fit.method_that_holds(self.data.coded(frame).matrix, prob)

    def predictions(
        self, frame: pd.DataFrame, request: Request, method: str
    ) -> Iterator[Prediction]:
        """Yield the predictions; where `scale` alone is uncertain, its limits give all others."""
        data = self.data
        methods = self.fit.methods
        coded = data.coded(frame)
        if data.family.has_shape or (data.loc is None and data.family.shapes):
            lives = methods.lives_at(coded.as_new_rows, request, method)
            if len(frame):
                law = self._law(coded)
                yield lambda quantity: Answer(quantity(law), lives.limits(quantity))
            return
        if methods.defaults_to_wald(method) and len(frame):
            of_log_scale = methods.of_log_scales(coded.matrix, data.is_beyond(coded), request)
            yield partial(_with_limits, self._law(coded), self._through_scale(of_log_scale, coded))
            return
        chosen = methods.of_contrasts(coded.matrix, method, request.prob, request.side)
        needs_draws = isinstance(chosen, CalibratedMethod) and not data.rule.is_known
        for chunk in chunks(len(frame), SIMULATED_ROWS if needs_draws else len(frame)):
            rows = coded[chunk]
            limits = self._through_scale(chosen.limits(rows.matrix), rows)
            if needs_draws:
                assert isinstance(chosen, CalibratedMethod)
                limits = _JointLimits(self, chosen, rows, limits)
            yield partial(_with_limits, self._law(rows), limits)

    def _through_scale(self, of_log_scale: Limits, rows: Coded) -> Callable[[Quantity], Limits]:
        """Put the limits of each row's scale into a quantity, with the threshold's own limit."""
        law = self._law(rows)
        log_scale = cache(of_log_scale.limit)

        def limits(quantity: Quantity) -> Limits:
            @np.errstate(over="ignore")
            def at(p: float, loc: Reals, is_lower: bool) -> Floats:
                scale = np.exp(log_scale(p, is_lower=is_lower) + rows.offset)
                return at_scale(quantity, replace(law, loc=loc), scale)

            def lower(p: float) -> Floats:
                return at(
                    p, law.loc if self.data.rule.moves else self.fit.earliest_loc(1 - p), True
                )

            upper = partial(at, loc=law.loc, is_lower=False)
            space = quantity.space_beyond(self.data.start) if law.shapes else quantity.space
            return Limits(
                of_log_scale.method, of_log_scale.exact, space, upper, lower_quantile=lower
            )

        return limits

    def log_scale_contrast(self, contrast: Floats, request: Request, method: str) -> Answer:
        methods = self.fit.methods
        if not contrast.any():  # the offsets alone differ
            return Answer(np.zeros(()), Limits("known", True, (0.0, 0.0), lambda p: 0.0))
        is_default = method in ("auto", "calibrated") and self.fit.fitted is not None
        contrasts = np.pad(contrast, (0, len(self.fit.coef) - len(contrast)))[None]
        name = "calibrated" if is_default and self.data.family.is_memoryless else method
        chosen = methods.of_contrasts(contrasts, name, request.prob, request.side)
        if is_default and self.data.family.is_memoryless:
            chosen = methods.with_pivots(chosen)
        estimate = contrasts @ self.fit.coef.to_numpy()
        return Answer(
            estimate,
            chosen.limits(contrasts),
            score=lambda: chosen.scores_at_zero(contrasts).item(),
        )

    @np.errstate(all="ignore")  # a measure may lie at an end of its space
    def answer(self, measure: Measure, request: Request, method: str) -> Answer:
        data = self.data
        if self.fit.fitted is None:
            raise NotEstimableError(
                "These limits need an estimate by 'ml' from this version. Call estimate() again."
            )
        if not self.fit.failures:
            return self._without_failures(measure, request, method)
        estimate = measure.value(data, self.coefficients)
        if data.loc is None and data.family.is_memoryless:
            one_of("method", method, ("auto", "calibrated"))
            return self._by_simulation(measure)._replace(estimate=estimate)
        chosen, default = self.fit.methods.general(method)
        answer = _by_profile(chosen, measure, data, estimate)
        if chosen is not default:
            pair = answer.limits, _by_profile(default, measure, data, estimate).limits
            warn_if_narrower({"this answer": pair}, request.prob, request.side)
        return answer

    def _without_failures(self, measure: Measure, request: Request, method: str) -> Answer:
        """Put the bound of the one coefficient into the measure, which rises or falls with it."""
        if not isinstance(measure, OfUnits):
            return Answer(
                np.array(np.nan), Limits.uninformative(measure.space(self.data), exact=True)
            )
        quantity = measure.quantity
        if quantity.basis:
            own = self._without_failures(
                replace(measure, quantity=quantity.basis.quantity), request, method
            )
            return Answer(
                quantity.basis.to_value(own.estimate), through_basis(lambda _: own.limits, quantity)
            )
        chosen = self.fit.methods.of_contrasts(np.eye(1), method, request.prob, request.side)
        space = measure.space(self.data)

        def at(coefficient: Floats) -> Floats:
            drawn = replace(self.coefficients, beta=coefficient[None])
            return np.where(np.isinf(coefficient), space[1], measure.value(self.data, drawn))

        return Answer(np.array(space[1]), chosen.limits(np.eye(1)).mapped(at, space))

    @cached_property
    def _simulated(self) -> Coefficients | None:
        """Draws of all the coefficients, whose quantiles are limits."""
        assert self.fit.fitted is not None
        own = self.fit.calibrated("calibrated")
        method = own if isinstance(own, Simulated) else Simulated(self.fit.fitted)
        draws = method.draws(np.eye(len(self.fit.coef)))
        return draws and Coefficients(draws.contrasts, draws.coef)

    def _by_simulation(self, measure: Measure) -> Answer:
        if self._simulated is None:  # too few failures for any limit
            whole = Limits.uninformative(measure.space(self.data), exact=False)
            return Answer(np.array(np.nan), whole, score=lambda: 0.0)
        estimate, limits, draws, _ = answer_of_draws(measure, self.data, self._simulated)
        assert draws is not None
        above = np.sum(draws > measure.from_line(self.data, np.zeros(1)))
        score = float(scipy.special.ndtri((above + 1) / (len(draws) + 2)))
        return Answer(estimate, replace(limits, method=Simulated.name), score=lambda: score)

    def _warn_of_lives(self, lives: pd.DataFrame, side: str) -> None:
        if late_entry.threshold_is_unwatched(self.data):
            late_entry.warn_of_unwatched_threshold(self.data)
        else:
            super()._warn_of_lives(lives, side)


def _with_limits(law: Law, limits: Callable[[Quantity], Limits], quantity: Quantity) -> Answer:
    return Answer(at_scale(quantity, law, law.scale), through_basis(limits, quantity))


def _by_profile(method: General, measure: Measure, data: Observations, estimate: Floats) -> Answer:
    """Follow the profile of a measure, unless its estimate lies at an end of its space."""

    def on_line(fitted: FittedModel, theta: Floats) -> Floats:
        points = Coefficients.of_theta(fitted, theta)
        parts = chunks(len(points), _VALUES // measure.rows)
        return np.concatenate([measure.on_line(data, points[x]) for x in parts])

    space = measure.space(data)
    if not np.isfinite(on_line(method.fitted, method.fitted.best.theta[None])).all():
        if np.isfinite(estimate).all():  # as R(t) before the threshold, which is certain
            return Answer(estimate, Limits(method.name, False, space, lambda p: estimate))
        return Answer(estimate, Limits.uninformative(space, exact=False))
    targets_of = partial(General.of_theta, function=on_line)

    @np.errstate(over="ignore")
    def quantile(p: float) -> Floats:
        return np.clip(measure.from_line(data, method.limit(targets_of, p)), *space)

    limits = Limits(method.name, False, space, quantile)
    return Answer(estimate, limits, score=lambda: method.scores(targets_of).item())


class _JointLimits:
    """Limits from draws of all parameters, for the quantities that depend on more than `scale`."""

    def __init__(
        self,
        predictor: FromEstimate,
        method: CalibratedMethod,
        rows: Coded,
        through_scale: Callable[[Quantity], Limits],
    ) -> None:
        self.data = predictor.data
        self.method = method
        self.rows = rows
        self.through_scale = through_scale
        centre = curvature.centre_of_failures(method.fitted)
        self.draws = method.draws(np.vstack([centre, rows.matrix]))

    def __call__(self, quantity: Quantity) -> Limits:
        if self.draws is None:  # too few failures for any limit
            return replace(
                Limits.uninformative(quantity.space, exact=False), method=self.method.name
            )
        if isinstance(quantity, Scale):
            return self.through_scale(quantity)
        log_centre, log_scale = np.split(self.draws.contrasts, [1], axis=1)
        log_scale = log_scale + self.rows.offset
        scale = np.exp(log_scale)
        loc = self.data.rule.locs(self.draws.coef, self.rows.loc_matrix, scale)
        law = Law(loc, scale)

        def lower(p: float) -> Floats:
            if curvature.threshold_is_loose(self.method.fitted.model):
                return curvature.mirrored_lower_limit(quantity, loc, log_scale, log_centre, p)
            return np.quantile(quantity(law), p, axis=0, method="inverted_cdf")

        def upper(p: float) -> Floats:
            # A threshold before every entry may lie just before the earliest, or far back.
            latest = np.where(loc == -np.inf, self.data.records.entry.min(), loc)
            return np.quantile(quantity(replace(law, loc=latest)), p, axis=0, method="inverted_cdf")

        return Limits(self.method.name, False, quantity.space, upper, lower_quantile=lower)
