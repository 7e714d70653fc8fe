"""The one profile: of any smooth quantity psi, with its signed root r or r*.

The profile log-likelihood of psi is the maximum over the `theta` that give psi; those maxima form
its ridge. Let r be the signed root of its deviance. Let q be the size of its slope, times the root
of the ratio of two determinants: of the information across the ridge, and of that at the peak. Then
``r* = r + log(q / r) / r`` is standard normal to third order (DiCiccio and Martin, 1991). Where the
level sets of psi are curved, the information is that of the Lagrangian (Tierney, Kass and Kadane,
1989).

That r* belongs to a posterior. Given the `canonical` parameter of a likelihood, q is instead the
distance from the peak in it, and r* is standard normal over repeated samples (Fraser, Reid and Wu,
1999).

One Newton step both returns to the ridge and moves along it, for many contrasts at once.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pymc_censexp.engine.newton import Canonical, Objective, Optimum, positive_definite
from pymc_censexp.engine.targets import Contrasts, Curved
from pymc_censexp.numerics.chunks import chunks
from pymc_censexp.numerics.special import TINY
from pymc_censexp.types import Flags, Floats, Indices

_VALUES = 2**21  # contrasts times records times coefficients at a time
_MAX_STEPS = 80
_LONGEST_STEP = 1.5
_SETTLED = 1e-6  # the length of a last step
_SETTLED_BY_DIFFERENCES = 3e-4  # that step is then taken on trust
_FLAT = 1e-7  # the gradient of a curved psi that is lost in rounding
_QUADRATIC = 0.03  # a standard error this short leaves the log-likelihood as good as quadratic
_NEAR_PEAK = 1e-2  # a normal score at which the correction would be 0 / 0
_FAR_OUT = 40  # a normal score whose tail underflows
_SCORE_TOLERANCE = 1e-2
_STOPPED_SHORT = 0.05  # in the score
_LEAST_DEVIANCE = 2e-12
_LARGEST_CORRECTION = 3.0
_STIFFNESS = 1e3  # of the information along psi, which changes nothing within a level set
_FAR_FROM_RIDGE = 1.0  # a deviance, beyond which a walk returns to the ridge before it goes on
_RIDGE = 1e-13  # of the information at the peak; keeps solvable a profile that runs off for ever


class _Point(NamedTuple):
    """The profile near some `theta`, for each contrast."""

    psi: Floats
    score: Floats  # r*
    psi_per_score: Floats
    to_ridge: Floats  # the step to the maximum at this psi
    along_ridge: Floats  # the step that raises psi by 1
    off_ridge: Floats  # the deviance between here and that maximum
    deviance: Floats  # between here and the peak


class _Walk(NamedTuple):
    """Where each contrast's walk ended, and which were still moving."""

    psi: Floats
    score: Floats
    unsettled: Indices
    theta: Floats
    is_endless: Flags
    is_walds: Flags  # where no step was needed


class _Guard:
    """What keeps walks on their way where the objective is not concave, and its expansion misleads.

    A walk that has strayed from the ridge goes half of the way back. One that swings to and fro
    about its goal takes shorter steps along the ridge.
    """

    def __init__(self, first_steps: Floats) -> None:
        self._from_ridge = first_steps  # the way from the last point that lay near it
        self._last_along = np.zeros(len(first_steps))
        self._share = np.ones(len(first_steps))

    @np.errstate(invalid="ignore", over="ignore")
    def step(self, at: Indices, point: _Point, along: Floats, objective: Objective) -> Floats:
        """Return the next step of the walks `at`, each of which would move psi so far `along`."""
        is_near = point.off_ridge < _FAR_FROM_RIDGE
        last = self._last_along[at]
        swings = is_near & (along * last < 0) & (np.abs(along) > np.abs(last) / 2)
        self._share[at[swings]] /= 2
        self._last_along[at] = np.where(is_near, along, 0.0)

        step = point.to_ridge + point.along_ridge * (self._share[at] * along)[:, None]
        step /= np.maximum(objective.length(step) / _LONGEST_STEP, 1)[:, None]
        goes_on = (is_near & np.isfinite(step).all(axis=1))[:, None]
        self._from_ridge[at] = np.where(goes_on, step, self._from_ridge[at] / 2)
        return np.where(goes_on, step, -self._from_ridge[at])


