"""The one integrator of a posterior: adaptive quadrature over two coordinates.

Each axis is cut into Gauss-Legendre panels, which are halved until the polynomials through their
nodes have converged. The coordinates must be free of units, as logarithms of ratios are.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from pymc_censexp.engine.priors import Density
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.numerics.chunks import chunks
from pymc_censexp.numerics.quadrature import NODES_A_PANEL, Panels, RunningIntegral
from pymc_censexp.types import Flags, Floats

FARTHEST = 100.0  # the end of an axis that has none
CONSTANT_AXIS = Panels(np.array([0.0, 1.0]))  # for a parameter that is known

_PANEL_ERROR = 2e-5  # the share of the mass at which a panel is halved
_TOTAL_ERROR = 2e-3  # the share at which the result is refused
_MAX_HALVINGS = 60
_MAX_PANELS = 250
_EVALUATIONS = 2**20  # of a term for each round of draws, so that temporaries stay small
_CACHED = 2**16  # evaluations of a term that fit into the cache
_STEEP = 3.0  # a change in the log density between nodes, across which a peak could hide
_NEGLIGIBLE_LOG = 25.0  # how far below the highest a peak no longer matters
_NEGLIGIBLE_SLICE = 1e-13
_SLICES_A_NODE = 4
_MOST_TRIES = 1e3  # for each draw, beyond which the steps do not follow the density
_HEADROOM = 1.25  # of the steps under which draws are made, over the density at the nodes


class NoMassError(NotEstimableError):
    """The priors have no mass where the likelihood has."""


def axis_through(edges: Floats, ends: Floats) -> Panels:
    """Return the panels between `ends`, cut at those of the `edges` that lie within."""
    low, high = np.clip(ends, -FARTHEST, FARTHEST)
    return Panels(np.unique(np.clip(np.append(edges, [low, high]), low, high)))


def log_axis(centre: float, spread: float, prior: Density) -> Panels:
    """Return an axis for ``log(parameter / centre)``, whose likelihood has about this spread."""
    if prior.is_point:
        return CONSTANT_AXIS
    steps = np.append(spread * np.array([1.5, 3, 6]), [12, 30, 60, FARTHEST])
    with np.errstate(divide="ignore"):
        ends = np.log(np.maximum([prior.lower, prior.upper], 0) / centre)
        landmarks = np.log(np.maximum(prior.landmarks(), 0) / centre)
    return axis_through(np.concatenate([-steps, [0], steps, landmarks]), ends)


class Grid:
    """A density of (x, y), normalised.

    `log_density` broadcasts over x and y, at a `cost` of so many terms for each pair. Along an axis
    that is marked as `multimodal`, the grid looks for peaks between its nodes.
    """

    def __init__(
        self,
        log_density: Callable[[Floats, Floats], Floats],
        axes: Sequence[Panels],
        *,
        cost: int,
        multimodal: Sequence[bool],
    ) -> None:
        self.axes = list(axes)
        self._unchecked_log_density = log_density
        self._cost = cost
        logs = self._evaluate(self.axes[0].nodes, self.axes[1].nodes)
        for remaining in range(_MAX_HALVINGS, -1, -1):
            errors = self._normalise(logs)
            coarse = [errors[axis] > _PANEL_ERROR for axis in (0, 1)]
            for axis in itertools.compress((0, 1), multimodal):
                coarse[axis] |= _may_hide_a_peak(logs.max(axis=1 - axis))
            is_full = max(map(len, errors)) > _MAX_PANELS
            if is_full or not remaining or not any(map(np.any, coarse)):
                break
            logs = self._halve(logs, coarse)
        self._check(sum(map(np.sum, errors)))

    def _log_density(self, x: Floats, y: Floats) -> Floats:
        with np.errstate(all="ignore"):
            logs = self._unchecked_log_density(x, y)
        # A point that rounded onto an end of a prior's support carries no mass.
        return np.where(np.isfinite(logs), logs, -np.inf) + 0 * x

    def _evaluate(self, x: Floats, y: Floats) -> Floats:
        logs = np.empty((len(x), len(y)))
        for rows in chunks(len(x) if len(y) else 0, _CACHED // max(len(y) * self._cost, 1)):
            logs[rows] = self._log_density(x[rows, None], y)
        return logs

    def _normalise(self, logs: Floats) -> list[Floats]:
        """Set the density and the evidence; return each panel's error as a share of the mass."""
        if (peak := logs.max()) == -np.inf:
            raise NoMassError("The priors give these data no chance that can be computed.")
        x, y = self.axes
        heights = np.exp(logs - peak)
        total = x.weights @ heights @ y.weights
        self.density = heights / total
        self.log_evidence = peak + math.log(total)
        return [x.errors(self.density) @ y.weights, y.errors(self.density.T) @ x.weights]

    def _halve(self, logs: Floats, coarse: list[Flags]) -> Floats:
        """Halve the coarse panels, and evaluate the nodes that are new."""
        old_x, old_y = (axis.nodes for axis in self.axes)
        self.axes = [axis.halved(chosen) for axis, chosen in zip(self.axes, coarse, strict=True)]
        x, y = (axis.nodes for axis in self.axes)
        rows = np.minimum(np.searchsorted(old_x, x), len(old_x) - 1)
        columns = np.minimum(np.searchsorted(old_y, y), len(old_y) - 1)
        is_new_x = old_x[rows] != x
        is_new_y = old_y[columns] != y
        logs = logs[np.ix_(rows, columns)]
        logs[is_new_x] = self._evaluate(x[is_new_x], y)
        logs[np.ix_(~is_new_x, is_new_y)] = self._evaluate(x[~is_new_x], y[is_new_y])
        return logs

    def _check(self, error: float) -> None:
        for axis, panels in enumerate(self.axes):  # mass near an end suggests more beyond it
            error += self.masses(axis)[np.abs(panels.nodes) > 0.8 * FARTHEST].sum()
        if error > _TOTAL_ERROR:
            raise NotEstimableError(
                f"The quadrature cannot resolve this posterior: its estimated error is {error:.2g} "
                "of the mass. Use smoother or tighter priors, or fit with route='nuts'."
            )

    def reweighted(self, axis: int, factor: Callable[[Floats], Floats]) -> Grid:
        """Return the density times a gentle function of one coordinate."""

        def log_density(x: Floats, y: Floats) -> Floats:
            return self._unchecked_log_density(x, y) + np.log(factor((x, y)[axis]))

        other = object.__new__(Grid)
        vars(other).update(axes=self.axes, _cost=self._cost, _unchecked_log_density=log_density)
        other.density = self.density * np.expand_dims(factor(self.axes[axis].nodes), 1 - axis)
        total = other.masses(axis).sum()
        other.density /= total
        other.log_evidence = self.log_evidence + math.log(total)
        return other

    def masses(self, axis: int) -> Floats:
        """Return the mass at each node of one axis."""
        x, y = self.axes
        return (self.density * np.outer(x.weights, y.weights)).sum(axis=1 - axis)

    @cached_property
    def marginals(self) -> list[RunningIntegral]:
        """The distribution function along each axis."""
        return [RunningIntegral(x, self.masses(a) / x.weights) for a, x in enumerate(self.axes)]

    def chance_below(self, axis: int, boundary: Callable[[Floats], Floats]) -> float:
        """Return the chance that one coordinate is below a function of the other."""
        others, integral = self._slices[axis]
        return integral(boundary(others))

    @cached_property
    def _slices(self) -> list[tuple[Floats, RunningIntegral]]:
        """For each axis: many points of the other, and the integral along this one at each."""
        slices = []
        for axis, by_other in enumerate([self.density.T, self.density]):
            others, weights, values = self.axes[1 - axis].finer(by_other, _SLICES_A_NODE)
            values = values.T * weights
            matters = np.abs(self.axes[axis].weights @ values) > _NEGLIGIBLE_SLICE
            slices.append((others[matters], RunningIntegral(self.axes[axis], values[:, matters])))
        return slices

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> Floats:
        """Draw (x, y) independently, by rejection under a step for each node."""
        widths = [axis.weights for axis in self.axes]
        starts = [axis.edges[0] + np.cumsum(axis.weights) - axis.weights for axis in self.axes]
        steps = _HEADROOM * _largest_nearby(self.density)
        count = math.prod(size)
        kept = np.empty((2, 0))
        while kept.shape[1] < count:
            masses = np.cumsum(steps * np.outer(*widths))
            if masses[-1] > _MOST_TRIES:
                raise NotEstimableError(
                    "The quadrature has missed a peak of this posterior, and cannot draw from it. "
                    "Use smoother priors, or fit with route='nuts'."
                )
            enough = int(1.1 * (count - kept.shape[1]) * masses[-1]) + 20
            tries = min(enough, max(_EVALUATIONS // max(self._cost, 8), 1))
            chosen = np.searchsorted(masses, masses[-1] * rng.random(tries))
            cell = np.unravel_index(chosen, steps.shape)
            points = np.array(
                [starts[a][cell[a]] + widths[a][cell[a]] * rng.random(tries) for a in (0, 1)]
            )
            parts = chunks(tries, _CACHED // max(self._cost, 1))
            logs = np.concatenate([self._log_density(*points[:, x]) for x in parts])
            heights = np.exp(logs - self.log_evidence)
            if np.any(heights > steps[cell]):  # raise those steps, and start again
                np.maximum.at(steps, cell, np.where(heights > steps[cell], 2 * heights, 0))
                kept = kept[:, :0]
                continue
            kept = np.hstack([kept, points[:, rng.random(tries) * steps[cell] < heights]])
        return kept[:, :count].reshape(2, *size)


def _may_hide_a_peak(profile: Floats) -> Flags:
    """Mark the panels about each local maximum of a log density that has steep sides."""
    with np.errstate(invalid="ignore"):  # where two neighbours have no mass
        drops = profile[1:-1] - np.array([profile[:-2], profile[2:]])
    steepest = np.where(np.isfinite(drops), drops, 0).max(axis=0)
    could_matter = profile[1:-1] + steepest > profile.max() - _NEGLIGIBLE_LOG
    is_peak = np.all(drops > 0, axis=0) & (steepest > _STEEP) & could_matter
    near_peak = np.convolve(is_peak, np.ones(3)) > 0
    return near_peak.reshape(-1, NODES_A_PANEL).any(axis=1)


def _largest_nearby(values: Floats) -> Floats:
    padded = np.pad(values, 1)
    rows = np.maximum.reduce([padded[:-2], padded[1:-1], padded[2:]])
    return np.maximum.reduce([rows[:, :-2], rows[:, 1:-1], rows[:, 2:]])
