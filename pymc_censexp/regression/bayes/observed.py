"""The observed variable of a regression's PyMC model."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_censexp.distributions.machinery.arguments import record_law
from pymc_censexp.distributions.rows.regression_rows import Collapsed, Rows, Summed
from pymc_censexp.engine.thresholds import Linear, Proportional
from pymc_censexp.families.names import EXPONENTIAL
from pymc_censexp.regression.bayes.row_data import fitted_data
from pymc_censexp.regression.rows.cells import Cells
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.types import Floats, TensorLike


def observe_records(
    rows: Observations, cells: Cells, log_scale: TensorVariable, coef: TensorVariable | None
) -> None:
    """Observe the few records that stand for each cell."""
    records = cells.records
    pm.modelcontext(None).add_coord("record", np.arange(len(records)))
    Collapsed(
        "life",
        _locs(rows, coef, cells.joint.loc_matrix, log_scale),
        log_scale,
        failed=1 * ~records.survived,
        entry=records.entry if records.has_late_entry else -np.inf,
        start=np.where(records.inspected, records.lower, np.inf),
        count=records.count,
        observed=records.time,
        dims="record",
    )


def observe_summed(
    rows: Observations, cells: Cells, columns: Floats, theta: TensorVariable
) -> None:
    """Observe many right-censored records with a known `loc` as one term."""
    records, offset = cells.records, cells.offset[cells.of_record]
    pm.modelcontext(None).add_coord("record", np.arange(len(records)))
    record_law("life", EXPONENTIAL)
    Summed(
        "life",
        rows.start,
        np.asfortranarray(columns),
        theta,
        offset,
        records,
        observed=records.time,
        dims="record",
    )


def observe_rows(
    rows: Observations, effects: TensorVariable | None, coef: TensorVariable | None
) -> None:
    """Observe each row, with everything about it in `pymc.Data`."""
    model = pm.modelcontext(None)
    labelled = rows.index.is_unique and rows.index.nlevels == 1
    model.add_coord("row", rows.index if labelled else np.arange(len(rows.index)))
    dims = {"X": ("row", "term"), "loc_X": ("row", "loc_term")}
    data = {
        name: pm.Data(name, x, dims=dims.get(name, "row")) for name, x in fitted_data(rows).items()
    }
    log_scale = data["X"] @ model["beta"] + data.get("offset", 0)
    if effects is not None:
        log_scale += effects[data["group_index"]]
    outcomes = {name: data[name] for name in ("failed", "entry", "start", "count") if name in data}
    loc = _locs(rows, coef, data.get("loc_X"), log_scale)
    Rows(
        "life",
        loc,
        log_scale,
        **outcomes,
        observed=data["time"],
        shape=data["X"].shape[0],
        dims="row",
    )


def _locs(
    rows: Observations, coef: TensorVariable, matrix: TensorLike | None, log_scale: TensorVariable
) -> TensorLike:
    if isinstance(rows.rule, Linear):
        return pt.dot(matrix, coef)
    if isinstance(rows.rule, Proportional):
        return coef * pt.exp(log_scale)
    return coef if rows.loc is None else rows.loc
