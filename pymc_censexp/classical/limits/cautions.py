"""Warnings about confidence limits that would mislead."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from pymc_censexp.classical.limits.exponential.base import ExponentialMethod
from pymc_censexp.classical.limits.interface import IntervalMethod, Limits, Request, tail_of
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.engine.exponential.existence import loc_may_precede_entries
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.errors import warn
from pymc_censexp.inputs.scalars import show
from pymc_censexp.quantities import Quantity, lives_among

if TYPE_CHECKING:
    import pandas as pd

# How often a limit says that it misses, and how often it may do so without a warning.
_TOLERATED = {0.0: 0.0, 0.025: 0.05, 0.1: 0.12, 0.4: 0.44, 1.0: 1.0}
_FEW_FAILURES = 10


def tolerated(tail: float) -> float:
    """Return how often a limit may miss without a warning, if it says `tail`."""
    return float(np.interp(tail, list(_TOLERATED), list(_TOLERATED.values())))


def warn_of_poor_default(method: ExponentialMethod, likelihood: Likelihood) -> None:
    """Warn where only the likelihood ratio gives limits, and too few failures support it."""
    if method.needs_many_failures and likelihood.failures <= _FEW_FAILURES:
        warn(
            f"With {likelihood.failures} failures and loc unknown, these likelihood-ratio limits "
            "can miss several times as often as they say. Fix loc, for example loc=0."
        )


def warn_if_too_narrow(asked: IntervalMethod, default: IntervalMethod, request: Request) -> None:
    """Warn if the default method gives the limits that were asked for much less confidence."""
    pairs = {name: (asked.limits(x), default.limits(x)) for name, x in request.quantities.items()}
    warn_if_narrower(pairs, request.prob, request.side)


def warn_if_narrower(pairs: Mapping[str, tuple[Limits, Limits]], prob: float, side: str) -> None:
    """Do the same for the limits that were asked for and the default ones, by name."""
    if narrow := [name for name, pair in pairs.items() if _is_too_narrow(*pair, prob, side)]:
        tail = tail_of(prob, side)
        warn(
            f"With so few failures, this method's limits for {', '.join(narrow)} can miss more "
            f"than {100 * tolerated(tail):.3g}% of the time in a tail, where they say "
            f"{100 * tail:.3g}%. Use method='auto', whose limits hold."
        )


def _is_too_narrow(asked: Limits, default: Limits, prob: float, side: str) -> bool:
    tail = tolerated(tail_of(prob, side))
    if side == "two-sided" and default.shortest:  # which may put both tails at one end
        tail = min(2 * tail, 0.5)
    lower, upper = asked.interval(prob, side)
    too_high = side != "upper" and lower > default.interval(1 - tail, "lower")[0]
    too_low = side != "lower" and upper < default.interval(1 - tail, "upper")[1]
    return bool(np.any(too_high | too_low))


def warn_of_unwatched_loc(likelihood: Likelihood) -> None:
    """Warn if `loc` may precede every entry, where the data say nothing about it."""
    if loc_may_precede_entries(likelihood):
        warn(
            "Every unit entered late, and loc may lie anywhere before the earliest entry, "
            f"{show(likelihood.test.records.entry.min())}. The data then tell scale, but set no "
            "lower limit to loc or to any life. Fix loc, for example loc=0, or give confint a "
            "min_loc."
        )


def warn_of_negative_lives(
    table: pd.DataFrame, wanted: Mapping[str, Quantity], test: LifeTest, side: str
) -> None:
    """Warn if no time is negative, but a limit of a mean or a percentile is not positive."""
    limits = table.loc[lives_among(wanted), "upper" if side == "upper" else "lower"]
    if (limits <= 0).any() and test.written_records.time.min() >= 0:
        warn(
            f"No time is negative, but a limit of {limits.idxmin()} is {limits.min():.4g}, since "
            "loc may be negative. Pass min_loc=0, or fix loc=0. If time 0 is not the start of "
            "life, pass min_loc=-np.inf."
        )


def note_a_negative_threshold(table: pd.DataFrame, test: LifeTest, side: str) -> None:
    """Point to `min_loc` in the table itself, since good data often give `loc` a negative limit."""
    if side != "upper" and table.at["loc", "lower"] < 0 <= test.written_records.time.min():
        table.columns.name = "see min_loc=0"
        table.attrs["note"] = (
            "No time is negative, but the lower limit of loc is. If lives start at 0, pass "
            "min_loc=0."
        )
