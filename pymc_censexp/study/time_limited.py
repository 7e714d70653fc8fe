"""Whole batches of type I and hybrid tests."""

import contextlib
import math
from dataclasses import dataclass

import numpy as np

from pymc_censexp.classical.limits.exponential.base import KnownLoc, without_failures
from pymc_censexp.classical.limits.exponential.choice import best_method
from pymc_censexp.classical.limits.exponential.pivotal import Pivotal, gamma_limits
from pymc_censexp.classical.limits.exponential.time_limited import MAX_EXACT_FAILURES
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.designs import TimeLimited
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.inputs.scalars import check_listable
from pymc_censexp.numerics.chunks import chunks
from pymc_censexp.numerics.roots import solve_positive
from pymc_censexp.study.experiments import Batch, Experiment
from pymc_censexp.theory.laws.order_law import OrderLaw
from pymc_censexp.theory.laws.pivots import Pivots
from pymc_censexp.theory.laws.time_limited import StoppingRule, count_margin
from pymc_censexp.types import Counts, Floats, Reals

_CHUNK = 2**19  # failure times at once


@dataclass(frozen=True)
class SimulatedTests:
    """For each test: its ordered `times`, how many of them it saw, and its time on test.

    `exposure` counts from `loc`, and `later_exposure` from the first failure.
    """

    times: Floats
    failures: Counts
    later_exposure: Floats
    exposure: Floats

    @classmethod
    def draw(
        cls,
        design: TimeLimited,
        loc: float,
        scale: float,
        rng: np.random.Generator,
        shape: tuple[int, int],
    ) -> "SimulatedTests":
        """Draw so many tests, each by so many of its first failures."""
        fewest, _ = design.failure_range
        at_risk = design.n - np.arange(shape[1])
        ages = np.cumsum(rng.standard_exponential(shape) / at_risk, axis=1) * scale
        earliest_stop = ages[:, fewest - 1] if fewest else 0
        stop = np.clip(design.t_max - loc, earliest_stop, ages[:, -1])
        seen = ages <= stop[:, None]
        failures = seen.sum(axis=1)
        survivors = design.n - failures
        exposure = np.sum(ages, axis=1, where=seen) + survivors * stop
        later = np.sum(ages - ages[:, :1], axis=1, where=seen) + survivors * (stop - ages[:, 0])
        return cls(loc + ages, failures, later, exposure)


class TimeLimitedExperiment(Experiment):
    """Type I and hybrid tests, through the failures, the first of them and the time on test."""

    batch_size = 5000

    @property
    def _most_failures(self) -> int:
        """The most failures that a test sees with more than a negligible chance."""
        fewest, most = self.design.failure_range
        expected = -self.design.n * math.expm1(-(self.design.t_max - self.loc) / self.scale)
        return min(most, max(fewest, math.ceil(expected)) + math.ceil(count_margin(expected)))

    def run(self, methods: tuple[str, ...], rng: np.random.Generator, count: int) -> Batch:
        """Simulate and estimate `count` times."""
        width = self._most_failures
        check_listable(width, "failures")
        parts: dict[str, list[tuple[Floats, Floats]]] = {method: [] for method in methods}
        for chunk in chunks(count, _CHUNK // width):
            shape = len(range(count)[chunk]), width
            tests = SimulatedTests.draw(self.design, self.loc, self.scale, rng, shape)
            with np.errstate(divide="ignore", invalid="ignore"):  # a test may see no failure
                for method, results in parts.items():
                    results.append(self._mle(tests) if method == "mle" else self._posteriors(tests))
        batch = {}
        for method, results in parts.items():
            estimates, covered = zip(*results, strict=True)
            batch[method] = np.hstack(estimates), np.hstack(covered)
        return batch

    def _mle(self, tests: SimulatedTests) -> tuple[Floats, Floats]:
        loc: Reals = tests.times[:, 0]
        exposure = tests.later_exposure
        if self.known == "loc":
            loc = self.loc
            exposure = tests.exposure
        elif self.known == "scale":
            exposure = self.scale * tests.failures
        exists = (tests.failures > 0) & (exposure > 0)
        scale = np.where(exists, exposure / tests.failures, np.nan)
        estimates = self._quantities_at(np.where(exists, loc, np.nan), scale, 1 / scale)
        covered = np.full(estimates.shape, np.nan)
        if not self._has_intervals:
            return estimates, covered
        if self.known == "loc" and self._most_failures <= MAX_EXACT_FAILURES:
            covered[:] = self._accepts(tests, scale)
            return estimates, covered
        for index, failures in enumerate(tests.failures):
            test = LifeTest.of_times(tests.times[index, :failures], self.design, None)
            with contextlib.suppress(NotEstimableError):
                method = best_method(Likelihood(test), self.loc if self.known else None)
                covered[:, index] = self._covered(method)
        return estimates, covered

    def _accepts(self, tests: SimulatedTests, estimates: Floats) -> Floats:
        """Tell if the exact interval covers: the MLE is then between two quantiles of its law."""
        assert self.prob is not None
        rule = StoppingRule.of(self.design)
        duration = self.design.t_max - self.loc

        def quantile(p: float) -> float:
            return duration * solve_positive(
                lambda x: rule.estimate_cdf(x)(duration / self.scale) - p, self.scale / duration
            )

        low = quantile((1 - self.prob) / 2)
        high = quantile((1 + self.prob) / 2)
        of_none = without_failures(self.design.n * duration, "", exact=True).covers(
            self.scale, self.prob
        )
        return np.where(tests.failures > 0, (low <= estimates) & (estimates <= high), of_none)

    def _posteriors(self, tests: SimulatedTests) -> tuple[Floats, Floats]:
        """Use the type II posterior, since nothing is censored before the first failure."""
        known = self.known == "loc"
        first = tests.times[:, 0]
        exposure, shapes = (
            (tests.exposure, tests.failures)
            if known
            else (tests.later_exposure, tests.failures - 1)
        )
        scale = np.where(shapes > 1, exposure / (shapes - 1), np.nan)
        loc = self.loc if known else first - scale / self.design.n
        means = self._quantities_at(loc, scale, np.where(shapes > 0, shapes / exposure, np.nan))
        covered = np.full(means.shape, np.nan)
        for shape in np.unique(shapes[shapes > 0]).tolist() if self.prob else ():
            same = shapes == shape
            pivots = Pivots(OrderLaw(self.design.n, 1), shape)
            method = (
                KnownLoc(self.loc, gamma_limits(exposure[same], shape))
                if known
                else Pivotal(pivots, first[same], exposure[same])
            )
            covered[:, same] = self._covered(method)
        return means, covered
