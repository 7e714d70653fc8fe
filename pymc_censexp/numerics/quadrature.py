"""Piecewise polynomials along one axis, known by their values at Gauss-Legendre nodes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import scipy
from numpy.polynomial import legendre

from pymc_censexp.types import Flags, Floats, Reals

ORDER = 8
_NODES, _WEIGHTS = legendre.leggauss(ORDER)
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, ORDER - 1))
_TO_INTEGRAL = legendre.legint(_TO_SERIES, lbnd=-1)
_TO_POWERS = np.transpose(
    [np.pad(legendre.leg2poly(x), (0, ORDER - k))[::-1] for k, x in enumerate(np.eye(ORDER + 1))]
)


@dataclass(frozen=True)
class Panels:
    """The stretches between `edges`. Values come with the nodes along their first axis."""

    edges: Floats

    @cached_property
    def _half(self) -> Floats:
        return np.diff(self.edges)[:, None] / 2

    @cached_property
    def nodes(self) -> Floats:
        """The nodes of all panels."""
        return (self.edges[:-1, None] + self._half * (_NODES + 1)).ravel()

    @cached_property
    def weights(self) -> Floats:
        """The weights of the nodes."""
        return (self._half * _WEIGHTS).ravel()

    def errors(self, values: Floats) -> Floats:
        """Estimate each panel's error in each column's integral, from the last coefficients."""
        return (
            np.abs(_TO_SERIES[-2:] @ values.reshape(len(self._half), ORDER, -1)).sum(axis=1)
            * self._half
        )

    def split(self, chosen: Flags, parts: int = 2) -> Panels:
        """Divide the chosen panels."""
        inner = self.edges[:-1, None] + 2 * self._half * np.arange(1, parts) / parts
        return Panels(np.union1d(self.edges, inner[chosen]))

    def finer(self, values: Floats, parts: int) -> tuple[Floats, Floats, Floats]:
        """Return the nodes, weights and interpolated values of panels divided into `parts`."""
        within = Panels(np.linspace(-1, 1, parts + 1))
        spread = legendre.legvander(within.nodes, ORDER - 1) @ _TO_SERIES
        nodes = self.edges[:-1, None] + self._half * (within.nodes + 1)
        values = spread @ values.reshape(len(self._half), ORDER, -1)
        return nodes.ravel(), (self._half * within.weights).ravel(), values.reshape(nodes.size, -1)


class RunningIntegral:
    """The sum over columns of the integral of each up to its own point."""

    def __init__(self, panels: Panels, values: Floats) -> None:
        self.edges, self.half = panels.edges, np.diff(panels.edges) / 2
        self.series = (
            _TO_INTEGRAL @ values.reshape(len(self.half), ORDER, -1) * self.half[:, None, None]
        )
        masses = self.series.sum(axis=1)
        self.before = np.cumsum(masses, axis=0) - masses

    def __call__(self, x: Reals) -> float:
        """Integrate up to `x`, which is one point or one for each column."""
        column = np.arange(self.before.shape[1])
        panel = np.clip(np.searchsorted(self.edges, x) - 1, 0, len(self.half) - 1)
        within = np.clip((x - self.edges[panel]) / self.half[panel] - 1, -1, 1)
        partial = legendre.legval(within, self.series[panel, :, column].T, tensor=False)
        return float(np.sum(self.before[panel, column] + partial))

    def inverse(self, p: float) -> float:
        """Return the point at which the integral of a single column reaches `p`."""
        panel = max(int(np.searchsorted(self.before[:, 0], p)) - 1, 0)
        powers = (_TO_POWERS @ self.series[panel, :, 0]).tolist()
        wanted = p - float(self.before[panel, 0])

        def excess(x: float) -> float:
            return reduce(lambda total, c: total * x + c, powers, 0.0) - wanted

        low, high = excess(-1), excess(1)
        within = (
            scipy.optimize.brentq(excess, -1, 1, xtol=1e-14)
            if low < 0 < high and p > 0
            else 1 - 2 * (low >= 0 or p <= 0)
        )
        return float(self.edges[panel] + self.half[panel] * (within + 1))
