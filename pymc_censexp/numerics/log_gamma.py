"""The standardised log-gamma law of Prentice (1974), on which both gamma families rest.

For a standard gamma G of shape ``k = 1 / q**2``, it is the law of ``W = log(G / k) / q``. Its mode
is 0, a change of the sign of q mirrors it, and at q = 0 it is the standard normal.

The incomplete gamma function gives its tails, but it loses its digits as q nears 0, it underflows
far out, and PyTensor's gradient of it is a series that grows with k. So a tail can also be had by
integrating the density, which takes only exponentials and is smooth in q. That method is ours.
Tensors always use it, and arrays wherever SciPy's function falls short.
"""

import math
from functools import partial
from typing import Any

import numpy as np
import scipy

from pymc_censexp.numerics.chunks import chunks
from pymc_censexp.numerics.quadrature import gauss_nodes
from pymc_censexp.numerics.special import ARRAYS, Functions
from pymc_censexp.types import Floats, Reals

_LOG_ROOT_TAU = math.log(math.tau) / 2
_NEARLY_NORMAL = 0.02  # the q below which the incomplete gamma function is not used
_ALL_BUT_NORMAL = 5e-4  # the same within `_CENTRAL`, where SciPy has an expansion for large k
_CENTRAL = 4.0  # a w
_UNDERFLOW = 1e-280
_SLOW_BELOW = 1.1
_LARGE_Q = 5.0  # beyond which that difference would lose two digits
_SERIES_UP_TO = 0.1  # where the two series below are exact to rounding
_EXPONENTIAL_SERIES = [1 / math.factorial(n) for n in range(2, 12)]
_STIRLING_SERIES = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360]
_SHORT_STIRLING_SERIES = _STIRLING_SERIES[:2], 0.01  # for tensors, with where it is as exact
_LEAST_Q_OF_TENSORS = 1e-6
_NEGLIGIBLE_DROP = 36.0  # of the log density, beyond which a tail is below rounding
_NODES = 48
_TAILS_AT_A_TIME = 2**10
_NEWTON_STEPS = 50
_BEYOND_DIGITS = 1e14  # a cumulative hazard at which the log density and the log survival are equal
_SETTLED = 1e-8  # a relative step in w, after which the next would be below rounding


def log_density(w: Any, q: Any, xp: Functions = ARRAYS) -> Any:
    """Return ``k (q w - exp(q w)) + k log(k) + log(|q| / Gamma(k))``, in terms that hold at 0."""
    return -_drop(w, q, xp) - _stirling_error(q * q, xp) - _LOG_ROOT_TAU


def log_survival(w: Any, q: Any, xp: Functions = ARRAYS) -> Any:
    """Return the log chance that W exceeds `w`, from the tail that lies away from the mode."""
    side = xp.where(w > 0, 1.0, -1.0)
    if xp is ARRAYS:
        signed_q = side * q
        log_tail = _log_tail(side * w + 0 * signed_q, signed_q)
    else:
        log_tail = _log_tail_by_quadrature(side * w, side * q, xp)
    return xp.where(w > 0, log_tail, xp.log1p(-xp.exp(log_tail)))


@np.errstate(all="ignore")
def quantile(cumulative_hazard: Any, q: Any, xp: Functions = ARRAYS) -> Any:
    """Return the w with this cumulative hazard.

    Tensors, which serve random draws alone, get it to about 1e-5 where q is near 0.
    """
    if xp is not ARRAYS:
        return _quantile_of_tensors(cumulative_hazard, q, xp)
    is_late = cumulative_hazard > math.log(2)
    side = np.where(is_late, 1.0, -1.0)
    log_tail = np.where(is_late, -cumulative_hazard, np.log(-np.expm1(-cumulative_hazard)))
    return side * _start_of_tail(log_tail, side * q)


@np.errstate(all="ignore")
def log_moment(power: Reals, q: Reals) -> Floats:
    """Return the log of the mean of ``exp(power * W)``, which is infinite unless ``power q > -1``.

    It is ``log(Gamma(k + power / q) / Gamma(k)) - log(k) power / q``, by Stirling's formula and
    its error, since those terms would cancel near q = 0.
    """
    x = np.asarray(power * q)
    log_ratio = np.log1p(x)
    leading = (1 + x) * (power * np.where(x == 0, 1.0, log_ratio / x)) ** 2
    errors = _stirling_error(q * q / (1 + x), ARRAYS) - _stirling_error(q * q, ARRAYS)
    return np.where(x > -1, leading * _exp_remainder(-log_ratio) - log_ratio / 2 + errors, np.inf)


