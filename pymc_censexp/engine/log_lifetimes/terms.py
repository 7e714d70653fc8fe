"""The terms of the log-likelihood, for rows whose times are standardised log times y.

A row has ``w = b * y - columns @ a``. Every method takes `a` and `b` with leading axes that
broadcast, and gives derivatives in ``(a, b)``. The factor b in the density of a failure is left to
the caller.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pymc_censexp.engine.newton import Expansion
from pymc_censexp.families.base import Family
from pymc_censexp.numerics.quadrature import NODES_A_PANEL, gauss_nodes, share_among_nodes
from pymc_censexp.numerics.special import log1mexp
from pymc_censexp.types import Flags, Floats

_PANEL_WIDTH = 0.5  # of y, in units of sigma
_HALVINGS = 40  # of the last panel
_DIFFERENCE = 1e-4
_STENCIL = np.array([-1.0, 0.0, 1.0])


ONE = np.ones((1, 1))  # the columns of one test, for any number of rows


class Terms(Protocol):
    """Some of the rows."""

    def __len__(self) -> int:
        """Return their number."""

    def value(self, a: Floats, b: Floats) -> Floats:
        """Return their log-likelihood."""

    def expand(self, a: Floats, b: Floats) -> Expansion:
        """Return it with its derivatives."""


def _w(y: Floats, columns: Floats, a: Floats, b: Floats) -> Floats:
    return b[..., None] * y - (a if columns is ONE else a @ columns.T)


def _expansion(
    value: Floats, columns: Floats, first: Sequence[Floats], second: Sequence[Floats]
) -> Expansion:
    """Add up rows, from derivatives in ``columns @ a`` and b: two `first` and three `second`."""
    by_a, by_b = first
    by_aa, by_ab, by_bb = second
    if columns is ONE:
        by_a, by_aa, by_ab = (x.sum(axis=-1, keepdims=True) for x in (by_a, by_aa, by_ab))
    width = columns.shape[1]
    score = np.concatenate([by_a @ columns, by_b[..., None]], axis=-1)
    hessian = np.empty((*score.shape, width + 1))
    hessian[..., :width, :width] = (columns.T * by_aa[..., None, :]) @ columns
    hessian[..., :width, width] = hessian[..., width, :width] = by_ab @ columns
    hessian[..., width, width] = by_bb
    return Expansion(value, score, -hessian)


@dataclass(frozen=True, eq=False)
class Points:
    """Rows that `failed` at y, or outlived it. A late entry is a survivor of negative `count`."""

    family: Family
    columns: Floats
    y: Floats
    count: Floats
    failed: Flags | bool

    def __len__(self) -> int:
        return len(self.y)

    def value(self, a: Floats, b: Floats) -> Floats:
        w = _w(self.y, self.columns, a, b)
        if np.ndim(self.failed):
            return self.family.slopes(w, self.failed).value @ self.count
        formula = self.family.log_density_of_w if self.failed else self.family.log_survival_of_w
        return formula(w) @ self.count

    def expand(self, a: Floats, b: Floats) -> Expansion:
        y = self.y
        value, first, second = self.family.slopes(_w(y, self.columns, a, b), self.failed)
        by_a = -self.count * first
        by_aa = self.count * second
        by_ab = -by_aa * y
        return _expansion(
            value @ self.count, self.columns, (by_a, -(by_a @ y)), (by_aa, by_ab, -(by_ab @ y))
        )


@dataclass(frozen=True, eq=False)
class PowerHazardPoints(Points):
    """Those of one Weibull test, whose sums over the rows depend on b alone."""

    def value(self, a: Floats, b: Floats) -> Floats:
        latest = self.y.max()
        relative_hazard = np.exp(b[..., None] * (self.y - latest)) @ self.count
        of_failures = b * (self.y @ self.count) - a[..., 0] * self.count.sum()
        return self.failed * of_failures - np.exp(b * latest - a[..., 0]) * relative_hazard


def condensed(family: Family, y: Floats, count: Floats, latest: float, *, failed: bool) -> Points:
    """Return few rows of one test, whose log-likelihood is that of many.

    A term is smooth in y, so within a narrow panel it is the polynomial through the panel's nodes.
    The rows of a crowded panel are shared among those nodes by their Lagrange polynomials. The
    panels shrink towards the `latest` y of the test, whose rows alone matter when sigma is small.
    """
    y, which = np.unique(y, return_inverse=True)
    count = np.bincount(which, count)
    with np.errstate(divide="ignore"):
        before = (latest - y) / _PANEL_WIDTH
        width = 2 ** np.clip(np.floor(np.log2(before)) - 1, -_HALVINGS, 0)
    place, along = np.divmod(before, width)
    _, panel, sizes = np.unique(-place * width, return_inverse=True, return_counts=True)
    crowded = sizes[panel] > NODES_A_PANEL
    if crowded.any():
        starts = np.flatnonzero(np.diff(panel[crowded], prepend=-1))
        shared = share_among_nodes((along / width)[crowded], count[crowded], starts)
        near, far = (((place + end) * width)[crowded][starts] for end in (0, 1))
        nodes = latest - _PANEL_WIDTH * gauss_nodes(near, far, NODES_A_PANEL)[0]
        y = np.append(y[~crowded], nodes)
        count = np.append(count[~crowded], shared)
    kind = PowerHazardPoints if family.has_power_hazard else Points
    return kind(family, ONE, y, count, failed)


@dataclass(frozen=True, eq=False)
class Windows:
    """Rows that failed between `lower`, which may be -inf, and `upper`."""

    family: Family
    columns: Floats
    lower: Floats
    upper: Floats
    count: Floats

    def __len__(self) -> int:
        return len(self.upper)

    def _log_chance(self, a: Floats, b: Floats) -> Floats:
        reached, passed = (
            self.family.log_survival_of_w(_w(y, self.columns, a, b))
            for y in (self.lower, self.upper)
        )
        return reached + log1mexp(reached - passed)

    def value(self, a: Floats, b: Floats) -> Floats:
        return self._log_chance(a, b) @ self.count

    def expand(self, a: Floats, b: Floats) -> Expansion:
        """Differentiate ``log(P)``, for ``P = F(upper) - F(lower)``: ``P'' / P - (P' / P)**2``."""
        log_chance = self._log_chance(a, b)
        by_a, by_b, by_aa, by_ab, by_bb = self._end(self.upper, a, b, log_chance) - self._end(
            self.lower, a, b, log_chance
        )
        count = self.count
        first = count * by_a, by_b @ count
        second = count * (by_aa - by_a**2), count * (by_ab - by_a * by_b), (by_bb - by_b**2) @ count
        return _expansion(log_chance @ count, self.columns, first, second)

    def _end(self, y: Floats, a: Floats, b: Floats, log_chance: Floats) -> Floats:
        """Return the five derivatives of F at one end, each over the chance of the window."""
        is_open = y == -np.inf
        y = np.where(is_open, 0.0, y)
        log_density, slope, _ = self.family.slopes(_w(y, self.columns, a, b), True)
        first = np.where(is_open, 0.0, np.exp(log_density - log_chance))
        second = np.where(first > 0, first * slope, 0.0)
        return np.array([-first, first * y, second, -second * y, second * y * y])


@dataclass(frozen=True, eq=False)
class ByDifferences:
    """One test of order statistics, or with ties, whose derivatives are central differences."""

    log_likelihood: Callable[[Floats, Floats], Floats]
    rows: int

    def __len__(self) -> int:
        return self.rows

    def value(self, a: Floats, b: Floats) -> Floats:
        return self.log_likelihood(a, np.broadcast_to(b, a.shape[:-1]))

    def expand(self, a: Floats, b: Floats) -> Expansion:
        # The last two axes step a, and then b relative to itself.
        steps = _DIFFERENCE * _STENCIL
        near_a, near_b = np.broadcast_arrays(
            a[..., None] + steps[:, None], b[..., None, None] * (1 + steps)
        )
        values = self.log_likelihood(near_a[..., None], near_b)
        slope = _STENCIL / (2 * _DIFFERENCE)
        curvature = np.array([1.0, -2.0, 1.0]) / _DIFFERENCE**2
        first = (values[..., 1] @ slope)[..., None], values[..., 1, :] @ slope / b
        second = (
            (values[..., 1] @ curvature)[..., None],
            (values @ slope @ slope / b)[..., None],
            values[..., 1, :] @ curvature / b**2,
        )
        return _expansion(values[..., 1, 1], ONE, first, second)
