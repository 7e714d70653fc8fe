"""Plans for tests that accept a lot."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import NDArray

from pymc_censexp.designs import Hybrid
from pymc_censexp.inputs.columns import read_numbers
from pymc_censexp.inputs.scalars import MAX_COUNT, one_of, positive, probability, show
from pymc_censexp.theory.laws.order_law import OrderLaw
from pymc_censexp.theory.laws.replicates import CensoredOrderLaw
from pymc_censexp.theory.laws.time_limited import StoppingRule, truncated_moments
from pymc_censexp.theory.moments import Setting

MAX_PLANNED_FAILURES = 10**5


def plan_hybrid(
    scale0: float, scale1: float, *, alpha: float, beta: float, t_max: float, rule: str = "exact"
) -> Hybrid:
    """Plan the smallest hybrid test that tells a good mean life from a bad one.

    The lot is rejected if failure r comes by `t_max`. With ``loc = 0`` the failures by then are
    ``Binomial(n, 1 - exp(-t_max / scale))``, which gives both risks exactly.

    Parameters
    ----------
    scale0, scale1 : float
        The acceptable mean life, and the smaller, unacceptable one.
    alpha : float
        The largest chance of rejecting a lot at `scale0` (the producer's risk).
    beta : float
        The largest chance of accepting a lot at `scale1` (the consumer's risk).
    t_max : float
        The time allowed.
    rule : {"exact", "epstein"}
        ``"exact"`` gives the fewest units whose true risks are within `alpha` and `beta`.
        ``"epstein"`` is the chi-square rule of Epstein (1954), which often exceeds them.

    Returns
    -------
    Hybrid

    See Also
    --------
    pymc_censexp.theory.operating_characteristic : The true risks and costs of a plan.

    References
    ----------
    Fairbanks (1979), table 2.1.

    Examples
    --------
    >>> cx.plan_hybrid(3000, 1000, alpha=0.1, beta=0.1, t_max=1000)
    Hybrid(n=14, r=7, t_max=1000.0, stop='first')
    """
    one_of("rule", rule, ("exact", "epstein"))
    good = positive("scale0", scale0)
    bad = positive("scale1", scale1)
    alpha = probability("alpha", alpha)
    beta = probability("beta", beta)
    t_max = positive("t_max", t_max)
    if bad >= good:
        raise ValueError(
            f"scale1={show(bad)}, the unacceptable mean life, must be below scale0={show(good)}."
        )
    # The best test that uses the first r failures is the chi-square one, so no plan has fewer.
    lower = scipy.special.gammaincinv
    upper = scipy.special.gammainccinv
    r = _first(lambda r: lower(r, alpha) / upper(r, beta) >= bad / good, start=1)
    if rule == "epstein":
        cutoff = good * lower(r, alpha) / r
        return Hybrid(math.floor(r / -math.expm1(-t_max / cutoff)), r, t_max)

    # The units that beta needs grow with r, so the first r that also meets alpha is the best.
    def meets_alpha(r: NDArray[np.int64]) -> NDArray[np.bool_]:
        n = fewest_units(r, t_max / bad, beta)
        return scipy.special.betainc(r, n - r + 1, -math.expm1(-t_max / good)) <= alpha

    r = _first(meets_alpha, start=r)
    return Hybrid(int(fewest_units(np.array([r]), t_max / bad, beta)[0]), r, t_max)


def _first(holds: Callable[[NDArray[np.int64]], NDArray[np.bool_]], start: int) -> int:
    """Return the first number of failures, from `start`, for which a condition holds."""
    while start <= MAX_PLANNED_FAILURES:
        candidates = np.arange(start, min(start + start // 8 + 64, MAX_PLANNED_FAILURES + 1))
        if (met := holds(candidates)).any():
            return int(candidates[met.argmax()])
        start = int(candidates[-1]) + 1
    raise ValueError(
        f"No plan with at most {MAX_PLANNED_FAILURES:,} failures meets these risks. Move scale0 "
        "and scale1 apart, or allow larger risks."
    )


def fewest_units(r: NDArray[np.int64], rate: float, beta: float) -> NDArray[np.int64]:
    """Return for each r the least n with ``P(fewer than r failures) <= beta``, by bisection."""
    chance = -math.expm1(-rate)
    too_few = r - 1
    # Far enough above the Poisson answer for the binomial to be within beta too.
    ample = (scipy.special.gammainccinv(r, beta) + r) / chance
    if ample.max() >= MAX_COUNT:
        raise ValueError(
            "The time allowed is so short that the plan would need more than 2**53 units."
        )
    enough = np.ceil(ample).astype(np.int64)
    while np.any(enough - too_few > 1):
        middle = (too_few + enough + 1) // 2
        met = scipy.special.betaincc(r, middle - r + 1, chance) <= beta
        too_few = np.where(met, too_few, middle)
        enough = np.where(met, middle, enough)
    return enough


def operating_characteristic(design: Hybrid, scale: Any, *, loc: float = 0.0) -> pd.DataFrame:
    """Compute how a hybrid plan behaves at each true mean life.

    Parameters
    ----------
    design : Hybrid
        The plan, with either stopping rule.
    scale : float or array_like
        The true mean lives beyond `loc`.
    loc : float, default 0
        The true threshold.

    Returns
    -------
    pandas.DataFrame
        A row for each scale. ``accept`` is the chance of fewer than r failures by `t_max`;
        ``failures`` and ``duration`` are the expected failures and length of the test;
        ``rejected_life`` is the expected mean of the first r failure times of a rejected lot.

    References
    ----------
    Fairbanks (1979), section 1 and eq. 2.6.

    Examples
    --------
    >>> cx.theory.operating_characteristic(cx.Hybrid(14, 7, 1000), [3000]).round(2)
            accept  failures  duration  rejected_life
    scale
    3000.0    0.93      3.94     986.9         450.24
    """
    if not hasattr(design, "stop"):
        raise TypeError(f"design must be a Hybrid, got {design!r}.")
    law = OrderLaw(design.n, design.r)
    rows = []
    scales = read_numbers("scale", scale, any_shape=True).ravel()
    for value in scales:
        limit = Setting.of(design, loc, value, "loc", None).limit
        outcomes = StoppingRule.of(design).outcomes(limit)
        earlier = CensoredOrderLaw(law, limit).mean
        duration = earlier if design.stop == "first" else law.mean + limit - earlier
        stop, stop_chances = law.nodes(stop=limit)
        life = ((design.r - 1) * truncated_moments(stop)[0] + stop) / design.r
        rejected = np.average(life, weights=stop_chances) if stop_chances.any() else np.nan
        rows.append(
            (
                float(law.sf(limit)),
                outcomes.chances @ outcomes.failures,
                loc + value * duration,
                loc + value * rejected,
            )
        )
    columns = ["accept", "failures", "duration", "rejected_life"]
    return pd.DataFrame(rows, index=pd.Index(scales, name="scale"), columns=columns)
