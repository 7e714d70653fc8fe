"""Exact moments of the estimators of R(t)."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_censexp.designs import Design
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.inputs.columns import read_mission_times
from pymc_censexp.inputs.scalars import one_of, positive, real
from pymc_censexp.numerics.special import gauss_nodes
from pymc_censexp.theory.efficiency import pivots_of
from pymc_censexp.theory.laws.linear import linear_rule
from pymc_censexp.theory.laws.pivots import Pivots, gamma_density
from pymc_censexp.theory.laws.reliability import reliability, umvue_reliability
from pymc_censexp.types import Floats


def reliability_moments(
    design: Design, method: str, times: Any, *, scale: float = 1.0, loc: float = 0.0
) -> pd.DataFrame:
    """Compute the exact moments of an estimator of R(t) when both parameters are unknown.

    The estimate is integrated over the independent laws of the first failure and of the total
    time on test beyond it.

    Parameters
    ----------
    design : TypeII or Progressive
        How the test is run, with ``skip = 0``.
    method : {"mle", "umvue", "blue"}
        The estimator. The MLE and BLUE plug their estimates into R(t).
    times : array_like
        The times t.
    scale, loc : float
        The true parameters.

    Returns
    -------
    pandas.DataFrame
        A row for each time; columns ``mean``, ``bias``, ``variance`` and ``mse``.

    References
    ----------
    Hamelin (1970), eqs. 2.27 and 3.24.

    Examples
    --------
    >>> cx.theory.reliability_moments(cx.TypeII(15, 10), "mle", [5], scale=5).round(4)
            mean    bias  variance     mse
    R(5)  0.3381 -0.0298    0.0144  0.0153
    """
    one_of("method", method, ("mle", "umvue", "blue"))
    pivots, rows = pivots_of(design), {}
    if pivots.skip:
        raise NotEstimableError(f"These moments need skip=0, got {design}; use simulate_study.")
    for label, time in read_mission_times(times).items():
        z = (time - real("loc", loc)) / positive("scale", scale)
        estimates, chances = _estimates(pivots, method, z)
        mean = np.sum(chances * estimates) + (1 - chances.sum())
        variance = np.sum(chances * (estimates - mean) ** 2) + (1 - chances.sum()) * (1 - mean) ** 2
        bias = mean - reliability(z, 0.0, 1.0)
        rows[label] = mean, bias, variance, variance + bias**2
    return pd.DataFrame.from_dict(rows, "index", columns=["mean", "bias", "variance", "mse"])


def _estimates(pivots: Pivots, method: str, z: float) -> tuple[Floats, Floats]:
    """Return quadrature nodes over the outcomes in which the estimate of R(z) is below 1."""
    n, rule = pivots.first.n, linear_rule(pivots, method, known=None)
    low, high = pivots.gamma_range
    # The estimates bend sharply where G is small, and the UMVUE also where G passes z.
    edges = np.unique(np.clip([*np.geomspace(1e-6, 1, 7), z, high], low, high))
    edges = np.union1d(edges, [low])
    v, v_weights = (x.ravel() for x in gauss_nodes(edges[:-1], edges[1:]))
    v_chances, v = v_weights * gamma_density(pivots.spacings, v), v[:, None]
    last = z if method == "umvue" else z - rule.weights[0, 1] * v[:, 0]
    # Before `first` the estimate is 0, or as good as 0, so the steep part gets its own nodes.
    first = last - v[:, 0] * (1.0 if method == "umvue" else 45 * rule.weights[1, 1])
    limit = pivots.first.range[1]
    first, last = (np.clip(end + np.zeros(len(v)), 0.0, limit) for end in (first, last))
    pieces = gauss_nodes(np.zeros(len(v)), first), gauss_nodes(first, last)
    w, w_weights = map(np.hstack, zip(*pieces, strict=True))
    if method == "umvue":
        estimates = umvue_reliability(z, w, v, pivots.spacings, 1 - 1 / n)
    else:
        estimates = reliability(z, *rule.apply(w, v, 1.0))
    return estimates, v_chances[:, None] * w_weights * n * np.exp(-n * w)
