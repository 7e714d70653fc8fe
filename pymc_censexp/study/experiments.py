"""One batch of replicates for each kind of design."""

import contextlib
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy

from pymc_censexp.classical.estimate import Estimate
from pymc_censexp.classical.limits.exponential.base import KnownLoc
from pymc_censexp.classical.limits.exponential.choice import best_method
from pymc_censexp.classical.limits.exponential.joint import JointLimits
from pymc_censexp.classical.limits.exponential.pivotal import Pivotal, known_loc_limits
from pymc_censexp.classical.limits.interface import IntervalMethod
from pymc_censexp.classical.point.table import ESTIMATORS
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.rounding import Rounding
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.exponential.posterior import LocScalePosterior
from pymc_censexp.engine.exponential.propriety import check_proper, tail_shape
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.law import Law
from pymc_censexp.quantities import (
    LOC,
    Quantity,
    Rate,
    Scale,
    read_quantities,
)
from pymc_censexp.regression.classical.grouped import REGRESSION_METHODS
from pymc_censexp.theory.laws.linear import has_linear_rule, linear_rule, unbiased_rate_factor
from pymc_censexp.theory.laws.pivots import Pivots
from pymc_censexp.types import Floats, Reals

_LINEAR = 1e-8  # the most by which a log scale may differ from its linear fit

# By method: the estimates, and whether the interval covered, as (quantity, replicate) arrays.
Batch = dict[str, tuple[Floats, Floats]]


@dataclass(frozen=True, kw_only=True)
class Options:
    """The checked arguments of `simulate_study`; `extra` names the quantities."""

    loc: float
    known: str | None = None
    size: int | None = None
    prob: float | None = None
    rounding: Rounding | None = None
    extra: tuple[str, ...] = ()
    family: str | None = None
    shape: Any = None


@dataclass(frozen=True, kw_only=True)
class Experiment(Options, ABC):
    """A design with its true parameters. It is sent to workers, so it holds only plain values."""

    design: Any
    scale: Any

    batch_size: ClassVar[int]

    @property
    def methods(self) -> tuple[str, ...]:
        """The methods that exist for this design."""
        methods = ["mle"]
        if self.design.timed:
            pivots = Pivots.of(self.design)
            linear_rule(pivots, "blue", self.known)  # refuses one failure for two parameters
            has_umvue = not (self.known == "loc" and pivots.skip)
            methods += ["umvue", "blue", "amle"] if has_umvue else ["blue", "amle"]
        if self.design.replicate and self.known == "loc":
            methods.append("mee")
        if self.known != "scale":
            methods.append("posterior")
        return tuple(methods)

    def own_name(self, method: str) -> str:
        """Return this design's name for a method; maximum likelihood has two."""
        return self.methods[0] if method in ("ml", "mle") else method

    @property
    def truth(self) -> dict[str, float]:
        """The true value of each estimated quantity."""
        return {name: float(x(Law(self.loc, self.scale))) for name, x in self.quantities.items()}

    @property
    def quantities(self) -> dict[str, Quantity]:
        """The unknown parameters, then the quantities that were asked for."""
        wanted = read_quantities(self.extra, first=[x for x in ("loc", "scale") if x != self.known])
        is_fixed = {
            None: lambda x: False,
            "loc": lambda x: x == LOC,
            "scale": lambda x: isinstance(x, Scale | Rate),
        }[self.known]
        if any(map(is_fixed, wanted.values())):
            raise ValueError(f"quantities asks for what known={self.known!r} fixes.")
        return wanted

    def unit(self, name: str) -> float:
        """Return the size in which errors are measured, so that their powers stay in range."""
        return float(self.scale) ** self.quantities[name].time_power

    @abstractmethod
    def run(self, methods: tuple[str, ...], rng: np.random.Generator, count: int) -> Batch:
        """Simulate and estimate `count` times."""

    def _quantities_at(self, loc: Reals, scale: Reals, rate: Reals) -> Floats:
        """Return each quantity; all but the rate are linear, so a mean or UMVUE carries over."""
        values = [
            x.per * rate if isinstance(x, Rate) else x(Law(loc, scale))
            for x in self.quantities.values()
        ]
        return np.array(np.broadcast_arrays(*values), dtype=float)

    def _covered(self, method: IntervalMethod) -> Floats:
        assert self.prob is not None
        pairs = zip(self.quantities.values(), self.truth.values(), strict=True)
        return np.array([method.limits(x).covers(truth, self.prob) for x, truth in pairs])

    @property
    def _simulation_options(self) -> dict[str, object]:
        options: dict[str, object] = {} if self.size is None else {"size": self.size}
        if self.rounding:
            options |= {"resolution": self.rounding.step, "rounding": self.rounding.rule}
        return options

    @property
    def _has_intervals(self) -> bool:
        return self.prob is not None and self.known != "scale"


