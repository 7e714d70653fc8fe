"""The observed variable of a regression's PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_censexp.distributions.machinery.arguments import record_law
from pymc_censexp.distributions.rows.family_rows import rows_of
from pymc_censexp.distributions.rows.independent import columns_of
from pymc_censexp.distributions.rows.regression_rows import Collapsed, Rows, Summed
from pymc_censexp.families.names import EXPONENTIAL_NAME
from pymc_censexp.regression.bayes.row_data import fitted_data
from pymc_censexp.regression.rows.cells import Cells
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.types import Floats, TensorLike


def observe_cells(
    data: Observations, cells: Cells, log_scale: TensorVariable, coef: TensorVariable | None
) -> None:
    """Observe the few records that stand for each cell."""
    records = cells.records
    pm.modelcontext(None).add_coord("record", np.arange(len(records)))
    scale = pt.exp(log_scale)
    loc = _locs(data, coef, cells.model.loc_matrix, scale)
    Collapsed(
        "life", loc, scale, failed=1 * ~records.survived, **columns_of(records), dims="record"
    )


def observe_summed(
    data: Observations, cells: Cells, columns: Floats, theta: TensorVariable
) -> None:
    """Observe many right-censored records with a known `loc` as one term."""
    records = cells.records
    pm.modelcontext(None).add_coord("record", np.arange(len(records)))
    record_law("life", EXPONENTIAL_NAME)
    parameters = data.start, np.asfortranarray(columns), theta, cells.model.offset
    Summed("life", *parameters, records, observed=records.time, dims="record")


def observe_rows(
    data: Observations,
    effects: TensorVariable | None,
    coef: TensorVariable | None,
    shape: TensorVariable | None,
) -> None:
    """Observe each row, with everything about it in `pymc.Data`."""
    _add_row_labels(data)
    dims = {"X": ("row", "term"), "loc_X": ("row", "loc_term")}
    held = {
        name: pm.Data(name, x, dims=dims.get(name, "row")) for name, x in fitted_data(data).items()
    }
    log_scale = held["X"] @ pm.modelcontext(None)["beta"] + held.get("offset", 0)
    if effects is not None:
        log_scale += effects[held["group_index"]]
    scale = pt.exp(log_scale)
    loc = _locs(data, coef, held.get("loc_X"), scale)
    outcomes: dict[str, Any] = {
        name: held[name] for name in ("failed", "entry", "start", "count") if name in held
    }
    outcomes |= {"observed": held["time"], "shape": held["X"].shape[0], "dims": "row"}
    if shape is None:
        Rows("life", loc, scale, **outcomes)
    else:
        record_law("life", data.family.name)
        rows_of(data.family, merged=False)("life", loc, log_scale, shape, **outcomes)


def observe_merged(
    data: Observations,
    cells: Cells,
    log_scale: TensorVariable,
    loc: TensorVariable | None,
    shape: TensorVariable,
) -> None:
    """Observe a family with a shape, with equal rows merged."""
    records = cells.records
    pm.modelcontext(None).add_coord("record", np.arange(len(records)))
    record_law("life", data.family.name)
    law = data.loc if loc is None else loc, log_scale, shape
    rows_of(data.family, merged=True)(
        "life", *law, failed=1 * ~records.survived, **columns_of(records), dims="record"
    )


def _add_row_labels(data: Observations) -> None:
    is_labelled = data.index.is_unique and data.index.nlevels == 1
    pm.modelcontext(None).add_coord(
        "row", data.index if is_labelled else np.arange(len(data.index))
    )


def _locs(
    data: Observations,
    coef: TensorVariable | None,
    matrix: TensorLike | None,
    scale: TensorVariable,
) -> TensorLike:
    return data.start if data.rule.is_known else data.rule.locs(coef, matrix, scale)
