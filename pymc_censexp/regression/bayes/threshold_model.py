"""The threshold of a regression's PyMC model.

All its coefficients but one are free. That one lifts every threshold, and is a `Threshold` below
the least room that the others leave, so the sampler never meets a wall.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_censexp.distributions.machinery.arguments import as_time
from pymc_censexp.distributions.priors.combined import add_combined
from pymc_censexp.distributions.priors.steered import Steered, inside
from pymc_censexp.distributions.priors.support import support
from pymc_censexp.distributions.priors.threshold import InnerThreshold, Threshold
from pymc_censexp.engine.basis import Basis
from pymc_censexp.engine.thresholds import Proportional, Shared
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.regression.rows.cells import Cells
from pymc_censexp.regression.rows.late_entry import UNWATCHED, prior_width, threshold_is_unwatched
from pymc_censexp.regression.rows.observations import Observations, equal_rows, one_row_of_each
from pymc_censexp.types import Floats, Indices

_WIDTH = 2.5  # of a default prior, in typical sizes of what it describes


def add_threshold(
    rows: Observations,
    cells: Cells,
    prior: TensorVariable | None,
    start: tuple[Floats, Floats],
    typical: float,
    log_scale: TensorVariable,
) -> TensorVariable:
    """Add the unknown threshold, given a rough (theta, coef); return its coefficients."""
    if prior is None and threshold_is_unwatched(rows):
        raise NotEstimableError(
            f"{UNWATCHED} A default prior would be all that the answer rests on. Fix loc, for "
            f"example loc=0, or pass priors={{{rows.rule.variable!r}: ...}}."
        )
    widening = prior_width(rows, typical) / typical
    typical *= widening
    if isinstance(rows.rule, Shared):
        return Threshold(
            "loc",
            pm.Normal.dist(np.float64(rows.start), typical) if prior is None else prior,
            below=rows.pooled,
        )
    scale, coef, failed = cells.joint.parameters(*start)[1], start[1], cells.failures > 0
    gap = cells.joint.likely_gap(scale)
    if isinstance(rows.rule, Proportional):
        if prior is None:
            prior = pm.Normal.dist(coef[0], _WIDTH * max(abs(coef[0]), widening))
        below = pt.min(cells.bounds[failed] * pt.exp(-log_scale[np.flatnonzero(failed)]))
        return InnerThreshold("loc_ratio", prior, below=below, gap=gap)
    pm.modelcontext(None).add_coord("loc_term", rows.rule.names)
    level = equal_rows(cells.loc_matrix)
    distinct = cells.loc_matrix[one_row_of_each(level)]
    is_plain = np.array_equal(distinct[::-1], np.eye(len(coef)))
    if len(distinct) == len(coef) and (prior is None or is_plain):
        levels = {"level_loc": _levels(cells, level, prior, scale, typical)}
        return add_combined("gamma", np.linalg.inv(distinct), levels, dims="loc_term")
    size = max(typical, float(np.std(cells.bounds[failed])))
    return _add_line(rows, cells, prior, coef, gap, size)


def _levels(
    cells: Cells, level: Indices, prior: TensorVariable | None, scale: Floats, typical: float
) -> TensorVariable:
    """Return one independent threshold for each distinct row."""
    rows, of_record = cells.records, level[cells.of_record]
    bounds, rates = rows.bounds(of_record), np.bincount(of_record, rows.count / scale)
    units = np.bincount(of_record, rows.count)
    prior = pm.Normal.dist(bounds, np.maximum(typical, units / rates)) if prior is None else prior
    window = cells.joint.likely_gap(scale) - 1 / rates.sum()
    return InnerThreshold.dist(prior, below=bounds, gap=1 / rates + window)


def _add_line(
    rows: Observations,
    cells: Cells,
    prior: TensorVariable | None,
    coef: Floats,
    gap: float,
    size: float,
) -> TensorVariable:
    """Add free slopes, and the lift below the room that they leave."""
    failed, lift = cells.failures > 0, cells.joint.lift
    matrix = cells.loc_matrix[failed]
    pivot = int(np.argmax(np.abs(lift) * np.abs(matrix).max(axis=0)))
    axes = np.column_stack([lift, np.delete(np.eye(len(lift)), pivot, axis=1)])
    if prior is None:
        axes = axes @ Basis.of(matrix @ axes, rows.rule.names).to_coef
    elif not np.allclose(lift, np.eye(len(lift))[pivot]):
        raise ValueError(
            "A prior for gamma needs a formula of loc with an intercept, or with one factor alone."
        )
    rough, (rise, *tilts) = np.linalg.solve(axes, coef), (matrix @ axes).T
    gap *= float(lift[pivot] / axes[pivot, 0])
    room, parts = as_time("bounds", cells.bounds[failed]), {}
    if tilts:
        law = (
            pm.Normal.dist(0 * rough[1:], _WIDTH * max(size, np.abs(rough[1:]).max()))
            if prior is None
            else prior
        )
        ends, step = support(law), 2 * gap * np.sqrt(np.mean(rise**2) / np.var(tilts, axis=1))
        first = inside(ends.lower, ends.upper, as_time("start", rough[1:]), step)
        parts["slopes"] = Steered.dist(
            law, lower=ends.lower, upper=ends.upper, start=first, step=step
        )
        room = room - np.transpose(tilts) @ parts["slopes"]
    law = pm.Normal.dist(rough[0], _WIDTH * size) if prior is None else prior
    parts["level"] = InnerThreshold.dist(law, below=pt.min(room / rise), gap=gap)
    return add_combined("gamma", np.roll(axes, -1, axis=1), parts, dims="loc_term")
