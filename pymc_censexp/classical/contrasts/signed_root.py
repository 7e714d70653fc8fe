"""Calibrated limits from the modified signed root r*, for a given or a shared threshold.

With ``r`` the signed root of the profile likelihood's fall and ``q`` its slope times the root of a
ratio of determinants, ``r* = r + log(q / r) / r`` is standard normal to third order. An unknown
shared `loc` is integrated out, which adds ``-log(sum(units / scale))`` to the log-likelihood.

Where a clock censors, a limit is the wider of that for the data and that for one more failure a
coefficient, shared among the rows by leverage. For one level these are the chi-square limits with
2d and 2d + 2 degrees of freedom. The added failures shrink with the share that the clock stopped.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from pymc_censexp.engine.exponential.exposure import ExposureCurve
from pymc_censexp.engine.exponential.log_scale import LogScaleTerms
from pymc_censexp.engine.model import Joint
from pymc_censexp.engine.newton import weighted_gram
from pymc_censexp.engine.thresholds import Known
from pymc_censexp.types import Floats

_STEPS, _LONGEST_STEP, _CHUNK = 80, 1.5, 2**21
# If a standard error moves no row's log scale by more than this, the normal law is as good.
_LINEAR = 0.03
_SCORES = np.array([-4.0, -2.8, -1.9, -0.9, -0.25, 0.25, 0.9, 1.9, 2.8, 4.0])


@dataclass(frozen=True, eq=False)
class SignedRoot:
    """Limits for contrasts ``c @ theta``; `theta` is the MLE, and `loc` the threshold there."""

    joint: Joint
    theta: Floats
    loc: float
    added_failures: Floats | None = None
    name = "modified signed root"

    @cached_property
    def _watched(self) -> Floats | None:
        """The units on test at an unknown threshold, each with its offset."""
        rows = self.joint.records
        at_risk = rows.count.astype(float) * ((rows.lower >= self.loc) & (rows.entry < self.loc))
        return None if isinstance(self.joint.rule, Known) else at_risk * np.exp(-self.joint.offset)

    def _shares(self, eta: Floats) -> tuple[Floats, Floats]:
        """Return the log of the total rate at the threshold, and each row's share of it."""
        rates = self._watched * np.exp(-eta)
        return np.log(rates.sum(axis=-1)), rates / rates.sum(axis=-1, keepdims=True)

    @cached_property
    def _terms(self) -> LogScaleTerms:
        terms = self.joint.terms(self.loc)
        if self.added_failures is None:
            return terms
        return replace(terms, timed=terms.timed + self.added_failures)

    @cached_property
    def _with_more_failures(self) -> "SignedRoot | None":
        if self.added_failures is not None or not self.joint.share_clocked or self._peak is None:
            return None
        columns, mode = self.joint.columns, self._peak[0]
        weights = self._terms(columns @ mode)[2]
        variances = np.sum(columns @ np.linalg.inv(weighted_gram(columns, weights)) * columns, 1)
        return replace(self, added_failures=self.joint.share_clocked * weights * variances)

    def _evaluate(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        columns = self.joint.columns
        eta = theta @ columns.T
        loglik, slope, weight = self._terms(eta)
        if self._watched is None:
            return loglik, slope @ columns, weighted_gram(columns, weight)
        log_rate, shares = self._shares(eta)
        mean = shares @ columns
        information = weighted_gram(columns, weight + shares) - mean[..., None] * mean[..., None, :]
        return loglik - log_rate, slope @ columns + mean, information

    @cached_property
    def _peak(self) -> tuple[Floats, Floats, Floats] | None:
        """The mode, with the log-likelihood and information there; None if it is at infinity."""
        theta = self.theta
        for _ in range(_STEPS):
            loglik, score, information = self._evaluate(theta)
            if np.linalg.cond(information) > 1e12:
                return None
            step = np.linalg.solve(information, score)
            if (longest := np.abs(self.joint.columns @ step).max()) < 1e-9:
                return theta, loglik, information
            theta = theta + step / max(longest, 1.0)
        return None

    def _follow(self, contrasts: Floats, goals: Floats, *, to_score: bool) -> tuple[Floats, Floats]:
        """Follow each contrast's profile to a score or to a value; return the values and scores."""
        assert self._peak is not None
        mode, peak, at_peak = self._peak
        along = np.linalg.solve(at_peak, contrasts.T).T
        centre, error = contrasts @ mode, np.sqrt(np.sum(along * contrasts, axis=1))
        scores = goals.copy() if to_score else (goals - centre) / np.maximum(error, 1e-300)
        values = centre + error * scores
        along /= np.maximum(error, 1e-300)[:, None]
        reach = np.abs(along @ self.joint.columns.T).max(axis=1)
        active = np.flatnonzero((reach > _LINEAR) & (np.abs(scores) > 1e-2) & (np.abs(scores) < 40))
        theta = (
            mode + along * (scores / np.maximum(np.abs(scores) * reach / _LONGEST_STEP, 1))[:, None]
        )
        for _ in range(_STEPS):
            if not len(active):
                return values, scores
            c, (loglik, score, information) = contrasts[active], self._evaluate(theta[active])
            information += (
                1e-13 * at_peak
            )  # so that a profile that runs off to infinity stays solvable
            free, tied = np.moveaxis(
                np.linalg.solve(information, np.stack([score, c], axis=-1)), -1, 0
            )
            variance = np.sum(c * tied, axis=1)
            slope = np.sum(c * free, axis=1) / variance
            inward, value = free - tied * slope[:, None], np.sum(c * theta[active], axis=1)
            fall = np.maximum(peak - loglik - np.sum(score * inward, axis=1) / 2, 1e-12)
            root = np.sign(value - centre[active]) * np.sqrt(2 * fall)
            log_ratio = (
                np.linalg.slogdet(information)[1] + np.log(variance) - np.linalg.slogdet(at_peak)[1]
            )
            stretch = np.abs(root) / np.maximum(np.abs(slope), 1e-300)
            correction = np.clip((log_ratio / 2 - np.log(stretch)) / root, -3, 3)
            values[active], scores[active] = value, root + correction
            shift = (
                (goals[active] - scores[active]) * stretch if to_score else goals[active] - value
            )
            step = inward + tied * (shift / variance)[:, None]
            longest = np.abs(step @ self.joint.columns.T).max(axis=1)
            theta[active] += step / np.maximum(longest / _LONGEST_STEP, 1)[:, None]
            active = active[longest > 1e-6]
        if to_score:  # these never reached their score
            short = active[np.abs(scores[active] - goals[active]) > 1e-2]
            values[short] = np.sign(goals[short]) * np.inf
        return values, scores

    def limits(self, contrasts: Floats, levels: Floats) -> Floats:
        """Return the limit of each contrast, along the rows, at each level."""
        scores = scipy.special.ndtri(levels)
        if self._peak is None:
            return np.tile(np.sign(scores) * np.inf, (len(contrasts), 1))
        distinct, which = np.unique(contrasts, axis=0, return_inverse=True)
        every, goals = np.repeat(distinct, len(scores), axis=0), np.tile(scores, len(distinct))
        size = max(_CHUNK // (len(self.joint.records) * len(self.theta)), 1)
        parts = [
            self._follow(every[at : at + size], goals[at : at + size], to_score=True)[0]
            for at in range(0, len(every), size)
        ]
        limits = np.concatenate([[], *parts]).reshape(-1, len(scores))[which.ravel()]
        if self._with_more_failures is None:
            return limits
        others = self._with_more_failures.limits(contrasts, levels)
        return np.where(scores < 0, np.minimum(limits, others), np.maximum(limits, others))

    def scores_at_zero(self, contrasts: Floats) -> Floats:
        """Return the normal score of each contrast's test against zero."""
        if self._peak is None:
            return np.zeros(len(contrasts))
        scores = -np.concatenate(
            [self._follow(c[None], np.zeros(1), to_score=False)[1] for c in contrasts]
        )
        if self._with_more_failures is None:
            return scores
        others = self._with_more_failures.scores_at_zero(contrasts)
        return np.median([scores, others, 0 * scores], axis=0)  # the one nearer to zero

    def draws(self, contrasts: Floats) -> tuple[Floats, Floats] | None:
        """Return evenly spread values of the threshold, and of each contrast beside them.

        Each contrast follows its own limits. The failures expected between the threshold and
        the first one are a standard exponential. They rise with the total rate, whose logarithm is
        nearly a contrast too and is correlated with the others. A threshold that lies before every
        entry is -inf.
        """
        if self._peak is None:
            return None
        mode, _, information = self._peak
        eta = self.joint.columns @ mode
        shares = self._shares(eta)[1]
        every = np.vstack([shares @ self.joint.columns, contrasts])
        limits = self.limits(every, scipy.special.ndtr(_SCORES))
        if not np.isfinite(limits).all():
            return None
        whitened = np.linalg.solve(np.linalg.cholesky(information), every.T).T
        whitened /= np.maximum(np.linalg.norm(whitened, axis=1, keepdims=True), 1e-300)
        uniforms = scipy.stats.qmc.Sobol(3, rng=0).random(2**13).T
        common, own = scipy.special.ndtri(uniforms[:2])
        values = np.array(
            [
                scipy.interpolate.CubicSpline(_SCORES, row)(
                    np.clip(r * common + np.sqrt(1 - r**2) * own, -4, 4)
                )
                for row, r in zip(limits, np.clip(whitened @ whitened[0], -1, 1), strict=True)
            ]
        )
        expected = ExposureCurve(self.joint.records, self.loc, np.exp(-eta - self.joint.offset))
        gap = expected.inverse(-np.log(uniforms[2]) * np.exp(values[0] - every[0] @ mode))
        return (self.loc - gap)[:, None], values[1:].T
