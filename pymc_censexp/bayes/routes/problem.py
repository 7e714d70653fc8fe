"""What a route to the posterior is given."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.exponential.propriety import check_proper
from pymc_censexp.engine.log_lifetimes.existence import (
    lowest_threshold,
    maximum_of_test,
    model_of_test,
    rough_threshold,
)
from pymc_censexp.engine.log_lifetimes.posterior import default_shape_prior
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import Maximum
from pymc_censexp.engine.priors import DEFAULT_LOC_PRIOR, DEFAULT_SCALE_PRIOR, Density
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.base import Family
from pymc_censexp.families.law import EXPONENTIAL
from pymc_censexp.inputs.scalars import show

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable


@dataclass(frozen=True)
class Problem:
    """A likelihood, the threshold if it is known, and the priors; None is the default."""

    likelihood: Likelihood
    loc: float | None
    loc_prior: TensorVariable | None = None
    scale_prior: TensorVariable | None = None
    min_loc: float = -math.inf
    family: Family = EXPONENTIAL
    shape_prior: TensorVariable | None = None

    @property
    def has_default_priors(self) -> bool:
        """Whether the user gave none."""
        return self.loc_prior is None and self.scale_prior is None and self.shape_prior is None

    @cached_property
    def densities(self) -> tuple[Density, Density]:
        """The priors of `loc` and `scale`, as NumPy functions."""
        of_loc = DEFAULT_LOC_PRIOR
        of_scale = DEFAULT_SCALE_PRIOR
        if self.loc_prior is not None or self.scale_prior is not None:
            from pymc_censexp.bayes.priors import densities  # which imports PyMC

            of_loc, of_scale = densities(self.loc_prior, self.scale_prior)
        return replace(of_loc, lower=max(of_loc.lower, self.min_loc)), of_scale

    @cached_property
    def shape_density(self) -> Density:
        """The prior of `shape`, as a NumPy function."""
        if self.shape_prior is None:
            return default_shape_prior(self.family)
        from pymc_censexp.bayes.priors import density_of  # which imports PyMC

        return density_of("shape_prior", self.shape_prior, 0.0)

    @cached_property
    def rough_model(self) -> LifeModel:
        """The model of a family with a shape; an unknown threshold is held at a rough value."""
        test = self.likelihood.test
        if self.loc is not None:
            return model_of_test(test, self.loc, self.family)
        if self.loc_prior is None or test.records.bound == math.inf:
            lowest_threshold(test.records, self.min_loc)  # which refuses if there is none
        return model_of_test(test, rough_threshold(test.records, self.min_loc), self.family)

    @cached_property
    def maximum(self) -> Maximum | None:
        """The MLE of `rough_model`, if there is one."""
        with contextlib.suppress(NotEstimableError):
            return maximum_of_test(self.rough_model)
        return None

    def check(self) -> None:
        """Refuse priors that do not fit, and an improper posterior."""
        if self.loc is not None and self.loc_prior is not None:
            self.likelihood.test.plan.require_units("A threshold")
            raise ValueError("loc is fixed and also has a loc_prior. Pass one of them.")
        of_loc, of_scale = self.densities
        self._check_min_loc(of_loc)
        if self.shape_prior is not None and not self.family.has_shape:
            raise ValueError(
                "shape_prior needs a family whose shape is unknown, such as family='weibull' "
                "without shape=."
            )
        if not self.family.is_memoryless:
            self._check_with_shape()
            return
        unbounded = of_loc.lower == -math.inf or not self.likelihood.failures
        flat_loc = self.loc is None and of_loc.power == 0 and unbounded
        check_proper(self.likelihood, self.loc, flat_loc=flat_loc, scale_power=of_scale.power)

    def _check_with_shape(self) -> None:
        if any(prior.parts for prior in (*self.densities, self.shape_density)):
            raise ValueError(
                "A prior with point masses is for the exponential alone. Fix loc or shape instead."
            )
        model = self.rough_model
        rows = model.records
        all_late = np.all(rows.entry > model.known_loc)
        if self.scale_prior is None and all_late and model.family.has_power_tail:
            raise NotEstimableError(
                f"Every unit entered late, and the tail of the {model.family.name} does not tell "
                "how small its scale is. Give a scale_prior."
            )
        if self.maximum is not None:
            return
        bounds_scale = rows.failed_units and rows.lower.max() > model.known_loc
        missing = ["shape= or a shape_prior"] * (
            model.family.has_shape and self.shape_prior is None
        )
        missing += ["a scale_prior"] * (not bounds_scale and self.scale_prior is None)
        if missing:
            raise NotEstimableError(
                f"The {model.family.name} likelihood of these data has no maximum, because the "
                "failures are too few or too alike, so the default prior gives no posterior. Give "
                f"{', and '.join(missing)}."
            )

    def _check_min_loc(self, prior: Density) -> None:
        if self.loc is not None:
            highest = self.loc
            is_possible = self.min_loc <= highest
        else:
            highest = min(self.likelihood.test.records.bound, prior.upper)
            has_mass_there = any(x.is_point and x.lower == highest for _, x in prior.parts)
            is_possible = self.min_loc < highest or (self.min_loc == highest and has_mass_there)
        if not is_possible:
            raise ValueError(
                f"min_loc={show(self.min_loc)} leaves no room for loc, which cannot exceed "
                f"{show(highest)}."
            )


def read_priors(**priors: Any) -> list[TensorVariable | None]:
    """Return each prior as PyMC holds it; None stays the default."""
    if all(prior is None for prior in priors.values()):
        return list(priors.values())
    from pymc_censexp.distributions.priors.foreign import as_pymc  # which imports PyMC

    return [as_pymc(name, prior) for name, prior in priors.items()]
