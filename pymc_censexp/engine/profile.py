"""The one profile: of a contrast ``psi = c @ theta``, with its modified signed root r*.

The profile log-likelihood of psi is the maximum over the `theta` that give psi; those maxima form
its ridge. Let r be the signed root of its deviance. Let q be the size of its slope, times the root
of the ratio of two determinants: of the information across the ridge, and of that at the peak. Then
``r* = r + log(q / r) / r`` is standard normal to third order (DiCiccio and Martin, 1991).

One Newton step both returns to the ridge and moves along it, for many contrasts at once.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymc_censexp.engine.newton import Objective, Optimum
from pymc_censexp.numerics.special import TINY
from pymc_censexp.types import Floats, Indices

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
    """The profiles of an objective about its `peak`."""

    objective: Objective
    peak: Optimum

    def values_at(self, contrasts: Floats, scores: Floats) -> Floats:
        """Return the value of each contrast at which r* is its score; infinite if there is none."""
        walk = self._walk(contrasts, scores, lambda at, x: (scores[at] - x.score) * x.psi_per_score)
        short = walk.unsettled[np.abs(walk.score - scores)[walk.unsettled] > _SCORE_TOLERANCE]
        walk.psi[short] = np.sign(scores[short]) * np.inf
        return walk.psi

    def scores_at(self, contrasts: Floats, values: Floats) -> Floats:
        """Return r* at a value of each contrast."""
        errors, _ = self._normal_approximation(contrasts)
        wald_scores = (values - contrasts @ self.peak.theta) / np.maximum(errors, TINY)
        return self._walk(contrasts, wald_scores, lambda at, x: values[at] - x.psi).score

    def _normal_approximation(self, contrasts: Floats) -> tuple[Floats, Floats]:
        """Return each standard error, and the step that moves the contrast by that much."""
        covariances = np.linalg.solve(self.peak.information, contrasts.T).T
        errors = np.sqrt(_dot(covariances, contrasts))
        return errors, covariances / np.maximum(errors, TINY)[:, None]

    def _walk(
        self, contrasts: Floats, wald_scores: Floats, shortfall: Callable[[Indices, _Point], Floats]
    ) -> _Walk:
        """Start at Wald's answer, and move each psi by its `shortfall` until none is left."""
        errors, unit_steps = self._normal_approximation(contrasts)
        psi = contrasts @ self.peak.theta + errors * wald_scores
        score = wald_scores.copy()
        theta = self.peak.theta + self._capped(unit_steps * wald_scores[:, None])[0]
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
            step, length = self._capped(point.to_ridge + along)
            theta[moving] += step
            moving = moving[length > _SETTLED]
        return _Walk(psi, score, moving)

    def _capped(self, steps: Floats) -> tuple[Floats, Floats]:
        """Return the steps cut to the longest allowed, and the lengths that they had."""
        lengths = self.objective.length(steps)
        return steps / np.maximum(lengths / _LONGEST_STEP, 1)[:, None], lengths

    def _point(self, contrasts: Floats, theta: Floats) -> _Point:
        """Read the profile off the quadratic expansion at each `theta`."""
        value, gradient, information = self.objective.expand(theta)
        information = information + _RIDGE * self.peak.information
        solved = np.linalg.solve(information, np.stack([gradient, contrasts], axis=-1))
        newton_step, covariances = np.moveaxis(solved, -1, 0)
        variance = _dot(contrasts, covariances)
        slope = _dot(contrasts, newton_step) / variance  # of the profile: the Lagrange multiplier
        to_ridge = newton_step - covariances * slope[:, None]

        psi = _dot(contrasts, theta)
        deviance = 2 * (self.peak.loglik - value) - _dot(gradient, to_ridge)
        size = np.sqrt(np.maximum(deviance, _LEAST_DEVIANCE))
        r = np.sign(psi - contrasts @ self.peak.theta) * size
        psi_per_score = size / np.maximum(np.abs(slope), TINY)

        log_across_ridge = np.linalg.slogdet(information)[1] + np.log(variance)
        log_at_peak = np.linalg.slogdet(self.peak.information)[1]
        log_q_over_r = (log_across_ridge - log_at_peak) / 2 - np.log(psi_per_score)
        correction = np.clip(log_q_over_r / r, -_LARGEST_CORRECTION, _LARGEST_CORRECTION)
        return _Point(psi, r + correction, psi_per_score, to_ridge, covariances / variance[:, None])


def _dot(first: Floats, second: Floats) -> Floats:
    return np.sum(first * second, axis=1)
