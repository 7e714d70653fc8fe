"""The posterior of one test under a family with a shape, with `loc` known, on a grid.

The axis x is the log of `shape` over its MLE. Heavy censoring ties ``log(scale)`` closely to it, so
the axis y is instead minus the w of the time whose reliability the data know best. Only under a
prior for `scale`, whose ends and peaks must lie along an axis, is y the log of `scale` over its
MLE.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pymc_censexp.engine.grid import CONSTANT_AXIS, Grid, log_axis
from pymc_censexp.engine.log_lifetimes.rough_fit import RoughFit
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import Maximum
from pymc_censexp.engine.priors import DEFAULT_SCALE_PRIOR, Density
from pymc_censexp.families.base import Family
from pymc_censexp.numerics.roots import solve_increasing
from pymc_censexp.types import Floats, Reals

_SHAPE = 0
_SCALE = 1
_FARTHEST_ROOT = 1e7  # in units of sigma
# The default prior of `fit` fades out about this sigma, where B10 and B90 are 1e20 times apart.
FADING_SIGMA = 20.0


def log_fading(sigma: Any) -> Any:
    """Return the log of the factor by which the default prior fades."""
    return -((sigma / FADING_SIGMA) ** 4)


def default_shape_prior(family: Family) -> Density:
    """Return the prior that is flat in ``log(shape)``, until sigma nears `FADING_SIGMA`."""
    return replace(
        DEFAULT_SCALE_PRIOR,
        logpdf=lambda shape: log_fading(family.sigma(shape)) - np.log(shape),
    )


class ScaleShapePosterior:
    """The posterior of a model of one test, whose `maximum` is None if it has none."""

    def __init__(
        self,
        model: LifeModel,
        maximum: Maximum | None,
        scale_prior: Density = DEFAULT_SCALE_PRIOR,
        shape_prior: Density = DEFAULT_SCALE_PRIOR,
    ) -> None:
        family = model.family
        self.family = family
        fit = RoughFit.of(model, maximum, shape_prior)
        self.likelihood = fit.likelihood
        self.anchor = fit.anchor
        self._scale = fit.scale
        self._shape = fit.shape
        self._scale_prior = scale_prior
        self._shape_prior = shape_prior
        self._is_anchored = scale_prior is DEFAULT_SCALE_PRIOR

        axes = [CONSTANT_AXIS, log_axis(1.0, fit.w_error, DEFAULT_SCALE_PRIOR)]
        if family.has_shape:
            axes[_SHAPE] = log_axis(self._shape, fit.log_shape_error, shape_prior)
        if not self._is_anchored:
            axes[_SCALE] = log_axis(self._scale, fit.log_scale_error, scale_prior)
        self.grid = Grid(
            self._log_density,
            axes,
            cost=self.likelihood.cost,
            multimodal=[shape_prior.may_have_modes, scale_prior.may_have_modes],
        )

    def _b(self, x: Floats) -> Floats:
        return np.exp(-self.family.shape_power * self.family.has_shape * x)

    def _a(self, b: Floats, y: Floats) -> Floats:
        return y + self.anchor * (b - 1) if self._is_anchored else y * b / self.likelihood.unit

    def _log_density(self, x: Floats, y: Floats) -> Floats:
        b = self._b(x)
        a = self._a(b, y)
        logs = self.likelihood.value(a[..., None], b)
        if self._is_anchored:  # flat in log(scale), which is sigma times as long as y
            logs += np.log(self.likelihood.unit / b)
        else:
            scale = self._scale * np.exp(y)
            logs += self._scale_prior.at(scale) + np.log(scale)
        if self.family.has_shape:
            shape = self._shape * np.exp(x)
            logs += self._shape_prior.at(shape) + np.log(shape)
        return logs

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> dict[str, Floats]:
        """Draw independently."""
        x, y = self.grid.draw(rng, size)
        b = self._b(x)
        scale = self._scale * np.exp(self.likelihood.unit * self._a(b, y) / b)
        of_shape = {"shape": self._shape * np.exp(x)} if self.family.has_shape else {}
        return {"scale": scale, **of_shape}

    # The methods below are for the default prior of `scale`.

    def with_more_failures(self, more: float) -> ScaleShapePosterior:
        """Return the posterior times the cumulative hazard at the anchor, to the power `more`."""
        tilted = copy.copy(self)
        tilted.grid = self.grid.reweighted(
            _SCALE, lambda y: (-self.family.log_survival_of_w(self.anchor - y)) ** more
        )
        return tilted

    def shape_cdf(self, shape: float) -> float:
        """Return the chance that `shape` is at most this."""
        return self.grid.marginals[_SHAPE](math.log(shape / self._shape))

    @np.errstate(all="ignore")
    def life_cdf(self, w_of: Callable[[Floats], Reals], life: float) -> float:
        """Return the chance that ``scale * exp(sigma * w_of(sigma))`` is at most `life`."""
        return self._chance_of_life_below(math.log(life / self._scale) / self.likelihood.unit, w_of)

    def shape_quantile(self, p: float) -> float:
        """Return a quantile of `shape`."""
        return float(self._shape * math.exp(self.grid.marginals[_SHAPE].inverse(p)))

    @np.errstate(all="ignore")  # far out, a life is 0 or infinite
    def life_quantile(self, w_of: Callable[[Floats], Reals], p: float) -> float:
        """Return a quantile of ``scale * exp(sigma * w_of(sigma))``."""
        y = solve_increasing(
            lambda y: self._chance_of_life_below(y, w_of) - p, 0.0, within=_FARTHEST_ROOT
        )
        return float(self._scale * np.exp(self.likelihood.unit * y))

    @np.errstate(all="ignore")
    def reliability_quantile(self, t: float, p: float) -> float:
        """Return a quantile of R(t), which is below S(w) if the life at w is below t."""
        y = float(self.likelihood.standardised(t, math.log(self._scale)))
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

        return self.grid.chance_below(_SCALE, boundary)
