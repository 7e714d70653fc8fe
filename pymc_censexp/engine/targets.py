"""The quantities that `engine.profile` can follow, as functions psi of the coordinates `theta`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pymc_censexp.numerics.differences import stencil
from pymc_censexp.types import Floats, Indices


@dataclass(frozen=True)
class Contrasts:
    """The quantities ``psi = weights @ theta``, one for each row of `weights`."""

    weights: Floats

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, chosen: Indices | slice) -> Contrasts:
        return type(self)(*(x[chosen] for x in vars(self).values()))

    def at(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return each psi and its gradient, at one `theta` or at one for each."""
        return np.sum(self.weights * theta, axis=1), self.weights

    def expand(self, theta: Floats) -> tuple[Floats, Floats, Floats | None]:
        """Return the same, and the Hessians; None if the level sets are planes."""
        return *self.at(theta), None


@dataclass(frozen=True)
class Ratios(Contrasts):
    """The quantities ``psi = (weights @ theta + constants) / theta[-1]``."""

    constants: Floats

    def at(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return each psi and its gradient."""
        divisor = theta[..., -1]
        psi = (np.sum(self.weights * theta, axis=1) + self.constants) / divisor
        gradient = self.weights.copy()
        gradient[:, -1] -= psi
        return psi, gradient / divisor[..., None]


@dataclass(frozen=True)
class Curved(Contrasts):
    """The quantities ``psi = function(weights @ theta, constants)``, by central differences.

    Each has a few rows of `weights`. The `function` takes those few values along its first axis,
    and the quantities along its last. `guides` are tamer functions of the same kind, whose limits
    lie near that of psi. They serve where psi is flat or infinite at the peak.
    """

    constants: Floats
    function: Callable[[Floats, Floats], Floats]
    guides: Sequence[Callable[[Floats, Floats], Floats]] = ()

    def __getitem__(self, chosen: Indices | slice) -> Curved:
        return replace(self, weights=self.weights[chosen], constants=self.constants[:, chosen])

    def at(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return each psi and its gradient; those at a peak are asked for again and again."""
        if (key := theta.tobytes()) not in self._known:
            self._known[key] = self.expand(theta)[:2]
        psi, gradients = self._known[key]
        return psi.copy(), gradients

    @cached_property
    def _known(self) -> dict[bytes, tuple[Floats, Floats]]:
        return {}

    @np.errstate(all="ignore")
    def expand(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the same, and the Hessians."""
        weights = self.weights
        points = stencil(weights.shape[1])
        centres = np.sum(weights * theta[..., None, :], axis=-1).T
        values = self.function(centres[:, None] + points.steps[..., None], self.constants)
        gradients = np.einsum("km,mkp->mp", points.first(values), weights)
        second = np.moveaxis(points.second(values), -1, 0)
        return values[0], gradients, weights.swapaxes(1, 2) @ second @ weights
