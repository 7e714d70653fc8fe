"""The result of a classical regression."""

import math
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy

from pymc_censexp.classical.coefficients.interface import (
    CalibratedMethod,
    ContrastMethod,
    FittedModel,
    NewRows,
)
from pymc_censexp.classical.coefficients.wald import Wald
from pymc_censexp.classical.fitted import ClassicalFit
from pymc_censexp.classical.limits.interface import (
    SIDES,
    IntervalMethod,
    Request,
)
from pymc_censexp.display import html_table
from pymc_censexp.engine.exponential.exposure import ExposureCurve
from pymc_censexp.engine.thresholds import RULES, Known, Rule
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.base import Family, family_named
from pymc_censexp.inputs.scalars import one_of, probability, show
from pymc_censexp.regression.classical.methods import Methods
from pymc_censexp.regression.rows.coded import Coefficients
from pymc_censexp.storage import State, public
from pymc_censexp.types import Floats, Reals, Table

_LOC_KNOWN = Known(0.0)


def parameter_labels(terms: list[str], rule: Rule, shapes: list[str]) -> list[str]:
    """Label the coefficients, those of the threshold and the shapes, so that no two are alike."""
    of_threshold = [f"{x} (threshold)" if x in terms else x for x in map(rule.label, rule.names)]
    return [*terms, *of_threshold, *(f"{x} (family)" if x in terms else x for x in shapes)]


