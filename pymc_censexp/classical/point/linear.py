"""The five classical estimators."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pymc_censexp.classical.estimate import Estimate
from pymc_censexp.classical.limits.cautions import warn_of_unwatched_loc
from pymc_censexp.data.lifetest import LifeTest, check_test
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.errors import NotEstimableError, warn
from pymc_censexp.inputs.scalars import positive, show
from pymc_censexp.numerics.roots import solve_positive
from pymc_censexp.theory.laws.linear import linear_rule
from pymc_censexp.theory.laws.order_law import OrderLaw
from pymc_censexp.theory.laws.pivots import Pivots
from pymc_censexp.theory.laws.reliability import reliability, umvue_reliability
from pymc_censexp.theory.laws.replicates import CensoredOrderLaw
from pymc_censexp.types import Floats

ROUNDED_NOTE = "from rounded times taken as exact, and so not unbiased"


def mle(test: LifeTest, *, loc: float | None = None, scale: float | None = None) -> Estimate:
    """Estimate by maximum likelihood, for any design or records.

    For right-censored data with d failures, `loc` is the first failure and `scale` is the total
    time on test beyond `loc`, over d. Untimed failures and censored order statistics have no
    such formula, and the likelihood equations are solved by bracketing.

    Parameters
    ----------
    test : LifeTest
        The data.
    loc, scale : float, optional
        A known value; None means unknown. ``loc=0`` is the one-parameter exponential.

    Returns
    -------
    Estimate
        Standard errors come from the observed information. When the estimate of `loc` is the
        first failure, its standard error is `scale` over the number of units then at risk;
        at the start of the first window, that is added in quadrature.

    Raises
    ------
    NotEstimableError
        If the likelihood has no maximum, as when nothing failed.

    References
    ----------
    Hamelin (1970), chapter III; Fairbanks (1979), section II; Zacks (1984), section 3.

    Examples
    --------
    >>> cx.mle(cx.datasets.hamelin())
    Estimate(mle: loc=6 (se 0.3467), scale=5.2 (se 1.644))
    """
    loc, scale, known = _read_arguments(test, loc, scale)
    likelihood = Likelihood(test)
    gap, scale = likelihood.maximise(loc, scale)
    if loc is None:
        warn_of_unwatched_loc(likelihood)
    information, covariance = likelihood.information(gap, scale), np.zeros((2, 2))
    free = [index for index, name in enumerate(("loc", "scale")) if name != known]
    if loc is None and gap == 0:
        covariance[0, free.pop(0)] = max(likelihood.curve.slope(0.0), 1.0) ** -2
    covariance[np.ix_(free, free)] = np.linalg.inv(information[np.ix_(free, free)])
    if loc is None and gap > 0 and likelihood.is_corner(gap):
        # The estimate sits at the start of the first window, as it would at a timed failure.
        covariance[0, 0] += max(likelihood.curve.slope(gap), 1.0) ** -2
        covariance[1] = covariance[:, 1] = 0.0, 1 / information[1, 1]
    loc = likelihood.origin - gap if loc is None else loc
    return _estimate("mle", loc, scale, covariance, known)


def umvue(test: LifeTest, *, loc: float | None = None, scale: float | None = None) -> Estimate:
    """Estimate without bias and with the least variance, for type II and progressive tests.

    With r failures, the first at u, and time on test v beyond it, ``scale = v / (r - 1)`` and
    ``loc = u - scale / n``. The estimate of R(t) is unbiased too:
    ``(1 - 1 / n) * (1 - (t - u) / v)**(r - 2)`` for ``u <= t < u + v``.

    Parameters
    ----------
    test : LifeTest
        The data.
    loc, scale : float, optional
        A known value; None means unknown.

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
    return _warned(_umvue(test, loc=loc, scale=scale))


