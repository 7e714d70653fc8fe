"""The total hazard and its gradient for Numba, a block of rows at a time to stay in the cache.

The exponential is written out because Numba cannot vectorise the C library's. A benchmark in
`benchmarks/continuous.py` shows what that gains.
"""

import math

import numpy as np
from numba.extending import register_jitable

from pymc_censexp.types import Counts, Floats

FASTMATH = {"reassoc", "contract", "nsz", "arcp", "nnan"}

_BLOCK = 1024
_LOG_2 = math.log(2)
_LARGEST_EXPONENT = 690.0  # whose power of 2 a double holds
_SERIES = tuple(1 / math.factorial(k) for k in range(11, -1, -1))  # good to 1e-13 within log(2) / 2


def total_and_gradient(columns: Floats, exposure: Floats, theta: Floats) -> tuple[Floats, Floats]:
    """Return ``exposure @ exp(-theta @ columns)``, and its gradient in `theta`."""
    # Columns go four at a time. A last group is filled by repeating one with a coefficient of 0.
    padded = np.zeros(len(theta) + 3)
    padded[: len(theta)] = theta
    gradient = np.zeros(len(padded))
    total = 0.0
    work = np.empty(_BLOCK)
    bits = np.empty(_BLOCK, np.int64)
    for start in range(0, len(exposure), _BLOCK):
        rows = slice(start, start + _BLOCK)
        time = exposure[rows]
        expected = work[: len(time)]
        _log_rates(columns, rows, padded, expected)
        _exponentiate(expected, bits)
        for i in range(len(time)):
            expected[i] *= time[i]
            total += expected[i]
        _subtract_products(columns, rows, expected, gradient)
    return np.array(total).astype(theta.dtype), gradient[: len(theta)].astype(theta.dtype)


@register_jitable(fastmath=FASTMATH)
def _four_columns(
    columns: Floats, first: int, rows: slice
) -> tuple[Floats, Floats, Floats, Floats]:
    last = len(columns) - 1
    return (
        columns[first][rows],
        columns[min(first + 1, last)][rows],
        columns[min(first + 2, last)][rows],
        columns[min(first + 3, last)][rows],
    )


@register_jitable(fastmath=FASTMATH)
def _log_rates(columns: Floats, rows: slice, theta: Floats, out: Floats) -> None:
    out[:] = 0.0
    for k in range(0, len(columns), 4):
        a, b, c, d = _four_columns(columns, k, rows)
        p, q, r, s = theta[k : k + 4]
        for i in range(len(out)):
            out[i] -= p * a[i] + q * b[i] + r * c[i] + s * d[i]


@register_jitable(fastmath=FASTMATH)
def _exponentiate(x: Floats, bits: Counts) -> None:
    """Replace x by ``exp(x)``: a power of 2, written as bits, times a series in the remainder."""
    power_of_2 = bits.view(np.float64)
    for i in range(len(x)):
        bounded = min(max(x[i], -_LARGEST_EXPONENT), _LARGEST_EXPONENT)
        power = np.floor(bounded / _LOG_2 + 0.5)
        bits[i] = (np.int64(np.int32(power)) + 1023) << 52  # a double's exponent
        x[i] = bounded - power * _LOG_2
    for i in range(len(x)):
        series = 0.0
        for coefficient in _SERIES:
            series = series * x[i] + coefficient
        x[i] = series * power_of_2[i]


@register_jitable(fastmath=FASTMATH)
def _subtract_products(columns: Floats, rows: slice, weights: Floats, out: Floats) -> None:
    for k in range(0, len(columns), 4):
        a, b, c, d = _four_columns(columns, k, rows)
        p = q = r = s = 0.0
        for i in range(len(weights)):
            p += weights[i] * a[i]
            q += weights[i] * b[i]
            r += weights[i] * c[i]
            s += weights[i] * d[i]
        for j, product in enumerate((p, q, r, s)):
            out[k + j] -= product
