"""Keeping the bound of a `Threshold` in step with data that can change."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pymc.model import Model
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.op import Op
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_censexp.compat import redraws_children_of_data, run_under_jax
from pymc_censexp.distributions.machinery.arguments import current_value
from pymc_censexp.distributions.priors.support import is_random
from pymc_censexp.types import Floats


class _Hidden(Op):
    """Stands for a data container, without being its child in the graph."""

    def __init__(self, data: SharedVariable) -> None:
        self.data = data

    def make_node(self) -> Apply:
        return Apply(self, [], [self.data.type()])

    def perform(self, node: Apply, inputs: list[Floats], outputs: list[list[Floats]]) -> None:
        outputs[0][0] = self.data.get_value()

    def do_constant_folding(self, *_: object) -> bool:
        return False


def _own_ancestors(tensors: Sequence[TensorVariable]) -> list[TensorVariable]:
    random = [x for x in ancestors(tensors) if is_random(x)]
    return list(ancestors(tensors, blockers=random))


def _swap(
    tensors: Sequence[TensorVariable], swaps: dict[TensorVariable, TensorVariable]
) -> list[TensorVariable]:
    if not swaps:
        return list(tensors)
    # The random variables must stay the model's own, so they are set aside meanwhile.
    aside = {x: x.type() for x in _own_ancestors(tensors) if is_random(x)}
    swapped = graph_replace(list(tensors), swaps | aside, strict=False)
    return graph_replace(swapped, {new: old for old, new in aside.items()}, strict=False)


def hide_data(bound: TensorVariable) -> TensorVariable:
    """Keep predictive sampling from redrawing a threshold because its bound reads `pm.Data`."""
    data = [x for x in _own_ancestors([bound]) if isinstance(x, SharedVariable)]
    return (
        _swap([bound], {x: _Hidden(x)() for x in data})[0] if redraws_children_of_data() else bound
    )


def reveal_data(tensors: Sequence[TensorVariable]) -> list[TensorVariable]:
    """Undo `hide_data`, for the graphs that a sampler uses.

    A copy of a model has containers of its own, which only the model in context can name. Without
    one the data stay hidden, and are read from the container of the original.
    """
    hidden = [x for x in _own_ancestors(tensors) if x.owner and isinstance(x.owner.op, _Hidden)]
    model = Model.get_context(error_if_none=False)
    containers = {} if model is None else model.named_vars
    named = {x: containers.get(x.owner.op.data.name) for x in hidden}
    found = {x: y for x, y in named.items() if y is not None and x.type.is_super(y.type)}
    if len(found) < len(hidden):
        run_under_jax(_Hidden, lambda op: op.data.get_value)  # read once, as JAX reads all data
    return _swap(tensors, found)


def mark_bounded(point: TensorVariable, threshold: object, bound: TensorVariable) -> None:
    """Note that `point` is the sampler's value of this threshold, and cannot exceed `bound`."""
    point.tag.bounded = threshold, bound


@dataclass(frozen=True)
class Watch:
    """What an observed variable held when it was built, and the thresholds' `bounds` then.

    `pymc.set_data`, `pymc.observe` and `pymc.do` can change the data and leave a bound behind.
    The variable's logp sees both as they now are, so that is where they are compared.

    If `pinned` holds the data by name, every bound was worked out from all of them.
    """

    times: Floats
    bounds: dict[object, Floats]
    pinned: dict[str, Floats] | None = None

    @classmethod
    def of(cls, variable: TensorVariable, value: TensorVariable, *, pin: bool) -> "Watch | None":
        """Start to watch an observed variable; None if its value is not known."""
        if (times := current_value(value)) is None:
            return None
        inputs = [x for x in variable.owner.inputs if isinstance(x, TensorVariable)]
        bounds = {}
        for parent in filter(is_random, _own_ancestors(inputs)):
            if (threshold := getattr(parent.owner.op, "threshold", None)) is not None:
                _prior, _lower, upper, *_ = parent.owner.inputs
                bounds[threshold] = current_value(reveal_data([upper])[0])
        return cls(times.copy(), bounds, _named_data(inputs) if pin else None)

    def check(self, value: TensorVariable, inputs: Sequence[TensorVariable]) -> None:
        """Refuse to give a sampler the logp under a bound that is no longer the first failure."""
        marks = [x.tag.bounded for x in ancestors(inputs) if hasattr(x.tag, "bounded")]
        if not marks or (times := current_value(value)) is None:
            return
        if self.pinned is not None:
            self._check_pinned(times, _named_data(inputs), self.pinned)
        for threshold, bound in marks:
            then = self.bounds.get(threshold)
            now = current_value(bound)
            if then is not None and now is not None and self._is_stale(then, now, times):
                raise ValueError(
                    f"The bound of Threshold, {now}, is stale: the observed data have changed, "
                    f"and now start at {times.min()}. Build the model again for the new data. Or "
                    "hold them in a pm.Data `times`, write below=times.min(), and change them by "
                    "pm.set_data or pm.do, sampling within `with model:`."
                )

    def _is_stale(self, then: Floats, now: Floats, times: Floats) -> bool:
        held = np.isin(then, self.times)
        holds = np.isin(now, times)
        if not held.any() or held.shape != holds.shape:
            return False
        more_before = np.sum(times < now.min()) > np.sum(self.times < then.min())
        return bool(np.any(held & ~holds) or (more_before and np.array_equal(then, now)))

    def _check_pinned(self, times: Floats, now: dict[str, Floats], then: dict[str, Floats]) -> None:
        changed = [x for x in then if x in now and not np.array_equal(now[x], then[x])]
        if changed := changed + ["time"] * (not np.array_equal(times, self.times)):
            raise ValueError(
                f"The bound of the threshold is stale, because {changed} have changed since the "
                "model was built. To fit other data, build a new Regression."
            )


def _named_data(tensors: Sequence[TensorVariable]) -> dict[str, Floats]:
    """Return copies of the containers, frozen or not, that the tensors read."""
    data = [x for x in ancestors(tensors) if isinstance(x, SharedVariable | Constant) and x.name]
    return {x.name: current_value(x).copy() for x in data if isinstance(x, TensorVariable)}
