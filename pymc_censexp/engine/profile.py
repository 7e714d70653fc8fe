"""The one profile: of a quantity psi whose level sets are planes, with its signed root r or r*.

The profile log-likelihood of psi is the maximum over the `theta` that give psi; those maxima form
its ridge. Let r be the signed root of its deviance. Let q be the size of its slope, times the root
of the ratio of two determinants: of the information across the ridge, and of that at the peak. Then
``r* = r + log(q / r) / r`` is standard normal to third order (DiCiccio and Martin, 1991).

One Newton step both returns to the ridge and moves along it, for many contrasts at once.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymc_censexp.engine.newton import Objective, Optimum
from pymc_censexp.numerics.chunks import chunks
from pymc_censexp.numerics.special import TINY
from pymc_censexp.types import Floats, Indices

_VALUES = 2**21  # contrasts times records times coefficients at a time
_MAX_STEPS = 80
_LONGEST_STEP = 1.5
_SETTLED = 1e-6  # the length of a last step
_QUADRATIC = 0.03  # a standard error this short leaves the log-likelihood as good as quadratic
_NEAR_PEAK = 1e-2  # a normal score at which the correction would be 0 / 0
_FAR_OUT = 40  # a normal score whose tail underflows
_SCORE_TOLERANCE = 1e-2
_LEAST_DEVIANCE = 2e-12
_LARGEST_CORRECTION = 3.0
_RIDGE = 1e-13  # of the information at the peak; keeps solvable a profile that runs off for ever


@dataclass(frozen=True)
class Contrasts:
    """The quantities ``psi = weights @ theta``, one for each row of `weights`."""

    weights: Floats

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, chosen: Indices | slice) -> Contrasts:
        return type(self)(*(x[chosen] for x in vars(self).values()))

    def at(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return each psi and its gradient, at one `theta` or at one for each."""
        return _dot(self.weights, theta), self.weights


@dataclass(frozen=True)
class Ratios(Contrasts):
    """The quantities ``psi = (weights @ theta + constants) / theta[-1]``."""

    constants: Floats

    def at(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return each psi and its gradient."""
        divisor = theta[..., -1]
        psi = (_dot(self.weights, theta) + self.constants) / divisor
        gradient = self.weights.copy()
        gradient[:, -1] -= psi
        return psi, gradient / divisor[..., None]


class _Point(NamedTuple):
    """The profile near some `theta`, for each contrast."""

    psi: Floats
    score: Floats  # r*
    psi_per_score: Floats
    to_ridge: Floats  # the step to the maximum at this psi
    along_ridge: Floats  # the step that raises psi by 1


class _Walk(NamedTuple):
    """Where each contrast's walk ended, and which were still moving."""

    psi: Floats
    score: Floats
    unsettled: Indices


@dataclass(frozen=True)
class Profile:
    """The profiles of an objective about its `peak`; their score is r, or r* if `modified`."""

    objective: Objective
    peak: Optimum
    modified: bool = True

    def values_at(self, contrasts: Contrasts, scores: Floats) -> Floats:
        """Return the value of each contrast at which r* is its score; infinite if there is none."""
        walk = self._walk(contrasts, scores, lambda at, x: (scores[at] - x.score) * x.psi_per_score)
        short = walk.unsettled[np.abs(walk.score - scores)[walk.unsettled] > _SCORE_TOLERANCE]
        walk.psi[short] = np.sign(scores[short]) * np.inf
        return walk.psi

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

    def _walk(
        self,
        contrasts: Contrasts,
        wald_scores: Floats,
        shortfall: Callable[[Indices, _Point], Floats],
    ) -> _Walk:
        """Start at Wald's answer, and move each psi by its `shortfall` until none is left."""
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
        for _ in range(_MAX_STEPS):
            if not len(moving):
                break
            point = self._point(contrasts[moving], theta[moving])
            psi[moving] = point.psi
            score[moving] = point.score
            along = point.along_ridge * shortfall(moving, point)[:, None]
            step, length = self._capped(theta[moving], point.to_ridge + along)
            theta[moving] += step
            moving = moving[length > _SETTLED]
        return _Walk(psi, score, moving)

    def _capped(self, theta: Floats, steps: Floats) -> tuple[Floats, Floats]:
        """Return the steps cut to the longest allowed, and the lengths that they had."""
        lengths = self.objective.length_from(theta, steps)
        return steps / np.maximum(lengths / _LONGEST_STEP, 1)[:, None], lengths

    def _point(self, contrasts: Contrasts, theta: Floats) -> _Point:
        """Read the profile off the quadratic expansion at each `theta`."""
        psi, weights = contrasts.at(theta)
        value, gradient, information = self.objective.expand(theta)
        information = information + _RIDGE * self.peak.information
        solved = np.linalg.solve(information, np.stack([gradient, weights], axis=-1))
        newton_step, covariances = np.moveaxis(solved, -1, 0)
        variance = _dot(weights, covariances)
        slope = _dot(weights, newton_step) / variance  # of the profile: the Lagrange multiplier
        to_ridge = newton_step - covariances * slope[:, None]

        deviance = 2 * (self.peak.loglik - value) - _dot(gradient, to_ridge)
        size = np.sqrt(np.maximum(deviance, _LEAST_DEVIANCE))
        r = np.sign(psi - contrasts.at(self.peak.theta)[0]) * size
        psi_per_score = size / np.maximum(np.abs(slope), TINY)

        log_across_ridge = np.linalg.slogdet(information)[1] + np.log(variance)
        log_at_peak = np.linalg.slogdet(self.peak.information)[1]
        log_q_over_r = (log_across_ridge - log_at_peak) / 2 - np.log(psi_per_score)
        correction = np.clip(log_q_over_r / r, -_LARGEST_CORRECTION, _LARGEST_CORRECTION)
        score = r + correction if self.modified else r
        return _Point(psi, score, psi_per_score, to_ridge, covariances / variance[:, None])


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
    scores = [np.zeros(len(contrasts))]
    for profile in profiles:
        each = [profile.scores_at(contrasts[x], values[x]) for x in chunks(len(contrasts), 1)]
        scores.append(np.concatenate(each))
    return np.median(scores, axis=0) if len(profiles) > 1 else scores[-1]


def _dot(first: Floats, second: Floats) -> Floats:
    return np.sum(first * second, axis=1)
