"""Exact limits for `scale` when every unit was inspected once, after the same time on test."""

import math

import numpy as np
import scipy

from pymc_censexp.classical.limits.interface import Limits
from pymc_censexp.data.records import Records
from pymc_censexp.quantities import POSITIVE


def common_inspection(rows: Records, loc: float) -> float | None:
    """Return the time beyond `loc` that all units had run at their one inspection, or None."""
    start = np.maximum(rows.entry, loc)
    if rows.exact.any() or np.any(rows.inspected & (rows.lower > start)):
        return None
    ran = rows.time - start
    return float(ran[0]) if ran[0] > 0 and np.all(ran == ran[0]) else None


def binomial_limits(failures: int, units: int, time: float) -> Limits:
    """Invert the binomial law of one or more failures (Clopper and Pearson, 1934)."""
    survivors = units - failures

    def scale_at(share_failing: float) -> float:
        return time / -math.log1p(-share_failing)

    def lower(p: float) -> float:
        if not survivors:
            return 0.0
        return scale_at(scipy.special.betainccinv(failures + 1, survivors, p))

    def upper(p: float) -> float:
        return scale_at(scipy.special.betainccinv(failures, survivors + 1, p))

    return Limits("exact binomial", True, POSITIVE, upper, lower_quantile=lower)
