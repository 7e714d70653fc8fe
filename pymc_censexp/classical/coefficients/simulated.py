"""The exponential's calibrated limits by simulation, for a threshold that needs a search.

They are conditional limits, as for one test: quantiles of the posterior that is flat in the
coefficients and in the threshold. It is drawn from a fixed seed. Under late
entry, the prior of a threshold is the number of units that were watched at it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from pymc_censexp.classical.coefficients.interface import CalibratedMethod, FittedModel, JointDraws
from pymc_censexp.classical.limits.interface import Limits
from pymc_censexp.engine.basis import weighted_gram
from pymc_censexp.engine.exponential.threshold_search import Point, threshold_axes
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import Maximum
from pymc_censexp.engine.sampler import sample
from pymc_censexp.errors import warn
from pymc_censexp.numerics.chunks import chunks
from pymc_censexp.quantities import REAL_LINE
from pymc_censexp.types import Floats

MAX_RECORDS = 20_000
_FAILURES_A_PARAMETER = 2  # the fewest at which coverage has been measured
_VALUES = 2**15  # walkers times records at a time, to stay in the cache
_VALUES_A_STEP = 2**17  # to which the number of walkers is fitted
_FEWEST_WALKERS = 32
_MOST_WALKERS = 320


@dataclass(frozen=True, eq=False)
class Simulated(CalibratedMethod):
    """Limits that are quantiles of draws."""

    fitted: FittedModel

    name = "conditional, by simulation"
    simulates = True

    @cached_property
    def _sample(self) -> Point | None:
        """The draws of (theta, coef); None if the failures are too few for them to exist."""
        model = self.fitted.model
        failures = model.records.failed_units
        size = len(self.fitted.best.theta) + len(model.rule.names)
        if failures < size:
            return None
        if failures < _FAILURES_A_PARAMETER * size and model.rule.moves:
            warn(
                f"With {failures} failures for {size} parameters, limits that depend on the moving "
                "threshold may miss more often than they say. Use one threshold, loc=None, or "
                "fit with priors."
            )
        posterior = _FlatPosterior(model, self.fitted.best)
        walkers = np.clip(_VALUES_A_STEP // len(model.records), _FEWEST_WALKERS, _MOST_WALKERS)
        result = sample(posterior.log_density, posterior.start(walkers + 4 * size), seed=0)
        if not result.has_converged:
            warn(
                f"The simulation did not converge (R-hat {result.rhat:.2f}, effective sample size "
                f"{result.ess:.0f}), so these limits may be too narrow. That happens when the "
                "failures are too few to pin every coefficient and threshold down. Simplify the "
                "model, or use fit with priors."
            )
        return posterior.points(result.draws)

    def draws(self, contrasts: Floats) -> JointDraws | None:
        """Return the draws; None if the failures are too few for them to exist."""
        if self._sample is None:
            return None
        theta, coef = self._sample
        values = theta @ (contrasts @ self.fitted.to_coef).T
        return JointDraws(coef, values)

    def limits(self, contrasts: Floats) -> Limits:
        """Return the limits of all the contrasts, as arrays."""
        if (draws := self.draws(contrasts)) is None:
            return self.unlimited(contrasts)
        return Limits.of_draws(draws.contrasts, self.name, REAL_LINE)

    def scores_at_zero(self, contrasts: Floats) -> Floats:
        """Return the normal score of each contrast's test against zero, as far as draws reach."""
        if (draws := self.draws(contrasts)) is None:
            return np.zeros(len(contrasts))
        positive = np.sum(draws.contrasts > 0, axis=0)
        return scipy.special.ndtri((positive + 1) / (len(draws.contrasts) + 2))


class _FlatPosterior:
    """The posterior in coordinates x that have no bounds.

    They are `theta` and `coef`, except that one element of `coef` gives way to the log of the
    threshold's slack. No walker then meets the wall at which a threshold passes a failure.
    """

    def __init__(self, model: LifeModel, best: Maximum) -> None:
        self.model = model
        self.best = best
        self._step = _VALUES // len(model.records)
        self._loc_gradient = model.loc_gradient(np.ones(len(model.records)))

    @cached_property
    def _replaced(self) -> int:
        """The element of `coef` that does most to move the threshold upward."""
        rises = self._loc_gradient[~self.model.records.survived] * self.model.upward
        return int(np.argmax(np.abs(rises).max(axis=0)))

    def start(self, walkers: int) -> Floats:
        """Scatter walkers about the MLE."""
        model = self.model
        best = self.best
        rng = np.random.default_rng(0)
        theta = rng.multivariate_normal(best.theta, best.covariance, walkers, method="cholesky")

        scale = model.scales(best.theta)
        axes = threshold_axes(model, scale) / model.records.units()
        coef = best.coef + rng.normal(size=(walkers, len(best.coef))) @ axes.T
        coef -= np.outer(coef[:, self._replaced] / model.upward[self._replaced], model.upward)
        slack = model.slack(best.theta, best.coef) + model.typical_slack(scale)
        coef[:, self._replaced] = np.log(slack * rng.standard_exponential(walkers))
        return np.hstack([theta, coef])

    def points(self, x: Floats) -> Point:
        """Return the parameters of each row of x."""
        theta, coef = zip(
            *(self._point(x[rows]) for rows in chunks(len(x), self._step)), strict=True
        )
        return Point(np.vstack(theta), np.vstack(coef))

    @np.errstate(all="ignore")  # a trial may lie anywhere
    def _point(self, x: Floats) -> Point:
        theta, coef = np.split(x.copy(), [len(self.best.theta)], axis=1)

        slack = np.exp(coef[:, self._replaced])
        coef[:, self._replaced] = 0.0
        return Point(
            theta, coef + np.outer(self.model.slack(theta, coef) - slack, self.model.upward)
        )

    def log_density(self, x: Floats) -> Floats:
        """Return the log posterior of each row of x."""
        logs = np.concatenate([self._log_density(x[rows]) for rows in chunks(len(x), self._step)])
        return np.where(np.isfinite(logs), logs, -np.inf)

    @np.errstate(all="ignore")
    def _log_density(self, x: Floats) -> Floats:
        model = self.model
        theta, coef = self._point(x)
        law = model.law(theta, coef)
        logs = model.record_terms(law).sum(axis=-1)

        logs += x[:, len(self.best.theta) + self._replaced]  # the Jacobian of the log slack
        rows = model.records
        if model.rule.follows_scale:  # flat in the threshold of a typical unit
            logs += theta @ (rows.count @ model.columns / rows.units())
        if rows.has_late_entry:  # the units watched at the threshold; their product, for several
            watched = np.where(rows.entry < law.loc, rows.count, 0.0)
            logs += np.linalg.slogdet(weighted_gram(self._loc_gradient, watched))[1]
        return logs
