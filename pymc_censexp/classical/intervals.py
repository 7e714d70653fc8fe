"""Confidence intervals: the best method for each design."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import singledispatch

import pandas as pd

from pymc_censexp.classical.likelihood_ratio import METHOD, likelihood_ratio
from pymc_censexp.classical.limits import (
    POSITIVE,
    UNIT,
    IntervalMethod,
    KnownLoc,
    Limits,
    without_failures,
)
from pymc_censexp.classical.pivotal import Pivotal, gamma_limits, known_loc_limits
from pymc_censexp.designs import FailureLimited, TimeLimited
from pymc_censexp.inputs.columns import read_mission_times
from pymc_censexp.inputs.scalars import one_of, probability
from pymc_censexp.lifetest import LifeTest, check_test
from pymc_censexp.loglik.likelihood import Likelihood
from pymc_censexp.theory.numerics import solve_positive
from pymc_censexp.theory.pivots import Pivots
from pymc_censexp.theory.time_limited import StoppingRule
from pymc_censexp.threads import one_at_a_time
from pymc_censexp.types import Column

MAX_EXACT_FAILURES = 1000
_EXACT_LAW = "exact law of the MLE"


@one_at_a_time()
def confint(
    test: LifeTest,
    prob: float = 0.95,
    *,
    loc: float | None = None,
    side: str = "two-sided",
    times: Column = (),
) -> pd.DataFrame:
    """Compute confidence intervals for `loc`, `scale` and R(t), exact wherever possible.

    Type II and progressive tests invert the pivots ``(u - loc) / scale`` and ``v / scale``. Type
    I and hybrid tests with up to 1,000 failures invert the exact law of the MLE of `scale`,
    counting no failures as an infinite estimate. All else uses the likelihood ratio.

    Parameters
    ----------
    test : LifeTest
        The data.
    prob : float, default 0.95
        The confidence level.
    loc : float, optional
        The threshold, if known. It then has no row.
    side : {"two-sided", "lower", "upper"}
        Both limits, or one. Two-sided intervals have equal tails, except that the one for `loc`
        is the shortest.
    times : array_like, optional
        Times t for which to add a row ``R(t)``.

    Returns
    -------
    pandas.DataFrame
        Rows ``loc``, ``scale``, ``R(10)``, ...; columns ``lower``, ``upper``, ``method`` and
        ``exact``.

    References
    ----------
    Hamelin (1970), chapter IV, for type II tests.
    """
    check_test(test)
    one_of("side", side, ("two-sided", "lower", "upper"))
    prob, missions = probability("prob", prob), read_mission_times(times)
    method = interval_method(test.design, test, test.known_loc(loc))
    quantities = {"loc": method.loc(), "scale": method.scale()}
    quantities.update((label, method.reliability(time)) for label, time in missions.items())
    rows = {
        name: (*map(float, limits.interval(prob, side)), limits.method, limits.exact)
        for name, limits in quantities.items()
        if limits is not None
    }
    return pd.DataFrame.from_dict(rows, "index", columns=["lower", "upper", "method", "exact"])


@singledispatch
def interval_method(design: object, test: LifeTest, loc: float | None) -> IntervalMethod:
    """Return the best interval method for the design of `test`."""
    return likelihood_ratio(Likelihood(test), loc)


@interval_method.register
def _failure_limited(design: FailureLimited, test: LifeTest, loc: float | None) -> IntervalMethod:
    likelihood, pivots = Likelihood(test), Pivots.of(design)
    if loc is None:
        likelihood.check_both_estimable()
        return Pivotal(pivots, likelihood.origin, likelihood.beyond)
    likelihood.check_scale_estimable(loc)
    return KnownLoc(loc, known_loc_limits(pivots, likelihood.origin - loc, likelihood.beyond))


@dataclass(frozen=True)
class _Combined:
    loc: Callable[[], Limits | None]
    scale: Callable[[], Limits]
    reliability: Callable[[float], Limits]


@interval_method.register
def _time_limited(design: TimeLimited, test: LifeTest, loc: float | None) -> IntervalMethod:
    likelihood, rule = Likelihood(test), StoppingRule.of(design)
    failures, first = likelihood.failures, test.records.bound
    if loc is None and failures <= 1 and likelihood.beyond == 0:
        return _Combined(
            lambda: Limits.uninformative((-math.inf, first), exact=True),
            lambda: Limits.uninformative(POSITIVE, exact=True),
            lambda t: Limits.uninformative(UNIT, exact=True),
        )
    approximate = likelihood_ratio(likelihood, loc)
    if failures > MAX_EXACT_FAILURES:
        reason = f"{METHOD} (more than {MAX_EXACT_FAILURES:,} failures)"
        scale = replace(approximate.scale(), method=reason)
    elif loc is None:
        # Given the first failure, the other units are a test of the same kind with loc known.
        rest = rule.after_first_failure()
        scale = _exact_limits(rest, design.t_max - first, failures - 1, likelihood.beyond)
    else:
        scale = _exact_limits(rule, design.t_max - loc, failures, test.records.exposure(loc))
    if loc is None:
        return _Combined(approximate.loc, lambda: scale, approximate.reliability)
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
