"""Limits for type I and hybrid tests, from the exact law of the MLE of `scale`."""

import math
from dataclasses import dataclass, replace

from pymc_censexp.classical.limits.exponential.base import (
    ExponentialMethod,
    KnownLoc,
    without_failures,
)
from pymc_censexp.classical.limits.exponential.envelope import Envelope
from pymc_censexp.classical.limits.exponential.first_failure import first_failure_limits
from pymc_censexp.classical.limits.exponential.likelihood_ratio import likelihood_ratio
from pymc_censexp.classical.limits.exponential.pivotal import gamma_limits
from pymc_censexp.classical.limits.interface import LIKELIHOOD_RATIO, Limits
from pymc_censexp.engine.exponential.existence import check_scale_estimable
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.numerics.roots import solve_positive
from pymc_censexp.quantities import POSITIVE, REAL_LINE, UNIT_INTERVAL, Quantity
from pymc_censexp.theory.laws.time_limited import StoppingRule
from pymc_censexp.types import Reals

MAX_EXACT_FAILURES = 1000
_EXACT_LAW = "exact law of the MLE"


def time_limited_limits(likelihood: Likelihood, loc: float | None) -> ExponentialMethod:
    """Return the limits; with `loc` unknown, all but those of `scale` come from the pivots."""
    if loc is not None:
        if likelihood.failures:
            check_scale_estimable(likelihood, loc)
        return KnownLoc(loc, _scale_limits(likelihood, loc))
    if likelihood.failures <= 1 and likelihood.later_exposure == 0:
        return _NoInformation(likelihood.test.records.bound)
    pivots = first_failure_limits(likelihood)
    return _WithScale(pivots.members, pivots.method, _scale_limits(likelihood, None))


def _scale_limits(likelihood: Likelihood, loc: float | None) -> Limits:
    test = likelihood.test
    if likelihood.failures > MAX_EXACT_FAILURES:
        reason = f"{LIKELIHOOD_RATIO} (more than {MAX_EXACT_FAILURES:,} failures)"
        return replace(likelihood_ratio(likelihood, loc).scale(), method=reason)
    rule = StoppingRule.of(test.scheme)
    if loc is not None:
        duration = test.scheme.time_limit - loc
        return _exact_limits(rule, duration, likelihood.failures, test.records.exposure(loc))
    # Given the first failure, the other units are a test of the same kind with loc known.
    duration = test.scheme.time_limit - likelihood.origin
    rest = rule.after_first_failure()
    return _exact_limits(rest, duration, likelihood.failures - 1, likelihood.later_exposure)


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


@dataclass(frozen=True)
class _WithScale(Envelope):
    of_scale: Limits

    def scale(self) -> Limits:
        return self.of_scale


@dataclass(frozen=True)
class _NoInformation(ExponentialMethod):
    """A test with no time on test after a first failure, which only bounds `loc`."""

    first_failure: float

    @property
    def latest_loc(self) -> Reals:
        """The first failure."""
        return self.first_failure

    def loc(self) -> Limits:
        return Limits.uninformative((-math.inf, self.first_failure), exact=True)

    def scale(self) -> Limits:
        return Limits.uninformative(POSITIVE, exact=True)

    def life(self, k: float) -> Limits:
        return Limits.uninformative(REAL_LINE, exact=True)

    def reliability(self, t: float) -> Limits:
        return Limits.uninformative(UNIT_INTERVAL, exact=True)

    def by_formula(self, quantity: Quantity) -> Limits:
        return Limits.uninformative(quantity.space, exact=True)
