"""Limits for any quantity under any family, from the quantity's formula alone.

A quantity is a smooth function of its row's few predictors, so `engine.profile` can follow its
level sets. The likelihood ratio and r* do not depend on the scale on which it is written. Wald's
limits are on that of its logarithm or, for a chance, of the log of its cumulative hazard.

Censored data often hardly tell a further shape, such as the generalised gamma's Q. Limits far from
the data would then rest on its prior, however many the failures. So the calibrated limits also
allow for each of its extremes, as the likelihood ratio would: with the shape held there, and with
the deviance of that value taken from the square of the normal score. That rule is ours.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import scipy

from pymc_censexp.classical.coefficients.interface import FittedModel, NewRows
from pymc_censexp.classical.coefficients.profiled import SIGNED_ROOT, WALD, Profiled
from pymc_censexp.classical.limits.interface import LIKELIHOOD_RATIO, IntervalMethod, Limits
from pymc_censexp.classical.limits.never_failing import life_limit
from pymc_censexp.engine.general.likelihood import GeneralLikelihood, Place
from pymc_censexp.engine.maximum import maximum_of
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import UnboundedError, maximise
from pymc_censexp.engine.profile import Profile, weakest_scores
from pymc_censexp.engine.shortcuts import general_form
from pymc_censexp.engine.targets import Contrasts, Curved
from pymc_censexp.families.cured import CURE
from pymc_censexp.families.law import Law
from pymc_censexp.families.parameters import ShapeParameter, Shapes
from pymc_censexp.quantities import REAL_LINE, UNIT_INTERVAL, Life, Quantity, Shape
from pymc_censexp.types import Floats

_RULED_OUT = 25.0  # a deviance beyond that of any level
_GUIDING_HAZARDS = 1e-6, 0.1, 10.0  # of an early percentile, a usual one and a late one

OfParameters = Callable[[Floats, Shapes], Floats]  # a function of log(scale) and the shapes
OfTheta = Callable[[FittedModel, Floats], Floats]  # one of a model's parameters, for each point
TargetsOf = Callable[["General"], Contrasts]  # which differ where a further shape is held


@dataclass(frozen=True, eq=False)
class General(Profiled[GeneralLikelihood]):
    """The limits of any function of a row's parameters.

    Attributes
    ----------
    of_likelihood : Profile or None
        The plain profile beside the calibrated ones, if it has a peak.
    at_extremes : list of (General, float)
        The calibrated method with a further shape held at each extreme, and the deviance there.
    """

    of_likelihood: Profile | None = None
    at_extremes: Sequence[tuple[General, float]] = ()

    @staticmethod
    def form(model: LifeModel) -> type[GeneralLikelihood]:
        """Return the form of the log-likelihood that any family has."""
        return general_form(model)

    def calibrated(self, share_clocked: float) -> Self:
        """Return the calibrated method, with what lets it hold whatever the further shapes."""
        method = super().calibrated(self._among_those_that_fail(share_clocked))
        if method.name != SIGNED_ROOT:
            return method
        held = list(self._held_at_extremes())
        fitted = self.likelihood.value(self.profiles[0].peak.theta)
        highest = max([float(fitted), *(x.best.loglik for x in held)])
        at_extremes = [
            (self.plain(x, LIKELIHOOD_RATIO).calibrated(share_clocked), deviance)
            for x in held
            if (deviance := 2 * (highest - x.best.loglik)) < _RULED_OUT
        ]
        return replace(method, of_likelihood=self.profiles[0], at_extremes=at_extremes)

    @property
    def unknown(self) -> list[ShapeParameter]:
        """The shapes that are estimated."""
        return self.likelihood.family.unknown

    def _among_those_that_fail(self, share_clocked: float) -> float:
        """Return the share that a clock stopped, without the units that would never have failed."""
        model = self.likelihood.model
        rows = model.records
        if not model.family.has_cure or not share_clocked:
            return share_clocked
        law = model.law(self.likelihood.fitted_theta, np.empty(0))
        is_cured = law.shapes[-1] / law.reliability(rows.lower)
        running = rows.count @ (rows.survived * np.maximum(1 - is_cured, 0.0))
        return min(share_clocked, float(running / (running + rows.failed_units)))

    def _held_at_extremes(self) -> Iterator[FittedModel]:
        model = self.likelihood.model
        for shape in model.family.further:
            for value in () if shape.name in model.shape_columns else shape.extremes:
                held = replace(model, family=model.family.with_shape({shape.name: value}))
                with contextlib.suppress(UnboundedError):
                    yield replace(self.fitted, model=held, best=maximum_of(held))

    @classmethod
    def without_maximum(cls, near: FittedModel, share_clocked: float) -> Self:
        """Return the calibrated method for a likelihood that rises along a further shape."""
        return replace(cls.under_the_prior(near).calibrated(share_clocked), of_likelihood=None)

    @classmethod
    def under_the_prior(cls, near: FittedModel) -> Self:
        """Return the profile of the likelihood times the prior of the further shapes."""
        method = cls.plain(near, LIKELIHOOD_RATIO)
        with_prior = method.likelihood.with_prior(0.0)
        peak = maximise(with_prior, method.likelihood.origin)
        return replace(method, profiles=[Profile(with_prior, peak)])

    def at(self, rows: NewRows) -> QuantitiesAt:
        """Return what gives the limits of every quantity for these rows, as arrays."""
        return QuantitiesAt(self, rows)

    def _columns(self, rows: NewRows) -> list[Floats]:
        of_scale = rows.contrasts @ self.to_coef
        model = self.likelihood.model
        columns = [of_scale]
        for shape, fitted in zip(model.family.unknown, model.predictors[1:], strict=True):
            if shape.name in rows.of_shapes:
                columns.append(rows.of_shapes[shape.name] @ self.fitted.to_shape_coef[shape.name])
            else:  # one shape for all, or a question about the scale alone
                columns.append(np.tile(fitted.mean(axis=0), (len(of_scale), 1)))
        return columns

    def weights(self, rows: NewRows) -> Floats:
        """Return, for each row, the matrix from the coordinates to its predictors."""
        model = self.likelihood.model
        weights = np.zeros((len(rows.contrasts), len(model.blocks), model.size))
        for predictor, columns in enumerate(self._columns(rows)):
            weights[:, predictor, model.blocks[predictor]] = columns
        return weights

    def targets(self, rows: NewRows, function: OfParameters) -> Curved:
        """Return a function of each row's parameters, as one of the coordinates."""
        likelihood = self.likelihood

        def of_changes(of_parameters: OfParameters, changes: Floats, constants: Floats) -> Floats:
            level, *predictors = constants
            log_scale, shapes, _ = likelihood.parameters(Place(predictors, level), list(changes))
            return of_parameters(log_scale, shapes)

        def log_life(hazard: float, log_scale: Floats, shapes: Shapes) -> Floats:
            law = Law(0.0, 1.0, shapes, likelihood.family).failing
            return log_scale + law.family.log_life_at(hazard, law.shapes)

        place = likelihood.place(self._columns(rows), rows.offset)
        constants = np.array([place.level, *place.predictors])
        guides = [partial(of_changes, partial(log_life, x)) for x in _GUIDING_HAZARDS]
        return Curved(self.weights(rows), constants, partial(of_changes, function), guides)

    def _of_coefficients(self, contrasts: Floats) -> Curved:
        """Return contrasts of the coefficients: a log scale, plus the links that have formulas."""
        model = self.likelihood.model
        widths = [model.width, *(x.shape[1] for x in model.shape_columns.values())]
        padded = np.pad(contrasts, [(0, 0), (0, sum(widths) - contrasts.shape[1])])
        of_scale, *of_shapes = np.split(padded, np.cumsum(widths)[:-1], axis=1)
        rows = NewRows(of_scale, 0.0, dict(zip(model.shape_columns, of_shapes, strict=True)))
        log_scales = self.targets(rows, _log_scale)
        has_formula = np.array([x.name in model.shape_columns for x in model.family.unknown], bool)

        def with_links(changes: Floats, constants: Floats) -> Floats:
            links = changes[1:] + constants[2:, None]
            return log_scales.function(changes, constants) + links[has_formula].sum(axis=0)

        return replace(log_scales, function=with_links)

    def of_theta(self, function: OfTheta) -> Curved:
        """Return one function of all the model's parameters, as one of the coordinates."""

        def of_phi(phi: Floats, constants: Floats) -> Floats:
            return function(self.fitted, self.likelihood.theta(phi[..., 0].T))[:, None]

        return Curved(np.eye(self.likelihood.model.size)[None], np.empty((0, 1)), of_phi)

    def limit(self, targets_of: TargetsOf, p: float, *, is_life: bool = False) -> Floats:
        """Return the limit of each target, at the confidence p.

        In one test more failures lower every life, so one profile serves each end of a life.
        """
        own = self
        if is_life and len(self.likelihood.model.columns) == 1:
            own = replace(self, profiles=self.profiles[-1:] if p < 0.5 else self.profiles[:1])
        limits = [own.values(targets_of(self), p)]
        score = scipy.special.ndtri(p)
        for held, deviance in self.at_extremes:
            if deviance < score**2:
                level = scipy.special.ndtr(math.copysign(math.sqrt(score**2 - deviance), score))
                limits.append(held.limit(targets_of, level, is_life=is_life))
        return np.min(limits, axis=0) if p < 0.5 else np.max(limits, axis=0)

    def scores(self, targets_of: TargetsOf) -> Floats:
        """Return the normal score of each target's test against zero."""
        targets = targets_of(self)
        if self.name == WALD:
            centres, errors, _ = self.profiles[0].normal_approximation(targets)
            return centres / errors
        scores = -weakest_scores(self.profiles, targets, np.zeros(len(targets)))
        for held, deviance in self.at_extremes:
            theirs = np.maximum(np.sign(scores) * held.scores(targets_of), 0.0)
            scores = np.sign(scores) * np.minimum(np.abs(scores), np.sqrt(theirs**2 + deviance))
        return scores

    def limits(self, contrasts: Floats) -> Limits:
        """Return the limits of all the contrasts, as arrays."""
        targets_of = partial(General._of_coefficients, contrasts=contrasts)
        return Limits(self.name, False, REAL_LINE, partial(self.limit, targets_of))

    def scores_at_zero(self, contrasts: Floats) -> Floats:
        """Return the normal score of each contrast's test against zero."""
        return self.scores(partial(General._of_coefficients, contrasts=contrasts))


