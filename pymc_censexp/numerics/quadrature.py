"""The one rule of integration: Gauss-Legendre, on a range or on a row of panels.

The values at a panel's nodes fix a polynomial. Its last coefficients estimate the error of the
rule, and its antiderivative gives the integral up to any point.
"""

from __future__ import annotations

from functools import cache, reduce

import numpy as np
import scipy
from numpy.polynomial import legendre

from pymc_censexp.numerics.roots import ROOT_TOLERANCE
from pymc_censexp.types import Flags, Floats, Indices, Reals

NEGLIGIBLE = 1e-18  # probability left outside a range of integration
NODES_A_PANEL = 8

_STANDARD_NODES = legendre.leggauss(NODES_A_PANEL)[0]  # on (-1, 1)
# From values to Legendre coefficients, to those of the antiderivative, and to powers of x.
_TO_SERIES = np.linalg.inv(legendre.legvander(_STANDARD_NODES, NODES_A_PANEL - 1))
_TO_INTEGRAL = legendre.legint(_TO_SERIES, lbnd=-1)
_TO_POWERS = np.transpose(
    [
        np.pad(legendre.leg2poly(series), (0, NODES_A_PANEL - degree))[::-1]
        for degree, series in enumerate(np.eye(NODES_A_PANEL + 1))
    ]
)


@cache
def _unit_rule(points: int) -> tuple[Floats, Floats]:
    nodes, weights = scipy.special.roots_legendre(points)
    return (nodes + 1) / 2, weights / 2


def gauss_nodes(lower: Reals, upper: Reals, points: int = 160) -> tuple[Floats, Floats]:
    """Return the nodes and weights on each range, along a new last axis."""
    nodes, weights = _unit_rule(points)
    width = np.asarray(upper - lower)[..., None]
    return np.asarray(lower)[..., None] + width * nodes, width * weights


def panel_nodes(edges: Floats, points: int = NODES_A_PANEL) -> tuple[Floats, Floats]:
    """Return the nodes and weights of all the panels between `edges`, in one row."""
    nodes, weights = gauss_nodes(edges[:-1], edges[1:], points)
    return nodes.ravel(), weights.ravel()


class Panels:
    """The panels between `edges`. Values come with the nodes along their first axis."""

    def __init__(self, edges: Floats) -> None:
        self.edges = edges
        self.widths = np.diff(edges)
        self.nodes, self.weights = panel_nodes(edges)

    def by_panel(self, values: Floats) -> Floats:
        """Arrange values by panel, node and column."""
        return values.reshape(len(self.widths), NODES_A_PANEL, -1)

    def errors(self, values: Floats) -> Floats:
        """Estimate each panel's error in each column's integral."""
        last_coefficients = _TO_SERIES[-2:] @ self.by_panel(values)
        return np.abs(last_coefficients).sum(axis=1) * self.widths[:, None] / 2

    def halved(self, chosen: Flags) -> Panels:
        """Divide the chosen panels in two."""
        middles = self.edges[:-1] + self.widths / 2
        return Panels(np.union1d(self.edges, middles[chosen]))

    def finer(self, values: Floats, parts: int) -> tuple[Floats, Floats, Floats]:
        """Return the nodes, weights and interpolated values of panels divided into `parts`."""
        shares, share_weights = panel_nodes(np.linspace(0, 1, parts + 1))
        nodes = self.edges[:-1, None] + np.outer(self.widths, shares)
        weights = np.outer(self.widths, share_weights)
        interpolation = legendre.legvander(2 * shares - 1, NODES_A_PANEL - 1) @ _TO_SERIES
        interpolated = interpolation @ self.by_panel(values)
        return nodes.ravel(), weights.ravel(), interpolated.reshape(nodes.size, -1)


class RunningIntegral:
    """The sum over columns of the integral of each up to its own point."""

    def __init__(self, panels: Panels, values: Floats) -> None:
        self._edges = panels.edges
        self._half_widths = panels.widths / 2
        self._series = _TO_INTEGRAL @ panels.by_panel(values) * self._half_widths[:, None, None]
        masses = self._series.sum(axis=1)  # each Legendre polynomial is 1 at the panel's end
        self._before = np.cumsum(masses, axis=0) - masses

    def __call__(self, x: Reals) -> float:
        """Integrate up to `x`, which is one point or one for each column."""
        column = np.arange(self._before.shape[1])
        panel = np.clip(np.searchsorted(self._edges, x) - 1, 0, len(self._half_widths) - 1)
        standard = np.clip((x - self._edges[panel]) / self._half_widths[panel] - 1, -1, 1)
        within = legendre.legval(standard, self._series[panel, :, column].T, tensor=False)
        return float(np.sum(self._before[panel, column] + within))

    def inverse(self, p: float) -> float:
        """Return the point at which the integral of a single column reaches `p`."""
        panel = max(int(np.searchsorted(self._before[:, 0], p)) - 1, 0)
        powers = (_TO_POWERS @ self._series[panel, :, 0]).tolist()
        wanted = p - float(self._before[panel, 0])

        def excess(x: float) -> float:
            # Horner's rule on plain floats is many times faster than NumPy's on one point.
            return reduce(lambda total, coefficient: total * x + coefficient, powers, 0.0) - wanted

        if p <= 0 or excess(-1) >= 0:
            standard = -1.0
        elif excess(1) <= 0:
            standard = 1.0
        else:
            standard = scipy.optimize.brentq(excess, -1, 1, xtol=ROOT_TOLERANCE)
        return float(self._edges[panel] + self._half_widths[panel] * (standard + 1))


def share_among_nodes(place: Floats, weights: Floats, starts: Indices) -> Floats:
    """Return weights at each panel's nodes that give a polynomial the same sum as these points do.

    `place` is how far along its panel each point lies, and `starts` is each panel's first point.
    """
    weighted = legendre.legvander(2 * place - 1, NODES_A_PANEL - 1) * weights[:, None]
    return np.add.reduceat(weighted, starts) @ _TO_SERIES
