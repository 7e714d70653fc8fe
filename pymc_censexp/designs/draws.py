"""Ordered exponential lifetimes."""

import numpy as np

from pymc_censexp.inputs.scalars import check_listable
from pymc_censexp.types import Floats


def draw_smallest(rng: np.random.Generator, count: int, n: int) -> Floats:
    """Draw the `count` smallest of `n` standard exponentials, by normalised spacings."""
    check_listable(count, "failures")
    return np.cumsum(rng.standard_exponential(count) / (n - np.arange(count)))


def draw_order_statistic(
    rng: np.random.Generator, n: int, r: int, size: int | tuple[int, ...] = ()
) -> Floats:
    """Draw the r-th smallest of n standard exponentials, accurately at both extremes of r."""
    return np.log1p(rng.standard_gamma(r, size) / rng.standard_gamma(n - r + 1, size))
