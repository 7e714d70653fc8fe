"""A vector that is one free variable, although its prior and its sampler work in other terms.

The vector is ``matrix @ parts``, for independent `Reparametrised` parts. Because the vector itself
is the free variable, `pymc.do`, predictive draws and another model of the same terms all read it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform
from pymc.pytensorf import constant_fold
from pytensor.graph.replace import graph_replace
from pytensor.tensor import TensorVariable

from pymc_censexp.distributions.machinery.arguments import with_stand_ins
from pymc_censexp.types import Floats

Tensors = list[TensorVariable]


@dataclass(frozen=True, eq=False)
class Combination(Transform):
    """The `matrix` and the unnamed `parts`; a part's coordinates may depend on earlier ones.

    They may also depend on the model's variables in `guides`, which are the op's last inputs.
    """

    matrix: Floats
    parts: Mapping[str, TensorVariable]
    guides: tuple[TensorVariable, ...] = ()
    name = "interval"
    ndim_supp = 1

    @cached_property
    def places(self) -> list[int | slice]:
        """Where each part lies in the vector of all parts."""
        places: list[int | slice] = []
        start = 0
        for part in self.parts.values():
            size = int(constant_fold([part.shape[0]])[0]) if part.ndim else 1
            places.append(slice(start, start + size) if part.ndim else start)
            start += size
        return places

    @property
    def log_determinant(self) -> float:
        """The log of the factor by which the matrix stretches volumes."""
        return float(np.linalg.slogdet(self.matrix)[1])

    def joined(self, values: list[TensorVariable]) -> TensorVariable:
        """Return the vector that these values of the parts give."""
        return pt.cast(self.matrix @ _stacked(values), pytensor.config.floatX)

    def separated(self, vector: TensorVariable) -> list[TensorVariable]:
        """Undo `joined`, for a tensor or an array of vectors."""
        stacked = vector @ np.linalg.inv(self.matrix).T
        return [stacked[..., place] for place in self.places]

    def given(
        self, values: list[TensorVariable], inputs: Sequence[TensorVariable]
    ) -> Iterator[tuple[Transform, list[TensorVariable]]]:
        """Yield each part's transform and inputs, given the `values` of the parts before it.

        The caller may append to `values` as it goes.
        """
        parts = list(self.parts.values())
        of_parts, of_guides, geometries = self._templates
        for part, geometry in zip(parts, geometries, strict=True):
            known = {x: pt.cast(y, x.dtype) for x, y in zip(of_parts, values, strict=False)}
            known |= dict(zip(of_guides, inputs[len(parts) :], strict=True))
            filled = graph_replace(geometry, known, strict=False) if known else geometry
            yield _default_transform(part.owner.op, part), [part.owner.inputs[0], *filled]

    @cached_property
    def _templates(self) -> tuple[Tensors, Tensors, list[Tensors]]:
        """Return stand-ins for the parts and for the guides, and each part's geometry in those."""
        parts = list(self.parts.values())
        stand_ins = {x: x.type() for x in (*parts, *self.guides)}
        geometries = [with_stand_ins(x.owner.inputs[1:], stand_ins) for x in parts]
        return [stand_ins[x] for x in parts], [stand_ins[x] for x in self.guides], geometries

    def _values_and_slopes(
        self, x: TensorVariable, outer: Sequence[TensorVariable]
    ) -> tuple[list[TensorVariable], TensorVariable]:
        values: list[TensorVariable] = []
        log_slope = pt.constant(self.log_determinant)
        for place, (transform, inputs) in zip(self.places, self.given(values, outer), strict=True):
            values.append(transform.backward(x[place], *inputs))
            log_slope += transform.log_jac_det(x[place], *inputs).sum()
        return values, log_slope

    def forward(self, value: TensorVariable, *outer: TensorVariable) -> TensorVariable:
        """Return the sampler's coordinates."""
        values = self.separated(value)
        pairs = zip(values, self.given(values, outer), strict=True)
        coordinates = [transform.forward(x, *inputs) for x, (transform, inputs) in pairs]
        return pt.cast(_stacked(coordinates), value.dtype)

    def backward(self, value: TensorVariable, *outer: TensorVariable) -> TensorVariable:
        """Return the vector."""
        return self.joined(self._values_and_slopes(value, outer)[0])

    def log_jac_det(self, value: TensorVariable, *outer: TensorVariable) -> TensorVariable:
        """Return the log determinant of the Jacobian of `backward`."""
        return pt.cast(self._values_and_slopes(value, outer)[1], value.dtype)


def _stacked(values: list[TensorVariable]) -> TensorVariable:
    return pt.concatenate([pt.atleast_1d(x) for x in values])


class CombinedRV(SymbolicRandomVariable):
    """The random op. Its inputs are the priors of the parts, and then the guides."""

    name = "combined"
    _print_name = ("Combined", "\\operatorname{Combined}")
    combination: Combination


def add_combined(
    name: str,
    matrix: Floats,
    parts: Mapping[str, TensorVariable],
    dims: str,
    guides: tuple[TensorVariable, ...] = (),
) -> TensorVariable:
    """Add the variable ``matrix @ parts`` to the model in context."""
    combination = Combination(matrix, parts, guides)
    priors = [part.owner.inputs[0] for part in parts.values()]
    inner = [prior.type() for prior in priors]
    op = CombinedRV(
        inputs=inner + [x.type() for x in guides], outputs=[combination.joined(inner)], ndim_supp=1
    )
    op.combination = combination
    return pm.modelcontext(None).register_rv(op(*priors, *guides), name, dims=(dims,))


@_logprob.register(CombinedRV)
def _logp(
    op: CombinedRV, values: list[TensorVariable], *inputs: TensorVariable, **_: object
) -> TensorVariable:
    priors = inputs[: len(op.combination.parts)]
    pairs = zip(priors, op.combination.separated(values[0]), strict=True)
    logp = sum(pm.logp(prior, pt.cast(x, prior.dtype), warn_rvs=False).sum() for prior, x in pairs)
    return pt.cast(logp - op.combination.log_determinant, values[0].dtype)


@_support_point.register(CombinedRV)
def _start(op: CombinedRV, rv: TensorVariable, *outer: TensorVariable) -> TensorVariable:
    combination = op.combination
    starts: list[TensorVariable] = []
    for place, (_transform, inputs) in zip(
        combination.places, combination.given(starts, outer), strict=True
    ):
        _prior, _lower, _upper, start, _step = inputs
        starts.append(pt.zeros(len(combination.matrix))[place] + start)
    return combination.joined(starts)


_default_transform.register(CombinedRV, lambda op, rv: op.combination)
