"""Sampling a regression, and the groups that come with its draws."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from pymc_censexp.bayes.results.groups import data_groups, unit_groups
from pymc_censexp.bayes.results.posterior import Reading
from pymc_censexp.bayes.sampling import Run, target_acceptance
from pymc_censexp.bayes.units.pointwise import Replay
from pymc_censexp.bayes.units.replay import draw_lifetimes, replay_records
from pymc_censexp.compat import build_result, groups_of
from pymc_censexp.families.law import Law
from pymc_censexp.regression.bayes.default_prior import unsettled_cells
from pymc_censexp.regression.bayes.matching import law_attributes, summary_of
from pymc_censexp.regression.bayes.posterior import RegressionPosterior
from pymc_censexp.regression.rows.cells import Cells
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.regression.rows.shapes import variable_of_shape
from pymc_censexp.types import Floats, Result

if TYPE_CHECKING:
    from pymc import Model


def sample_regression(
    model: Model, data: Observations, cells: Cells, run: Run, own_loc_prior: bool, prior_only: bool
) -> Result:
    """Sample the model, and attach the data and the groups that were asked for."""
    import pymc as pm

    parameters: tuple[str, ...] = (
        "beta",
        *data.family.names,
        data.rule.variable,
        *data.groups.variables,
    )
    parameters += tuple(variable_of_shape(name)[0] for name in data.shape_formulas)
    needed = [x for x in parameters if x in model.named_vars]
    run.check_keeps(needed + [x.name for x in model.free_RVs if run.log_prior])
    if prior_only:
        from pymc_censexp.regression.bayes.prior_only import draw_from_priors

        groups = draw_from_priors(model, data, run)
    else:
        groups = run.sample(
            model, target_acceptance(data.family, is_hard=_is_hard(model, data, cells))
        )
    loc_prior = "custom" if own_loc_prior else "default"
    groups["posterior"].attrs.update(law_attributes(data), loc_prior=loc_prior)
    if "var_names" not in run.options:
        groups["posterior"] = groups["posterior"].assign(_parts_of_beta(model, groups["posterior"]))
    if run.log_prior:
        result = build_result({"posterior": groups["posterior"]})
        # The law of the groups' effects is part of the model: to weaken it would undo the pooling.
        effects = [x.variable for x in data.groups]
        names = [x.name for x in model.free_RVs if x.name not in effects]
        pm.stats.compute_log_prior(result, var_names=names, model=model, progressbar=False)
        groups["log_prior"] = groups_of(result)["log_prior"]
    if run.arrays:
        pointwise = RegressionPosterior(groups, data, cells, Reading(check_data=False)).pointwise()
        replay = _replay(data, cells) if run.posterior_predictive else None
        groups |= pointwise.groups(groups["posterior"], run.log_likelihood, replay, run.rng)
        times = np.repeat(data.given.written_records.time, data.given.records.count)
        groups |= unit_groups(pointwise.units, data.loc, times)
    else:
        groups |= data_groups(cells.records, "record", data.loc)
    groups["constant_data"] = groups["constant_data"].merge(summary_of(cells, data.groups))
    return build_result(groups | ({"prior": groups["posterior"]} if prior_only else {}))


def _is_hard(model: Model, data: Observations, cells: Cells) -> bool:
    """Tell whether the posterior may have a funnel, a wall or a long tail."""
    has_levels = data.groups or data.shape_formulas or "change_sd" in model.named_vars
    has_wall = data.rule.moves or (data.family.has_shape and data.loc is None)
    return bool(has_levels or has_wall or data.steps or unsettled_cells(cells).any())


def _parts_of_beta(model: Model, posterior: xr.Dataset) -> dict[str, xr.Variable]:
    """Return the draws of ``theta`` and ``beta_<position>``, on which the priors are put."""
    combination = model["beta"].owner.op.combination
    values = combination.separated(posterior["beta"].to_numpy())
    return {
        name: xr.Variable(("chain", "draw", "axis")[: x.ndim], x)
        for name, x in zip(combination.parts, values, strict=True)
        if name != "walk"
    }


def _replay(data: Observations, cells: Cells) -> Replay:
    """Rerun type II groups as such, and any other censoring from its estimated law."""
    units = data.given.as_recorded().histories.one_by_one()
    cell = np.repeat(cells.of_given, data.given.records.count)[units.last]
    members = pd.Series(cell).groupby(cell).indices
    sizes = np.bincount(cell)
    failures = np.bincount(cell, ~units.whole.survived)
    censored = np.flatnonzero((failures > 0) & (failures < sizes))
    rows = data.records
    if rows.inspected.any() or rows.has_late_entry or data.not_type_two(cells.of_row).any():
        return replay_records(units, [members[index] for index in censored], data.rounded_to)

    def replay(rng: np.random.Generator, law: Law) -> tuple[Floats, Floats]:
        lives = draw_lifetimes(rng, units, law)
        recorded = lives.copy()
        for index in censored:
            group = lives[:, members[index]]
            last_failure = np.sort(group)[:, [int(failures[index]) - 1]]
            recorded[:, members[index]] = np.minimum(group, last_failure)
        return recorded, lives

    return replay
