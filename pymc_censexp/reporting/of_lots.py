"""The report of many tests, each of which is answered by itself."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import pandas as pd

from pymc_censexp.classical.lots.table import Lots
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.errors import warn
from pymc_censexp.reporting.document import Table
from pymc_censexp.reporting.draft import HEADLINE, Draft
from pymc_censexp.reporting.figures import Figures, in_table
from pymc_censexp.reporting.one_law import longest_time
from pymc_censexp.reporting.questions import Questions, count_verdicts, stacked

_MOST_IN_FULL = 6  # tests that get sentences and sections of their own


def write_lots(
    draft: Draft, lots: Lots, asked: Questions, write: Callable[[Draft, LifeTest, Questions], None]
) -> None:
    """Write one table of all the answers, and then each test's own sections if they are few."""
    labels = lots.index.tolist()
    parts = [Draft(is_brief=len(labels) > _MOST_IN_FULL) for _ in labels]
    for label, part, test in zip(labels, parts, lots.tests, strict=True):
        with warnings.catch_warnings(record=True, action="always") as said:
            write(part, test, asked)
        for warning in said:
            if issubclass(warning.category, UserWarning | RuntimeWarning):
                warn(f"{label}: {warning.message}")
    each = [x.answers for x in parts if x.answers is not None]
    draft.answers = stacked(each, labels, "lot")
    draft.methods = [method for part in parts for method in part.methods]
    draft.start(HEADLINE)
    draft.add("Each test is answered by itself. To compare two of them, use contrast.")
    draft.add(_table(lots, each, asked))

    draft.summary.append(f"There are {len(labels):,} tests, and each is answered by itself.")
    if len(labels) > _MOST_IN_FULL:
        draft.summary += count_verdicts(draft.answers, asked, "tests")
        draft.summary.append("The table has their lives, and the last section what each rests on.")
        draft.start("Each test")
        for label, part in zip(labels, parts, strict=True):
            draft.add(f"{label}: {' '.join(part.summary)}")
        return
    for label, part in zip(labels, parts, strict=True):
        draft.summary += [f"{label}:", *part.summary]
        draft.sections |= {f"{label}: {heading}": x for heading, x in part.sections.items()}


def _table(lots: Lots, each: list[pd.DataFrame], asked: Questions) -> Table:
    rows = []
    for label, test, answers in zip(lots.index.tolist(), lots.tests, each, strict=True):
        figures = Figures(asked, longest_time(test))
        rows += [
            [f"{label}: {in_table(x.Index)}", *figures.row(x.Index, x)]
            for x in answers.itertuples()
        ]
    return Table(Figures(asked).header, rows)
