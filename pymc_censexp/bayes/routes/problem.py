"""What a route to the posterior is given."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pymc_censexp.bayes.routes.life_prior import StatedLife, sort_priors
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.exponential.propriety import check_proper
from pymc_censexp.engine.general.existence import (
    lowest_threshold,
    model_of_test,
    peak_of_test,
    rough_threshold,
)
from pymc_censexp.engine.general.priors import default_shape_prior
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import Maximum
from pymc_censexp.engine.priors import DEFAULT_LOC_PRIOR, DEFAULT_SCALE_PRIOR, Density
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.base import Family
from pymc_censexp.families.law import EXPONENTIAL
from pymc_censexp.inputs.scalars import show
from pymc_censexp.quantities import unknown_parameters

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable


@dataclass(frozen=True)
class Problem:
    """A likelihood, the threshold if it is known, and the priors; None is the default.

    If there is a `life`, then `scale_prior` is the prior of that quantity.
    """

    likelihood: Likelihood
    loc: float | None
    loc_prior: TensorVariable | None = None
    scale_prior: TensorVariable | None = None
    min_loc: float = -math.inf
    family: Family = EXPONENTIAL
    shape_priors: Mapping[str, TensorVariable] = field(default_factory=dict)
    life: StatedLife | None = None

    @property
    def unknown(self) -> list[str]:
        """The names of the parameters that are drawn."""
        return unknown_parameters(self.loc, self.family)

    @property
    def has_default_priors(self) -> bool:
        """Whether the user gave none."""
        return self.loc_prior is None and self.scale_prior is None and not self.shape_priors

    @property
    def has_flat_shape(self) -> bool:
        """Whether the first shape is unknown, and has the default prior."""
        first = self.family.shapes[:1]
        return any(x in self.family.unknown and x.name not in self.shape_priors for x in first)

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
    def shape_densities(self) -> dict[str, Density]:
        """The prior of each unknown shape, as a NumPy function."""
        densities = {x.name: default_shape_prior(self.family, x) for x in self.family.unknown}
        for shape in (x for x in self.family.unknown if x.name in self.shape_priors):
            from pymc_censexp.bayes.priors import density_of  # which imports PyMC

            prior = self.shape_priors[shape.name]
            densities[shape.name] = density_of("shape_prior", prior, shape.link.space[0])
        return densities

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
        """The peak of `rough_model`, if there is one."""
        with contextlib.suppress(NotEstimableError):
            return peak_of_test(self.rough_model)
        return None

    def check_names(self) -> None:
        """Refuse priors for what is known."""
        if self.loc is not None and self.loc_prior is not None:
            self.likelihood.test.scheme.require_units("A threshold")
            raise ValueError("loc is fixed and also has a loc_prior. Pass one of them.")
        if self.shape_priors.keys() - {x.name for x in self.family.unknown}:
            raise ValueError(
                "shape_prior needs a family whose shape is unknown, such as family='weibull' "
                "without shape=."
            )

    def check(self) -> None:
        """Refuse priors that do not fit, and an improper posterior."""
        self.check_names()
        of_loc, of_scale = self.densities
        self._check_min_loc(of_loc)
        if self.life and (of_loc.parts or of_scale.parts):
            raise ValueError(f"With a prior on {self.life.name}, no prior may have point masses.")
        if not self.family.is_memoryless:
            self._check_with_shape()
            return
        unbounded = of_loc.lower == -math.inf or not self.likelihood.failures
        flat_loc = self.loc is None and of_loc.power == 0 and unbounded
        check_proper(self.likelihood, self.loc, flat_loc=flat_loc, scale_power=of_scale.power)

    def _check_with_shape(self) -> None:
        if any(prior.parts for prior in (*self.densities, *self.shape_densities.values())):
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
        missing = ["shape= or a shape_prior"] * self.has_flat_shape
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


def read_all_priors(
    family: Family,
    unit: str | None,
    priors: Any,
    loc_prior: Any,
    scale_prior: Any,
    shape_prior: Any,
) -> dict[str, Any]:
    """Return the priors of `fit`, however they were passed, as the arguments of `Problem`."""
    named = {"loc": loc_prior, "scale": scale_prior}
    if shape_prior is not None:
        by_name = family.by_name if family.shapes else lambda _, x: {"shape": x}
        named |= by_name("shape_prior", shape_prior)
    found, life = sort_priors(priors, family, unit, named)
    labels = {x: f"{x if x in ('loc', 'scale') else 'shape'}_prior" for x in found}
    read = {name: read_priors(**{labels[name]: x})[0] for name, x in found.items()}
    of_loc, of_scale = read.pop("loc", None), read.pop("scale", None)
    return {"loc_prior": of_loc, "scale_prior": of_scale, "shape_priors": read, "life": life}
