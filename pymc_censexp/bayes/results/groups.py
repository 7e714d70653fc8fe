"""Writing draws and data into ArviZ's groups."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pymc_censexp.data.histories import Histories
from pymc_censexp.data.records import Records
from pymc_censexp.types import Floats

Groups = dict[str, xr.Dataset]

PRIOR_ROUTE = "prior"  # of a result whose draws are those of the priors
_COLUMNS = ("lower", "upper", "count", "entry")


def data_groups(
    records: Records, dim: str, loc: float | None, times: Floats | None = None
) -> Groups:
    """Describe the data; ArviZ reads a constant named like the observed variable as its status."""
    constants = {name: (dim, np.array(getattr(records, name))) for name in _COLUMNS}
    constant = xr.Dataset({"life": (dim, (~records.survived).astype(np.int8)), **constants})
    coords = {dim: np.arange(len(records))}
    return {
        "observed_data": xr.Dataset(
            {"life": (dim, records.time if times is None else times)}, coords
        ),
        "constant_data": constant.assign({} if loc is None else {"loc": loc}).assign_coords(coords),
    }


def unit_groups(units: Histories, loc: float | None, times: Floats | None = None) -> Groups:
    """Describe the data unit by unit. If units have several rows, those lie along ``row``."""
    groups = data_groups(units.whole, "unit", loc, None if times is None else times[units.last])
    if len(units.whole) < len(units.rows):
        rows = {name: ("row", np.array(getattr(units.rows, name))) for name in _COLUMNS}
        groups["constant_data"] = groups["constant_data"].assign(rows)
    return {name: x.assign_coords(unit=unit_labels(units)) for name, x in groups.items()}


def unit_labels(units: Histories) -> NDArray[Any]:
    """Return the units' ids, as numbers or as text, or else their positions."""
    if units.labels is None:
        return np.arange(len(units.whole))
    return units.labels if units.labels.dtype.kind in "iuf" else units.labels.astype(str)


def independent_draws(variables: Mapping[str, Floats], route: str) -> Groups:
    """Label arrays of chains by draws as a posterior."""
    chains, draws = variables["scale"].shape
    posterior = xr.Dataset(
        {name: (("chain", "draw"), values) for name, values in variables.items()},
        coords={"chain": np.arange(chains), "draw": np.arange(draws)},
        attrs={"route": route, "inference_library": "pymc_censexp"},
    )
    return {"posterior": posterior}


def stored_records(groups: Groups) -> Records | None:
    """Return the records that `data_groups` wrote, if it did."""
    constant = groups.get("constant_data", xr.Dataset())
    if "route" not in groups["posterior"].attrs or not set(_COLUMNS) <= set(constant.data_vars):
        return None
    return Records.of(*(np.array(constant[name]) for name in _COLUMNS))
