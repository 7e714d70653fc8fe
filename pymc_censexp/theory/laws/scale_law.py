"""A law of `scale` that is known by its density alone."""

import math
from collections.abc import Callable

import numpy as np

from pymc_censexp.numerics.quadrature import NEGLIGIBLE, gauss_nodes
from pymc_censexp.numerics.roots import find_roots
from pymc_censexp.types import Floats, Reals

_DISTANCES = np.geomspace(1e-6, 60, 50)  # from the mode, in log(scale), at which the range may end
_TRIALS = 2**16  # of rejection sampling, at a time


class LogScaleLaw:
    """The law of a positive quantity whose logarithm has a unimodal density, by quadrature.

    `log_density` is that of the logarithm, up to a constant, as a function of the quantity
    itself. It takes a batch of laws along the leading axes and points along the last.
    """

    def __init__(self, log_density: Callable[[Floats], Floats], mode: Reals) -> None:
        self._mode = np.asarray(mode)[..., None]
        self._log_density = log_density
        self._peak = log_density(self._mode)
        self._start = self._end_of_range(-_DISTANCES)
        self._end = self._end_of_range(_DISTANCES)
        self._total = self._integral(self._end)

    def _log_height(self, x: Floats) -> Floats:
        """Return the log density at ``mode * exp(x)``, less that at the mode."""
        return self._log_density(self._mode * np.exp(x)) - self._peak

    def _end_of_range(self, distances: Floats) -> Floats:
        return distances[np.argmax(self._log_height(distances) < math.log(NEGLIGIBLE), axis=-1)]

    def _integral(self, end: Reals, power: int = 0) -> Floats:
        x, weights = gauss_nodes(self._start, end)
        return np.sum(weights * np.exp(self._log_height(x) + power * x), axis=-1)

    def mean(self, power: int = 1) -> Floats:
        """Return the mean of a power, which the caller knows to exist."""
        return self._mode[..., 0] ** power * self._integral(self._end, power) / self._total

    def nodes(self) -> tuple[Floats, Floats]:
        """Return points and probabilities for an expectation under a single law."""
        x, weights = gauss_nodes(self._start, self._end)
        return self._mode * np.exp(x), weights * np.exp(self._log_height(x)) / self._total

    def cdf(self, value: Reals) -> Floats:
        """Return the distribution function."""
        x = np.clip(np.log(value / self._mode[..., 0]), self._start, self._end)
        return self._integral(x) / self._total

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> Floats:
        """Draw from a single law, by rejection under its peak."""
        kept = np.empty(0)
        while len(kept) < math.prod(size):
            x = rng.uniform(self._start, self._end, _TRIALS)
            kept = np.append(kept, x[rng.random(len(x)) < np.exp(self._log_height(x))])
        return self._mode[0] * np.exp(kept[: math.prod(size)].reshape(size))

    def quantile(self, p: Reals) -> Floats:
        """Return quantiles of a single law."""
        root = find_roots(
            lambda x, p: self._integral(x) / self._total - p, self._start, self._end, p
        )
        return self._mode[0] * np.exp(root)