@dataclass(frozen=True)
class Profile:
    """The profiles of an objective about its `peak`; their score is r, or r* if `modified`."""

    objective: Objective
    peak: Optimum
    modified: bool = True
    canonical: Canonical | None = None

    def values_at(self, contrasts: Contrasts, scores: Floats) -> Floats:
        """Return the value of each contrast at which r* is its score; infinite if there is none."""
        walk = self._walk_to(contrasts, scores)
        values = walk.psi
        if isinstance(contrasts, Curved) and contrasts.guides:
            is_lost = ~np.isfinite(values) & ~walk.is_endless
            lost = np.flatnonzero(is_lost | self._is_flat(contrasts, self.peak.theta))
            if len(lost):
                values[lost] = self._from_guides(contrasts[lost], scores[lost])
        return values

    def values_from(self, guide: Contrasts, contrasts: Contrasts, score: float) -> Floats:
        """Do the same from the lower limit of one `guide`; NaN where that leads nowhere.

        If the objective is not concave, the walk from the peak may stop at a nearer extreme.
        """
        start = self._walk_to(guide, np.array([-abs(score)])).theta
        scores = np.full(len(contrasts), score)
        walk = self._walk_to(contrasts, scores, np.repeat(start, len(contrasts), axis=0))
        return np.where(np.isfinite(walk.psi) | walk.is_endless, walk.psi, np.nan)

    def _walk_to(self, contrasts: Contrasts, scores: Floats, starts: Floats | None = None) -> _Walk:
        def shortfall(at: Indices, point: _Point) -> Floats:
            return (scores[at] - point.score) * point.psi_per_score

        walk = self._walk(contrasts, scores, shortfall, starts)
        if isinstance(contrasts, Curved) and walk.is_walds.any():  # Wald's takes psi as straight
            walk.psi[walk.is_walds] = contrasts.at(walk.theta)[0][walk.is_walds]
        short = np.isnan(walk.score) | np.isnan(walk.psi) | walk.is_endless
        short[walk.unsettled] |= np.abs(walk.score - scores)[walk.unsettled] > _SCORE_TOLERANCE
        # A guarded walk may also come to rest before it gets there.
        short |= np.sign(scores) * (scores - walk.score) > _STOPPED_SHORT
        walk.psi[short] = np.sign(scores[short]) * np.inf
        return walk

    def _is_flat(self, contrasts: Curved, theta: Floats) -> Flags:
        return ~(np.linalg.norm(contrasts.at(theta)[1], axis=1) > _FLAT)

    def _from_guides(self, contrasts: Curved, scores: Floats) -> Floats:
        """Walk again, from that limit of a guide at which psi is the most extreme."""
        guides = (replace(contrasts, function=x, guides=()) for x in contrasts.guides)
        ends = np.array([self._walk_to(x, scores).theta for x in guides])
        reached = np.array([np.sign(scores) * contrasts.at(x)[0] for x in ends])
        best = np.where(np.isnan(reached), -np.inf, reached).argmax(axis=0)
        starts = ends[best, np.arange(len(contrasts))]

        values = contrasts.at(starts)[0]
        values = np.where(np.isnan(values), np.sign(scores) * np.inf, values)
        if len(at := np.flatnonzero(~self._is_flat(contrasts, starts))):
            values[at] = self._walk_to(contrasts[at], scores[at], starts[at]).psi
        return values

    def scores_at(self, contrasts: Contrasts, values: Floats) -> Floats:
        """Return r* at a value of each contrast."""
        centres, errors, _ = self.normal_approximation(contrasts)
        wald_scores = (values - centres) / np.maximum(errors, TINY)
        return self._walk(contrasts, wald_scores, lambda at, x: values[at] - x.psi).score

    def normal_approximation(self, contrasts: Contrasts) -> tuple[Floats, Floats, Floats]:
        """Return each psi at the peak, its standard error, and the step that moves it so much."""
        centres, weights = contrasts.at(self.peak.theta)
        covariances = np.linalg.solve(self.peak.information, weights.T).T
        errors = np.sqrt(_dot(covariances, weights))
        return centres, errors, covariances / np.maximum(errors, TINY)[:, None]

    @np.errstate(invalid="ignore", over="ignore")  # a lost walk has a NaN score
    def _walk(
        self,
        contrasts: Contrasts,
        wald_scores: Floats,
        shortfall: Callable[[Indices, _Point], Floats],
        starts: Floats | None = None,
    ) -> _Walk:
        """Move each psi by its `shortfall` until none is left; by default from Wald's answer."""
        centres, errors, unit_steps = self.normal_approximation(contrasts)
        psi = centres + errors * wald_scores
        score = wald_scores.copy()
        theta = (
            self.peak.theta + self._capped(self.peak.theta, unit_steps * wald_scores[:, None])[0]
        )
        is_curved = self.objective.length(unit_steps) > _QUADRATIC
        moving = np.flatnonzero(
            is_curved & (np.abs(score) > _NEAR_PEAK) & (np.abs(score) < _FAR_OUT)
        )
        if starts is not None:
            theta = starts.copy()
            moving = np.arange(len(contrasts))
        is_walds = ~np.isin(np.arange(len(contrasts)), moving)
        guard = _Guard(theta - self.peak.theta)
        is_endless = np.zeros(len(contrasts), bool)
        settled = _SETTLED if self.objective.curves_down else _SETTLED_BY_DIFFERENCES
        for _ in range(_MAX_STEPS):
            if not len(moving):
                break
            point = self._point(contrasts[moving], theta[moving], centres[moving])
            psi[moving] = point.psi
            score[moving] = point.score
            along = shortfall(moving, point)
            if self.objective.curves_down:
                step = point.to_ridge + point.along_ridge * along[:, None]
            else:
                step = guard.step(moving, point, along, self.objective)
            step, length = self._capped(theta[moving], step)
            theta[moving] += step
            if not self.objective.curves_down:
                psi[moving] += np.where(length <= settled, along, 0.0)
            is_endless[moving] = self._is_endless(
                contrasts, point, theta[moving], wald_scores[moving]
            )
            moving = moving[(length > settled) & ~is_endless[moving]]
        return _Walk(psi, score, moving, theta, is_endless, is_walds)

    def _is_endless(
        self, contrasts: Contrasts, point: _Point, theta: Floats, scores: Floats
    ) -> Flags:
        """Mark the walks that have shown that psi has no limit, which spares their other steps."""
        if isinstance(contrasts, Curved):
            return (point.psi == np.sign(scores) * np.inf) & (point.deviance < scores**2)
        return self.objective.has_run_off(theta)

    def _capped(self, theta: Floats, steps: Floats) -> tuple[Floats, Floats]:
        """Return the steps cut to the longest allowed, and the lengths that they had."""
        lengths = self.objective.length_from(theta, steps)
        return steps / np.maximum(lengths / _LONGEST_STEP, 1)[:, None], lengths

    @np.errstate(invalid="ignore", divide="ignore", over="ignore")
    def _point(self, contrasts: Contrasts, theta: Floats, centres: Floats) -> _Point:
        """Read the profile off the quadratic expansion at each `theta`."""
        psi, weights, hessians = contrasts.expand(theta)
        value, gradient, information = self.objective.expand(theta)
        if hessians is not None or not self.objective.curves_down:
            information = self._of_lagrangian(information, gradient, weights, hessians)
        information = information + _RIDGE * self.peak.information
        solved = _solve(information, np.stack([gradient, weights], axis=-1))
        newton_step, covariances = np.moveaxis(solved, -1, 0)
        variance = _dot(weights, covariances)
        slope = _dot(weights, newton_step) / variance  # of the profile: the Lagrange multiplier
        to_ridge = newton_step - covariances * slope[:, None]

        off_ridge = _dot(gradient, to_ridge)
        deviance = 2 * (self.peak.loglik - value)
        size = np.sqrt(np.maximum(deviance - off_ridge, _LEAST_DEVIANCE))
        r = np.sign(psi - centres) * size
        psi_per_score = size / np.maximum(np.abs(slope), TINY)

        log_across_ridge = np.linalg.slogdet(information)[1] + np.log(variance)
        log_at_peak = np.linalg.slogdet(self.peak.information)[1]
        log_volume = (log_across_ridge - log_at_peak) / 2
        if self.canonical is None:
            log_q_over_r = log_volume - np.log(psi_per_score)
        else:
            log_q_over_r = self._log_distance(theta + to_ridge, weights) - log_volume - np.log(size)
        correction = np.clip(log_q_over_r / r, -_LARGEST_CORRECTION, _LARGEST_CORRECTION)
        score = r + correction if self.modified else r
        along_ridge = covariances / variance[:, None]
        return _Point(psi, score, psi_per_score, to_ridge, along_ridge, off_ridge, deviance)

    def _log_distance(self, theta: Floats, weights: Floats) -> Floats:
        """Return the log of the change of psi from the peak, were psi linear in `canonical`.

        It is multiplied by the volume of that parameter at `theta`, over its volume at the peak.
        """
        assert self.canonical is not None
        values, slopes = self.canonical(np.vstack([self.peak.theta, theta]))
        steps = _solve(slopes[1:], (values[1:] - values[0])[..., None])[..., 0]
        log_volumes = np.linalg.slogdet(slopes)[1]
        return np.log(np.abs(_dot(weights, steps))) + log_volumes[1:] - log_volumes[0]

    def _of_lagrangian(
        self, information: Floats, gradient: Floats, weights: Floats, hessians: Floats | None
    ) -> Floats:
        """Return the information within the level set of each psi, made positive definite."""
        covariances = np.linalg.solve(self.peak.information, weights.T).T
        variances = _dot(covariances, weights)[:, None, None]
        if hessians is not None:
            multipliers = _dot(covariances, gradient)[:, None, None] / variances
            information = information + multipliers * hessians
        along_psi = weights[:, :, None] * weights[:, None, :] / variances
        return positive_definite(information + _STIFFNESS * along_psi)


