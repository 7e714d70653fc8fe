"""The posterior of a regression, from `Regression.fit` or from a model of the user's."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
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
from pymc_censexp.bayes.units.widening import whatever_the_law, widen_moving, widen_shared
from pymc_censexp.data.records import Records
from pymc_censexp.errors import warn
from pymc_censexp.families.law import Law
from pymc_censexp.inputs.levels import find_levels
from pymc_censexp.quantities import Names, read_quantities
from pymc_censexp.regression.bayes.matching import check_fitted_to
from pymc_censexp.regression.classical.estimate import parameter_labels
from pymc_censexp.regression.classical.rows import ClassicalRows
from pymc_censexp.regression.rows.cells import Cells
from pymc_censexp.regression.rows.coded import Coefficients
from pymc_censexp.regression.rows.exposure import reading_of
from pymc_censexp.regression.rows.groups import Varying
from pymc_censexp.regression.rows.observations import Observations, equal_rows
from pymc_censexp.regression.rows.shapes import variable_of_shape
from pymc_censexp.types import Column, Floats, Indices, Reals

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

# What any release's own model of a regression has sampled.
_OWN_VARIABLES = re.compile(
    r"theta|beta_\d+|gamma|level_loc|loc_(ratio|level|slopes)|group_(sd|effect)|change_sd|.+\|.+"
)
_OF_GROUPS = re.compile(r"group_effect|.+\|.+")


class RegressionPosterior(Posterior):
    """The flat draws, as `coefficients`. The effect of a group that the result lacks is NaN."""

    def __init__(self, groups: Groups, data: Observations, cells: Cells, reading: Reading) -> None:
        if reading.loc is not None:
            raise ValueError("A Regression takes no loc here, since it has its own.")
        self.data = data
        self.cells = cells
        self.unit = data.outcomes.unit
        self.units = data.given.records.units()
        self.variables = groups["posterior"]
        names = resolve_names(reading.var_names, ("beta", "loc"))
        variable = posterior_variable(groups, names["beta"], "beta")
        self.beta = _coefficients(variable, "term", data.covariates.names)
        self.size = len(self.beta)
        threshold = self._read_threshold(names["loc"])
        fitted = {x for x in self.variables.data_vars if _OF_GROUPS.fullmatch(str(x))}
        if fitted - set(data.groups.variables) or {x.variable for x in data.groups} - fitted:
            raise ValueError(
                "idata and the regression differ in whether there is a group, or which."
            )
        if reading.check_data:
            check_fitted_to(groups, data, cells)
        self._check_family(groups, reading, names.values())
        shapes = {x.name: self._read_shape(groups, x.name) for x in data.family.unknown}
        self.coefficients = Coefficients(self.beta, threshold, shapes, *self._read_groups())

    def _read_groups(self) -> tuple[Floats | None, Floats | None]:
        groups = self.data.groups
        if not groups:
            return None, None
        effects = np.hstack([_effects(self.variables, x) for x in groups])
        if not all(x.sd in self.variables for x in groups):
            return effects, None
        return effects, np.column_stack([flat_draws(self.variables[x.sd]) for x in groups])

    def _read_shape(self, groups: Groups, name: str) -> Floats:
        variable, dim = variable_of_shape(name)
        formula = self.data.shape_formulas.get(name)
        if (variable in self.variables) != (formula is not None):
            raise ValueError(f"idata and the regression differ in whether {name} has a formula.")
        if formula is None:
            return scalar_draws(groups, name, name)[:, None]
        return _coefficients(self.variables[variable], dim, formula.covariates.names)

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

    def _check_family(self, groups: Groups, reading: Reading, names: Iterable[str]) -> None:
        own = self.data.family
        is_named = reading.var_names is not None
        ours = [x for x in self.variables.data_vars if _OWN_VARIABLES.fullmatch(str(x))]
        stated = reading.family or (None if own.is_memoryless else own.name)
        parameters = [*names, *ours, *own.names, *(variable_of_shape(x)[0] for x in own.names)]
        if (fitted := family_of(groups, stated, parameters, is_named=is_named)).name != own.name:
            raise ValueError(
                f"idata is of the {fitted.name}, and the regression of the {own.name}."
            )
        has_draws = any(name in self.variables for name, _ in own.known)
        if has_draws or (fitted.known and fitted.known != own.known):
            raise ValueError(
                "idata and the regression differ in the shape that they take as known."
            )
        if (
            self.variables.attrs.get("exposure", "current") != reading_of(self.data)
            and "route" in self.variables.attrs
        ):
            raise ValueError("idata and the regression differ in their exposure.")

    @property
    def listed_coefficients(self) -> Floats:
        """The draws of those that an estimate lists: of ``log(scale)``, and of the shapes."""
        at = self.coefficients
        return np.hstack([at.beta, *(at.shapes[name] for name in self.data.shape_formulas)])

    def with_a_new_group(self, rng: np.random.Generator) -> Coefficients:
        """Return the draws, with an effect for a group that was not fitted."""
        at = self.coefficients
        if at.effects is None or at.group_sds is None:
            return at
        groups = self.data.groups
        effects = at.effects.copy()
        of_new = [int(start) + x.size for start, x in zip(groups.starts, groups, strict=True)]
        effects[:, of_new] = rng.normal(0.0, at.group_sds)
        return replace(at, effects=effects)

    def law_of(self, cell: Indices, chosen: slice | Indices) -> Law:
        """Return the law with a row for each of the chosen draws, and a column for each `cell`."""
        of_cells = self.data.law(self.cells.coded, self.coefficients[chosen])
        law = self.cells.model.along_steps(of_cells).select(cell)
        return replace(law, scale=np.broadcast_to(law.scale, (np.shape(law.scale)[0], len(cell))))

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
            alike_from = data.rule.locs(self.coefficients.threshold, None, None).max()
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
        return [partial(whatever_the_law, rise) for rise in rises]

    def panels(
        self, prob: float, quantities: Names, times: Column, given: float | None
    ) -> dict[str, Panel]:
        """Return the draws of each parameter, beside each classical fit."""
        if read_quantities(quantities, times, family=self.data.family) or given is not None:
            raise ValueError(
                "A Regression takes no times or quantities here: they depend on the covariates, "
                "which its predict takes."
            )
        classical = ClassicalRows(self.data, prob)
        data = self.data
        at = self.coefficients
        constants = [x for x in data.family.unknown if x.name not in data.shape_formulas]
        of_terms = [
            Panel(draws, classical.of_term(term), classical.interval_method)
            for term, draws in zip(data.coefficient_names, self.listed_coefficients.T, strict=True)
        ]
        of_threshold = [
            Panel(x, classical.of_threshold(index), classical.threshold_method, data.rule.is_shared)
            for index, x in enumerate(at.threshold.T)
        ]
        of_shapes = [
            Panel(at.shapes[x.name][:, 0], classical.of_shape(x), classical.interval_method)
            for x in constants
        ]
        labels = parameter_labels(data.coefficient_names, data.rule, [x.name for x in constants])
        return dict(zip(labels, [*of_terms, *of_threshold, *of_shapes], strict=True))


def _coefficients(variable: xr.DataArray, dim: str, terms: Sequence[str]) -> Floats:
    variable = _in_order(variable, dim, terms)
    if variable.shape[2:] != (len(terms),):
        raise ValueError(f"idata has {variable.shape[2:]} coefficients, not those of {terms}.")
    return flat_draws(variable)


def _in_order(variable: xr.DataArray, dim: str, names: Sequence[str]) -> xr.DataArray:
    """Put the elements in the order of `names`, if they are labelled along `dim`."""
    if dim in variable.coords and dim not in variable.dims:
        variable = variable.expand_dims(dim, axis=-1)
    if dim not in variable.coords:
        return variable
    if sorted(fitted := list(map(str, variable[dim].to_numpy()))) != sorted(names):
        raise ValueError(f"idata has the terms {fitted}, not {list(names)}.")
    return variable.isel({dim: list(map(fitted.index, names))})


def _effects(posterior: xr.Dataset, varying: Varying) -> Floats:
    """Return the groups' effects, paired with the levels by label, and NaN for a new group."""
    variable = posterior[varying.variable]
    if varying.dim not in variable.coords:
        if variable.shape[2:] != (varying.size,):
            raise ValueError("idata and the regression differ in their number of groups.")
        return np.pad(flat_draws(variable), [(0, 0), (0, 1)], constant_values=np.nan)
    labels = np.atleast_1d(variable[varying.dim])
    draws = flat_draws(variable).reshape(-1, len(labels))
    place = np.append(find_levels(varying.factor.levels, labels), -1)
    return np.where(place < 0, np.nan, draws[:, place])
