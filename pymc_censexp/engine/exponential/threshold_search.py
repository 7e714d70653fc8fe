"""The MLE of a threshold that moves, or that only inspections bound.

No threshold may pass a failure, so this is a constrained problem, and SciPy's SLSQP solves it. The
likelihood has a corner wherever a threshold passes a survivor, an entry or the start of a window.
The search smooths those corners, less and less, and starts from several vertices of the feasible
region, because there can be several peaks.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from pymc_censexp.data.records import Records
from pymc_censexp.engine.exponential.log_scale import LogScaleTerms, fit_log_scales, pooled_fit
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.numerics.special import log1mexp
from pymc_censexp.types import Floats, Indices, Reals

_SMOOTHING = (1e-2, 1e-4, 1e-6, 1e-9)  # in units of each row's scale
_NEARLY_SHARP = 1e-6  # a smoothing at which a search may fail for being on a corner already
_CONSTRAINTS = 200  # of the nearest failures, which the optimiser is given at a time
_VERTICES = 12
_MANY_RECORDS = 5000  # from which one vertex must do
_STARTS = 4
_START_RIDGE = 1e-3
_CONVERGED = (0, 8)  # SLSQP's statuses; 8 is a line search that can gain no more, as at a corner
_SLSQP_OPTIONS = {"ftol": 1e-13, "maxiter": 1000}
_SHORT_STEP = 0.5
_SHORT_STEPS = 20
_FARTHEST = 60.0  # a coordinate that gets this far is running off
_WINDOW_HAZARDS = (1e-12, 500.0)  # outside these, a window's term is continued as a line
_TOUCHING = 1e-12  # a slack that rounding could turn negative
_JUST_CLEAR = 1e-9  # of the typical slack


class Point(NamedTuple):
    """The parameters of a `LifeModel`."""

    theta: Floats
    coef: Floats


def search_threshold(model: LifeModel) -> Point:
    """Return the best point that any of the best starting points leads to."""
    ends = [_Search(model, start).run() for start in starting_points(model)[:_STARTS]]
    return max(ends, key=lambda end: model.log_likelihood(*end))


def starting_points(model: LifeModel) -> list[Point]:
    """Return feasible points, best first, that exist even where the MLE does not."""
    rows = model.records
    spread = np.ptp(rows.without_far_ends(rows.bound).time) or abs(rows.bound) or 1.0
    theta = _ridge_fit(
        model, 0.0 if model.rule.follows_scale else rows.bound - spread / rows.units()
    )
    coefs = [np.zeros(len(model.rule.names))]
    if model.rule.has_covariates:
        coefs = _vertices(model, model.scales(theta))
    starts = []
    for vertex in coefs:
        coef = model.with_slack(theta, vertex, 0.5)
        refitted = _ridge_fit(model, model.law(theta, coef).loc)
        starts.append(Point(refitted, model.with_slack(refitted, coef, 0.5)))
    return sorted(starts, key=lambda start: -model.log_likelihood(*start))


def _ridge_fit(model: LifeModel, loc: Reals) -> Floats:
    terms = LogScaleTerms.of_model(model, loc)
    prior = pooled_fit(model.columns, terms), _START_RIDGE * np.eye(model.width)
    return fit_log_scales(model.columns, terms, prior).theta


def _vertices(model: LifeModel, scale: Floats) -> list[Floats]:
    """Solve the linear programme that is the MLE at fixed scales, for scales tilted many ways."""
    failed = ~model.records.survived
    matrix = model.loc_matrix[failed]
    basis, factor = np.linalg.qr(matrix)
    basis *= np.sqrt(len(matrix))
    factor /= np.sqrt(len(matrix))
    feasible = model.with_slack(np.zeros(model.width), np.zeros(len(factor)), 0)
    slacks = model.records.upper[failed] - matrix @ feasible
    unit = float(np.median(slacks)) or 1.0
    rates = (model.records.count / scale)[failed]

    rng = np.random.default_rng(0)
    found: list[Floats] = []
    for attempt in range(_VERTICES if len(scale) < _MANY_RECORDS else 1):
        tilt = basis @ rng.normal(size=len(factor))
        weights = rates * np.exp(tilt) if attempt else rates
        gain = weights @ basis / weights.sum()
        best = scipy.optimize.linprog(-gain, basis, slacks / unit, bounds=(None, None))
        if not best.success:
            raise NotEstimableError(f"The data cannot identify the threshold: {best.message}")
        if not any(np.allclose(best.x, x) for x in found):
            found.append(best.x)
    return [feasible + np.linalg.solve(factor, unit * x) for x in found]


def threshold_axes(model: LifeModel, scale: Floats) -> Floats:
    """Return changes of `coef` that move a unit's threshold by about one scale, independently."""
    count = model.records.count
    weighted = model.loc_gradient(scale) * (np.sqrt(count / count.sum()) / scale)[:, None]
    return np.linalg.inv(np.linalg.qr(weighted, mode="r"))


