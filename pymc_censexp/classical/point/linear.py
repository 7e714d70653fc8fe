"""The estimators of type II and progressive tests that are linear in the recorded times."""

from dataclasses import replace

from pymc_censexp.classical.estimate import Estimate, SufficientStatistics
from pymc_censexp.classical.lots.table import estimates, for_each_lot
from pymc_censexp.classical.point.common import (
    Given,
    exponential_estimate,
    kind_of,
    recorded_rows,
    require_exponential,
    with_note_as_warning,
)
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.engine.exponential.existence import check_both_estimable, check_scale_estimable
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.law import Law
from pymc_censexp.theory.laws.linear import linear_rule
from pymc_censexp.theory.laws.pivots import Pivots
from pymc_censexp.types import Loc


@for_each_lot(estimates)
def umvue(
    test: LifeTest, *, loc: Loc = "auto", scale: float | None = None, family: str | None = None
) -> Estimate:
    """Estimate without bias and with the least variance, for type II and progressive tests.

    With r failures, the first at u, and time on test v beyond it, ``scale = v / (r - 1)`` and
    ``loc = u - scale / n``. The estimate of R(t) is unbiased too:
    ``(1 - 1 / n) * (1 - (t - u) / v)**(r - 2)`` for ``u <= t < u + v``.

    Parameters
    ----------
    test : LifeTest, or list, Series or dict of LifeTest
        The data.
        Many tests give one DataFrame, whose ``note`` says why a lot has no answer.
    loc, scale : float, optional
        A known value; None means unknown.
    family : str, optional
        Any but the exponential is refused.

    Returns
    -------
    Estimate
        Standard errors are the exact standard deviations at the estimated `scale`. The estimate
        of `loc` can be negative; cutting it off at zero would bias it.

    Raises
    ------
    NotEstimableError
        For other designs, and for ``skip > 0`` with `loc` known. With ``skip > 0``, R(t) has no
        unbiased estimator, and `Estimate.reliability` raises.

    References
    ----------
    Hamelin (1970), table 3.1 and eq. 3.19.

    Examples
    --------
    >>> cx.umvue(cx.datasets.hamelin())
    Estimate(umvue: loc=5.615 (se 0.406), scale=5.778 (se 1.926))
    """
    require_exponential("umvue", family)
    return with_note_as_warning(linear_estimate("umvue", test, loc=loc, scale=scale))


@for_each_lot(estimates)
def blue(
    test: LifeTest, *, loc: Loc = "auto", scale: float | None = None, family: str | None = None
) -> Estimate:
    """Estimate by the best linear unbiased estimator, for type II and progressive tests.

    Let k failures be recorded, the first at u, with time on test v beyond it, and let A and B
    be the sums of ``1 / j`` and ``1 / j**2`` over ``j = n - skip, ..., n``. Then
    ``scale = v / (k - 1)`` and ``loc = u - A * scale``. With `loc` known,
    ``scale = (v + (u - loc) * A / B) / (k - 1 + A**2 / B)``.

    Parameters
    ----------
    test : LifeTest, or list, Series or dict of LifeTest
        The data.
        Many tests give one DataFrame, whose ``note`` says why a lot has no answer.
    loc, scale : float, optional
        A known value; None means unknown.
    family : str, optional
        Any but the exponential is refused.

    Returns
    -------
    Estimate
        Standard errors are the exact standard deviations at the estimated `scale`.

    References
    ----------
    Hamelin (1970), eq. 3.9; Haines (2014), table 3.2.

    Examples
    --------
    >>> cx.blue(cx.datasets.hamelin(), loc=5)
    Estimate(blue: loc=5 (known), scale=6.7 (se 2.119))
    """
    require_exponential("blue", family)
    return with_note_as_warning(linear_estimate("blue", test, loc=loc, scale=scale))


@for_each_lot(estimates)
def amle(
    test: LifeTest, *, loc: Loc = "auto", scale: float | None = None, family: str | None = None
) -> Estimate:
    """Estimate by linearised maximum likelihood, for type II and progressive tests.

    It differs from `mle` only when ``skip > 0`` and `loc` is known. In the notation of `blue`,
    with ``L = log(n / (n - skip))`` and ``c = L * n * (n - skip) / skip``, it is then
    ``scale = (v + c * (u - loc)) / (k + c * L)``.

    Parameters
    ----------
    test : LifeTest, or list, Series or dict of LifeTest
        The data.
        Many tests give one DataFrame, whose ``note`` says why a lot has no answer.
    loc, scale : float, optional
        A known value; None means unknown.
    family : str, optional
        Any but the exponential is refused.

    Returns
    -------
    Estimate
        Standard errors are the exact standard deviations at the estimated `scale`.

    References
    ----------
    Haines (2014), appendix eq. 31.

    Examples
    --------
    >>> cx.amle(cx.LifeTest([7, 9, 15], cx.TypeII(5, skip=2)), loc=0)
    Estimate(amle: loc=0 (known), scale=7.427 (se 3.395))
    """
    require_exponential("amle", family)
    return with_note_as_warning(linear_estimate("amle", test, loc=loc, scale=scale))


def linear_estimate(
    method: str, test: LifeTest, *, loc: Loc = "auto", scale: float | None = None
) -> Estimate:
    """Return one of the three, without its warning."""
    given = Given.read(test, loc, scale)
    scheme = test.scheme
    if not scheme.timed:
        raise NotEstimableError(
            f"There is no {method} for {kind_of(test)}: it needs a fixed number of timed failures, "
            "as in a TypeII or Progressive design. Use mle and confint."
        )
    rule = linear_rule(Pivots.of(scheme), method, given.known)
    first = recorded_rows(test, given.loc).bound
    likelihood = Likelihood(test)
    recorded = Likelihood(test.as_recorded()) if test.rounded_to else likelihood
    if recorded.later_exposure == 0 and given.loc is not None:
        check_scale_estimable(recorded, given.loc)
    elif recorded.later_exposure == 0 and given.scale is None:
        check_both_estimable(recorded)

    origin = first if given.loc is None else given.loc
    shift, best_scale = rule.apply(first - origin, recorded.later_exposure, given.scale or 0.0)
    law = Law(origin + shift, best_scale)
    estimate = exponential_estimate(method, likelihood, given, law, rule.covariance)
    if method != "umvue":
        return estimate
    statistics = SufficientStatistics(
        first, recorded.later_exposure, scheme.n, scheme.timed, scheme.skip
    )
    return replace(estimate, _unbiased_from=statistics)
