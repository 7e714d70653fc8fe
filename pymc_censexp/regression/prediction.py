"""Mean life and reliability at new covariates."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import scipy

from pymc_censexp.bayes.results import flat_draws
from pymc_censexp.regression.estimate import RegressionEstimate
from pymc_censexp.regression.observations import Observations
from pymc_censexp.regression.posterior import Draws
from pymc_censexp.regression.table import level_codes
from pymc_censexp.theory.reliability import reliability
from pymc_censexp.types import Floats

_CHUNK = 2**21  # draws times rows at a time


def _quantities(loc: Floats, log_scale: Floats, times: Iterable[float]) -> Floats:
    scale = np.exp(log_scale)
    return np.array([loc + scale, *(reliability(t, loc, scale) for t in times)])


def from_estimate(
    estimate: RegressionEstimate, matrix: Floats, times: list[float], prob: float
) -> Floats:
    """Return (estimate, lower, upper) by quantity and row, from Wald limits on log(scale)."""
    centre = matrix @ estimate.coef.to_numpy()
    reach = scipy.special.ndtri((1 + prob) / 2) * np.linalg.norm(matrix @ estimate.cov_root, axis=1)
    locs = np.array([estimate.loc, estimate.earliest_loc((1 + prob) / 2), estimate.loc])
    return _quantities(locs, np.column_stack([centre, centre - reach, centre + reach]), times)


def from_draws(
    draws: Draws,
    rows: Observations,
    frame: pd.DataFrame,
    matrix: Floats,
    times: list[float],
    prob: float,
    rng: np.random.Generator,
) -> Floats:
    """Return the posterior (median, lower, upper) by quantity and row."""
    effects, group = draws.effects, np.zeros(len(frame), dtype=np.intp)
    if rows.group in frame.columns:
        group = level_codes(frame[rows.group], rows.group_levels)
    elif rows.group is not None:
        effects = rng.normal(0.0, flat_draws(draws.posterior["group_sd"]))[:, None]
    result, step = np.empty((1 + len(times), len(matrix), 3)), max(_CHUNK // len(draws.beta), 1)
    for start in range(0, len(matrix), step):
        chunk = slice(start, start + step)
        values = _quantities(
            draws.loc, matrix[chunk] @ draws.beta.T + effects.T[group[chunk]], times
        )
        limits = np.quantile(values, [0.5, (1 - prob) / 2, (1 + prob) / 2], axis=-1)
        result[:, chunk] = np.moveaxis(limits, 0, -1)
    return result
