"""The moment equation estimator, for replicates of an order statistic."""

import numpy as np

from pymc_censexp.classical.estimate import Estimate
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
from pymc_censexp.engine.exponential.existence import check_scale_estimable
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.law import Law
from pymc_censexp.numerics.roots import solve_positive
from pymc_censexp.theory.laws.order_law import OrderLaw
from pymc_censexp.theory.laws.replicates import CensoredOrderLaw
from pymc_censexp.types import Loc


@for_each_lot(estimates)
def mee(
    test: LifeTest, *, loc: Loc = "auto", scale: float | None = None, family: str | None = None
) -> Estimate:
    """Estimate `scale` by the moment equation, for replicates of an order statistic.

    The estimate makes ``E[min(r-th failure, t_max)]`` equal to the mean recorded time. The
    expectation rises with `scale`, so bracketing finds the only root.

    Parameters
    ----------
    test : LifeTest, or list, Series or dict of LifeTest
        Data of an `OrderStatistic` design.
        Many tests give one DataFrame, whose ``note`` says why a lot has no answer.
    loc : float
        The known threshold. One equation cannot give two parameters.
    scale : None
        Must be unknown.
    family : str, optional
        Any but the exponential is refused.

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
    require_exponential("mee", family)
    return with_note_as_warning(moment_estimate(test, loc=loc, scale=scale))


def moment_estimate(test: LifeTest, *, loc: Loc = "auto", scale: float | None = None) -> Estimate:
    """Return `mee`, without its warning."""
    given = Given.read(test, loc, scale)
    rows = recorded_rows(test, given.loc)
    if not test.scheme.replicate:
        raise NotEstimableError(f"mee is for OrderStatistic designs, not {kind_of(test)}. Use mle.")
    if given.loc is None:
        raise NotEstimableError("mee has one equation and needs loc: pass loc=0, or use mle.")
    if rows.survived.all():
        raise NotEstimableError(
            "Every replicate is censored, so no finite scale matches their mean. "
            "confint(test, loc=...) gives a lower bound."
        )
    check_scale_estimable(Likelihood(test.as_recorded()), given.loc)
    order = OrderLaw(*test.scheme.replicate)
    duration = test.scheme.time_limit - given.loc
    mean = float(np.mean(rows.lower - given.loc))

    def excess(scale: float) -> float:
        return scale * CensoredOrderLaw(order, duration / scale).mean - mean

    root = solve_positive(excess, mean / order.mean)
    _, variance = CensoredOrderLaw(order, duration / root).mee_moments()
    covariance = np.diag([0.0, variance / len(rows)])
    return exponential_estimate("mee", Likelihood(test), given, Law(given.loc, root), covariance)
