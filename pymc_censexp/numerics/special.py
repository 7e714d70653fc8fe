"""Special functions, and logarithms that keep their digits where the plain formulas cancel."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

from pymc_censexp.types import Floats, Reals

TINY = 1e-300  # stands for 0 where that would be divided by, or its logarithm taken
_NEGLIGIBLE_SUM = 1e-12  # of its mean
_NEAR_THE_MEAN = 1e-3  # a normal score
_STIRLING_FROM = 100  # from here on, the series below is exact to rounding


def log1mexp(z: Reals) -> Any:
    """Return ``log(1 - exp(-z))`` for ``z >= 0``, accurately at both ends."""
    z = np.asarray(z)
    with np.errstate(divide="ignore"):
        logs = np.asarray(np.log(-np.expm1(-z)))
    is_large = z >= math.log(2)
    logs[is_large] = np.log1p(-np.exp(-z[is_large]))
    return logs


def log1mexp_slopes(z: Reals) -> tuple[Floats, Floats]:
    """Return the first two derivatives of ``log(1 - exp(-z))``."""
    with np.errstate(over="ignore", divide="ignore"):
        first = 1 / np.expm1(z)
        return first, -first * (1 + first)


def log_choose(n: Any, k: Any, xp: Any = np) -> Any:
    """Return ``log C(n, k)``, with `xp` being NumPy or PyTensor.

    At large n the two large log-gammas would cancel, so their difference is taken from Stirling's
    series term by term.
    """
    gammaln = scipy.special.gammaln if xp is np else xp.gammaln
    few = xp.maximum(xp.minimum(k, n - k), 0) * np.float64(1)
    many = xp.maximum(n - few, 1)
    whole = many + few
    stirling = (many + 0.5) * xp.log1p(few / many) + few * (xp.log(whole) - 1)
    stirling += (1 / whole - 1 / many) / 12 - (whole**-3 - many**-3) / 360
    direct = gammaln(whole + 1) - gammaln(many + 1)
    return xp.where(many < _STIRLING_FROM, direct, stirling) - gammaln(few + 1)


def gamma_density(shape: int, x: Floats) -> Floats:
    """Return the standard gamma density."""
    return np.exp(scipy.special.xlogy(shape - 1, x) - x - scipy.special.gammaln(shape))


class Functions(NamedTuple):
    """The functions in which a formula is written, so that it serves arrays and tensors."""

    exp: Callable[[Any], Any]
    expm1: Callable[[Any], Any]
    log: Callable[[Any], Any]
    softplus: Callable[[Any], Any]  # log(1 + exp(x))
    log_ndtr: Callable[[Any], Any]  # the log of the normal distribution function
    ndtri_exp: Callable[[Any], Any]  # its inverse
    log1p: Callable[[Any], Any]
    gammaln: Callable[[Any], Any]
    gammaincinv: Callable[[Any, Any], Any]
    where: Callable[[Any, Any, Any], Any]
    held: Callable[[Any], Any]  # the same value, which a gradient takes as a constant


ARRAYS = Functions(
    np.exp,
    np.expm1,
    np.log,
    softplus=lambda x: np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x))),
    log_ndtr=lambda x: scipy.special.log_ndtr(x),
    ndtri_exp=lambda x: scipy.special.ndtri_exp(x),
    log1p=np.log1p,
    gammaln=lambda x: scipy.special.gammaln(x),
    gammaincinv=lambda k, p: scipy.special.gammaincinv(k, p),
    where=np.where,
    held=lambda x: x,
)


def chi_squares_tail(x: float, weights: Floats) -> float:
    """Return the chance that a weighted sum of chi-squares of one degree exceeds `x`.

    It is the saddlepoint approximation of Kuonen (1999), whose error is a few percent of the
    chance however small that is.
    """
    if not len(weights) or x <= _NEGLIGIBLE_SUM * weights.sum():
        return 1.0

    def excess(s: float) -> float:
        return float(np.sum(weights / (1 - 2 * s * weights)) - x)

    # The mean under the tilt s is below x at the first of these, and above it at the second.
    s = scipy.optimize.brentq(excess, -len(weights) / x, (1 / weights.max() - 1 / (2 * x)) / 2)
    shrunk = 1 - 2 * s * weights
    r = math.copysign(math.sqrt(max(2 * s * x + np.log(shrunk).sum(), 0.0)), s)
    if abs(r) < _NEAR_THE_MEAN:  # where the correction is 0 / 0, and tends to a sixth of the skew
        skewness = 8 * np.sum(weights**3) / (2 * np.sum(weights**2)) ** 1.5
        return float(scipy.special.ndtr(-r - skewness / 6))
    q = s * math.sqrt(2 * np.sum((weights / shrunk) ** 2))
    return float(scipy.special.ndtr(-r - math.log(q / r) / r))
