"""Ali's estimators for type II groups.

A group with r failures and time on test T has ``T / scale ~ Gamma(r)``, so ``log(T / r)`` has
mean ``log(scale) + digamma(r) - log(r)`` and variance ``trigamma(r)``.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from pymc_censexp.engine.basis import weighted_gram
from pymc_censexp.engine.exponential.log_scale import LogScaleTerms, fit_log_scales
from pymc_censexp.inputs.scalars import one_of
from pymc_censexp.types import Floats

REGRESSION_METHODS = ("ml", "wls", "swls", "bias_reduced")


def read_method(method: str) -> str:
    """Check the name of an estimator; ``"mle"``, as a test calls it, is ``"ml"``."""
    one_of("method", method, ("mle", *REGRESSION_METHODS))
    return "ml" if method == "mle" else method


@dataclass(frozen=True)
class GroupedModel:
    """One row of `columns`, and one number of `failures`, for each group."""

    columns: Floats
    failures: Floats

    def estimate(self, method: str, exposure: Floats) -> tuple[Floats, Floats]:
        """Return the coefficients and their covariance; `exposure` may have leading axes."""
        if method in ("wls", "swls"):
            log_means = np.log(exposure / self.failures) + self._correction(method)
            theta = log_means @ self._projection(method).T
            return theta, self.covariance(method)
        optimum = fit_log_scales(self.columns, LogScaleTerms(self.failures, exposure))
        if method == "ml":
            return optimum.theta, np.linalg.inv(optimum.information)
        return optimum.theta - self.bias("ml"), self.covariance(method)

    def _correction(self, method: str) -> Floats:
        """Return what least squares adds to each log mean."""
        r = self.failures
        if method == "wls":
            return np.log(r) - scipy.special.digamma(r)
        return 1 / (2 * r - 1 / 3 + 1 / (16 * r))

    def _weights(self, method: str) -> Floats:
        r = self.failures
        return 1 / scipy.special.polygamma(1, r) if method == "wls" else r - 1 / 2 + 1 / (10 * r)

    def nominal_covariance(self, method: str) -> Floats:
        """Return the covariance of least squares if its weights were the exact precisions."""
        return np.linalg.inv(weighted_gram(self.columns, self._weights(method)))

    def _projection(self, method: str) -> Floats:
        """Return the matrix that takes corrected log means to coefficients."""
        return self.nominal_covariance(method) @ (self.columns.T * self._weights(method))

    def bias(self, method: str) -> Floats:
        """Return the bias: exact for least squares, and to first order for the others."""
        if method in ("wls", "swls"):
            return self._projection(method) @ (self._correction(method) - self._correction("wls"))
        if method == "bias_reduced":
            return np.zeros(self.columns.shape[1])
        covariance = self.covariance(method)
        leverage = self.failures * np.sum(self.columns @ covariance * self.columns, axis=1)
        return -covariance @ (leverage @ self.columns) / 2

    def covariance(self, method: str) -> Floats:
        """Return the covariance: exact for least squares, and asymptotic for the others."""
        if method in ("wls", "swls"):
            projection = self._projection(method)
            return (projection * scipy.special.polygamma(1, self.failures)) @ projection.T
        return np.linalg.inv(weighted_gram(self.columns, self.failures))

    def cumulant(self, method: str, order: int, to_coef: Floats) -> Floats:
        """Return a higher cumulant of each least-squares coefficient."""
        projection = to_coef @ self._projection(method)
        return projection**order @ scipy.special.polygamma(order - 1, self.failures)
