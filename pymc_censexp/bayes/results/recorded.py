"""The parameters that a user's model gave to its observed variables, as its result records them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pymc_censexp.bayes.results.draws import flat_draws
from pymc_censexp.bayes.results.groups import Groups
from pymc_censexp.families.base import Family, family_named
from pymc_censexp.families.blended import Blended
from pymc_censexp.families.law import Law
from pymc_censexp.families.record import LawRecord, as_text, law_constant, recorded_law
from pymc_censexp.numerics.expression import Expression, in_full_precision
from pymc_censexp.types import Floats, Indices

SAME_PARAMETER = 1e-5  # relative; a model may compute in single precision
_PROBES = 8  # the draws at which the parameters of different rows are compared
_HOLDERS = ("posterior", "constant_data", "observed_data")


def recorded_laws(groups: Groups, variables: Iterable[Hashable] | None = None) -> list[RecordedLaw]:
    """Return the laws of these observed variables, or of all, as far as they are recorded."""
    if "route" in groups["posterior"].attrs:  # a result of `fit` has the parameters themselves
        return []
    constants = groups.get("constant_data", xr.Dataset())
    laws = []
    for name in map(str, groups.get("observed_data", ()) if variables is None else variables):
        law = recorded_law(name, constants.data_vars)
        record = law and LawRecord.unpacked(constants[law_constant(name, law)].to_numpy())
        if law and record:
            laws.append(RecordedLaw(groups, name, law, record))
    return laws


class RecordedLaw:
    """The law of the observed variable `name`, with a column for each of its tests or rows.

    A result that was cut, as by ``sel(lot="B")``, has NaN where it has lost a column's variables.
    """

    def __init__(self, groups: Groups, name: str, law: str, record: LawRecord) -> None:
        self.groups = groups
        self.name = name
        self.family_name = law.lower()
        self.record = record
        self.observed = groups["observed_data"][name]
        self.size = groups["posterior"].sizes["chain"] * groups["posterior"].sizes["draw"]
        self.probes = np.linspace(0, self.size - 1, _PROBES).astype(np.intp)
        self._expression = Expression(record.steps)
        self._variables = {
            place: step.setting
            for place, step in enumerate(record.steps)
            if step.operation == "variable"
        }

    @property
    def variable_names(self) -> list[str]:
        """The names of the model's variables from which the parameters follow."""
        return [name for name, _ in self._variables.values()]

    @property
    def mixture(self) -> Blended | None:
        """The family, if the law is a mixture whose parameters are recorded."""
        parts = tuple(map(family_named, self.record.parts))
        return Blended(parts=parts) if parts else None

    @cached_property
    def obstacle(self) -> str:
        """Why the parameters cannot be worked out, and the way out; empty if they can."""
        if self.record.obstacle:
            return (
                f"they are computed with {self.record.obstacle}, which a result cannot record. "
                "Pass model=, or wrap each in pymc.Deterministic and sample again"
            )
        if not self.record.parameters:
            return "its law is not one whose parameters are recorded"
        names = self.variable_names
        if missing := [x for x in names if self._find(x) is None]:
            return f"idata lacks {missing}, from which they follow. Pass the whole result"
        try:
            if self.is_known.any():
                return ""
        except (IndexError, ValueError):  # the arrays no longer fit together
            pass
        return f"idata holds only a part of {names}, from which they follow. Pass the whole result"

    def parameters(
        self, chosen: slice | Indices, columns: slice | Indices = slice(None)
    ) -> dict[str, Floats]:
        """Return each parameter, with a row for each of the chosen draws.

        One that all columns share has a single column.
        """
        draws, order = np.unique(np.arange(self.size)[chosen], return_inverse=True)
        found: dict[str, list[Floats]] = {role: [] for role in self.record.parameters}
        for draw in draws:
            inputs = {place: x[draw % len(x)] for place, x in self._inputs.items()}
            values = self._expression.values(inputs)
            for role, place in self.record.parameters.items():
                value = np.ravel(values[place])
                found[role].append(value if len(value) == 1 else value[columns].copy())
        return {role: np.array(rows, float)[order] for role, rows in found.items()}

    def law_of(self, family: Family, columns: Indices, chosen: slice | Indices) -> Law:
        """Return the law with a row for each of the chosen draws, and these columns."""
        found = self.parameters(chosen, columns)
        scale = np.broadcast_to(found["scale"], (len(found["scale"]), len(columns)))
        return Law.named(family, found | {"scale": scale})

    @cached_property
    def probed(self) -> Floats:
        """All the parameters at a few draws, as a matrix with the law's columns."""
        return np.vstack(np.broadcast_arrays(*self.parameters(self.probes).values()))

    @property
    def is_known(self) -> NDArray[np.bool_]:
        """Whether the result holds all that each column needs."""
        return ~np.isnan(self.probed).any(axis=0)

    @property
    def only_column(self) -> int | None:
        """The column that stands for all that are left in the result; None if they differ."""
        left = self.is_known
        dim = self.record.dim
        labels = self.record.labels.get(dim or "", [])
        if len(labels) == len(left) and dim in self.observed.coords:
            kept = np.isin(labels, as_text(np.atleast_1d(self.observed[dim])))
            left = left & kept if kept.any() else left
        columns = np.flatnonzero(left)
        is_one = len(columns) and np.all(self.probed[:, columns] == self.probed[:, columns[:1]])
        return int(columns[0]) if is_one else None

    def _find(self, name: str) -> xr.DataArray | None:
        holders = (self.groups.get(x, xr.Dataset()) for x in _HOLDERS)
        return next((x[name] for x in holders if name in x.data_vars), None)

    @cached_property
    def _inputs(self) -> dict[int, NDArray[Any]]:
        """The variables with their draws along the first axis; data have one draw."""
        inputs = {}
        for place, (name, dims) in self._variables.items():
            variable = self._find(name)
            assert variable is not None
            if "draw" not in variable.dims:
                variable = variable.drop_vars(["chain", "draw"], errors="ignore")
                variable = variable.expand_dims(["chain", "draw"])
            inputs[place] = in_full_precision(flat_draws(self._in_place(variable, name, dims)))
        return inputs

    def _in_place(self, variable: xr.DataArray, name: str, dims: list[str | None]) -> xr.DataArray:
        """Put each element where the model had it, and NaN where one has been cut away."""
        named = [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(dims)]
        for dim in (x for x in named if x in variable.coords):
            if dim not in variable.dims:
                variable = variable.expand_dims(dim)
            held = as_text(variable.indexes[dim])
            labels = self.record.labels.get(dim) or _positions(variable.indexes[dim])
            if held != labels and set(held) <= set(labels):
                variable = variable.drop_vars(dim).assign_coords({dim: held}).reindex({dim: labels})
        if set(variable.dims) == {"chain", "draw", *named}:
            return variable.transpose("chain", "draw", *named)
        if not dims and variable.ndim == 3:  # some versions of ArviZ give a scalar one element
            return variable.squeeze([x for x in variable.dims if x not in ("chain", "draw")])
        if variable.ndim != 2 + len(dims):
            raise ValueError(f"{name} has lost a dimension.")
        return variable


def _positions(index: Any) -> list[str]:
    """Return the labels that ArviZ gives to a dimension without any, up to the last of `index`."""
    return as_text(range(index.max() + 1)) if index.dtype.kind in "iu" else []
