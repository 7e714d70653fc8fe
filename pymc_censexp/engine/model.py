"""The model that a test and a regression share: one test is a regression with no covariates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.records import Rank, Records, Tie
from pymc_censexp.engine.rows import row_terms, tie_term
from pymc_censexp.engine.thresholds import Known, Rule, Shared
from pymc_censexp.families.base import Family
from pymc_censexp.families.law import EXPONENTIAL, Law
from pymc_censexp.types import Floats, Indices, Reals


@dataclass(frozen=True, eq=False, kw_only=True)
class LifeModel:
    """Rows, a family, and how the parameters of each row come about.

    `theta` holds the coefficients of ``log(scale) = columns @ theta + offset`` and then, if the
    family has a shape, its logarithm. `coef` holds those of the threshold, which `rule` applies to
    `loc_matrix`. Both may have a leading axis, for many points at once.
    """

    records: Records
    columns: Floats
    rule: Rule
    loc_matrix: Floats
    offset: Reals = 0.0
    family: Family = EXPONENTIAL
    rank: Rank | None = None
    ties: tuple[Tie, ...] = ()
    recorded_share_clocked: float | None = None

    @classmethod
    def of_test(cls, test: LifeTest, loc: float | None, family: Family) -> LifeModel:
        """Return the model whose one coefficient is ``log(scale)``."""
        if not family.is_memoryless:
            test.plan.require_units(f"The {family.name}")
        return cls(
            records=test.records,
            columns=np.ones((1, 1)),
            rule=Shared() if loc is None else Known(loc),
            loc_matrix=np.empty((1, 0)),
            family=family,
            rank=test.rank,
            ties=test.ties,
        )

    @property
    def width(self) -> int:
        """The number of coefficients of ``log(scale)``."""
        return self.columns.shape[1]

    @property
    def share_clocked(self) -> float:
        """That of the rows as they were recorded, which collapsed records no longer show."""
        recorded = self.recorded_share_clocked
        return self.records.share_clocked if recorded is None else recorded

    @property
    def known_loc(self) -> float:
        """The threshold, if `rule` gives it."""
        return float(self.rule.locs(np.empty(0), None, None).item())

    @property
    def needs_search(self) -> bool:
        """Whether the MLE of the threshold is neither given nor simply the first failure."""
        is_first_failure = self.family.is_memoryless and not self.records.inspected.any()
        return self.rule.moves or (self.rule.is_shared and not is_first_failure)

    def shapes(self, theta: Floats) -> Reals:
        """Return the shape that goes with each `theta`."""
        return (
            np.exp(theta[..., self.width :])
            if self.family.known_shape is None
            else self.family.known_shape
        )

    def select(self, rows: Indices) -> LifeModel:
        """Return the model of some of the rows, which have no ties and a threshold in common."""
        columns = self.columns if len(self.columns) == 1 else self.columns[rows]
        offset = np.broadcast_to(self.offset, len(self.records))[rows]
        return replace(self, records=self.records[rows], columns=columns, offset=offset)

    def at_threshold(self, loc: float) -> LifeModel:
        """Return the model with its threshold known."""
        return replace(self, rule=Known(loc))

    def scales(self, theta: Floats) -> Floats:
        """Return the scale of each record."""
        return np.exp(theta[..., : self.width] @ self.columns.T + self.offset)

    def law(self, theta: Floats, coef: Floats) -> Law:
        """Return the law of each record."""
        scale = self.scales(theta)
        loc = self.rule.locs(coef, self.loc_matrix, scale)
        return Law(loc, scale, self.shapes(theta), self.family)

    def record_terms(self, law: Law) -> Floats:
        """Return the log-likelihood of all the units of each record."""
        terms = row_terms(self.records, law, self.rank)
        terms *= self.records.count
        for tie in self.ties:
            terms[..., tie.row] += tie_term(tie, law)
        return terms

    def log_likelihood(self, theta: Floats, coef: Floats) -> Floats:
        """Return the log-likelihood, without the constant that counts orderings."""
        return self.record_terms(self.law(theta, coef)).sum(axis=-1)

    # No threshold may pass a failure. The methods below describe that constraint.

    def loc_gradient(self, scale: Floats) -> Floats:
        """Return how each record's threshold moves with each of its coefficients."""
        unit_steps = np.eye(len(self.rule.names))
        slopes = self.rule.locs(unit_steps, self.loc_matrix, scale)
        return np.broadcast_to(slopes, (len(unit_steps), len(scale))).T

    @cached_property
    def upward(self) -> Floats:
        """A change of `coef` that raises the threshold of every record that failed."""
        return self.rule.upward(self.loc_matrix[~self.records.survived])

    def slack(self, theta: Floats, coef: Floats) -> Floats:
        """Return how far `coef` can move `upward` before a threshold meets a failure."""
        scale = self.scales(theta) if self.rule.follows_scale else np.ones(1)
        loc = self.rule.locs(coef, self.loc_matrix, scale)
        rise = self.rule.locs(self.upward, self.loc_matrix, scale)
        rise = np.where(self.records.survived, 1.0, rise)  # their upper ends are infinite
        return np.min((self.records.upper - loc) / rise, axis=-1)

    def typical_slack(self, scale: Floats) -> float:
        """Return about the `slack` of the true threshold: the mean wait for a first failure."""
        rows = self.records
        rise = np.abs(self.loc_gradient(scale) @ self.upward)
        wait = 1 / float(rows.count @ (rise / scale))
        bounded = rows.inspected & (rows.lower > -np.inf)
        if not bounded.any():
            return wait
        windows = np.minimum(rows.upper - rows.lower, scale)[bounded] / rise[bounded]
        return wait + float(np.median(windows)) / 2

    def with_slack(self, theta: Floats, coef: Floats, share: float) -> Floats:
        """Move `coef` so that its `slack` is this share of the typical one."""
        wanted = share * self.typical_slack(self.scales(theta))
        return coef + self.upward * (self.slack(theta, coef) - wanted)
