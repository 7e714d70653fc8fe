"""``exposure @ exp(-theta @ columns)`` and its gradient, in one pass over the rows.

Every backend can run the plain graph. Numba gets the one in `numba_kernel`.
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


@cache
def _register_kernel() -> None:
    if not find_spec("numba"):
        return
    from pytensor.link.numba.dispatch import basic

    from pymc_censexp.distributions.rows import numba_kernel

    @basic.register_funcify_and_cache_key(TotalHazard)
    def _compile(op: TotalHazard, **_: object) -> tuple[Callable[..., object], str]:
        compiled = basic.numba_njit(numba_kernel.total_and_gradient, fastmath=numba_kernel.FASTMATH)

        def contiguous(columns: Floats, exposure: Floats, theta: Floats) -> object:
            return compiled(np.ascontiguousarray(columns), np.ascontiguousarray(exposure), theta)

        source = Path(numba_kernel.__file__).read_bytes()
        return basic.numba_njit(contiguous), sha256(source).hexdigest()
