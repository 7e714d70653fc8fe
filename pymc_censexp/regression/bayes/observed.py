"""The observed variable of a regression's PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_censexp.distributions.machinery.recording import record_law
from pymc_censexp.distributions.rows.family_rows import rows_of
from pymc_censexp.distributions.rows.independent import columns_of
from pymc_censexp.distributions.rows.regression_rows import Collapsed, Rows, Summed
from pymc_censexp.engine.symbolic import TENSORS
from pymc_censexp.families.law import Law
from pymc_censexp.families.parameters import Shapes
from pymc_censexp.families.record import EXPONENTIAL_NAME
from pymc_censexp.regression.bayes.row_data import fitted_data
from pymc_censexp.regression.rows.cells import Cells
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.regression.rows.shapes import variable_of_shape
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
    parameters = data.start, np.asfortranarray(columns), theta, cells.model.offset
    life = Summed("life", *parameters, records, observed=records.time, dims="record")
    record_law(life, EXPONENTIAL_NAME)


def observe_rows(
    data: Observations,
    coef: TensorVariable | None,
    shapes: Shapes,
) -> None:
    """Observe each row, with everything about it in `pymc.Data`."""
    _add_row_labels(data)
    dims = {"X": ("row", "term"), "loc_X": ("row", "loc_term")}
    dims |= {f"{name}_X": ("row", variable_of_shape(name)[1]) for name in data.shape_formulas}
    held = {
        name: pm.Data(name, x, dims=dims.get(name, "row")) for name, x in fitted_data(data).items()
    }
    log_scale = held["X"] @ pm.modelcontext(None)["beta"] + held.get("offset", 0)
    for varying in data.groups:
        effects = pm.modelcontext(None)[varying.variable][held[f"{varying.dim}_index"]]
        log_scale += effects * held[f"{varying.variable}_X"] if varying.terms else effects
    scale = pt.exp(log_scale)
    loc = _locs(data, coef, held.get("loc_X"), scale)
    of_rows = dict(zip(data.family.names, shapes, strict=True))
    for shape in (x for x in data.family.unknown if x.name in data.shape_formulas):
        link = held[f"{shape.name}_X"] @ pm.modelcontext(None)[variable_of_shape(shape.name)[0]]
        of_rows[shape.name] = shape.unlinked(link, TENSORS)
    shapes = tuple(of_rows.values())
    outcomes: dict[str, Any] = {
        name: held[name] for name in ("failed", "entry", "start", "count") if name in held
    }
    outcomes |= {"observed": held["time"], "shape": held["X"].shape[0], "dims": "row"}
    if not shapes:
        Rows("life", loc, scale, **outcomes)
    else:
        life = rows_of(data.family, merged=False)("life", loc, log_scale, *shapes, **outcomes)
        parameters = Law(pt.as_tensor(loc), scale, shapes, data.family).parameters
        record_law(life, data.family.name, {x: pt.as_tensor(y) for x, y in parameters.items()})


def observe_merged(
    data: Observations,
    cells: Cells,
    log_scale: TensorVariable,
    loc: TensorVariable | None,
    shapes: Shapes,
) -> None:
    """Observe a family with a shape, with equal rows merged."""
    records = cells.records
    pm.modelcontext(None).add_coord("record", np.arange(len(records)))
    of_records = (x[cells.of_record] if np.ndim(x) else x for x in shapes)
    law = _locs(data, loc, None, pt.exp(log_scale)), log_scale, *of_records
    life = rows_of(data.family, merged=True)(
        "life", *law, failed=1 * ~records.survived, **columns_of(records), dims="record"
    )
    record_law(life, data.family.name)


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
    loc = data.start if data.rule.is_known else data.rule.locs(coef, matrix, scale)
    return data.steps.thresholds(loc, scale, pt) if data.steps else loc
