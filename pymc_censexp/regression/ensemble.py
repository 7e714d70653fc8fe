"""Calibrated limits by simulation, for a threshold that moves or that inspections bound.

They are conditional limits, as for one test: quantiles of the posterior that is flat in the
coefficients and in the threshold. An ensemble of walkers draws it, each proposing a step along
the difference of two others (differential evolution). The seed is fixed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from pymc_censexp.errors import warn
from pymc_censexp.regression.joint import Joint
from pymc_censexp.regression.thresholds import Proportional
from pymc_censexp.types import Floats

MAX_RECORDS = 20_000
_FAILURES_A_PARAMETER = 4
_WORK = 4e7  # evaluations of a record, to which the number of walkers is fitted


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Limits for contrasts ``c @ theta``, from the MLE and a root of its covariance."""

    joint: Joint
    theta: Floats
    coef: Floats
    root: Floats
    name = "conditional, by simulation"

    def _log_density(self, x: Floats) -> Floats:
        theta, coef = np.split(x, [len(self.theta)], axis=1)
        with np.errstate(all="ignore"):
            logs = np.nan_to_num(self.joint(theta, coef), nan=-np.inf, neginf=-np.inf)
        if isinstance(self.joint.rule, Proportional):  # flat in the threshold of a typical unit
            logs += theta @ np.average(self.joint.columns, axis=0, weights=self.joint.records.count)
        return logs

    def _start(self, walkers: int, rng: np.random.Generator) -> Floats:
        joint, scale = self.joint, self.joint.parameters(self.theta, self.coef)[1]
        weighted = joint.directions(scale) * (np.sqrt(joint.records.count) / scale)[:, None]
        of_coef = np.linalg.inv(np.linalg.qr(weighted, mode="r")) / np.sqrt(joint.records.units())
        centre = np.append(self.theta, joint.lowered(self.theta, self.coef, len(self.coef)))
        spread = (
            rng.normal(size=(walkers, len(centre))) @ scipy.linalg.block_diag(self.root, of_coef).T
        )
        for _ in range(60):
            if (possible := self._log_density(centre + spread) > -np.inf).all():
                break
            spread[~possible] /= 2
        return centre + spread

    @cached_property
    def _sample(self) -> Floats | None:
        """The draws of (theta, coef); None if the failures are too few for them to exist."""
        rows, size = self.joint.records, len(self.theta) + len(self.coef)
        if rows.units(~rows.survived) < size:
            return None
        if (
            failures := rows.units(~rows.survived)
        ) < _FAILURES_A_PARAMETER * size and self.joint.rule.moves:
            warn(
                f"With {failures} failures for {size} parameters, limits that depend on the moving "
                "threshold can miss three times as often as they say. Use one threshold, loc=None, "
                "or fit with priors."
            )
        rng, steps = np.random.default_rng(0), 160 + 60 * size
        half = int(np.clip(_WORK / (steps * len(rows)), 32 + 2 * size, 256 + 4 * size))
        x = self._start(2 * half, rng).reshape(2, half, size)
        logs, kept = np.array(list(map(self._log_density, x))), []
        for step in range(steps):
            for side in (0, 1):
                others = x[1 - side, rng.permutation(half)] - x[1 - side, rng.permutation(half)]
                trial = x[side] + others * rng.uniform(0.1, 1.5, (half, 1)) / np.sqrt(size)
                proposed = self._log_density(trial)
                accept = proposed - logs[side] > -rng.standard_exponential(half)
                x[side, accept], logs[side, accept] = trial[accept], proposed[accept]
            if 2 * step >= steps and step % size == 0:
                kept.append(x.reshape(-1, size).copy())
        if np.any(
            np.subtract(*np.percentile(kept[-1], [90, 10], axis=0))
            > 1.6 * np.subtract(*np.percentile(kept[0], [90, 10], axis=0))
        ):
            warn(
                "The failures are too few to pin every coefficient and threshold down, so these "
                "limits are too narrow. Simplify the model, or use fit with priors."
            )
        return np.vstack(kept)

    def draws(self, contrasts: Floats) -> tuple[Floats, Floats] | None:
        """Return draws of the threshold's coefficients, and of each contrast beside them."""
        if self._sample is None:
            return None
        theta, coef = np.split(self._sample, [len(self.theta)], axis=1)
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
