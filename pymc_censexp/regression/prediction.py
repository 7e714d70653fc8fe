"""Mean life, percentiles and reliability at new covariates, from an estimate or a posterior."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_censexp.bayes.results.draws import flat_draws
from pymc_censexp.classical.contrasts import curvature
from pymc_censexp.classical.contrasts.interface import CalibratedMethod, ContrastMethod
from pymc_censexp.classical.limits.interface import Limits, Request
from pymc_censexp.errors import warn
from pymc_censexp.families.law import Law
from pymc_censexp.inputs.columns import name_rows
from pymc_censexp.inputs.levels import level_codes
from pymc_censexp.numerics.chunks import chunks
from pymc_censexp.quantities import LOC, Quantity, Rate, Scale, lives_among
from pymc_censexp.regression.bayes.posterior import RegressionPosterior
from pymc_censexp.regression.classical.estimate import RegressionEstimate
from pymc_censexp.regression.rows import late_entry
from pymc_censexp.regression.rows.observations import Coded, Observations
from pymc_censexp.types import Floats, Indices, Reals

_VALUES = 2**21  # draws times rows at a time
_SIMULATED_DRAWS = 2**15  # about the most that a calibrated method makes


class Prediction(NamedTuple):
    """What gives the estimate of a quantity, and its limits, for each of some rows."""

    estimate: Callable[[Quantity], Floats]
    limits: Callable[[Quantity], Limits]


class Coefficients(NamedTuple):
    """A row of `beta` for each draw, or the one estimate, which comes with its `cov_root`."""

    beta: Floats
    effects: Callable[[slice | Indices], Reals]  # of some of the rows
    cov_root: Floats | None = None


class Predictor(ABC):
    """A fit of a regression, classical or Bayesian, as `predict` and the plots read it."""

    data: Observations
    estimate_name: str

    @abstractmethod
    def fitted_law(self) -> Law:
        """Return one law for each fitted row."""

    @abstractmethod
    def predictions(
        self, frame: pd.DataFrame, request: Request, method: str
    ) -> Iterator[Prediction]:
        """Yield the predictions for new rows, some at a time."""

    @abstractmethod
    def coefficients(self, frame: pd.DataFrame) -> Coefficients:
        """Return the coefficients, and the group effect of each new row."""

    def method_that_holds(self, frame: pd.DataFrame, prob: float) -> str:
        """Return the `method` whose two-sided limits for new rows need no warning."""
        return "auto"

    def table(self, frame: pd.DataFrame, request: Request, method: str) -> pd.DataFrame:
        """Tabulate each quantity for each new row."""
        return self.tabulate(self.predictions(frame, request, method), frame, request)

    def tabulate(
        self, predictions: Iterator[Prediction], frame: pd.DataFrame, request: Request
    ) -> pd.DataFrame:
        """Tabulate predictions under the labels of `frame`."""
        parts = [np.empty((len(request.quantities), 3, 0))]
        names = []
        thresholds = []
        for prediction in predictions:
            columns = []
            for quantity in request.quantities.values():
                limits = prediction.limits(quantity)
                lower, upper = limits.interval(request.prob, request.side)
                columns.append(np.broadcast_arrays(prediction.estimate(quantity), lower, upper))
                names.append(limits.method)
            parts.append(np.array(columns))
            if self.data.rule.moves:
                thresholds.append(prediction.estimate(LOC))
        values = np.concatenate(parts, axis=-1).swapaxes(1, 2).reshape(-1, 3)
        labels = [list(request.quantities), frame.index.to_flat_index()]
        index = pd.MultiIndex.from_product(labels, names=["quantity", "row"])
        table = pd.DataFrame(values, index, ["estimate", "lower", "upper"])
        table.attrs.update(estimate=self.estimate_name, method=names[0] if names else "none")
        table.columns.name = f"{self.estimate_name}, {table.attrs['method']}"
        if len(table):
            _warn_of_negative_thresholds(self.data, frame, np.concatenate([[], *thresholds]))
            self._warn_of_lives(table.loc[lives_among(request.quantities)], request.side)
        return table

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


def _warn_of_negative_thresholds(data: Observations, frame: pd.DataFrame, loc: Floats) -> None:
    if np.any(loc < 0) and data.records.time.min() >= 0:
        rows = name_rows(pd.Series(loc.round(6), frame.index), loc < 0)
        warn(
            f"The threshold comes out negative for {rows}, so these predictions let units fail "
            "before time 0. Use loc='proportional', which shrinks with the scale, or loc=0."
        )


@dataclass(frozen=True)
class FromPosterior(Predictor):
    """Posterior medians, with equal tails."""

    data: Observations
    posterior: RegressionPosterior
    rng: np.random.Generator

    estimate_name = "posterior median"

    def fitted_law(self) -> Law:
        """Return the law of each row at the mean coefficients."""
        data = self.data
        draws = self.posterior
        coded = data.coded()
        effects = draws.effects_of(np.arange(draws.effects.shape[1])).mean(axis=0)
        scale = np.exp(
            coded.matrix @ draws.beta.mean(axis=0) + coded.offset + effects[data.group_codes]
        )
        loc = data.rule.locs(draws.loc_coef.mean(axis=0), coded.loc_matrix, scale)
        return Law(loc, scale, draws.shape.mean(), data.family)

    def coefficients(self, frame: pd.DataFrame) -> Coefficients:
        """Return the draws; rows without the group's column belong to one new group."""
        data = self.data
        draws = self.posterior
        if data.group in frame.columns:
            group = level_codes(frame[data.group], data.group_levels)
            return Coefficients(draws.beta, lambda rows: draws.effects_of(group[rows]))
        effects = np.zeros((draws.size, 1))
        if data.group is not None:
            effects = self.rng.normal(0.0, flat_draws(draws.variables["group_sd"]))[:, None]
        return Coefficients(draws.beta, lambda rows: effects)

    def predictions(
        self, frame: pd.DataFrame, request: Request, method: str
    ) -> Iterator[Prediction]:
        """Yield the predictions from the draws."""
        data = self.data
        draws = self.posterior
        coded = data.coded(frame)
        effects = self.coefficients(frame).effects
        for chunk in chunks(len(frame), _VALUES // draws.size):
            rows = coded[chunk]
            scale = np.exp(draws.beta @ rows.matrix.T + effects(chunk) + rows.offset)
            loc = data.rule.locs(draws.loc_coef, rows.loc_matrix, scale)
            yield prediction_of_draws(Law(loc, scale, draws.shape, data.family))


def prediction_of_draws(law: Law) -> Prediction:
    """Return medians and equal tails, from a law with a row for each draw."""

    @cache
    def limits(quantity: Quantity) -> Limits:
        return Limits.of_draws(quantity(law), "equal tails", quantity.space)

    return Prediction(lambda quantity: limits(quantity).quantile(0.5), limits)


@dataclass(frozen=True)
class FromEstimate(Predictor):
    """The plug-in estimates of a classical fit, with Wald's limits or calibrated ones."""

    data: Observations
    fit: RegressionEstimate

    @property
    def estimate_name(self) -> str:  # type: ignore[override]
        """The estimator."""
        return self.fit.method

    def _law(self, rows: Coded) -> Law:
        scale = np.exp(rows.matrix @ self.fit.coef.to_numpy() + rows.offset)
        loc = self.data.rule.locs(self.fit.threshold_coef, rows.loc_matrix, scale)
        return self.fit.law(np.broadcast_to(loc, scale.shape), scale)

    def fitted_law(self) -> Law:
        """Return one law for each fitted row."""
        return self._law(self.data.coded())

    def coefficients(self, frame: pd.DataFrame) -> Coefficients:
        """Return the estimate."""
        return Coefficients(self.fit.coef.to_numpy()[None], lambda rows: 0.0, self.fit.cov_root)

    def method_that_holds(self, frame: pd.DataFrame, prob: float) -> str:
        """Return the `method` whose two-sided limits for new rows need no warning."""
        if self.data.pieces:
            return "auto"
        return self.fit.method_that_holds(self.data.coded(frame).matrix, prob)

    def predictions(
        self, frame: pd.DataFrame, request: Request, method: str
    ) -> Iterator[Prediction]:
        """Yield the predictions; where `scale` alone is uncertain, its limits give all others."""
        coded = self.data.coded(frame)
        if self.data.family.has_shape:
            lives = self.fit.lives_at(coded.matrix, coded.offset, request, method)
            if len(frame):
                yield Prediction(partial(_value, self._law(coded)), lives.limits)
            return
        calibrated = self.fit.calibrated(method)
        chosen = calibrated or self.fit.wald
        chosen.warn_if_misleading(coded.matrix, request.prob, request.side)
        needs_draws = not self.data.rule.is_known
        step = (
            _VALUES // _SIMULATED_DRAWS
            if calibrated and (needs_draws or calibrated.simulates)
            else len(frame)
        )
        for chunk in chunks(len(frame), step):
            rows = coded[chunk]
            limits = self._through_scale(chosen, rows)
            if calibrated and needs_draws:
                limits = _JointLimits(self, calibrated, rows, limits)
            yield Prediction(partial(_value, self._law(rows)), limits)

    def _through_scale(self, method: ContrastMethod, rows: Coded) -> Callable[[Quantity], Limits]:
        """Put the limits of each row's scale into a quantity, with the threshold's own limit."""
        law = self._law(rows)
        log_scale = cache(method.limits(rows.matrix).quantile)

        def limits(quantity: Quantity) -> Limits:
            def at(p: float, loc: Reals) -> Floats:
                scale = np.exp(log_scale(p if quantity.rises_with_scale else 1 - p) + rows.offset)
                return quantity(replace(law, loc=loc, scale=scale))

            def lower(p: float) -> Floats:
                return at(p, law.loc if self.data.rule.moves else self.fit.earliest_loc(1 - p))

            upper = partial(at, loc=law.loc)
            return Limits(method.name, False, quantity.space, upper, lower_quantile=lower)

        return limits

    def _warn_of_lives(self, lives: pd.DataFrame, side: str) -> None:
        if late_entry.threshold_is_unwatched(self.data):
            late_entry.warn_of_unwatched_threshold(self.data)
        else:
            super()._warn_of_lives(lives, side)


def _value(law: Law, quantity: Quantity) -> Floats:
    return quantity(law)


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
        if isinstance(quantity, Scale | Rate):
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
