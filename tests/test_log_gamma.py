"""The log-gamma law against mpmath, in NumPy and in PyTensor."""

from functools import cache

import mpmath
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from pymc_censexp.engine.symbolic import TENSORS
from pymc_censexp.numerics import log_gamma

W = np.array([-30, -5, -1, 0, 0.01, 2, 9])
QS = [1e-5, -1e-3, 0.019, 0.021, -0.3, 1, 2.5, -7]


def log_density(w, q):
    k = 1 / q**2
    return mpmath.log(abs(q) * k**k) - mpmath.loggamma(k) + k * (q * w - mpmath.exp(q * w))


@cache
@mpmath.workdps(40)
def log_survival(w, q):
    w, q, side = mpmath.mpf(w), mpmath.mpf(q), 1 if w > 0 else -1
    if abs(q) < 0.01:  # where mpmath's own series is slow
        k, first = 1 / q**2, log_density(w, q)
        drop = lambda s: k * (mpmath.exp(q * w) * mpmath.expm1(q * s) - q * s)  # noqa: E731
        tail = mpmath.quad(lambda s: mpmath.exp(-drop(side * s)), [0, 1, 15]) * mpmath.exp(first)
    else:
        g = mpmath.exp(q * w) / q**2
        ends = (g, mpmath.inf) if side * q > 0 else (0, g)
        tail = mpmath.gammainc(1 / q**2, *ends, regularized=True)
    return mpmath.log(tail) if w > 0 else mpmath.log1p(-tail)


@pytest.mark.classical
@pytest.mark.parametrize("q", QS)
@mpmath.workdps(40)
def test_arrays(q):
    expected = np.array([log_survival(w, q) for w in W], float)
    np.testing.assert_allclose(log_gamma.log_survival(W, q), expected, 1e-11)
    densities = [float(log_density(w, mpmath.mpf(q))) for w in W]
    np.testing.assert_allclose(log_gamma.log_density(W, q), densities, 1e-13)
    has_begun = expected < 0
    np.testing.assert_allclose(log_gamma.quantile(-expected, q)[has_begun], W[has_begun], 0, 1e-10)

    k, power = 1 / mpmath.mpf(q) ** 2, mpmath.mpf(0.1) / q
    moment = mpmath.loggamma(k + power) - mpmath.loggamma(k) - power * mpmath.log(k)
    assert log_gamma.log_moment(0.1, q) == pytest.approx(float(moment), rel=1e-11)


@pytest.mark.classical
def test_the_normal_and_the_ends():
    expected = [float(mpmath.log(mpmath.ncdf(-w))) for w in W[1:]]
    np.testing.assert_allclose(log_gamma.log_survival(W[1:], 0.0), expected, 1e-9)
    assert log_gamma.log_moment(0.6, 0.0) == pytest.approx(0.18)
    assert log_gamma.log_moment(0.5, -2.0) == np.inf
    for q in (-1.0, 0.0, 1.0):
        assert log_gamma.log_survival(np.array([-np.inf, np.inf]), q).tolist() == [0, -np.inf]
        assert log_gamma.quantile(np.array([0, np.inf]), q).tolist() == [-np.inf, np.inf]


def test_tensors_with_their_gradients():
    w, q = pt.dvector(), pt.dscalar()
    survival = log_gamma.log_survival(w, q, TENSORS)
    slopes = pytensor.grad(survival.sum(), [w, q])
    outputs = [survival, log_gamma.log_density(w, q, TENSORS), *slopes]
    function = pytensor.function([w, q], outputs)
    hazards = pt.dvector()
    quantile = pytensor.function([hazards, q], log_gamma.quantile(hazards, q, TENSORS))
    points = W[1:-1]
    for value in [0.0, *QS[:-1]]:
        survivals, densities, by_w, by_q = function(points, value)
        expected = log_gamma.log_survival(points, value)
        tolerance = 1e-8 if value else 3e-5  # at 0 itself, q is taken as 1e-6
        np.testing.assert_allclose(survivals, expected, tolerance)
        np.testing.assert_allclose(densities, log_gamma.log_density(points, value), tolerance)
        np.testing.assert_allclose(by_w, -np.exp(densities - survivals), 1e-4)
        ends = [log_gamma.log_survival(points, value + x).sum() for x in (-1e-5, 1e-5)]
        assert by_q == pytest.approx(np.diff(ends).item() / 2e-5, rel=1e-3)
        np.testing.assert_allclose(quantile(-expected, value), points, 0, 1e-4)
