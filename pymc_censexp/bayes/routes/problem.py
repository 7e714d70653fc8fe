"""What a route to the posterior is given."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.exponential.propriety import check_proper
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.posterior import maximum_of_test
from pymc_censexp.engine.priors import DEFAULT_LOC_PRIOR, DEFAULT_SCALE_PRIOR, Density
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

    @property
    def has_default_priors(self) -> bool:
        """Whether the prior is ``1 / scale``, flat in `loc`."""
        return self.loc_prior is None and self.scale_prior is None

    @cached_property
    def densities(self) -> tuple[Density, Density]:
        """The priors of `loc` and `scale`, as NumPy functions."""
        of_loc = DEFAULT_LOC_PRIOR
        of_scale = DEFAULT_SCALE_PRIOR
        if not self.has_default_priors:
            from pymc_censexp.bayes.priors import densities  # which imports PyMC

            of_loc, of_scale = densities(self.loc_prior, self.scale_prior)
        return replace(of_loc, lower=max(of_loc.lower, self.min_loc)), of_scale

    @property
    def model(self) -> LifeModel:
        """The model that serves every family."""
        return LifeModel.of_test(self.likelihood.test, self.loc, self.family)

    def check(self) -> None:
        """Refuse priors that do not fit, and an improper posterior."""
        if self.loc is not None and self.loc_prior is not None:
            self.likelihood.test.plan.require_units("A threshold")
            raise ValueError("loc is fixed and also has a loc_prior. Pass one of them.")
        of_loc, of_scale = self.densities
        self._check_min_loc(of_loc)
        if not self.family.is_memoryless:
            if of_scale.parts:
                raise ValueError("A scale_prior with point masses is for the exponential alone.")
            maximum_of_test(self.model)  # without which the posterior is improper
            return
        unbounded = of_loc.lower == -math.inf or not self.likelihood.failures
        flat_loc = self.loc is None and of_loc.power == 0 and unbounded
        check_proper(self.likelihood, self.loc, flat_loc=flat_loc, scale_power=of_scale.power)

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
