"""Whether one is better than the other, and by how much."""

from __future__ import annotations

import contextlib
import math
import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pymc_censexp.classical.checks.rejection import REJECTION_LEVEL, warn_if_rejected
from pymc_censexp.classical.checks.resolution import warn_of_unstated_rounding
from pymc_censexp.classical.limits.interface import SIDES, IntervalMethod, Limits, Request
from pymc_censexp.classical.limits.of_test import methods_of
from pymc_censexp.classical.point.likelihood import mle
from pymc_censexp.classical.time_on_test import Difference, TimeOnTest, scale_ratio
from pymc_censexp.comparison.two_tests import combined, pivots
from pymc_censexp.comparison.two_tests.posteriors import paired_laws, unit_of
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.many_tests import common_loc
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.errors import NotEstimableError, warn
from pymc_censexp.families.base import Family, family_named
from pymc_censexp.families.law import Law
from pymc_censexp.families.parameters import LOG
from pymc_censexp.inputs.scalars import one_of, probability
from pymc_censexp.quantities import (
    LOC,
    POSITIVE,
    REAL_LINE,
    Names,
    Parameter,
    Quantity,
    Scale,
    Shape,
    read_quantities,
)
from pymc_censexp.threads import one_at_a_time
from pymc_censexp.types import Floats, Loc, Reals, Result, ShapeLike


@one_at_a_time()
def contrast(
    a: LifeTest | Result,
    b: LifeTest | Result,
    prob: float = 0.95,
    *,
    loc: Loc = "auto",
    side: str = "two-sided",
    quantities: Names = (),
    family: str | None = None,
    shape: ShapeLike = None,
) -> pd.DataFrame:
    """Compare two independent tests, of the same design or not, or two posteriors.

    With S the time on test beyond `loc` or the first failure, and v the failures in it,
    ``(S_a / v_a) / (S_b / v_b)`` over the true ratio of scales is ``F(2 v_a, 2 v_b)``. Under a
    clock the first count given the sum is binomial. Every other row combines the limits that
    `confint` gives each test. Only a row whose `method` says so assumes equal scales, and none
    assumes equal shapes.

    Parameters
    ----------
    a, b : LifeTest, or result of `fit`
        Two tests, or two posteriors.
    prob : float, default 0.95
        The level of the intervals.
    loc : float, None or "auto"
        As in `confint`, for both tests. Totals make it 0.
    side : {"two-sided", "lower", "upper"}
        Both limits, or one. ``"lower"`` tests whether a exceeds b, and ``"upper"`` the reverse.
    quantities : sequence of str, optional
        Each, such as ``"B10"`` or ``"mean"``, adds a row such as ``B10_difference``.
    family, shape
        As in `confint`. A result of `fit` knows its own.

    Returns
    -------
    pandas.DataFrame
        Rows ``scale_ratio``, which is a over b, and where they are estimated ``shape_ratio`` and
        ``loc_difference``, which is a less b. Columns ``estimate``, from the MLEs, ``lower``,
        ``upper``, ``p``, ``method`` and ``exact``. Two posteriors give medians, and in place of
        ``p`` the chance ``prob_greater`` that a exceeds b.

    References
    ----------
    Lawless (2003), chapter 4; Weerahandi (1993).

    Examples
    --------
    >>> new, old = cx.LifeTest.from_totals(17877, 2), cx.LifeTest.from_totals(16660, 9)
    >>> cx.contrast(new, old).round(3)
                 estimate  lower   upper     p                method  exact
    scale_ratio     4.829  0.999  45.926  0.05  conditional binomial   True
    """
    one_of("side", side, SIDES)
    prob = probability("prob", prob)
    if isinstance(a, LifeTest) and isinstance(b, LifeTest):
        tests = _TwoTests.read(a, b, loc, family_named(family, shape))
        wanted = _rows(tests.loc is None, tests.family, quantities, a.unit or b.unit)
        table = tests.table(Request(wanted, prob, side))
        if family is None:
            warn_if_rejected(a, tests.loc)
            warn_if_rejected(b, tests.loc)
        return table
    if isinstance(a, LifeTest) or isinstance(b, LifeTest):
        raise TypeError("contrast takes two tests or two posteriors. Pass the test through fit.")
    if loc not in ("auto", None) or shape is not None:
        raise ValueError("A posterior has its own loc and shape, so pass those to fit.")
    laws = paired_laws(a, b, family)
    has_loc = any(np.ndim(law.loc) for law in laws)
    wanted = _rows(has_loc, laws[0].family, quantities, unit_of(a) or unit_of(b))
    if laws[0].family.name != laws[1].family.name:  # their scales and shapes mean different things
        wanted = {name: x for name, x in wanted.items() if not isinstance(x, Parameter)}
        if not quantities:
            raise ValueError(
                "These posteriors are of different families, whose scales cannot be compared. Ask "
                "for lives, as in quantities=['B10']."
            )
    return _of_draws(laws, Request(wanted, prob, side))


