"""What every interval method of a regression provides.

A contrast is a row of weights on the coefficients of ``log(scale)``: a unit vector gives one
coefficient, and a row of the design matrix gives that row's log scale. If a shape has a formula,
the weights may go on to its coefficients.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import scipy

from pymc_censexp.classical.limits.interface import Limits
from pymc_censexp.data.records import Records
from pymc_censexp.engine.model import ONE, LifeModel
from pymc_censexp.engine.newton import Maximum
from pymc_censexp.engine.steps import Steps
from pymc_censexp.engine.thresholds import Rule
from pymc_censexp.families.base import Family
from pymc_censexp.families.law import Law
from pymc_censexp.quantities import REAL_LINE
from pymc_censexp.storage import State
from pymc_censexp.types import Floats, Reals


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A model in orthonormal coordinates, its MLE, and the matrices from those to coefficients.

    `to_coef` is that of ``log(scale)``, and `to_shape_coef` has one for each shape with a formula.
    """

    model: LifeModel
    best: Maximum
    to_coef: Floats
    to_shape_coef: Mapping[str, Floats] = field(default_factory=dict)

    @cached_property
    def whole_to_coef(self) -> Floats:
        """The matrix for all of `theta`; the link of a constant shape stays as it is."""
        of_shapes = (self.to_shape_coef.get(x.name, ONE) for x in self.model.family.unknown)
        return scipy.linalg.block_diag(self.to_coef, *of_shapes)

    @cached_property
    def to_listed(self) -> Floats:
        """Its rows for the coefficients that an estimate lists: those that belong to formulas."""
        model = self.model
        has_formula = [True, *(x.name in model.shape_columns for x in model.family.unknown)]
        widths = [x.stop - x.start for x in model.blocks]
        return self.whole_to_coef[np.repeat(has_formula, widths)]

    @property
    def law(self) -> Law:
        """The fitted law of each record."""
        return self.model.law(self.best.theta, self.best.coef)

    def to_state(self) -> State:
        """Return plain data; the estimate that holds this stores the rule and the family."""
        model = self.model
        arrays = {name: getattr(model, name) for name in ("columns", "loc_matrix", "offset")}
        arrays["shape_columns"] = dict(model.shape_columns)
        return {
            "model": arrays | {"recorded_share_clocked": model.recorded_share_clocked},
            "steps": model.steps and vars(model.steps),
            "known": dict(model.family.known),
            "to_shape_coef": dict(self.to_shape_coef),
            "records": model.records.columns,
            "best": vars(self.best),
            "to_coef": self.to_coef,
        }

    @classmethod
    def from_state(cls, state: State, rule: Rule, family: Family) -> FittedModel:
        """Undo `to_state`."""
        records = Records(*state["records"])
        steps = Steps(**state["steps"]) if state.get("steps") else None
        family = family.with_shape(state.get("known") or None)
        model = LifeModel(records=records, rule=rule, family=family, steps=steps, **state["model"])
        return cls(
            model, Maximum(**state["best"]), state["to_coef"], state.get("to_shape_coef", {})
        )


class NewRows(NamedTuple):
    """Rows for which limits are wanted: their contrasts, and what is added to their log scales.

    `of_shapes` holds their covariates for each shape that has a formula.
    """

    contrasts: Floats
    offset: Reals = 0.0
    of_shapes: Mapping[str, Floats] = MappingProxyType({})


class JointDraws(NamedTuple):
    """Draws along the rows: of the threshold's coefficients, and of the contrasts."""

    coef: Floats
    contrasts: Floats


class ContrastMethod(ABC):
    """Limits and tests for contrasts."""

    name: str
    simulates = False

    @abstractmethod
    def limits(self, contrasts: Floats) -> Limits:
        """Return the limits of all the contrasts, as arrays."""

    @abstractmethod
    def scores_at_zero(self, contrasts: Floats) -> Floats:
        """Return the normal score of each contrast's test against zero."""

    def warn_if_misleading(self, contrasts: Floats, prob: float, side: str) -> None:  # noqa: B027
        """Warn if these limits miss too often."""


class CalibratedMethod(ContrastMethod):
    """A method that holds at few failures, and allows for the other parameters."""

    fitted: FittedModel

    @abstractmethod
    def draws(self, contrasts: Floats) -> JointDraws | None:
        """Return draws whose quantiles are limits; None if the failures are too few for any."""

    def unlimited(self, contrasts: Floats) -> Limits:
        """Return the whole line for each contrast."""
        return Limits(
            self.name,
            False,
            REAL_LINE,
            lambda p: np.full(len(contrasts), math.copysign(math.inf, p - 0.5)),
        )
