"""The threshold of a regression's PyMC model.

All its coefficients but one are free. That one raises every threshold, and is a `Threshold` below
the least slack that the others leave, so the sampler never meets a wall.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_censexp.distributions.machinery.arguments import as_time
from pymc_censexp.distributions.priors.combined import add_combined
from pymc_censexp.distributions.priors.reparametrised import Reparametrised, inside
from pymc_censexp.distributions.priors.support import support
from pymc_censexp.distributions.priors.threshold import InnerThreshold, Threshold
from pymc_censexp.engine.basis import Basis
from pymc_censexp.engine.exponential.log_scale import LogScaleTerms
from pymc_censexp.engine.exponential.threshold_search import Point
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.regression.rows.cells import Cells
from pymc_censexp.regression.rows.late_entry import UNWATCHED, prior_width, threshold_is_unwatched
from pymc_censexp.regression.rows.observations import Observations, equal_rows, one_row_of_each
from pymc_censexp.types import Floats, Indices

_WIDTH = 2.5  # of a default prior, in typical sizes of what it describes


def add_threshold(
    data: Observations,
    cells: Cells,
    prior: TensorVariable | None,
    rough: Point,
    log_scale: TensorVariable,
) -> TensorVariable:
    """Add the unknown threshold, given a `rough` fit and the cells' log scales; return `coef`."""
    if prior is None and threshold_is_unwatched(data):
        raise NotEstimableError(
            f"{UNWATCHED} A default prior would be all that the answer rests on. Fix loc, for "
            f"example loc=0, or pass priors={{{data.rule.variable!r}: ...}}."
        )
    model = cells.model
    exposure = LogScaleTerms.of_model(model, model.law(*rough).loc).rough_exposure
    mean_life = exposure @ np.exp(model.offset) / cells.failures.sum()
    width = prior_width(data, mean_life)
    if data.rule.has_covariates:
        return _add_linear(cells, prior, rough, width)
    if data.rule.follows_scale:
        return _add_ratio(cells, prior, rough, log_scale, width / mean_life)
    if prior is None:
        prior = pm.Normal.dist(np.float64(data.start), width)
    return Threshold("loc", prior, below=data.pooled)


def _add_ratio(
    cells: Cells,
    prior: TensorVariable | None,
    rough: Point,
    log_scale: TensorVariable,
    width: float,
) -> TensorVariable:
    (ratio,) = rough.coef
    if prior is None:
        prior = pm.Normal.dist(ratio, _WIDTH * max(abs(ratio), width))
    failed = np.flatnonzero(cells.failures)
    below = pt.min(cells.bounds[failed] * pt.exp(-log_scale[failed]))
    gap = cells.model.typical_slack(cells.model.scales(rough.theta))
    return InnerThreshold("loc_ratio", prior, below=below, gap=gap)


def _add_linear(
    cells: Cells, prior: TensorVariable | None, rough: Point, width: float
) -> TensorVariable:
    """Add one threshold for each level if the formula gives each its own, and otherwise a line."""
    pm.modelcontext(None).add_coord("loc_term", cells.model.rule.names)
    level = equal_rows(cells.loc_matrix)
    distinct = cells.loc_matrix[one_row_of_each(level)]
    coefficients_are_levels = np.array_equal(distinct[::-1], np.eye(len(rough.coef)))
    if len(distinct) == len(rough.coef) and (prior is None or coefficients_are_levels):
        levels = _levels(cells, level, prior, cells.model.scales(rough.theta), width)
        return add_combined(
            "gamma", np.linalg.inv(distinct), {"level_loc": levels}, dims="loc_term"
        )
    size = max(width, float(np.std(cells.bounds[cells.failures > 0])))
    return _add_line(cells, prior, rough, size)


def _levels(
    cells: Cells, level: Indices, prior: TensorVariable | None, scale: Floats, typical: float
) -> TensorVariable:
    """Return one independent threshold for each distinct row."""
    rows = cells.records
    of_record = level[cells.of_record]
    bounds = rows.bounds(of_record)
    rates = np.bincount(of_record, rows.count / scale)
    units = np.bincount(of_record, rows.count)
    prior = pm.Normal.dist(bounds, np.maximum(typical, units / rates)) if prior is None else prior
    window = cells.model.typical_slack(scale) - 1 / rates.sum()
    return InnerThreshold.dist(prior, below=bounds, gap=1 / rates + window)


def _add_line(
    cells: Cells, prior: TensorVariable | None, rough: Point, size: float
) -> TensorVariable:
    """Add free slopes, and a level that stays within the slack that they leave."""
    model = cells.model
    failed = cells.failures > 0
    matrix = cells.loc_matrix[failed]
    # The level moves the coefficients upward, and takes the place of the one that it moves most.
    replaced = int(np.argmax(np.abs(model.upward) * np.abs(matrix).max(axis=0)))
    identity = np.eye(len(rough.coef))
    axes = np.column_stack([model.upward, np.delete(identity, replaced, axis=1)])
    if prior is None:
        axes = axes @ Basis.of(matrix @ axes, model.rule.names).to_coef
    elif not np.allclose(model.upward, identity[replaced]):
        raise ValueError(
            "A prior for gamma needs a formula of loc with an intercept, or with one factor alone."
        )
    level, slopes = np.split(np.linalg.solve(axes, rough.coef), [1])
    rise, *tilts = (matrix @ axes).T  # of each cell's threshold, with the level and with each slope
    gap = model.typical_slack(model.scales(rough.theta))
    gap *= float(model.upward[replaced] / axes[replaced, 0])

    slack = as_time("bounds", cells.bounds[failed])
    parts = {}
    if tilts:
        wide = _WIDTH * max(size, np.abs(slopes).max())
        law = pm.Normal.dist(np.zeros_like(slopes), wide) if prior is None else prior
        ends = support(law)
        step = 2 * gap * np.sqrt(np.mean(rise**2) / np.var(tilts, axis=1))
        start = inside(ends.lower, ends.upper, as_time("start", slopes), step)
        parts["slopes"] = Reparametrised.dist(
            law, lower=ends.lower, upper=ends.upper, start=start, step=step
        )
        slack = slack - np.transpose(tilts) @ parts["slopes"]
    law = pm.Normal.dist(level[0], _WIDTH * size) if prior is None else prior
    parts["level"] = InnerThreshold.dist(law, below=pt.min(slack / rise), gap=gap)
    return add_combined("gamma", np.roll(axes, -1, axis=1), parts, dims="loc_term")
