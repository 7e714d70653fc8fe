"""Writing into a model how the parameters of an observed variable are computed.

A variable's name is no evidence that it is the law's parameter: the scale may be
``scale * exp(b * x)``. So the graph is copied, back to the model's named variables, whose values a
result holds.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.data import Data
from pymc.model import modelcontext
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.subtensor import indices_from_subtensor

from pymc_censexp.distributions.machinery.arguments import current_value, is_constant
from pymc_censexp.families.record import LawRecord, as_text, law_constant
from pymc_censexp.numerics.expression import Step, constant_step, ufunc_named

# PyTensor's operations by name, since its versions keep them in different modules.
_UNCHANGED = ("SpecifyShape", "ScalarFromTensor", "TensorFromScalar", "Identity")
_WITHOUT_SETTING = {
    "Alloc": "broadcast",
    "Clip": "clip",
    "Dot": "matmul",
    "MakeSlice": "slice",
    "MakeVector": "stack",
    "Reshape": "reshape",
    "Second": "fill",
    "Shape": "shape",
    "Softplus": "softplus",
    "Switch": "where",
}


def record_law(
    observed: TensorVariable,
    law: str,
    parameters: Mapping[str, TensorVariable] | None = None,
    *,
    varies: bool = False,
    joint: bool = False,
    parts: Sequence[str] = (),
) -> None:
    """Let the results of the model in context say what law an observed variable has.

    `varies` is for a law whose `parameters` are not given. If `joint`, the variable's last axis
    holds the times of one test. `parts` are the families of a mixture.
    """
    model = modelcontext(None)
    copy = _Copy(model.root)
    parameters = parameters or {}
    varies |= not all(all(x.type.broadcastable) for x in parameters.values())
    dims = model.named_vars_to_dims.get(observed.name, ())[: -1 if joint else None]
    dim = dims[0] if varies and len(dims) == 1 else None
    try:
        places = {role: copy.place_of(x) for role, x in parameters.items()}
    except NotImplementedError as error:
        record = LawRecord(obstacle=str(error), varies=varies)
    else:
        used = [x for x in [*copy.dims, dim] if x and model.coords.get(x) is not None]
        labels = {x: as_text(model.coords[x]) for x in used}
        record = LawRecord(
            steps=copy.steps,
            parameters=places,
            parts=list(parts),
            varies=varies,
            dim=dim,
            labels=labels,
        )
    Data(law_constant(model.name_of(observed.name), law), record.packed())


class _Copy:
    """The steps that have been copied, and the dimensions of the variables that they read."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.steps: list[Step] = []
        self.dims: list[str | None] = []
        self._places: dict[Variable, int] = {}

    def place_of(self, value: Variable | slice | int | None) -> int:
        """Return the step that gives this value, after adding it and all that it needs."""
        if isinstance(value, slice):
            ends = [self.place_of(x) for x in (value.start, value.stop, value.step)]
            return self._add(Step("slice", ends))
        if not isinstance(value, Variable):
            return self._add(constant_step(None if value is None else np.asarray(value)))
        if value not in self._places:
            self._places[value] = self._copy(value)
        return self._places[value]

    def _add(self, step: Step) -> int:
        self.steps.append(step)
        return len(self.steps) - 1

    def _copy(self, variable: Variable) -> int:
        if self.model.named_vars.get(variable.name) is variable:
            dims = self.model.named_vars_to_dims.get(variable.name, [None] * variable.ndim)
            self.dims += dims
            return self._add(Step("variable", setting=[variable.name, list(dims)]))
        if isinstance(variable, Constant):
            return self.place_of(variable.data)
        if variable.owner is None:
            raise NotImplementedError("a value that is no variable of the model")
        node = variable.owner
        if isinstance(node.op, ViewOp | CheckAndRaise) or _name_of(node) in _UNCHANGED:
            return self.place_of(node.inputs[0])
        if (described := _describe(node)) is not None:
            operation, inputs, setting = described
            return self._add(Step(operation, [self.place_of(x) for x in inputs], setting))
        if is_constant(variable) and (value := current_value(variable)) is not None:
            return self.place_of(value)
        raise NotImplementedError(_name_of(node))


def _name_of(node: Apply) -> str:
    """Return the name of an operation, or of the one that it repeats over arrays."""
    core = node.op.scalar_op if isinstance(node.op, Elemwise) else node.op
    return type(getattr(core, "core_op", core)).__name__


def _describe(node: Apply) -> tuple[str, list[Any], Any] | None:
    """Return the operation, inputs and setting of the step that does the same, if one does."""
    op = node.op
    name = _name_of(node)
    dtype = getattr(node.outputs[0], "dtype", "")
    is_batched = hasattr(op, "core_op") and name != "Dot"
    function = (getattr(getattr(op, "scalar_op", None), "nfunc_spec", None) or [""])[0]
    if name in _WITHOUT_SETTING and not is_batched:
        return _WITHOUT_SETTING[name], node.inputs, None
    if isinstance(op, Elemwise) and name == "Cast":
        return "cast", node.inputs, "float" if dtype.startswith("float") else dtype
    if isinstance(op, Elemwise) and ufunc_named(function):
        return "elementwise", node.inputs, [function, dtype.rstrip("0123456789")]
    if isinstance(op, CAReduce) and ufunc_named(function):
        return "reduce", node.inputs, [function, op.axis and list(map(int, op.axis))]
    if isinstance(op, DimShuffle):
        return "rearrange", node.inputs, [x if x == "x" else int(x) for x in op.new_order]
    return None if is_batched else _describe_along_axes(node, name)


def _describe_along_axes(node: Apply, name: str) -> tuple[str, list[Any], Any] | None:
    op = node.op
    first, *others = node.inputs
    if name in ("Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1"):
        if hasattr(op, "idx_list"):
            others = indices_from_subtensor(others, op.idx_list)
        return "index", [first, *others], None
    if name == "CumOp" and op.mode == "add":
        return "cumsum", [first], op.axis
    if name == "Join" and hasattr(op, "axis"):
        return "concatenate", node.inputs, int(op.axis)
    if name == "Join" and isinstance(first, pt.TensorConstant):
        return "concatenate", others, int(first.data)
    return None
