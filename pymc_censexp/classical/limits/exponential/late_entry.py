"""Conditional limits for an unknown `loc` when units entered late.

An age counts as far as units were watched at it, so the prior of `loc` is their number. With timed
failures this gives the pivots of `first_failure`. If every unit entered late, a `loc` before the
earliest entry has the mass that further watching would have given it: the likelihood at that entry
times `scale`.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from pymc_censexp.classical.limits.exponential.joint import JointLaw
from pymc_censexp.data.records import Records
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.exponential.posterior import LocScalePosterior
from pymc_censexp.engine.priors import DEFAULT_LOC_PRIOR, Density
from pymc_censexp.numerics.roots import solve_positive
from pymc_censexp.types import Floats

_STEPS_MARKED = 40  # of the largest steps in the number watched, where the grid gets an edge


def laws_with_late_entry(
    likelihood: Likelihood, loc_weight: Density, scale_prior: Density
) -> list[JointLaw]:
    """Return the posterior or, if no unit was watched from the start, its two extremes.

    `loc_weight` is the prior that `loc` would have if every unit had been watched throughout.
    """
    rows = likelihood.test.records
    earliest = float(rows.entry.min())
    loc_prior = _number_watched(rows, likelihood.origin, loc_weight)
    if earliest == -math.inf:
        return [LocScalePosterior(likelihood, None, loc_prior, scale_prior)]
    times_scale = replace(scale_prior, logpdf=lambda x: scale_prior.logpdf(x) + np.log(x))
    before = LocScalePosterior(likelihood, earliest, scale_prior=times_scale)
    cap = likelihood.origin - earliest
    after = before
    share = 1.0
    if cap > 0:
        after = LocScalePosterior(likelihood, None, loc_prior, scale_prior)
        log_mass_before = before.log_evidence + loc_weight.logpdf(np.array(earliest))
        share = float(scipy.special.expit(log_mass_before - after.log_evidence))
    return [_BeforeOrAfter(before, after, share, gap) for gap in (math.inf, cap)]


def _number_watched(rows: Records, origin: float, weight: Density) -> Density:
    ages, which = np.unique(rows.entry, return_inverse=True)
    entering = np.bincount(which, rows.count)
    watched = np.cumsum(entering)
    steps = np.where(np.isfinite(ages) & (ages < origin), entering / watched, 0.0)
    marked = np.argsort(-steps)[: min(_STEPS_MARKED, np.count_nonzero(steps))]

    def logpdf(loc: Floats) -> Floats:
        number = watched[np.maximum(np.searchsorted(ages, loc) - 1, 0)]
        return np.log(number) + weight.logpdf(loc)

    return replace(DEFAULT_LOC_PRIOR, logpdf=logpdf, lower=ages[0], landmarks=lambda: ages[marked])


@dataclass(frozen=True)
class _BeforeOrAfter:
    """With chance `share`, `loc` precedes every entry, and is taken to lie at `gap`."""

    before: LocScalePosterior
    after: LocScalePosterior
    share: float
    gap: float

    @property
    def origin(self) -> float:
        return self.before.origin

    @property
    def typical(self) -> float:
        return self.before.typical

    def _mixed(self, before: float, after: float) -> float:
        return self.share * before + (1 - self.share) * after

    def scale_cdf(self, scale: float) -> float:
        return self._mixed(self.before.scale_cdf(scale), self.after.scale_cdf(scale))

    def scale_quantile(self, p: float) -> float:
        return solve_positive(lambda scale: self.scale_cdf(scale) - p, self.typical)

    def gap_quantile(self, p: float) -> float:
        return self.after.gap_quantile(p / (1 - self.share)) if p < 1 - self.share else self.gap

    def life_cdf(self, k: float, ahead: float) -> float:
        beyond_loc = ahead + self.gap
        before = (
            self.before.scale_cdf(beyond_loc / k)
            if k and 0 < beyond_loc < math.inf
            else float(beyond_loc > 0)
        )
        return self._mixed(before, self.after.life_cdf(k, ahead) if self.share < 1 else 0.0)
