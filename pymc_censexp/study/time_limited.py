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
from pymc_censexp.numerics.roots import solve_positive
from pymc_censexp.study.experiments import Batch, Experiment
from pymc_censexp.theory.laws.order_law import OrderLaw
from pymc_censexp.theory.laws.pivots import Pivots
from pymc_censexp.theory.laws.time_limited import StoppingRule, count_margin
from pymc_censexp.types import Counts, Floats

_CHUNK = 2**19  # failure times at once


@dataclass(frozen=True)
class SimulatedTests:
    """For each test: its ordered `times`, how many of them it saw, and its times on test."""

    times: Floats
    failures: Counts
    beyond: Floats
    total: Floats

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
        fewest, n = design.failure_range[0], design.n
        ages = (
            np.cumsum(rng.standard_exponential(shape) / (n - np.arange(shape[1])), axis=1) * scale
        )
        stop = np.clip(design.t_max - loc, ages[:, fewest - 1] if fewest else 0, ages[:, -1])
        seen = ages <= stop[:, None]
        failures = seen.sum(axis=1)
        beyond = np.sum(ages - ages[:, :1], axis=1, where=seen) + (n - failures) * (
            stop - ages[:, 0]
        )
        return cls(
            loc + ages, failures, beyond, np.sum(ages, axis=1, where=seen) + (n - failures) * stop
        )


class TimeLimitedExperiment(Experiment):
    """Type I and hybrid tests, through the failures, the first of them and the time on test."""

    batch_size = 5000

    @property
    def _width(self) -> int:
        """The most failures that a test sees with more than a negligible chance."""
        fewest, most = self.design.failure_range
        expected = -self.design.n * math.expm1(-(self.design.t_max - self.loc) / self.scale)
        return min(most, max(fewest, math.ceil(expected)) + math.ceil(count_margin(expected)))

    def run(self, methods: tuple[str, ...], rng: np.random.Generator, count: int) -> Batch:
        """Simulate and estimate `count` times."""
        check_listable(self._width, "failures")
        step, parts = max(_CHUNK // self._width, 1), []
        for start in range(0, count, step):
            tests = SimulatedTests.draw(
                self.design, self.loc, self.scale, rng, (min(step, count - start), self._width)
            )
            with np.errstate(divide="ignore", invalid="ignore"):
                parts.append(
                    [self._mle(tests) if x == "mle" else self._posteriors(tests) for x in methods]
                )
        return {
            x: (
                np.hstack([part[at][0] for part in parts]),
                np.hstack([part[at][1] for part in parts]),
            )
            for at, x in enumerate(methods)
        }

    def _mle(self, tests: SimulatedTests) -> tuple[Floats, Floats]:
        time = {None: tests.beyond, "loc": tests.total, "scale": self.scale * tests.failures}[
            self.known
        ]
        scale = np.where((tests.failures > 0) & (time > 0), time / tests.failures, np.nan)
        estimates = self._free(
            0 * scale + (self.loc if self.known == "loc" else tests.times[:, 0]), scale, 1 / scale
        )
        covered = np.full(estimates.shape, np.nan)
        if self._has_intervals and self.known == "loc" and self._width <= MAX_EXACT_FAILURES:
            covered[:] = self._accepts(tests, scale)
        elif self._has_intervals:
            for index, (times, failures) in enumerate(
                zip(tests.times, tests.failures, strict=True)
            ):
                likelihood = Likelihood(LifeTest.of_times(times[:failures], self.design, None))
                with contextlib.suppress(NotEstimableError):
                    covered[:, index] = self._covered(
                        best_method(likelihood, self.loc if self.known else None)
                    )
        return estimates, covered

    def _accepts(self, tests: SimulatedTests, estimates: Floats) -> Floats:
        """Tell if the exact interval covers: the MLE is then between two quantiles of its law."""
        assert self.prob is not None
        rule, duration = StoppingRule.of(self.design), self.design.t_max - self.loc

        def quantile(p: float) -> float:
            return duration * solve_positive(
                lambda x: rule.estimate_cdf(x)(duration / self.scale) - p, self.scale / duration
            )

        low, high = quantile((1 - self.prob) / 2), quantile((1 + self.prob) / 2)
        of_none = without_failures(self.design.n * duration, "", exact=True).covers(
            self.scale, self.prob
        )
        return np.where(tests.failures > 0, (low <= estimates) & (estimates <= high), of_none)

    def _posteriors(self, tests: SimulatedTests) -> tuple[Floats, Floats]:
        """Use the type II posterior, since nothing is censored before the first failure."""
        known, first = self.known == "loc", tests.times[:, 0]
        total, shapes = (
            (tests.total, tests.failures) if known else (tests.beyond, tests.failures - 1)
        )
        scale = np.where(shapes > 1, total / (shapes - 1), np.nan)
        loc = self.loc if known else first - scale / self.design.n
        means = self._free(loc, scale, np.where(shapes > 0, shapes / total, np.nan))
        covered = np.full(means.shape, np.nan)
        for shape in np.unique(shapes[shapes > 0]).tolist() if self.prob else ():
            same, pivots = shapes == shape, Pivots(OrderLaw(self.design.n, 1), shape)
            method = (
                KnownLoc(self.loc, gamma_limits(total[same], shape))
                if known
                else Pivotal(pivots, first[same], total[same])
            )
            covered[:, same] = self._covered(method)
        return means, covered