class _Search:
    """One search, in coordinates x that are 0 at its start and free of units."""

    def __init__(self, model: LifeModel, start: Point) -> None:
        self.model = model
        self.start = start
        self.unit = model.scales(start.theta)
        self.to_coef = threshold_axes(model, self.unit)

    def run(self) -> Point:
        model = self.model
        x = np.zeros(model.width + len(self.start.coef))
        constrained = self._nearest_failures(x)
        for smoothing in _SMOOTHING:
            while True:  # until no failure that was left out of the constraints is passed
                trial = self._solve(x, smoothing, constrained)
                nearest = self._nearest_failures(trial)
                is_feasible = np.isin(nearest[self._slacks(trial)[nearest] < 0], constrained).all()
                constrained = np.union1d(constrained, nearest)
                if is_feasible:
                    break
            x = trial
        if np.abs(x[model.width :]).max() > _FARTHEST - 1:
            raise NotEstimableError(
                "The data cannot identify the threshold: its MLE runs off without bound. Fix loc."
            )
        theta, coef = self._point(x)
        if self._slacks(x).min() < _TOUCHING:
            coef = model.with_slack(theta, coef, _JUST_CLEAR)
        return Point(theta, coef)

    def _point(self, x: Floats) -> Point:
        of_theta, of_coef = np.split(x, [self.model.width])
        return Point(self.start.theta + of_theta, self.start.coef + self.to_coef @ of_coef)

    def _parameters(self, x: Floats) -> tuple[Floats, Floats]:
        law = self.model.law(*self._point(x))
        loc, scale = np.broadcast_arrays(law.loc, law.scale)
        return loc, scale

    def _loc_jacobian(self, loc: Floats, scale: Floats) -> Floats:
        """Return how each record's threshold moves with x."""
        by_theta = self.model.columns * (self.model.rule.follows_scale * loc)[:, None]
        return np.hstack([by_theta, self.model.loc_gradient(scale) @ self.to_coef])

    def _slacks(self, x: Floats) -> Floats:
        """Return how far each failure lies beyond its threshold."""
        loc, _ = self._parameters(x)
        return (self.model.records.upper - loc) / self.unit

    def _nearest_failures(self, x: Floats) -> Indices:
        failures = np.sum(~self.model.records.survived)
        return np.sort(np.argsort(self._slacks(x))[: min(_CONSTRAINTS, failures)])

    def _loss(self, x: Floats, smoothing: float) -> tuple[float, Floats]:
        """Return minus the smoothed log-likelihood of a unit, and its gradient."""
        rows = self.model.records
        loc, scale = self._parameters(x)
        terms, by_log_scale, by_loc = _smoothed_terms(rows, loc, scale, smoothing * self.unit)
        share = rows.count / rows.units()
        gradient = (share * by_loc) @ self._loc_jacobian(loc, scale)
        gradient[: self.model.width] += (share * by_log_scale) @ self.model.columns
        return -float(share @ terms), -gradient

    @np.errstate(all="ignore")  # a trial may lie anywhere
    def _slsqp(
        self, x: Floats, smoothing: float, constrained: Indices, longest_step: float = np.inf
    ) -> scipy.optimize.OptimizeResult:
        def jacobian(x: Floats) -> Floats:
            return -(self._loc_jacobian(*self._parameters(x)) / self.unit[:, None])[constrained]

        return scipy.optimize.minimize(
            self._loss,
            x,
            args=(smoothing,),
            method="SLSQP",
            jac=True,
            bounds=np.clip(x[:, None] + [-longest_step, longest_step], -_FARTHEST, _FARTHEST),
            constraints={
                "type": "ineq",
                "fun": lambda x: self._slacks(x)[constrained],
                "jac": jacobian,
            },
            options=_SLSQP_OPTIONS,
        )

    def _solve(self, x: Floats, smoothing: float, constrained: Indices) -> Floats:
        best = self._slsqp(x, smoothing, constrained)
        if best.status in _CONVERGED:
            return best.x
        if smoothing <= _NEARLY_SHARP:
            return x
        # A long step can land beyond a failure, where the likelihood's formula has no maximum.
        for _ in range(_SHORT_STEPS):
            best = self._slsqp(x, smoothing, constrained, _SHORT_STEP)
            if best.status not in _CONVERGED:
                break
            if np.abs(best.x - x).max() < 0.99 * _SHORT_STEP:
                return best.x
            x = best.x
        raise NotEstimableError(
            "The MLE of the threshold was not found. With few failures there may be none, as a "
            "scale shrinks to 0 at a failure on its threshold. Use fit."
        )


def _smoothed_terms(
    rows: Records, loc: Floats, scale: Floats, width: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return each row's term with ``max(t - loc, 0)`` smoothed, and its slopes in eta and `loc`."""

    def softplus(t: Floats) -> tuple[Floats, Floats]:
        """Return the smoothed time beyond `loc`, and its slope in t."""
        return width * np.logaddexp(0, (t - loc) / width), scipy.special.expit((t - loc) / width)

    to_lower, lower_slope = softplus(rows.lower)
    to_entry, entry_slope = softplus(rows.entry)
    to_lower = np.where(rows.exact, rows.lower - loc, to_lower)
    lower_slope = np.where(rows.exact, 1, lower_slope)
    cumulative_hazard = (to_lower - to_entry) / scale
    terms = -cumulative_hazard - rows.exact * np.log(scale)
    by_log_scale = cumulative_hazard - rows.exact
    by_loc = (lower_slope - entry_slope) / scale
    if (found := rows.inspected).any():
        z = ((rows.upper - loc - to_lower) / scale)[found]
        clipped = np.clip(z, *_WINDOW_HAZARDS)  # a trial point may lie beyond a window's end
        slope = 1 / np.expm1(clipped)
        terms[found] += log1mexp(clipped) + slope * np.minimum(z - clipped, 0)
        by_log_scale[found] -= slope * z
        by_loc[found] -= slope * ((1 - lower_slope) / scale)[found]
    return terms, by_log_scale, by_loc
