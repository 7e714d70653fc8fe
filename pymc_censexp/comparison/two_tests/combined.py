"""Limits for a difference or a ratio, from the limits that each test has by itself.

A test's limits at all levels form a distribution, and the two tests are independent. The limits for
the contrast are the quantiles of the difference of those distributions, which are generalised
pivots (Weerahandi, 1993). Where a count makes a test's lower and upper limits differ, the lower
limit of the contrast pairs the lower ones of a with the upper ones of b.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from pymc_censexp.classical.limits.interface import Limits
from pymc_censexp.classical.time_on_test import Difference
from pymc_censexp.numerics.roots import solve_increasing
from pymc_censexp.quantities import POSITIVE, REAL_LINE
from pymc_censexp.types import Floats

_KNOTS = np.array([-5, -4, -3.2, -2.5, -2, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2, 2.5, 3.2, 4, 5])
_SCORES = np.linspace(-5, 5, 1001)  # normal scores, at which a distribution is tabulated
_CHANCES = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
_BOUNDLESS = 1e200  # stands for an infinite limit
_FARTHEST = 1e60  # in typical spreads; a limit beyond it is infinite


def difference(a: Limits, b: Limits, *, as_ratio: bool) -> Difference:
    """Return the limits for a less b, or for a over b. No p-value is below 3e-7."""
    lower_a, upper_a = _tables(a, as_ratio)
    lower_b, upper_b = _tables(b, as_ratio)
    back: Callable[[float], Any] = np.exp if as_ratio else float
    limits = Limits(
        "conditional, from the limits of each test",
        False,
        POSITIVE if as_ratio else REAL_LINE,
        lambda p: back(_quantile(upper_a, lower_b, p)),
        lower_quantile=lambda p: back(-_quantile(upper_b, lower_a, 1 - p)),
    )
    return Difference(limits, 1 - _cdf(upper_b, lower_a, 0.0), 1 - _cdf(upper_a, lower_b, 0.0))


def _tables(limits: Limits, in_logs: bool) -> tuple[Floats, Floats]:
    """Return the lower limits and the upper ones, at each of `_SCORES`."""
    lower = _table(limits.lower_quantile or limits.quantile, in_logs)
    if limits.open_above:
        return lower, np.full_like(lower, _BOUNDLESS)
    return lower, _table(limits.quantile, in_logs) if limits.lower_quantile else lower


def _table(quantile: Callable[[float], Any], in_logs: bool) -> Floats:
    """Interpolate between the limits at `_KNOTS`, on a scale that tames long tails."""
    values = np.array([np.asarray(quantile(p), float).item() for p in scipy.special.ndtr(_KNOTS)])
    with np.errstate(divide="ignore"):
        values = np.maximum.accumulate(np.log(values) if in_logs else values)
    is_finite = np.isfinite(values)
    table = np.sign(values[np.searchsorted(_KNOTS, _SCORES).clip(max=len(_KNOTS) - 1)]) * _BOUNDLESS
    if is_finite.sum() < 2:
        return table
    knots = _KNOTS[is_finite]
    centre = np.median(values[is_finite])
    spread = np.median(np.abs(values[is_finite] - centre)) or 1.0
    curve = scipy.interpolate.PchipInterpolator(
        knots, np.arcsinh((values[is_finite] - centre) / spread)
    )
    table = np.where(knots[0] > _SCORES, -_BOUNDLESS, _BOUNDLESS)
    within = (knots[0] <= _SCORES) & (knots[-1] >= _SCORES)
    table[within] = centre + spread * np.sinh(curve(_SCORES[within]))
    return table


def _spread(table: Floats) -> float:
    low, high = np.interp([-0.5, 0.5], _SCORES, table)
    return float(high - low) if max(-low, high) < _BOUNDLESS else math.inf


def _cdf(one: Floats, other: Floats, x: float) -> float:
    """Return the chance that `one` less `other` is at most x, averaging over the narrower."""
    if _spread(one) < _spread(other):
        return _cdf(-other[::-1], -one[::-1], x)
    chances = scipy.special.ndtr(np.interp(x + other, one, _SCORES))
    return float(_CHANCES @ np.where(other > -_BOUNDLESS, chances, 0.0))


def _quantile(one: Floats, other: Floats, p: float) -> float:
    middles = np.array([np.median(one), np.median(other)])
    start = float(np.where(np.abs(middles) < _BOUNDLESS, middles, 0.0) @ [1, -1])
    step = max((x for x in map(_spread, (one, other)) if 0 < x < math.inf), default=1.0)
    return solve_increasing(
        lambda x: _cdf(one, other, x) - p, start, step=step, within=_FARTHEST * step
    )
