"""What a test holds, in a few words."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pymc_censexp.data.histories import Histories
from pymc_censexp.types import Floats

if TYPE_CHECKING:
    from pymc_censexp.data.lifetest import LifeTest


def in_one_line(test: LifeTest) -> str:
    """Return the design, the counts and some of the failures."""
    if test.totals:
        return str(test.totals)
    summary = ", ".join(f"{x:,} {kind}{'' if x == 1 else 's'}" for kind, x in _counts(test).items())
    if test.rounded_to:
        summary += f", rounded ({test.rounded_to.rule}) to {test.rounded_to.step:.10g}"
    listed = _some_failures(test)
    return f"{_source(test)}: {summary}" + (f"; failures at {listed}" if listed else "")


def facts(test: LifeTest) -> dict[str, object]:
    """Return the same and a little more, for a table."""
    if totals := test.totals:
        ending = "a set time" if totals.stop == "time" else "a failure"
        return {"time on test": totals.time, "failures": totals.failures, "stopped at": ending}
    rounding = test.rounded_to and f"{test.rounded_to.step:.10g} ({test.rounded_to.rule})"
    optional = {
        "failures at": _some_failures(test),
        "rounded to": rounding,
        "late entries": test.histories.whole.units(test.histories.whole.entry > -np.inf),
        "unit of time": test.unit,
        "cover ends at": test.cover < np.inf and test.cover,
    }
    counts = {f"{kind}s": count for kind, count in _counts(test).items()}
    if "untimed failures" in counts:
        counts = {"timed failures": counts.pop("failures"), **counts}
    return {
        "design" if test.design else "records": _source(test),
        **counts,
        "longest time": float(test.written_records.time[test.written_records.count > 0].max()),
        **{name: value for name, value in optional.items() if value},
    }


def _source(test: LifeTest) -> str:
    return str(
        test.design or f"{test.n:,} units in {np.count_nonzero(test.written_records.count):,} rows"
    )


def _counts(test: LifeTest) -> dict[str, int]:
    rows = test.written_records
    censored = "survivor" if test.rank is None else "censored replicate"
    counts = {
        "failure": rows.units(rows.exact),
        "untimed failure": rows.units(rows.inspected),
        censored: rows.units(Histories.of(rows, test.ids).running),
    }
    return {kind: count for kind, count in counts.items() if count or kind == "failure"}


def _some_failures(test: LifeTest) -> str:
    """List a few times in order, or the first and last three of many."""
    rows = test.written_records
    ordered: Floats = np.sort(rows.lower[rows.exact & (rows.count > 0)])
    shown = [*ordered[:3], None, *ordered[-3:]] if len(ordered) > 7 else ordered
    return ", ".join("..." if time is None else f"{time:.10g}" for time in shown)
