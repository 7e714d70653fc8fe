"""Confidence intervals: the best method for each design."""

import contextlib
import math

import numpy as np
import pandas as pd

from pymc_censexp.classical.checks.rejection import warn_if_rejected
from pymc_censexp.classical.checks.resolution import warn_of_unstated_rounding
from pymc_censexp.classical.limits import cautions
from pymc_censexp.classical.limits.exponential.base import ExponentialMethod
from pymc_censexp.classical.limits.exponential.choice import INTERVAL_METHODS, best_method
from pymc_censexp.classical.limits.exponential.floor import AboveFloor
from pymc_censexp.classical.limits.interface import SIDES, IntervalMethod, Request, read_method_name
from pymc_censexp.classical.limits.log_lifetimes.choice import FAMILY_METHODS, family_method
from pymc_censexp.classical.lots.limits import intervals
from pymc_censexp.classical.lots.table import for_each_lot
from pymc_censexp.data.lifetest import LifeTest, check_test
from pymc_censexp.engine.exponential.existence import loc_may_precede_entries
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.base import Family, family_named
from pymc_censexp.inputs.scalars import one_of, probability, real, show
from pymc_censexp.quantities import LOC, Names, Quantity, read_quantities, unknown_parameters
from pymc_censexp.threads import one_at_a_time
from pymc_censexp.types import Column, Loc


@one_at_a_time()
@for_each_lot(intervals)
def confint(
    test: LifeTest,
    prob: float = 0.95,
    *,
    loc: Loc = "auto",
    side: str = "two-sided",
    times: Column = (),
    quantities: Names = (),
    method: str = "auto",
    min_loc: float | None = None,
    family: str | None = None,
    shape: float | None = None,
) -> pd.DataFrame:
    """Compute confidence intervals for `loc`, `scale` and R(t), exact wherever possible.

    Type II and progressive tests invert the pivots ``(u - loc) / scale`` and ``v / scale``. Type
    I and hybrid tests with up to 1,000 failures invert the exact law of the MLE of `scale`,
    counting no failures as an infinite estimate. Records with `loc` known, d failures and time on
    test T get ``2T / chi2(2d + 2)`` below and ``2T / chi2(2d)`` above. One inspection gets the
    exact binomial limits. Other inspections, rounded times and order statistics get conditional
    limits: quantiles of the posterior under the prior ``1 / scale``, widened for a whole number of
    failures. All else uses the pivots of a type II test, widened in the same way.

    The other families get the conditional limits of Lawless (2003), which are exact for type II and
    progressive tests, and are adjusted where a clock censors. A known Weibull `shape` makes
    ``t**shape`` exponential, so that all of the above applies, also with no failures.

    Parameters
    ----------
    test : LifeTest, or list, Series or dict of LifeTest
        The data.
        Many tests give one DataFrame, whose ``note`` says why a lot has no answer.
    prob : float, default 0.95
        The confidence level.
    loc : float, None or "auto"
        The threshold, if known; it then has no row. None is an unknown one. ``"auto"`` is unknown
        for the exponential, and 0 for the other families.
    side : {"two-sided", "lower", "upper"}
        Both limits, or one. Two-sided intervals have equal tails, except that the one for `loc`
        is the shortest.
    times : array_like, optional
        Times t for which to add a row ``R(t)``.
    quantities : sequence of str, optional
        Rows to add, named as asked and in any letter case. ``"mean"``, ``"MTTF"`` or ``"MTBF"`` is
        ``loc + scale``, ``"rate"`` is ``1 / scale``, and ``"B10"``, with any percentage, is
        ``loc - log(1 - 0.10) * scale``; ``"median"`` is B50. A lower bound on B10 is a tolerance
        limit: 90% of units outlive it, with confidence `prob`.
    method : {"auto", "conditional", "likelihood ratio", "wald"}
        ``"auto"`` is the choice described above. Another warns where it is much too narrow.
        Wald's is for the families with a shape, and works on the logarithms of lives and shape.
    min_loc : float, optional
        A value that an unknown `loc` cannot be below, such as 0. No limit then implies a lower
        threshold, and a lower limit misses at most 1.1 times as often as it would without.
    family : {"exponential", "weibull", "lognormal", "loglogistic"}, optional
        The law of the lifetimes. By default it is the exponential, with a warning if the data
        clearly reject that.
    shape : float, optional
        The shape of another family, if known.

    Returns
    -------
    pandas.DataFrame
        Rows ``loc``, ``scale``, ``B10``, ``R(10)``, ...; columns ``lower``, ``upper``, ``method``
        and ``exact``.

    References
    ----------
    Hamelin (1970), chapter IV, for type II tests.

    Examples
    --------
    >>> cx.confint(cx.datasets.hamelin(), quantities=["B10"]).round(2)
           lower  upper                method  exact
    loc     4.63   6.00               F pivot   True
    scale   3.30  12.64      chi-square pivot   True
    B10     5.08   6.98  pivot, by quadrature   True
    """
    check_test(test)
    one_of("side", side, SIDES)
    prob = probability("prob", prob)
    method = read_method_name(method)
    law_family = family_named(family, shape)
    one_of("method", method, INTERVAL_METHODS if law_family.is_memoryless else FAMILY_METHODS)
    loc = test.known_loc(loc, law_family.default_loc)
    request = Request(quantities_for(test, loc, quantities, times, law_family), prob, side)
    floor = _read_floor(min_loc, test, loc)
    if not law_family.is_memoryless:
        return _table(_checked_family_method(method, test, loc, law_family, request), request)

    likelihood = Likelihood(test)
    chosen = _checked_method(method, likelihood, loc, request)
    if loc is None and floor > -math.inf:
        chosen = AboveFloor(chosen, floor)
    table = _table(chosen, request)
    if loc is None and min_loc is None:
        if loc_may_precede_entries(likelihood):
            cautions.warn_of_unwatched_loc(likelihood)
        else:
            cautions.warn_of_negative_lives(table, request.quantities, test, side)
    if family is None:
        warn_if_rejected(test, loc)
    return table


