"""``exposure @ exp(-theta @ columns)`` and its gradient, in one pass over the rows.

Every backend can run the plain graph. Numba gets a kernel that keeps each block of rows in the
cache, with an exponential that it can vectorise, which the C library's is not.
"""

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

_BLOCK, _TERMS = 1024, 15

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
    """Return both outputs; ``exp(x)`` is ``exp(x / 1024)**1024``, good to 1e-12."""
    total, gradient, buffer, power = 0.0, np.zeros(len(theta)), np.empty(_BLOCK), np.empty(_BLOCK)
    for start in range(0, len(exposure), _BLOCK):
        time = exposure[start : start + _BLOCK]
        work = buffer[: len(time)]
        work[:] = 0.0
        for k in range(len(theta)):
            column, coefficient = columns[k, start : start + _BLOCK], theta[k]
            for i in range(len(time)):
                work[i] -= coefficient * column[i]
        # Short loops, one after another, so that no step waits for the one before.
        for i in range(len(time)):
            work[i] = min(max(work[i], -690.0), 690.0) / 1024
            power[i] = 1.0
        for term in range(_TERMS, 0, -3):
            a, b, c = 1.0 / term, 1.0 / (term - 1), 1.0 / (term - 2)
            for i in range(len(time)):
                x = work[i]
                power[i] = 1.0 + x * c * (1.0 + x * b * (1.0 + x * a * power[i]))
        for _ in range(2):
            for i in range(len(time)):
                power[i] = power[i] ** 32
        for i in range(len(time)):
            work[i] = time[i] * power[i]
        for i in range(len(time)):
            total += work[i]
        for k in range(len(theta)):
            column, part = columns[k, start : start + _BLOCK], 0.0
            for i in range(len(time)):
                part += work[i] * column[i]
            gradient[k] -= part
    return np.array(total).astype(theta.dtype), gradient.astype(theta.dtype)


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
