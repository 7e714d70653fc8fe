"""Quadrature and root finding that cannot diverge.

Here and throughout the package ``import scipy`` stands alone: SciPy then loads a submodule on
first use, which keeps the closed-form estimators quick to import.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import scipy

from pymc_censexp.types import Floats, Reals

NEGLIGIBLE = 1e-18  # probability left outside a range of integration


@cache
def _legendre(points: int) -> tuple[Floats, Floats]:
    nodes, weights = scipy.special.roots_legendre(points)
    return (nodes + 1) / 2, weights / 2


def gauss_nodes(lower: Reals, upper: Reals, points: int = 160) -> tuple[Floats, Floats]:
    """Return Gauss-Legendre nodes and weights on each range, along a new last axis."""
    nodes, weights = _legendre(points)
    width = np.asarray(upper - lower)[..., None]
    return np.asarray(lower)[..., None] + width * nodes, width * weights


def log1mexp(z: Reals) -> Any:
    """Return ``log(1 - exp(-z))`` for ``z >= 0``, accurately at both ends."""
    with np.errstate(divide="ignore"):
        return np.where(z < math.log(2), np.log(-np.expm1(-z)), np.log1p(-np.exp(-z)))


def log_choose(n: Any, k: Any, xp: Any = np) -> Any:
    """Return ``log C(n, k)`` with NumPy or PyTensor, where log-gammas would cancel at large n."""
    gammaln = scipy.special.gammaln if xp is np else xp.gammaln
    few = xp.maximum(xp.minimum(k, n - k), 0) * np.float64(1)
    many = xp.maximum(n - few, 1)
    whole = many + few
    stirling = (many + 0.5) * xp.log1p(few / many) + few * (xp.log(whole) - 1)
    stirling += (1 / whole - 1 / many) / 12 - (whole**-3 - many**-3) / 360
    falling = xp.where(many < 100, gammaln(whole + 1) - gammaln(many + 1), stirling)
    return falling - gammaln(few + 1)


def solve_increasing(
    function: Callable[[float], Any], start: float, *, step: float = 1.0, reach: float = 200.0
) -> float:
    """Find where an increasing function crosses zero, by bracketing outwards from `start`.

    Returns -inf or inf if it does not cross within `reach` of the start.
    """
    direction = 1.0 if function(start) < 0 else -1.0
    near, distance = start, min(step, reach)
    while direction * function(far := start + direction * distance) < 0:
        if distance == reach:
            return direction * math.inf
        near, distance = far, min(2 * distance, reach)
    return float(scipy.optimize.brentq(function, near, far, xtol=1e-15 * step, maxiter=500))


def solve_positive(function: Callable[[float], Any], start: float, *, step: float = 1.0) -> float:
    """Find where an increasing function of a positive quantity crosses zero; 0 or inf if never."""
    return start * math.exp(solve_increasing(lambda x: function(start * math.exp(x)), 0, step=step))


def find_roots(
    function: Callable[..., Floats], lower: Reals, upper: Reals, argument: Any
) -> Floats:
    """Solve ``function(x, argument) = 0`` within a bracket, for each element of `argument`."""
    from scipy.optimize.elementwise import find_root  # not among SciPy's lazy submodules

    found = find_root(function, (lower, upper), args=(argument,), tolerances={"xatol": 1e-14})
    if not np.all(found.success):
        raise RuntimeError(f"A root search failed, with SciPy's status {np.min(found.status)}.")
    return found.x


class LogScaleLaw:
    """The law of a positive quantity whose logarithm has a unimodal density, by quadrature.

    `log_density` is that of the logarithm, up to a constant, as a function of the quantity
    itself. It takes a batch of laws along the leading axes and points along the last.
    """

    def __init__(self, log_density: Callable[[Floats], Floats], mode: Reals) -> None:
        self._mode = np.asarray(mode)[..., None]
        peak = log_density(self._mode)
        self._relative = lambda x: log_density(self._mode * np.exp(x)) - peak
        steps = np.geomspace(1e-6, 60, 50)
        self._start, self._end = (
            side * steps[np.argmax(self._relative(side * steps) < math.log(NEGLIGIBLE), axis=-1)]
            for side in (-1, 1)
        )
        self._total = self._integral(self._end)

    def _integral(self, end: Reals, power: int = 0) -> Floats:
        x, weights = gauss_nodes(self._start, end)
        return np.sum(weights * np.exp(self._relative(x) + power * x), axis=-1)

    def mean(self, power: int = 1) -> Floats:
        """Return the mean of a power, which the caller knows to exist."""
        return self._mode[..., 0] ** power * self._integral(self._end, power) / self._total

    def nodes(self) -> tuple[Floats, Floats]:
        """Return points and probabilities for an expectation under a single law."""
        x, weights = gauss_nodes(self._start, self._end)
        return self._mode * np.exp(x), weights * np.exp(self._relative(x)) / self._total

    def cdf(self, value: Reals) -> Floats:
        """Return the distribution function."""
        x = np.clip(np.log(value / self._mode[..., 0]), self._start, self._end)
        return self._integral(x) / self._total

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> Floats:
        """Draw from a single law, by rejection under its peak."""
        kept = np.empty(0)
        while len(kept) < math.prod(size):
            x = rng.uniform(self._start, self._end, 2**16)
            kept = np.append(kept, x[rng.random(len(x)) < np.exp(self._relative(x))])
        return self._mode[0] * np.exp(kept[: math.prod(size)].reshape(size))

    def quantile(self, p: Reals) -> Floats:
        """Return quantiles of a single law."""
        root = find_roots(
            lambda x, p: self._integral(x) / self._total - p, self._start, self._end, p
        )
        return self._mode[0] * np.exp(root)
