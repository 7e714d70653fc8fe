"""A test of constant hazard."""

import math
from typing import NamedTuple

import scipy

from pymc_censexp.classical.checks.resolution import apparent_step
from pymc_censexp.classical.checks.total_time import TotalTime
from pymc_censexp.classical.lots.table import for_each_lot, p_values
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.errors import NotEstimableError, warn
from pymc_censexp.types import Loc

_TOLERATED_SHIFT = 0.3  # standard deviations, by which rounding may move the statistic
_MAX_SPLINE_TERMS = 10_000  # the exact law costs their square


class ExponentialityResult(NamedTuple):
    """The standardised statistic, positive for wear-out, and its two-sided p-value."""

    statistic: float
    pvalue: float


@for_each_lot(p_values)
def exponentiality_test(test: LifeTest, *, loc: Loc = "auto") -> ExponentialityResult:
    """Test for a constant hazard against one that rises or falls.

    The normalised spacings of exponential data are independent with equal means, so the k shares
    of the total time on test that had passed at each failure are ordered uniforms. The statistic
    is ``(sum(shares) - k / 2) / sqrt(k / 12)``, referred to the law of a sum of k uniforms. That
    law is exact for type II and progressive tests, and a close approximation otherwise.

    Parameters
    ----------
    test : LifeTest, or list, Series or dict of LifeTest
        Data with timed failures of single units.
        Many tests give one DataFrame, whose ``note`` says why a lot has no answer.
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
    shares = SumOfShares.of(TotalTime.of(test, loc))
    if step := too_coarse_step(test, test.known_loc(loc)):
        warn(
            f"Times rounded to {step:.6g} are too coarse for this test, which may reject too often "
            "or too seldom. Compare with other laws by rank_families instead, or, if the times "
            "are exact, pass resolution=0."
        )
    return ExponentialityResult(shares.statistic, shares.p_value(_MAX_SPLINE_TERMS))


class SumOfShares(NamedTuple):
    """The `total` of so many shares, which under a constant hazard are uniform."""

    total: float
    terms: int

    @classmethod
    def of(cls, curve: TotalTime) -> "SumOfShares":
        """Add up the shares. If the test ended at a failure, its share is 1 whatever the law."""
        terms = int(curve.counts.sum()) - curve.ends_with_failure
        if not terms:
            raise NotEstimableError(
                "The test needs at least two spacings: there are too few failures."
            )
        return cls(float(curve.counts @ curve.shares) - curve.ends_with_failure, terms)

    @property
    def statistic(self) -> float:
        """The total, standardised."""
        return (self.total - self.terms / 2) / math.sqrt(self.terms / 12)

    def p_value(self, exact_up_to: int) -> float:
        """Return the two-sided p-value; with more terms than that, from the normal law."""
        if self.terms <= exact_up_to:
            tail = scipy.stats.irwinhall.cdf(min(self.total, self.terms - self.total), self.terms)
        else:
            tail = scipy.special.ndtr(-abs(self.statistic))
        return min(2 * float(tail), 1.0)


def too_coarse_step(test: LifeTest, loc: float | None) -> float:
    """Return the step of the rounding if it would change the size of the test, and otherwise 0."""
    likelihood = Likelihood(test)
    step = apparent_step(likelihood) if test.rounded_to is None else test.rounded_to.step
    if not step:
        return 0.0
    shift = step * test.n / likelihood.rough_scale(loc) / math.sqrt(likelihood.failures)
    return step if shift > _TOLERATED_SHIFT else 0.0
