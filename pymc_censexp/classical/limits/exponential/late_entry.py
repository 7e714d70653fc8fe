"""Conditional limits for an unknown `loc` when units entered late. The method is ours.

Conditional limits are the quantiles of a posterior. When all units are watched from the start, its
prior is flat in `loc`. That prior is really flat in the time on test between `loc` and the first
failure, because this time, over `scale`, is a standard exponential. With late entry, fewer units
gather time on test at early ages. So the prior of `loc` at each age is the number of units that had
entered by then. With timed failures, this gives exactly the pivots of `first_failure`.

If every unit entered late, no unit was watched before the earliest entry. The threshold may still
lie there, and the data cannot say how far back. The posterior then has two parts:

- `loc` lies after the earliest entry, with the prior above;
- `loc` lies before it. The likelihood is then the same wherever it lies. Had the watch reached
  further back, the standard exponential would have given that stretch the weight `scale`.

The second part is put once at the earliest entry and once at minus infinity. Each limit is the more
cautious of the two.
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

_STEPS_MARKED = 40  # of the largest steps in the number entered, where the grid gets an edge


def laws_with_late_entry(
    likelihood: Likelihood, usual_loc_prior: Density, scale_prior: Density
) -> list[JointLaw]:
    """Return the posterior or, if every unit entered late, its two extremes.

    `usual_loc_prior` is the prior that `loc` would have if every unit had been watched throughout.
    """
    rows = likelihood.test.records
    earliest_entry = float(rows.entry.min())
    loc_prior = _times_number_entered(usual_loc_prior, rows, likelihood.origin)
    if earliest_entry == -math.inf:
        return [LocScalePosterior(likelihood, None, loc_prior, scale_prior)]

    times_scale = replace(scale_prior, logpdf=lambda x: scale_prior.logpdf(x) + np.log(x))
    before = LocScalePosterior(likelihood, earliest_entry, scale_prior=times_scale)
    gap_to_entry = likelihood.origin - earliest_entry
    if gap_to_entry > 0:
        after = LocScalePosterior(likelihood, None, loc_prior, scale_prior)
        log_weight_before = before.log_evidence + usual_loc_prior.logpdf(np.array(earliest_entry))
        chance_before = float(scipy.special.expit(log_weight_before - after.log_evidence))
    else:  # a unit failed as soon as the watch began, so loc cannot be later
        after = before
        chance_before = 1.0
    return [_TwoParts(before, after, chance_before, gap) for gap in (math.inf, gap_to_entry)]


def _times_number_entered(prior: Density, rows: Records, first_failure: float) -> Density:
    """Multiply a prior of `loc` by the number of units that had entered before each age."""
    entry_ages, which = np.unique(rows.entry, return_inverse=True)
    entering = np.bincount(which, rows.count)
    entered = np.cumsum(entering)

    def logpdf(loc: Floats) -> Floats:
        last_entry = np.maximum(np.searchsorted(entry_ages, loc) - 1, 0)
        return np.log(entered[last_entry]) + prior.logpdf(loc)

    # The prior jumps at each entry, and the quadrature must know of the largest jumps.
    matters = np.isfinite(entry_ages) & (entry_ages < first_failure)
    relative_jumps = np.where(matters, entering / entered, 0.0)
    largest = np.argsort(-relative_jumps)[: min(_STEPS_MARKED, np.count_nonzero(matters))]
    return replace(
        DEFAULT_LOC_PRIOR, logpdf=logpdf, lower=entry_ages[0], landmarks=lambda: entry_ages[largest]
    )


@dataclass(frozen=True)
class _TwoParts:
    """The mixture of the posteriors with `loc` `before` the earliest entry and `after` it.

    In the first, `loc` is taken to precede the first failure by `gap_before`.
    """

    before: LocScalePosterior
    after: LocScalePosterior
    chance_before: float
    gap_before: float

    @property
    def origin(self) -> float:
        return self.before.origin

    @property
    def typical(self) -> float:
        return self.before.typical

    def _mixed(self, if_before: float, if_after: float) -> float:
        return self.chance_before * if_before + (1 - self.chance_before) * if_after

    def scale_cdf(self, scale: float) -> float:
        return self._mixed(self.before.scale_cdf(scale), self.after.scale_cdf(scale))

    def scale_quantile(self, p: float) -> float:
        return solve_positive(lambda scale: self.scale_cdf(scale) - p, self.typical)

    def gap_quantile(self, p: float) -> float:
        chance_after = 1 - self.chance_before  # which holds all the shorter gaps
        return self.after.gap_quantile(p / chance_after) if p < chance_after else self.gap_before

    def life_cdf(self, k: float, ahead: float) -> float:
        beyond_loc = ahead + self.gap_before
        if k and 0 < beyond_loc < math.inf:
            if_before = self.before.scale_cdf(beyond_loc / k)
        else:  # then the scale makes no difference
            if_before = float(beyond_loc > 0)
        if_after = self.after.life_cdf(k, ahead) if self.chance_before < 1 else 0.0
        return self._mixed(if_before, if_after)
