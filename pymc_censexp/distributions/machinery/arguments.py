"""Reading a distribution's arguments, and checking at once those that are constant."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.logprob.utils import ParameterValueError
from pymc.model import modelcontext
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.type import RandomType

from pymc_censexp.inputs.columns import (
    read_counts,
    read_numbers,
)
from pymc_censexp.types import Floats, Reals, TensorLike

_TOLERATED_ROUNDING = 1e-4  # of the range of the times
PYTHON_MODE = pytensor.compile.Mode(linker="py", optimizer=None)  # no compiler to wait for


def as_time(name: str, value: TensorLike | None) -> TensorVariable:
    """Return a parameter as a float tensor."""
    if value is None:
        raise TypeError(f"{name} is required: pass a number or a PyMC variable.")
    if isinstance(value := _stacked(value), Variable):
        return pt.cast(value, pytensor.config.floatX)
    numbers = read_numbers(name, value, infinite=True, any_shape=True)
    return pt.as_tensor(numbers.astype(pytensor.config.floatX))


def as_count(name: str, value: TensorLike) -> TensorVariable:
    """Return a parameter as a tensor of whole numbers."""
    if not isinstance(value := _stacked(value), Variable):
        return pt.as_tensor(read_counts(name, value, any_shape=True))
    tensor = pt.as_tensor(value)
    if (current := current_value(tensor)) is not None:
        read_counts(name, current, any_shape=True)
    if tensor.dtype.startswith("float") and not is_constant(tensor):
        check = CheckAndRaise(ValueError, f"{name} must hold whole numbers.")
        tensor = check(tensor, pt.all(pt.eq(tensor, pt.floor(tensor))))
    return pt.cast(tensor, "int64")


def _stacked(value: TensorLike) -> TensorLike:
    if isinstance(value, list | tuple) and any(isinstance(item, Variable) for item in value):
        return pt.stack(value)
    return value


def in_working_precision(times: Floats, t_max: Reals = np.inf) -> Floats:
    """Round times to PyTensor's floats, keeping those before `t_max` before it."""
    rounded, limit = (np.asarray(x).astype(pytensor.config.floatX) for x in (times, t_max))
    spread = np.ptp(times) if times.size else 0.0
    if spread and np.abs(rounded - times).max() > _TOLERATED_ROUNDING * spread:
        raise ValueError(
            f"With floatX={pytensor.config.floatX} these times lose the digits in which they "
            "differ. Subtract a common origin, or use float64."
        )
    return np.where((times < t_max) & (rounded >= limit), np.nextafter(limit, -np.inf), rounded)


def is_constant(variable: TensorVariable) -> bool:
    """Tell whether a tensor depends on neither data containers nor random variables."""
    return all(isinstance(x, Constant) for x in ancestors([variable]) if x.owner is None)


def current_value(variable: TensorLike) -> Any:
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
    units = current_value(n)
    rank = current_value(r)
    if units is not None and rank is not None and np.any((rank < 1) | (rank > units)):
        raise ParameterValueError(f"r must lie between 1 and n, got r={rank} and n={units}.")


def last_length(shape: TensorVariable) -> Any:
    """Return the last entry of a `shape` argument, or None if it does not give one."""
    if isinstance(shape, tuple | list):
        return shape[-1] if shape else None
    return shape[-1] if getattr(shape, "ndim", 0) else shape


def check_length(
    shape: TensorVariable, expected: TensorVariable, source: str, *, or_fewer: bool = False
) -> None:
    """Refuse a value whose number of times contradicts the design."""
    length = last_length(shape)
    given = None if length is None else current_value(length)
    wanted = current_value(expected)
    if given is None or wanted is None:
        return
    if given > wanted or (given < wanted and not or_fewer):
        raise ValueError(f"With this {source} a test records {wanted} times, but got {given}.")


def match_coordinates(labels: list[object] | None, dims: str | Sequence[str] | None) -> None:
    """Make the labels of tests the coordinates of `dims`, or refuse coordinates that differ."""
    if labels is None:
        return
    model = modelcontext(None)
    if not dims:  # parameters along a dimension with these labels would be paired by position
        refuse_reordered(labels, model.coords)
        return
    dim = dims if isinstance(dims, str) else dims[-1]
    if dim not in model.coords:
        model.add_coord(dim, labels)
    elif (known := model.coords[dim]) is not None and list(known) != labels:
        raise ValueError(_other_coordinates(labels, dim, known))


def refuse_reordered(labels: Iterable[object] | None, dims: str | Iterable[str] | None) -> None:
    """Refuse labels that are the coordinates of one of `dims` in another order."""
    if labels is None or not dims:
        return
    coords = modelcontext(None).coords
    labels = list(labels)
    for dim in [dims] if isinstance(dims, str) else dims:
        known = list(coords.get(dim) or ())
        if len(known) == len(labels) and known != labels and set(known) == set(labels):
            raise ValueError(_other_coordinates(labels, dim, known))


def _other_coordinates(labels: list[object], dim: str, known: Iterable[object]) -> str:
    return (
        f"The labels {labels[:5]} are not the coordinates of {dim!r}, {list(known)[:5]}, in their "
        "order. Reindex by those coordinates, or pass a plain list to pair by position."
    )


def with_stand_ins(
    outputs: list[TensorVariable], stand_ins: Mapping[TensorVariable, TensorVariable]
) -> list[TensorVariable]:
    """Put plain variables in the place of some, which may depend on each other."""
    # One at a time, the latest first: PyTensor 2 cannot replace a variable with its parent.
    for variable in sorted(stand_ins, key=lambda x: -len(list(ancestors([x])))):
        outputs = graph_replace(outputs, {variable: stand_ins[variable]}, strict=False)
    return outputs
