"""The observed variable of a regression's PyMC model."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pytensor.tensor import TensorVariable

from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.distributions.machinery.arguments import record_law
from pymc_censexp.distributions.observe import likelihood
from pymc_censexp.distributions.rows.independent import columns_of
from pymc_censexp.distributions.rows.regression_rows import Collapsed, Rows, Summed
from pymc_censexp.families.names import EXPONENTIAL_NAME
from pymc_censexp.regression.bayes.row_data import fitted_data
from pymc_censexp.regression.rows.cells import Cells
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.types import Floats, TensorLike

_LOG_SHAPE_SD = 1.5  # of the default prior, under which 95% of shapes lie between 0.05 and 19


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
    data: Observations, effects: TensorVariable | None, coef: TensorVariable | None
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
    outcomes = {name: held[name] for name in ("failed", "entry", "start", "count") if name in held}
    Rows(
        "life", loc, scale, **outcomes, observed=held["time"], shape=held["X"].shape[0], dims="row"
    )


def observe_any_family(
    data: Observations, log_scale: TensorVariable, shape_prior: TensorVariable | None
) -> None:
    """Observe each row under the family's own PyMC distribution."""
    _add_row_labels(data)
    shape = 1.0
    if data.family.has_shape:
        prior = pm.LogNormal.dist(0.0, _LOG_SHAPE_SD) if shape_prior is None else shape_prior
        shape = pm.modelcontext(None).register_rv(change_dist_size(prior, ()), "shape")
    dist = data.family.distribution(pt.exp(log_scale), shape)
    likelihood("life", LifeTest.of_rows(data.records), loc=data.start, dist=dist, dims="row")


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
