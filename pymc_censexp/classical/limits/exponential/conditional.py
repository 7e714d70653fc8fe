"""Conditional confidence limits: quantiles of the posterior under ``1 / scale``, flat in `loc`.

They are exact wherever the design moves with a shift and a change of unit, as an order statistic
without a time limit does. With windows or a time limit the data move in steps, and each tail gets
a prior of its own. In terms of the rate ``v = 1 / scale`` and the width w of a window, these are

- ``1 / (exp(v * w) - 1)``, as if one failure had come a window later;
- 1, as if one more unit had failed when the clock stopped the test;
- ``1 / (1 - exp(-n * v * w))`` in place of that, if the test ended at a failure among n units.

For one inspection they give the exact binomial limits, and as w shrinks the chi-square ones. The
count in the first window tells where in it an unknown `loc` lies, and is a step of the same kind.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pymc_censexp.classical.limits.exponential.base import ExponentialMethod, KnownLoc
from pymc_censexp.classical.limits.exponential.envelope import Envelope
from pymc_censexp.classical.limits.exponential.joint import JointLaw, JointLimits
from pymc_censexp.classical.limits.exponential.late_entry import laws_with_late_entry
from pymc_censexp.classical.limits.interface import widest
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.exponential.posterior import LocScalePosterior
from pymc_censexp.engine.exponential.propriety import why_improper
from pymc_censexp.engine.priors import DEFAULT_LOC_PRIOR, DEFAULT_SCALE_PRIOR, Density, scale_power
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.numerics.special import log1mexp
from pymc_censexp.types import Floats

CONDITIONAL = "conditional, by quadrature"


def conditional(likelihood: Likelihood, loc: float | None) -> ExponentialMethod:
    """Return the limits under the prior ``1 / scale``, or say why the data have none."""
    if reason := _why_improper(likelihood, loc):
        way_out = "Fix loc, for example loc=0" if loc is None else "Try method='likelihood ratio'"
        raise NotEstimableError(
            f"There is no conditional interval: {reason}. {way_out}, or use fit with priors."
        )
    laws = _posteriors(likelihood, loc, DEFAULT_SCALE_PRIOR)
    return _widest_of(laws, likelihood, loc, CONDITIONAL)


def has_conditional_limits(likelihood: Likelihood, loc: float | None) -> bool:
    """Tell whether `conditional_by_tail` can answer."""
    if _saw_none_run(likelihood, loc):
        likelihood = Likelihood(_run_to_window_ends(likelihood.test))
    return _why_improper(likelihood, loc) is None


def _saw_none_run(likelihood: Likelihood, loc: float | None) -> bool:
    """Tell whether no unit is known to have run at all, so that the data fit any small scale."""
    return likelihood.test.records.exposure(likelihood.origin if loc is None else loc) == 0


def _why_improper(likelihood: Likelihood, loc: float | None) -> str | None:
    return why_improper(
        likelihood,
        loc,
        flat_loc=loc is None,
        scale_power=-1,
        from_first_entry=bool(likelihood.test.records.entry.min() > -math.inf),
    )


def conditional_by_tail(likelihood: Likelihood, loc: float | None) -> ExponentialMethod:
    """Return the widest limits under the priors of both tails."""
    clocked = likelihood.is_clocked
    test = likelihood.test
    if _is_equivariant(test):
        return conditional(likelihood, loc)
    width = _typical_window(likelihood, loc)
    favourable, unfavourable = _priors(test, width, clocked=clocked)
    laws: list[JointLaw] = []
    optimistic = likelihood
    if _saw_none_run(likelihood, loc):
        optimistic = Likelihood(_run_to_window_ends(test))
        laws += [_Instant(likelihood.origin, likelihood.span, gap) for gap in (0.0, width)]
    elif width or clocked:
        laws += _posteriors(likelihood, loc, unfavourable)
    if loc is None and _first_window_is_crowded(likelihood):
        for more in (1, -1):
            loc_prior = _loc_prior(likelihood.origin, width, more)
            laws += _posteriors(optimistic, None, favourable, loc_prior)
    else:
        laws += _posteriors(optimistic, loc, favourable)
    return _widest_of(laws, likelihood, loc, CONDITIONAL + " (d + 1 below)" * clocked)


def _posteriors(
    likelihood: Likelihood,
    loc: float | None,
    scale_prior: Density,
    loc_prior: Density = DEFAULT_LOC_PRIOR,
) -> list[JointLaw]:
    if loc is None and likelihood.test.records.has_late_entry:
        return laws_with_late_entry(likelihood, loc_prior, scale_prior)
    return [LocScalePosterior(likelihood, loc, loc_prior, scale_prior)]


def _widest_of(
    laws: list[JointLaw], likelihood: Likelihood, loc: float | None, method: str
) -> ExponentialMethod:
    exact = _is_equivariant(likelihood.test)
    all_late = likelihood.early_exposure.levels_off
    members = [JointLimits(law, method, exact, ends_at_origin=all_late) for law in laws]
    if loc is None:
        return Envelope(members, method)
    return KnownLoc(loc, widest([x.scale() for x in members], method))


def _is_equivariant(test: LifeTest) -> bool:
    """Tell whether the design moves with a shift and a change of unit."""
    return test.scheme.is_equivariant and not test.rounded_to


def _typical_window(likelihood: Likelihood, loc: float | None) -> float:
    """Return the mean width of the windows that hold the failures; a timed one has none."""
    test = likelihood.test
    if test.design is not None:
        return test.rounded_to.step if test.rounded_to else 0.0
    failed = test.records[~test.records.survived]
    widths = failed.upper - np.maximum(failed.lower, -math.inf if loc is None else loc)
    bounded = np.isfinite(widths)
    return float(np.average(widths[bounded], weights=failed.count[bounded]))


def _priors(test: LifeTest, width: float, *, clocked: bool) -> tuple[Density, Density]:
    """Return the prior of `scale` that favours a long life, and the one that does not."""

    def of_rate(logpdf: Callable[[Floats], Floats]) -> Density:
        if not width:
            return DEFAULT_SCALE_PRIOR
        return replace(DEFAULT_SCALE_PRIOR, logpdf=lambda x: logpdf(width / x) - 2 * np.log(x))

    favourable = of_rate(lambda z: -z - log1mexp(z))
    if not clocked:
        units = max((tie.n for tie in test.ties if not tie.backward), default=1)
        return favourable, of_rate(lambda z: -log1mexp(units * z))
    return favourable, scale_power(-2)


def _first_window_is_crowded(likelihood: Likelihood) -> bool:
    rows = likelihood.test.records
    first = rows.inspected & (rows.upper == likelihood.origin) & (rows.lower > -math.inf)
    return rows.units(first) > 1


def _loc_prior(origin: float, width: float, more: int) -> Density:
    """Return the prior of `loc` that counts so many `more` failures in the first window."""

    def logpdf(loc: Floats) -> Floats:
        return more * np.log(np.minimum(origin - loc, width))

    return replace(DEFAULT_LOC_PRIOR, logpdf=logpdf)


def _run_to_window_ends(test: LifeTest) -> LifeTest:
    """Let the units that left at a rounded failure stay until the end of its window."""
    rows = test.records
    lower = rows.lower.copy()
    for tie in test.ties:
        if not tie.backward:
            lower[rows.survived & (tie.lower <= rows.lower) & (rows.lower < tie.upper)] = tie.upper
    return LifeTest.of_rows(replace(rows, lower=lower)) if test.ties else test


@dataclass(frozen=True)
class _Instant:
    """The limit as `scale` shrinks to 0: all units fail at once, at `gap` before the origin."""

    origin: float
    typical: float
    gap: float

    def scale_cdf(self, scale: float) -> float:
        return 1.0

    def scale_quantile(self, p: float) -> float:
        return 0.0

    def gap_quantile(self, p: float) -> float:
        return self.gap

    def life_cdf(self, k: float, ahead: float) -> float:
        return float(ahead > -self.gap)
