"""The best interval method for each kind of data."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pymc_censexp.classical.limits.envelope import widest
from pymc_censexp.classical.limits.exponential.binomial import binomial_limits, common_inspection
from pymc_censexp.classical.limits.exponential.conditional import (
    conditional,
    conditional_by_tail,
    has_conditional_limits,
)
from pymc_censexp.classical.limits.exponential.first_failure import first_failure_limits
from pymc_censexp.classical.limits.exponential.likelihood_ratio import METHOD, likelihood_ratio
from pymc_censexp.classical.limits.exponential.pivotal import (
    Pivotal,
    gamma_limits,
    known_loc_limits,
)
from pymc_censexp.classical.limits.interface import (
    POSITIVE,
    REAL_LINE,
    UNIT,
    IntervalMethod,
    KnownLoc,
    Limits,
    without_failures,
)
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.plan import Plan
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.numerics.roots import solve_positive
from pymc_censexp.theory.laws.pivots import Pivots
from pymc_censexp.theory.laws.time_limited import StoppingRule

MAX_EXACT_FAILURES = 1000
MAX_GRID_TERMS = 5000
_EXACT_LAW = "exact law of the MLE"
_CHI_SQUARE = "chi-square (2d + 2 below)"


def best_method(likelihood: Likelihood, loc: float | None) -> IntervalMethod:
    """Return the default interval method."""
    test, failures = likelihood.test, likelihood.failures
    if test.plan.timed and not test.rounded_to:
        return _failure_limited(test.plan, likelihood, loc)
    if test.plan.failure_range and not (test.rounded_to and failures):
        return _time_limited(test.plan, likelihood, loc)
    if likelihood.right_censored and not test.plan.replicate:
        if loc is None:
            return _first_failure(likelihood)
        return KnownLoc(loc, _chi_square(likelihood, loc))
    if loc is not None and test.design is None and (time := common_inspection(test.records, loc)):
        return KnownLoc(loc, binomial_limits(failures, test.records.units(), time))
    terms = likelihood.bent_rows if loc is None or test.design else likelihood.window_rows
    if terms > MAX_GRID_TERMS or not has_conditional_limits(likelihood, loc):
        return likelihood_ratio(likelihood, loc)  # as when each unit was inspected once
    return conditional_by_tail(likelihood, loc, clocked=_is_clocked(test))


def _is_clocked(test: LifeTest) -> bool:
    """Tell whether a clock, and not the failure of another unit, ended the watch of any."""
    if test.plan.timed:
        return False
    rows = test.records
    left_at_failures = np.append(rows.lower[rows.exact], [tie.lower for tie in test.ties])
    return not np.isin(rows.lower[rows.survived], left_at_failures).all()


def _first_failure(likelihood: Likelihood) -> IntervalMethod:
    likelihood.check_any_failure()
    likelihood.check_both_estimable()
    return first_failure_limits(likelihood, clocked=_is_clocked(likelihood.test))


METHODS: dict[str, Callable[[Likelihood, float | None], IntervalMethod]] = {
    "auto": best_method,
    "conditional": conditional,
    METHOD: likelihood_ratio,
}


def _chi_square(likelihood: Likelihood, loc: float) -> Limits:
    """Count the failures as Poisson, so that the lower limit allows for one more."""
    exposure, failures = likelihood.units.exposure(loc), likelihood.failures
    exact = likelihood.test.totals is not None  # in a set total time, the count is Poisson
    if not failures:
        return without_failures(exposure, _CHI_SQUARE, exact=exact)
    likelihood.check_scale_estimable(loc)
    counts = failures, failures + 1
    return replace(widest([gamma_limits(exposure, x) for x in counts], _CHI_SQUARE), exact=exact)


def _failure_limited(design: Plan, likelihood: Likelihood, loc: float | None) -> IntervalMethod:
    pivots = Pivots.of(design)
    if loc is None:
        likelihood.check_both_estimable()
        return Pivotal(pivots, likelihood.origin, likelihood.beyond)
    likelihood.check_scale_estimable(loc)
    return KnownLoc(loc, known_loc_limits(pivots, likelihood.origin - loc, likelihood.beyond))


@dataclass(frozen=True)
class _Combined:
    loc: Callable[[], Limits | None]
    scale: Callable[[], Limits]
    life: Callable[[float], Limits]
    reliability: Callable[[float], Limits]


def _time_limited(design: Plan, likelihood: Likelihood, loc: float | None) -> IntervalMethod:
    test, rule = likelihood.test, StoppingRule.of(design)
    failures, first = likelihood.failures, test.records.bound
    if loc is None and failures <= 1 and likelihood.beyond == 0:
        return _Combined(
            lambda: Limits.uninformative((-math.inf, first), exact=True),
            lambda: Limits.uninformative(POSITIVE, exact=True),
            lambda k: Limits.uninformative(REAL_LINE, exact=True),
            lambda t: Limits.uninformative(UNIT, exact=True),
        )
    if loc is None:
        likelihood.check_both_estimable()
    elif failures:
        likelihood.check_scale_estimable(loc)
    if failures > MAX_EXACT_FAILURES:
        reason = f"{METHOD} (more than {MAX_EXACT_FAILURES:,} failures)"
        scale = replace(likelihood_ratio(likelihood, loc).scale(), method=reason)
    elif loc is None:
        # Given the first failure, the other units are a test of the same kind with loc known.
        rest = rule.after_first_failure()
        scale = _exact_limits(rest, design.time_limit - first, failures - 1, likelihood.beyond)
    else:
        scale = _exact_limits(rule, design.time_limit - loc, failures, test.records.exposure(loc))
    if loc is None:
        pivots = _first_failure(likelihood)
        return _Combined(pivots.loc, lambda: scale, pivots.life, pivots.reliability)
    return KnownLoc(loc, scale)


def _exact_limits(rule: StoppingRule, duration: float, failures: int, exposure: float) -> Limits:
    if not failures:
        return without_failures(exposure, _EXACT_LAW, exact=True)
    if duration <= 0:  # the clock has run out, and only failure r can stop the test
        return gamma_limits(exposure, failures)
    estimate = exposure / failures
    cdf = rule.estimate_cdf(estimate / duration)

    def confidence(scale: float) -> float:
        return 1 - float(cdf(duration / scale))

    def quantile(p: float) -> float:
        return solve_positive(lambda x: confidence(x) - p, estimate, step=2 / math.sqrt(failures))

    return Limits(_EXACT_LAW, True, POSITIVE, quantile, confidence)
