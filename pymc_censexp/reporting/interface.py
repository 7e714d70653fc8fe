"""The `report` function."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pymc_censexp import __version__
from pymc_censexp.classical.lots.table import Lots
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.many_tests import Tests, common_loc
from pymc_censexp.display import written
from pymc_censexp.families.base import family_named
from pymc_censexp.families.candidates import ANY_LAW, Families, read_candidates
from pymc_censexp.modes.interface import FailureModes
from pymc_censexp.quantities import Names
from pymc_censexp.regression.interface import Regression
from pymc_censexp.reporting.document import Block, Bullets, Paragraph, Report
from pymc_censexp.reporting.draft import Draft
from pymc_censexp.reporting.of_lots import write_lots
from pymc_censexp.reporting.of_modes import write_modes
from pymc_censexp.reporting.of_regression import write_regression
from pymc_censexp.reporting.of_test import write_test
from pymc_censexp.reporting.questions import COLUMNS, Questions
from pymc_censexp.reporting.references import REFERENCES
from pymc_censexp.threads import one_at_a_time
from pymc_censexp.types import Column, Loc, Result, ShapeLike, Table


@one_at_a_time()
def report(
    test: LifeTest | Regression | FailureModes | Tests | Column,
    *,
    prob: float = 0.95,
    times: Column | None = None,
    quantities: Names = (),
    family: Families = None,
    shape: ShapeLike = None,
    loc: Loc = "auto",
    at: Table | None = None,
    idata: Result | None = None,
    title: str = "Life test report",
    goal: Mapping[str, float] | None = None,
    given: float | None = None,
    cure: bool = False,
) -> Report:
    """Report what the data are, which laws fit, and the lives with limits that allow for the law.

    Unless a `family` or a `loc` is named, the leading limits are those of
    ``confint(family="auto")``, and the estimates are from the best law that fits. The answers
    under that law, and under the exponential if it is plausible, follow with their posteriors. If
    `goodness_of_fit` rejects every law at 1%, or the data are too few to tell one, the leading
    limits assume no law and end where the data do. What the data cannot give is replaced by the
    reason, and warnings go into the report. Nothing is compiled.

    The report of a warranty table also forecasts the coming periods, and shows how the same
    forecast would have done in the last few.

    Parameters
    ----------
    test : LifeTest, Regression, FailureModes, dict of LifeTest, or array_like
        The data. Bare times are failures, except for those marked as in ``"72+"``.
    prob : float, default 0.95
        The level of the limits.
    times : array_like, optional
        The times t for R(t). By default there is one, near half of the longest time seen.
    quantities : sequence of str, optional
        Quantities to add to the mean life and B10; see `confint`. Those of one law, such as
        ``"rate"``, stand among the answers under that law.
    family, shape, loc
        As in `confint`. A law or a threshold that is named is kept. A regression has its own, and
        takes only ``family="auto"`` or a list.
    at : DataFrame or dict, optional
        For a regression, the covariates at which to predict; by default some that were tested. A
        factor that is left out takes each of its levels.
    idata : xarray.DataTree or arviz.InferenceData, optional
        For a regression, a result of its `fit`. Without it the posterior is under flat priors, and
        is left out if there is a group, an estimated threshold, or thousands of rows.
    title : str
        The heading.
    goal : dict, optional
        The least life or reliability, or the greatest rate, FIT or F(t), that will do, as in
        ``{"B10": 8000, "R(500)": 0.99}``. A goal is met or not met if a one-sided bound at `prob`
        shows so, and otherwise the data cannot tell.
    given : float, optional
        An age that a unit has reached. The answers are then about its remaining life.
    cure : bool, default False
        Let a share of the units never fail; see `mle`. One test is given such a share unasked if
        no law fits without it.

    Returns
    -------
    report
        It prints as text and shows in a notebook. ``.summary`` is its opening, and
        ``.to_html(path)`` writes one self-contained file with pictures. ``.answers`` is a
        DataFrame of the leading figures by quantity, and then by condition or test if there are
        several. It has ``estimate``, ``lower`` and ``upper``, and with goals ``goal`` and
        ``verdict``.

    Examples
    --------
    >>> report = cx.report(cx.datasets.ball_bearings(), goal={"B10": 10})
    >>> report.answers.loc["B10", "verdict"]
    'met'
    """
    draft = Draft()
    with warnings.catch_warnings(record=True, action="always") as said:
        read = partial(Questions.read, prob, quantities, times, goal, given)
        if isinstance(test, Regression):
            asked = read(test.observations.outcomes.unit)
            candidates = read_candidates(family, cure=test.observations.family.has_cure)
            if (family and not candidates) or shape or loc != "auto" or cure:
                raise ValueError("A Regression has its own family and loc, so pass those to it.")
            write_regression(draft, test, asked, at, idata, candidates)
        elif at is not None or idata is not None:
            raise ValueError("at and idata are for a Regression.")
        else:
            law = {"family": _with_cure(family) if cure else family, "shape": shape, "loc": loc}
            asked = _write_tests(draft, test, read, **law)
    cautions = [
        str(x.message) for x in said if issubclass(x.category, UserWarning | RuntimeWarning)
    ]
    return _finished(draft, asked, str(title), list(dict.fromkeys(cautions)))


def _with_cure(family: Families) -> Families:
    """Name the laws with a cure share; by default all the usual ones."""
    names = read_candidates(family or ANY_LAW, cure=True)
    return names or family_named(str(family), cure=True).name


def _write_tests(draft: Draft, data: Any, read: partial[Questions], **law: Any) -> Questions:
    """Write the report of anything but a regression, and return what was asked of it."""
    if isinstance(data, FailureModes):
        asked = read(data.pooled.unit)
        write_modes(draft, data, asked, **law)
    elif lots := Lots.read(data):
        common_loc(lots.tests, None, None)  # which refuses different units of time
        asked = read(next((x.unit for x in lots.tests if x.unit), None))
        asked = asked.with_times(np.concatenate([x.records.near_time for x in lots.tests]))
        write_lots(draft, lots, asked, partial(write_test, **law))
    else:
        test = data if isinstance(data, LifeTest) else _of_bare_times(data)
        asked = read(test.unit)
        write_test(draft, test, asked, **law)
        if test is not data and not test.records.survived.any():
            draft.summary.append("Every time is taken as a failure, with no unit still running.")
    return asked


def _of_bare_times(times: Any) -> LifeTest:
    if isinstance(times, Mapping | str) or np.ndim(times) != 1:
        raise TypeError(
            "test must be a LifeTest, a Regression, FailureModes, a dict of tests or a list of "
            f"times; got {type(times).__name__}. For a table, use LifeTest.from_records."
        )
    test = LifeTest.from_records(times)
    return test if test.records.survived.any() else LifeTest(test.failures)


def _finished(draft: Draft, asked: Questions, title: str, cautions: list[str]) -> Report:
    if draft.answers is None or draft.answers["lower"].isna().all():
        draft.summary.append("These data give no limits for a life. The sections below say why.")
    if asked.given:
        age = f"{written(asked.given)} {asked.unit or ''}".strip()
        draft.summary.insert(
            0,
            f"These answers are for a unit that has reached the age of {age}, and their times "
            "count from there; the pictures are of new units.",
        )
    if cautions:
        draft.summary.append("Read the warnings below before you rely on this.")
    draft.start("Warnings")
    draft.add(Bullets(cautions) if cautions else "There were none.")
    draft.start("Methods")
    methods = list(dict.fromkeys(draft.methods))
    draft.add(Bullets([*methods, f"Computed by pymc_censexp {__version__}."]))
    if cited := [x for name, x in REFERENCES.items() if name in " ".join(methods)]:
        draft.start("References")
        draft.add(Bullets(cited))
    opening: list[Block] = [Paragraph(" ".join(draft.summary))]
    return Report(title, {"Summary": opening, **draft.sections}, _public(draft.answers, asked))


def _public(answers: pd.DataFrame | None, asked: Questions) -> pd.DataFrame:
    """Keep the columns that users are promised, also where the data gave nothing."""
    if answers is None:
        answers = asked.unanswered()
    table = answers[COLUMNS + ["goal", "verdict"] * bool(asked.goals)].rename_axis(columns=None)
    table.attrs.clear()
    return table.rename_axis(["quantity", *table.index.names[1:]])