class PivotExperiment(Experiment):
    """Type II and progressive tests, through their two sufficient statistics."""

    batch_size = 10_000

    def run(self, methods: tuple[str, ...], rng: np.random.Generator, count: int) -> Batch:
        """Simulate and estimate `count` times."""
        pivots = Pivots.of(self.design)
        w, v = (self.scale * pivot for pivot in pivots.draw(rng, count))
        covered = np.full((len(self.truth), count), np.nan)
        if self._has_intervals:  # the posterior's intervals are these same ones
            known = KnownLoc(self.loc, known_loc_limits(pivots, w, v)) if self.known else None
            covered = self._covered(known or Pivotal(pivots, self.loc + w, v))
        estimates = {method: self._estimate(pivots, method, w, v) for method in methods}
        return {
            method: (self._quantities_at(self.loc + shift, scale, rate), covered)
            for method, (shift, scale, rate) in estimates.items()
        }

    def _estimate(
        self, pivots: Pivots, method: str, w: Floats, v: Floats
    ) -> tuple[Reals, Reals, Reals]:
        """Return the estimates of ``loc`` less its true value, of `scale` and of the rate."""
        spacings = pivots.spacings + (self.known == "loc")
        if method == "posterior":
            return self._posterior_means(pivots, spacings, w, v)
        if has_linear_rule(pivots, method, self.known):
            shift, scale = linear_rule(pivots, method, self.known).apply(w, v, self.scale)
        else:
            shift = 0.0
            scale = pivots.scale_mle(w, v)
        if method != "umvue":
            return shift, scale, 1 / scale
        return shift, scale, (unbiased_rate_factor(spacings) if spacings > 1 else np.nan) / scale

    def _posterior_means(
        self, pivots: Pivots, spacings: int, w: Floats, v: Floats
    ) -> tuple[Reals, Reals, Reals]:
        if self.known is None:
            scale = _inverse_gamma_mean(v, spacings)
            return w - pivots.first.mean * scale, scale, spacings / v
        if pivots.skip:
            law = pivots.scale_law(w, v)
            return 0.0, law.mean(), law.mean(-1)
        total = v + pivots.first.n * w
        return 0.0, _inverse_gamma_mean(total, spacings), spacings / total


def _or_nan(estimate: Estimate, quantity: Quantity) -> float:
    with contextlib.suppress(NotEstimableError):
        return estimate.value(quantity)
    return np.nan


def _inverse_gamma_mean(total: Reals, shape: int) -> Reals:
    return total / (shape - 1 if shape > 1 else np.nan)


class StepwiseExperiment(Experiment):
    """Designs without pivots: each replicate is simulated and estimated as a user would."""

    batch_size = 100

    def run(self, methods: tuple[str, ...], rng: np.random.Generator, count: int) -> Batch:
        """Simulate and estimate `count` times."""
        shape = len(self.truth), count
        batch = {method: (np.full(shape, np.nan), np.full(shape, np.nan)) for method in methods}
        options = self._simulation_options
        loc = self.loc if self.known == "loc" else None
        for index in range(count):
            test = self.design.simulate(self.loc, self.scale, random_seed=rng, **options)
            covered_by_confint: Any = np.nan
            if self._has_intervals and set(methods) != {"posterior"}:
                with contextlib.suppress(NotEstimableError):
                    covered_by_confint = self._covered(best_method(Likelihood(test), loc))
            for method, (estimates, covered) in batch.items():
                with contextlib.suppress(NotEstimableError):
                    if method == "posterior":
                        estimates[:, index], covered[:, index] = self._posterior(test, loc)
                    else:
                        covered[:, index] = covered_by_confint
                        estimates[:, index] = self._classical(method, test)
        return batch

    def _classical(self, method: str, test: LifeTest) -> list[float]:
        given = {self.known: getattr(self, self.known)} if self.known else {}
        estimate = ESTIMATORS[method](test, **given)
        return [_or_nan(estimate, quantity) for quantity in self.quantities.values()]

    def _posterior(self, test: LifeTest, loc: float | None) -> tuple[Floats, Any]:
        """Return the exact posterior means, and whether the credible intervals cover."""
        likelihood = Likelihood(test)
        check_proper(likelihood, loc, flat_loc=loc is None, scale_power=-1)
        shape = tail_shape(likelihood, flat_loc=loc is None)
        grid = LocScalePosterior(likelihood, loc)
        credible = JointLimits(grid, "posterior")
        method = credible if loc is None else KnownLoc(loc, credible.scale())
        means = grid.means() if shape > 1 else (np.nan, np.nan)
        estimates = self._quantities_at(*means, grid.mean_rate())
        for place, quantity in enumerate(self.quantities.values()):
            if not quantity.is_linear:  # a life has a mean only if `scale` has one
                exists = shape > 1 or quantity.time_power < 1
                estimates[place] = grid.mean_of(quantity) if exists else np.nan
        return estimates, self._covered(method) if self.prob else np.nan


class GroupsExperiment(Experiment):
    """A regression on type II groups, through each group's gamma time on test."""

    batch_size = 2_000

    @property
    def methods(self) -> tuple[str, ...]:
        """The methods that exist for this design."""
        return REGRESSION_METHODS

    def unit(self, name: str) -> float:
        """Return 1, since coefficients of log(scale) do not depend on the unit of time."""
        return 1.0

    @property
    def truth(self) -> dict[str, float]:
        """The coefficients that give the groups their scales."""
        columns = self.design.model.columns
        log_scale = np.log(self.scale) * np.ones(len(columns))
        theta = log_scale @ columns / len(columns)
        if not np.allclose(columns @ theta, log_scale, rtol=0, atol=_LINEAR):
            raise ValueError("log(scale) must be linear in the terms of the design, and is not.")
        return dict(zip(self.design.terms, self.design.to_coef @ theta, strict=True))

    def run(self, methods: tuple[str, ...], rng: np.random.Generator, count: int) -> Batch:
        """Simulate and estimate `count` times."""
        model = self.design.model
        to_coef = self.design.to_coef
        truth = list(self.truth.values())
        exposure = self.scale * rng.standard_gamma(model.failures, (count, len(model.failures)))
        batch = {}
        for method in methods:
            theta, covariance = model.estimate(method, exposure)
            coef = theta @ to_coef.T
            covered = np.full(theta.shape, np.nan)
            if self.prob is not None:
                se = np.sqrt(np.sum(to_coef @ covariance * to_coef, axis=-1))
                covered = np.abs(coef - truth) <= scipy.special.ndtri((1 + self.prob) / 2) * se
            batch[method] = coef.T, covered.T
        return batch
