"""The ends of inspection intervals, and ages at entry."""

import numpy as np

from pymc_censexp.inputs.columns import read_numbers, refuse_rows, warn_of_negative_times
from pymc_censexp.types import Column, Floats


def read_windows(lower: Column, upper: Column, unit: str | None) -> tuple[Floats, Floats]:
    """Return both ends of each row; a blank one is open."""
    lowers = read_numbers("lower", lower, unit=unit, infinite=True, missing=-np.inf)
    uppers = read_numbers("upper", upper, unit=unit, infinite=True, missing=np.inf)
    refuse_rows(lower, lowers > uppers, "lower is above upper", "Leave an open end blank.")
    both_open = np.isinf(lowers) & np.isinf(uppers)
    refuse_rows(lower, both_open, "lower and upper are both infinite or blank")
    warn_of_negative_times("lower", lower, lowers, uppers == np.inf)
    if np.any((uppers < 0) & (lowers == -np.inf)):  # the others have a negative lower end too
        warn_of_negative_times("upper", upper, np.where(uppers < np.inf, uppers, lowers), False)
    return lowers, uppers


def read_entries(entry: Column, lower: Floats, upper: Floats, unit: str | None) -> Floats:
    """Return the age at which each row came under observation; -inf for one of 0."""
    entries = read_numbers("entry", entry, unit=unit, infinite=True)
    too_late = np.where(lower > -np.inf, entries > lower, entries >= upper)
    refuse_rows(entry, too_late, "entry comes after the row's time")
    warn_of_negative_times("entry", entry, entries, False)
    return np.where(entries == 0, -np.inf, entries)
