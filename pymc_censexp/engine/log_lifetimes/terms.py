"""The terms of the log-likelihood, for rows whose times are standardised log times y.

A row has ``w = b * y - columns @ a``. Every method takes `a` and `b` with leading axes that
broadcast, and gives derivatives in ``(a, b)``. The factor b in the density of a failure is left to
the caller.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from pymc_censexp.engine.model import ONE
from pymc_censexp.engine.newton import Expansion
from pymc_censexp.families.log_location_scale import LogLocationScale
from pymc_censexp.numerics.differences import stencil
from pymc_censexp.numerics.special import log1mexp
from pymc_censexp.types import Flags, Floats, Indices, Reals

_MANY_COLUMNS = 16  # from which it pays to look for equal rows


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


class _Rows:
    """Rows with `columns`, whose Hessian is cheaper if many are alike, as in a factor's levels."""

    columns: Floats

    @cached_property
    def _cells(self) -> tuple[Floats, Indices, Indices]:
        """The distinct rows, the order that sorts the rows by them, and where each one starts."""
        direction = np.random.default_rng(0).normal(size=self.columns.shape[1])
        key = np.sum(self.columns * direction, axis=1)  # equal for equal rows, and only for those
        order = np.argsort(key)
        starts = np.flatnonzero(np.diff(key[order], prepend=-np.inf))
        return self.columns[order[starts]], order, starts

    def gram(self, weights: Floats) -> Floats:
        """Return ``columns.T @ diag(weights) @ columns``, for weights with any leading axes."""
        columns = self.columns
        if weights.ndim > 1 and columns.shape[1] >= _MANY_COLUMNS and len(columns):
            columns, order, starts = self._cells
            weights = np.add.reduceat(weights[..., order], starts, axis=-1)
        return (columns.T * weights[..., None, :]) @ columns


def _expansion(
    value: Floats, rows: _Rows, first: Sequence[Floats], second: Sequence[Floats]
) -> Expansion:
    """Add up rows, from derivatives in ``columns @ a`` and b: two `first` and three `second`."""
    columns = rows.columns
    by_a, by_b = first
    by_aa, by_ab, by_bb = second
    if columns is ONE:
        by_a, by_aa, by_ab = (x.sum(axis=-1, keepdims=True) for x in (by_a, by_aa, by_ab))
    width = columns.shape[1]
    score = np.concatenate([by_a @ columns, by_b[..., None]], axis=-1)
    hessian = np.empty((*score.shape, width + 1))
    hessian[..., :width, :width] = rows.gram(by_aa)
    hessian[..., :width, width] = hessian[..., width, :width] = by_ab @ columns
    hessian[..., width, width] = by_bb
    return Expansion(value, score, -hessian)


@dataclass(frozen=True, eq=False)
class Points(_Rows):
    """Rows that `failed` at y, or outlived it. A late entry is a survivor of negative `count`."""

    family: LogLocationScale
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
            value @ self.count, self, (by_a, -(by_a @ y)), (by_aa, by_ab, -(by_ab @ y))
        )


@dataclass(frozen=True, eq=False)
class PowerHazardPoints(Points):
    """Those of one Weibull test, whose sums over the rows depend on b alone."""

    @cached_property
    def _sums(self) -> tuple[Reals, Reals, Reals]:
        """The number of failures, the sum of their y, and the latest y of all."""
        failures = self.count * self.failed
        return failures.sum(), failures @ self.y, self.y.max(initial=-np.inf)

    def value(self, a: Floats, b: Floats) -> Floats:
        failures, of_y, latest = self._sums
        relative_hazard = np.exp(b[..., None] * (self.y - latest)) @ self.count
        return b * of_y - a[..., 0] * failures - np.exp(b * latest - a[..., 0]) * relative_hazard

    def expand(self, a: Floats, b: Floats) -> Expansion:
        failures, of_y, _ = self._sums
        expected = np.exp(_w(self.y, ONE, a, b))
        expected *= self.count
        total = expected.sum(axis=-1)
        expected *= self.y
        by_y = expected.sum(axis=-1)
        first = (total - failures)[..., None], of_y - by_y
        second = -total[..., None], by_y[..., None], -(expected @ self.y)
        return _expansion(b * of_y - a[..., 0] * failures - total, self, first, second)


def points(
    family: LogLocationScale, columns: Floats, y: Floats, count: Floats, failed: Flags | bool
) -> Points:
    """Return the fastest form of these rows."""
    kind = PowerHazardPoints if family.has_power_hazard and columns is ONE else Points
    return kind(family, columns, y, count, failed)


@dataclass(frozen=True, eq=False)
class Windows(_Rows):
    """Rows that failed between `lower`, which may be -inf, and `upper`."""

    family: LogLocationScale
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
        return _expansion(log_chance @ count, self, first, second)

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
        differences = stencil(2)
        of_a, of_b = differences.steps  # that of b is relative to b
        values = self.log_likelihood(np.add.outer(of_a, a), np.multiply.outer(1 + of_b, b))
        units = np.stack([np.ones_like(b), b], axis=-1)
        score = np.moveaxis(differences.first(values), 0, -1) / units
        second = np.moveaxis(differences.second(values), (0, 1), (-2, -1))
        return Expansion(values[0], score, -second / units[..., None] / units[..., None, :])
