"""The two things from which the law of a row follows: its coded covariates, and coefficients."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from pymc_censexp.classical.coefficients.interface import FittedModel, NewRows
from pymc_censexp.types import Floats, Indices


@dataclass(frozen=True)
class Coded:
    """Rows of covariates.

    Attributes
    ----------
    matrix, offset : ndarray
        The design matrix of ``log(scale)``, and what is added to it.
    loc_matrix : ndarray
        That of the threshold, which may have no columns.
    shape_matrices : dict
        That of each shape that has a formula.
    group, varying : ndarray
        For each effect that varies between groups: the place of the row's own among all the
        effects, and the covariate that it multiplies.
    score : ndarray or None
        In place of its own groups' effects, a row has a sum of effects with this normal score.
    """

    matrix: Floats
    offset: Floats
    loc_matrix: Floats
    shape_matrices: Mapping[str, Floats]
    group: Indices
    varying: Floats
    score: Floats | None = None

    def __len__(self) -> int:
        return len(self.matrix)

    def __getitem__(self, rows: slice | Indices) -> Coded:
        of_shapes = {name: x[rows] for name, x in self.shape_matrices.items()}
        return Coded(
            self.matrix[rows],
            self.offset[rows],
            self.loc_matrix[rows],
            of_shapes,
            self.group[rows],
            self.varying[rows],
            None if self.score is None else self.score[rows],
        )

    @property
    def of_scale(self) -> Floats:
        """The design matrix, and the offset as its last column."""
        return np.column_stack([self.matrix, self.offset])

    @property
    def side_by_side(self) -> Floats:
        """All the covariates in one matrix, without the groups."""
        return np.column_stack(
            [self.matrix, self.offset, self.loc_matrix, *self.shape_matrices.values()]
        )

    @property
    def of_groups(self) -> Floats:
        """All that the groups add to those."""
        return np.column_stack([self.group, self.varying])

    @property
    def as_new_rows(self) -> NewRows:
        """The same, as the classical interval methods take them."""
        return NewRows(self.matrix, self.offset, self.shape_matrices)


@dataclass(frozen=True)
class Coefficients:
    """An estimate, or draws along the first axis.

    Attributes
    ----------
    beta, threshold : ndarray
        The coefficients of ``log(scale)``, and those of the threshold.
    shapes : dict
        For each unknown shape, the coefficients of its formula, or else its one value.
    effects, group_sds : ndarray or None
        Those of all the groups, in the order of `GroupEffects`, and the sd of each kind.
    """

    beta: Floats
    threshold: Floats
    shapes: Mapping[str, Floats] = field(default_factory=dict)
    effects: Floats | None = None
    group_sds: Floats | None = None

    @classmethod
    def of_theta(cls, fitted: FittedModel, theta: Floats) -> Coefficients:
        """Read points in the coordinates of a model whose threshold is known."""
        model = fitted.model
        values = theta @ fitted.whole_to_coef.T
        of_scale, *of_shapes = (values[..., block] for block in model.blocks)
        shapes = {
            shape.name: x if shape.name in model.shape_columns else shape.unlinked(x)
            for shape, x in zip(model.family.unknown, of_shapes, strict=True)
        }
        known = {name: np.full_like(values[..., :1], x) for name, x in model.family.known}
        return cls(of_scale, values[..., :0], shapes | known)

    def __len__(self) -> int:
        return len(self.beta)

    def _mapped(self, function: Callable[[Floats], Floats]) -> Coefficients:
        shapes = {name: function(x) for name, x in self.shapes.items()}
        of_groups = (None if x is None else function(x) for x in (self.effects, self.group_sds))
        return Coefficients(function(self.beta), function(self.threshold), shapes, *of_groups)

    def __getitem__(self, draws: slice | Indices) -> Coefficients:
        return self._mapped(lambda x: x[draws])

    def as_one_draw(self) -> Coefficients:
        """Give an estimate the axis of draws."""
        return self._mapped(lambda x: x[None])

    def mean(self) -> Coefficients:
        """Return the mean of the draws."""
        return self._mapped(lambda x: x.mean(axis=0))

    def spread_of_effects(self, rows: Coded) -> Floats:
        """Return the sd, over all groups, of what they add to the log scale of each row."""
        if self.group_sds is None:
            raise ValueError(
                "An average over the groups needs the sds of their effects. Pass the whole result "
                "of fit."
            )
        return np.sqrt(self.group_sds**2 @ rows.varying.T**2)

    def effects_of(self, rows: Coded) -> Floats | float:
        """Return what its groups add to the log scale of each row."""
        if rows.score is not None:
            return rows.score * self.spread_of_effects(rows)
        if self.effects is None:
            return 0.0
        effects = np.sum(self.effects[..., rows.group] * rows.varying, axis=-1)
        if np.isnan(effects).any():
            raise ValueError(
                "idata holds the effects of some of the groups alone, and these rows have others. "
                "Pass the whole result."
            )
        return effects
