"""The result of a classical regression."""

import math
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property

import numpy as np
import pandas as pd
import scipy

from pymc_censexp.classical.contrasts.interface import CalibratedMethod, ContrastMethod, FittedModel
from pymc_censexp.classical.contrasts.log_lives import WALD, LivesAt, LogLives
from pymc_censexp.classical.contrasts.signed_root import SignedRoot
from pymc_censexp.classical.contrasts.simulated import MAX_RECORDS, Simulated
from pymc_censexp.classical.contrasts.wald import Wald
from pymc_censexp.classical.fitted import ClassicalFit
from pymc_censexp.classical.limits.cautions import warn_if_too_narrow
from pymc_censexp.classical.limits.interface import (
    LIKELIHOOD_RATIO,
    SIDES,
    Request,
    read_method_name,
)
from pymc_censexp.display import html_table
from pymc_censexp.engine.exponential.exposure import ExposureCurve
from pymc_censexp.engine.thresholds import RULES, Known, Rule
from pymc_censexp.errors import NotEstimableError, warn
from pymc_censexp.families.base import family_named
from pymc_censexp.inputs.scalars import one_of, probability, show
from pymc_censexp.quantities import Scale
from pymc_censexp.storage import State, public
from pymc_censexp.types import Floats, Reals

_LOC_KNOWN = Known(0.0)


