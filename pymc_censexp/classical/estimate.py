"""The result of a classical estimator for one test."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import pymc_censexp
from pymc_censexp.classical.fitted import ClassicalFit, StandardErrors
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.display import html_table
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.base import family_named
from pymc_censexp.families.law import Law
from pymc_censexp.inputs.columns import read_numbers
from pymc_censexp.quantities import (
    MEAN,
    Life,
    Names,
    Quantity,
    Rate,
    Reliability,
    Scale,
    Unreliability,
    read_quantities,
    read_quantity,
)
from pymc_censexp.storage import State, public
from pymc_censexp.theory.laws.linear import unbiased_rate_factor
from pymc_censexp.theory.laws.reliability import umvue_reliability
from pymc_censexp.types import Column, Floats, Reals

if TYPE_CHECKING:
    import pandas as pd

_DIFFERENCE = 1e-4  # of a standard error


class SufficientStatistics(NamedTuple):
    """All that the unbiased estimators need of a type II or progressive test."""

    first: float  # the first timed failure
    later_exposure: float  # the time on test after it
    units: int
    timed: int
    skip: int


class Choice(NamedTuple):
    """The laws among which the data chose, and any threshold that they were all given."""

    families: tuple[str, ...]
    loc: float | None


@public
@dataclass(frozen=True)
class Estimate(ClassicalFit):
    """A point estimate of the law of a lifetime.

    Attributes
    ----------
    method : str
        ``"mle"``, ``"umvue"``, ``"blue"``, ``"amle"`` or ``"mee"``.
    loc, scale : float
        The estimates, or the known value.
    se : dict
        Standard errors under ``"loc"``, ``"scale"`` and each shape; 0 for a known value. It
        can be read like the Series of a regression too, as in ``se.scale`` or ``se.index``.
    known : {None, "loc", "scale"}
        The parameter that was given.
    note : str
        What to know before trusting it, such as that it ignores rounding.
    loglik : float
        The log-likelihood at the estimate, without the constant that counts the orderings of the
        units, as in R's ``survreg``. It is NaN in an estimate that an earlier release stored.
    family : str
        The name of the law.
    shape : float or None
        Its shape, if it has one of that name.
    shapes : dict
        All its parameters beside `loc` and `scale`. Each is an attribute too, as are the ``sigma``
        and ``Q`` of the generalised gamma.

    Examples
    --------
    >>> estimate = cx.mle(cx.datasets.hamelin())
    >>> print(f"{estimate.mean:.1f}, {estimate.value('B10'):.2f}, {estimate.aic:.1f}")
    11.2, 6.55, 57.0
    """

    method: str
    loc: float
    scale: float
    se: dict[str, float]
    known: str | None = None
    _: KW_ONLY
    note: str = ""
    loglik: float = field(default=math.nan, compare=False)
    family: str = "exponential"
    shape: float | None = None
    shapes: dict[str, float] = field(default_factory=dict)
    _covariance: float = field(default=math.nan, compare=False)  # of (loc, scale), over scale**2
    _unbiased_from: SufficientStatistics | None = field(default=None, compare=False)
    # Of log(scale), the link of each shape, and loc, for a family with a shape.
    _log_covariance: list[list[float]] | None = field(default=None, compare=False)
    _test: LifeTest | None = field(default=None, compare=False)
    _choice: Choice | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["se"] = StandardErrors(self.se)

    @property
    def parameters(self) -> pd.Series:
        """The estimates, by name. A parameter that was known is left out."""
        import pandas as pd

        known = [self.known, *self.known_shapes]
        return pd.Series({x: getattr(self, x) for x in self.se if x not in known}, name="estimate")

    @property
    def known_shapes(self) -> dict[str, float]:
        """Those of `shapes` that were given."""
        return {name: value for name, value in self.shapes.items() if not self.se[name]}

    @property
    def data(self) -> LifeTest:
        """The test that was fitted."""
        if self._test is None:
            raise NotEstimableError(
                "This estimate was stored by an earlier release, without its test. Estimate again, "
                "or pass the test to confint or forecast."
            )
        return self._test

    @property
    def assumptions(self) -> dict[str, Any]:
        """The keywords by which `confint` and `fit` are told what this estimate was told."""
        if self.known == "scale":
            raise NotEstimableError(
                "Limits are for an unknown scale, and this estimate was given it. Leave scale out."
            )
        loc = self.loc if self.known == "loc" else None
        return {"loc": loc, **family_named(self.family, self.known_shapes or None).arguments}

    @property
    def choice(self) -> Choice | None:
        """The laws among which this one was chosen; None if the user named it."""
        return self._choice

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Tabulate each parameter with its standard error and the limits of `confint`.

        Parameters
        ----------
        prob : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            A row for each of `parameters`; columns ``estimate``, ``se``, ``lower``, ``upper``,
            ``method`` and ``exact``.
        """
        table = self._with_limits(self.parameters.to_dict(), prob=prob, **self.assumptions)
        table.insert(1, "se", [self.se[name] for name in table.index])
        return table

    def predict(
        self,
        *,
        times: Column = (),
        quantities: Names = (),
        given: float | None = None,
        prob: float = 0.95,
        side: str = "two-sided",
    ) -> pd.DataFrame:
        """Estimate the mean life and any other quantities, with the limits of `confint`.

        Parameters
        ----------
        times, quantities, given, prob, side
            As in `confint`.

        Returns
        -------
        pandas.DataFrame
            Rows ``"mean"``, ``"B10"``, ``"R(100)"``, ...; columns ``estimate``, ``lower``,
            ``upper``, ``method`` and ``exact``.
        """
        family = family_named(self.family, self.assumptions["shape"])
        read = partial(read_quantities, first=["mean"], unit=self.data.unit, family=family)
        values = {label: self.value(x) for label, x in read(quantities, times, given=given).items()}
        names = list(read(quantities))
        law = self.assumptions
        if self._choice:
            families, loc = self._choice
            law = {"family": families, "loc": "auto" if loc is None else loc}
        return self._with_limits(
            values, quantities=names, times=times, given=given, prob=prob, side=side, **law
        )

    def _with_limits(self, values: dict[str, float], **options: Any) -> pd.DataFrame:
        # The verbs lie above the estimates, so this goes through the package's public name.
        limits = pymc_censexp.confint(self.data, **options)
        table = limits.loc[list(values)].rename_axis("quantity")
        table.insert(0, "estimate", list(values.values()))
        return table

    def value(self, quantity: str | Quantity) -> float:
        """Estimate a quantity by its name.

        Parameters
        ----------
        quantity : str
            Such as ``"B10"``, ``"median"``, ``"MTBF"`` or ``"rate"``; see `confint`.

        Returns
        -------
        float
        """
        quantity = self._read(quantity)
        if isinstance(quantity, Reliability):
            return float(self.reliability(quantity.t))
        if self._unbiased_from and isinstance(quantity, Unreliability):
            return 1 - float(self.reliability(quantity.t))
        if self._unbiased_from and not quantity.is_linear:
            raise NotEstimableError(
                "The UMVUE is offered for the parameters, the mean, percentiles, R(t) and F(t) of "
                "new units. Use mle or blue, which plug their estimates in."
            )
        plug_in = float(quantity(self.law(self.loc, self.scale)))
        if isinstance(quantity, Rate) and self._unbiased_from and self.known != "scale":
            spacings = self._unbiased_from.timed - (self.known is None)
            return plug_in * unbiased_rate_factor(spacings)
        return plug_in

    def error(self, quantity: str | Quantity) -> float:
        """Return the standard error of `value`; NaN where there is no simple one."""
        if self._log_covariance:
            return self._by_delta_method(self._read(quantity), np.array(self._log_covariance))
        match self._read(quantity):
            case Life(k=0.0):
                return self.se["loc"]
            case Life(k):
                variance = self.se["loc"] ** 2 + (k * self.se["scale"]) ** 2
                return math.sqrt(variance + 2 * k * self._covariance * self.scale**2)
            case Scale():
                return self.se["scale"]

        return math.nan

    def _by_delta_method(self, quantity: Quantity, covariance: Floats) -> float:
        law = self.law(self.loc, self.scale)

        @np.errstate(divide="ignore")  # a cure share may be 0
        def moved(steps: Floats) -> Floats:
            log_scale, *links, loc = steps
            scale = law.scale * np.exp(log_scale)
            each = zip(law.family.shapes, law.shapes, links, strict=True)
            shapes = tuple(x.unlinked(x.linked(value) + step) for x, value, step in each)
            return quantity(Law(law.loc + loc, scale, shapes, law.family))

        variances, axes = np.linalg.eigh(covariance)
        steps = _DIFFERENCE * axes * np.sqrt(np.maximum(variances, 0.0))
        with np.errstate(invalid="ignore"):  # a mean may be infinite
            return float(np.linalg.norm(moved(steps) - moved(-steps))) / (2 * _DIFFERENCE)

    def _read(self, quantity: str | Quantity) -> Quantity:
        if isinstance(quantity, Quantity):
            return quantity
        unit = None if self._test is None else self._test.unit
        return read_quantity(quantity, family_named(self.family), unit)

    def quantile(self, p: Column) -> Reals:
        """Estimate the time by which a share `p` of the units fail.

        For the exponential it is ``loc - log(1 - p) * scale``, which is linear in the parameters,
        so that of `umvue` or `blue` is unbiased too.

        Parameters
        ----------
        p : float or array_like
            The share; 0.1 gives the B10 life.

        Returns
        -------
        float or ndarray
        """
        shares = read_numbers("p", p, any_shape=True)
        if np.any((shares <= 0) | (shares >= 1)):
            raise ValueError(f"p must lie strictly between 0 and 1, as 0.1 for B10; got {shares}.")
        return self.law(self.loc, self.scale).life_at(-np.log1p(-shares))[()]

    @property
    def mean(self) -> float:
        """The mean life; for the exponential, ``loc + scale``."""
        return self.value(MEAN)

    @property
    def rate(self) -> float:
        """The hazard beyond `loc`, ``1 / scale``.

        That of `umvue` is unbiased: ``(k - 1) / (k * scale)``, for a `scale` that rests on k
        spacings. With one spacing there is none, and `NotEstimableError` is raised.
        """
        return self.value("rate")

    def reliability(self, t: Column) -> Reals:
        """Estimate R(t), the chance that a unit outlives `t`.

        The UMVUE gives the UMVUE of R(t). The other methods plug their estimates into the
        law, which for the exponential is ``exp(-(t - loc) / scale)`` beyond `loc`.

        Parameters
        ----------
        t : float or array_like
            The times.

        Returns
        -------
        float or ndarray
        """
        times = read_numbers("t", t, infinite=True, any_shape=True)
        if self._unbiased_from:
            return self._unbiased_reliability(self._unbiased_from, times)[()]
        return self.law(self.loc, self.scale).reliability(times)[()]

    def _unbiased_reliability(self, statistics: SufficientStatistics, t: Floats) -> Floats:
        first, later_exposure, units, timed, skip = statistics
        if skip:
            raise NotEstimableError(
                "R(t) has no unbiased estimator when skip > 0. blue(test).reliability(t) plugs the "
                "same estimates into R(t)."
            )
        if self.known == "loc":
            exposure = later_exposure + units * (first - self.loc)
            return umvue_reliability(t, self.loc, exposure, timed, 1.0)
        after_first = 1 - 1 / units
        if self.known == "scale":
            return np.where(t < first, 1.0, after_first * Law(first, self.scale).reliability(t))
        return umvue_reliability(t, first, later_exposure, timed - 1, after_first)

    def _to_state(self) -> State:
        statistics = self._unbiased_from and tuple(self._unbiased_from)
        state = {x.name: getattr(self, x.name) for x in fields(self)}
        choice = self._choice and tuple(self._choice)
        return state | {"se": dict(self.se), "_unbiased_from": statistics, "_choice": choice}

    @classmethod
    def _from_state(cls, state: State) -> State:
        statistics = state["_unbiased_from"] and SufficientStatistics(*state["_unbiased_from"])
        choice = state.get("_choice") and Choice(*state["_choice"])
        arguments: State = state | {"_unbiased_from": statistics, "_choice": choice}
        arguments.pop("_shape_is_known", None)  # of format 3; a standard error of 0 says so
        return vars(cls(**arguments))

    def __repr__(self) -> str:
        title = self.method if self.family == "exponential" else f"{self.family} {self.method}"
        note = self.note and f"; {self.note}"
        return f"Estimate({title}: {', '.join(map(self._describe, self.se))}{note})"

    def _repr_html_(self) -> str:
        rows = [
            (name, float(getattr(self, name)), error or "known") for name, error in self.se.items()
        ]
        rows += [(name, self.value(name), self.error(name)) for name in ("mean", "B10")]
        caption = f"The {self.family}, by {self.method.upper()}" + (self.note and f": {self.note}")
        return html_table(["", "estimate", "standard error"], rows, caption)

    def _describe(self, name: str) -> str:
        value = getattr(self, name)
        if name == self.known or name in self.known_shapes:
            return f"{name}={value:.15g} (known)"
        # Large times need more digits before their uncertainty shows.
        se = self.se[name]
        digits = max(4, len(f"{abs(value) / se:.0f}") + 2) if se > 0 else 4
        return f"{name}={value:.{digits}g} (se {se:.4g})"