def _log_scale(log_scale: Floats, shapes: Shapes) -> Floats:
    return log_scale


class Line(NamedTuple):
    """A rising map of a quantity onto the whole line: from a law, and back to the value."""

    of_law: Callable[[Law], Floats]
    to_value: Callable[[Floats], Floats]

    @classmethod
    def of(cls, quantity: Quantity, space: tuple[float, float]) -> Line:
        """Return the map for a quantity whose values lie in this space."""
        low, high = space
        if space == UNIT_INTERVAL and not quantity.time_power:
            return cls(lambda law: -np.log(-quantity.log(law)), lambda x: np.exp(-np.exp(-x)))
        if low > -np.inf:
            return cls(lambda law: np.log(quantity(law) - low), lambda x: low + np.exp(x))
        if high < np.inf:
            return cls(lambda law: -np.log(high - quantity(law)), lambda x: high - np.exp(-x))
        return cls(quantity, np.asarray)


@dataclass(frozen=True, eq=False)
class QuantitiesAt(IntervalMethod):
    """The limits of every quantity, for some rows."""

    method: General
    rows: NewRows

    def own_limits(self, quantity: Quantity) -> Limits:
        """Return the limits for a quantity, as arrays."""
        likelihood = self.method.likelihood
        if isinstance(quantity, Shape) and quantity.parameter in likelihood.family.further:
            return self._of_further(quantity.parameter)
        space = quantity.space_beyond(likelihood.loc)
        if likelihood.family.has_cure and isinstance(getattr(quantity, "quantity", quantity), Life):
            return Limits(self.method.name, False, space, partial(self._by_inversion, quantity))
        return Limits(self.method.name, False, space, partial(self._quantile, quantity, space))

    def _of_further(self, shape: ShapeParameter) -> Limits:
        """Return those of a further shape, which no prior may bound if the likelihood does not."""
        method = self.method
        likelihood = method.likelihood
        if method.name == SIGNED_ROOT:
            if method.of_likelihood is None:
                unbounded = Limits.uninformative(shape.link.space, exact=False)
                return replace(unbounded, method=method.name)
            method = replace(method, profiles=[*method.profiles, method.of_likelihood])
        weights = method.weights(self.rows)[:, 1 + likelihood.family.unknown.index(shape)]

        def quantile(p: float) -> Floats:
            change = method.values(Contrasts(weights), p)
            limit = shape.unlinked(weights @ likelihood.fitted_theta + change)
            if shape == CURE and p < 0.5:  # whose prior keeps it from 0, where the data may not
                deviances = [x for held, x in method.at_extremes if CURE not in held.unknown]
                return limit * (min(deviances, default=np.inf) > scipy.special.ndtri(p) ** 2)
            return limit

        return Limits(method.name, False, shape.link.space, quantile)

    def _by_inversion(self, quantity: Quantity, p: float) -> Floats:
        """Return the limit of a life that may be infinite, from those of R(t) in each row."""
        rows = self.rows
        offsets = np.broadcast_to(rows.offset, len(rows.contrasts))
        limits = []
        for at in range(len(offsets)):
            of_shapes = {name: x[[at]] for name, x in rows.of_shapes.items()}
            one = replace(self, rows=NewRows(rows.contrasts[[at]], offsets[at], of_shapes))
            likelihood = self.method.likelihood
            log_scale = one.rows.contrasts @ self.method.to_coef @ likelihood.centre + offsets[at]
            limits.append(life_limit(one, quantity, p, likelihood.loc, log_scale.item()))
        return np.array(limits)

    @np.errstate(all="ignore")  # a quantity may lie at an end of its space
    def _quantile(self, quantity: Quantity, space: tuple[float, float], p: float) -> Floats:
        method = self.method
        likelihood = method.likelihood
        line = Line.of(quantity, space)

        def psi(log_scale: Floats, shapes: Shapes) -> Floats:
            return line.of_law(Law(likelihood.loc, np.exp(log_scale), shapes, likelihood.family))

        limits = method.limit(
            lambda x: x.targets(self.rows, psi), p, is_life=not isinstance(quantity, Shape)
        )
        if np.isnan(limits).any():  # Wald's, for an estimate at an end of its space
            estimates, _ = method.targets(self.rows, psi).at(likelihood.origin)
            is_infinite = np.isinf(line.to_value(estimates))
            estimates[is_infinite] = math.copysign(math.inf, p - 0.5)
            limits = np.where(np.isnan(limits), estimates, limits)
        return np.clip(line.to_value(limits), *space)
