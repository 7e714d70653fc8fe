"""The posterior of one test, by adaptive quadrature over `loc` and `scale`.

The axes are ``asinh(gap / unit)`` and ``log(scale / typical)``. Each is cut into panels, which are
halved until the polynomials through their nodes have converged.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.priors import DEFAULT_LOC_PRIOR, DEFAULT_SCALE_PRIOR, Density
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.numerics.quadrature import NODES_A_PANEL, Panels, RunningIntegral
from pymc_censexp.types import Flags, Floats

_GOAL, _ACCEPTABLE = 2e-5, 2e-3  # estimated errors as shares of the mass: of a panel, and of all
_ROUNDS, _MAX_PANELS, _REACH = 60, 250, 100.0
_GAP_EDGES = np.array([1.5, 3, 5, 8, 14, 30, 60, _REACH])
_CHUNK = 2**20


class NoMassError(NotEstimableError):
    """The priors have no mass where the likelihood has."""


class Grid:
    """A normalised posterior; `loc` is None unless the threshold is known."""

    def __init__(
        self,
        likelihood: Likelihood,
        loc: float | None,
        loc_prior: Density = DEFAULT_LOC_PRIOR,
        scale_prior: Density = DEFAULT_SCALE_PRIOR,
    ) -> None:
        self.likelihood, self.known, self.priors = likelihood, loc, (loc_prior, scale_prior)
        self.origin, self.typical = likelihood.origin, likelihood.rough_scale(loc)
        self.unit = self.typical / likelihood.units.units()
        self.axes = [self._gap_axis(), self._scale_axis()]
        logs = self._evaluate(self.axes[0].nodes, self.axes[1].nodes)
        for remaining in range(_ROUNDS, -1, -1):
            errors = self._normalise(logs)
            chosen = [(errors[a] > _GOAL) | self._hides_a_peak(logs, a) for a in (0, 1)]
            crowded = max(map(len, errors)) > _MAX_PANELS
            if crowded or not remaining or not any(map(np.any, chosen)):
                break
            logs = self._refine(logs, chosen)
        self._check(sum(map(np.sum, errors)))

    def _gap_axis(self) -> Panels:
        if self.known is not None:
            return Panels(np.array([0.0, 1.0]))  # the density is constant along it
        prior, corners = self.priors[0], self.likelihood.curve.gaps[:20]
        least = max(self.origin - prior.upper, 0.0 if self.likelihood.failures else -math.inf)
        if least >= self.origin - prior.lower:
            raise NoMassError(
                f"The prior of loc has no mass below the first failure, {self.origin}: it starts "
                f"at {prior.lower}."
            )
        ends = np.arcsinh(np.array([least, self.origin - prior.lower]) / self.unit)
        marks = np.arcsinh(np.append(corners, self.origin - prior.landmarks()) / self.unit)
        return _panels(np.concatenate([-_GAP_EDGES, _GAP_EDGES, marks]), ends)

    def _scale_axis(self) -> Panels:
        prior, spread = self.priors[1], 1 / math.sqrt(max(self.likelihood.failures, 1))
        if prior.is_point:
            return Panels(np.array([0.0, 1.0]))  # the density is constant along it
        steps = np.append(spread * np.array([1.5, 3, 6]), [12, 30, 60, _REACH])
        with np.errstate(divide="ignore"):
            ends, marks = (
                np.log(np.maximum(x, 0) / self.typical)
                for x in ([prior.lower, prior.upper], prior.landmarks())
            )
        return _panels(np.concatenate([-steps, [0], steps, marks]), ends)

    def _parameters(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        gap = self.unit * np.sinh(x) if self.known is None else np.array(self.origin - self.known)
        if self.priors[1].is_point:
            return gap, np.full_like(y, self.priors[1].lower)
        return gap, self.typical * np.exp(y)

    def _log_density(self, x: Floats, y: Floats) -> Floats:
        gap, scale = self._parameters(x, y)
        with np.errstate(all="ignore"):
            logs = self.likelihood(gap, scale)
            if not self.priors[1].is_point:
                logs = logs + np.log(scale)
            logs = logs + self.priors[1].logpdf(scale.ravel()).reshape(scale.shape)
            if self.known is None:
                prior = self.priors[0].logpdf(self.origin - gap.ravel()).reshape(gap.shape)
                logs = logs + prior + np.log(self.unit * np.cosh(x))
        # A point that rounded onto an end of a prior's support carries no mass.
        return np.where(np.isfinite(logs), logs, -np.inf) + 0 * x

    def _evaluate(self, x: Floats, y: Floats) -> Floats:
        logs = np.empty((len(x), len(y)))
        step = max(_CHUNK // max(len(y) * self.likelihood.bent_rows, 1), 1)
        for start in range(0, len(x) if len(y) else 0, step):
            logs[start : start + step] = self._log_density(x[start : start + step, None], y)
        return logs

    def _normalise(self, logs: Floats) -> list[Floats]:
        """Set the density and the evidence; return each panel's error as a share of the mass."""
        if (peak := logs.max()) == -np.inf:
            raise NoMassError("The priors give these data no chance that can be computed.")
        (first, second), density = self.axes, np.exp(logs - peak)
        total = first.weights @ density @ second.weights
        self.density, self.log_evidence = density / total, peak + math.log(total)
        return [
            first.errors(self.density) @ second.weights,
            second.errors(self.density.T) @ first.weights,
        ]

    def _hides_a_peak(self, logs: Floats, axis: int) -> Flags:
        """Mark the panels where a second mode could rise between the nodes."""
        profile = np.maximum(logs.max(axis=1 - axis), -1e300)
        marked = np.zeros(len(profile), dtype=bool)
        if self.priors[axis].power is None:
            drops = profile[1:-1] - np.array([profile[:-2], profile[2:]])
            steepest = np.where(drops < 1e299, drops, 0).max(axis=0)
            peaks = (
                (drops.min(axis=0) > 0)
                & (steepest > 3)
                & (profile[1:-1] + steepest > profile.max() - 25)
            )
            marked = np.convolve(peaks, np.ones(3)) > 0
        return marked.reshape(-1, NODES_A_PANEL).any(axis=1)

    def _refine(self, logs: Floats, chosen: list[Flags]) -> Floats:
        old, self.axes = self.axes, [x.halved(y) for x, y in zip(self.axes, chosen, strict=True)]
        x, y = (axis.nodes for axis in self.axes)
        places = [
            np.minimum(np.searchsorted(a.nodes, new), len(a.nodes) - 1)
            for a, new in zip(old, (x, y), strict=True)
        ]
        new_x, new_y = old[0].nodes[places[0]] != x, old[1].nodes[places[1]] != y
        logs = logs[np.ix_(*places)]
        logs[new_x] = self._evaluate(x[new_x], y)
        logs[np.ix_(~new_x, new_y)] = self._evaluate(x[~new_x], y[new_y])
        return logs

    def _check(self, error: float) -> None:
        far = sum(
            self._marginal(a)[np.abs(self.axes[a].nodes) > 0.8 * _REACH].sum() for a in (0, 1)
        )
        if error + far > _ACCEPTABLE:
            raise NotEstimableError(
                f"The quadrature cannot resolve this posterior: its estimated error is "
                f"{error + far:.2g} "
                "of the mass. Use smoother or tighter priors, or fit with route='nuts'."
            )

    def _marginal(self, axis: int) -> Floats:
        """Return the mass at each node of one axis."""
        masses = self.density * np.outer(self.axes[0].weights, self.axes[1].weights)
        return masses.sum(axis=1 - axis)

    def means(self) -> tuple[float, float]:
        """Return the means of `loc` and `scale`, which the caller knows to exist."""
        gap, scale = self._parameters(self.axes[0].nodes, self.axes[1].nodes)
        return self.origin - float(np.sum(self._marginal(0) * gap)), float(
            self._marginal(1) @ scale
        )

    def mean_rate(self) -> float:
        """Return the mean of ``1 / scale``."""
        return float(self._marginal(1) @ np.exp(-self.axes[1].nodes)) / self.typical

    @cached_property
    def _marginal_cdfs(self) -> list[RunningIntegral]:
        return [RunningIntegral(x, self._marginal(a) / x.weights) for a, x in enumerate(self.axes)]

    def scale_cdf(self, scale: float) -> float:
        """Return the chance that the scale is at most this."""
        return self._marginal_cdfs[1](math.log(scale / self.typical))

    def scale_quantile(self, p: float) -> float:
        """Return a quantile of `scale`."""
        return self.typical * math.exp(self._marginal_cdfs[1].inverse(p))

    def gap_quantile(self, p: float) -> float:
        """Return a quantile of the gap by which `loc` precedes the origin."""
        return self.unit * math.sinh(self._marginal_cdfs[0].inverse(p))

    @cached_property
    def _spreads(self) -> tuple[float, float]:
        gap, scale = (f(0.75) - f(0.25) for f in (self.gap_quantile, self.scale_quantile))
        return gap, scale

    def _sliced(self, axis: int) -> tuple[Floats, RunningIntegral]:
        """Return many points of the other axis, and the integral along this one at each."""
        nodes, weights, values = self.axes[1 - axis].finer(
            self.density if axis else self.density.T, 4
        )
        values = values.T * weights
        matters = np.abs(self.axes[axis].weights @ values) > 1e-13
        return nodes[matters], RunningIntegral(self.axes[axis], values[:, matters])

    @cached_property
    def _slices(self) -> list[tuple[Floats, RunningIntegral]]:
        return [self._sliced(0), self._sliced(1)]

    def life_cdf(self, k: float, ahead: float) -> float:
        """Return the chance that ``loc + k * scale`` is at most ``origin + ahead``."""
        # The boundary is crossed along the axis on which the outer integrand stays smooth.
        if k * self._spreads[1] > 0.2 * self._spreads[0]:
            x, integral = self._slices[1]
            beyond_loc = np.maximum(ahead + self.unit * np.sinh(x), 1e-300)
            return integral(np.log(beyond_loc) - math.log(k) - math.log(self.typical))
        y, integral = self._slices[0]
        return 1 - integral(np.arcsinh((k * self.typical * np.exp(y) - ahead) / self.unit))

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> dict[str, Floats]:
        """Draw independently, by rejection under steps that cover the density at the nodes."""
        widths = [axis.weights for axis in self.axes]
        starts = [x.edges[0] + np.cumsum(x.weights) - x.weights for x in self.axes]
        cover = 1.25 * _largest_nearby(self.density)
        count, kept = math.prod(size), np.empty((2, 0))
        while kept.shape[1] < count:
            masses = np.cumsum(cover * np.outer(*widths))
            wanted = int(1.1 * (count - kept.shape[1]) * masses[-1]) + 20
            tries = min(wanted, max(_CHUNK // max(self.likelihood.bent_rows, 8), 1))
            cell = np.unravel_index(
                np.searchsorted(masses, masses[-1] * rng.random(tries)), cover.shape
            )
            points = np.array(
                [starts[a][cell[a]] + widths[a][cell[a]] * rng.random(tries) for a in (0, 1)]
            )
            height = np.exp(self._log_density(*points) - self.log_evidence)
            if np.any(height > cover[cell]):  # raise those steps, and start again
                np.maximum.at(cover, cell, np.where(height > cover[cell], 2 * height, 0))
                kept = kept[:, :0]
                continue
            kept = np.hstack([kept, points[:, rng.random(tries) * cover[cell] < height]])
        gap, scale = self._parameters(*kept[:, :count].reshape(2, *size))
        return (
            {"loc": self.origin - gap, "scale": scale} if self.known is None else {"scale": scale}
        )


def _panels(edges: Floats, ends: Floats) -> Panels:
    low, high = np.clip(ends, -_REACH, _REACH)
    return Panels(np.unique(np.clip(np.append(edges, [low, high]), low, high)))


def _largest_nearby(values: Floats) -> Floats:
    padded = np.pad(values, 1)
    rows = np.maximum.reduce([padded[:-2], padded[1:-1], padded[2:]])
    return np.maximum.reduce([rows[:, :-2], rows[:, 1:-1], rows[:, 2:]])
