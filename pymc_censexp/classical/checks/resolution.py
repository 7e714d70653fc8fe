"""Noticing rounding that was not stated, and judging whether it matters."""

import math

import numpy as np

from pymc_censexp.data.records import Records
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.errors import warn
from pymc_censexp.theory.laws.order_law import OrderLaw
from pymc_censexp.types import Floats, Indices

# A step of a quarter of a standard error of loc takes a 95% interval down to about 92%.
ROUNDING_MATTERS = 0.25
_COINCIDENCE = 0.0101  # the chance below which a shared step counts; just over 1%, for rounding
_LEAST_ODDS = 1e-5  # that one time is a multiple of a step by chance
_MOST_STEPS = 1e12  # beyond which every float is a multiple of a step
_WHOLE = 1e-4  # the distance from a whole number of steps that is put down to rounding
_SURELY_WHOLE = 1e-6
_PLACES = [10.0**-k for k in range(10)]  # of the last digit, from the coarsest
_THINNING = 37  # a prime, so that a sample follows no pattern in the order of the rows
_EARLIEST = 2000  # failures that are searched for a step


def warn_of_unstated_rounding(likelihood: Likelihood, loc: float | None) -> None:
    """Warn if times that are taken as exact were rounded coarsely enough to spoil intervals."""
    test = likelihood.test
    if test.rounded_to is not None or not (step := apparent_step(likelihood)):
        return
    failures = likelihood.failures
    skip = test.scheme.skip
    scale = likelihood.rough_scale(loc) * (failures / max(failures - 1, 1) if loc is None else 1)
    if loc is not None:  # rounding up or down moves each time by half a step
        moved = test.n if test.scheme.timed else failures
        error = 2 * scale * math.sqrt(failures) / moved
    elif test.rank and test.rank.r > 1:
        error = scale * math.sqrt(OrderLaw(*test.rank).variance / failures)
    elif skip:
        error = scale * math.sqrt(OrderLaw(test.n, skip + 1).variance)
    else:
        error = scale / max(likelihood.early_exposure.slope(0.0), 1.0)
    if step > ROUNDING_MATTERS * error:
        warn(
            f"The failure times look rounded to {step:.6g}, which is coarse enough for intervals "
            f"to miss more often than they say. Build the test with resolution={step:.6g}, and "
            "with rounding='up' if failures were found at inspections. Pass resolution=0 if the "
            "times are exact."
        )


def apparent_step(likelihood: Likelihood) -> float:
    """Return the step that the timed failures share, or their ties suggest; 0 if there is none."""
    rows = likelihood.test.records
    earliest = _earliest_failures(rows)
    times = rows.lower[earliest]
    counts = rows.count[earliest]
    distinct = np.unique(times)
    if not len(distinct):
        return 0.0
    last_digit = _last_digit(distinct)
    # A coarser step counts if so many times would hardly share it by chance.
    for values in (distinct[1:] - distinct[0], distinct[distinct != 0]):
        if len(values) > 1 and (step := _common_step(values)):
            chance = (len(values) - 1) * math.log(max(last_digit / step, _LEAST_ODDS))
            if chance < math.log(_COINCIDENCE):
                return step
    if last_digit:
        return last_digit
    repeats = counts.sum() - len(distinct)
    return float(np.diff(distinct).min()) if repeats > 1 and len(distinct) > 1 else 0.0


def _earliest_failures(rows: Records) -> Indices:
    """Return the rows of the first timed failures."""
    is_candidate = rows.exact
    sample = rows.lower[::_THINNING][rows.exact[::_THINNING]]
    if len(sample) > _EARLIEST:  # a sample shows a time by which about twice as many had failed
        share = 2 * _EARLIEST / (_THINNING * len(sample))
        early = rows.exact & (rows.lower <= np.quantile(sample, share))
        is_candidate = early if np.count_nonzero(early) >= _EARLIEST else rows.exact
    found = np.flatnonzero(is_candidate)
    if len(found) <= _EARLIEST:
        return found
    return found[np.argpartition(rows.lower[found], _EARLIEST)[:_EARLIEST]]


def _last_digit(distinct: Floats) -> float:
    """Return the place of the last digit to which all the times are written; 0 if there is none."""
    size = np.abs(distinct).max()
    span = np.ptp(distinct)
    are_alike = span * _MOST_STEPS <= size  # one time, but for the error of floats
    extent = (size or 1.0) if are_alike else span
    # Times that all lie next to one multiple of a step, such as 0, are not rounded to it.
    coarsest = 2 * extent
    return next((x for x in _PLACES if x < coarsest and _multiples(distinct, x)), 0.0)


def _multiples(values: Floats, step: float) -> bool:
    steps = values / step
    return bool(
        np.abs(steps).max() < _MOST_STEPS and np.all(np.abs(steps - np.round(steps)) < _WHOLE)
    )


def _common_step(values: Floats) -> float:
    candidates = np.diff(np.unique(np.append(values, 0.0))).min() / np.arange(1, 101)
    steps = values[:50, None] / candidates
    fitting = candidates[np.all(np.abs(steps - np.round(steps)) < _SURELY_WHOLE, axis=0)]
    return next((float(step) for step in fitting if _multiples(values, step)), 0.0)
