"""For how much of its window a rounded failure by one mode counts as a survivor of the others.

The unit left somewhere within the window, and the sooner the more units fail there. Take the
modes' hazards as proportional within one window. If d of the n units at risk fail in it, and d_j of
those by mode j, the joint likelihood puts the cumulative hazard of the window at
``H = -log(1 - d / n)``, and the mode's at ``H_j = H * d_j / d`` (Chiang, 1968). Our method gives
the mode's own likelihood its maximum at that H_j, whatever its law. For that, the share

    ``(d_j / (exp(H_j) - 1) - d / (exp(H) - 1)) / (d - d_j)``

of the other failures outlive the window, and the rest are censored at its start. The share is a
half where few units fail. A fraction of a unit is one unit that outlives that fraction of it.
"""

import numpy as np
import scipy

from pymc_censexp.classical.checks.product_limit import units_before
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.records import Records
from pymc_censexp.types import Flags, Floats, Indices

_SAME_TIME = 1e-6  # of a step
_SPARE_UNIT = 0.5  # keeps the hazard finite in a window that no unit outlives


def censored_within_windows(pooled: LifeTest, own: Flags) -> LifeTest:
    """Return one mode's test, from the rounded test of all modes and the rows that failed by it."""
    recorded = pooled.written_records
    is_other = recorded.exact & ~own
    others = pooled.all_records[is_other]
    start = others.lower
    if recorded.time.min() >= 0:  # then no life is negative, whatever the rounding allows
        start = np.maximum(start, np.minimum(others.upper, 0.0))

    ends, window = np.unique(others.upper, return_inverse=True)
    outliving = _units_outliving(pooled, own, ends, np.bincount(window, others.count))
    # The units that outlive a window are taken from its rows in turn, until there are enough.
    quota = np.clip(outliving[window] - _units_earlier(others, window), 0, others.count)
    whole = np.floor(quota).astype(others.count.dtype)
    fraction = quota - whole
    partly = fraction > 0
    censored = [
        Records.of(time, np.inf, count, others.entry)
        for time, count in (
            (others.upper, whole),
            (start + fraction * (others.upper - start), 1 * partly),
            (start, others.count - whole - partly),
        )
    ]
    rows = Records.join(recorded[~is_other], *censored)
    return LifeTest.of_rows(rows, rounded_to=pooled.rounded_to, unit=pooled.unit)


def _units_earlier(rows: Records, window: Indices) -> Floats:
    """Return for each row the units of the rows before it in its window, earliest entry first."""
    order = np.lexsort((rows.entry, window))
    in_all_windows = np.empty(len(rows))
    in_all_windows[order] = np.cumsum(rows.count[order]) - rows.count[order]
    by_window = np.bincount(window, rows.count)
    return in_all_windows - (np.cumsum(by_window) - by_window)[window]


def _units_outliving(pooled: LifeTest, own: Flags, ends: Floats, by_others: Floats) -> Floats:
    """Return how many of the failures `by_others` outlive each of the windows with these ends."""
    rows = pooled.all_records
    assert pooled.rounded_to
    half_step = pooled.rounded_to.step / 2
    failed = rows[own]
    by_mode = units_before(failed.upper, failed, ends + half_step)
    by_mode -= units_before(failed.upper, failed, ends - half_step)
    failures = by_others + by_mode
    # A survivor's time and the end of a window may differ in their last digits.
    reached = rows.lower + np.where(rows.survived, _SAME_TIME, 1.0) * half_step
    outlived = units_before(rows.entry, rows, ends) - units_before(reached, rows, ends)
    hazard = np.log1p(failures / np.maximum(outlived, _SPARE_UNIT))
    of_mode = hazard * by_mode / failures
    exprel = scipy.special.exprel  # (exp(x) - 1) / x
    return failures / hazard * (1 / exprel(of_mode) - 1 / exprel(hazard))
