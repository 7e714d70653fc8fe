"""Studies of a family with a shape."""

from __future__ import annotations

import contextlib
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_censexp.bayes.fitting import fit_without_compiling
from pymc_censexp.bayes.results.posterior import Reading
from pymc_censexp.bayes.results.reading import read_one_law
from pymc_censexp.classical.limits.interface import IntervalMethod, Limits
from pymc_censexp.classical.limits.shaped.choice import family_method
from pymc_censexp.classical.limits.shaped.conditional import Conditional
from pymc_censexp.classical.point.likelihood import mle
from pymc_censexp.compat import groups_of
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.engine.general.existence import maximum_of_test, model_of_test
from pymc_censexp.engine.general.priors import default_shape_prior
from pymc_censexp.engine.log_lifetimes.posterior import ScaleShapePosterior
from pymc_censexp.engine.shortcuts import Way, way_of
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.base import Family, family_named
from pymc_censexp.families.law import Law
from pymc_censexp.quantities import LOC, Quantity, Shape, read_quantities, unknown_parameters
from pymc_censexp.study.experiments import Batch, Experiment

_DRAWS = 2000


@dataclass(frozen=True, kw_only=True)
class FamilyExperiment(Experiment):
    """Each replicate is simulated and estimated as a user would, with `loc` known."""

    batch_size = 100

    @property
    def methods(self) -> tuple[str, ...]:
        """The methods that exist for every such family."""
        return "mle", "posterior"

    @property
    def _law(self) -> Law:
        return Law.read(self.loc, self.scale, self.family, self.shape)

    @property
    def _told(self) -> Family:
        """The family as the estimators are told it."""
        return family_named(self.family, self.shape if self.known == "shape" else None)

    @property
    def truth(self) -> dict[str, float]:
        """The true value of each estimated quantity."""
        return {name: float(x(self._law)) for name, x in self.quantities.items()}

    @property
    def quantities(self) -> dict[str, Quantity]:
        """The unknown parameters, then the quantities that were asked for."""
        first = unknown_parameters(self.loc, self._told)
        wanted = read_quantities(self.extra, first=first, family=self._told)
        if LOC in wanted.values():
            raise ValueError("quantities asks for loc, which these estimators are told.")
        return wanted

    def unit(self, name: str) -> float:
        """Return the size in which errors are measured."""
        quantity = self.quantities[name]
        if isinstance(quantity, Shape):
            return float(quantity.parameter.link.slope(quantity(self._law)))
        return float(self.scale**quantity.time_power)

    def run(self, methods: tuple[str, ...], rng: np.random.Generator, count: int) -> Batch:
        """Simulate and estimate `count` times."""
        size = len(self.truth), count
        batch = {method: (np.full(size, np.nan), np.full(size, np.nan)) for method in methods}
        options = self._simulation_options | {"family": self.family, "shape": self.shape}
        for index in range(count):
            test = self.design.simulate(self.loc, self.scale, random_seed=rng, **options)
            for method, (estimates, covered) in batch.items():
                with (
                    contextlib.suppress(NotEstimableError),
                    warnings.catch_warnings(action="ignore"),
                ):
                    if method == "posterior":
                        estimates[:, index], covered[:, index] = self._of_posterior(test)
                        continue
                    if self.prob:  # first, since limits can exist without an estimate
                        limits = family_method("auto", test, self.loc, self._told)
                        covered[:, index] = self._covered(limits).ravel()
                    fit = mle(test, loc=self.loc, **self._told.arguments)
                    estimates[:, index] = [fit.value(x) for x in self.quantities.values()]
        return batch

    def _of_posterior(self, test: LifeTest) -> tuple[list[float], Any]:
        """Return the medians, since a mean may be infinite, and whether each interval covered."""
        method = self._posterior(test)
        medians = [method.limits(x).quantile(0.5) for x in self.quantities.values()]
        return medians, self._covered(method) if self.prob else np.nan

    def _posterior(self, test: LifeTest) -> IntervalMethod:
        if way_of(self._told) is Way.GENERAL:
            idata = fit_without_compiling(test, self._told, self.loc, _DRAWS, 0)
            return _OfDraws(read_one_law(groups_of(idata), test, Reading(check_data=False)).law)
        model = model_of_test(test, self.loc, self._told)
        prior = default_shape_prior(self._told)
        posterior = ScaleShapePosterior(model, maximum_of_test(model), shape_prior=prior)
        return Conditional(posterior, posterior, exact=False)


@dataclass(frozen=True)
class _OfDraws(IntervalMethod):
    """The equal-tailed intervals of a law that holds a posterior's draws."""

    law: Law

    def own_limits(self, quantity: Quantity) -> Limits:
        return Limits.of_draws(quantity(self.law), "posterior", quantity.space)
