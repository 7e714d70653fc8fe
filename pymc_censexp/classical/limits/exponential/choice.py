"""The best interval method for each kind of exponential data."""

from collections.abc import Callable
from dataclasses import replace

from pymc_censexp.classical.limits.exponential.base import (
    ExponentialMethod,
    KnownLoc,
    without_failures,
)
from pymc_censexp.classical.limits.exponential.binomial import binomial_limits, common_inspection
from pymc_censexp.classical.limits.exponential.conditional import (
    conditional,
    conditional_by_tail,
    has_conditional_limits,
)
from pymc_censexp.classical.limits.exponential.first_failure import first_failure_limits
from pymc_censexp.classical.limits.exponential.likelihood_ratio import likelihood_ratio
from pymc_censexp.classical.limits.exponential.pivotal import (
    Pivotal,
    gamma_limits,
    known_loc_limits,
)
from pymc_censexp.classical.limits.exponential.time_limited import time_limited_limits
from pymc_censexp.classical.limits.interface import LIKELIHOOD_RATIO, Limits, widest
from pymc_censexp.classical.limits.open_ends import without_unfelt_ends
from pymc_censexp.data.scheme import Scheme
from pymc_censexp.engine.exponential.existence import check_both_estimable, check_scale_estimable
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.families.law import EXPONENTIAL
from pymc_censexp.theory.laws.pivots import Pivots

MAX_GRID_TERMS = 5000
_CHI_SQUARE = "chi-square (2d + 2 below)"


def best_method(likelihood: Likelihood, loc: float | None) -> ExponentialMethod:
    """Return the default interval method."""
    test = without_unfelt_ends(likelihood.test, loc, EXPONENTIAL)
    if test is not likelihood.test:
        likelihood = Likelihood(test)
    if test.scheme.timed and not test.rounded_to:
        return _failure_limited(test.scheme, likelihood, loc)
    if test.scheme.failure_range and not (test.rounded_to and likelihood.failures):
        return time_limited_limits(likelihood, loc)
    if likelihood.right_censored and not test.scheme.replicate:
        if loc is None:
            return first_failure_limits(likelihood)
        return KnownLoc(loc, _chi_square(likelihood, loc))
    if loc is not None and test.design is None and (time := common_inspection(test.records, loc)):
        return KnownLoc(loc, binomial_limits(likelihood.failures, test.records.units(), time))
    terms = likelihood.terms_per_gap if loc is None or test.design else likelihood.terms_per_scale
    if terms > MAX_GRID_TERMS or not has_conditional_limits(likelihood, loc):
        return likelihood_ratio(likelihood, loc)  # as when each unit was inspected once
    return conditional_by_tail(likelihood, loc)


INTERVAL_METHODS: dict[str, Callable[[Likelihood, float | None], ExponentialMethod]] = {
    "auto": best_method,
    "conditional": conditional,
    LIKELIHOOD_RATIO: likelihood_ratio,
}


def _chi_square(likelihood: Likelihood, loc: float) -> Limits:
    """Count the failures as Poisson, so that the lower limit allows for one more."""
    exposure = likelihood.units.exposure(loc)
    failures = likelihood.failures
    exact = likelihood.test.totals is not None  # in a set total time, the count is Poisson
    if not failures:
        return without_failures(exposure, _CHI_SQUARE, exact=exact)
    check_scale_estimable(likelihood, loc)
    counts = failures, failures + 1
    return replace(widest([gamma_limits(exposure, x) for x in counts], _CHI_SQUARE), exact=exact)


def _failure_limited(
    design: Scheme, likelihood: Likelihood, loc: float | None
) -> ExponentialMethod:
    pivots = Pivots.of(design)
    if loc is None:
        check_both_estimable(likelihood)
        return Pivotal(pivots, likelihood.origin, likelihood.later_exposure)
    check_scale_estimable(likelihood, loc)
    return KnownLoc(
        loc, known_loc_limits(pivots, likelihood.origin - loc, likelihood.later_exposure)
    )
