"""Exact moments of the estimators of R(t)."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_censexp.designs import Design
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.law import Law
from pymc_censexp.inputs.columns import read_mission_times
from pymc_censexp.inputs.scalars import one_of, positive, real
from pymc_censexp.numerics.quadrature import gauss_nodes, panel_nodes
from pymc_censexp.numerics.special import gamma_density
from pymc_censexp.theory.efficiency import pivots_of
from pymc_censexp.theory.laws.linear import linear_rule
from pymc_censexp.theory.laws.pivots import Pivots
from pymc_censexp.theory.laws.reliability import umvue_reliability
from pymc_censexp.types import Floats

_NODES = 160  # in each panel
_SMALL_EDGES = np.geomspace(1e-6, 1, 7)
_NEGLIGIBLE_HAZARD = 45  # a cumulative hazard at which the reliability is below 1e-19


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
    pivots = pivots_of(design)
    rows = {}
    if pivots.skip:
        raise NotEstimableError(f"These moments need skip=0, got {design}; use simulate_study.")
    for label, time in read_mission_times(times).items():
        z = (time - real("loc", loc)) / positive("scale", scale)
        estimates, chances = _estimates(pivots, method, z)
        mean = np.sum(chances * estimates) + (1 - chances.sum())
        variance = np.sum(chances * (estimates - mean) ** 2) + (1 - chances.sum()) * (1 - mean) ** 2
        bias = mean - Law(0.0, 1.0).reliability(z)
        rows[label] = mean, bias, variance, variance + bias**2
    return pd.DataFrame.from_dict(rows, "index", columns=["mean", "bias", "variance", "mse"])


def _estimates(pivots: Pivots, method: str, z: float) -> tuple[Floats, Floats]:
    """Return quadrature nodes over the outcomes in which the estimate of R(z) is below 1."""
    n = pivots.first.n
    rule = linear_rule(pivots, method, known=None)
    # The estimates bend sharply where G is small, and the UMVUE also where G passes z.
    low, high = pivots.gamma_range
    edges = np.unique(np.clip([low, *_SMALL_EDGES, z, high], low, high))
    g, g_weights = panel_nodes(edges, _NODES)
    g_chances = g_weights * gamma_density(pivots.spacings, g)

    # As W runs from `first` to `last`, the estimate rises from as good as 0 to 1.
    if method == "umvue":
        last = np.full(len(g), z)
        first = last - g
    else:
        last = z - rule.weights[0, 1] * g
        first = last - _NEGLIGIBLE_HAZARD * rule.weights[1, 1] * g
    first, last = np.clip([first, last], 0.0, pivots.first.range[1])
    pieces = gauss_nodes(np.zeros(len(g)), first), gauss_nodes(first, last)
    w, w_weights = map(np.hstack, zip(*pieces, strict=True))

    if method == "umvue":
        estimates = umvue_reliability(z, w, g[:, None], pivots.spacings, 1 - 1 / n)
    else:
        estimates = Law(*rule.apply(w, g[:, None], 1.0)).reliability(z)
    return estimates, g_chances[:, None] * w_weights * n * np.exp(-n * w)
