"""The PyMC model behind `fit`, under a prior on a life or a reliability.

A percentile need have no formula that PyTensor can differentiate. So the scale is worked out in
NumPy, with its derivatives by central differences.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.tensor import TensorVariable

from pymc_censexp.bayes.routes.life_prior import StatedLife
from pymc_censexp.compat import run_in_python
from pymc_censexp.distributions.priors.reparametrised import Reparametrised, inside
from pymc_censexp.distributions.priors.support import support
from pymc_censexp.engine.symbolic import TENSORS
from pymc_censexp.families.base import Family
from pymc_censexp.families.law import Law
from pymc_censexp.families.parameters import Shapes
from pymc_censexp.quantities import Life, Rate, Reliability
from pymc_censexp.types import Floats

Tensors = list[TensorVariable]

_STEP = 1e-5
_CHANCES = 1e-6, 1 - 1e-6  # between which the sampler starts


@dataclass(frozen=True)
class _StandardLife(Op):
    """From the log hazard of a chance and the shapes' links, to the log life at a scale of 1.

    Its derivatives in those follow it, in the same vector.
    """

    life: StatedLife
    family: Family

    def make_node(self, point: TensorVariable) -> Apply:
        return Apply(self, [point], [pt.dvector(shape=(len(self.family.unknown) + 2,))])

    @np.errstate(all="ignore")
    def perform(self, node: Apply, inputs: list[Floats], outputs: list[list[Floats]]) -> None:
        steps = _STEP * np.eye(len(inputs[0]))
        log_hazard, *links = np.vstack([inputs[0], inputs[0] + steps, inputs[0] - steps]).T
        values = {x.name: x.unlinked(y) for x, y in zip(self.family.unknown, links, strict=True)}
        law = Law(0.0, np.ones(len(log_hazard)), self.family.shapes_from(values), self.family)
        lives = law.life_at(np.exp(log_hazard)) if self.life.is_chance else self.life.quantity(law)
        up, down = np.split(np.log(lives[1:]), 2)
        outputs[0][0] = np.append(np.log(lives[0]), (up - down) / (2 * _STEP))

    def pullback(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> Tensors:
        return [cotangents[0][0] * outputs[0][1:]]

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op = pullback


def add_life(
    life: StatedLife, prior: TensorVariable, typical: Law, loc: TensorVariable, shapes: Shapes
) -> TensorVariable:
    """Add the quantity and `scale` to the model in context, and return the log of that scale."""
    quantity = life.quantity
    ends = support(prior)
    lower = pt.maximum(ends.lower, loc if isinstance(quantity, Life) else 0.0)
    upper = pt.minimum(ends.upper, 1.0 if life.is_chance else np.inf)
    fitted = np.clip(quantity(typical), *_CHANCES) if life.is_chance else quantity(typical)
    start = pt.as_tensor(np.float64(fitted if np.isfinite(fitted) else typical.scale))
    start = inside(lower, upper, start, np.abs(start))
    value = Reparametrised(life.name, prior, lower=lower, upper=upper, start=start)

    if isinstance(quantity, Rate):
        log_scale = pt.log(quantity.per / value)
    elif isinstance(quantity, Life):
        log_scale = pt.log(value - loc) - _log_life(life, typical.family, 0.0, shapes)
    else:
        hazard = -pt.log(value) if isinstance(quantity, Reliability) else -pt.log1p(-value)
        log_scale = pt.log(quantity.t - loc) - _log_life(
            life, typical.family, pt.log(hazard), shapes
        )
    pm.Deterministic("scale", pt.exp(log_scale))
    return log_scale


def _log_life(
    life: StatedLife, family: Family, log_hazard: TensorVariable | float, shapes: Shapes
) -> TensorVariable:
    """Return the log of the life at a scale of 1."""
    run_in_python(_StandardLife)
    by_name = dict(zip(family.names, shapes, strict=True))
    links = [x.linked(by_name[x.name], TENSORS) for x in family.unknown]
    point = pt.cast(pt.stack([log_hazard, *links]), "float64")
    return _StandardLife(life, family)(point)[0]