@public
@dataclass(frozen=True, eq=False, repr=False)
class RegressionEstimate(ClassicalFit):
    """Coefficients of ``log(scale)``, from `Regression.estimate`.

    Attributes
    ----------
    method : str
        ``"ml"``, ``"wls"``, ``"swls"`` or ``"bias_reduced"``.
    coef : pandas.Series
        The coefficients, by term. Those of a shape's formula follow, as in ``"shape: Intercept"``.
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
        Its shape, if it has one of that name and all rows share it.
    shapes : dict
        All such parameters beside `loc` and `scale`. Each is an attribute too, as are the ``sigma``
        and ``Q`` of the generalised gamma.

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
    shapes: dict[str, float] = field(default_factory=dict)
    rule: Rule = _LOC_KNOWN
    fitted: FittedModel | None = None  # of an MLE, unless the first release stored it
    regression: Any = None  # unless it could not be stored

    @property
    def parameters(self) -> pd.Series:
        """The estimates, by name: the coefficients, those of the threshold, and any shapes."""
        of_threshold = self.threshold_coef[: len(self.rule.names)]
        shapes = {x: y for x, y in self.shapes.items() if x not in dict(self.law_family.known)}
        labels = parameter_labels(list(self.coef.index), self.rule, list(shapes))
        return pd.Series([*self.coef, *of_threshold, *shapes.values()], labels, name="estimate")

    @property
    def data(self) -> Any:
        """The `Regression` that was fitted."""
        if self.regression is None:
            raise NotEstimableError(
                "This estimate was stored without its regression, by an earlier release or because "
                "the formula calls a function of yours. Pass it to the regression's "
                "predict, or with the regression to forecast."
            )
        return self.regression

    def predict(self, data: Table, **options: Any) -> pd.DataFrame:
        """Predict the mean life and any other quantities for new rows, with their limits.

        Parameters
        ----------
        data : DataFrame or dict
            The covariates.
        **options
            `times`, `quantities`, `given`, `prob`, `side` and the rest of `Regression.predict`.

        Returns
        -------
        pandas.DataFrame
            Index ``(quantity, row)``; columns ``estimate``, ``lower`` and ``upper``.
        """
        table: pd.DataFrame = self.data.predict(self, data, **options)
        return table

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
        return self.shape_errors.get("shape")

    @property
    def shape_errors(self) -> dict[str, float]:
        """The standard error of each of `shapes` that was estimated."""
        if self.fitted is None:
            return {}
        model = self.fitted.model
        of_links = np.sqrt(np.diag(self.fitted.best.whole_covariance))
        return {
            x.name: float(x.link.slope(self.shapes[x.name]) * of_links[block.start])
            for x, block in zip(model.family.unknown, model.blocks[1:], strict=True)
            if x.name in self.shapes
        }

    @property
    def law_family(self) -> Family:
        """The family, with the shapes that were known."""
        return family_named(self.family) if self.fitted is None else self.fitted.model.family

    @property
    def coefficients(self) -> Coefficients:
        """The estimates, as the package's other modules take them."""
        if self.fitted is None:
            return Coefficients(self.coef.to_numpy(), self.threshold_coef)
        found = Coefficients.of_theta(self.fitted, self.fitted.best.theta)
        return replace(found, threshold=self.threshold_coef)

    @cached_property
    def methods(self) -> Methods:
        """What gives the limits, for the package's other modules."""
        wald = Wald(self.coef.to_numpy(), self._cov_root, self.fitted)
        return Methods(wald, self.fitted, self.law_family, self.rule.is_known)

    @property
    def wald(self) -> Wald:
        """What gives Wald's limits."""
        return self.methods.wald

    def calibrated(self, method: str) -> CalibratedMethod | None:
        """Return what gives the exponential's limits under this `method`; None for Wald's."""
        return self.methods.calibrated(method)

    def lives_at(
        self, contrasts: Floats, offset: Reals, request: Request, method: str
    ) -> IntervalMethod:
        """Return the limits for some rows, under a family with one unknown shape."""
        return self.methods.lives_at(NewRows(contrasts, offset), request, method)

    def method_that_holds(self, contrasts: Floats, prob: float) -> str:
        """Return the `method` whose two-sided limits hold for all these contrasts."""
        return self.methods.name_that_holds(contrasts, prob)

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
            ratio is for the families with a shape. Where only one scale is unknown, or a Weibull's
            shape is known and each cell has a scale of its own, the default is chi-square or F.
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
        return self.methods.of_contrasts(each, method, probability("prob", prob), side)

    def _limits(self, method: ContrastMethod, prob: float, side: str) -> pd.DataFrame:
        limits = method.limits(np.eye(len(self.coef)))
        lower, upper = limits.interval(float(prob), side)
        table = pd.DataFrame({"lower": lower, "upper": upper}, self.coef.index)
        table.attrs["method"] = limits.method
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
        limits = self._limits(method, prob, "two-sided")
        table = pd.concat([self.coef, self.se, limits], axis=1)
        table = table.assign(z=z, p=2 * scipy.special.ndtr(-np.abs(z)))
        table.columns.name = table.attrs["method"] = limits.attrs["method"]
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
        # An estimate must open where the functions of its regression's context are missing.
        is_plain = self.regression is not None and self.regression.observations.source.is_plain
        return state | {
            "coef": self.coef.to_dict(),
            "loc_coef": None if self.loc_coef is None else self.loc_coef.to_dict(),
            "rule": (type(self.rule).__name__, vars(self.rule)),
            "fitted": self.fitted and self.fitted.to_state(),
            "regression": self.regression if is_plain else None,
        }

    @classmethod
    def _from_state(cls, state: State) -> State:
        kind, arguments = state["rule"]
        rule = RULES[kind](**arguments)
        family = family_named(state["family"])
        arguments = state | {
            "coef": pd.Series(state["coef"], name="coef"),
            "loc_coef": state["loc_coef"] and pd.Series(state["loc_coef"], name="loc_coef"),
            "rule": rule,
            "fitted": state["fitted"] and FittedModel.from_state(state["fitted"], rule, family),
        }
        return vars(cls(**arguments))

    def __repr__(self) -> str:
        heading, table, footer = self._for_display()
        return f"{heading}\n{table.to_string(float_format='{:.5g}'.format)}\n{footer}".strip()

    def _repr_html_(self) -> str:
        heading, table, footer = self._for_display()
        header = [table.columns.name or "", *table.columns]
        return html_table(header, table.itertuples(name=None), f"{heading}. {footer}")

    def _for_display(self) -> tuple[str, pd.DataFrame, str]:
        shape = "".join(f"{name}={value:.5g}, " for name, value in self.shapes.items())
        shape = (
            "" if self.law_family.is_memoryless else f"{self.family}{' ' if shape else ', '}{shape}"
        )
        heading = (
            f"Regression of log(scale) by {self.method}: {self.units:,} units, {self.failures:,} "
            f"failures, {self._describe_threshold()}, {shape}log-likelihood {self.loglik:.4f}"
        )
        method = self.methods.for_display()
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
