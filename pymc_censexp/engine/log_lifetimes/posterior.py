"""The posterior of one test under a log-location-scale family, with its quantiles.

The axis y is minus the w of the anchor: here, the time whose w is uncorrelated with the shape.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from pymc_censexp.engine.general.posterior import SCALE_AXIS, SHAPE_AXIS, GridPosterior
from pymc_censexp.engine.log_lifetimes.likelihood import LogLifetimes
from pymc_censexp.families.log_location_scale import LogLocationScale
from pymc_censexp.numerics.roots import solve_increasing
from pymc_censexp.types import Floats, Reals

_FARTHEST_ROOT = 1e7  # in units of sigma


class ScaleShapePosterior(GridPosterior[LogLifetimes]):
    """A posterior whose percentiles are straight lines on its grid."""

    form = LogLifetimes

    @property
    def family(self) -> LogLocationScale:
        """The family."""
        return self.likelihood.family

    @cached_property
    def anchor(self) -> float:
        """The standardised log time of the anchor."""
        if not self.family.has_shape:
            return 0.0
        return float(-self.information[0, 1] / self.information[0, 0])

    @property
    def stretch(self) -> float:
        """The standard error of its w, over that of ``log(shape)``."""
        return float(self.y_error / self.errors[-1])

    def _b(self, x: Floats) -> Floats:
        return np.exp(-self.family.shape_power * self.family.has_shape * x)

    def log_likelihood(self, x: Floats, y: Floats) -> Floats:
        b = self._b(x)
        return self.likelihood.value((y + self.anchor * (b - 1))[..., None], b)

    def shift_and_spread(self, x: Floats) -> tuple[Floats, Floats]:
        sigma = self.likelihood.unit / self._b(x)
        return self.anchor * (self.likelihood.unit - sigma), sigma

    # The methods below are for the default prior of `scale`.

    def with_more_failures(self, more: float) -> ScaleShapePosterior:
        """Return the posterior times the cumulative hazard at the anchor, to the power `more`."""
        tilted = copy.copy(self)
        tilted.grid = self.grid.reweighted(
            SCALE_AXIS, lambda y: (-self.family.log_survival_of_w(self.anchor - y)) ** more
        )
        return tilted

    def shape_cdf(self, shape: float) -> float:
        """Return the chance that `shape` is at most this."""
        return self.grid.marginals[SHAPE_AXIS](math.log(shape / self.shape))

    @np.errstate(all="ignore")
    def life_cdf(self, w_of: Callable[[Floats], Reals], life: float) -> float:
        """Return the chance that ``scale * exp(sigma * w_of(sigma))`` is at most `life`."""
        return self._chance_of_life_below(math.log(life / self.scale) / self.likelihood.unit, w_of)

    def shape_quantile(self, p: float) -> float:
        """Return a quantile of `shape`."""
        return float(self.shape * math.exp(self.grid.marginals[SHAPE_AXIS].inverse(p)))

    @np.errstate(all="ignore")  # far out, a life is 0 or infinite
    def life_quantile(self, w_of: Callable[[Floats], Reals], p: float) -> float:
        """Return a quantile of ``scale * exp(sigma * w_of(sigma))``."""
        return float(np.exp(self.log_life_quantile(w_of, p)))

    @np.errstate(all="ignore")
    def log_life_quantile(self, w_of: Callable[[Floats], Reals], p: float) -> float:
        """Return its logarithm."""
        y = solve_increasing(
            lambda y: self._chance_of_life_below(y, w_of) - p, 0.0, within=_FARTHEST_ROOT
        )
        return math.log(self.scale) + self.likelihood.unit * y

    @np.errstate(all="ignore")
    def reliability_quantile(self, t: float, p: float) -> float:
        """Return a quantile of R(t), which is below S(w) if the life at w is below t."""
        y = float(self.likelihood.standardised(t, math.log(self.scale)))
        w = y
        if math.isfinite(y):
            w = solve_increasing(
                lambda w: p - self._chance_of_life_below(y, lambda _: w), y, within=_FARTHEST_ROOT
            )
        return float(np.exp(self.family.log_survival_of_w(w)))

    def _chance_of_life_below(self, y: float, w_of: Callable[[Floats], Reals]) -> float:
        def boundary(x: Floats) -> Floats:
            b = self._b(x)
            return b * y - w_of(self.likelihood.unit / b) - self.anchor * (b - 1)

        return self.grid.chance_below(SCALE_AXIS, boundary)
