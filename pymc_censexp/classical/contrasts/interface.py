"""What every interval method of a regression provides.

A contrast is a row of weights on the coefficients of ``log(scale)``: a unit vector gives one
coefficient, and a row of the design matrix gives that row's log scale.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymc_censexp.classical.limits.interface import Limits
from pymc_censexp.data.records import Records
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import Maximum
from pymc_censexp.engine.thresholds import Rule
from pymc_censexp.families.base import Family
from pymc_censexp.families.law import Law
from pymc_censexp.quantities import REAL_LINE
from pymc_censexp.storage import State
from pymc_censexp.types import Floats


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A model in orthonormal coordinates, its MLE, and the matrix from those to coefficients."""

    model: LifeModel
    best: Maximum
    to_coef: Floats

    @property
    def law(self) -> Law:
        """The fitted law of each record."""
        return self.model.law(self.best.theta, self.best.coef)

    def to_state(self) -> State:
        """Return plain data; the estimate that holds this stores the rule and the family."""
        model = self.model
        arrays = {name: getattr(model, name) for name in ("columns", "loc_matrix", "offset")}
        return {
            "model": arrays | {"recorded_share_clocked": model.recorded_share_clocked},
            "records": model.records.columns,
            "best": vars(self.best),
            "to_coef": self.to_coef,
        }

    @classmethod
    def from_state(cls, state: State, rule: Rule, family: Family) -> FittedModel:
        """Undo `to_state`."""
        records = Records(*state["records"])
        model = LifeModel(records=records, rule=rule, family=family, **state["model"])
        return cls(model, Maximum(**state["best"]), state["to_coef"])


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
