"""The result of a classical regression."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from pymc_censexp.inputs.scalars import probability, show
from pymc_censexp.types import Floats


@dataclass(frozen=True, eq=False, repr=False)
class RegressionEstimate:
    """Coefficients of ``log(scale)``, from `Regression.estimate`.

    Attributes
    ----------
    method : str
        ``"ml"``, ``"wls"``, ``"swls"`` or ``"bias_reduced"``.
    coef : pandas.Series
        The coefficients, by term.
    loglik : float
        The log-likelihood at them, without combinatorial constants, as in R's ``survreg``.
    loc, loc_se : float
        The threshold, and its standard error, which is 0 if it was known.
    units, failures : int
        The size of the data.
    """

    method: str
    coef: pd.Series
    loglik: float
    loc: float
    loc_se: float
    units: int
    failures: int
    # Predictions far from the origin keep their digits through this root, but not through `cov`.
    _cov_root: Floats

    @property
    def cov_root(self) -> Floats:
        """A matrix L with ``cov = L @ L.T``."""
        return self._cov_root

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance matrix of the coefficients."""
        return pd.DataFrame(self._cov_root @ self._cov_root.T, self.coef.index, self.coef.index)

    @property
    def se(self) -> pd.Series:
        """The standard errors of the coefficients."""
        return pd.Series(np.linalg.norm(self._cov_root, axis=1), self.coef.index, name="se")

    def confint(self, prob: float = 0.95) -> pd.DataFrame:
        """Compute Wald intervals, ``coef ± z * se``, which are approximate.

        Parameters
        ----------
        prob : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            A row for each term; columns ``lower`` and ``upper``.
        """
        reach = scipy.special.ndtri((1 + probability("prob", prob)) / 2) * self.se
        return pd.DataFrame({"lower": self.coef - reach, "upper": self.coef + reach})

    def earliest_loc(self, prob: float) -> float:
        """Bound `loc` from below; exact for one type II group, approximate otherwise."""
        spare = self.failures - len(self.coef)
        if not self.loc_se or spare <= 0:
            return -math.inf if self.loc_se else self.loc
        return self.loc - self.loc_se * self.failures * math.expm1(-math.log1p(-prob) / spare)

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Tabulate each coefficient with its standard error, interval and Wald test.

        Parameters
        ----------
        prob : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            Columns ``coef``, ``se``, ``lower``, ``upper``, ``z`` and ``p``.
        """
        table, z = pd.concat([self.coef, self.se, self.confint(prob)], axis=1), self.coef / self.se
        return table.assign(z=z, p=2 * scipy.special.ndtr(-np.abs(z)))

    def __repr__(self) -> str:
        threshold = f"se {self.loc_se:.4g}" if self.loc_se else "known"
        return (
            f"Regression of log(scale) by {self.method}: {self.units:,} units, {self.failures:,} "
            f"failures, loc={show(self.loc)} ({threshold}), log-likelihood {self.loglik:.4f}\n"
            + self.summary().to_string(float_format="{:.5g}".format)
        )
