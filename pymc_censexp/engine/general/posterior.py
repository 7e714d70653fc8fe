"""The posterior of a model with a known `loc`, without PyMC: on a grid, or by an ensemble sampler.

The grid serves one test with at most one unknown shape. Its axis x is the log of that shape over
its MLE. Heavy censoring ties ``log(scale)`` closely to it, so the axis y is instead the
standardised log life at the anchor. Only under a prior for `scale`, whose ends and peaks must lie
along an axis, is y the log of `scale` over its MLE.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from pymc_censexp.engine.general.likelihood import GeneralLikelihood
from pymc_censexp.engine.general.maximum import rough_theta
from pymc_censexp.engine.general.priors import log_fading
from pymc_censexp.engine.grid import CONSTANT_AXIS, Grid, log_axis
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import Maximum, UnboundedError, maximise
from pymc_censexp.engine.priors import DEFAULT_SCALE_PRIOR, Density
from pymc_censexp.engine.sampler import sample
from pymc_censexp.engine.standardised import Standardised
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.types import Floats

SHAPE_AXIS = 0
SCALE_AXIS = 1
_WALKERS = 64
_VALUES = 2**18  # walkers times rows, beyond which a run takes more than seconds
_Likelihood = TypeVar("_Likelihood", bound=Standardised)


def typical_theta(model: LifeModel, priors: Mapping[str, Density]) -> Floats:
    """Return a rough fit for data without an MLE, at shapes that their priors find likely."""
    values = {}
    for shape in model.family.unknown:
        marks = priors[shape.name].landmarks()
        marks = marks[marks > shape.link.space[0]]
        values[shape.name] = float(np.median(marks)) if len(marks) else shape.starts[0]
    known = replace(model, family=model.family.with_shape(values or None))
    return np.append(rough_theta(known), [x.linked(values[x.name]) for x in model.family.unknown])


class GridPosterior(ABC, Generic[_Likelihood]):
    """The posterior of a model of one test, whose `maximum` is None if it has none."""

    form: type[_Likelihood]

    def __init__(
        self,
        model: LifeModel,
        maximum: Maximum | None,
        scale_prior: Density = DEFAULT_SCALE_PRIOR,
        shape_prior: Density = DEFAULT_SCALE_PRIOR,
    ) -> None:
        family = model.family
        self._shape_name = family.names[0] if family.has_shape else None
        priors = dict.fromkeys(family.names, shape_prior)
        theta = typical_theta(model, priors) if maximum is None else maximum.theta
        self.likelihood = likelihood = self.form.about(model, theta, condense=True)
        self.information = np.eye(len(theta))
        if maximum is not None:
            self.information = likelihood.expand(likelihood.origin).information
        jacobian = likelihood.jacobian(likelihood.origin)
        self.errors = np.sqrt(np.diag(jacobian @ np.linalg.solve(self.information, jacobian.T)))
        self.y_error = 1 / math.sqrt(self.information[0, 0])

        self.scale = math.exp(theta[0])
        self.shape = math.exp(theta[-1]) if family.has_shape else math.nan
        self._scale_prior = scale_prior
        self._shape_prior = shape_prior
        self._is_anchored = scale_prior is DEFAULT_SCALE_PRIOR

        axes = [CONSTANT_AXIS, log_axis(1.0, self.y_error, DEFAULT_SCALE_PRIOR)]
        if family.has_shape:
            axes[SHAPE_AXIS] = log_axis(self.shape, self.errors[-1], shape_prior)
        if not self._is_anchored:
            axes[SCALE_AXIS] = log_axis(self.scale, self.errors[0], scale_prior)
        self.grid = Grid(
            self._log_density,
            axes,
            cost=likelihood.cost,
            multimodal=[shape_prior.may_have_modes, scale_prior.may_have_modes],
        )

    @abstractmethod
    def log_likelihood(self, x: Floats, y: Floats) -> Floats:
        """Return it on the anchored axes."""

    @abstractmethod
    def shift_and_spread(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the terms of ``log(scale / its MLE) = shift + spread * y``."""

    def _log_density(self, x: Floats, y: Floats) -> Floats:
        shift, spread = self.shift_and_spread(x)
        if self._is_anchored:  # flat in log(scale), which is the spread times as long as y
            logs = self.log_likelihood(x, y) + np.log(spread)
        else:
            scale = self.scale * np.exp(y)
            logs = self.log_likelihood(x, (y - shift) / spread)
            logs = logs + self._scale_prior.at(scale) + np.log(scale)
        if self._shape_name:
            shape = self.shape * np.exp(x)
            logs = logs + self._shape_prior.at(shape) + np.log(shape)
        return logs

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> dict[str, Floats]:
        """Draw independently."""
        x, y = self.grid.draw(rng, size)
        shift, spread = self.shift_and_spread(x)
        scale = self.scale * np.exp(shift + spread * y if self._is_anchored else y)
        of_shape = {self._shape_name: self.shape * np.exp(x)} if self._shape_name else {}
        return {"scale": scale, **of_shape}


class GeneralPosterior(GridPosterior[GeneralLikelihood]):
    """That of any family."""

    form = GeneralLikelihood

    def log_likelihood(self, x: Floats, y: Floats) -> Floats:
        return self.likelihood.value_of([y, x] if self._shape_name else [y])

    def shift_and_spread(self, x: Floats) -> tuple[Floats, Floats]:
        return self.likelihood.shift_and_spread([x] if self._shape_name else [])


class TiltedPosterior(GeneralPosterior):
    """The default posterior times a `power` of the spread, with the `tilt` of `with_prior`."""

    def __init__(self, model: LifeModel, best: Maximum, power: float, tilt: Floats | None) -> None:
        self._power = power
        self._tilt = np.zeros(model.size) if tilt is None else tilt
        super().__init__(model, best)

    def log_likelihood(self, x: Floats, y: Floats) -> Floats:
        changes = [y, x][: len(self._tilt)]
        tilt = sum(slope * change for slope, change in zip(self._tilt, changes, strict=True))
        return self.likelihood.with_prior(self._power).value_of(changes) + tilt


def sample_theta(
    likelihood: GeneralLikelihood,
    power: float = 0.0,
    tilt: Floats | None = None,
    *,
    seed: int = 0,
) -> Floats:
    """Draw `theta` along the rows, under the default priors times a power of the spread.

    Those priors are flat in the coefficients. `tilt` is as in `with_prior`.
    """
    model = likelihood.model
    walkers = _WALKERS + 4 * model.size
    if walkers * likelihood.cost > _VALUES:
        raise NotEstimableError("So many rows take the NUTS of fit.")
    posterior = likelihood.with_prior(likelihood.volume_power + power, tilt)

    @np.errstate(all="ignore")
    def log_density(phi: Floats) -> Floats:
        logs = posterior.value(phi)
        if model.family.has_shape:
            first, *_ = model.shapes(likelihood.fitted_theta + phi)
            logs += np.mean(np.atleast_2d(log_fading(model.family.spread_of_first(first))), axis=1)
        return np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf)

    too_few = NotEstimableError("The failures are too few for any sampler but the NUTS of fit.")
    try:
        peak = maximise(likelihood.with_prior(0.0), likelihood.origin)
    except UnboundedError:
        raise too_few from None
    rng = np.random.default_rng(seed)
    start = rng.multivariate_normal(peak.theta, np.linalg.inv(peak.information), walkers)
    start[~np.isfinite(log_density(start))] = peak.theta
    result = sample(log_density, start, seed)
    if not result.has_converged:
        raise too_few
    return likelihood.theta(result.draws)
