"""The classical rows that `compare` sets beside the posterior of a regression."""

import contextlib

import numpy as np

from pymc_censexp.bayes.results.posterior import Row, interval_of_draws
from pymc_censexp.classical.coefficients.interface import JointDraws
from pymc_censexp.classical.limits.interface import Request
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.parameters import ShapeParameter
from pymc_censexp.quantities import Shape
from pymc_censexp.regression.classical.estimate import RegressionEstimate
from pymc_censexp.regression.classical.fitting import estimate, warn_of_pooling
from pymc_censexp.regression.classical.grouped import REGRESSION_METHODS
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.types import Floats


class ClassicalRows:
    """Every classical fit that exists, with limits at level `prob` that need no warning."""

    def __init__(self, data: Observations, prob: float) -> None:
        self._prob = prob
        self._first_row = data.coded()[:1].as_new_rows
        self._fits: dict[str, RegressionEstimate] = {}
        for method in REGRESSION_METHODS:
            with contextlib.suppress(NotEstimableError):
                self._fits[method] = estimate(data, method)
        warn_of_pooling(data)
        each_term = np.eye(len(data.coefficient_names))
        self._summaries = {
            method: fit.summary(prob, method=fit.method_that_holds(each_term, prob))
            for method, fit in self._fits.items()
        }
        self.interval_method = self._summaries["ml"].attrs["method"] if self._fits else "none"
        self.threshold_method = (
            self.interval_method if data.model.needs_search else "approximate F pivot"
        )

    def of_term(self, term: str) -> dict[str, Row]:
        """Return each fit's row for a coefficient."""
        return {
            method: tuple(table.loc[term].iloc[:4]) for method, table in self._summaries.items()
        }

    def of_threshold(self, index: int) -> dict[str, Row]:
        """Return each fit's row for a coefficient of the threshold."""
        return {method: self._threshold_row(fit, index) for method, fit in self._fits.items()}

    def _threshold_row(self, fit: RegressionEstimate, index: int) -> Row:
        if fit.loc_is_first_failure:
            return fit.loc, fit.loc_se, fit.earliest_loc(self._prob), fit.loc
        if not fit.law_family.is_memoryless:
            return fit.loc, fit.loc_se, np.nan, np.nan
        draws = _draws_of(fit)
        values = None if draws is None else draws.coef[:, index]
        return self._row(fit.threshold_coef[index], values, shortest=fit.rule.is_shared)

    def of_shape(self, shape: ShapeParameter) -> dict[str, Row]:
        """Return the MLE's row for a shape."""
        if (fit := self._fits.get("ml")) is None:
            return {}
        lower = upper = np.array([np.nan])
        if fit.rule.is_known:
            request = Request({}, self._prob, "two-sided")
            lives = fit.methods.lives_at(self._first_row, request, "auto")
            lower, upper = lives.limits(Shape(shape)).interval(self._prob)
        error = fit.shape_errors[shape.name]
        return {"ml": (fit.shapes[shape.name], error, lower.item(), upper.item())}

    def _row(self, value: float, draws: Floats | None, *, shortest: bool) -> Row:
        if draws is None:
            return value, np.nan, np.nan, np.nan
        return value, np.nan, *interval_of_draws(draws, self._prob, shortest=shortest)


def _draws_of(fit: RegressionEstimate) -> JointDraws | None:
    method = fit.calibrated("auto")
    return None if method is None else method.draws(np.empty((0, len(fit.coef))))
