"""The Kaplan-Meier estimator. SciPy's takes neither counts nor delayed entry."""

import numpy as np
from numpy.typing import NDArray

from pymc_censexp.records import Records
from pymc_censexp.types import Floats


def product_limit(records: Records, ended: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """Return the times at which the `ended` rows end, and the survival just after each."""
    times, which = np.unique(records.time[ended], return_inverse=True)
    # A unit that ends at its own entry was at risk for that instant.
    entry = np.minimum(records.entry, np.nextafter(records.time, -np.inf))
    at_risk = _units_before(entry, records, times) - _units_before(records.time, records, times)
    return times, np.cumprod(1 - np.bincount(which, records.count[ended]) / at_risk)


def _units_before(column: Floats, records: Records, times: Floats) -> NDArray[np.int64]:
    order = np.argsort(column)
    return np.append(0, np.cumsum(records.count[order]))[np.searchsorted(column[order], times)]
