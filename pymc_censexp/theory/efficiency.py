"""What censoring costs, and what knowing a parameter gains, in a failure-limited test."""

import bisect
import math

import numpy as np
import pandas as pd

from pymc_censexp.data.scheme import check_design
from pymc_censexp.designs import Design, TypeII
from pymc_censexp.inputs.scalars import one_of, positive, probability, show, whole
from pymc_censexp.theory.laws.linear import linear_rule
from pymc_censexp.theory.laws.pivots import Pivots

_ROUNDING = 1e-13  # which an efficiency that is met exactly must survive


def pivots_of(design: Design) -> Pivots:
    """Return the pivots of a design that must be failure-limited."""
    check_design(design)
    return Pivots.of(design)


def generalized_mse(design: Design, method: str, *, scale: float = 1.0) -> float:
    """Compute the determinant of the mean squared error matrix of (loc, scale).

    Without `skip` it is ``scale**4 / (n**2 * (r - 1))`` for the UMVUE and BLUE, and
    ``scale**4 * (2 * r - 1) / (n * r)**2`` for the MLE.

    Parameters
    ----------
    design : TypeII or Progressive
        How the test is run. Both parameters are estimated.
    method : {"mle", "umvue", "blue", "amle"}
        The estimator.
    scale : float, default 1
        The true scale.

    Returns
    -------
    float

    References
    ----------
    Hamelin (1970), eqs. 3.10 and 3.11.

    Examples
    --------
    >>> print(f"{cx.theory.generalized_mse(cx.TypeII(15, 10), 'mle', scale=5):.3f}")
    0.528
    """
    one_of("method", method, ("mle", "umvue", "blue", "amle"))
    rule = linear_rule(pivots_of(design), method, known=None)
    errors = rule.covariance + np.outer(rule.bias, rule.bias)
    return float(np.linalg.det(errors)) * positive("scale", scale) ** 4


def censoring_efficiency(design: Design, method: str) -> float:
    """Compute the generalised MSE of the complete sample over that of the censored one.

    For a right-censored test it is ``(r - 1) / (n - 1)`` for the UMVUE and BLUE, and
    ``(2 * n - 1) * r**2 / ((2 * r - 1) * n**2)`` for the MLE.

    Parameters
    ----------
    design : TypeII or Progressive
        How the test is run.
    method : {"mle", "umvue", "blue", "amle"}
        The estimator.

    Returns
    -------
    float

    References
    ----------
    Hamelin (1970), table 3.2.

    Examples
    --------
    >>> np.round(cx.theory.censoring_efficiency(cx.TypeII(15, 10), "umvue"), 3)
    np.float64(0.643)
    """
    censored = generalized_mse(design, method)
    return generalized_mse(TypeII(design.n), method) / censored


def failures_needed(n: int, efficiency: float, method: str = "umvue") -> int:
    """Find the fewest failures at which a type II test reaches a `censoring_efficiency`.

    Parameters
    ----------
    n : int
        Units on test, at least 2.
    efficiency : float
        The efficiency to reach, above 0 and at most 1.
    method : {"umvue", "blue", "mle", "amle"}
        The estimator.

    Returns
    -------
    int

    References
    ----------
    Hamelin (1970), eqs. 3.12 and 3.13, which can be one too high.

    Examples
    --------
    >>> cx.theory.failures_needed(21, 0.9)
    19
    """
    n = whole("n", n, minimum=2)
    efficiency = positive("efficiency", efficiency)
    if efficiency > 1:
        raise ValueError(f"efficiency is a fraction, at most 1, got {show(efficiency)}.")
    target = efficiency * (1 - _ROUNDING)
    return 2 + bisect.bisect_left(
        range(2, n), target, key=lambda r: censoring_efficiency(TypeII(n, r), method)
    )


def variance_ratio(design: Design) -> float:
    """Compute the variance of one parameter's BLUE with the other known, over that without.

    The ratio is the same for both parameters: ``(k - 1) / (k - 1 + A**2 / B)``, with k recorded
    failures, and A and B the sums of ``1 / j`` and ``1 / j**2`` over ``j = n - skip, ..., n``.

    Parameters
    ----------
    design : TypeII or Progressive
        How the test is run.

    Returns
    -------
    float

    References
    ----------
    Haines (2014), eqs. 2.10 and 3.10.

    Examples
    --------
    >>> print(f"{cx.theory.variance_ratio(cx.TypeII(50, skip=30)):.3f}")
    0.398
    """
    pivots = pivots_of(design)
    return pivots.spacings / (pivots.spacings + pivots.first.mean**2 / pivots.first.variance)


def left_censored_limits(p: float) -> pd.Series:
    """Compute the limits of a left-censored test that records the last fraction `p` of n failures.

    Parameters
    ----------
    p : float
        The fraction recorded, ``(n - skip) / n``.

    Returns
    -------
    pandas.Series
        Limits as n grows, for ``scale = 1``:

        ``variance_ratio``
            The limit of `variance_ratio`, ``p * s``.
        ``variance``
            n times the variance of the BLUE of `scale` with `loc` known,
            ``s = 1 / (p + p * log(p)**2 / (1 - p))``.
        ``first_information``
            The information on `scale` in the first recorded failure, over n: ``1 / s - p``.
        ``bias(x)``, ``mse_excess(x)``
            n times the bias of the AMLE, and n² times its MSE less that of the BLUE, where x is
            ``scale``, ``loc``, ``scale | loc`` (`loc` known) or ``loc | scale``. Except for
            ``scale | loc``, the AMLE is the MLE.

    References
    ----------
    Haines (2014), theorems 14, 15 and 17. He leaves ``mse_excess(scale | loc)`` open; it follows
    from expanding the harmonic sums.

    Examples
    --------
    >>> print(f"{cx.theory.left_censored_limits(0.5)['variance']:.3f}")
    1.020
    """
    p = probability("p", p)
    log_p = math.log(p)
    shift = (1 + p) / (2 * p)
    information = p * log_p**2 / (1 - p)
    s = 1 / (p + information)
    bias = -s * (1 + (1 + p) * log_p / (2 * (1 - p)))
    return pd.Series(
        {
            "variance_ratio": p * s,
            "variance": s,
            "first_information": information,
            "bias(scale)": -1 / p,
            "bias(loc)": shift - log_p / p,
            "bias(scale | loc)": bias,
            "bias(loc | scale)": shift,
            "mse_excess(scale)": -1 / p**2,
            "mse_excess(loc)": shift**2 - (log_p / p) ** 2,
            "mse_excess(scale | loc)": bias**2 + 2 * s * bias,
            "mse_excess(loc | scale)": shift**2,
        }
    )
