"""The exponential's own limits, for the contrasts of a regression that have them.

If a formula gives each cell a scale of its own, each cell is a test by itself, whose times the
offset only rescales. Its scale then has chi-square limits, and the ratio of two has F limits
(Lawless, 2003). Under a Weibull with a known shape the same holds for that power of the times.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy

from pymc_censexp.classical.coefficients.interface import ContrastMethod, FittedModel
from pymc_censexp.classical.limits.interface import Limits, interleaved
from pymc_censexp.classical.limits.shaped.known_shape import no_failures
from pymc_censexp.classical.time_on_test import Difference, TimeOnTest, one_scale, scale_ratio
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.numerics.special import TINY
from pymc_censexp.quantities import REAL_LINE
from pymc_censexp.types import Floats, Indices

_NO_WEIGHT = 1e-9  # of the greatest weight that a contrast gives to a cell


def with_pivots(fitted: FittedModel, other: ContrastMethod) -> ContrastMethod:
    """Return a method that uses the pivots where they exist, and otherwise the `other`."""
    model = fitted.model
    is_exponential = model.family.has_power_hazard and not model.family.has_shape
    is_timed = model.rule.is_known and not (model.steps or model.records.inspected.any())
    if not (is_exponential and is_timed) or (cell := _cells_of(model)) is None:
        return other
    return ByCells(fitted, cell, other)


def _cells_of(model: LifeModel) -> Indices | None:
    """Return the cell of each row; None if there are more cells than coefficients."""
    key = np.sum(model.columns * np.random.default_rng(0).normal(size=model.width), axis=1)
    ordered = np.sort(key)
    starts = ordered[1:][np.diff(ordered) > _NO_WEIGHT]
    return np.searchsorted(starts, key, "right") if len(starts) + 1 == model.width else None


@dataclass(frozen=True, eq=False)
class ByCells(ContrastMethod):
    """Pivots for one cell's scale and for a ratio of two, and the `other` method for the rest."""

    fitted: FittedModel
    cell: Indices
    other: ContrastMethod

    @property
    def name(self) -> str:  # type: ignore[override]
        """That of the other method; the limits themselves name their pivots."""
        return self.other.name

    def _time_on_test(self, cell: int) -> TimeOnTest:
        """Return it in units of the cell's fitted scale, in which no power overflows."""
        own = self.fitted.model.select(np.flatnonzero(self.cell == cell))
        rows = own.records
        law = own.law(self.fitted.best.theta, np.empty(0))
        total = float(rows.count @ law.cumulative_hazard(rows.entry, rows.lower))
        return TimeOnTest(total, rows.failed_units, bool(own.share_clocked and rows.share_clocked))

    def _pivot(self, contrast: Floats) -> Difference | None:
        """Return the limits and the tests of one contrast, if it has a pivot."""
        model = self.fitted.model
        of_theta = contrast @ self.fitted.to_coef
        examples = np.unique(self.cell, return_index=True)[1]
        weights = np.linalg.solve(model.columns[examples].T, of_theta)
        size = np.abs(weights).max()
        involved = np.flatnonzero(np.abs(weights) > _NO_WEIGHT * size)
        cells = involved[np.argsort(-weights[involved])]
        is_ratio = len(cells) == 2 and abs(weights.sum()) < _NO_WEIGHT * size
        if not is_ratio and not (len(cells) == 1 and weights.sum() > 0):
            return None
        factor = size * float(model.family.spread(model.family.shapes_from({})))
        centre = float(of_theta @ self.fitted.best.theta)
        first, *second = map(self._time_on_test, cells)
        with np.errstate(over="ignore"):  # in the unit in which a contrast of 0 is a ratio of 1
            tested = replace(first, total=first.total * np.exp(centre / factor))
        exact = not any(x.is_clocked for x in (first, *second))
        method = partial(scale_ratio, b=second[0], exact=exact) if second else one_scale
        limits = method(first).limits.mapped(lambda x: centre + factor * np.log(x), REAL_LINE)
        return method(tested)._replace(limits=limits)

    def limits(self, contrasts: Floats) -> Limits:
        """Return the limits of all the contrasts, as arrays."""
        distinct, which = np.unique(contrasts, axis=0, return_inverse=True)
        pivots = list(map(self._pivot, distinct))
        lacks = np.array([x is None for x in pivots], bool)
        members = [x.limits for x in pivots if x]
        members += [self.other.limits(distinct[lacks])] if lacks.any() else []
        return interleaved(members, lacks, which.ravel())

    def scores_at_zero(self, contrasts: Floats) -> Floats:
        """Return the normal score of each contrast's test against zero."""
        pivots = list(map(self._pivot, contrasts))
        scores = np.array([_score(x) if x else np.nan for x in pivots])
        if (lacks := np.isnan(scores)).any():
            scores[lacks] = self.other.scores_at_zero(contrasts[lacks])
        return scores


def _score(test: Difference) -> float:
    above, below = scipy.special.ndtri(np.clip([test.p_above, test.p_below], TINY, 0.5))
    return float(below - above)


@dataclass(frozen=True, eq=False)
class NoFailures(ContrastMethod):
    """The lower limit of the one scale of a model, if no unit failed."""

    fitted: FittedModel

    name = "chance of no failures"

    def _weights(self, contrasts: Floats) -> Floats:
        """Return how many times each contrast holds the log of that scale."""
        return contrasts @ self.fitted.to_coef @ self.fitted.model.constant

    def limits(self, contrasts: Floats) -> Limits:
        """Return the limits of all the contrasts, as arrays."""
        of_scale = no_failures(self.fitted.model, exact=True)
        weights = self._weights(contrasts)
        return Limits(
            self.name,
            True,
            REAL_LINE,
            lambda p: np.full(len(weights), np.inf),
            lower_quantile=lambda p: weights * np.log(of_scale.quantile(p)),
        )

    def scores_at_zero(self, contrasts: Floats) -> Floats:
        """Return the normal score of the test against a scale of 1."""
        log_chance = self.fitted.model.log_likelihood(np.zeros(1), np.empty(0))
        return np.full(len(contrasts), max(-scipy.special.ndtri_exp(log_chance), 0.0))