def _umvue(test: LifeTest, *, loc: float | None = None, scale: float | None = None) -> Estimate:
    estimate = _linear("umvue", test, loc, scale)
    unbiased = partial(_umvue_reliability, test.as_recorded(), estimate)
    return replace(estimate, _unbiased_reliability=unbiased)


def _umvue_reliability(test: LifeTest, estimate: Estimate, t: Floats) -> Floats:
    rows, first = test.records, test.records.bound
    if rows.inspected.any():
        raise NotEstimableError(
            "R(t) has no unbiased estimator when skip > 0. blue(test).reliability(t) plugs the "
            "same estimates into R(t)."
        )
    failures, after_first = rows.units(rows.exact), 1 - 1 / rows.units()
    if estimate.known == "loc":
        return umvue_reliability(t, estimate.loc, rows.exposure(estimate.loc), failures, 1.0)
    if estimate.known == "scale":
        return np.where(t < first, 1.0, after_first * reliability(t, first, estimate.scale))
    return umvue_reliability(t, first, rows.exposure(first), failures - 1, after_first)


def blue(test: LifeTest, *, loc: float | None = None, scale: float | None = None) -> Estimate:
    """Estimate by the best linear unbiased estimator, for type II and progressive tests.

    Let k failures be recorded, the first at u, with time on test v beyond it, and let A and B
    be the sums of ``1 / j`` and ``1 / j**2`` over ``j = n - skip, ..., n``. Then
    ``scale = v / (k - 1)`` and ``loc = u - A * scale``. With `loc` known,
    ``scale = (v + (u - loc) * A / B) / (k - 1 + A**2 / B)``.

    Parameters
    ----------
    test : LifeTest
        The data.
    loc, scale : float, optional
        A known value; None means unknown.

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
    return _warned(_linear("blue", test, loc, scale))


def amle(test: LifeTest, *, loc: float | None = None, scale: float | None = None) -> Estimate:
    """Estimate by linearised maximum likelihood, for type II and progressive tests.

    It differs from `mle` only when ``skip > 0`` and `loc` is known. In the notation of `blue`,
    with ``L = log(n / (n - skip))`` and ``c = L * n * (n - skip) / skip``, it is then
    ``scale = (v + c * (u - loc)) / (k + c * L)``.

    Parameters
    ----------
    test : LifeTest
        The data.
    loc, scale : float, optional
        A known value; None means unknown.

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
    return _warned(_linear("amle", test, loc, scale))


def mee(test: LifeTest, *, loc: float | None = None, scale: float | None = None) -> Estimate:
    """Estimate `scale` by the moment equation, for replicates of an order statistic.

    The estimate makes ``E[min(r-th failure, t_max)]`` equal to the mean recorded time. The
    expectation rises with `scale`, so bracketing finds the only root.

    Parameters
    ----------
    test : LifeTest
        Data of an `OrderStatistic` design.
    loc : float
        The known threshold. One equation cannot give two parameters.
    scale : None
        Must be unknown.

    Returns
    -------
    Estimate
        The standard error is the asymptotic one.

    References
    ----------
    Zacks (1984), section 2.

    Examples
    --------
    >>> cx.mee(cx.LifeTest([71, 90, 64], cx.OrderStatistic(30, 27, 90)), loc=0)
    Estimate(mee: loc=0 (known), scale=36.12 (se 5.049))
    """
    return _warned(_mee(test, loc=loc, scale=scale))


def _mee(test: LifeTest, *, loc: float | None = None, scale: float | None = None) -> Estimate:
    loc, _, known = _read_arguments(test, loc, scale)
    test, note = _as_recorded(test, loc)
    design, rows = test.plan, test.records
    if not design.replicate:
        raise NotEstimableError(f"mee is for OrderStatistic designs, not {_kind(test)}. Use mle.")
    if loc is None:
        raise NotEstimableError("mee has one equation and needs loc: pass loc=0, or use mle.")
    if rows.survived.all():
        raise NotEstimableError(
            "Every replicate is censored, so no finite scale matches their mean. "
            "confint(test, loc=...) gives a lower bound."
        )
    Likelihood(test).check_scale_estimable(loc)
    law, mean = OrderLaw(*design.replicate), float(np.mean(rows.lower - loc))

    def replicate(scale: float) -> CensoredOrderLaw:
        return CensoredOrderLaw(law, (design.time_limit - loc) / scale)

    root = solve_positive(lambda scale: scale * replicate(scale).mean - mean, mean / law.mean)
    return _estimate(
        "mee", loc, root, np.diag([0.0, replicate(root).mee_moments()[1] / len(rows)]), known, note
    )


