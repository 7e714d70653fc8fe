"""Reading a distribution's arguments, and checking at once those that are constant."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.logprob.utils import ParameterValueError
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.type import RandomType

from pymc_censexp.inputs.columns import (
    read_counts,
    read_numbers,
)

PYTHON_MODE = pytensor.compile.Mode(linker="py", optimizer=None)  # no compiler to wait for


def as_time(name: str, value: Any) -> TensorVariable:
    """Return a parameter as a float tensor."""
    if value is None:
        raise TypeError(f"{name} is required: pass a number or a PyMC variable.")
    if isinstance(value, list | tuple) and any(isinstance(item, Variable) for item in value):
        value = pt.stack(value)
    if isinstance(value, Variable):
        return pt.cast(value, pytensor.config.floatX)
    numbers = read_numbers(name, value, infinite=True, any_shape=True)
    return pt.as_tensor(numbers.astype(pytensor.config.floatX))


def as_count(name: str, value: Any) -> TensorVariable:
    """Return a parameter as a tensor of whole numbers."""
    if isinstance(value, Variable):
        if (current := current_value(value)) is not None:
            read_counts(name, current, any_shape=True)
        return pt.cast(value, "int64")
    return pt.as_tensor(read_counts(name, value, any_shape=True))


def current_value(variable: Any) -> Any:
    """Evaluate a tensor made of constants and data; None if it is random or an input."""
    variable = pt.as_tensor(variable)
    if isinstance(variable, Constant):
        return np.asarray(variable.data)
    roots = [node for node in ancestors([variable]) if node.owner is None]
    if all(
        isinstance(root, Constant | pytensor.compile.SharedVariable)
        and not isinstance(root.type, RandomType)
        for root in roots
    ):
        return np.asarray(variable.eval(mode=PYTHON_MODE))
    return None


def check_rank(n: TensorVariable, r: TensorVariable) -> None:
    """Refuse at once a constant `r` outside ``1..n``; `logp` checks one that is symbolic."""
    units, rank = current_value(n), current_value(r)
    if units is not None and rank is not None and np.any((rank < 1) | (rank > units)):
        raise ParameterValueError(f"r must lie between 1 and n, got r={rank} and n={units}.")


def last_length(shape: Any) -> Any:
    """Return the last entry of a `shape` argument, or None if it does not give one."""
    if isinstance(shape, tuple | list):
        return shape[-1] if shape else None
    return shape[-1] if getattr(shape, "ndim", 0) else shape


def check_length(
    shape: Any, expected: TensorVariable, source: str, *, or_fewer: bool = False
) -> None:
    """Refuse a value whose number of times contradicts the design."""
    length = last_length(shape)
    given, wanted = None if length is None else current_value(length), current_value(expected)
    if given is None or wanted is None:
        return
    if given > wanted or (given < wanted and not or_fewer):
        raise ValueError(f"With this {source} a test records {wanted} times, but got {given}.")
