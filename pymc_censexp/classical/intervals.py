"""Confidence intervals: the best method for each design."""

import re

import pandas as pd

from pymc_censexp.classical.methods import METHODS, warn_of_poor_coverage
from pymc_censexp.classical.resolution import warn_of_unstated_rounding
from pymc_censexp.inputs.columns import read_mission_times
from pymc_censexp.inputs.scalars import one_of, probability
from pymc_censexp.lifetest import LifeTest, check_test
from pymc_censexp.loglik.likelihood import Likelihood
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
    method: str = "auto",
) -> pd.DataFrame:
    """Compute confidence intervals for `loc`, `scale` and R(t), exact wherever possible.

    Type II and progressive tests invert the pivots ``(u - loc) / scale`` and ``v / scale``. Type
    I and hybrid tests with up to 1,000 failures invert the exact law of the MLE of `scale`,
    counting no failures as an infinite estimate. Records with `loc` known, d failures and time on
    test T get ``2T / chi2(2d + 2)`` below and ``2T / chi2(2d)`` above. Inspections, rounded times
    and order statistics with `loc` unknown get conditional limits: the quantiles of the posterior
    under the prior ``1 / scale``. All else uses the likelihood ratio.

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
    method : {"auto", "conditional", "likelihood ratio"}
        ``"auto"`` is the choice described above.

    Returns
    -------
    pandas.DataFrame
        Rows ``loc``, ``scale``, ``R(10)``, ...; columns ``lower``, ``upper``, ``method`` and
        ``exact``.

    References
    ----------
    Hamelin (1970), chapter IV, for type II tests.
    """
    check_test(test)
    one_of("side", side, ("two-sided", "lower", "upper"))
    prob, missions = probability("prob", prob), read_mission_times(times)
    method = re.sub("[-_]", " ", method) if isinstance(method, str) else method
    one_of("method", method, METHODS)
    likelihood, loc = Likelihood(test), test.known_loc(loc)
    chosen = METHODS[method](likelihood, loc)
    warn_of_unstated_rounding(likelihood, loc)
    warn_of_poor_coverage(chosen, likelihood)
    quantities = {"loc": chosen.loc(), "scale": chosen.scale()}
    quantities.update((label, chosen.reliability(time)) for label, time in missions.items())
    rows = {
        name: (*map(float, limits.interval(prob, side)), limits.method, limits.exact)
        for name, limits in quantities.items()
        if limits is not None
    }
    return pd.DataFrame.from_dict(rows, "index", columns=["lower", "upper", "method", "exact"])
