"""The posterior of one test under any family, with `loc` known, on a grid.

The axes are the logarithms of `shape` and `scale` over their MLEs. The default prior is flat in
both, under which the posterior's quantiles are the conditional limits of Lawless (2003).
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pymc_censexp.engine.grid import CONSTANT_AXIS, Grid, log_axis
from pymc_censexp.engine.maximum import Maximum, first_failure_threshold, maximum_of
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import UnboundedError
from pymc_censexp.engine.priors import DEFAULT_SCALE_PRIOR, Density
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.law import Law
from pymc_censexp.types import Floats, Reals

_SHAPE = 0
_SCALE = 1


def maximum_of_test(model: LifeModel) -> Maximum:
    """Return the MLE of one test, or say that there is none."""
    if model.records.failed_units and model.records.lower.max() > first_failure_threshold(model)[1]:
        with contextlib.suppress(UnboundedError):
            return maximum_of(model)
    raise NotEstimableError(
        f"The {model.family.name} likelihood of these data has no maximum: the failures are too "
        "few, or too alike. Use the exponential."
    )


class ScaleShapePosterior:
    """The posterior of a model of one test."""

    def __init__(self, model: LifeModel, scale_prior: Density = DEFAULT_SCALE_PRIOR) -> None:
        self.model = model
        self._scale_prior = scale_prior
        best = maximum_of_test(model)
        errors = np.sqrt(np.diag(best.covariance))
        self.mode = model.law(best.theta, best.coef)
        shape_axis = CONSTANT_AXIS
        if model.family.has_shape:
            shape_axis = log_axis(1.0, errors[1], DEFAULT_SCALE_PRIOR)
        scale_axis = log_axis(np.exp(best.theta[0]), errors[0], scale_prior)
        self._grid = Grid(
            self._log_density,
            [shape_axis, scale_axis],
            cost=len(model.records),
            multimodal=[False, scale_prior.may_have_modes],
        )

    def _law(self, x: Reals, y: Reals) -> Law:
        return replace(
            self.mode, scale=self.mode.scale * np.exp(y), shape=self.mode.shape * np.exp(x)
        )

    def _log_density(self, x: Floats, y: Floats) -> Floats:
        x, y = np.broadcast_arrays(x, y)
        law = self._law(x[..., None], y[..., None])
        log_prior = self._scale_prior.at(np.asarray(law.scale)[..., 0]) + y
        return self.model.record_terms(law).sum(axis=-1) + log_prior

    def scale_quantile(self, p: float) -> float:
        """Return a quantile of `scale`."""
        return np.asarray(self._law(0.0, self._grid.marginals[_SCALE].inverse(p)).scale).item()

    def shape_quantile(self, p: float) -> float:
        """Return a quantile of `shape`."""
        return np.asarray(self._law(self._grid.marginals[_SHAPE].inverse(p), 0.0).shape).item()

    @np.errstate(divide="ignore", over="ignore")  # at extreme shapes a life is 0 or infinite
    def life_cdf(self, life: Callable[[Law], Floats], beyond_loc: float) -> float:
        """Return the chance that a mean or percentile is at most ``loc + beyond_loc``."""

        def log_scale_ratio(x: Floats) -> Floats:
            return np.log(beyond_loc / life(replace(self._law(x, 0 * x), loc=0.0)))

        return self._grid.chance_below(_SCALE, log_scale_ratio)

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> dict[str, Floats]:
        """Draw independently."""
        law = self._law(*self._grid.draw(rng, size))
        of_shape = {"shape": np.asarray(law.shape)} if law.family.has_shape else {}
        return {"scale": np.asarray(law.scale), **of_shape}
