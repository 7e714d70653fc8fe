"""Confidence intervals: the best method for each design."""

import contextlib
import math
import re

import pandas as pd

from pymc_censexp.classical.checks.resolution import warn_of_unstated_rounding
from pymc_censexp.classical.limits import cautions
from pymc_censexp.classical.limits.exponential.choice import METHODS, best_method
from pymc_censexp.classical.limits.exponential.floor import AboveFloor
from pymc_censexp.classical.limits.interface import limits_of
from pymc_censexp.data.lifetest import LifeTest, check_test
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.inputs.scalars import one_of, probability, real, show
from pymc_censexp.quantities import (
    Names,
    Quantity,
    parameters,
    read_quantities,
)
from pymc_censexp.threads import one_at_a_time
from pymc_censexp.types import Column


@one_at_a_time()
def confint(
    test: LifeTest,
    prob: float = 0.95,
    *,
    loc: float | None = None,
    side: str = "two-sided",
    times: Column = (),
    quantities: Names = (),
    method: str = "auto",
    min_loc: float | None = None,
) -> pd.DataFrame:
    """Compute confidence intervals for `loc`, `scale` and R(t), exact wherever possible.

    Type II and progressive tests invert the pivots ``(u - loc) / scale`` and ``v / scale``. Type
    I and hybrid tests with up to 1,000 failures invert the exact law of the MLE of `scale`,
    counting no failures as an infinite estimate. Records with `loc` known, d failures and time on
    test T get ``2T / chi2(2d + 2)`` below and ``2T / chi2(2d)`` above. One inspection gets the
    exact binomial limits. Other inspections, rounded times and order statistics get conditional
    limits: quantiles of the posterior under the prior ``1 / scale``, widened for a whole number of
    failures. All else uses the pivots of a type II test, widened in the same way.

    Parameters
    ----------
    test : LifeTest
        The data.
    prob : float, default 0.95
        The confidence level.
    loc : float, optional
        The threshold, if known. It then has no row.
    side : {"two-sided", "lower", "upper"}
        Both limits, or one. Two-sided intervals have equal tails, except that the one for `loc`
        is the shortest.
    times : array_like, optional
        Times t for which to add a row ``R(t)``.
    quantities : sequence of str, optional
        Rows to add, named as asked: ``"mean"`` is ``loc + scale``, ``"rate"`` is ``1 / scale``,
        and ``"B10"``, with any percentage, is ``loc - log(1 - 0.10) * scale``; ``"median"`` is
        B50. A lower bound on B10 is a tolerance limit: 90% of units outlive it, with confidence
        `prob`.
    method : {"auto", "conditional", "likelihood ratio"}
        ``"auto"`` is the choice described above. Another warns where it is much too narrow.
    min_loc : float, optional
        A value that an unknown `loc` cannot be below, such as 0. No limit then implies a lower
        threshold, and a lower limit misses at most 1.1 times as often as it would without.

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
    one_of("side", side, ("two-sided", "lower", "upper"))
    prob = probability("prob", prob)
    method = re.sub("[-_]", " ", method) if isinstance(method, str) else method
    one_of("method", method, METHODS)
    likelihood, loc = Likelihood(test), test.known_loc(loc)
    wanted = quantities_for(test, loc, quantities, times)
    floor = _read_floor(min_loc, test, loc)
    chosen = METHODS[method](likelihood, loc)
    warn_of_unstated_rounding(likelihood, loc)
    if method == "auto":
        cautions.warn_of_poor_default(chosen, likelihood)
    else:
        with contextlib.suppress(NotEstimableError):
            default = best_method(likelihood, loc)
            cautions.warn_of_poor_default(default, likelihood)
            cautions.warn_if_too_narrow(chosen, default, wanted, prob, side)
    if loc is None and floor > -math.inf:
        chosen = AboveFloor(chosen, floor)
    limits = {name: limits_of(chosen, quantity) for name, quantity in wanted.items()}
    rows = {
        name: (*map(float, x.interval(prob, side)), x.method, x.exact) for name, x in limits.items()
    }
    table = pd.DataFrame.from_dict(rows, "index", columns=["lower", "upper", "method", "exact"])
    if loc is None and min_loc is None:
        if likelihood.loc_may_precede_entries:
            cautions.warn_of_unwatched_loc(likelihood)
        else:
            cautions.warn_of_negative_lives(table, wanted, test, side)
    return table


def _read_floor(min_loc: float | None, test: LifeTest, loc: float | None) -> float:
    floor = -math.inf if min_loc is None else real("min_loc", min_loc, infinite=True)
    highest = test.records.bound if loc is None else loc
    if floor > highest or (floor == highest and loc is None):
        raise ValueError(
            f"min_loc={show(floor)} leaves no room for loc, which cannot exceed {show(highest)}."
        )
    return floor


def quantities_for(
    test: LifeTest, loc: float | None, names: Names, times: Column
) -> dict[str, Quantity]:
    """Return the rows of a table: the unknown parameters, then what was asked for."""
    wanted = read_quantities(names, times, first=parameters(loc), unit=test.unit)
    if loc is not None and "loc" in wanted:
        test.plan.require_units("An estimate of the threshold")
        raise ValueError(f"quantities has 'loc', which is known to be {show(loc)}.")
    return wanted
