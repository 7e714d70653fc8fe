"""Sampling a regression, and the groups that come with its draws."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from pymc_censexp.bayes.results.groups import data_groups, unit_groups
from pymc_censexp.bayes.results.posterior import Reading
from pymc_censexp.bayes.sampling import CAREFUL_ACCEPTANCE, Run
from pymc_censexp.bayes.units.pointwise import Replay
from pymc_censexp.bayes.units.replay import draw_lifetimes, replay_records
from pymc_censexp.compat import build_result, groups_of
from pymc_censexp.families.law import Law
from pymc_censexp.regression.bayes.default_prior import unsettled_cells
from pymc_censexp.regression.bayes.matching import summary_of
from pymc_censexp.regression.bayes.posterior import RegressionPosterior
from pymc_censexp.regression.rows.cells import Cells
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.types import Floats, Result

if TYPE_CHECKING:
    from pymc import Model


def sample_regression(
    model: Model, data: Observations, cells: Cells, run: Run, own_loc_prior: bool
) -> Result:
    """Sample the model, and attach the data and the groups that were asked for."""
    import pymc as pm

    parameters = ("beta", "shape", data.rule.variable, "group_sd", "group_effect")
    needed = [x for x in parameters if x in model.named_vars]
    run.check_keeps(needed + [x.name for x in model.free_RVs if run.log_prior])
    is_hard = data.group is not None or data.rule.moves or bool(unsettled_cells(cells).any())
    is_hard |= (data.family.has_shape and data.loc is None) or "change_sd" in model.named_vars
    groups = run.sample(model, CAREFUL_ACCEPTANCE if is_hard else None)
    loc_prior = "custom" if own_loc_prior else "default"
    groups["posterior"].attrs.update(family=data.family.name, loc_prior=loc_prior)
    if "var_names" not in run.options:
        groups["posterior"] = groups["posterior"].assign(_parts_of_beta(model, groups["posterior"]))
    if run.log_prior:
        result = build_result({"posterior": groups["posterior"]})
        pm.stats.compute_log_prior(result, model=model, progressbar=False)
        groups["log_prior"] = groups_of(result)["log_prior"]
    if run.arrays:
        pointwise = RegressionPosterior(groups, data, cells, Reading(check_data=False)).pointwise()
        replay = _replay(data, cells) if run.posterior_predictive else None
        groups |= pointwise.groups(groups["posterior"], run.log_likelihood, replay, run.rng)
        times = np.repeat(data.given.recorded.time, data.given.records.count)
        groups |= unit_groups(pointwise.units, data.loc, times)
    else:
        groups |= data_groups(cells.records, "record", data.loc)
    groups["constant_data"] = groups["constant_data"].merge(summary_of(cells, data.group_levels))
    return build_result(groups)


def _parts_of_beta(model: Model, posterior: xr.Dataset) -> dict[str, xr.Variable]:
    """Return the draws of ``theta`` and ``beta_<position>``, on which the priors are put."""
    combination = model["beta"].owner.op.combination
    values = combination.separated(posterior["beta"].to_numpy())
    return {
        name: xr.Variable(("chain", "draw", "axis")[: x.ndim], x)
        for name, x in zip(combination.parts, values, strict=True)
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
