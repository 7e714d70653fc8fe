"""First and second derivatives by central differences, from one call of a function."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np

from pymc_censexp.types import Floats

# For a variable of about unit size. The first derivatives then err by about 1e-8 from the length of
# the step, and the second ones by as much from rounding.
STEP = 2e-4


@dataclass(frozen=True)
class Stencil:
    """The `steps` of each variable to the points, and the weights that give the derivatives."""

    steps: Floats  # variables by points; the first point is the centre
    of_first: Floats
    of_second: Floats

    def first(self, values: Floats) -> Floats:
        """Return the gradient, from values with the points along their first axis."""
        return _combined(self.of_first, values)

    def second(self, values: Floats) -> Floats:
        """Return the Hessian, along the first two axes."""
        return _combined(self.of_second, values)


def _combined(weights: Floats, values: Floats) -> Floats:
    changes = (values - values[0]).reshape(len(values), -1)
    return (weights @ changes).reshape(*weights.shape[:-1], *values.shape[1:])


@cache
def stencil(variables: int) -> Stencil:
    """Return the points that lie a step each way along every axis, and along every diagonal."""
    axes = np.eye(variables)
    pairs = list(itertools.combinations(range(variables), 2))
    directions = np.array([*axes, *(axes[i] + axes[j] for i, j in pairs)])
    points = np.vstack([np.zeros(variables), directions, -directions])

    forward, backward = np.split(np.eye(len(points))[1:], 2)
    curvatures = (forward + backward) / STEP**2  # along each direction
    of_second = axes[..., None] * curvatures[:variables]
    for diagonal, (i, j) in zip(curvatures[variables:], pairs, strict=True):
        of_second[i, j] = of_second[j, i] = (diagonal - curvatures[i] - curvatures[j]) / 2
    return Stencil(STEP * points.T, (forward - backward)[:variables] / (2 * STEP), of_second)
