"""Keeping the bound of a `Threshold` in step with data that can change."""

from collections.abc import Sequence

import numpy as np
from pymc.model import Model
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_censexp.compat import redraws_children_of_data
from pymc_censexp.distributions.arguments import current_value
from pymc_censexp.distributions.support import is_random
from pymc_censexp.types import Flags, Floats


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
    """Undo `hide_data`, for the graphs that a sampler uses."""
    hidden = [x for x in _own_ancestors(tensors) if x.owner and isinstance(x.owner.op, _Hidden)]
    return _swap(tensors, {x: x.owner.op.data for x in hidden})


class Watch:
    """The changeable failure times that set a threshold's bound when the model was built."""

    def __init__(self, bound: TensorVariable) -> None:
        self.bound = bound
        self.failures: list[TensorVariable] = []
        self.pinned: list[tuple[TensorVariable, Floats]] = []

    def pin(self, data: TensorVariable) -> None:
        """Note data from which the bound was worked out."""
        self.pinned.append((data, current_value(data).copy()))

    def add(self, failures: TensorVariable) -> None:
        """Watch these times, if they hold the bound now."""
        bound, times = current_value(self.bound), current_value(failures)
        if bound is not None and times is not None and np.isin(times[times < np.inf], bound).any():
            self.failures.append(failures)
            self._held = self._holds()

    def _holds(self) -> tuple[Flags, float]:
        times = [_in_current_model(x).ravel() for x in self.failures]
        return np.isin(current_value(self.bound), np.concatenate(times)), min(
            x.min(initial=np.inf) for x in times
        )

    def check(self) -> None:
        """Refuse to sample under a bound that is no longer the first failure."""
        if changed := [
            x.name for x, then in self.pinned if not np.array_equal(_in_current_model(x), then)
        ]:
            raise ValueError(
                f"The bound of the threshold is stale, because {changed} have changed since the "
                "model was built. To fit other data, build a new Regression."
            )
        if not self.failures:
            return
        bound, (held, first_then), (holds, first) = (
            current_value(self.bound),
            self._held,
            self._holds(),
        )
        passed = first < bound.min() <= first_then
        if passed or (np.shape(held) == np.shape(holds) and np.any(held & ~holds)):
            raise ValueError(
                f"The bound of Threshold, {bound}, is stale: the observed data have changed, and "
                f"the first failure is now {first}. Let the bound follow them, as in "
                "below=times.min() for the pm.Data `times`, or build the model again."
            )


def _in_current_model(tensor: TensorVariable) -> Floats:
    """Evaluate with the data of the model in context, which may be a copy of the one built."""
    model = Model.get_context(error_if_none=False)
    named = {} if model is None else model.named_vars
    data = [x for x in ancestors([tensor]) if isinstance(x, SharedVariable) and x.name in named]
    swaps = {
        x: named[x.name]
        for x in data
        if named[x.name] is not x and x.type.is_super(named[x.name].type)
    }
    return current_value(_swap([tensor], swaps)[0])


def watch_bounds(loc: TensorVariable, failures: TensorVariable) -> None:
    """Tell each `Threshold` behind `loc` of the failure times that it must stay below."""
    for variable in _own_ancestors([loc]):
        if variable.owner and (watch := getattr(variable.owner.op, "watch", None)):
            watch.add(failures)
