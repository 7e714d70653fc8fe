"""Few rows of one test whose log-likelihood is that of many.

A row's term is smooth in its standardised log time y, so within a narrow panel it is the polynomial
through the panel's nodes. The rows of a crowded panel are shared among those nodes by their
Lagrange polynomials. The method is ours.
"""

import numpy as np

from pymc_censexp.numerics.quadrature import NODES_A_PANEL, gauss_nodes, share_among_nodes
from pymc_censexp.types import Floats

_PANEL_WIDTH = 0.5  # of y, whose unit is the spread of log lifetimes
_HALVINGS = 40  # of the last panel


def condense(y: Floats, count: Floats, latest: float) -> tuple[Floats, Floats]:
    """Return the y and the count of the few rows, for rows that all failed or all survived.

    The panels shrink towards the `latest` y of the test, whose rows alone matter when the spread
    is small.
    """
    y, which = np.unique(y, return_inverse=True)
    count = np.bincount(which, count)
    with np.errstate(divide="ignore"):
        before = (latest - y) / _PANEL_WIDTH
        width = 2 ** np.clip(np.floor(np.log2(before)) - 1, -_HALVINGS, 0)
    place, along = np.divmod(before, width)
    _, panel, sizes = np.unique(-place * width, return_inverse=True, return_counts=True)
    crowded = sizes[panel] > NODES_A_PANEL
    if crowded.any():
        starts = np.flatnonzero(np.diff(panel[crowded], prepend=-1))
        shared = share_among_nodes((along / width)[crowded], count[crowded], starts)
        near, far = (((place + end) * width)[crowded][starts] for end in (0, 1))
        nodes = latest - _PANEL_WIDTH * gauss_nodes(near, far, NODES_A_PANEL)[0]
        y = np.append(y[~crowded], nodes)
        count = np.append(count[~crowded], shared)
    return y, count
