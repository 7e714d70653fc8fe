"""Mean life and reliability at new covariates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from pymc_censexp.bayes.results import flat_draws
from pymc_censexp.inputs.scalars import one_of
from pymc_censexp.quantities import (
    Life,
    Quantity,
    Rate,
    Reliability,
)
from pymc_censexp.regression.estimate import RegressionEstimate
from pymc_censexp.regression.observations import Observations
from pymc_censexp.regression.posterior import Draws
from pymc_censexp.regression.table import level_codes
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

    def opened(self, table: Floats) -> Floats:
        """Put the end of each quantity's range in place of a limit that was not asked for."""
        for values, quantity in zip(table, self.quantities, strict=True):
            if self.side == "lower":
                values[:, 2] = 1.0 if isinstance(quantity, Reliability) else np.inf
            elif self.side == "upper":
                values[:, 1] = -np.inf if isinstance(quantity, Life) else 0.0
        return table


def from_estimate(estimate: RegressionEstimate, matrix: Floats, request: Request) -> Floats:
    """Return (estimate, lower, upper) by quantity and row, from Wald limits on log(scale)."""
    centre = matrix @ estimate.coef.to_numpy()
    reach = -scipy.special.ndtri(request.tail) * np.linalg.norm(matrix @ estimate.cov_root, axis=1)
    locs = np.array([estimate.loc, estimate.earliest_loc(1 - request.tail), estimate.loc])
    table = request.values(locs, np.column_stack([centre, centre - reach, centre + reach]))
    falling = [isinstance(quantity, Rate) for quantity in request.quantities]
    table[falling] = table[falling][..., [0, 2, 1]]
    return request.opened(table)


def from_draws(
    draws: Draws,
    rows: Observations,
    frame: pd.DataFrame,
    matrix: Floats,
    request: Request,
    rng: np.random.Generator,
) -> Floats:
    """Return the posterior (median, lower, upper) by quantity and row."""
    effects, group = draws.effects, np.zeros(len(frame), dtype=np.intp)
    if rows.group in frame.columns:
        group = level_codes(frame[rows.group], rows.group_levels)
    elif rows.group is not None:
        effects = rng.normal(0.0, flat_draws(draws.posterior["group_sd"]))[:, None]
    result, step = (
        np.empty((len(request.quantities), len(matrix), 3)),
        max(_CHUNK // len(draws.beta), 1),
    )
    for start in range(0, len(matrix), step):
        chunk = slice(start, start + step)
        values = request.values(draws.loc, matrix[chunk] @ draws.beta.T + effects.T[group[chunk]])
        limits = np.quantile(values, [0.5, request.tail, 1 - request.tail], axis=-1)
        result[:, chunk] = np.moveaxis(limits, 0, -1)
    return request.opened(result)
