"""Array expressions as plain data, which can be stored and then evaluated with NumPy alone."""

from __future__ import annotations

import base64
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray


class Step(NamedTuple):
    """An operation on the values of earlier steps; `setting` is whatever else it needs, as JSON."""

    operation: str
    inputs: Sequence[int] = ()
    setting: Any = None


def constant_step(value: NDArray[Any] | None) -> Step:
    """Return the step whose value is this array, or None."""
    if value is None:
        return Step("constant")
    value = in_full_precision(value)
    digits = base64.b64encode(value.tobytes()).decode()
    return Step("constant", setting=[value.dtype.str, value.shape, digits])


def in_full_precision(value: NDArray[Any]) -> NDArray[Any]:
    """Widen numbers, since NumPy computes with small integers in half precision."""
    return value.astype({"b": "?", "i": "<i8", "u": "<i8"}.get(value.dtype.kind, "<f8"), copy=False)


def _read_constant(setting: Any) -> NDArray[Any] | None:
    if setting is None:
        return None
    dtype, shape, digits = setting
    return np.frombuffer(base64.b64decode(digits), dtype).reshape(shape)


def ufunc_named(name: str) -> np.ufunc | None:
    """Return the elementwise function of NumPy or `scipy.special` that has this name."""
    module = scipy.special if name.startswith("scipy.special.") else np
    function = getattr(module, name.removeprefix("scipy.special."), None)
    return function if isinstance(function, np.ufunc) else None


def _ufunc(name: str) -> np.ufunc:
    if (function := ufunc_named(name)) is None:
        raise ValueError(f"{name!r} is no elementwise function.")
    return function


def _elementwise(setting: Any, *values: Any) -> Any:
    name, dtype = setting
    function = _ufunc(name)
    if dtype == "float":
        values = tuple(np.asarray(x, float) for x in values)
    return reduce(function, values) if function.nin == 2 else function(*values)


def _rearranged(order: list[int | str], value: Any) -> Any:
    """Put the axes in this order, in which "x" is a new one and those of length 1 may be left."""
    kept = [axis for axis in order if isinstance(axis, int)]
    dropped = [axis for axis in range(np.ndim(value)) if axis not in kept]
    shape = [np.shape(value)[axis] if isinstance(axis, int) else 1 for axis in order]
    return np.transpose(value, kept + dropped).reshape(shape)


def _reduced(setting: Any, value: Any) -> Any:
    name, axes = setting
    return _ufunc(name).reduce(value, None if axes is None else tuple(axes))


# Each takes the step's setting, and then the values of its inputs.
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "elementwise": _elementwise,
    "reduce": _reduced,
    "rearrange": _rearranged,
    "cumsum": lambda axis, x: np.cumsum(x, axis),
    "cast": lambda dtype, x: in_full_precision(np.asarray(x).astype(dtype)),
    "where": lambda _, *x: np.where(*x),
    "clip": lambda _, *x: np.clip(*x),
    "softplus": lambda _, x: np.logaddexp(0.0, x),
    "fill": lambda _, like, x: np.broadcast_arrays(like, x)[1],
    "broadcast": lambda _, x, *shape: np.broadcast_to(x, tuple(map(int, shape))),
    "reshape": lambda _, x, shape: np.reshape(x, shape),
    "shape": lambda _, x: np.array(np.shape(x)),
    "matmul": lambda _, a, b: a @ b,
    "stack": lambda _, *x: np.array(x),
    "concatenate": lambda axis, *x: np.concatenate(x, axis),
    "slice": lambda _, *x: slice(*x),
    "index": lambda _, x, *indices: np.asarray(x)[indices],
}


class Expression:
    """Steps that are ready to be evaluated many times. A ``"variable"`` step names an input."""

    def __init__(self, steps: Sequence[Step]) -> None:
        self._constants = {
            place: _read_constant(step.setting)
            for place, step in enumerate(steps)
            if step.operation == "constant"
        }
        self._computed = [
            (place, partial(_OPERATIONS[step.operation], step.setting), step.inputs)
            for place, step in enumerate(steps)
            if step.operation not in ("constant", "variable")
        ]

    @np.errstate(all="ignore")  # both branches of a `where` are computed
    def values(self, variables: Mapping[int, NDArray[Any]]) -> dict[int, Any]:
        """Return the value of each step, given those of the ``"variable"`` steps."""
        values = {**self._constants, **variables}
        for place, operation, inputs in self._computed:
            values[place] = operation(*(values[x] for x in inputs))
        return values
