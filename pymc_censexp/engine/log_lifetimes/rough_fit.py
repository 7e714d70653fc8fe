"""The fit of one test about which its posterior is integrated or sampled."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pymc_censexp.engine.log_lifetimes.likelihood import LogLifetimes
from pymc_censexp.engine.log_lifetimes.maximum import rough_theta
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import Maximum
from pymc_censexp.engine.priors import Density
from pymc_censexp.types import Floats


@dataclass(frozen=True)
class RoughFit:
    """The log-likelihood about the MLE or, if the priors must make up for having none, a guess."""

    likelihood: LogLifetimes
    information: Floats

    @classmethod
    def of(cls, model: LifeModel, maximum: Maximum | None, shape_prior: Density) -> RoughFit:
        """Condense the rows about the fit."""
        theta = _typical_theta(model, shape_prior) if maximum is None else maximum.theta
        likelihood = LogLifetimes.about(model, theta, condense=True)
        if maximum is None:
            return cls(likelihood, np.eye(len(theta)))
        return cls(likelihood, likelihood.expand(likelihood.origin).information)

    @property
    def scale(self) -> float:
        """The scale."""
        return math.exp(self.likelihood.centre[0])

    @property
    def shape(self) -> float:
        """The shape."""
        return float(self.likelihood.family.shape(self.likelihood.unit))

    @property
    def anchor(self) -> float:
        """The standardised log time whose w is uncorrelated with the shape."""
        if not self.likelihood.family.has_shape:
            return 0.0
        return float(-self.information[0, 1] / self.information[0, 0])

    @property
    def w_error(self) -> float:
        """The standard error of that w."""
        return 1 / math.sqrt(self.information[0, 0])

    @property
    def log_scale_error(self) -> float:
        """The standard error of ``log(scale)``."""
        return self.likelihood.unit * math.sqrt(np.linalg.inv(self.information)[0, 0])

    @property
    def log_shape_error(self) -> float:
        """The standard error of ``log(shape)``."""
        return math.sqrt(np.linalg.inv(self.information)[-1, -1])


def _typical_theta(model: LifeModel, shape_prior: Density) -> Floats:
    """Return a rough fit at the known shape, or at one that the prior finds likely."""
    family = model.family
    if not family.has_shape:
        return rough_theta(model)
    marks = shape_prior.landmarks()
    shape = float(np.median(marks[marks > 0])) if np.any(marks > 0) else 1.0
    return np.append(rough_theta(replace(model, family=family.with_shape(shape))), math.log(shape))
