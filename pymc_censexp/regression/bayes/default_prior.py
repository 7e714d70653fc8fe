"""The default prior of the coefficients, which does not depend on how many units a row has.

It is normal, and spherical in columns that are orthonormal under the weights of a D-optimal
design on the distinct rows. No row's log scale then has a prior sd above `ROW_SD`, a rare level
has about as much as a common one, and no shift, rescaling or recoding of covariates changes it.
"""

import numpy as np
import scipy

from pymc_censexp.engine.basis import weighted_gram
from pymc_censexp.engine.exponential.log_scale import LogScaleTerms, fit_log_scales
from pymc_censexp.errors import warn
from pymc_censexp.regression.rows.cells import Cells
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.types import Flags, Floats

ROW_SD = 4.0
_ROUNDS = 15  # of the multiplicative algorithm for D-optimal weights
_LEAST_WEIGHT = 1e-12  # of an even share
_UNINFORMED = 1e-10  # the share of the largest eigenvalue below which failures leave an axis free
_MOVES = 1e-6  # the least change in a cell's log scale that counts
_RIDGE = 1e-9


def design_weights(columns: Floats) -> tuple[Floats, float]:
    """Return nearly D-optimal weights of the rows, and the prior sd that gives none more than 1."""
    weights = np.full(len(columns), 1 / len(columns))
    for remaining in range(_ROUNDS, -1, -1):
        root = np.linalg.inv(np.linalg.cholesky(weighted_gram(columns, weights)))
        whitened = columns @ root.T
        variances = np.einsum("ij,ij->i", whitened, whitened)
        if remaining:
            weights = np.maximum(
                weights * variances / columns.shape[1], _LEAST_WEIGHT / len(columns)
            )
    return weights, 1 / float(np.sqrt(variances.max()))


def unsettled_cells(cells: Cells, columns: Floats | None = None) -> Flags:
    """Mark the cells whose scale the likelihood would send to infinity, along `columns`."""
    columns = cells.columns if columns is None else columns
    failed = columns[cells.failures > 0]
    spreads, axes = np.linalg.eigh(failed.T @ failed)
    free_moves = columns @ axes[:, spreads <= _UNINFORMED * spreads.max(initial=0)]
    free = np.linalg.norm(free_moves, axis=1) > _MOVES
    if free.any():
        # Raise as many cells as possible by 1, in directions that move no failure and lower none.
        count = int(free.sum())
        width = free_moves.shape[1]
        rises = scipy.sparse.hstack([-free_moves[free], scipy.sparse.eye(count)])
        bounds = [(None, None)] * width + [(0, 1)] * count
        best = scipy.optimize.linprog(
            np.append(np.zeros(width), -np.ones(count)), rises, np.zeros(count), bounds=bounds
        )
        if not best.success:
            raise RuntimeError(f"The search for levels without failures failed: {best.message}")
        free[free] = best.x[width:] > 0.5
    return free


def prior_centre(cells: Cells, terms: LogScaleTerms, unsettled: Flags) -> Floats:
    """Return the pooled log mean life for each cell, or its log time on test if unsettled."""
    exposure = np.bincount(cells.of_record, terms.rough_exposure)
    pooled = np.full(len(exposure), np.log(exposure.sum() / max(cells.failures.sum(), 1)))
    if not unsettled.any():
        return pooled
    # A level is given one failure, shared among its cells, so that others do not set its centre.
    columns = cells.columns[unsettled]
    basis = scipy.linalg.orth(columns, _UNINFORMED)
    ridge = basis.T @ pooled[unsettled], _RIDGE * np.eye(basis.shape[1])
    ran = exposure[unsettled] > 0
    own = fit_log_scales(
        basis, LogScaleTerms(ran * np.sum(basis**2, axis=1), exposure[unsettled]), ridge
    )
    pooled[unsettled] = basis @ own.theta
    return pooled


def warn_of_unsettled(data: Observations, chosen: Flags) -> None:
    """Name the levels or rows whose answer comes from the default prior."""
    if not chosen.any():
        return
    of_rows = f"the formula singles out {data.name_rows(chosen)}, which have no failures"
    warn(
        f"The answer comes from the prior where {data.levels_within(chosen) or of_rows}. The data "
        "give only a lower limit there, which confint(LifeTest.from_totals(hours, 0)) computes. "
        "Give those terms priors of your own, merge levels, or pool them with group=."
    )