def default_method(test: LifeTest, loc: float | None, family: Family) -> IntervalMethod:
    """Return the method of `confint`, with a warning if even that can mislead."""
    if not family.is_memoryless:
        return family_method("auto", test, loc, family)
    likelihood = Likelihood(test)
    method = best_method(likelihood, loc)
    cautions.warn_of_poor_default(method, likelihood)
    if loc is None:
        cautions.warn_of_unwatched_loc(likelihood)
    return method


def _checked_method(
    name: str, likelihood: Likelihood, loc: float | None, request: Request
) -> ExponentialMethod:
    """Return the method of this name, with a warning if its limits would mislead."""
    chosen = INTERVAL_METHODS[name](likelihood, loc)
    warn_of_unstated_rounding(likelihood, loc)
    if name == "auto":
        cautions.warn_of_poor_default(chosen, likelihood)
        return chosen
    with contextlib.suppress(NotEstimableError):
        default = best_method(likelihood, loc)
        cautions.warn_of_poor_default(default, likelihood)
        cautions.warn_if_too_narrow(chosen, default, request)
    return chosen


def _checked_family_method(
    name: str, test: LifeTest, loc: float | None, family: Family, request: Request
) -> IntervalMethod:
    """Do the same for a family with a shape."""
    chosen = family_method(name, test, loc, family)
    if name != "auto":
        cautions.warn_if_too_narrow(chosen, family_method("auto", test, loc, family), request)
    return chosen


def _table(method: IntervalMethod, request: Request) -> pd.DataFrame:
    rows = {}
    for name, quantity in request.quantities.items():
        limits = method.limits(quantity)
        lower, upper = limits.interval(request.prob, request.side)
        rows[name] = (
            np.asarray(lower, float).item(),
            np.asarray(upper, float).item(),
            limits.method,
            limits.exact,
        )
    return pd.DataFrame.from_dict(rows, "index", columns=["lower", "upper", "method", "exact"])


def _read_floor(min_loc: float | None, test: LifeTest, loc: float | None) -> float:
    floor = -math.inf if min_loc is None else real("min_loc", min_loc, infinite=True)
    highest = test.records.bound if loc is None else loc
    if floor > highest or (floor == highest and loc is None):
        raise ValueError(
            f"min_loc={show(floor)} leaves no room for loc, which cannot exceed {show(highest)}."
        )
    return floor


def quantities_for(
    test: LifeTest, loc: float | None, names: Names, times: Column, family: Family
) -> dict[str, Quantity]:
    """Return the rows of a table: the unknown parameters, then what was asked for."""
    wanted = read_quantities(
        names, times, first=unknown_parameters(loc, family), unit=test.unit, family=family
    )
    if loc is not None and LOC in wanted.values():
        test.plan.require_units("An estimate of the threshold")
        raise ValueError(f"quantities has 'loc', which is known to be {show(loc)}.")
    return wanted
