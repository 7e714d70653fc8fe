"""Calibrated limits by simulation, for a threshold that moves or that inspections bound.

They are conditional limits, as for one test: quantiles of the posterior that is flat in the
coefficients and in the threshold. An ensemble of walkers draws it, from a fixed seed. A walker
holds the log of the threshold's gap below its bound, so that it never meets that bound.
Under late entry, the prior of a threshold is the number of units that were watched at it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from pymc_censexp.engine.model import Joint
from pymc_censexp.engine.newton import weighted_gram
from pymc_censexp.engine.sampler import walk
from pymc_censexp.engine.thresholds import Proportional
from pymc_censexp.errors import warn
from pymc_censexp.types import Floats

MAX_RECORDS = 20_000
_FAILURES_A_PARAMETER = 2  # the fewest at which coverage has been measured
_BATCH = 2**15  # walkers times records at a time, to stay in the cache
_WORK = 4e7  # evaluations of a record, to which the number of walkers is fitted


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Limits for contrasts ``c @ theta``, from the MLE and a root of its covariance."""

    joint: Joint
    theta: Floats
    coef: Floats
    root: Floats
    name = "conditional, by simulation"

    @cached_property
    def _gap_index(self) -> int:
        """The coefficient of the threshold whose place the log gap takes."""
        rows = self.joint.records
        rises = self.joint.directions(np.ones(len(rows)))[~rows.survived] * self.joint.lift
        return int(np.argmax(np.abs(rises).max(axis=0)))

    @np.errstate(all="ignore")  # a trial may lie anywhere
    def _parameters(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the (theta, coef) of each walker."""
        theta, coef = np.split(x.copy(), [len(self.theta)], axis=1)
        gap = np.exp(coef[:, self._gap_index])
        coef[:, self._gap_index] = 0.0
        return theta, coef + np.outer(self.joint.room(theta, coef) - gap, self.joint.lift)

    def _batches(self, x: Floats) -> list[Floats]:
        size = max(_BATCH // len(self.joint.records), 1)
        return [x[at : at + size] for at in range(0, len(x), size)]

    @np.errstate(all="ignore")
    def _log_density(self, x: Floats) -> Floats:
        theta, coef = self._parameters(x)
        logs = self.joint(theta, coef) + x[:, len(self.theta) + self._gap_index]
        if isinstance(self.joint.rule, Proportional):  # flat in the threshold of a typical unit
            logs += theta @ np.average(self.joint.columns, axis=0, weights=self.joint.records.count)
        if self.joint.records.has_late_entry:
            logs += self._log_watched(theta, coef)
        return np.where(np.isfinite(logs), logs, -np.inf)

    def _log_watched(self, theta: Floats, coef: Floats) -> Floats:
        """Return the log of the units watched at the threshold; of their product, for several."""
        rows = self.joint.records
        watched = np.where(rows.entry < self.joint.parameters(theta, coef)[0], rows.count, 0.0)
        directions = self.joint.directions(np.ones(len(rows)))
        return np.linalg.slogdet(weighted_gram(directions, watched))[1]

    def _start(self, walkers: int, rng: np.random.Generator) -> Floats:
        joint, scale = self.joint, self.joint.parameters(self.theta, self.coef)[1]
        weighted = joint.directions(scale) * (np.sqrt(joint.records.count) / scale)[:, None]
        of_coef = np.linalg.inv(np.linalg.qr(weighted, mode="r")) / np.sqrt(joint.records.units())
        theta = self.theta + rng.normal(size=(walkers, len(self.theta))) @ self.root.T
        coef = self.coef + rng.normal(size=(walkers, len(self.coef))) @ of_coef.T
        coef -= np.outer(coef[:, self._gap_index] / joint.lift[self._gap_index], joint.lift)
        gap = joint.room(self.theta, self.coef) + joint.likely_gap(scale)
        coef[:, self._gap_index] = np.log(gap * rng.standard_exponential(walkers))
        return np.hstack([theta, coef])

    @cached_property
    def _sample(self) -> tuple[Floats, Floats] | None:
        """The draws of (theta, coef); None if the failures are too few for them to exist."""
        rows, size = self.joint.records, len(self.theta) + len(self.coef)
        if (failures := rows.failed_units) < size:
            return None
        if failures < _FAILURES_A_PARAMETER * size and self.joint.rule.moves:
            warn(
                f"With {failures} failures for {size} parameters, limits that depend on the moving "
                "threshold may miss more often than they say. Use one threshold, loc=None, or "
                "fit with priors."
            )
        # Few failures give long tails, which take longer to reach.
        steps = size * min(10 * size, 40 if failures > 20 * size else 80)
        rng = np.random.default_rng(0)
        half = int(np.clip(_WORK / (steps * len(rows)), 32 + 8 * size, 512 + 8 * size))
        kept = walk(
            lambda x: np.concatenate(list(map(self._log_density, self._batches(x)))),
            self._start(2 * half, rng),
            steps,
            rng,
        )
        if np.any(
            np.subtract(*np.percentile(kept[-1], [90, 10], axis=0))
            > 1.6 * np.subtract(*np.percentile(kept[0], [90, 10], axis=0))
        ):
            warn(
                "The failures are too few to pin every coefficient and threshold down, so these "
                "limits are too narrow. Simplify the model, or use fit with priors."
            )
        theta, coef = zip(*map(self._parameters, self._batches(np.vstack(kept))), strict=True)
        return np.vstack(theta), np.vstack(coef)

    def draws(self, contrasts: Floats) -> tuple[Floats, Floats] | None:
        """Return draws of the threshold's coefficients, and of each contrast beside them."""
        if self._sample is None:
            return None
        theta, coef = self._sample
        return coef, theta @ contrasts.T

    def limits(self, contrasts: Floats, levels: Floats) -> Floats:
        """Return the limit of each contrast, along the rows, at each level."""
        if (draws := self.draws(contrasts)) is None:
            return np.tile(np.sign(levels - 0.5) * np.inf, (len(contrasts), 1))
        return np.quantile(draws[1], levels, axis=0).T

    def scores_at_zero(self, contrasts: Floats) -> Floats:
        """Return the normal score of each contrast's test against zero, as far as draws reach."""
        if (draws := self.draws(contrasts)) is None:
            return np.zeros(len(contrasts))
        return scipy.special.ndtri((np.sum(draws[1] > 0, axis=0) + 1) / (len(draws[1]) + 2))