def existing_estimates(test: LifeTest, loc: float | None) -> list[Estimate]:
    """Return every estimate that exists, leaving out the AMLE where nothing is approximated."""
    estimates = []
    for method, estimator in ESTIMATORS.items():
        if method != "amle" or test.recorded.inspected.any():
            try:
                estimates.append(estimator(test, loc=loc))
            except NotEstimableError:
                continue
    return estimates


def _read_arguments(
    test: LifeTest, loc: float | None, scale: float | None
) -> tuple[float | None, float | None, str | None]:
    check_test(test)
    if scale is None:
        loc = test.known_loc(loc)
        return loc, None, None if loc is None else "loc"
    test.plan.require_units("An estimate of the threshold")
    if loc is not None:
        raise ValueError("loc and scale are both given, so there is nothing to estimate.")
    return None, positive("scale", scale), "scale"


def _linear(
    method: str, test: LifeTest, loc: float | None = None, scale: float | None = None
) -> Estimate:
    loc, scale, known = _read_arguments(test, loc, scale)
    if not test.plan.timed:
        raise NotEstimableError(
            f"There is no {method} for {_kind(test)}: it needs a fixed number of timed failures, "
            "as in a TypeII or Progressive design. Use mle and confint."
        )
    rule = linear_rule(Pivots.of(test.plan), method, known)
    test, note = _as_recorded(test, loc)
    first = test.records.bound
    origin, beyond = first if loc is None else loc, test.records.exposure(first)
    if loc is not None and beyond == 0:
        Likelihood(test).check_scale_estimable(loc)
    elif known is None and beyond == 0:
        Likelihood(test).check_both_estimable()
    shift, estimate = rule.apply(first - origin, beyond, scale or 0.0)
    return _estimate(method, origin + shift, estimate, rule.covariance, known, note)


def _as_recorded(test: LifeTest, loc: float | None) -> tuple[LifeTest, str]:
    """Return the test that a formula in the recorded times sees, and what to say of its result."""
    recorded = test.as_recorded()
    if loc is not None and loc > recorded.records.bound:
        raise NotEstimableError(
            f"A rounded time lies before loc={show(loc)}. Use mle, which allows for that."
        )
    return recorded, ROUNDED_NOTE if test.rounded_to else ""


def _warned(estimate: Estimate) -> Estimate:
    if estimate.note:
        warn(
            f"This {estimate.method} is {estimate.note}. mle, confint and fit allow for the "
            f"rounding."
        )
    return estimate


def _kind(test: LifeTest) -> str:
    return str(test.design or test.totals or "records without a design")


def _estimate(
    method: str,
    loc: float,
    scale: float,
    covariance: Floats,
    known: str | None,
    note: str = "",
) -> Estimate:
    """Build the result from a covariance in units of ``scale**2``."""
    of_loc, of_scale = (float(scale) * math.sqrt(variance) for variance in np.diag(covariance))
    return Estimate(
        method,
        float(loc),
        float(scale),
        {"loc": of_loc, "scale": of_scale},
        known,
        note=note,
        _covariance=float(covariance[0, 1]),
    )


ESTIMATORS: dict[str, Callable[..., Estimate]] = {
    "mle": mle,
    "umvue": _umvue,
    "blue": partial(_linear, "blue"),
    "amle": partial(_linear, "amle"),
    "mee": _mee,
}
