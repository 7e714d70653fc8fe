"""The percentile whose life the data know best, whatever the shapes.

Under heavy censoring a small change of shape moves the scale far, along a curved ridge. The life at
the anchor stays where it is. So searches and samplers move that life in place of the scale, in
steps that follow the spread of log lifetimes there.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pymc_censexp.engine.model import LifeModel
from pymc_censexp.families.base import Family
from pymc_censexp.families.law import Law
from pymc_censexp.families.parameters import Shapes
from pymc_censexp.numerics.special import TINY
from pymc_censexp.types import Floats

_HAZARDS = 1e-12, 2.0  # between which the anchor is kept


@dataclass(frozen=True)
class Anchor:
    """The percentile of a `family` that has this `cumulative_hazard`, among the units that fail."""

    family: Family
    cumulative_hazard: float

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, model: LifeModel, theta: Floats) -> Anchor:
        """Average the log cumulative hazard at the ends of the rows, by their chances of failing.

        For a Weibull under heavy censoring, the life there is uncorrelated with the shape.
        """
        rows = model.records
        law = model.law(theta, np.empty(0)).failing
        hazards = np.maximum(-law.log_survival(rows.near_time), TINY)
        weights = -np.expm1(-hazards) * rows.count
        if model.family.has_cure and rows.failed_units:  # the survivors may tell little of the law
            weights = weights * ~rows.survived
        mean_log = np.average(np.log(np.minimum(hazards, 1 / TINY)), weights=weights)
        return cls(model.family, float(np.clip(np.exp(mean_log), *_HAZARDS)))

    def at(self, shapes: Shapes) -> tuple[Floats, Floats]:
        """Return its log life over the scale, and the spread there.

        That spread is the slope of the log life in the log cumulative hazard: a Weibull's sigma.
        """
        reached = self.cumulative_hazard
        law = Law(0.0, 1.0, shapes, self.family).failing
        log_life = law.family.log_life_at(reached, law.shapes)
        log_hazard = law.family.log_density_of_log(log_life, law.shapes) + reached
        return log_life, reached * np.exp(-log_hazard)
