"""The Kaplan-Meier and Turnbull estimators. SciPy's takes no counts, entries or windows."""

import numpy as np
from numpy.typing import NDArray

from pymc_censexp.data.records import Records
from pymc_censexp.types import Floats

_WORK = 10**7  # rows times steps
_LEAST_STEPS = 300
_SETTLED = 1e-7  # the largest change of the survival in a last step
_LEAST_CHANCE = 1e-200  # of a window
_TRACE = 1e-9


def product_limit(records: Records, ended: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """Return the times at which the `ended` rows end, and the survival just after each."""
    times, which = np.unique(records.time[ended], return_inverse=True)
    at_risk = _entered(records, times) - units_before(records.time, records, times)
    return times, np.cumprod(1 - np.bincount(which, records.count[ended]) / at_risk)


def turnbull(records: Records) -> tuple[Floats, Floats]:
    """Return the times by which failures were found, and the survival just after each.

    Each step shares a failure among the times in its window, as the last estimate would, and takes
    the product limit of those shares (Turnbull 1976). With thousands of rows it stops before it
    has settled, which leaves the steps slightly smoothed: good for a picture, and for no more.
    """
    failed = records[~records.survived]
    times, last = np.unique(failed.upper, return_inverse=True)
    first = np.minimum(np.searchsorted(times, failed.lower, "right"), last)
    withdrawn = units_before(np.where(records.survived, records.lower, np.inf), records, times)
    present = _entered(records, times) - withdrawn
    size = len(times) + 1
    survival = np.linspace(1, 1 / size, size)
    for _ in range(max(_WORK // len(records), _LEAST_STEPS)):
        weight = failed.count / np.maximum(survival[first] - survival[last + 1], _LEAST_CHANCE)
        covering = np.cumsum(np.bincount(first, weight, size) - np.bincount(last + 1, weight, size))
        failures = -np.diff(survival) * covering[:-1]
        at_risk = present - (np.cumsum(failures) - failures)
        # Some survival is kept, to be shared among units that enter after all others have failed.
        hazard = np.clip(failures / np.maximum(at_risk, _TRACE), 0, 1 - _TRACE)
        before = survival
        survival = np.append(1, np.cumprod(1 - hazard))
        if np.abs(survival - before).max() < _SETTLED:
            break
    return times, survival[1:]


def _entered(records: Records, times: Floats) -> NDArray[np.int64]:
    # A unit that ends at its own entry was at risk for that instant.
    entry = np.minimum(records.entry, np.nextafter(records.time, -np.inf))
    return units_before(entry, records, times)


def units_before(column: Floats, records: Records, times: Floats) -> NDArray[np.int64]:
    """Count the units whose value in `column` is below each of the times."""
    order = np.argsort(column)
    return np.append(0, np.cumsum(records.count[order]))[np.searchsorted(column[order], times)]
