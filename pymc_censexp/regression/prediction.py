"""Mean life and reliability at new covariates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy

from pymc_censexp.bayes.results.groups import flat_draws
from pymc_censexp.classical.contrasts import curvature, wald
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
from pymc_censexp.regression.bayes.posterior import Draws
from pymc_censexp.regression.classical.estimate import Calibrated, RegressionEstimate
from pymc_censexp.regression.rows.observations import Observations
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
    offset = np.broadcast_to(offset, len(matrix))
    levels = np.array([request.tail, 1 - request.tail])
    centre = matrix @ estimate.coef.to_numpy() + offset
    coef = np.array([estimate.loc]) if estimate.loc_coef is None else estimate.loc_coef.to_numpy()
    loc = np.broadcast_to(rows.rule.locs(coef, of_loc, np.exp(centre)), len(matrix))
    _warn_of_negative_thresholds(rows, frame, loc)
    if calibrated is None:
        errors = np.linalg.norm(matrix @ estimate.cov_root, axis=1)
        ends = centre[:, None] + np.outer(errors, scipy.special.ndtri(levels))
        wald.warn_of_wald(
            estimate.wald_tail(matrix, request.prob, request.side), request.prob, request.side
        )
    else:
        ends = calibrated.source.limits(matrix @ calibrated.to_coef, levels) + offset[:, None]
    earliest = loc if rows.rule.moves else np.full(len(loc), estimate.earliest_loc(levels[1]))
    table = request.values(np.column_stack([loc, earliest, loc]), np.column_stack([centre, ends]))
    falling = [isinstance(quantity, Rate) for quantity in request.quantities]
    table[falling] = table[falling][..., [0, 2, 1]]
    if calibrated is not None and rows.loc is None:
        simulated = _simulated_limits(calibrated, rows, (matrix, offset, of_loc), request)
        if simulated is None:  # too few failures for any limit
            return request.opened(table, ("lower", "upper"))
        with_loc = [isinstance(x, Life | Reliability) for x in request.quantities]
        table[with_loc, :, 1:] = simulated[with_loc]
    return request.opened(table)


def _simulated_limits(
    calibrated: Calibrated,
    rows: Observations,
    coded: tuple[Floats, Floats, Floats],
    request: Request,
) -> Floats | None:
    """Return (lower, upper) by quantity and row, from draws of the threshold and the scales."""
    source, (matrix, offset, of_loc) = calibrated.source, coded
    levels, centre = (request.tail, 1 - request.tail), curvature.centre_of_failures(source.joint)
    limits = np.empty((len(request.quantities), len(matrix), 2))
    for chunk in _chunks(len(matrix), 2**14):
        contrasts = np.vstack([centre, matrix[chunk] @ calibrated.to_coef])
        if (draws := source.draws(contrasts)) is None:
            return None
        log_centre, log_scale = draws[1][:, :1], draws[1][:, 1:] + offset[chunk]
        locs = rows.rule.locs(draws[0], of_loc[chunk], np.exp(log_scale))
        # A threshold before every entry may lie just before the earliest, or any way further back.
        latest = np.where(locs == -np.inf, rows.records.entry.min(), locs)
        for end, thresholds in enumerate([locs, latest]):
            values = request.values(thresholds, log_scale)
            limits[:, chunk, end] = np.quantile(values, levels[end], axis=1, method="inverted_cdf")
        if curvature.threshold_is_loose(source.joint):
            limits[:, chunk, 0] = [
                curvature.mirrored_lower_limit(x, locs, log_scale, log_centre, request.tail)
                for x in request.quantities
            ]
    return limits


def warn_of_negative_limits(rows: Observations, table: pd.DataFrame, side: str) -> None:
    """Warn if no time is negative, but a limit of a life is not positive; `table` has the lives."""
    limits = table["upper" if side == "upper" else "lower"]
    positive = table["estimate"] > 0  # any other has had its own warning
    if rows.loc is None and (limits[positive] <= 0).any() and rows.records.time.min() >= 0:
        warn(
            f"No time is negative, but a limit of {limits.idxmin()[0]} is {limits.min():.4g}, "
            "since the threshold may be negative. Fix loc, for example loc=0, or use fit with a "
            "prior that keeps the threshold positive."
        )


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
