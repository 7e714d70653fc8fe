"""Wald's limits, and how often they miss, from the skewness of the likelihood.

For a contrast, let a be the change in each row's log scale along one standard error of it, v the
variance of that log scale, and w the row's expected failures. By the Cornish-Fisher expansion, the
truth lies ``sum(w * v * a) / 2 + sum(w * a**3) * (z**2 - 1) / 6`` standard errors above Wald's
limit at the normal score z.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from pymc_censexp.classical.coefficients.interface import ContrastMethod, FittedModel
from pymc_censexp.classical.limits.cautions import tolerated
from pymc_censexp.classical.limits.interface import Limits, tail_of
from pymc_censexp.engine.basis import weighted_gram
from pymc_censexp.engine.exponential.log_scale import LogScaleTerms, expected_failures
from pymc_censexp.errors import warn
from pymc_censexp.numerics.special import TINY
from pymc_censexp.quantities import REAL_LINE
from pymc_censexp.types import Flags, Floats

_JUDGED = 32  # contrasts at most, evenly spread by their standard errors
_USUAL_LEVEL = 0.95
_GOAL = 0.04  # how often each limit at that level may miss, where we choose the method


@dataclass(frozen=True, eq=False)
class Wald(ContrastMethod):
    """``estimate ± z * se``. Only the MLE of an exponential, if `fitted` holds it, is judged."""

    coef: Floats
    cov_root: Floats
    fitted: FittedModel | None

    name = "Wald"

    def _errors(self, contrasts: Floats) -> Floats:
        return np.linalg.norm(contrasts @ self.cov_root, axis=1)

    def limits(self, contrasts: Floats) -> Limits:
        """Return the limits of all the contrasts, as arrays."""
        centres = contrasts @ self.coef
        errors = self._errors(contrasts)
        return Limits(
            self.name, False, REAL_LINE, lambda p: centres + errors * scipy.special.ndtri(p)
        )

    def scores_at_zero(self, contrasts: Floats) -> Floats:
        """Return each estimate over its standard error."""
        return contrasts @ self.coef / self._errors(contrasts)

    @cached_property
    def _skew(self) -> "_Skew | None":
        return _Skew.of(self.fitted)

    def holds(self, contrasts: Floats, prob: float) -> bool:
        """Tell whether two-sided limits hold for all these contrasts."""
        return bool(self.holds_for_each(contrasts, prob, "two-sided").all())

    def holds_for_each(self, contrasts: Floats, prob: float, side: str) -> Flags:
        """Mark the contrasts whose limits need no warning, and meet the goal at the usual level."""
        if self._skew is None or not len(contrasts):
            return np.ones(len(contrasts), bool)
        shifts = self._skew.shifts(self._skew.whiten(contrasts))
        needs_no_warning = shifts.tails(prob, side) <= tolerated(tail_of(prob, side))
        meets_the_goal = shifts.tails(_USUAL_LEVEL, "two-sided") <= _GOAL
        return needs_no_warning & meets_the_goal

    def warn_if_misleading(self, contrasts: Floats, prob: float, side: str) -> None:
        """Warn if these limits miss too often."""
        tail = self.worst_tail(contrasts, prob, side)
        if tail > tolerated(tail_of(prob, side)):
            warn(
                f"With so few failures, Wald's limits can miss about {tail:.0%} of the time in a "
                f"tail, where they say {100 * tail_of(prob, side):.3g}%. Use method='calibrated', "
                "whose limits hold."
            )

    def worst_tail(self, contrasts: Floats, prob: float, side: str) -> float:
        """Return about how often the worst of these limits misses; 0 if that is not known."""
        if self._skew is None or not len(contrasts):
            return 0.0
        shifts = self._skew.shifts(_some_of(self._skew.whiten(contrasts)))
        return float(shifts.tails(prob, side).max(initial=0.0))


@dataclass(frozen=True)
class _Shifts:
    """The terms of the expansion for each contrast, in standard errors.

    `clocked_bias` is the bias if the clock stopped the test just short of one more failure at each
    level.
    """

    bias: Floats
    clocked_bias: Floats
    skewness: Floats

    def tails(self, prob: float, side: str) -> Floats:
        """Return about how often the worse limit of each contrast misses."""
        z = -scipy.special.ndtri(tail_of(prob, side))
        shifts = np.array([self.bias, self.clocked_bias]) + self.skewness * (z**2 - 1) / 6
        harmful = {"upper": shifts, "lower": -shifts, "two-sided": np.abs(shifts)}[side]
        return scipy.special.ndtr(harmful.max(axis=0) - z)


@dataclass(frozen=True)
class _Skew:
    """What the expansion needs of an exponential's MLE.

    `weights` are the rows' expected failures. `root` leads to whitened coordinates, in which the
    information is the identity.
    """

    fitted: FittedModel
    weights: Floats
    root: Floats

    @classmethod
    def of(cls, fitted: FittedModel | None) -> "_Skew | None":
        """Return None for any other estimate."""
        if fitted is None or not fitted.model.family.is_memoryless:
            return None
        model = fitted.model
        terms = LogScaleTerms.of_model(model, fitted.law.loc)
        weights = expected_failures(model, terms, model.columns @ fitted.best.theta)
        root = np.linalg.inv(np.linalg.cholesky(weighted_gram(model.columns, weights))).T
        return cls(fitted, weights, root)

    def whiten(self, contrasts: Floats) -> Floats:
        """Return the contrasts in those coordinates, where a length is a standard error."""
        return contrasts @ self.fitted.to_coef @ self.root

    def shifts(self, whitened: Floats) -> _Shifts:
        """Return the terms for each whitened contrast."""
        model = self.fitted.model
        weights = self.weights
        rows = model.columns @ self.root
        directions = whitened / np.maximum(np.linalg.norm(whitened, axis=1, keepdims=True), TINY)
        bias = directions @ ((weights * np.sum(rows**2, axis=1)) @ rows) / 2
        # Each coefficient of the threshold costs a failure, which Wald's limits still count.
        lost = len(model.rule.names) * directions @ (weights @ rows) / weights.sum()
        clocked_bias = bias - 2 * bias * model.share_clocked
        return _Shifts(bias + lost, clocked_bias + lost, _sums_of_cubes(rows, weights, directions))


def _sums_of_cubes(rows: Floats, weights: Floats, directions: Floats) -> Floats:
    """Return ``weights @ (rows @ x) ** 3`` for each direction x, by whichever way is shorter."""
    if len(directions) <= rows.shape[1] ** 2:
        return np.array([weights @ (a * a * a) for a in (rows @ x for x in directions)])
    sums = np.zeros(len(directions))
    for column, part in zip(rows.T, directions.T, strict=True):
        gram = weighted_gram(rows, weights * column)
        sums += part * np.sum(directions @ gram * directions, axis=1)
    return sums


def _some_of(contrasts: Floats) -> Floats:
    """Return some of the contrasts that are not 0, from the shortest to the longest."""
    lengths = np.linalg.norm(contrasts, axis=1)
    order = np.argsort(lengths)[np.count_nonzero(lengths == 0) :]
    return contrasts[order[np.linspace(0, len(order) - 1, min(_JUDGED, len(order)), dtype=int)]]
