"""``exposure @ exp(-theta @ columns)`` and its gradient, in one pass over the rows.

Every backend can run the plain graph. Numba gets a kernel that keeps each block of rows in the
cache, with an exponential that it can vectorise, which the C library's is not.
"""

import math
from collections.abc import Callable
from functools import cache
from hashlib import sha256
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.gradient import DisconnectedType, grad_undefined
from pytensor.tensor import TensorVariable

from pymc_censexp.types import Floats

_BLOCK, _LOG_2 = 1024, math.log(2)
_SERIES = tuple(1 / math.factorial(k) for k in range(11, -1, -1))

Tensors = list[TensorVariable]


class TotalHazard(OpFromGraph):
    """From (columns, exposure, theta) to the total and its gradient in theta."""

    def pullback(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> Tensors:
        """Reuse the second output, unless it is being differentiated itself."""
        columns, exposure, theta = inputs
        of_total, of_gradient = (
            None if isinstance(x.type, DisconnectedType) else x for x in cotangents
        )
        result = 0 if of_total is None else of_total * outputs[1]
        if of_gradient is not None:
            result += columns @ (exposure * pt.exp(-theta @ columns) * (of_gradient @ columns))
        return [grad_undefined(self, 0, columns), grad_undefined(self, 1, exposure), result]

    if not hasattr(OpFromGraph, "pullback"):  # its name before PyTensor 3
        L_op = pullback


def total_hazard(
    columns: TensorVariable, exposure: TensorVariable, theta: TensorVariable
) -> TensorVariable:
    """Return the expected failures of all rows; `columns` has a row for each coefficient."""
    _register_kernel()
    inner = [x.type() for x in (columns, exposure, theta)]
    expected = inner[1] * pt.exp(-inner[2] @ inner[0])
    return TotalHazard(inner, [expected.sum(), -(inner[0] @ expected)], inline=False)(
        columns, exposure, theta
    )[0]


def kernel(columns: Floats, exposure: Floats, theta: Floats) -> tuple[Floats, Floats]:
    """Return both outputs; ``exp(x)`` is a power of 2 times a series, good to 1e-13."""
    # Columns go four at a time. A last group is filled by repeating one with a coefficient of 0.
    last, padded, gradient = len(theta) - 1, np.zeros(len(theta) + 3), np.zeros(len(theta) + 3)
    padded[: len(theta)] = theta
    total, work, bits = 0.0, np.empty(_BLOCK), np.empty(_BLOCK, np.int64)
    power_of_2 = bits.view(np.float64)
    for start in range(0, len(exposure), _BLOCK):
        rows = slice(start, start + _BLOCK)
        time = exposure[rows]
        work[:] = 0.0
        for k in range(0, len(theta), 4):
            a, b = columns[k][rows], columns[min(k + 1, last)][rows]
            c, d = columns[min(k + 2, last)][rows], columns[min(k + 3, last)][rows]
            p, q, r, s = padded[k : k + 4]
            for i in range(len(time)):
                work[i] -= p * a[i] + q * b[i] + r * c[i] + s * d[i]
        for i in range(len(time)):
            x = min(max(work[i], -690.0), 690.0)
            whole = np.floor(x / _LOG_2 + 0.5)
            bits[i] = (np.int64(np.int32(whole)) + 1023) << 52  # a double's exponent
            work[i] = x - whole * _LOG_2
        for i in range(len(time)):
            x, series = work[i], 0.0
            for coefficient in _SERIES:
                series = series * x + coefficient
            work[i] = series * power_of_2[i] * time[i]
        for i in range(len(time)):
            total += work[i]
        for k in range(0, len(theta), 4):
            a, b = columns[k][rows], columns[min(k + 1, last)][rows]
            c, d = columns[min(k + 2, last)][rows], columns[min(k + 3, last)][rows]
            p = q = r = s = 0.0
            for i in range(len(time)):
                x = work[i]
                p, q, r, s = p + x * a[i], q + x * b[i], r + x * c[i], s + x * d[i]
            for j, part in enumerate((p, q, r, s)):
                gradient[k + j] -= part
    return np.array(total).astype(theta.dtype), gradient[: len(theta)].astype(theta.dtype)


@cache
def _register_kernel() -> None:
    if not find_spec("numba"):
        return
    from pytensor.link.numba.dispatch import basic

    @basic.register_funcify_and_cache_key(TotalHazard)
    def _compile(op: TotalHazard, **_: object) -> tuple[Callable[..., object], str]:
        compiled = basic.numba_njit(kernel, fastmath={"reassoc", "contract", "nsz", "arcp", "nnan"})

        def contiguous(columns: Floats, exposure: Floats, theta: Floats) -> object:
            return compiled(np.ascontiguousarray(columns), np.ascontiguousarray(exposure), theta)

        return basic.numba_njit(contiguous), sha256(Path(__file__).read_bytes()).hexdigest()
