"""The groups of a regression's units that a picture draws, each with its data and its curve."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymc_censexp.classical.limits.interface import Request
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.law import Law
from pymc_censexp.quantities import Quantity, Reliability
from pymc_censexp.regression.predicting import asking
from pymc_censexp.regression.predicting.interface import Predictor
from pymc_censexp.regression.predicting.populations import Population, fitted_units
from pymc_censexp.regression.rows.conditions import (
    labels_of,
    read_conditions,
    tested_rows,
    with_each_level,
)
from pymc_censexp.regression.rows.exposure import has_changing_covariates
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.types import Floats, Table

MOST_GROUPS = 12  # that one picture can tell apart


@dataclass(frozen=True, eq=False)
class Group:
    """Some `units`, and their `test` as it was recorded if they were tested."""

    label: str
    units: Population
    test: LifeTest | None = None

    def law(self, predictor: Predictor) -> Law:
        """Return their law; a posterior is taken at its mean coefficients."""
        return self.units.law(predictor.data, predictor.coefficients.mean())

    def band(self, predictor: Predictor, times: Floats, prob: float) -> Floats:
        """Return the estimates of R(t), their lower limits and their upper ones, as rows."""
        wanted: dict[str, Quantity] = {str(at): Reliability(t) for at, t in enumerate(times)}
        request = Request(wanted, prob, "two-sided")
        frame = self.units.frame
        if len(frame) == 1:
            method = predictor.method_that_holds(frame, prob)
            predicted = asking.for_rows(predictor, frame, request, method)
        else:
            prediction = predictor.prediction_for(self.units, request, "auto")
            predicted = asking.Predicted([prediction], pd.RangeIndex(1), request)
        return predictor.tabulate(*predicted).to_numpy().T


def tested_groups(data: Observations) -> list[Group]:
    """Split the units by as many of their covariates as leave a few groups."""
    if has_changing_covariates(data):
        raise NotEstimableError(
            "A unit's covariates change, so it belongs to no one curve. Check the fit with "
            "plot_residuals, and ask predict for the curve of a schedule."
        )
    tested = tested_rows(data)
    shown = tested[_dividing_columns(tested)]
    number = shown.groupby(list(shown)).ngroup() if shown.shape[1] else pd.Series(0, shown.index)
    first_rows, count = fitted_units(data)
    recorded = data.pooled.as_recorded()
    groups = []
    for at in range(number.max() + 1):
        chosen = (number == at).to_numpy()
        own = chosen[first_rows.index]
        ids = None if recorded.ids is None else recorded.ids[chosen]
        groups.append(
            Group(
                labels_of(shown[chosen][:1])[0],
                Population.of(data, first_rows[own], count[own]),
                LifeTest.of_rows(recorded.records[chosen], ids=ids),
            )
        )
    return groups


def _dividing_columns(tested: pd.DataFrame) -> list[str]:
    """Take the covariates with the fewest values first, for as long as the groups stay few."""
    taken: list[str] = []
    for name in tested.nunique().sort_values(kind="stable").index:
        if len(tested[[*taken, name]].drop_duplicates()) <= min(MOST_GROUPS, len(tested) // 2 + 1):
            taken.append(name)
    return [name for name in tested if name in taken]


def groups_at(data: Observations, at: Table | None) -> list[Group]:
    """Return a group for each condition of use."""
    if at is None:
        return []
    rows = with_each_level(data, read_conditions("at", at))
    if len(rows) > MOST_GROUPS:
        raise ValueError(f"at has {len(rows):,} conditions, and a picture holds {MOST_GROUPS}.")
    one = np.ones(1)
    return [Group(f"in use: {x}", Population.of(data, rows.loc[[x]], one)) for x in rows.index]
