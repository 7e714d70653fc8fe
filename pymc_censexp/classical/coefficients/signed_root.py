"""The exponential's calibrated limits for a given or a shared threshold, from r*.

`engine.profile` has the modified signed root r*. An unknown shared `loc` is integrated out first,
which adds ``-log(sum(units / scale))`` to the log-likelihood.

Where a clock censors, a limit is the wider of that for the data and that for one more failure a
coefficient, shared among the rows by leverage. For one level these are the chi-square limits with
2d and 2d + 2 degrees of freedom. The added failures shrink with the share that the clock stopped.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from pymc_censexp.classical.coefficients.interface import CalibratedMethod, FittedModel, JointDraws
from pymc_censexp.classical.limits.interface import Limits
from pymc_censexp.engine.basis import leverages, weighted_gram
from pymc_censexp.engine.exponential.exposure import ExposureCurve
from pymc_censexp.engine.exponential.log_scale import LogScales, LogScaleTerms
from pymc_censexp.engine.maximum import first_failure_threshold
from pymc_censexp.engine.newton import Expansion, UnboundedError, maximise
from pymc_censexp.engine.profile import Profile, weakest_scores, widest_values
from pymc_censexp.engine.targets import Contrasts
from pymc_censexp.numerics.special import TINY
from pymc_censexp.quantities import REAL_LINE
from pymc_censexp.types import Floats

_KNOTS = np.array([-4.0, -2.8, -1.9, -0.9, -0.25, 0.25, 0.9, 1.9, 2.8, 4.0])  # normal scores
_DRAWS = 2**13


class _LocIntegrated(LogScales):
    """The log-likelihood with a shared `loc` integrated out; `at_risk` are the units at it."""

    def __init__(self, columns: Floats, terms: LogScaleTerms, at_risk: Floats) -> None:
        super().__init__(columns, terms)
        self.at_risk = at_risk

    def expand(self, theta: Floats) -> Expansion:
        eta = self.changes(theta)
        value, score, information = self.terms.slopes(eta)
        rates = self.at_risk * np.exp(-eta)
        total_rate = rates.sum(axis=-1)
        shares = rates / total_rate[..., None]
        mean = shares @ self.columns
        gram = weighted_gram(self.columns, information + shares)
        return Expansion(
            value - np.log(total_rate),
            score @ self.columns + mean,
            gram - mean[..., None] * mean[..., None, :],
        )


@dataclass(frozen=True, eq=False)
class SignedRoot(CalibratedMethod):
    """Limits that invert r*."""

    fitted: FittedModel

    name = "modified signed root"

    @cached_property
    def _loc(self) -> float:
        return first_failure_threshold(self.fitted.model)[1].item()

    @cached_property
    def _at_risk(self) -> Floats:
        """The units on test at the threshold, each over the factor that its offset gives it."""
        model = self.fitted.model
        return model.records.at_risk(self._loc) * np.exp(-model.offset)

    def _profile_of(self, terms: LogScaleTerms) -> Profile:
        model = self.fitted.model
        objective = LogScales(model.columns, terms)
        if not model.rule.is_known:
            objective = _LocIntegrated(model.columns, terms, self._at_risk)
        return Profile(objective, maximise(objective, self.fitted.best.theta))

    @cached_property
    def _profiles(self) -> list[Profile]:
        """That of the data and, under a clock, that with more failures; none without a peak."""
        model = self.fitted.model
        terms = LogScaleTerms.of_model(model, self._loc)
        try:
            own = self._profile_of(terms)
        except UnboundedError:
            return []
        if not model.share_clocked:
            return [own]
        columns = model.columns
        weights = terms.slopes(columns @ own.peak.theta).information
        added = model.share_clocked * leverages(columns, weights)
        return [own, self._profile_of(replace(terms, timed=terms.timed + added))]

    def _values_at(self, contrasts: Floats, scores: Floats) -> Floats:
        """Return the limit of each contrast of `theta`, along the rows, at each normal score."""
        distinct, which = np.unique(contrasts, axis=0, return_inverse=True)
        every = np.repeat(distinct, len(scores), axis=0)
        goals = np.tile(scores, len(distinct))
        widest = widest_values(
            self._profiles, Contrasts(every), goals, self.fitted.model.columns.size
        )
        return widest.reshape(-1, len(scores))[which.ravel()]

    def limits(self, contrasts: Floats) -> Limits:
        """Return the limits of all the contrasts, as arrays."""
        if not self._profiles:
            return self.unlimited(contrasts)

        def quantile(p: float) -> Floats:
            return self._values_at(contrasts @ self.fitted.to_coef, scipy.special.ndtri([p]))[:, 0]

        return Limits(self.name, False, REAL_LINE, quantile)

    def scores_at_zero(self, contrasts: Floats) -> Floats:
        """Return r* for each contrast; under a clock, the one of the two that is nearer to 0."""
        of_theta = Contrasts(contrasts @ self.fitted.to_coef)
        return -weakest_scores(self._profiles, of_theta, np.zeros(len(contrasts)))

    def draws(self, contrasts: Floats) -> JointDraws | None:
        """Return evenly spread values of the threshold, and of each contrast beside them.

        Each contrast follows its own limits. The failures expected between the threshold and
        the first one are a standard exponential. They rise with the total rate, whose logarithm is
        nearly a contrast too and is correlated with the others. A threshold that lies before every
        entry is -inf.
        """
        if not self._profiles:
            return None
        model = self.fitted.model
        peak = self._profiles[0].peak
        eta = model.columns @ peak.theta
        rates = self._at_risk * np.exp(-eta)
        of_total_rate = rates @ model.columns / rates.sum()
        every = np.vstack([of_total_rate, contrasts @ self.fitted.to_coef])
        limits = self._values_at(every, _KNOTS)
        if not np.isfinite(limits).all():
            return None

        uniforms = scipy.stats.qmc.Sobol(3, rng=0).random(_DRAWS).T
        shared, own = scipy.special.ndtri(uniforms[:2])
        values = np.empty((len(every), _DRAWS))
        for row, correlation in enumerate(_correlations_with_first(every, peak.information)):
            scores = correlation * shared + np.sqrt(1 - correlation**2) * own
            spline = scipy.interpolate.CubicSpline(_KNOTS, limits[row])
            values[row] = spline(np.clip(scores, _KNOTS[0], _KNOTS[-1]))
        early_failures = ExposureCurve(model.records, self._loc, np.exp(-eta - model.offset))
        rate_ratio = np.exp(values[0] - of_total_rate @ peak.theta)
        gap = early_failures.inverse(-np.log(uniforms[2]) * rate_ratio)
        return JointDraws((self._loc - gap)[:, None], values[1:].T)


def _correlations_with_first(contrasts: Floats, information: Floats) -> Floats:
    whitened = np.linalg.solve(np.linalg.cholesky(information), contrasts.T).T
    whitened /= np.maximum(np.linalg.norm(whitened, axis=1, keepdims=True), TINY)
    return np.clip(whitened @ whitened[0], -1, 1)
