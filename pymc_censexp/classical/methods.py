"""The best interval method for each kind of data."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from pymc_censexp.classical.conditional import CONDITIONAL, Conditional
from pymc_censexp.classical.likelihood_ratio import METHOD, Profile, likelihood_ratio
from pymc_censexp.classical.limits import (
    POSITIVE,
    REAL_LINE,
    UNIT,
    IntervalMethod,
    KnownLoc,
    Limits,
    one_for_each_tail,
    without_failures,
)
from pymc_censexp.classical.pivotal import Pivotal, gamma_limits, known_loc_limits
from pymc_censexp.designs import FailureLimited, OrderStatistic, TimeLimited
from pymc_censexp.errors import NotEstimableError, warn
from pymc_censexp.lifetest import LifeTest
from pymc_censexp.loglik.grid import Grid
from pymc_censexp.loglik.likelihood import Likelihood
from pymc_censexp.loglik.priors import scale_power
from pymc_censexp.loglik.propriety import check_proper
from pymc_censexp.theory.numerics import solve_positive
from pymc_censexp.theory.pivots import Pivots, pivotal_design
from pymc_censexp.theory.time_limited import StoppingRule

MAX_EXACT_FAILURES = 1000
MAX_GRID_TERMS = 5000
_FEW_FAILURES = 4
_EXACT_LAW = "exact law of the MLE"
_CHI_SQUARE = "chi-square (2d + 2 below)"


def best_method(likelihood: Likelihood, loc: float | None) -> IntervalMethod:
    """Return the default interval method."""
    test = likelihood.test
    if (design := pivotal_design(test)) and not test.rounded_to:
        return _failure_limited(design, likelihood, loc)
    if isinstance(test.design, TimeLimited) and not (test.rounded_to and likelihood.failures):
        return _time_limited(test.design, likelihood, loc)
    regular = likelihood.right_censored and not isinstance(test.design, OrderStatistic)
    if loc is None:
        if not regular and likelihood.bent_rows <= MAX_GRID_TERMS:
            with contextlib.suppress(NotEstimableError):  # as when each unit was inspected once
                return conditional(likelihood, loc)
        return likelihood_ratio(likelihood, loc)
    if regular:
        return KnownLoc(loc, _chi_square(likelihood, loc))
    if _is_equivariant(test) and likelihood.bent_rows <= MAX_GRID_TERMS:
        return conditional(likelihood, loc)
    if not (test.rounded_to and likelihood.failures) or test.rank:
        return likelihood_ratio(likelihood, loc)
    limits = conditional(likelihood, loc).scale()
    if test.records.survived.any() and not test.ties:  # the clock stopped it between failures
        one_more = Conditional(Grid(likelihood, loc, scale_prior=scale_power(-2))).scale()
        limits = one_for_each_tail(one_more, limits, f"{CONDITIONAL} (d + 1 below)")
    return KnownLoc(loc, limits)


def conditional(likelihood: Likelihood, loc: float | None) -> IntervalMethod:
    """Return the conditional limits, or say why the data have none."""
    try:
        check_proper(likelihood, loc, flat_loc=loc is None, scale_power=-1)
    except NotEstimableError as error:
        reason = str(error).split(": ")[1].split(". Give")[0].removesuffix(" for an improper prior")
        way_out = "Fix loc, for example loc=0" if loc is None else "Try method='likelihood ratio'"
        raise NotEstimableError(
            f"There is no conditional interval: {reason}. {way_out}, or use fit with priors."
        ) from error
    method = Conditional(Grid(likelihood, loc), _is_equivariant(likelihood.test))
    return method if loc is None else KnownLoc(loc, method.scale())


def _is_equivariant(test: LifeTest) -> bool:
    """Tell whether the design moves with a shift and a change of unit."""
    unlimited = isinstance(test.design, OrderStatistic) and test.design.t_max == math.inf
    return (unlimited or isinstance(test.design, FailureLimited)) and not test.rounded_to


def warn_of_poor_coverage(method: IntervalMethod, likelihood: Likelihood) -> None:
    """Warn where the limits for an unknown `loc` were measured to miss too often."""
    test, failures = likelihood.test, likelihood.failures
    if isinstance(method, Profile) and failures <= 10:
        warn(
            f"With {failures} failures and loc unknown, these likelihood-ratio limits can miss "
            "several times as often as they say. Fix loc, for example loc=0."
        )
    clocked = not test.ties and 2 * failures < test.records.units()
    if isinstance(method, Conditional) and clocked and failures <= _FEW_FAILURES:
        warn(
            f"With {failures} failures among mostly censored units and loc unknown, the lower "
            "limits miss about twice as often as they say. Fix loc, for example loc=0, or ask for "
            "a higher prob."
        )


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
    limits = one_for_each_tail(
        gamma_limits(exposure, failures + 1), gamma_limits(exposure, failures), _CHI_SQUARE
    )
    return replace(limits, exact=exact)


def _failure_limited(
    design: FailureLimited, likelihood: Likelihood, loc: float | None
) -> IntervalMethod:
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


def _time_limited(design: TimeLimited, likelihood: Likelihood, loc: float | None) -> IntervalMethod:
    test, rule = likelihood.test, StoppingRule.of(design)
    failures, first = likelihood.failures, test.records.bound
    if loc is None and failures <= 1 and likelihood.beyond == 0:
        return _Combined(
            lambda: Limits.uninformative((-math.inf, first), exact=True),
            lambda: Limits.uninformative(POSITIVE, exact=True),
            lambda k: Limits.uninformative(REAL_LINE, exact=True),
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
        return _Combined(approximate.loc, lambda: scale, approximate.life, approximate.reliability)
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
