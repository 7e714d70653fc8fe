"""A mark on a tensor that is right as part of a sum, but would mislead if a user were handed it.

When a function is compiled, a rewrite takes every mark off, except on the function's own outputs.
Those warn when they are computed.
"""

from typing import Any

from pytensor.compile import optdb
from pytensor.graph.basic import Apply
from pytensor.graph.fg import FunctionGraph, Output
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.tensor import TensorVariable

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
    is_output = any(isinstance(client.op, Output) for client, _ in graph.clients[node.outputs[0]])
    return None if is_output else node.inputs


# After random ops have been inlined, and before a sum of one term could make that term an output.
optdb.register(
    "drop_caveats", in2out(_drop_unless_output), "fast_run", "fast_compile", position=-0.005
)
