"""The population of some rows, whose law is the mixture of theirs."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import scipy

from pymc_censexp.families.law import Law
from pymc_censexp.families.mixture import Mixture
from pymc_censexp.inputs.columns import read_counts
from pymc_censexp.quantities import Parameter, Quantity
from pymc_censexp.regression.predicting.measures import Units
from pymc_censexp.regression.rows.coded import Coefficients
from pymc_censexp.regression.rows.conditions import tested_rows
from pymc_censexp.regression.rows.observations import Observations, equal_rows, one_row_of_each
from pymc_censexp.types import Floats

_STEP = 0.7  # between two effects, in spreads of log lifetimes
_STEPS = 0.02, 0.7  # the least and the greatest, in sds of the effects
_REACH = 6.0  # in the same
_MOST_DRAWS = 0.995  # the share of the draws for which the step is fine enough


@dataclass(frozen=True, eq=False)
class Population(Units):
    """Units that are at the covariates of each row with these `shares`."""

    shares: Floats = field(kw_only=True)
    scores: Floats | None = field(kw_only=True, default=None)  # of the groups' effects

    @classmethod
    def of(cls, data: Observations, frame: pd.DataFrame, count: Floats) -> Population:
        """Merge the rows that have one law."""
        if not count.sum():
            raise ValueError("There are no units to average over.")
        frame = frame[count > 0]
        coded = data.coded(frame)
        kind = equal_rows(np.column_stack([coded.side_by_side, coded.of_groups]))
        shares = np.bincount(kind, count[count > 0]) / count.sum()
        return cls(frame.iloc[one_row_of_each(kind)], shares=shares)

    def law(self, data: Observations, at: Coefficients) -> Law:
        rows = self.coded(data)
        if self.scores is None:
            return Mixture.of([data.law(rows, at)], [self.shares])
        row, score = np.divmod(np.arange(self.size), len(self.scores))
        weights = scipy.special.softmax(-(self.scores**2) / 2)
        members = data.law(replace(rows[row], score=self.scores[score]), at)
        return Mixture.of([members], [self.shares[row] * weights[score]])

    @property
    def size(self) -> int:
        return len(self.frame) * (1 if self.scores is None else len(self.scores))

    def over_all_groups(self, data: Observations, draws: Coefficients) -> Population:
        """Spread the units over all the groups that there could be.

        The sum of a unit's effects is normal. It is integrated by the trapezoid rule, which
        converges faster than any power of its step, once that is below the spread of log lifetimes.
        """
        rows = self.coded(data)
        of_effects = draws.spread_of_effects(rows)
        within = data.law_in_piece(replace(rows, score=np.zeros(len(rows))), draws)
        ratio = np.quantile(of_effects / within.family.spread(within.shapes), _MOST_DRAWS)
        step = float(np.clip(_STEP / ratio, *_STEPS))
        # The mean life rests on the effects that lie about one sd's worth of sds above 0.
        highest = _REACH + min(float(np.quantile(of_effects, _MOST_DRAWS)), _REACH)
        return replace(self, scores=np.arange(-_REACH, highest, step))

    def check(self, quantities: dict[str, Quantity]) -> None:
        """Refuse the parameters of single units, which a mixture of their laws does not have."""
        own = [name for name, x in quantities.items() if isinstance(x, Parameter)]
        if own and self.size > 1:
            raise ValueError(
                f"{own[0]!r} belongs to the law of one row, and a population of rows has none. Ask "
                "for a life, or for a quantity with a time, such as 'hazard(50)' or 'FIT(87600)'."
            )


def counts_in(data: Observations, frame: pd.DataFrame) -> Floats:
    """Return the units in each new row: 1, unless it has the regression's column of counts."""
    name = data.outcomes.roles.get("count")
    if isinstance(name, str) and name in frame.columns:
        return read_counts(f"Column {name!r}", frame[name]).astype(float)
    return np.ones(len(frame))


def fitted_units(data: Observations) -> tuple[pd.DataFrame, Floats]:
    """Return the covariates with which the fitted units began, and the units in each such row."""
    frame = tested_rows(data)
    for factor in (x.factor for x in data.groups):
        for name, labels in factor.fitted_columns().items():
            frame[name] = frame.get(name, labels)
    is_first = data.histories.places == 0
    return frame[is_first], data.records.count[is_first].astype(float)
