"""Sampling a regression, and reading its draws back."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from pymc_censexp.bayes.pointwise import Pointwise, Replay
from pymc_censexp.bayes.replay import draw_lifetimes, replay_records
from pymc_censexp.bayes.results import (
    OTHER_DATA,
    Groups,
    VarNames,
    data_groups,
    flat_draws,
    posterior_variable,
    resolve_names,
)
from pymc_censexp.bayes.sampling import Run
from pymc_censexp.compat import build_result, groups_of
from pymc_censexp.inputs.scalars import show
from pymc_censexp.records import Records
from pymc_censexp.regression.cells import Cells
from pymc_censexp.regression.classical import not_type_two
from pymc_censexp.regression.default_prior import unsettled_cells
from pymc_censexp.regression.observations import Observations
from pymc_censexp.regression.thresholds import Shared
from pymc_censexp.types import Floats, Indices, Result

if TYPE_CHECKING:
    from pymc import Model


@dataclass(frozen=True)
class Draws:
    """Flat draws of a regression; `effects` has a column for each group, or one of zeros.

    `loc_coef` has a column for each coefficient of the threshold.
    """

    posterior: xr.Dataset
    beta: Floats
    loc_coef: Floats
    effects: Floats

    @classmethod
    def read(
        cls,
        groups: Groups,
        rows: Observations,
        cells: Cells | None,
        var_names: VarNames = None,
    ) -> "Draws":
        """Read the draws, checking that they were fitted to `cells` if those are given."""
        names, terms = resolve_names(var_names, ("beta", "loc")), rows.covariates.names
        posterior, beta = groups["posterior"], posterior_variable(groups, names["beta"], "beta")
        fitted = list(beta["term"].to_numpy()) if "term" in beta.coords else terms
        if fitted != terms or beta.shape[2:] != (len(terms),):
            raise ValueError(f"idata has the terms {list(map(str, fitted))}, not {terms}.")
        of_loc = names["loc"] if isinstance(rows.rule, Shared) else rows.rule.variable
        held = [x for x in (names["loc"], "gamma", "loc_ratio") if x in posterior.data_vars]
        samples = beta.sizes["chain"] * beta.sizes["draw"]
        loc_coef = (
            flat_draws(posterior[of_loc]).reshape(samples, -1)
            if of_loc in held
            else np.empty((samples, 0))
        )
        if loc_coef.shape[1] != len(rows.rule.names) or (held and not of_loc):
            raise ValueError(
                "idata and the regression differ in whether loc is known, or in how it moves."
            )
        if ("group_effect" in posterior.data_vars) != (rows.group is not None):
            raise ValueError("idata and the regression differ in whether there is a group.")
        if cells is not None:
            _check_data(groups, rows, cells)
        return cls(
            posterior,
            flat_draws(beta),
            loc_coef,
            np.zeros((samples, 1)) if rows.group is None else flat_draws(posterior["group_effect"]),
        )

    def parameters(
        self, cells: Cells, chosen: slice | Indices, cell: Indices
    ) -> tuple[Floats, Floats]:
        """Return (loc, scale), with a row for each chosen draw and a column for each of `cell`."""
        log_scale = self.beta[chosen] @ cells.matrix.T + self.effects[chosen][:, cells.group]
        scale = np.exp(log_scale + cells.offset)[:, cell]
        return cells.rule.locs(self.loc_coef[chosen], cells.loc_matrix[cell], scale), scale

    def pointwise(self, rows: Observations, cells: Cells) -> Pointwise:
        """Pair each unit, in the order of the rows, with its parameters."""
        parameters = partial(
            self.parameters, cells, cell=np.repeat(cells.of_row, rows.records.count)
        )
        return Pointwise(rows.records.one_row_per_unit(), len(self.beta), parameters)


def _summary_of(cells: Cells) -> xr.Dataset:
    """Return the sufficient statistics, by which a result is matched to its data."""
    totals: dict[str, object] = {
        name: ("cell", getattr(cells, name)) for name in ("units", "failures", "exposure")
    }
    windows = cells.records[cells.records.inspected]
    ends = np.bincount(
        cells.of_record[cells.records.inspected], windows.count * windows.upper, len(cells.units)
    )
    totals |= {
        name: ("cell", x.copy())
        for name, x in (("offset", cells.offset), ("window_ends", ends))
        if x.any()
    }
    if cells.loc_matrix.size:
        totals["loc_covariates"] = ("cell", "loc_term"), cells.loc_matrix.copy()
    return xr.Dataset({"covariates": (("cell", "term"), cells.matrix.copy()), **totals})


def _check_data(groups: Groups, rows: Observations, cells: Cells) -> None:
    constant = groups.get("constant_data", xr.Dataset())
    observed = groups.get("observed_data", xr.Dataset())
    if "loc" in constant.data_vars and float(constant["loc"]) != rows.loc:
        raise ValueError(
            f"idata was fitted with loc={show(float(constant['loc']))}, not {rows.loc}."
        )
    pairs = []
    if "covariates" in constant.data_vars:
        summary = _summary_of(cells)
        if any(
            (x in constant) != (x in summary) for x in ("offset", "window_ends", "loc_covariates")
        ):
            raise ValueError(OTHER_DATA)
        pairs = [(constant[name], ours) for name, ours in summary.items()]
    elif "life" in observed.data_vars and observed["life"].dims == ("row",):
        pairs = [(observed["life"], xr.DataArray(rows.records.time))]
    elif "life" in observed.data_vars and observed["life"].dims == ("record",):
        pairs = [(observed["life"], xr.DataArray(cells.records.time))]
    for theirs, ours in pairs:
        # Sums over reordered rows differ in their last digits.
        tolerance = 1e-12 * float(np.abs(ours).max())
        if theirs.shape != ours.shape or not np.allclose(theirs, ours, rtol=0, atol=tolerance):
            raise ValueError(OTHER_DATA)


def sample_regression(
    model: "Model", rows: Observations, cells: Cells, run: Run, own_loc_prior: bool
) -> Result:
    """Sample the model, and attach the data and the groups that were asked for."""
    import pymc as pm

    needed = [
        x for x in ("beta", rows.rule.variable, "group_sd", "group_effect") if x in model.named_vars
    ]
    run.check_keeps(needed + [x.name for x in model.free_RVs if run.log_prior])
    hard = rows.group is not None or rows.rule.moves or unsettled_cells(cells).any()
    groups = run.sample(model, 0.95 if hard else None)
    groups["posterior"].attrs["loc_prior"] = "custom" if own_loc_prior else "default"
    if run.log_prior:
        result = build_result({"posterior": groups["posterior"]})
        pm.stats.compute_log_prior(result, model=model, progressbar=False)
        groups["log_prior"] = groups_of(result)["log_prior"]
    if run.arrays:
        pointwise = Draws.read(groups, rows, None).pointwise(rows, cells)
        replay = _replay(rows, cells, pointwise.units) if run.posterior_predictive else None
        groups |= pointwise.groups(groups["posterior"], run.log_likelihood, replay, run.rng)
        groups |= data_groups(pointwise.units, "unit", rows.loc)
    else:
        groups |= data_groups(cells.records, "record", rows.loc)
    groups["constant_data"] = groups["constant_data"].merge(_summary_of(cells))
    return build_result(groups)


def _replay(rows: Observations, cells: Cells, units: Records) -> Replay:
    """Rerun type II groups as such, and any other censoring from its estimated law."""
    cell = np.repeat(cells.of_row, rows.records.count)
    members = pd.Series(cell).groupby(cell).indices
    mixed = np.flatnonzero((cells.failures > 0) & (cells.failures < cells.units))
    plain = not units.inspected.any() and units.entry.max() == -np.inf
    if not plain or not_type_two(rows, cells.of_row).any():
        return replay_records(units, [members[index] for index in mixed])

    def replay(rng: np.random.Generator, loc: Floats, scale: Floats) -> tuple[Floats, Floats]:
        lives = draw_lifetimes(rng, units, loc, scale)
        recorded = lives.copy()
        for index in mixed:
            group, r = lives[:, members[index]], int(cells.failures[index])
            recorded[:, members[index]] = np.minimum(group, np.sort(group)[:, [r - 1]])
        return recorded, lives

    return replay
