"""Whether several lots can be pooled."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
import scipy

from pymc_censexp.classical.checks.rejection import REJECTION_LEVEL, warn_if_lots_reject
from pymc_censexp.classical.checks.resolution import apparent_step
from pymc_censexp.classical.point.likelihood import mle
from pymc_censexp.classical.time_on_test import TimeOnTest
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.many_tests import Tests, as_tests, common_loc
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.errors import NotEstimableError, warn
from pymc_censexp.families.base import family_named
from pymc_censexp.families.law import EXPONENTIAL
from pymc_censexp.threads import one_at_a_time
from pymc_censexp.types import Floats, Loc

_COARSE = 0.25  # a step of rounding, in mean waits for a first failure


@one_at_a_time()
def homogeneity_test(tests: Tests, loc: Loc = "auto", *, family: str | None = None) -> pd.DataFrame:
    """Test whether exponential lots have one scale and, if `loc` is unknown, one threshold.

    Let S be a lot's time on test beyond `loc` or its first failure, v the failures in it, and V
    their sum over the k lots. Bartlett's statistic, ``2 (V log(sum(S) / V) - sum(v log(S / v)))``
    over ``1 + (sum(1 / v) - 1 / V) / (6 (k - 1))``, is chi-square with k - 1 degrees of freedom.
    Given equal scales, the time on test from the earliest first failure to each lot's own, over k -
    1 and over ``sum(S) / V``, is ``F(2k - 2, 2V)``. Under a clock both are approximate.

    Parameters
    ----------
    tests : list, Series or dict of LifeTest
        Two or more independent lots, as from `LifeTest.split`.
    loc : float, None or "auto"
        The threshold of them all, if known. Inspections and order statistics need one.
    family : {"exponential"}, optional
        Giving it turns off the warning that the lots reject the exponential.

    Returns
    -------
    pandas.DataFrame
        Rows ``scale`` and, if `loc` is unknown, ``loc``; columns ``statistic``, ``p`` and
        ``method``. A large p does not show that the lots are alike, since few failures have little
        power.

    References
    ----------
    Bartlett (1937); Lawless (2003), chapter 4.

    Examples
    --------
    >>> data = cx.datasets.capacitors()
    >>> test = cx.LifeTest.from_records(data.time, data.status)
    >>> lots = test.split(1000 * data.voltage + data.temperature)
    >>> cx.homogeneity_test(lots).round(4)
           statistic       p                          method
    scale     6.8307  0.4467                        Bartlett
    loc       2.6748  0.0057  F test, assuming equal scales
    """
    lots = as_tests(tests)
    if lots is None or len(lots) < 2:
        raise ValueError("homogeneity_test needs two or more LifeTests, in a list, Series or dict.")
    if not family_named(family).is_memoryless:
        raise ValueError(
            "homogeneity_test is for the exponential alone. For another law, use "
            f"Regression('time ~ lot', data, family={family!r}).anova()."
        )
    known = common_loc(lots, loc, None)
    rows = _with_loc_unknown(lots) if known is None else {"scale": _equal_scales(lots, known)}
    if family is None:
        warn_if_lots_reject(lots, known)
    return pd.DataFrame.from_dict(rows, "index", columns=["statistic", "p", "method"])


Outcome = tuple[float, float, str]


def _equal_scales(lots: list[LifeTest], loc: float) -> Outcome:
    times = [TimeOnTest.of(lot, loc) for lot in lots]
    if all(times):
        return _bartlett([x for x in times if x])
    # The likelihood ratio itself. A lot without failures has the supremum 0.
    fits = [mle(lot, loc=loc) for lot in lots if lot.records.failed_units]
    models = [LifeModel.of_test(lot, loc, EXPONENTIAL) for lot in lots]

    def deviance(log_scale: float) -> float:
        pooled = sum(float(x.log_likelihood(np.array([log_scale]), np.empty(0))) for x in models)
        return 2 * (sum(fit.loglik for fit in fits) - pooled)

    if not fits:
        raise NotEstimableError("No lot has a failure, so there is nothing to compare.")
    start = math.log(fits[0].scale)
    least = scipy.optimize.minimize_scalar(deviance, (start, start + 1)).fun
    failures = np.array([max(x.records.failed_units * (x.rank or (1, 1))[1], 1) for x in lots])
    return _corrected(least, failures)


def _bartlett(times: list[TimeOnTest]) -> Outcome:
    """Leave out the lots with no time on test, which say nothing about the scale."""
    if any(x.failures and not x.total for x in times):
        raise NotEstimableError(
            "All the failures of a lot tie where its time on test starts, so its scale would be 0. "
            "Fix a lower loc, for example loc=0."
        )
    times = [x for x in times if x.total]
    total = np.array([x.total for x in times])
    failures = np.array([x.failures for x in times])
    if len(times) < 2 or not failures.any():
        raise NotEstimableError(
            "Two lots need time on test beyond loc, and one a failure in it. An unknown loc uses "
            "up the first failure of each lot: fix it, for example loc=0."
        )
    expected = failures.sum() * total / total.sum()
    deviance = 2 * scipy.special.xlogy(failures, failures / expected).sum()
    # Under a clock the count is left to chance, so its mean takes its place in the correction.
    is_clocked = [x.is_clocked for x in times]
    return _corrected(deviance, np.maximum(np.where(is_clocked, expected, failures), 1))


def _corrected(deviance: float, failures: Floats) -> Outcome:
    df = len(failures) - 1
    statistic = max(deviance, 0.0) / (1 + (np.sum(1 / failures) - 1 / failures.sum()) / (6 * df))
    return statistic, float(scipy.special.chdtrc(df, statistic)), "Bartlett"


def _with_loc_unknown(lots: list[LifeTest]) -> dict[str, Outcome]:
    recorded = [lot.as_recorded() for lot in lots]
    times = [x for lot in recorded if (x := TimeOnTest.of(lot, None))]
    if len(times) < len(lots) or any(lot.scheme.skip for lot in lots):
        raise NotEstimableError(
            "With loc unknown, each lot needs the time of its first failure, which inspections, "
            "skipped failures and order statistics do not give. Fix loc, for example loc=0."
        )
    of_scale = _bartlett(times)
    if idle := sum(not x.total for x in times):
        warn(
            f"{idle} of the {len(lots)} lots have no time on test beyond a first failure, so the "
            "test of equal scales leaves them out. Fix loc, for example loc=0, to include them."
        )
    if of_scale[1] < REJECTION_LEVEL:
        warn(
            "The scales clearly differ, so the test of equal thresholds does not hold. Do not pool."
        )
    later = sum(x.failures for x in times)
    scale = sum(x.total for x in times) / later
    steps = [
        x.rounded_to.step if x.rounded_to is not None else apparent_step(Likelihood(x))
        for x in lots
    ]
    if np.median(np.multiply(steps, [lot.n for lot in lots])) > _COARSE * scale:
        warn(
            f"Times rounded to {np.median(steps):.6g} are too coarse for these tests, which take "
            "them as exact. Fix loc, for example loc=0, and give the resolution."
        )
    earliest = min(lot.records.bound for lot in recorded)
    waits = sum(
        lot.records.exposure(earliest) - x.total for lot, x in zip(recorded, times, strict=True)
    )
    # A lot without failures was still waiting for its first, which one more count allows for.
    failed = sum(lot.records.failed_units > 0 for lot in lots)
    firsts = failed - 1 + (failed < len(lots))
    statistic = max(waits, 0.0) / firsts / scale
    p = float(scipy.special.fdtrc(2 * firsts, 2 * later, statistic))
    return {"scale": of_scale, "loc": (statistic, p, "F test, assuming equal scales")}
