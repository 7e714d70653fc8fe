"""The arrays that a model with a row for each row holds in `pymc.Data`."""

import numpy as np
import pandas as pd

from pymc_censexp.data.records import Records
from pymc_censexp.regression.formulas.table import column
from pymc_censexp.regression.rows.coded import Coded
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.types import Floats, Indices

RowData = dict[str, Floats | Indices]

_BEFORE_ANY_THRESHOLD = -np.finfo(np.float32).max


def fitted_data(data: Observations) -> RowData:
    """Return the arrays of the fitted rows."""
    return _arrays(data, data.coded(), data.records)


def new_data(data: Observations, frame: pd.DataFrame) -> RowData:
    """Return those of other rows; without times, each is a unit that has not yet started."""
    if data.pieces:
        raise ValueError(
            "With breaks, the model has a row for each unit in each piece, and its draws do not go "
            "from one piece to the next. Use predict, forecast or loo."
        )
    if data.steps:
        raise ValueError(
            "Under cumulative exposure the model holds the steps of the fitted units. For others, "
            "use predict with schedule=."
        )
    records = Records.given(np.full(len(frame), _BEFORE_ANY_THRESHOLD), np.inf)
    if data.outcomes.are_in(frame):
        records = data.outcomes.read(frame)
    if data.rounded_to:
        records = data.rounded_to.widen(records)
    for name in data.groups.columns:  # the model has no effect for a new group
        column(frame, name, "group")
    return _arrays(data, data.coded(frame), records)


def _arrays(data: Observations, coded: Coded, records: Records) -> RowData:
    roles = data.outcomes.roles
    arrays = {"X": coded.matrix, "time": records.time, "failed": 1 * ~records.survived}
    if np.ndim(data.covariates.offset):
        arrays["offset"] = coded.offset
    if data.loc_covariates:
        arrays["loc_X"] = coded.loc_matrix
    arrays |= {f"{name}_X": matrix for name, matrix in coded.shape_matrices.items()}
    for at, (varying, start) in enumerate(zip(data.groups, data.groups.starts, strict=True)):
        arrays[f"{varying.dim}_index"] = coded.group[:, at] - start
        if varying.terms:
            arrays[f"{varying.variable}_X"] = coded.varying[:, at]
    if "upper" in roles or data.rounded_to:
        arrays["start"] = np.where(records.inspected, records.lower, np.inf)
    if "entry" in roles or data.pieces:
        arrays["entry"] = records.entry
    if "count" in roles:
        arrays["count"] = records.count
    return {name: np.array(values) for name, values in arrays.items()}
