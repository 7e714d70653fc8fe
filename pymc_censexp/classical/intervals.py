"""Confidence intervals: the best method for each design."""

import math
from typing import cast

import numpy as np
import pandas as pd

from pymc_censexp.classical.any_law.of_test import AnyLaw, laws_of_test, stated_loc
from pymc_censexp.classical.any_law.rule import common_quantities, warn_if_none_fits
from pymc_censexp.classical.checks.rejection import warn_if_rejected
from pymc_censexp.classical.limits.interface import SIDES, IntervalMethod, Request, read_method_name
from pymc_censexp.classical.limits.of_test import methods_of
from pymc_censexp.classical.lots.limits import intervals
from pymc_censexp.classical.lots.table import for_each_lot
from pymc_censexp.data.lifetest import LifeTest, check_test
from pymc_censexp.families.base import Family, family_named
from pymc_censexp.families.candidates import Families, read_candidates
from pymc_censexp.families.cured import say_what_is_infinite
from pymc_censexp.inputs.scalars import one_of, probability, real, show
from pymc_censexp.quantities import LOC, Life, Names, Quantity, read_quantities, unknown_parameters
from pymc_censexp.threads import one_at_a_time
from pymc_censexp.types import Column, Loc, ShapeLike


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
    family: Families = None,
    shape: ShapeLike = None,
    given: float | None = None,
    cure: bool = False,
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
    progressive tests. Where a clock censors they have adjustments of our own. A known Weibull
    `shape` makes ``t**shape`` exponential, so that all of the above applies, also with no failures.
    The two gamma families get the quantiles of the same posterior by the modified signed root r*.

    With ``family="auto"`` the limits allow for the law, by a rule of ours. Every law is fitted, and
    those within 6 of the best log-likelihood are kept; the exponential's is taken as 1 less, for
    its threshold. Each limit is the most cautious of theirs. From four failures on, the gamma
    is allowed for too.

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
        limit: 90% of units outlive it, with confidence `prob`. With any time t there are
        ``"R(t)"``, ``"F(t)"``, ``"hazard(t)"``, the mean life restricted to t, ``"rmst(t)"``, and
        ``"FIT(t)"``, the cumulative hazard over t in failures per 10⁹ hours. ``"FIT"`` is the rate
        in that unit. Times are taken as hours unless the test has another `unit`.
    method : {"auto", "conditional", "likelihood ratio", "wald"}
        ``"auto"`` is the choice described above. Another warns where it is much too narrow.
        Wald's is for the families with a shape, and works on the logarithms of lives and shape.
    min_loc : float, optional
        A value that an unknown `loc` cannot be below, such as 0. No limit then implies a lower
        threshold, and a lower limit misses at most 1.1 times as often as it would without.
    family : str or list, optional
        The law of the lifetimes, as in `mle`. By default it is the exponential, with a warning if
        the data clearly reject that. ``"auto"`` allows for every law that the data do not rule out,
        and a list for those among it. The laws start at 0, or at `min_loc`, and the exponential's
        threshold is no earlier, unless `loc` gives the start of them all. The rows are then the
        `quantities`, by default the mean and B10, and ``method`` names the laws that were kept.
    shape : float or dict, optional
        The shape of another family, if known; see `mle`.
    given : float, optional
        An age that a unit has reached. Every quantity but the parameters is then about its
        remaining life, and times count from there.
    cure : bool, default False
        Let a share ``cure`` never fail; see `mle`. It gets a row. The limits of the mean, and of a
        percentile beyond the share that fail, are infinite.

    Returns
    -------
    pandas.DataFrame
        Rows ``loc``, ``scale``, ``B10``, ``R(10)``, ...; columns ``lower``, ``upper``, ``method``
        and ``exact``. If a limit of ``loc`` is negative although no time is, the table's corner
        points to `min_loc`, and ``attrs["note"]`` says why.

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
    if candidates := read_candidates(family, cure=cure):
        if shape is not None or method != "auto":
            raise ValueError("shape and method belong to one law, so they need one family=.")
        wanted = common_quantities(quantities, times, test.unit, given=given)
        return _allowing_for(candidates, test, loc, min_loc, Request(wanted, prob, side))
    law_family = family_named(cast(str | None, family), shape, cure=cure)
    loc = test.known_loc(loc, law_family.default_loc)
    methods = methods_of(test, loc, law_family, _read_floor(min_loc, test, loc))
    one_of("method", method, methods.names)
    request = Request(quantities_for(test, loc, quantities, times, law_family, given), prob, side)
    table = limits_table(methods.named(method, request), request)
    if loc is None and min_loc is None:
        methods.warn_of_an_open_threshold(table, request)
    if any(isinstance(x, Life) and x != LOC for x in request.quantities.values()):
        say_what_is_infinite(table, law_family)
    if family is None and not cure:
        warn_if_rejected(test, loc)
    return table


def _allowing_for(
    candidates: list[str], test: LifeTest, loc: Loc, min_loc: float | None, request: Request
) -> pd.DataFrame:
    """Tabulate the limits that allow for those of the laws that the data do not rule out."""
    known = stated_loc(test, loc)
    floor = _read_floor(min_loc, test, known)
    laws = laws_of_test(test, candidates, known, floor if floor > -math.inf else 0.0)
    any_law = AnyLaw.of(laws)
    table = limits_table(any_law, request)
    say_what_is_infinite(table, laws.ranked[0].model.family)
    laws.warn_of_missing_laws()
    warn_if_none_fits(any_law.kept)
    return table


def limits_table(method: IntervalMethod, request: Request) -> pd.DataFrame:
    """Tabulate the limits that were asked for."""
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
    test: LifeTest,
    loc: float | None,
    names: Names,
    times: Column,
    family: Family,
    given: float | None = None,
) -> dict[str, Quantity]:
    """Return the rows of a table: the unknown parameters, then what was asked for."""
    first = unknown_parameters(loc, family)
    wanted = read_quantities(names, times, first=first, unit=test.unit, family=family, given=given)
    if loc is not None and LOC in wanted.values():
        test.scheme.require_units("An estimate of the threshold")
        raise ValueError(f"quantities has 'loc', which is known to be {show(loc)}.")
    return wanted
