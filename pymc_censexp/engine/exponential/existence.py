"""Whether the exponential's MLE exists for one test and, if it does not, why."""

import math

import numpy as np

from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.inputs.scalars import show

_IDENTIFYING_DEVIANCE = -2 * math.log(0.05)  # the 95% point of chi-square with 2 degrees
# Stricter than a test would be: the samples that pass by chance all put loc far too late.
_RULED_OUT = 1e-4


def check_any_failure(likelihood: Likelihood) -> None:
    """Refuse data whose likelihood grows with `scale` for ever."""
    if not likelihood.failures:
        raise NotEstimableError(
            "No failures were seen, so the likelihood has no maximum. With loc known, "
            "confint(test, loc=...) gives a lower bound on scale, and fit gives a posterior "
            "under a proper scale_prior."
        )


def check_scale_estimable(likelihood: Likelihood, loc: float) -> None:
    """Refuse data whose likelihood grows as `scale` falls to zero."""
    if likelihood.test.records.exposure(loc) == 0:
        raise NotEstimableError(
            f"No unit is known to have run beyond loc={show(loc)}, so the likelihood is "
            "largest at scale 0. Check loc, or use fit with a scale_prior."
        )


def check_both_estimable(likelihood: Likelihood) -> None:
    """Refuse data in which `loc` and `scale` cannot be told apart."""
    rows = likelihood.test.records
    if (
        rows.exposure(likelihood.origin) if likelihood.test.rank else likelihood.later_exposure
    ) == 0:
        raise NotEstimableError(
            f"No unit is known to have run beyond the first failure, {show(likelihood.origin)}, so "
            "there is no time on test to estimate scale from and the data cannot identify "
            "both loc and scale. Fix loc, for example loc=0, or use fit with priors."
        )
    if np.all(rows.survived | (rows.lower == -np.inf)):
        failed, working = (
            np.average(rows.time[part] - likelihood.origin, weights=rows.count[part])
            for part in (~rows.survived, rows.survived)
        )
        if failed <= working:
            raise NotEstimableError(
                "The units found failed were inspected no later, on average, than those found "
                "working, so the data cannot identify loc. Fix it, for example loc=0."
            )


def check_loc_estimable(likelihood: Likelihood, scale: float | None) -> None:
    """Refuse data that any early `loc` fits."""
    if likelihood.test.records.lower.max() == -np.inf:
        raise NotEstimableError("No unit was ever seen working, so the data cannot identify loc.")
    if likelihood.early_exposure.levels_off:
        early = likelihood.early_exposure.totals[-1]
        if scale:
            deviance = 2 * early / scale
        else:
            deviance = 2 * likelihood.failures * np.log1p(early / likelihood.later_exposure)
        if deviance <= _IDENTIFYING_DEVIANCE:
            raise NotEstimableError(
                "The data cannot identify loc: every unit entered late, and by lack of memory "
                f"any loc before the earliest entry, {show(likelihood.units.entry.min())}, fits "
                "about as well as the first failure. Fix loc, for example loc=0."
            )


def loc_may_precede_entries(likelihood: Likelihood) -> bool:
    """Tell whether every unit entered late, and too little time passed before failures began.

    If `loc` precedes every entry, the ratio of the time on test before the first failure to
    that after it exceeds x with chance ``(1 + x)**-(d - 1)``.
    """
    rows = likelihood.test.records
    if rows.entry.min() == -np.inf:
        return False
    if not likelihood.failures:
        return True
    start = float(rows.lower[~rows.survived].min())
    found = rows[rows.inspected]
    after = rows.exposure(start) + (found.upper - found.lower) @ found.count
    before = rows.exposure(float(rows.entry.min())) - rows.exposure(start)
    return not after or bool((1 + before / after) ** (1 - likelihood.failures) > _RULED_OUT)
