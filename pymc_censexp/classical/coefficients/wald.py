"""Wald's limits, and how often they miss, from the skewness of the likelihood.

For a contrast, let a be the change in each row's log scale along one standard error of it, v the
variance of that log scale, and w the row's expected failures. By the Cornish-Fisher expansion, the
truth lies ``sum(w * v * a) / 2 + sum(w * a**3) * (z**2 - 1) / 6`` standard errors above Wald's
limit at the normal score z.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from pymc_censexp.classical.coefficients.interface import ContrastMethod, FittedModel
from pymc_censexp.classical.limits.cautions import tolerated
from pymc_censexp.classical.limits.interface import Limits, tail_of
from pymc_censexp.engine.basis import weighted_gram
from pymc_censexp.engine.exponential.log_scale import LogScaleTerms, expected_failures
from pymc_censexp.errors import warn
from pymc_censexp.quantities import REAL_LINE
from pymc_censexp.types import Floats

_JUDGED = 32  # contrasts at most, evenly spread by their standard errors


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

    def holds(self, contrasts: Floats, prob: float) -> bool:
        """Tell whether two-sided limits would come without a warning."""
        return self.worst_tail(contrasts, prob, "two-sided") <= tolerated(
            tail_of(prob, "two-sided")
        )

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
        if self.fitted is None or not self.fitted.model.family.is_memoryless:
            return 0.0
        model = self.fitted.model
        terms = LogScaleTerms.of_model(model, self.fitted.law.loc)
        weights = expected_failures(model, terms, model.columns @ self.fitted.best.theta)
        root = np.linalg.inv(np.linalg.cholesky(weighted_gram(model.columns, weights))).T
        whitened = model.columns @ root
        directions = _some_directions(contrasts @ self.fitted.to_coef @ root).T

        bias = (weights * np.sum(whitened**2, axis=1)) @ whitened @ directions / 2
        skewness = np.array([weights @ (a * a * a) for a in (whitened @ x for x in directions.T)])
        # Each coefficient of the threshold costs a failure, which Wald's limits still count.
        lost = len(model.rule.names) * weights @ whitened @ directions / weights.sum()
        z = -scipy.special.ndtri(tail_of(prob, side))
        shift = bias + lost + skewness * (z**2 - 1) / 6
        # A clock may have stopped the test just short of one more failure at each level.
        shifts = np.append(shift, shift - 2 * bias * model.share_clocked)
        harmful = {"upper": shifts, "lower": -shifts, "two-sided": np.abs(shifts)}[side]
        return float(scipy.special.ndtr(harmful.max(initial=-np.inf) - z))


def _some_directions(contrasts: Floats) -> Floats:
    """Return unit vectors along some of the contrasts, from the shortest to the longest."""
    lengths = np.linalg.norm(contrasts, axis=1)
    order = np.argsort(lengths)[np.count_nonzero(lengths == 0) :]
    chosen = order[np.linspace(0, len(order) - 1, min(_JUDGED, len(order)), dtype=int)]
    return contrasts[chosen] / lengths[chosen, None]
