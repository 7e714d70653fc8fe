"""The posterior of a regression, from `Regression.fit` or from a model of the user's."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from pymc_censexp.bayes.results.draws import (
    flat_draws,
    posterior_variable,
    resolve_names,
    scalar_draws,
)
from pymc_censexp.bayes.results.family import family_of
from pymc_censexp.bayes.results.groups import Groups
from pymc_censexp.bayes.results.posterior import Correction, Panel, Posterior, Reading
from pymc_censexp.bayes.units.evidence import sole_first_failure
from pymc_censexp.bayes.units.pointwise import Pointwise
from pymc_censexp.bayes.units.survivors import Survivors, running_units, still_running
from pymc_censexp.bayes.units.widening import widen_moving, widen_shared
from pymc_censexp.data.records import Records
from pymc_censexp.errors import warn
from pymc_censexp.families.law import Law
from pymc_censexp.inputs.levels import find_levels
from pymc_censexp.quantities import Names, read_quantities
from pymc_censexp.regression.bayes.matching import check_fitted_to
from pymc_censexp.regression.classical.rows import ClassicalRows
from pymc_censexp.regression.rows.cells import Cells
from pymc_censexp.regression.rows.observations import Observations, equal_rows
from pymc_censexp.types import Column, Floats, Indices, Reals

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

# What any release's own model of a regression has sampled.
_OWN_VARIABLES = re.compile(
    r"theta|beta_\d+|gamma|level_loc|loc_(ratio|level|slopes)|group_(sd|effect)|change_sd"
)


class RegressionPosterior(Posterior):
    """Flat draws, with a row for each.

    Attributes
    ----------
    beta, loc_coef, shape : ndarray
        The coefficients of ``log(scale)``, those of the threshold, and one column of shapes.
    effects : ndarray
        A column for each group, NaN if the result does not hold it; without groups, one of zeros.
    """

    def __init__(self, groups: Groups, data: Observations, cells: Cells, reading: Reading) -> None:
        if reading.loc is not None:
            raise ValueError("A Regression takes no loc here, since it has its own.")
        self.data = data
        self.cells = cells
        self.unit = data.outcomes.unit
        self.units = data.given.records.units()
        self.variables = groups["posterior"]
        names = resolve_names(reading.var_names, ("beta", "loc"))
        self.beta = self._read_beta(posterior_variable(groups, names["beta"], "beta"))
        self.size = len(self.beta)
        self.loc_coef = self._read_threshold(names["loc"])
        if ("group_effect" in self.variables) != (data.group is not None):
            raise ValueError("idata and the regression differ in whether there is a group.")
        if reading.check_data:
            check_fitted_to(groups, data, cells)
        self._check_family(groups, reading.family, names.values())
        self.effects = (
            np.zeros((self.size, 1)) if data.group is None else _effects(self.variables, data)
        )
        self.shape = np.ones((self.size, 1))
        if data.family.has_shape:
            self.shape = scalar_draws(groups, "shape", "shape")[:, None]

    def _read_beta(self, variable: xr.DataArray) -> Floats:
        terms = self.data.covariates.names
        variable = _in_order(variable, "term", terms)
        if variable.shape[2:] != (len(terms),):
            raise ValueError(f"idata has {variable.shape[2:]} coefficients, not those of {terms}.")
        return flat_draws(variable)

    def _read_threshold(self, name_of_loc: str) -> Floats:
        rule = self.data.rule
        name = name_of_loc if rule.is_shared else rule.variable
        held = [x for x in (name_of_loc, "gamma", "loc_ratio") if x in self.variables.data_vars]
        draws = np.empty((self.size, 0))
        if name in held:
            draws = flat_draws(_in_order(self.variables[name], "loc_term", rule.names))
            draws = draws.reshape(self.size, -1)
        if draws.shape[1] != len(rule.names) or (held and rule.is_known):
            raise ValueError(
                "idata and the regression differ in whether loc is known, or in how it moves."
            )
        return draws

    def _check_family(self, groups: Groups, stated: str | None, names: Iterable[str]) -> None:
        own = self.data.family
        ours = [x for x in self.variables.data_vars if _OWN_VARIABLES.fullmatch(str(x))]
        stated = stated or (None if own.is_memoryless else own.name)
        if (fitted := family_of(groups, stated, [*names, *ours])).name != own.name:
            raise ValueError(
                f"idata is of the {fitted.name}, and the regression of the {own.name}."
            )

    def effects_of(self, group: Indices, chosen: slice | Indices = slice(None)) -> Floats:
        """Return the chosen draws of these groups' effects."""
        if np.isnan(self.effects[0, group]).any():
            held = self.variables["group_effect"]["group"].to_numpy().tolist()
            raise ValueError(
                f"idata holds the effects of the groups {held} alone, and these rows have others. "
                "Pass the whole result."
            )
        return self.effects[chosen][:, group]

    def law_of(self, cell: Indices, chosen: slice | Indices) -> Law:
        """Return the law with a row for each of the chosen draws, and a column for each `cell`."""
        cells = self.cells
        beta = self.beta[chosen]
        pieces = self.data.pieces
        of_formula = slice(-len(pieces.breaks) if pieces else None)
        log_scale = beta[:, of_formula] @ cells.matrix[:, of_formula].T
        scale = np.exp(log_scale + self.effects_of(cells.group, chosen) + cells.offset)[:, cell]
        if pieces:
            return pieces.law(scale, beta[:, of_formula.stop :])
        loc = self.data.rule.locs(self.loc_coef[chosen], cells.loc_matrix[cell], scale)
        return Law(loc, scale, self.shape[chosen], self.data.family)

    def pointwise(self) -> Pointwise:
        """Pair each unit, in the order of the rows, with its law."""
        given = self.data.given
        cell = np.repeat(self.cells.of_given, given.records.count)
        return Pointwise(given.histories.one_by_one(), self.size, partial(self.law_of, cell))

    def survivors(self, new: int | None) -> Survivors:
        """Return the surviving rows, each with its own covariates."""
        if new is not None:
            raise ValueError("A Regression takes no new here; for fresh units use its predict.")
        data = self.data
        chosen = still_running(data.given.histories)
        alike_from = np.inf
        if data.pieces:
            alike_from = data.pieces.breaks[-1]
        elif data.family.is_memoryless and not data.rule.moves:  # units past every loc are alike
            alike_from = data.rule.locs(self.loc_coef, None, None).max()
        rows = data.given.records[chosen]
        aged = Records.of(np.minimum(rows.lower, alike_from), np.inf, rows.count)
        running, cell = aged.merged_within(self.cells.of_given[chosen])
        return running_units(partial(self.law_of, cell), running)

    def loo_corrections(
        self, loc_prior: TensorVariable | None, scale_prior: TensorVariable | None
    ) -> list[Correction]:
        """Widen the range of the threshold along each way in which it can move."""
        if loc_prior is not None or scale_prior is not None:
            raise ValueError("For a Regression, loo takes no loc_prior or scale_prior.")
        if self.variables.attrs.get("loc_prior") == "custom":
            warn(
                "The terms of the failures that bound the threshold take your prior for it as flat "
                "up to the next failure. If it is not, refit without those units to score them."
            )
        if self.data.rule.is_known:
            return []
        pointwise = self.pointwise()
        if self.data.rule.moves:
            return [partial(widen_moving, pointwise, rise) for rise in self._rises()]
        first = sole_first_failure(pointwise.units)
        return [] if first is None else [partial(widen_shared, pointwise, first, None)]

    def _rises(self) -> list[Callable[[Law], Reals]]:
        """Return how the thresholds rise: level by level if those are free, else together."""
        if self.data.rule.follows_scale:
            return [lambda law: law.scale]
        matrix = np.repeat(self.data.loc_matrix, self.data.records.count, axis=0)
        level = equal_rows(matrix)
        rises = [matrix @ self.cells.model.upward]
        if level.max() + 1 == matrix.shape[1]:
            rises = [1.0 * (level == x) for x in range(matrix.shape[1])]
        return [partial(_whatever_the_law, rise) for rise in rises]

    def panels(self, prob: float, quantities: Names, times: Column) -> dict[str, Panel]:
        """Return the draws of each parameter, beside each classical fit."""
        if read_quantities(quantities, times, family=self.data.family):
            raise ValueError(
                "A Regression takes no times or quantities here: they depend on the covariates, "
                "which its predict takes."
            )
        classical = ClassicalRows(self.data, prob)
        panels = {
            term: Panel(draws, classical.of_term(term), classical.interval_method)
            for term, draws in zip(self.data.covariates.names, self.beta.T, strict=True)
        }
        rule = self.data.rule
        for index, name in enumerate(map(rule.label, rule.names)):
            panels[f"{name} (threshold)" if name in panels else name] = Panel(
                self.loc_coef[:, index],
                classical.of_threshold(index),
                classical.threshold_method,
                shortest=rule.is_shared,
            )
        if self.data.family.has_shape:
            label = "shape (family)" if "shape" in panels else "shape"
            panels[label] = Panel(self.shape[:, 0], classical.of_shape(), classical.interval_method)
        return panels


def _whatever_the_law(rise: Floats, law: Law) -> Floats:
    return rise


def _in_order(variable: xr.DataArray, dim: str, names: Sequence[str]) -> xr.DataArray:
    """Put the elements in the order of `names`, if they are labelled along `dim`."""
    if dim in variable.coords and dim not in variable.dims:
        variable = variable.expand_dims(dim, axis=-1)
    if dim not in variable.coords:
        return variable
    if sorted(fitted := list(map(str, variable[dim].to_numpy()))) != sorted(names):
        raise ValueError(f"idata has the terms {fitted}, not {list(names)}.")
    return variable.isel({dim: list(map(fitted.index, names))})


def _effects(posterior: xr.Dataset, data: Observations) -> Floats:
    """Return the draws of the groups' effects, paired with the regression's levels by label."""
    variable = posterior["group_effect"]
    if "group" not in variable.coords:
        if variable.shape[2:] != (len(data.group_levels),):
            raise ValueError("idata and the regression differ in their number of groups.")
        return flat_draws(variable)
    labels = np.atleast_1d(variable["group"])
    draws = flat_draws(variable).reshape(-1, len(labels))
    place = find_levels(data.group_levels, labels)
    return np.where(place < 0, np.nan, draws[:, place])
