"""Predictions for a unit whose covariates change at set ages, under either reading of exposure."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pymc_censexp.engine.steps import Steps
from pymc_censexp.families.law import Law
from pymc_censexp.families.stepped import Stepped
from pymc_censexp.inputs.columns import read_numbers, refuse_rows
from pymc_censexp.inputs.durations import NO_UNIT
from pymc_censexp.inputs.levels import read_labels
from pymc_censexp.inputs.scalars import show
from pymc_censexp.regression.formulas.table import column
from pymc_censexp.regression.predicting.measures import Units
from pymc_censexp.regression.rows import exposure
from pymc_censexp.regression.rows.coded import Coded, Coefficients
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.types import Floats


@dataclass(frozen=True, eq=False)
class Schedule(Units):
    """One unit, which is at the covariates of each row from one of the rising `ages` on."""

    ages: Floats = field(kw_only=True)

    def cut_at_breaks(self, data: Observations) -> tuple[Coded, Floats]:
        """Return a row for each stretch between the steps and any breaks, and where each starts."""
        breaks = data.pieces.breaks if data.pieces else np.empty(0)
        starts = np.union1d(np.maximum(self.ages, data.loc or 0.0), breaks)
        rows = self.coded(data)[np.searchsorted(self.ages, starts, "right") - 1]
        if data.pieces:
            rows.matrix[:, -len(breaks) :] = data.pieces.columns(
                np.searchsorted(breaks, starts, "right")
            )
        return rows, starts

    def law(self, data: Observations, at: Coefficients) -> Law:
        rows, starts = self.cut_at_breaks(data)
        steps = data.law_in_piece(rows, at)
        if data.reading == exposure.CUMULATIVE:
            places = np.arange(len(starts))
            # The last step has no end, but no later one needs to know what it used up.
            one_unit = Steps(0 * places, places, starts, np.append(starts[1:], starts[-1]))
            steps = replace(steps, loc=one_unit.thresholds(steps.loc, steps.scale))
        return Stepped.of(steps, starts)

    def check(self, data: Observations) -> None:
        """Warn if the reading matters and was not named, and refuse one that cannot be applied."""
        coded = self.coded(data)
        if np.ptp(coded.side_by_side, axis=0).any():
            exposure.warn_of_unstated_reading(data)
        if data.reading == exposure.CUMULATIVE:
            for name, matrix in coded.shape_matrices.items():
                exposure.check_one_shape(name, np.ptp(matrix, axis=0) > 0)


def read_schedules(
    data: Observations, frame: pd.DataFrame, schedule: str
) -> dict[object, Schedule]:
    """Return the one schedule of these rows, or that of each id."""
    given = column(frame, schedule, "schedule")
    ages = read_numbers("schedule", given, unit=data.outcomes.unit or NO_UNIT)
    name = data.source.options["id"]
    has_ids = isinstance(name, str) and name in frame.columns
    ids = read_labels("id", frame[name]).to_numpy() if has_ids else np.zeros(len(frame), int)
    members = pd.Series(ages).groupby(ids, sort=False).indices
    steps = {label: rows[np.argsort(ages[rows])] for label, rows in members.items()}
    refuse_rows(
        given,
        pd.MultiIndex.from_arrays([ids, ages]).duplicated(),
        "Two steps of one schedule start at the same age",
        "For several schedules, add the column that the regression's id names.",
    )
    start = data.loc or 0.0
    firsts = np.isin(np.arange(len(frame)), [rows[0] for rows in steps.values()])
    refuse_rows(
        given,
        firsts & (ages > start),
        f"A schedule must start by loc={show(start)}",
        "The column holds the age at which each step begins, not that at which it ends.",
    )
    return {x: Schedule(frame.iloc[rows], ages=ages[rows]) for x, rows in steps.items()}
