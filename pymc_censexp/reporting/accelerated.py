"""What the report of an accelerated test adds: the checks of its model, and the factor."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd

from pymc_censexp.classical.checks.goodness import POOR_FIT
from pymc_censexp.classical.checks.rejection import REJECTION_LEVEL
from pymc_censexp.classical.limits.interface import Request
from pymc_censexp.display import written
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.plots.groups import MOST_GROUPS
from pymc_censexp.regression.classical.lack_of_fit import COMMON_SHAPE, RELATIONSHIP, lack_of_fit
from pymc_censexp.regression.predicting.contrasts import TwoConditions, tabulate_contrasts
from pymc_censexp.regression.predicting.interface import Predictor
from pymc_censexp.regression.rows.conditions import factors_of, labels_of, tested_rows
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.reporting.conditions import MOST_CONDITIONS
from pymc_censexp.reporting.document import Table
from pymc_censexp.reporting.draft import Draft, capitalised, p_value
from pymc_censexp.reporting.figures import between
from pymc_censexp.reporting.questions import Questions

_AGAINST = {
    RELATIONSHIP: "the formula, against a scale for each cell",
    COMMON_SHAPE: "the shape, against one for each cell",
}


def write_lack_of_fit(draft: Draft, data: Observations) -> bool:
    """Tabulate the tests that the cells allow, and tell whether they clearly reject the formula."""
    try:
        table = lack_of_fit(data)
    except NotEstimableError:  # as when every unit has covariates of its own
        return False
    tests = table[table["df"] > 0]
    if tests.empty:
        return False
    rows = [
        [_AGAINST[x.Index], x.df, f"{x.deviance:.2f}", p_value(x.p)] for x in tests.itertuples()
    ]
    draft.add(Table([f"under the {capitalised(data.family.name)}", "df", "deviance", "test"], rows))
    if note := table.attrs.get("note"):
        draft.add(note)
    draft.methods.append(
        "The tests of lack of fit are likelihood ratios (Nelson, 1990), with corrections of this "
        "package for few failures."
    )
    p = table.loc[RELATIONSHIP, "p"]
    if p < POOR_FIT:
        draft.summary.append(
            f"The formula does not fit the cells ({p_value(p)}), so its lives can be far off, and "
            "more so beyond the conditions that were tested."
        )
    return bool(p < REJECTION_LEVEL)


def write_acceleration(
    draft: Draft, predictor: Predictor, in_use: pd.DataFrame, asked: Questions
) -> None:
    """Tabulate how much faster life is used up in each cell than at each condition of use."""
    data = predictor.data
    request = Request({}, asked.prob, "two-sided")
    answers = {}
    for label, use in in_use[:MOST_CONDITIONS].iterrows():
        cells = _cells_like(data, use)
        for name, (_, cell) in zip(labels_of(cells), cells.iterrows(), strict=True):
            a, b = (x[list(cells)].to_dict() for x in (use, cell))
            conditions = TwoConditions.read(data, a, b, cells[:1])
            answers[label, name] = conditions.scale_ratio(predictor, request, "auto")
    if not answers:
        return
    table = tabulate_contrasts({str(at): x for at, x in enumerate(answers.values())}, request)
    table.index = pd.MultiIndex.from_tuples(list(answers))
    rows = [[*x.Index, written(x.estimate), _limits(x)] for x in table.itertuples()]
    draft.start("Acceleration")
    draft.add(
        "The acceleration factor is the scale of life in use over that in the test."
        + " The shape differs too, so the ratio of two percentiles is another one."
        * bool(data.shape_formulas)
    )
    draft.add(Table(["in use", "in the test", "factor", f"{asked.level} limits"], rows))
    greatest = max(table.itertuples(), key=lambda x: x.estimate)
    if greatest.estimate > 1:
        use, cell = greatest.Index
        limits = "as given" if _is_given(greatest) else f"{asked.level} limits: {_limits(greatest)}"
        draft.summary.append(
            f"The acceleration factor from {use} to {cell} is {written(greatest.estimate)} "
            f"({limits})."
        )


def _cells_like(data: Observations, use: pd.Series) -> pd.DataFrame:
    """Return the tested conditions that differ from this one in their stresses alone."""
    cells = tested_rows(data).drop_duplicates()
    factors = factors_of(data)
    cells = cells[(cells[factors] == use[factors]).all(axis=1)]
    if cells.columns.empty or len(cells) > MOST_GROUPS:
        return cells[:0]
    return cells[(cells != use[list(cells)]).any(axis=1)].sort_values(list(cells))


def _is_given(answer: Any) -> bool:
    return math.isclose(answer.lower, answer.upper)


def _limits(answer: Any) -> str:
    return "given by the offset" if _is_given(answer) else between(answer.lower, answer.upper)
