"""The exponential's posterior for one test, on a grid.

The axes are ``asinh(gap / unit)``, for the gap by which `loc` precedes the first failure, and
``log(scale / typical)``. The likelihood comes from its sufficient statistics.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.grid import (
    CONSTANT_AXIS,
    FARTHEST,
    Grid,
    NoMassError,
    axis_through,
    log_axis,
)
from pymc_censexp.engine.priors import DEFAULT_LOC_PRIOR, DEFAULT_SCALE_PRIOR, Density
from pymc_censexp.families.law import Law
from pymc_censexp.numerics.quadrature import Panels
from pymc_censexp.numerics.special import TINY
from pymc_censexp.types import Floats

_GAP = 0
_SCALE = 1
_GAP_EDGES = np.array([1.5, 3, 5, 8, 14, 30, 60, FARTHEST])
_CORNERS = 20  # of the time on test as a function of the gap, at which panels are cut
_NARROW = 0.2  # a ratio of the spreads of k * scale and of the gap


class LocScalePosterior:
    """The posterior of `scale`, and of the threshold unless `loc` gives it."""

    def __init__(
        self,
        likelihood: Likelihood,
        loc: float | None,
        loc_prior: Density = DEFAULT_LOC_PRIOR,
        scale_prior: Density = DEFAULT_SCALE_PRIOR,
    ) -> None:
        self.known_loc = loc
        self.origin = likelihood.origin
        self.typical = likelihood.rough_scale(loc)
        self._likelihood = likelihood
        self._loc_prior = loc_prior
        self._scale_prior = scale_prior
        self._unit = self.typical / likelihood.units.units()  # the wait for a first failure
        spread = 1 / math.sqrt(max(likelihood.failures, 1))
        self._grid = Grid(
            self._log_density,
            [self._gap_axis(), log_axis(self.typical, spread, scale_prior)],
            cost=likelihood.terms_per_gap,
            multimodal=[loc_prior.may_have_modes, scale_prior.may_have_modes],
        )
        self.log_evidence = self._grid.log_evidence

    def _gap_axis(self) -> Panels:
        if self.known_loc is not None:
            return CONSTANT_AXIS
        prior = self._loc_prior
        least = max(self.origin - prior.upper, 0.0 if self._likelihood.failures else -math.inf)
        most = self.origin - prior.lower
        if least >= most:
            raise NoMassError(
                f"The prior of loc has no mass below the first failure, {self.origin}: it starts "
                f"at {prior.lower}."
            )
        corners = self._likelihood.early_exposure.gaps[:_CORNERS]
        marks = np.arcsinh(np.append(corners, self.origin - prior.landmarks()) / self._unit)
        ends = np.arcsinh(np.array([least, most]) / self._unit)
        return axis_through(np.concatenate([-_GAP_EDGES, _GAP_EDGES, marks]), ends)

    def _gap(self, x: Floats) -> Floats:
        if self.known_loc is None:
            return self._unit * np.sinh(x)
        return np.array(self.origin - self.known_loc)

    def _scale(self, y: Floats) -> Floats:
        if self._scale_prior.is_point:
            return np.full_like(y, self._scale_prior.lower)
        return self.typical * np.exp(y)

    def _log_density(self, x: Floats, y: Floats) -> Floats:
        """Add the likelihood, the priors and the Jacobians of the axes."""
        gap = self._gap(x)
        scale = self._scale(y)
        logs = self._likelihood(gap, scale) + self._scale_prior.at(scale)
        if not self._scale_prior.is_point:
            logs = logs + np.log(scale)
        if self.known_loc is None:
            logs = logs + self._loc_prior.at(self.origin - gap) + np.log(self._unit * np.cosh(x))
        return logs

    def means(self) -> tuple[float, float]:
        """Return the means of `loc` and `scale`, which the caller knows to exist."""
        x, y = self._grid.axes
        mean_gap = float(np.sum(self._grid.masses(_GAP) * self._gap(x.nodes)))
        return self.origin - mean_gap, float(self._grid.masses(_SCALE) @ self._scale(y.nodes))

    def mean_of(self, function: Callable[[Law], Floats]) -> float:
        """Return the mean of a function of the law, which the caller knows to exist."""
        x, y = self._grid.axes
        law = Law(self.origin - self._gap(x.nodes[:, None]), self._scale(y.nodes))
        return float(x.weights @ (self._grid.density * function(law)) @ y.weights)

    def mean_rate(self) -> float:
        """Return the mean of ``1 / scale``."""
        return float(self._grid.masses(_SCALE) @ (1 / self._scale(self._grid.axes[_SCALE].nodes)))

    def scale_cdf(self, scale: float) -> float:
        """Return the chance that the scale is at most this."""
        return self._grid.marginals[_SCALE](math.log(scale / self.typical))

    def scale_quantile(self, p: float) -> float:
        """Return a quantile of `scale`."""
        return self.typical * math.exp(self._grid.marginals[_SCALE].inverse(p))

    def gap_quantile(self, p: float) -> float:
        """Return a quantile of the gap by which `loc` precedes the origin."""
        return self._unit * math.sinh(self._grid.marginals[_GAP].inverse(p))

    @cached_property
    def _spread_ratio(self) -> float:
        """The interquartile range of `scale` over that of the gap."""
        of_scale = self.scale_quantile(0.75) - self.scale_quantile(0.25)
        return of_scale / (self.gap_quantile(0.75) - self.gap_quantile(0.25))

    def life_cdf(self, k: float, ahead: float) -> float:
        """Return the chance that ``loc + k * scale`` is at most ``origin + ahead``."""

        def largest_scale(x: Floats) -> Floats:
            beyond_loc = np.maximum(ahead + self._gap(x), TINY)
            return np.log(beyond_loc) - math.log(k) - math.log(self.typical)

        def least_gap(y: Floats) -> Floats:
            return np.arcsinh((k * self._scale(y) - ahead) / self._unit)

        # The boundary is crossed along the axis on which the outer integrand stays smooth.
        if k * self._spread_ratio > _NARROW:
            return self._grid.chance_below(_SCALE, largest_scale)
        return 1 - self._grid.chance_below(_GAP, least_gap)

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> dict[str, Floats]:
        """Draw the unknown parameters independently."""
        x, y = self._grid.draw(rng, size)
        of_loc = {"loc": self.origin - self._gap(x)} if self.known_loc is None else {}
        return {**of_loc, "scale": self._scale(y)}
