"""Vectors of ordered failures, through their normalised spacings.

The density is written in the first failure ``u`` and the time on test beyond it. Neither holds
a parameter, so constant data fold to a few numbers, whatever their length.
"""

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.graph.basic import Variable
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable

from pymc_censexp.distributions.machinery.arguments import current_value
from pymc_censexp.distributions.machinery.base import exponentials
from pymc_censexp.inputs.scalars import check_listable

_SAME_LENGTH = CheckAndRaise(ValueError, "The number of failure times contradicts the design.")


def slot_numbers(length: TensorVariable) -> TensorVariable:
    """Return 0, 1, ..., which as a parameter tells PyMC the length of a value."""
    if (known := current_value(length)) is not None:
        check_listable(int(known), "slots")
    return pt.arange(length, dtype="int64")


def units_at_risk(n: TensorVariable, slots: TensorVariable) -> TensorVariable:
    """Return how many of `n` units are running before each failure, if none is withdrawn."""
    return pt.cast(n[..., None] - slots, "floatX")


def draw_spacings(
    rng: Variable, size: TensorVariable, at_risk: TensorVariable
) -> tuple[Variable, TensorVariable]:
    """Draw the waits between standard exponential failures, given the numbers at risk."""
    rng, standard = exponentials(rng, (*size, at_risk.shape[-1]))
    return rng, standard / at_risk


def failure_times(
    loc: TensorVariable, scale: TensorVariable, waits: TensorVariable
) -> TensorVariable:
    """Add standard waits up to failure times."""
    return loc[..., None] + scale[..., None] * pt.cumsum(waits, axis=-1)


def is_ordered(value: TensorVariable) -> TensorVariable:
    """Tell whether each vector is finite and never falls; ties are allowed."""
    finite = pt.all(pt.abs(value) < np.inf, axis=-1)
    return finite & pt.all(value[..., 1:] >= value[..., :-1], axis=-1)


def spacings_logp(
    value: TensorVariable, loc: TensorVariable, scale: TensorVariable, at_risk: TensorVariable
) -> TensorVariable:
    """Return the log density of failures that are all timed, from `loc` on."""
    first = value[..., 0]
    failures = pt.cast(value.shape[-1], scale.dtype)
    at_risk = _SAME_LENGTH(at_risk, pt.eq(value.shape[-1], at_risk.shape[-1]))
    later_exposure = pt.sum(at_risk[..., 1:] * (value[..., 1:] - value[..., :-1]), axis=-1)
    exposure = later_exposure + at_risk[..., 0] * (first - loc)
    density = pt.sum(pt.log(at_risk), axis=-1) - failures * pt.log(scale) - exposure / scale
    return pt.switch(is_ordered(value) & (first >= loc), density, -np.inf)


class OrderedAboveLoc(Transform):
    """Sample an unobserved vector of failures as the logarithms of its waits."""

    name = "waits"
    ndim_supp = 1

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        """Return the log waits."""
        ages = value - inputs[2][..., None]
        return pt.log(pt.concatenate([ages[..., :1], pt.diff(ages, axis=-1)], axis=-1))

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        """Return the failure times."""
        return inputs[2][..., None] + pt.cumsum(pt.exp(value), axis=-1)

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        """Return the log determinant of the Jacobian of `backward`."""
        return pt.sum(value, axis=-1)
