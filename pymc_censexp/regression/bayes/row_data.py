"""The arrays that a model with a row for each row holds in `pymc.Data`."""

import numpy as np
import pandas as pd

from pymc_censexp.data.records import Records
from pymc_censexp.inputs.levels import level_codes
from pymc_censexp.regression.formulas.table import column
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.types import Floats, Indices, Reals

RowData = dict[str, Floats | Indices]


def fitted_data(rows: Observations) -> RowData:
    """Return the arrays of the fitted rows."""
    coded = rows.covariates.matrix, rows.covariates.offset, rows.loc_matrix
    return _arrays(rows, coded, rows.group_codes, rows.records)


def new_data(rows: Observations, frame: pd.DataFrame) -> RowData:
    """Return those of other rows; without times, each is a unit that has not yet started."""
    unstarted = Records.given(np.full(len(frame), -np.finfo(np.float32).max), np.inf)
    records = rows.outcomes.read(frame) if rows.outcomes.are_in(frame) else unstarted
    group = (
        rows.group_codes
        if rows.group is None
        else level_codes(column(frame, rows.group, "group"), rows.group_levels)
    )
    return _arrays(rows, rows.coded(frame), group, records)


def _arrays(
    rows: Observations, coded: tuple[Floats, Reals, Floats], group: Indices, records: Records
) -> RowData:
    roles = rows.outcomes.roles
    optional = {
        "offset": (np.ndim(rows.covariates.offset), np.broadcast_to(coded[1], len(records))),
        "loc_X": (rows.loc_covariates, coded[2]),
        "group_index": (rows.group, group),
        "start": ("upper" in roles, np.where(records.inspected, records.lower, np.inf)),
        "entry": ("entry" in roles, records.entry),
        "count": ("count" in roles, records.count),
    }
    arrays = {"X": coded[0], "time": records.time, "failed": 1 * ~records.survived}
    arrays |= {name: values for name, (used, values) in optional.items() if used}
    return {name: np.array(values) for name, values in arrays.items()}
