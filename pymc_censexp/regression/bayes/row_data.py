"""The arrays that a model with a row for each row holds in `pymc.Data`."""

import numpy as np
import pandas as pd

from pymc_censexp.data.records import Records
from pymc_censexp.inputs.levels import level_codes
from pymc_censexp.regression.formulas.table import column
from pymc_censexp.regression.rows.observations import Coded, Observations
from pymc_censexp.types import Floats, Indices

RowData = dict[str, Floats | Indices]

_BEFORE_ANY_THRESHOLD = -np.finfo(np.float32).max


def fitted_data(data: Observations) -> RowData:
    """Return the arrays of the fitted rows."""
    return _arrays(data, data.coded(), data.group_codes, data.records)


def new_data(data: Observations, frame: pd.DataFrame) -> RowData:
    """Return those of other rows; without times, each is a unit that has not yet started."""
    if data.pieces:
        raise ValueError(
            "With breaks, the model has a row for each unit in each piece, and its draws do not go "
            "from one piece to the next. Use predict, forecast or loo."
        )
    records = Records.given(np.full(len(frame), _BEFORE_ANY_THRESHOLD), np.inf)
    if data.outcomes.are_in(frame):
        records = data.outcomes.read(frame)
    if data.rounded_to:
        records = data.rounded_to.widen(records)
    group = data.group_codes
    if data.group is not None:
        group = level_codes(column(frame, data.group, "group"), data.group_levels)
    return _arrays(data, data.coded(frame), group, records)


def _arrays(data: Observations, coded: Coded, group: Indices, records: Records) -> RowData:
    roles = data.outcomes.roles
    arrays = {"X": coded.matrix, "time": records.time, "failed": 1 * ~records.survived}
    if np.ndim(data.covariates.offset):
        arrays["offset"] = coded.offset
    if data.loc_covariates:
        arrays["loc_X"] = coded.loc_matrix
    if data.group:
        arrays["group_index"] = group
    if "upper" in roles or data.rounded_to:
        arrays["start"] = np.where(records.inspected, records.lower, np.inf)
    if "entry" in roles or data.pieces:
        arrays["entry"] = records.entry
    if "count" in roles:
        arrays["count"] = records.count
    return {name: np.array(values) for name, values in arrays.items()}