def _polynomial(x: Any, coefficients: list[float]) -> Any:
    total: Any = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def _drop(w: Any, q: Any, xp: Functions) -> Any:
    """Return ``(exp(q w) - 1 - q w) / q**2``, by which the log density lies below its mode.

    PyTensor takes minutes to simplify the gradient of a long series. So for tensors, a q that is
    within 1e-6 of 0 is moved that far from it.
    """
    if xp is ARRAYS:
        return w * w * _exp_remainder(q * w)
    q = q + xp.held(xp.where(abs(q) < _LEAST_Q_OF_TENSORS, _LEAST_Q_OF_TENSORS - q, 0.0))
    return (xp.expm1(q * w) - q * w) / q**2


def _exp_remainder(x: Floats) -> Floats:
    """Return ``(exp(x) - 1 - x) / x**2``."""
    is_small = np.abs(x) < _SERIES_UP_TO
    large = np.where(is_small, 1.0, x)
    remainder = np.asarray((np.expm1(large) - large) / (large * large))
    _fill(remainder, is_small, partial(_polynomial, coefficients=_EXPONENTIAL_SERIES), x)
    return remainder


def _stirling_error(one_over_k: Any, xp: Functions) -> Any:
    """Return ``log(Gamma(k))`` less ``(k - 1/2) log(k) - k + log(2 pi) / 2``."""
    series, up_to = (_STIRLING_SERIES, _SERIES_UP_TO) if xp is ARRAYS else _SHORT_STIRLING_SERIES
    is_small = one_over_k < up_to
    k = 1 / xp.where(is_small, 1.0, one_over_k)
    direct = xp.gammaln(k) - (k - 0.5) * xp.log(k) + k - _LOG_ROOT_TAU
    if xp is ARRAYS and not np.any(is_small):
        return direct
    return xp.where(is_small, one_over_k * _polynomial(one_over_k**2, series), direct)


@np.errstate(all="ignore")
def _log_tail(w: Floats, q: Floats) -> Floats:
    """Return the log chance that W exceeds a `w` of at least 0, for a `q` of the same shape."""
    k = 1 / (q * q)
    gamma = k * np.exp(q * w)
    least_q = np.where(w < _CENTRAL, _ALL_BUT_NORMAL, _NEARLY_NORMAL)
    is_skew = (np.abs(q) > least_q) & (gamma > _UNDERFLOW)
    # SciPy's upper function is ten times as slow near 0, where one less the lower is as exact.
    is_upper = is_skew & (q > 0) & ((gamma > _SLOW_BELOW) | (q > _LARGE_Q))
    tail = np.zeros(np.shape(gamma))
    _fill(tail, is_skew & ~is_upper, scipy.special.gammainc, k, gamma)
    tail = np.where(is_skew & (q > 0), 1 - tail, tail)
    _fill(tail, is_upper, scipy.special.gammaincc, k, gamma)
    logs = np.asarray(np.log(tail))

    left = np.flatnonzero((tail < _UNDERFLOW) & (w != np.inf))
    for part in chunks(len(left), _TAILS_AT_A_TIME):
        at = left[part]
        found = _log_tail_by_quadrature(w.flat[at], q.flat[at], ARRAYS)
        logs.flat[at] = np.where(np.isnan(found) & (w.flat[at] > 0), -np.inf, found)  # overflow
    return logs


def _fill(out: Floats, chosen: Any, function: Any, *arguments: Any) -> None:
    """Evaluate a costly function for the chosen elements alone."""
    if chosen.all():
        out[...] = function(*arguments)
    elif chosen.any():
        out[chosen] = function(*(np.broadcast_to(x, out.shape)[chosen] for x in arguments))


