"""The result of a classical regression."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from pymc_censexp.classical.contrasts import wald
from pymc_censexp.classical.contrasts.signed_root import SignedRoot
from pymc_censexp.classical.contrasts.simulated import MAX_RECORDS, Ensemble
from pymc_censexp.engine.exponential.exposure import ExposureCurve
from pymc_censexp.errors import warn
from pymc_censexp.inputs.scalars import one_of, probability, show
from pymc_censexp.types import Floats


@dataclass(frozen=True, eq=False)
class Calibrated:
    """Calibrated limits in orthonormal coordinates, and the matrix from those to coefficients."""

    source: SignedRoot | Ensemble
    to_coef: Floats

    @property
    def fitted(self) -> tuple[Floats, Floats]:
        """The (loc, scale) of each record at the maximum."""
        source = self.source
        coef = source.coef if isinstance(source, Ensemble) else np.array([source.loc])
        return source.joint.parameters(source.theta, coef)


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
        The threshold, and its standard error, which is 0 if it was known. A threshold that moves
        has neither, and one that inspections bound has no standard error: those are NaN.
    loc_coef : pandas.Series or None
        The coefficients of a threshold that moves: by term, or the one ``"loc_ratio"``.
    units, failures : int
        The size of the data.

    Examples
    --------
    >>> data = cx.datasets.capacitors()
    >>> regression = cx.Regression("time ~ log(voltage)", data, event="status")
    >>> regression.estimate().confint(method="calibrated").round(2)
                  lower  upper
    Intercept       7.3  25.65
    log(voltage)   -3.3  -0.02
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
    loc_coef: pd.Series | None = None
    _calibrated: Calibrated | None = None

    @property
    def loc_ratio(self) -> float:
        """The multiple of `scale` that the threshold is, under ``loc="proportional"``."""
        if self.loc_coef is None or "loc_ratio" not in self.loc_coef:
            raise AttributeError("Only a fit with loc='proportional' has a loc_ratio.")
        return float(self.loc_coef["loc_ratio"])

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``-2 * loglik + 2 * parameters``, counting those of the threshold."""
        of_loc = int(self.loc_se != 0) if self.loc_coef is None else len(self.loc_coef)
        return -2 * self.loglik + 2 * (len(self.coef) + of_loc)

    def calibrated(self, method: str) -> Calibrated | None:
        """Return what gives the limits under this `method`; None for Wald's."""
        one_of("method", method, ("auto", "wald", "calibrated"))
        if method == "wald" or (
            method == "auto" and (self.loc_se == 0 or self._calibrated is None)
        ):
            return None
        if self._calibrated is None:
            raise ValueError(
                "Calibrated intervals need an estimate by 'ml' from this version. Call estimate() "
                "again."
            )
        source = self._calibrated.source
        if (
            method == "auto"
            and isinstance(source, Ensemble)
            and len(source.joint.records) > MAX_RECORDS
        ):
            warn(
                f"Beyond {MAX_RECORDS:,} distinct rows the limits are Wald's, which hold the "
                f"threshold "
                "at its estimate. Pass method='wald' to say so, or method='calibrated' to wait "
                "for better."
            )
            return None
        return self._calibrated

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
        """The standard errors of the coefficients, with the threshold held at its estimate."""
        return pd.Series(np.linalg.norm(self._cov_root, axis=1), self.coef.index, name="se")

    def confint(self, prob: float = 0.95, *, method: str = "auto") -> pd.DataFrame:
        """Compute confidence intervals for the coefficients.

        Parameters
        ----------
        prob : float, default 0.95
            The confidence level.
        method : {"auto", "wald", "calibrated"}
            ``"wald"`` is ``coef ± z * se``, as in R, and warns where that misses too often.
            ``"calibrated"`` inverts the modified signed root r*, or simulates conditional limits
            where the threshold moves or inspections bound it. ``"auto"`` is Wald's if `loc` is
            known, and otherwise the calibrated one.

        Returns
        -------
        pandas.DataFrame
            A row for each term; columns ``lower`` and ``upper``. ``attrs["method"]`` names the
            method.
        """
        return self._limits(prob, self._checked(method, prob))

    def _checked(self, method: str, prob: float) -> Calibrated | None:
        """Return `calibrated`, with a warning if that is Wald's and misses too often."""
        if (calibrated := self.calibrated(method)) is None:
            tail = self.wald_tail(np.eye(len(self.coef)), probability("prob", prob), "two-sided")
            wald.warn_of_wald(tail, prob, "two-sided")
        return calibrated

    def wald_tail(self, contrasts: Floats, prob: float, side: str) -> float:
        """Return about how often the worst of Wald's limits for these contrasts misses.

        It is 0 for an estimate that has no calibrated limits to offer in their place.
        """
        if (known := self._calibrated) is None:
            return 0.0
        joint, theta = known.source.joint, known.source.theta
        return wald.worst_tail(joint, theta, known.fitted[0], contrasts @ known.to_coef, prob, side)

    def _limits(self, prob: float, calibrated: Calibrated | None) -> pd.DataFrame:
        levels = (1 + np.array([-1, 1]) * probability("prob", prob)) / 2
        if calibrated is None:
            limits = self.coef.to_numpy()[:, None] + np.outer(self.se, scipy.special.ndtri(levels))
        else:
            limits = calibrated.source.limits(calibrated.to_coef, levels)
        table = pd.DataFrame(limits, self.coef.index, ["lower", "upper"])
        table.attrs["method"] = "Wald" if calibrated is None else calibrated.source.name
        return table

    def earliest_loc(self, prob: float) -> float:
        """Bound `loc` from below; exact for one type II group, approximate otherwise."""
        spare = self.failures - len(self.coef)
        if not self.loc_se > 0 or spare <= 0:
            return -math.inf if self.loc_se > 0 else self.loc
        expected_failures = self.failures * math.expm1(-math.log1p(-prob) / spare)
        if (known := self._calibrated) is None:  # stored without its rows
            return self.loc - self.loc_se * expected_failures
        curve = ExposureCurve(known.source.joint.records, self.loc, 1 / known.fitted[1])
        return self.loc - float(curve.inverse(expected_failures))

    def summary(self, prob: float = 0.95, *, method: str = "auto") -> pd.DataFrame:
        """Tabulate each coefficient with its standard error, interval and test against zero.

        Parameters
        ----------
        prob : float, default 0.95
            The confidence level.
        method : {"auto", "wald", "calibrated"}
            As in `confint`; the test uses it too.

        Returns
        -------
        pandas.DataFrame
            Columns ``coef``, ``se``, ``lower``, ``upper``, ``z`` and ``p``.
        """
        return self._summary(prob, self._checked(method, prob))

    def _summary(self, prob: float, calibrated: Calibrated | None) -> pd.DataFrame:
        limits = self._limits(prob, calibrated)
        z = (
            self.coef / self.se
            if calibrated is None
            else calibrated.source.scores_at_zero(calibrated.to_coef)
        )
        table = pd.concat([self.coef, self.se, limits], axis=1).assign(
            z=z, p=2 * scipy.special.ndtr(-np.abs(z))
        )
        table.attrs.update(limits.attrs)
        return table

    def __repr__(self) -> str:
        if self.loc_coef is not None:
            threshold = "loc from " + ", ".join(f"{x} {y:.5g}" for x, y in self.loc_coef.items())
        else:
            error = (
                "known"
                if self.loc_se == 0
                else f"se {self.loc_se:.4g}"
                if self.loc_se > 0
                else "estimated"
            )
            threshold = f"loc={show(self.loc)} ({error})"
        return (
            f"Regression of log(scale) by {self.method}: {self.units:,} units, {self.failures:,} "
            f"failures, {threshold}, log-likelihood {self.loglik:.4f}\n"
            + self._summary(0.95, self.calibrated("auto")).to_string(float_format="{:.5g}".format)
        )