def _rows(
    has_loc: bool, family: Family, quantities: Names, unit: str | None
) -> dict[str, Quantity]:
    rows: dict[str, Quantity] = {"scale_ratio": Scale()}
    for shape in family.unknown:
        rows[f"{shape.name}_{'ratio' if shape.link is LOG else 'difference'}"] = Shape(shape)
    if has_loc:
        rows["loc_difference"] = LOC
    asked = read_quantities(quantities, unit=unit, family=family)
    if LOC in asked.values() and not has_loc:
        raise ValueError("quantities has 'loc', which is known.")
    return rows | {f"{name}_difference": x for name, x in asked.items()}


def _is_ratio(label: str) -> bool:
    return label.endswith("_ratio")


@np.errstate(all="ignore")  # an estimate may be infinite
def _contrasted(label: str, of_a: Reals, of_b: Reals) -> Floats:
    return np.divide(of_a, of_b) if _is_ratio(label) else np.subtract(of_a, of_b)


def _of_draws(laws: tuple[Law, Law], request: Request) -> pd.DataFrame:
    rows = {}
    for label, quantity in request.quantities.items():
        draws = _contrasted(label, *map(quantity, laws))
        if np.isnan(draws).any():
            raise NotEstimableError(
                f"{label} does not exist, because both are infinite in some draws. Ask for the "
                "median or another percentile."
            )
        limits = Limits.of_draws(draws, "posterior", POSITIVE if _is_ratio(label) else REAL_LINE)
        ends = limits.interval(request.prob, request.side)
        greater = np.mean(draws > _is_ratio(label))
        rows[label] = limits.quantile(0.5), *ends, greater, limits.method, limits.exact
    columns = ["estimate", "lower", "upper", "prob_greater", "method", "exact"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns)


@dataclass(frozen=True)
class _TwoTests:
    tests: tuple[LifeTest, LifeTest]
    loc: float | None
    family: Family

    @classmethod
    def read(cls, a: LifeTest, b: LifeTest, loc: Loc, family: Family) -> _TwoTests:
        return cls((a, b), common_loc([a, b], loc, family.default_loc), family)

    @cached_property
    def _methods(self) -> list[IntervalMethod]:
        return [methods_of(test, self.loc, self.family).default() for test in self.tests]

    @cached_property
    def _times(self) -> list[TimeOnTest] | None:
        """Both times on test, if both have one."""
        if not self.family.is_memoryless:
            return None
        times = [TimeOnTest.of(test, self.loc) for test in self.tests]
        return [x for x in times if x] if all(times) else None

    @property
    def _are_failure_limited(self) -> bool:
        return all(test.scheme.timed for test in self.tests)

    def table(self, request: Request) -> pd.DataFrame:
        self._warn_of_data()
        rows = {}
        for label, quantity in request.quantities.items():
            limits, p_above, p_below = self._difference(label, quantity)
            p = {"lower": p_above, "upper": p_below}.get(
                request.side, 2 * min(p_above, p_below, 0.5)
            )
            estimate = _contrasted(label, *(self._estimate(x, quantity) for x in self.tests))
            with np.errstate(over="ignore"):
                lower, upper = limits.interval(request.prob, request.side)
            rows[label] = (
                float(estimate),
                float(lower),
                float(upper),
                p,
                limits.method,
                limits.exact,
            )
        columns = ["estimate", "lower", "upper", "p", "method", "exact"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns)

    def _warn_of_data(self) -> None:
        if not self.family.is_memoryless:
            return
        for name, test in zip("ab", self.tests, strict=True):
            warn_of_unstated_rounding(Likelihood(test), self.loc)
            if self.loc is None and not test.records.failed_units:
                warn(
                    f"Test {name} has no failures, so with loc unknown it bounds nothing. Fix loc, "
                    "for example loc=0."
                )

    def _difference(self, label: str, quantity: Quantity) -> Difference:
        times = self._times
        if times and label == "scale_ratio":
            exact = all(test.scheme.timed or test.totals for test in self.tests)
            return scale_ratio(*times, exact=exact)
        has_pivot = self._are_failure_limited and not any(test.scheme.skip for test in self.tests)
        if times and quantity == LOC and has_pivot and all(x.total for x in times):
            self._warn_of_unequal_scales(*times)
            return pivots.loc_difference(*self.tests, *times)
        if self.loc is None and not all(test.records.failed_units for test in self.tests):
            space = POSITIVE if _is_ratio(label) else REAL_LINE
            return Difference(Limits.uninformative(space, exact=True), 1.0, 1.0)
        of_a, of_b = (method.limits(quantity) for method in self._methods)
        return combined.difference(of_a, of_b, as_ratio=_is_ratio(label))

    def _warn_of_unequal_scales(self, a: TimeOnTest, b: TimeOnTest) -> None:
        _, *p_values = scale_ratio(a, b, exact=True)
        if 2 * min(p_values) < REJECTION_LEVEL:
            warn(
                "The scales clearly differ, and the limits of loc_difference assume that they are "
                "equal. Pass the two results of fit, which do not."
            )

    def _estimate(self, test: LifeTest, quantity: Quantity) -> float:
        """Return the MLE; without failures every life is infinite, if the threshold is known."""
        if not test.records.failed_units:
            if self.loc is None:
                return math.nan
            least, greatest = quantity.space
            return greatest if quantity.rises_with_scale else least
        with contextlib.suppress(NotEstimableError), warnings.catch_warnings(action="ignore"):
            return float(mle(test, loc=self.loc, **self.family.arguments).value(quantity))
        return math.nan
