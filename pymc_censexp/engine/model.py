"""The model that a test and a regression share: one test is a regression with no covariates."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.records import Rank, Records, Tie
from pymc_censexp.engine.basis import leverages
from pymc_censexp.engine.rows import row_terms, tie_term
from pymc_censexp.engine.steps import Steps
from pymc_censexp.engine.thresholds import Known, Rule, Shared
from pymc_censexp.families.base import Family
from pymc_censexp.families.law import EXPONENTIAL, Law
from pymc_censexp.families.parameters import Shapes
from pymc_censexp.types import Floats, Indices, Reals

ONE = np.ones((1, 1))  # the columns of a constant, for any number of rows


@dataclass(frozen=True, eq=False, kw_only=True)
class LifeModel:
    """Rows, a family, and how the parameters of each row come about.

    Each parameter is known, or its link is linear in some columns. `theta` holds the coefficients
    of ``log(scale) = columns @ theta + offset``, and then those of each unknown shape, which is
    one constant unless it has `shape_columns`. `coef` holds those of the threshold, which `rule`
    applies to `loc_matrix`. Both may have a leading axis, for many points at once. With `steps`,
    the rows of a unit share its life by cumulative exposure.
    """

    records: Records
    columns: Floats
    rule: Rule
    loc_matrix: Floats
    offset: Reals = 0.0
    family: Family = EXPONENTIAL
    shape_columns: Mapping[str, Floats] = field(default_factory=dict)
    steps: Steps | None = None
    rank: Rank | None = None
    ties: tuple[Tie, ...] = ()
    recorded_share_clocked: float | None = None

    @classmethod
    def of_test(cls, test: LifeTest, loc: float | None, family: Family) -> LifeModel:
        """Return the model whose one coefficient is ``log(scale)``."""
        if not family.is_memoryless:
            test.scheme.require_units(f"The {family.name}")
        return cls(
            records=test.records,
            columns=ONE,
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
    def predictors(self) -> list[Floats]:
        """The columns of ``log(scale)``, and those of each unknown shape."""
        return [self.columns, *(self.shape_columns.get(x.name, ONE) for x in self.family.unknown)]

    @cached_property
    def blocks(self) -> list[slice]:
        """The part of `theta` that belongs to each of the `predictors`."""
        ends = itertools.accumulate((x.shape[1] for x in self.predictors), initial=0)
        return list(itertools.starmap(slice, itertools.pairwise(ends)))

    @property
    def size(self) -> int:
        """The length of `theta`."""
        return int(self.blocks[-1].stop)

    @cached_property
    def constant(self) -> Floats:
        """The coefficients that add 1 to every log scale; zeros if the formula cannot."""
        first = self.columns[:, 0]
        if first[0] and np.all(first == first[0]):  # an intercept
            return np.eye(self.width)[0] / first[0]
        coefficients = np.linalg.lstsq(self.columns, np.ones(len(self.columns)))[0]
        return coefficients * np.allclose(self.columns @ coefficients, 1)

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

    @property
    def failure_leverages(self) -> Floats:
        """The share of the coefficients of ``log(scale)`` that each row's failures determine."""
        rows = self.records
        columns = np.broadcast_to(self.columns, (len(rows), self.width))
        return leverages(columns, 1.0 * rows.count * ~rows.survived)

    def shapes(self, theta: Floats) -> Shapes:
        """Return the shapes of each record, or of all."""
        unknown = zip(self.family.unknown, self.predictors[1:], self.blocks[1:], strict=True)
        return self.family.shapes_from(
            {x.name: x.unlinked(theta[..., block] @ columns.T) for x, columns, block in unknown}
        )

    def select(self, rows: Indices | slice) -> LifeModel:
        """Return the model of some of the rows, which have no ties."""
        assert self.steps is None  # whose rows depend on each other
        columns = self.columns if len(self.columns) == 1 else self.columns[rows]
        offset = np.broadcast_to(self.offset, len(self.records))[rows]
        loc_matrix = self.loc_matrix if len(self.loc_matrix) == 1 else self.loc_matrix[rows]
        return replace(
            self,
            records=self.records[rows],
            columns=columns,
            offset=offset,
            loc_matrix=loc_matrix,
            shape_columns={name: x[rows] for name, x in self.shape_columns.items()},
        )

    def with_shape_columns(self, name: str, columns: Floats) -> LifeModel:
        """Return the model in which a shape has this predictor."""
        return replace(self, shape_columns={**self.shape_columns, name: columns})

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
        return self.along_steps(Law(loc, scale, self.shapes(theta), self.family))

    def along_steps(self, law: Law) -> Law:
        """Let the law of each record allow for the life that its unit's earlier steps used up."""
        return replace(law, loc=self.steps.thresholds(law.loc, law.scale)) if self.steps else law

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
