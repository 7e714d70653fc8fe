"""The rows of a test whose survivors left at rounded failures."""

from dataclasses import replace

import numpy as np

from pymc_censexp.data.records import Records, Tie
from pymc_censexp.types import Counts, Floats

_MAX_WITHDRAWN = 10**4  # between failures of one window; the likelihood has a term for each
_MAX_UNTIMED = 10**3  # in a test whose times all share a window, for the same reason


def leaving_at_failures(
    lower: Floats, upper: Floats, removals: Counts, first_row: int = 0
) -> tuple[Records, tuple[Tie, ...]]:
    """Return a row for each ordered failure, then one for the units that left in each window.

    Those units are known to have reached the window; their `Tie` holds the rest.
    """
    starts = np.flatnonzero(np.append(True, np.diff(lower) > 0))  # of each window's failures
    stops = np.append(starts[1:], len(lower))
    leaving = np.add.reduceat(removals, starts)
    starts, stops, leaving = (column[leaving > 0] for column in (starts, stops, leaving))
    ties = []
    for row, (start, stop) in enumerate(zip(starts, stops, strict=True), first_row + len(lower)):
        between = removals[start : stop - 1]
        if between.sum() > _MAX_WITHDRAWN:
            raise ValueError(
                f"{between.sum():,} units were withdrawn between failures with the same rounded "
                f"time; the limit is {_MAX_WITHDRAWN:,}."
            )
        failed = int(stop - start)
        units = failed + int(removals[start:stop].sum())
        withdrawn = tuple(between.tolist()) if between.any() else ()
        ties.append(Tie(row, lower[start], upper[start], units, failed, withdrawn))
    rows = Records.join(Records.of(lower, upper), Records.of(lower[starts], np.inf, leaving))
    return rows, tuple(ties)


def leaving_at_last(
    lower: Floats, upper: Floats, survivors: int, first_row: int = 0
) -> tuple[Records, tuple[Tie, ...]]:
    """Return the same for a test that stopped at the last of these failures."""
    removals = np.append(np.zeros(len(lower) - 1, dtype=np.int64), survivors)
    return leaving_at_failures(lower, upper, removals, first_row)


def shared_with_untimed(tie: Tie, untimed: int) -> Tie:
    """Return the tie of a window that holds the first timed failure as well as the last."""
    if untimed > _MAX_UNTIMED:
        raise ValueError(
            f"Every recorded time is the same, and {untimed:,} failures were not timed; the limit "
            f"is then {_MAX_UNTIMED:,}. Such a test needs a finer resolution."
        )
    return replace(tie, untimed=untimed)
