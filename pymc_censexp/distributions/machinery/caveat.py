"""A mark on a tensor that is right as part of a sum, but would mislead if a user were handed it.

When a function is compiled, a rewrite takes every mark off, except on the function's own outputs.
Those warn when they are computed.
"""

from typing import Any

from pytensor.compile import optdb
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.fg import FunctionGraph, Output
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.tensor import TensorVariable
from pytensor.tensor.basic import Alloc

from pymc_censexp.compat import run_in_python, run_under_jax
from pymc_censexp.errors import warn
from pymc_censexp.types import Floats


class Caveat(Op):
    """The identity, with a warning."""

    __props__ = ("message",)

    def __init__(self, message: str) -> None:
        self.message = message

    def make_node(self, value: TensorVariable) -> Apply:
        """Return the node."""
        return Apply(self, [value], [value.type()])

    def perform(self, node: Apply, inputs: list[Floats], outputs: list[list[Floats]]) -> None:
        """Warn, and pass the value on."""
        outputs[0][0] = self.passed_on(inputs[0]).copy()

    def passed_on(self, value: Any) -> Any:
        """Warn, and return the value."""
        warn(self.message)
        return value

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        """Pass the gradient on."""
        return cotangents

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op = pullback

    def do_constant_folding(self, *_: object) -> bool:
        """Keep the warning for a value that is constant."""
        return False


def with_caveat(value: TensorVariable, message: str) -> TensorVariable:
    """Mark a tensor."""
    run_in_python(Caveat)
    run_under_jax(Caveat, lambda op: op.passed_on)
    return Caveat(message)(value)


@node_rewriter([Caveat])
def _drop_unless_output(graph: FunctionGraph, node: Apply) -> list[TensorVariable] | None:
    return None if _is_output(graph, node.outputs[0]) else node.inputs


def _is_output(graph: FunctionGraph, value: Variable) -> bool:
    """Tell whether a value is handed out as it is, or broadcast like a pointwise logp."""
    return any(
        isinstance(client.op, Output)
        or (isinstance(client.op, Alloc) and _is_output(graph, client.outputs[0]))
        for client, _ in graph.clients[value]
    )


# After random ops have been inlined, and before a sum of one term could make that term an output.
optdb.register(
    "drop_caveats", in2out(_drop_unless_output), "fast_run", "fast_compile", position=-0.005
)