def _log_tail_by_quadrature(w: Any, q: Any, xp: Functions) -> Any:
    """Integrate the density from a `w` of at least 0, to where it has become negligible.

    At a distance s, the log density has dropped by ``slope * s + bend * _drop(s)``.
    The Gauss-Legendre nodes are spread in the logarithm of ``near + s``, since
    the long tail of a large q bends within about ``1 / q``, and then runs on for many times q.
    """
    slope = w + q * _drop(w, q, xp)
    bend = xp.exp(q * w)
    reach = xp.held(_reach(slope, q, xp))
    near = xp.held(1 / (1 / reach + xp.where(q < 0, -q, 0.0)))
    span = xp.log1p(reach / near)

    nodes, weights = gauss_nodes(0.0, 1.0, _NODES)
    s = near[..., None] * xp.expm1(span[..., None] * nodes)
    drop = slope[..., None] * s + bend[..., None] * _drop(s, q[..., None], xp)
    integral = span * (xp.exp(-drop) * (near[..., None] + s) * weights).sum(axis=-1)
    return log_density(w, q, xp) + xp.log(integral)


def _reach(slope: Any, q: Any, xp: Functions) -> Any:
    """Return a distance by which the log density has dropped by at least `_NEGLIGIBLE_DROP`.

    In the long tail, where q is negative, ``_drop(s) >= s**2 / (2 - q s)`` makes that a quadratic
    in s. In the short one, a like bound makes it a quadratic in ``(exp(q s) - 1) / q``.
    """
    short = xp.where(q > 1e-9, q, 1e-9)
    linear = 2 * slope - _NEGLIGIBLE_DROP * (abs(q) + short)
    discriminant = linear * linear + 8 * _NEGLIGIBLE_DROP * (1 + 2 * slope * short)
    root = 4 * _NEGLIGIBLE_DROP / (linear + discriminant**0.5)
    return xp.log1p(short * root) / short


def _start_of_tail(log_tail: Reals, q: Reals) -> Floats:
    """Return the w that W exceeds with this log chance, which is at most that of a half."""
    k = 1 / (q * q)
    tail = np.exp(log_tail) + 0 * q
    gamma = np.zeros(np.shape(tail))
    is_skew = (np.abs(q) > _NEARLY_NORMAL) & (tail > _UNDERFLOW)
    _fill(gamma, is_skew & (q > 0), scipy.special.gammainccinv, k, tail)
    _fill(gamma, is_skew & (q < 0), scipy.special.gammaincinv, k, tail)
    w = np.where(log_tail == -np.inf, np.inf, np.log(gamma / k) / q)
    left = (gamma < _UNDERFLOW) & (log_tail != -np.inf)
    if left.any():
        w[left] = _by_newton(*(np.broadcast_to(x, w.shape)[left] for x in (log_tail, q)))
    return w


def _by_newton(log_tail: Floats, q: Floats) -> Floats:
    """Solve for the start of a tail. Its log chance is concave, so Newton's method cannot fail."""
    z = -scipy.special.ndtri_exp(log_tail)
    w = np.where(q > 1e-9, np.log1p(q * z + (q * z) ** 2 / 2) / q, z - q * z * z / 2)
    has_hazard = log_tail > -_BEYOND_DIGITS  # and otherwise that start is as exact as can be had
    for _ in range(_NEWTON_STEPS):
        reached = log_survival(w, q)
        step = np.where(has_hazard, (reached - log_tail) * np.exp(reached - log_density(w, q)), 0)
        w = w + step
        if not np.any(np.abs(step) > _SETTLED * (1 + np.abs(w))):
            break
    return w


def _quantile_of_tensors(cumulative_hazard: Any, q: Any, xp: Functions) -> Any:
    """Invert the incomplete gamma function or, near q = 0, expand by Cornish and Fisher."""
    is_skew = abs(q) > _NEARLY_NORMAL
    skew = xp.where(is_skew, q, 1.0)
    k = 1 / (skew * skew)
    below = xp.where(skew > 0, -xp.expm1(-cumulative_hazard), xp.exp(-cumulative_hazard))
    gamma = xp.gammaincinv(k, below)
    log_gamma = xp.where(gamma > _UNDERFLOW, xp.log(gamma), (xp.log(below) + xp.gammaln(k + 1)) / k)
    z = -xp.ndtri_exp(-cumulative_hazard)
    expansion = z - q * (z * z + 2) / 6 + q * q * (z**3 + 5 * z) / 36
    return xp.where(is_skew, (log_gamma - xp.log(k)) / skew, expansion)
