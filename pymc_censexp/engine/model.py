"""The likelihood of a regression in its coefficients and its threshold together."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from pymc_censexp.data.records import Records
from pymc_censexp.engine.exponential.log_scale import LogScaleTerms
from pymc_censexp.engine.rows import lifetime, row_terms
from pymc_censexp.engine.thresholds import Known, Linear, Proportional, Rule, Shared
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.types import Floats, Reals

_TRACE = 1e-12  # of the fitted failures, so that a row without any still has a weight


@dataclass(frozen=True, eq=False)
class Joint:
    """Records with ``log(scale) = columns @ theta + offset``, and `loc` from `rule` and `coef`.

    It holds arrays alone, so that an estimate that keeps it can be pickled.
    """

    records: Records
    columns: Floats
    offset: Reals
    loc_matrix: Floats
    rule: Rule
    recorded_share_clocked: float | None = None

    @property
    def is_simple(self) -> bool:
        """Whether the MLE of the threshold is given, or is the first failure."""
        shared = isinstance(self.rule, Shared) and not self.records.inspected.any()
        return shared or isinstance(self.rule, Known)

    @property
    def share_clocked(self) -> float:
        """That of the rows as they were recorded, which collapsed records no longer show."""
        recorded = self.recorded_share_clocked
        return self.records.share_clocked if recorded is None else recorded

    def _scales(self, theta: Floats) -> Floats:
        return np.exp(theta @ self.columns.T + self.offset)

    def parameters(self, theta: Floats, coef: Floats) -> tuple[Floats, Floats]:
        """Return the (loc, scale) of each record; the arguments may have a leading axis."""
        scale = self._scales(theta)
        return self.rule.locs(coef, self.loc_matrix, scale), scale

    def __call__(self, theta: Floats, coef: Floats) -> Floats:
        """Return the log-likelihood."""
        return row_terms(self.records, lifetime(*self.parameters(theta, coef))) @ self.records.count

    def terms(self, loc: Reals) -> LogScaleTerms:
        """Return the likelihood of the coefficients at fixed thresholds."""
        return LogScaleTerms.of(self.records, loc, self.offset)

    def expected_failures(self, terms: LogScaleTerms, eta: Floats) -> Floats:
        """Return about how many failures each record would see if the study were run again.

        That is their number if failures ended the tests. Otherwise it is random and may be 0, so
        it is averaged with what these log scales expect.
        """
        share_fitted = 0.5 if self.share_clocked or self.records.inspected.any() else _TRACE
        return (1 - share_fitted) * terms.failures + share_fitted * terms(eta)[2]

    def directions(self, scale: Floats) -> Floats:
        """Return how each record's threshold moves with each of its coefficients."""
        unit = np.eye(len(self.rule.names))
        return np.broadcast_to(
            self.rule.locs(unit, self.loc_matrix, scale), (len(unit), len(scale))
        ).T

    @cached_property
    def lift(self) -> Floats:
        """A change of the threshold's coefficients that raises it for every row that failed."""
        if not isinstance(self.rule, Linear):
            return np.ones(1)
        failed = self.loc_matrix[~self.records.survived]
        sizes = np.abs(failed).max(axis=0)
        even = np.linalg.lstsq(failed / sizes, np.ones(len(failed)))[0] / sizes
        if np.all(failed @ even > 1e-9):
            return even
        found = scipy.optimize.linprog(
            np.zeros(len(sizes)), -failed / sizes, -np.ones(len(failed)), bounds=(None, None)
        )
        if not found.success:
            raise NotEstimableError(
                "This formula cannot move the threshold of every failure the same way, so the "
                "data cannot identify it. Give the formula of loc an intercept."
            )
        return found.x / sizes

    def room(self, theta: Floats, coef: Floats) -> Floats:
        """Return how far along `lift` the threshold can rise before it meets a failure."""
        scale = self._scales(theta) if isinstance(self.rule, Proportional) else np.ones(1)
        loc, rise = (self.rule.locs(x, self.loc_matrix, scale) for x in (coef, self.lift))
        rise = np.where(self.records.survived, 1.0, rise)  # their upper ends are infinite
        return np.min((self.records.upper - loc) / rise, axis=-1)

    def lowered(self, theta: Floats, coef: Floats, gaps: float) -> Floats:
        """Shift the threshold so that it lies so many likely gaps below the nearest failure."""
        gap = gaps * self.likely_gap(self._scales(theta))
        return coef + self.lift * (self.room(theta, coef) - gap)

    def likely_gap(self, scale: Floats) -> float:
        """Return about how far, along `lift`, the threshold lies below its bound."""
        rows, rise = self.records, np.abs(self.directions(scale) @ self.lift)
        bounded = rows.inspected & (rows.lower > -np.inf)
        windows = np.minimum(rows.upper - rows.lower, scale)[bounded] / rise[bounded]
        return 1 / float(rows.count @ (rise / scale)) + (
            float(np.median(windows)) / 2 if len(windows) else 0
        )
