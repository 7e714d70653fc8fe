"""What late entry leaves unknown about a regression's threshold.

Only the units that were watched at an age say whether failures can occur at it.
"""

import numpy as np

from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.engine.exponential.existence import loc_may_precede_entries
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.errors import warn
from pymc_censexp.regression.rows.observations import Observations, equal_rows, one_row_of_each
from pymc_censexp.types import Floats

UNWATCHED = (
    "The units entered late, and the threshold may lie anywhere before their earliest entry, so "
    "the data set no lower limit to it or to any life."
)
_FAILURES_A_SET = 2  # the fewest, on average, for which sets of rows are judged one by one
_EXPECTED_FAILURES = 10  # in the stretch before the first one; a likelihood is negligible beyond


def _sets_with_one_threshold(data: Observations) -> tuple[list[Likelihood], Floats]:
    """Return the likelihood of each set of rows, and how its threshold depends on coefficients."""
    if not data.rule.moves:
        return [Likelihood(data.pooled)], np.ones((1, 1))
    level = equal_rows(data.loc_matrix) if data.rule.has_covariates else data.cell
    sets = level.max() + 1
    if sets > max(data.failures.sum() / _FAILURES_A_SET, len(data.rule.names)):
        return [Likelihood(data.pooled)], np.ones((1, 1))
    members = np.split(np.argsort(level), np.cumsum(np.bincount(level))[:-1])
    likelihoods = [Likelihood(LifeTest.of_rows(data.records[x])) for x in members]
    if data.rule.follows_scale:
        return likelihoods, np.ones((sets, 1))
    return likelihoods, data.loc_matrix[one_row_of_each(level)]


def _has_late_entry(data: Observations) -> bool:
    return data.loc is None and data.records.has_late_entry


def threshold_is_unwatched(data: Observations) -> bool:
    """Tell whether some coefficient of the threshold could fall without bound."""
    if not _has_late_entry(data):
        return False
    likelihoods, matrix = _sets_with_one_threshold(data)
    bounded = matrix[[not loc_may_precede_entries(x) for x in likelihoods]]
    return not len(bounded) or bool(np.linalg.matrix_rank(bounded) < matrix.shape[1])


def warn_of_unwatched_threshold(data: Observations) -> None:
    """Say so if the data cannot bound the threshold from below."""
    if threshold_is_unwatched(data):
        warn(f"{UNWATCHED} The coefficients of log(scale) hold. Fix loc, for example loc=0.")


def prior_width(data: Observations, typical_scale: float) -> float:
    """Return a length within which the likelihood of the threshold falls away.

    That is a typical scale, unless so few units were watched early that it takes longer.
    """
    widths = [typical_scale]
    for likelihood in _sets_with_one_threshold(data)[0] if _has_late_entry(data) else ():
        if likelihood.failures:
            gap = float(likelihood.early_exposure.inverse(_EXPECTED_FAILURES * typical_scale))
            widths.append(gap if np.isfinite(gap) else likelihood.early_exposure.gaps[-1])
    return max(widths)
