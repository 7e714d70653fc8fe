"""A test of constant hazard."""

import math
from typing import NamedTuple

import scipy

from pymc_censexp.classical.checks.resolution import apparent_step
from pymc_censexp.classical.checks.total_time import TotalTime
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.errors import NotEstimableError, warn

_TOLERATED_SHIFT = 0.3  # standard deviations, by which rounding may move the statistic
_MAX_SPLINE_TERMS = 10_000  # the exact law costs their square


class ExponentialityResult(NamedTuple):
    """The standardised statistic, positive for wear-out, and its two-sided p-value."""

    statistic: float
    pvalue: float


def exponentiality_test(test: LifeTest, *, loc: float | None = None) -> ExponentialityResult:
    """Test for a constant hazard against one that rises or falls.

    The normalised spacings of exponential data are independent with equal means, so the k shares
    of the total time on test that had passed at each failure are ordered uniforms. The statistic
    is ``(sum(shares) - k / 2) / sqrt(k / 12)``, referred to the law of a sum of k uniforms. That
    law is exact for type II and progressive tests, and a close approximation otherwise.

    Parameters
    ----------
    test : LifeTest
        Data with timed failures of single units.
    loc : float, optional
        The threshold, if known. Otherwise, and always when ``skip > 0``, time is counted from
        the first recorded failure.

    Returns
    -------
    statistic : float
        Positive when the hazard rises, negative when it falls.
    pvalue : float
        Two-sided.

    Notes
    -----
    Beyond 10,000 failures the normal law is used, which is within 1e-5 of the exact p-value.
    Rounded times are used as recorded, with a warning if they are coarse enough to change the size.

    Examples
    --------
    >>> test = cx.datasets.bartholomew()
    >>> round(cx.exponentiality_test(test, loc=0).pvalue, 2)
    0.95
    """
    curve = TotalTime.of(test, loc)
    terms = int(curve.counts.sum())
    total = float(curve.counts @ curve.shares)
    if curve.ends_with_failure:  # the last share is 1 whatever the law
        terms = terms - 1
        total = total - 1
    if not terms:
        raise NotEstimableError("The test needs at least two spacings: there are too few failures.")
    statistic = (total - terms / 2) / math.sqrt(terms / 12)
    _warn_of_coarse_times(test, loc)
    nearer_tail = min(total, terms - total)
    if terms <= _MAX_SPLINE_TERMS:
        tail = scipy.stats.irwinhall.cdf(nearer_tail, terms)
    else:
        tail = scipy.special.ndtr(-abs(statistic))
    return ExponentialityResult(statistic, min(2 * float(tail), 1.0))


def _warn_of_coarse_times(test: LifeTest, loc: float | None) -> None:
    likelihood = Likelihood(test)
    step = apparent_step(likelihood) if test.rounded_to is None else test.rounded_to.step
    shift = step * test.n / likelihood.rough_scale(loc) / math.sqrt(likelihood.failures)
    if shift > _TOLERATED_SHIFT:
        warn(
            f"Times rounded to {step:.6g} are too coarse for this test, which may reject too often "
            "or too seldom. Compare with another law by leave-one-out instead, or, if the times "
            "are exact, pass resolution=0."
        )
