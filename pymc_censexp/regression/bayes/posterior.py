"""Sampling a regression, and reading its draws back."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from pymc_censexp.bayes.results.family import check_family
from pymc_censexp.bayes.results.groups import (
    OTHER_DATA,
    Groups,
    VarNames,
    data_groups,
    flat_draws,
    posterior_variable,
    resolve_names,
    unit_groups,
)
from pymc_censexp.bayes.sampling import Run
from pymc_censexp.bayes.units.pointwise import Pointwise, Replay
from pymc_censexp.bayes.units.replay import draw_lifetimes, replay_records
from pymc_censexp.compat import build_result, groups_of
from pymc_censexp.data.histories import Histories
from pymc_censexp.engine.thresholds import Shared
from pymc_censexp.inputs.levels import find_levels
from pymc_censexp.inputs.scalars import show
from pymc_censexp.regression.bayes.default_prior import unsettled_cells
from pymc_censexp.regression.classical.fitting import not_type_two
from pymc_censexp.regression.rows.cells import Cells
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.types import Floats, Indices, Result

if TYPE_CHECKING:
    from pymc import Model

_SUM_ROUNDING = 1e-12
# What tells the cells of a summary apart comes first, and the sums last.
_CELL_KEYS = (
    *("covariates", "offset", "loc_covariates", "cell_group"),
    *("units", "failures", "exposure", "window_ends"),
)
# What any release's own model of a regression has sampled.
_OWN_VARIABLES = re.compile(
    r"theta|beta_\d+|gamma|level_loc|loc_(ratio|level|slopes)|group_(sd|effect)"
)


@dataclass(frozen=True)
class Draws:
    """Flat draws of a regression; `effects` has a column for each group, or one of zeros.

    `loc_coef` has a column for each coefficient of the threshold. The effects of a group that the
    result does not hold are NaN.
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
        family: str | None = None,
    ) -> "Draws":
        """Read the draws, checking that they were fitted to `cells` if those are given."""
        names, terms = resolve_names(var_names, ("beta", "loc")), rows.covariates.names
        posterior, beta = groups["posterior"], posterior_variable(groups, names["beta"], "beta")
        beta = _in_order(beta, "term", terms)
        if beta.shape[2:] != (len(terms),):
            raise ValueError(f"idata has {beta.shape[2:]} coefficients, not those of {terms}.")
        of_loc = names["loc"] if isinstance(rows.rule, Shared) else rows.rule.variable
        held = [x for x in (names["loc"], "gamma", "loc_ratio") if x in posterior.data_vars]
        samples = beta.sizes["chain"] * beta.sizes["draw"]
        loc_coef = (
            flat_draws(_in_order(posterior[of_loc], "loc_term", rows.rule.names)).reshape(
                samples, -1
            )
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
        ours = [x for x in posterior.data_vars if _OWN_VARIABLES.fullmatch(str(x))]
        check_family(groups, family, [*names.values(), *ours])
        return cls(
            posterior,
            flat_draws(beta),
            loc_coef,
            np.zeros((samples, 1)) if rows.group is None else _effects(posterior, rows),
        )

    def effects_of(self, group: Indices, chosen: slice | Indices = slice(None)) -> Floats:
        """Return the chosen draws of these groups' effects."""
        if np.isnan(self.effects[0, group]).any():
            held = self.posterior["group_effect"]["group"].to_numpy().tolist()
            raise ValueError(
                f"idata holds the effects of the groups {held} alone, and these rows have others. "
                "Pass the whole result."
            )
        return self.effects[chosen][:, group]

    def parameters(
        self, cells: Cells, chosen: slice | Indices, cell: Indices
    ) -> tuple[Floats, Floats]:
        """Return (loc, scale), with a row for each chosen draw and a column for each of `cell`."""
        log_scale = self.beta[chosen] @ cells.matrix.T + self.effects_of(cells.group, chosen)
        scale = np.exp(log_scale + cells.offset)[:, cell]
        return cells.rule.locs(self.loc_coef[chosen], cells.loc_matrix[cell], scale), scale

    def pointwise(self, rows: Observations, cells: Cells) -> Pointwise:
        """Pair each unit, in the order of the rows, with its parameters."""
        parameters = partial(
            self.parameters, cells, cell=np.repeat(cells.of_row, rows.records.count)
        )
        return Pointwise(rows.histories.one_by_one(), len(self.beta), parameters)


def _in_order(variable: xr.DataArray, dim: str, names: Sequence[str]) -> xr.DataArray:
    """Put the elements in the order of `names`, if they are labelled along `dim`."""
    if dim in variable.coords and dim not in variable.dims:
        variable = variable.expand_dims(dim, axis=-1)
    if dim not in variable.coords:
        return variable
    if sorted(fitted := list(map(str, variable[dim].to_numpy()))) != sorted(names):
        raise ValueError(f"idata has the terms {fitted}, not {list(names)}.")
    return variable.isel({dim: list(map(fitted.index, names))})


def _effects(posterior: xr.Dataset, rows: Observations) -> Floats:
    """Return the draws of the groups' effects, paired with the regression's levels by label."""
    variable = posterior["group_effect"]
    if "group" not in variable.coords:
        if variable.shape[2:] != (len(rows.group_levels),):
            raise ValueError("idata and the regression differ in their number of groups.")
        return flat_draws(variable)
    labels = np.atleast_1d(variable["group"])
    draws = flat_draws(variable).reshape(-1, len(labels))
    place = find_levels(rows.group_levels, labels)
    return np.where(place < 0, np.nan, draws[:, place])


def _summary_of(cells: Cells, levels: Sequence[object]) -> xr.Dataset:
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
    if len(levels):
        totals["cell_group"] = "cell", np.array(list(map(str, levels)))[cells.group]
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
    if "covariates" in constant.data_vars:
        if not _same_cells(constant, _summary_of(cells, rows.group_levels), rows.group_levels):
            raise ValueError(OTHER_DATA)
    elif "life" in observed.data_vars and observed["life"].dims in (("row",), ("record",)):
        records = rows.records if observed["life"].dims == ("row",) else cells.records
        if not _close(np.sort(observed["life"]), np.sort(records.time)):
            raise ValueError(OTHER_DATA)


def _same_cells(theirs: xr.Dataset, ours: xr.Dataset, levels: Sequence[object]) -> bool:
    """Compare two summaries, whose cells may come in different orders."""
    if any((x in theirs) != (x in ours) for x in ("offset", "window_ends", "loc_covariates")):
        return False
    names = [x for x in _CELL_KEYS if x in theirs and x in ours]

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
    if "var_names" not in run.options:
        groups["posterior"] = groups["posterior"].assign(_parts_of_beta(model, groups["posterior"]))
    if run.log_prior:
        result = build_result({"posterior": groups["posterior"]})
        pm.stats.compute_log_prior(result, model=model, progressbar=False)
        groups["log_prior"] = groups_of(result)["log_prior"]
    if run.arrays:
        pointwise = Draws.read(groups, rows, None).pointwise(rows, cells)
        replay = _replay(rows, cells, pointwise.units) if run.posterior_predictive else None
        groups |= pointwise.groups(groups["posterior"], run.log_likelihood, replay, run.rng)
        groups |= unit_groups(pointwise.units, rows.loc)
    else:
        groups |= data_groups(cells.records, "record", rows.loc)
    groups["constant_data"] = groups["constant_data"].merge(_summary_of(cells, rows.group_levels))
    return build_result(groups)


def _parts_of_beta(model: "Model", posterior: xr.Dataset) -> dict[str, xr.Variable]:
    """Return the draws of ``theta`` and ``beta_<position>``, on which the priors are put."""
    combination = model["beta"].owner.op.combination
    values = combination.separated(posterior["beta"].to_numpy())
    return {
        name: xr.Variable(("chain", "draw", "axis")[: x.ndim], x)
        for name, x in zip(combination.parts, values, strict=True)
    }


def _replay(rows: Observations, cells: Cells, units: Histories) -> Replay:
    """Rerun type II groups as such, and any other censoring from its estimated law."""
    cell = np.repeat(cells.of_row, rows.records.count)[units.last]
    members = pd.Series(cell).groupby(cell).indices
    ending = np.bincount(cell, minlength=len(cells.failures))
    mixed = np.flatnonzero((cells.failures > 0) & (cells.failures < ending))
    plain = not units.rows.inspected.any() and units.rows.entry.max() == -np.inf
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
