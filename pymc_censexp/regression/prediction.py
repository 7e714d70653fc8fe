"""Mean life and reliability at new covariates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy

from pymc_censexp.bayes.results import flat_draws
from pymc_censexp.errors import warn
from pymc_censexp.inputs.columns import name_rows
from pymc_censexp.inputs.levels import level_codes
from pymc_censexp.inputs.scalars import one_of
from pymc_censexp.quantities import (
    Life,
    Quantity,
    Rate,
    Reliability,
)
from pymc_censexp.regression.estimate import RegressionEstimate
from pymc_censexp.regression.joint import Joint
from pymc_censexp.regression.observations import Observations
from pymc_censexp.regression.posterior import Draws
from pymc_censexp.regression.thresholds import Linear
from pymc_censexp.types import Floats, Reals

_CHUNK = 2**21  # draws times rows at a time


@dataclass(frozen=True)
class Request:
    """The quantities to predict, and the level and side of their limits."""

    quantities: list[Quantity]
    prob: float
    side: str

    def __post_init__(self) -> None:
        one_of("side", self.side, ("two-sided", "lower", "upper"))

    @property
    def tail(self) -> float:
        """The chance beyond a limit."""
        return (1 - self.prob) / (2 if self.side == "two-sided" else 1)

    def values(self, loc: Reals, log_scale: Floats) -> Floats:
        """Return each quantity along a new first axis."""
        return np.array([quantity(loc, np.exp(log_scale)) for quantity in self.quantities])

    def opened(self, table: Floats, sides: tuple[str, ...] = ()) -> Floats:
        """Put the end of each quantity's range in place of a limit that was not asked for."""
        for values, quantity in zip(table, self.quantities, strict=True):
            if "lower" in (self.side, *sides):
                values[:, 2] = 1.0 if isinstance(quantity, Reliability) else np.inf
            if "upper" in (self.side, *sides):
                values[:, 1] = -np.inf if isinstance(quantity, Life) else 0.0
        return table


def from_estimate(
    estimate: RegressionEstimate,
    rows: Observations,
    frame: pd.DataFrame,
    request: Request,
    method: str,
) -> Floats:
    """Return (estimate, lower, upper) by quantity and row."""
    (matrix, offset, of_loc), calibrated = rows.coded(frame), estimate.calibrated(method)
    offset, levels = (
        np.broadcast_to(offset, len(matrix)),
        np.array([request.tail, 1 - request.tail]),
    )
    centre = matrix @ estimate.coef.to_numpy() + offset
    coef = np.array([estimate.loc]) if estimate.loc_coef is None else estimate.loc_coef.to_numpy()
    loc = np.broadcast_to(rows.rule.locs(coef, of_loc, np.exp(centre)), len(matrix))
    _warn_of_negative_thresholds(rows, frame, loc)
    if calibrated is None or rows.loc is not None:
        if calibrated is None:
            errors = np.linalg.norm(matrix @ estimate.cov_root, axis=1)
            ends = centre[:, None] + np.outer(errors, scipy.special.ndtri(levels))
        else:
            ends = calibrated.source.limits(matrix @ calibrated.to_coef, levels) + offset[:, None]
        earliest = loc if rows.rule.moves else np.full(len(loc), estimate.earliest_loc(levels[1]))
        table = request.values(
            np.column_stack([loc, earliest, loc]), np.column_stack([centre, ends])
        )
        falling = [isinstance(quantity, Rate) for quantity in request.quantities]
        table[falling] = table[falling][..., [0, 2, 1]]
        return request.opened(table)
    levels = _widened(levels, calibrated.source.joint)
    table = np.repeat(request.values(loc, centre)[..., None], 3, axis=-1)
    for chunk in _chunks(len(matrix), 2**14):
        if (draws := calibrated.source.draws(matrix[chunk] @ calibrated.to_coef)) is None:
            return request.opened(table, ("lower", "upper"))  # too few failures for any limit
        log_scale = draws[1] + offset[chunk]
        locs = rows.rule.locs(draws[0], of_loc[chunk], np.exp(log_scale))
        table[:, chunk, 1:] = np.moveaxis(
            np.quantile(request.values(locs, log_scale), levels, axis=1), 0, -1
        )
    return request.opened(table)


def _widened(levels: Floats, joint: Joint) -> Floats:
    """Give the levels Student's allowance where a linear threshold runs between the levels.

    Which failures bound such a line depends on the unknown scales, and flat-prior limits then miss
    up to 7% in a tail. The degrees of freedom, four times the failures a parameter, are empirical.
    """
    if not isinstance(joint.rule, Linear):
        return levels
    failed, of_loc = ~joint.records.survived, len(joint.rule.names)
    if len(np.unique(joint.loc_matrix[failed], axis=0)) == of_loc:  # one for each level
        return levels
    degrees = 4 * joint.records.units(failed) / (joint.columns.shape[1] + of_loc)
    return scipy.special.ndtr(scipy.special.stdtrit(degrees, levels))


def from_draws(
    draws: Draws,
    rows: Observations,
    frame: pd.DataFrame,
    request: Request,
    rng: np.random.Generator,
) -> Floats:
    """Return the posterior (median, lower, upper) by quantity and row."""
    matrix, offset, of_loc = rows.coded(frame)
    group = np.zeros(len(frame), dtype=np.intp)
    if rows.group in frame.columns:
        group = level_codes(frame[rows.group], rows.group_levels)
    elif rows.group is not None:
        of_new_group = rng.normal(0.0, flat_draws(draws.posterior["group_sd"]))
        draws = replace(draws, effects=of_new_group[:, None])
    result, typical = np.empty((len(request.quantities), len(matrix), 3)), np.empty(len(matrix))
    for chunk in _chunks(len(matrix), len(draws.beta)):
        log_scale = (
            draws.beta @ matrix[chunk].T
            + draws.effects_of(group[chunk])
            + np.broadcast_to(offset, len(matrix))[chunk]
        )
        locs = rows.rule.locs(draws.loc_coef, of_loc[chunk], np.exp(log_scale))
        limits = np.quantile(
            request.values(locs, log_scale), [0.5, request.tail, 1 - request.tail], axis=1
        )
        result[:, chunk], typical[chunk] = np.moveaxis(limits, 0, -1), np.median(locs, axis=0)
    _warn_of_negative_thresholds(rows, frame, typical)
    return request.opened(result)


def _chunks(rows: int, draws: int) -> Iterator[slice]:
    step = max(_CHUNK // draws, 1)
    return (slice(start, start + step) for start in range(0, rows, step))


def _warn_of_negative_thresholds(rows: Observations, frame: pd.DataFrame, loc: Floats) -> None:
    if rows.rule.moves and np.any(loc < 0) and rows.records.time.min() >= 0:
        warn(
            f"The threshold comes out negative for "
            f"{name_rows(pd.Series(loc.round(6), frame.index), loc < 0)}, "
            "so these predictions let units fail before time 0. Use loc='proportional', which "
            "shrinks with the scale, or loc=0."
        )
