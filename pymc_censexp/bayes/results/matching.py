"""Whether a result was fitted to the test that it is read with."""

import numpy as np
import xarray as xr

from pymc_censexp.bayes.results.groups import Groups, stored_records
from pymc_censexp.data.histories import Histories
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.records import Records
from pymc_censexp.inputs.scalars import MAX_LISTED
from pymc_censexp.types import Floats

OTHER_DATA = (
    "idata was fitted to other data than these. Pass the data that it was fitted to. If your own "
    "model observes a transformation of them, pass check_data=False."
)
_SINGLE_PRECISION = 1e-6


def was_fitted_to(groups: Groups, test: LifeTest) -> bool:
    """Tell whether the data in a result are those of the test, as far as it holds any."""
    if (stored := stored_records(groups)) is not None:
        rank = tuple(groups["posterior"].attrs.get("rank", ()))
        return rank == (test.rank or (1, 1)) and stored.same_as(test.records)
    observed = [variable.to_numpy() for variable in groups.get("observed_data", {}).values()]
    return not observed or is_observed_in(observed, test)


def is_observed_in(observed: list[Floats], test: LifeTest) -> bool:
    """Tell whether these values of a model's observed variables hold the test."""
    totals = test.totals
    if totals and any(np.isclose(x, totals.observed, _SINGLE_PRECISION, 0).any() for x in observed):
        return True
    vectors = [x for x in observed if x.dtype.kind == "f" and x.ndim < 2]
    if any(np.any(x == np.array(test.mean_time(), x.dtype)) for x in vectors):
        return True  # one of many tests in a variable
    # A model of the user's may hold this test in one variable, in one row of a batch, or in parts.
    candidates = [array.ravel() for array in observed]
    candidates += [row for array in observed if array.ndim == 2 for row in array]
    candidates.append(np.concatenate([array.ravel() for array in observed]))
    return any(holds_times(times, test) for times in candidates)


def holds_times(times: Floats, test: LifeTest) -> bool:
    """Tell whether these are the test's failures, with or without its censoring times."""
    rows = test.as_recorded().records
    precision = times.dtype if times.dtype.kind == "f" else float
    rows = Records.of(rows.lower.astype(precision), rows.upper.astype(precision), rows.count)
    listed = [np.sort(x.astype(precision)) for x in (rows.time, *_listed_times(test))]
    if any(np.array_equal(np.sort(times), x) for x in listed):
        return True
    censored = rows.time[~rows.exact]
    if test.scheme.failure_range:
        t_max = np.array(test.scheme.time_limit, precision)
        times = np.where(times == np.nextafter(t_max, -np.inf), t_max, times)
        censored = np.append(censored, t_max)
    failures = rows[rows.exact]
    values, which = np.unique(np.append(times, failures.time), return_inverse=True)
    surplus = np.bincount(which, np.append(np.ones(len(times)), -failures.count), len(values))
    return bool(np.all((surplus == 0) | ((surplus > 0) & np.isin(values, censored))))


def holds_rows_in_order(observed: xr.DataArray, test: LifeTest) -> bool:
    """Tell whether a variable holds the test's rows in the order that they have there."""
    times = observed.to_numpy()
    in_order = _listed_times(test)
    if test.all_records.units() == len(times):
        in_order.append(np.repeat(test.written_records.time, test.written_records.count))
    return any(np.array_equal(times, x.astype(times.dtype)) for x in in_order)


def _listed_times(test: LifeTest) -> list[Floats]:
    """Return the values of the variables that have a time for each row, or for each history."""
    listed = [test.all_records.time, test.written_records.time]
    if test.ids is not None:
        units = Histories.of(test.written_records, test.ids).whole
        if units.units() <= MAX_LISTED:
            listed.append(np.repeat(units.time, units.count))
    return listed
