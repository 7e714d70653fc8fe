"""What late entry leaves unknown about a regression's threshold.

Only the units that were watched at an age say whether failures can occur at it.
"""

import numpy as np

from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.thresholds import Linear, Proportional
from pymc_censexp.errors import warn
from pymc_censexp.regression.rows.observations import Observations, equal_rows, one_row_of_each
from pymc_censexp.types import Floats

UNWATCHED = (
    "The units entered late, and the threshold may lie anywhere before their earliest entry, so "
    "the data set no lower limit to it or to any life."
)
_FAILURES_A_SET = 2  # the fewest, on average, for which sets of rows are judged one by one
_EXPECTED_FAILURES = 10  # in the stretch before the first one; a likelihood is negligible beyond


def _sets_with_one_threshold(rows: Observations) -> tuple[list[Likelihood], Floats]:
    """Return the likelihood of each set of rows, and how its threshold depends on coefficients."""
    if not rows.rule.moves:
        return [Likelihood(rows.pooled)], np.ones((1, 1))
    level = equal_rows(rows.loc_matrix) if isinstance(rows.rule, Linear) else rows.cell
    sets = level.max() + 1
    if sets > max(rows.failures.sum() / _FAILURES_A_SET, len(rows.rule.names)):
        return [Likelihood(rows.pooled)], np.ones((1, 1))
    members = np.split(np.argsort(level), np.cumsum(np.bincount(level))[:-1])
    likelihoods = [Likelihood(LifeTest.of_rows(rows.records[x])) for x in members]
    if isinstance(rows.rule, Proportional):
        return likelihoods, np.ones((sets, 1))
    return likelihoods, rows.loc_matrix[one_row_of_each(level)]


def _has_late_entry(rows: Observations) -> bool:
    return rows.loc is None and rows.records.has_late_entry


def threshold_is_unwatched(rows: Observations) -> bool:
    """Tell whether some coefficient of the threshold could fall without bound."""
    if not _has_late_entry(rows):
        return False
    likelihoods, matrix = _sets_with_one_threshold(rows)
    bounded = matrix[[not x.loc_may_precede_entries for x in likelihoods]]
    return not len(bounded) or bool(np.linalg.matrix_rank(bounded) < matrix.shape[1])


def warn_of_unwatched_threshold(rows: Observations) -> None:
    """Say so if the data cannot bound the threshold from below."""
    if threshold_is_unwatched(rows):
        warn(f"{UNWATCHED} The coefficients of log(scale) hold. Fix loc, for example loc=0.")


def prior_width(rows: Observations, typical_scale: float) -> float:
    """Return a length within which the likelihood of the threshold falls away.

    That is a typical scale, unless so few units were watched early that it takes longer.
    """
    widths = [typical_scale]
    for likelihood in _sets_with_one_threshold(rows)[0] if _has_late_entry(rows) else ():
        if likelihood.failures:
            gap = float(likelihood.curve.inverse(_EXPECTED_FAILURES * typical_scale))
            widths.append(gap if np.isfinite(gap) else likelihood.curve.gaps[-1])
    return max(widths)
