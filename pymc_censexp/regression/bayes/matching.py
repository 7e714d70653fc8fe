"""Whether a result was fitted to the regression that it is read with."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from pymc_censexp.bayes.results.groups import Groups
from pymc_censexp.bayes.results.matching import OTHER_DATA
from pymc_censexp.inputs.levels import find_levels
from pymc_censexp.inputs.scalars import show
from pymc_censexp.regression.rows.cells import Cells
from pymc_censexp.regression.rows.exposure import CUMULATIVE
from pymc_censexp.regression.rows.groups import GroupEffects
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.regression.rows.shapes import variable_of_shape
from pymc_censexp.types import Floats

_SUM_ROUNDING = 1e-12
# What tells the cells of a summary apart comes first, and the sums last.
_CELL_KEYS = (
    *("covariates", "offset", "loc_covariates", "cell_group"),
    *("units", "failures", "exposure", "window_ends"),
)


def law_attributes(data: Observations) -> dict[str, Any]:
    """Return what a posterior notes of its law, beyond what its variables show."""
    known = {f"known_{name}": value for name, value in data.family.known}
    return {"family": data.family.name, **known} | ({"exposure": CUMULATIVE} if data.steps else {})


def summary_of(cells: Cells, groups: GroupEffects) -> xr.Dataset:
    """Return the sufficient statistics, by which a result is matched to its data."""
    windows = cells.records[cells.records.inspected]
    of_window = cells.of_record[cells.records.inspected]
    window_ends = np.bincount(of_window, windows.count * windows.upper, len(cells.units))
    summary: dict[str, Any] = {"covariates": (("cell", "term"), cells.matrix.copy())}
    summary |= {name: ("cell", getattr(cells, name)) for name in ("units", "failures", "exposure")}
    if cells.offset.any():
        summary["offset"] = "cell", cells.offset.copy()
    if window_ends.any():
        summary["window_ends"] = "cell", window_ends
    if groups.is_one_intercept:
        labels = np.array(list(map(str, groups[0].factor.levels)))
        summary["cell_group"] = "cell", labels[cells.coded.group[:, 0]]
    elif groups:
        summary["group_covariates"] = ("cell", "group_term"), cells.coded.of_groups
    if cells.loc_matrix.size:
        summary["loc_covariates"] = ("cell", "loc_term"), cells.loc_matrix.copy()
    for name, matrix in cells.coded.shape_matrices.items():
        summary[f"{name}_covariates"] = ("cell", variable_of_shape(name)[1]), matrix.copy()
    return xr.Dataset(summary)


def check_fitted_to(groups: Groups, data: Observations, cells: Cells) -> None:
    """Refuse a result whose data, as far as it holds any, are not these."""
    constant = groups.get("constant_data", xr.Dataset())
    observed = groups.get("observed_data", xr.Dataset())
    if "loc" in constant.data_vars and float(constant["loc"]) != data.loc:
        raise ValueError(
            f"idata was fitted with loc={show(float(constant['loc']))}, not {data.loc}."
        )
    if "covariates" in constant.data_vars:
        levels = data.groups[0].factor.levels if data.groups else []
        if not _same_cells(constant, summary_of(cells, data.groups), levels):
            raise ValueError(OTHER_DATA)
    elif "life" in observed.data_vars and observed["life"].dims in (("row",), ("record",)):
        records = data.records if observed["life"].dims == ("row",) else cells.records
        if not _close(np.sort(observed["life"]), np.sort(records.time)):
            raise ValueError(OTHER_DATA)


def _same_cells(theirs: xr.Dataset, ours: xr.Dataset, levels: Sequence[object]) -> bool:
    """Compare two summaries, whose cells may come in different orders."""
    if any((x in theirs) != (x in ours) for x in ("offset", "window_ends", "loc_covariates")):
        return False
    of_shapes = [str(x) for x in ours if str(x).endswith("_covariates")]
    names = [x for x in dict.fromkeys([*of_shapes, *_CELL_KEYS]) if x in theirs and x in ours]

    def in_order(summary: xr.Dataset) -> Floats:
        table = np.column_stack(
            [
                find_levels(summary[x].to_numpy(), levels) if x == "cell_group" else summary[x]
                for x in names
            ]
        )
        return table[np.lexsort(table.T[::-1])].astype(float)

    return _close(in_order(theirs), in_order(ours))


def _close(theirs: Floats, ours: Floats) -> bool:
    """Compare columns to their last digits, in which sums over reordered rows differ."""
    tolerance = _SUM_ROUNDING * np.abs(ours).max(axis=0)
    return theirs.shape == ours.shape and bool(np.all(np.abs(theirs - ours) <= tolerance))