@public
@dataclass(frozen=True, eq=False, repr=False)
class RegressionEstimate(ClassicalFit):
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
    family : str
        The name of the law.
    shape : float or None
        Its shape; the exponential has none.

    Examples
    --------
    >>> data = cx.datasets.capacitors()
    >>> formula = "time ~ log(voltage)"
    >>> regression = cx.Regression(formula, data, event="status", family="exponential")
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
    _: KW_ONLY
    family: str = "exponential"
    shape: float | None = None
    rule: Rule = _LOC_KNOWN
    fitted: FittedModel | None = None  # of an MLE, unless the first release stored it

    @property
    def _free_parameters(self) -> int:
        return len(self.coef) + len(self.rule.names) + (self.shape is not None)

    @property
    def loc_ratio(self) -> float:
        """The multiple of `scale` that the threshold is, under ``loc="proportional"``."""
        if not self.rule.follows_scale:
            raise AttributeError("Only a fit with loc='proportional' has a loc_ratio.")
        return self.threshold_coef.item()

    @property
    def threshold_coef(self) -> Floats:
        """What `rule` turns into the threshold of each row."""
        return np.array([self.loc]) if self.loc_coef is None else self.loc_coef.to_numpy()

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
        """The standard errors of the coefficients; an exponential's threshold is held fixed."""
        return pd.Series(np.linalg.norm(self._cov_root, axis=1), self.coef.index, name="se")

    @property
    def shape_se(self) -> float | None:
        """The standard error of `shape`."""
        if self.shape is None or self.fitted is None:
            return None
        at = len(self.coef)
        return self.shape * math.sqrt(self.fitted.best.whole_covariance[at, at])

    @property
    def wald(self) -> Wald:
        """What gives Wald's limits."""
        return Wald(self.coef.to_numpy(), self._cov_root, self.fitted)

    @cached_property
    def _calibrated(self) -> CalibratedMethod | None:
        if self.fitted is None or self.shape is not None:
            return None
        return Simulated(self.fitted) if self.fitted.model.needs_search else SignedRoot(self.fitted)

    @cached_property
    def _log_lives(self) -> dict[str, LogLives]:
        """The methods of a family with a shape, by name; none if the threshold was estimated."""
        if self.fitted is None or self.shape is None or not self.rule.is_known:
            return {}
        ratio = LogLives.plain(self.fitted, LIKELIHOOD_RATIO)
        best = ratio.calibrated(self.fitted.model.share_clocked)
        wald = replace(ratio, name=WALD)
        return {"auto": best, "calibrated": best, LIKELIHOOD_RATIO: ratio, "wald": wald}

    def lives_at(self, contrasts: Floats, offset: Reals, request: Request, method: str) -> LivesAt:
        """Return the limits for some rows, under a family with a shape."""
        if not self._log_lives:
            raise NotEstimableError(
                f"With loc unknown, the {self.family} has no confidence limits that hold for a "
                "life, because its likelihood is unbounded. Use the result of fit, or fix loc."
            )
        method = read_method_name(method)
        one_of("method", method, self._log_lives)
        chosen, default = (LivesAt(self._log_lives[x], contrasts, offset) for x in (method, "auto"))
        default.method.warn_of_few_failures()
        if chosen.method is not default.method:
            warn_if_too_narrow(chosen, default, request)
        return chosen

    @property
    def _default(self) -> CalibratedMethod | None:
        """The calibrated method, unless the model is the one for which R gives Wald's limits."""
        return None if self.rule.is_known else self._calibrated

    def calibrated(self, method: str) -> CalibratedMethod | None:
        """Return what gives the limits under this `method`; None for Wald's."""
        one_of("method", method, ("auto", "wald", "calibrated"))
        if method == "calibrated" and self._calibrated is None:
            raise ValueError(
                "Calibrated intervals need an estimate by 'ml' from this version. Call estimate() "
                "again."
            )
        if method != "auto":
            return None if method == "wald" else self._calibrated
        default = self._default
        if default and default.simulates and len(default.fitted.model.records) > MAX_RECORDS:
            warn(
                f"Beyond {MAX_RECORDS:,} distinct rows the limits are Wald's, which hold the "
                "threshold at its estimate. Pass method='wald' to say so, or method='calibrated' "
                "to wait for better."
            )
            return None
        return default

    def method_that_holds(self, contrasts: Floats, prob: float) -> str:
        """Return the `method` for two-sided limits that need no warning."""
        return "auto" if self.wald.holds(contrasts, prob) else "calibrated"

    def confint(
        self, prob: float = 0.95, *, method: str = "auto", side: str = "two-sided"
    ) -> pd.DataFrame:
        """Compute confidence intervals for the coefficients.

        Parameters
        ----------
        prob : float, default 0.95
            The confidence level.
        method : {"auto", "wald", "calibrated", "likelihood ratio"}
            ``"wald"`` is ``coef ± z * se``, as in R, and warns where that misses too often.
            ``"calibrated"`` inverts the modified signed root r*, or simulates conditional limits
            where the threshold moves or inspections bound it. ``"auto"`` is Wald's for an
            exponential with `loc` known, and otherwise the calibrated one. The plain likelihood
            ratio is for the families with a shape.
        side : {"two-sided", "lower", "upper"}
            Both limits, or one.

        Returns
        -------
        pandas.DataFrame
            A row for each term; columns ``lower`` and ``upper``. ``attrs["method"]`` names the
            method.
        """
        return self._limits(self._checked(method, prob, side), prob, side)

    def _checked(self, method: str, prob: float, side: str) -> ContrastMethod:
        """Return the method of this name, with a warning if it misses too often."""
        one_of("side", side, SIDES)
        each = np.eye(len(self.coef))
        prob = probability("prob", prob)
        if self.shape is None:
            chosen = self.calibrated(method) or self.wald
            chosen.warn_if_misleading(each, prob, side)
            return chosen
        if self._log_lives or method not in ("auto", "wald"):
            request = Request({"the coefficients": Scale()}, prob, side)
            # In standard errors from the estimate, so that no scale overflows.
            errors = self.se.to_numpy()
            offset = -self.coef.to_numpy() / errors
            return self.lives_at(each / errors[:, None], offset, request, method).method
        warn(
            f"With loc unknown, the {self.family} has only Wald's limits, which can miss several "
            "times as often as they say. Use fit, or fix loc."
        )
        return self.wald

    def _limits(self, method: ContrastMethod, prob: float, side: str) -> pd.DataFrame:
        lower, upper = method.limits(np.eye(len(self.coef))).interval(float(prob), side)
        table = pd.DataFrame({"lower": lower, "upper": upper}, self.coef.index)
        table.attrs["method"] = method.name
        return table

    def summary(self, prob: float = 0.95, *, method: str = "auto") -> pd.DataFrame:
        """Tabulate each coefficient with its standard error, interval and test against zero.

        Parameters
        ----------
        prob : float, default 0.95
            The confidence level.
        method : str
            As in `confint`; the test uses it too.

        Returns
        -------
        pandas.DataFrame
            Columns ``coef``, ``se``, ``lower``, ``upper``, ``z`` and ``p``. The table's corner,
            like ``attrs["method"]``, names the method. ``z`` is the normal score of that method's
            ``p``. Only under Wald's is it ``coef / se``; otherwise the corner says "z from p".
        """
        return self._summary(self._checked(method, prob, "two-sided"), prob)

    def _summary(self, method: ContrastMethod, prob: float) -> pd.DataFrame:
        z = method.scores_at_zero(np.eye(len(self.coef)))
        table = pd.concat([self.coef, self.se, self._limits(method, prob, "two-sided")], axis=1)
        table = table.assign(z=z, p=2 * scipy.special.ndtr(-np.abs(z)))
        table.columns.name = table.attrs["method"] = method.name
        if not np.allclose(z, self.coef / self.se):
            table.columns.name += " (z from p)"
        return table

    @property
    def loc_is_first_failure(self) -> bool:
        """Whether the estimated threshold is simply the first failure."""
        return self.rule.is_shared and not (self.fitted and self.fitted.model.needs_search)

    def earliest_loc(self, prob: float) -> float:
        """Bound `loc` from below; exact for one type II group, approximate otherwise."""
        if not self.loc_is_first_failure:
            return self.loc
        if (spare := self.failures - len(self.coef)) <= 0:
            return -math.inf
        expected_failures = self.failures * math.expm1(-math.log1p(-prob) / spare)
        if self.fitted is None:
            return self.loc - self.loc_se * expected_failures
        curve = ExposureCurve(
            self.fitted.model.records, self.loc, 1 / np.asarray(self.fitted.law.scale)
        )
        return self.loc - float(curve.inverse(expected_failures))

    def _to_state(self) -> State:
        state = {x.name: getattr(self, x.name) for x in fields(self)}
        return state | {
            "coef": self.coef.to_dict(),
            "loc_coef": None if self.loc_coef is None else self.loc_coef.to_dict(),
            "rule": (type(self.rule).__name__, vars(self.rule)),
            "fitted": self.fitted and self.fitted.to_state(),
        }

    @classmethod
    def _from_state(cls, state: State) -> State:
        kind, arguments = state["rule"]
        rule = RULES[kind](**arguments)
        family = family_named(state["family"])
        return state | {
            "coef": pd.Series(state["coef"], name="coef"),
            "loc_coef": state["loc_coef"] and pd.Series(state["loc_coef"], name="loc_coef"),
            "rule": rule,
            "fitted": state["fitted"] and FittedModel.from_state(state["fitted"], rule, family),
        }

    def __repr__(self) -> str:
        heading, table, footer = self._for_display()
        return f"{heading}\n{table.to_string(float_format='{:.5g}'.format)}\n{footer}".strip()

    def _repr_html_(self) -> str:
        heading, table, footer = self._for_display()
        header = [table.columns.name or "", *table.columns]
        return html_table(header, table.itertuples(name=None), f"{heading}. {footer}")

    def _for_display(self) -> tuple[str, pd.DataFrame, str]:
        shape = "" if self.shape is None else f"{self.family} shape={self.shape:.5g}, "
        heading = (
            f"Regression of log(scale) by {self.method}: {self.units:,} units, {self.failures:,} "
            f"failures, {self._describe_threshold()}, {shape}log-likelihood {self.loglik:.4f}"
        )
        method = self._log_lives.get("auto") or self._default or self.wald
        if method.simulates:  # printing must not start a sampler
            table = pd.concat([self.coef, self.se], axis=1)
            return heading, table, "The limits are simulated; summary() gives them."
        return heading, self._summary(method, 0.95), ""

    def _describe_threshold(self) -> str:
        if self.loc_coef is not None:
            return "loc from " + ", ".join(f"{x} {y:.5g}" for x, y in self.loc_coef.items())
        if self.loc_is_first_failure:
            return f"loc={show(self.loc)} (se {self.loc_se:.4g})"
        return f"loc={show(self.loc)} ({'known' if self.rule.is_known else 'estimated'})"