def widest_values(
    profiles: Sequence[Profile], contrasts: Contrasts, scores: Floats, cost: int
) -> Floats:
    """Return the outermost of the profiles' values; `cost` is the size of the design matrix."""
    values = np.empty((len(profiles), len(contrasts)))
    for row, profile in zip(values, profiles, strict=True):
        for chunk in chunks(len(contrasts), _VALUES // cost):
            row[chunk] = profile.values_at(contrasts[chunk], scores[chunk])
    return np.where(scores < 0, values.min(axis=0), values.max(axis=0))


def weakest_scores(profiles: Sequence[Profile], contrasts: Contrasts, values: Floats) -> Floats:
    """Return the score of the profile that is nearest to 0; 0 if they differ in sign."""
    scores = []
    for profile in profiles:
        each = [profile.scores_at(contrasts[x], values[x]) for x in chunks(len(contrasts), 1)]
        scores.append(np.concatenate(each))
    found = np.nan_to_num(scores, nan=0.0)  # a walk that lost its way shows nothing
    return np.clip(0.0, found.min(axis=0), found.max(axis=0))


def _solve(matrices: Floats, columns: Floats) -> Floats:
    """Solve each system; NaN for a singular one, as far out on a likelihood that levels off."""
    try:
        return np.linalg.solve(matrices, columns)
    except np.linalg.LinAlgError:
        is_singular = (np.linalg.slogdet(matrices)[0] == 0)[:, None, None]
        regular = np.where(is_singular, np.eye(matrices.shape[-1]), matrices)
        return np.where(is_singular, np.nan, np.linalg.solve(regular, columns))


def _dot(first: Floats, second: Floats) -> Floats:
    return np.sum(first * second, axis=1)
