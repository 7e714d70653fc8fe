"""How much a design tells about the parameters."""

import math

import numpy as np
import pandas as pd

from pymc_censexp.data.scheme import check_design
from pymc_censexp.designs import Design, OrderStatistic
from pymc_censexp.inputs.scalars import positive
from pymc_censexp.theory.laws.order_law import OrderLaw
from pymc_censexp.theory.laws.pivots import Pivots
from pymc_censexp.theory.laws.replicates import CensoredOrderLaw
from pymc_censexp.theory.laws.time_limited import StoppingRule
from pymc_censexp.theory.moments import Setting, refuse_without_theory


def fisher_information(
    design: Design, *, scale: float = 1.0, size: int | None = None, loc: float = 0.0
) -> float:
    """Compute the Fisher information on `scale` when `loc` is known.

    It is ``Q / scale**2``. Where every failure is timed, Q is the expected number of failures;
    an order statistic contributes the mean square of its score, found by quadrature.

    Parameters
    ----------
    design : design
        How the test is run.
    scale, loc : float
        The true parameters.
    size : int, optional
        The number of replicates of an `OrderStatistic` design; one by default.

    Returns
    -------
    float

    References
    ----------
    Zacks (1984), eq. 4.10; Haines (2014), eq. 4.2.

    Examples
    --------
    >>> print(f"{cx.theory.fisher_information(cx.TypeII(15, 10), scale=5):.3f}")
    0.400
    """
    setting = _setting(design, loc, scale, size)
    if design.failure_range:
        outcomes = StoppingRule.of(design).outcomes(setting.limit)
        return float(outcomes.chances @ outcomes.failures) / float(scale) ** 2
    if design.replicate:
        pivots = Pivots(OrderLaw(*design.replicate), spacings=0)
    elif design.timed:
        pivots = Pivots.of(design)
    else:
        refuse_without_theory(design)
    of_first = CensoredOrderLaw(pivots.first, setting.limit).information([1]).item()
    return setting.size * (of_first + pivots.spacings) / float(scale) ** 2


def no_estimate_probability(
    design: Design, *, scale: float = 1.0, size: int | None = None, loc: float = 0.0
) -> float:
    """Compute the chance that a test sees no failure, so that `scale` has no estimate.

    With ``p = 1 - exp(-(t_max - loc) / scale)`` it is ``(1 - p)**n`` for a test that stops at
    `t_max`, and ``P(Binomial(n, p) < r)**size`` for replicates of an order statistic.

    Parameters
    ----------
    design : design
        How the test is run. `loc` is taken as known.
    scale, loc : float
        The true parameters.
    size : int, optional
        The number of replicates of an `OrderStatistic` design; one by default.

    Returns
    -------
    float

    References
    ----------
    Zacks (1984), section 4.

    Examples
    --------
    >>> print(f"{cx.theory.no_estimate_probability(cx.TypeI(12, 500), scale=3000):.3f}")
    0.135
    """
    setting = _setting(design, loc, scale, size)
    if design.replicate:
        return math.exp(setting.size * OrderLaw(*design.replicate).logsf(setting.limit))
    if design.timed:
        return 0.0
    if not design.failure_range:
        refuse_without_theory(design)
    fewest, _ = design.failure_range
    return 0.0 if fewest else math.exp(-design.n * setting.limit)


def order_statistic_moments(
    design: OrderStatistic, *, scale: float = 1.0, loc: float = 0.0
) -> pd.Series:
    """Compute the moments of one replicate, ``min(r-th failure, t_max)``.

    Parameters
    ----------
    design : OrderStatistic
        How each replicate is run.
    scale, loc : float
        The true parameters.

    Returns
    -------
    pandas.Series
        ``mean``, ``variance``, the chance of being ``censored``, and the first two derivatives
        of the mean with respect to `scale`, ``slope`` and ``curvature``.

    References
    ----------
    Zacks (1984), eqs. 1.4, 1.5, 2.5 and 2.7.

    Examples
    --------
    >>> moments = cx.theory.order_statistic_moments(cx.OrderStatistic(30, 27, 90), scale=35)
    >>> print(f"{moments['mean']:.1f}")
    73.3
    """
    law = CensoredOrderLaw(_order_law(design), _setting(design, loc, scale, None).limit)
    scale = positive("scale", scale)
    return pd.Series(
        {
            "mean": loc + scale * law.mean,
            "variance": scale**2 * law.variance,
            "censored": law.censored,
            "slope": law.slope,
            "curvature": law.curvature / scale,
        },
        dtype=np.float64,
    )


def _order_law(design: Design) -> OrderLaw:
    if not (replicate := getattr(design, "replicate", None)):
        raise TypeError(f"design must be an OrderStatistic, got {design!r}.")
    return OrderLaw(*replicate)


def _setting(design: Design, loc: float, scale: float, size: int | None) -> Setting:
    check_design(design)
    if size is None and design.replicate:
        size = 1
    return Setting.of(design, loc, scale, "loc", size)
