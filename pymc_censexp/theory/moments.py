"""Bias, variance and mean squared error of the estimators, for any design."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd

from pymc_censexp.data.records import Rank
from pymc_censexp.data.scheme import check_design
from pymc_censexp.designs import (
    Design,
)
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.inputs.scalars import one_of, positive, real, show, whole
from pymc_censexp.theory.laws.linear import has_linear_rule, linear_rule
from pymc_censexp.theory.laws.order_law import OrderLaw
from pymc_censexp.theory.laws.pivots import Pivots
from pymc_censexp.theory.laws.replicates import CensoredOrderLaw
from pymc_censexp.theory.laws.time_limited import Outcomes, StoppingRule
from pymc_censexp.types import Floats

METHODS = ("mle", "umvue", "blue", "amle", "mee")
PARAMETERS = ("loc", "scale")


@dataclass(frozen=True)
class Setting:
    """What is estimated, in a test whose time limit lies `limit` mean lives beyond `loc`."""

    known: str | None
    limit: float
    size: int

    @classmethod
    def of(
        cls, design: Design, loc: float, scale: float, known: str | None, size: int | None
    ) -> "Setting":
        """Check the arguments that the functions of a design share."""
        check_design(design)
        one_of("known", known, (None, *PARAMETERS))
        if bool(design.replicate) == (size is None):
            raise ValueError(
                f"size is the number of replicates, which an OrderStatistic design needs and no "
                f"other takes; got size={size} for {design}."
            )
        limit = (design.time_limit - real("loc", loc)) / positive("scale", scale)
        if limit <= 0:
            raise ValueError(f"loc={show(loc)} must be below the t_max of {design}.")
        return cls(known, limit, 1 if size is None else whole("size", size))


@dataclass(frozen=True)
class Moments:
    """The bias and variance of (loc, scale) for ``scale = 1``, and what kind of figure they are."""

    bias: Floats
    variance: Floats
    basis: str


def sampling_moments(
    design: Design,
    method: str,
    *,
    scale: float = 1.0,
    known: str | None = None,
    size: int | None = None,
    loc: float = 0.0,
) -> pd.DataFrame:
    """Compute the bias, variance and mean squared error of an estimator.

    Parameters
    ----------
    design : design
        How the test is run.
    method : {"mle", "umvue", "blue", "amle", "mee"}
        The estimator.
    scale : float, default 1
        The true scale.
    known : {None, "loc", "scale"}
        The parameter that is not estimated. Its row holds zeros.
    size : int, optional
        The number of replicates of an `OrderStatistic` design.
    loc : float, default 0
        The true threshold, which matters only through ``t_max - loc``.

    Returns
    -------
    pandas.DataFrame
        Rows ``loc`` and ``scale``; columns ``bias``, ``variance`` and ``mse``. The printed
        table's corner, like ``attrs["basis"]``, says whether the figures are exact (type II and
        progressive), exact but conditional on a failure (type I and hybrid), or asymptotic in
        `size` (order statistic). Always ``mse = variance + bias**2``.

    References
    ----------
    Hamelin (1970), table 3.1; Fairbanks (1979), eq. 2.10; Zacks (1984), eqs. 2.16, 2.19 and
    4.19; Haines (2014), chapters 2 to 4.

    Examples
    --------
    >>> cx.theory.sampling_moments(cx.TypeII(15, 10), "mle", scale=5).round(3)
    exact   bias  variance    mse
    loc    0.333     0.111  0.222
    scale -0.500     2.250  2.500
    """
    one_of("method", method, METHODS)
    moments = _moments(design, method, Setting.of(design, loc, scale, known, size))
    bias = moments.bias * float(scale)
    variance = moments.variance * float(scale) ** 2
    return moments_table(bias, variance, PARAMETERS, moments.basis)


def moments_table(bias: Floats, variance: Floats, names: Sequence[str], basis: str) -> pd.DataFrame:
    """Tabulate moments, with their `basis` in the table's corner."""
    columns = {"bias": bias, "variance": variance, "mse": variance + bias**2}
    table = pd.DataFrame(columns, list(names))
    table.columns.name = table.attrs["basis"] = basis
    return table


def _moments(design: Design, method: str, setting: Setting) -> Moments:
    if design.timed:
        return _failure_limited(design, method, setting)
    if design.failure_range:
        return _time_limited(design, method, setting)
    if design.replicate:
        return _replicates(design, design.replicate, method, setting)
    refuse_without_theory(design)


def refuse_without_theory(design: Design) -> NoReturn:
    """Refuse a design that has none of the facts from which an exact law follows."""
    raise NotEstimableError(f"{design} has no sampling theory. Use simulate_study.")


def _require(design: Design, method: str, existing: tuple[str, ...]) -> None:
    if method not in existing:
        raise NotEstimableError(f"{design} has no {method}; it has {', '.join(existing)}.")


def _failure_limited(design: Design, method: str, setting: Setting) -> Moments:
    _require(design, method, METHODS[:-1])
    pivots = Pivots.of(design)
    if has_linear_rule(pivots, method, setting.known):
        rule = linear_rule(pivots, method, setting.known)
        return Moments(rule.bias, np.diag(rule.covariance), "exact")
    w, w_chances = pivots.first.nodes()
    v, v_chances = pivots.gamma_nodes()
    bias, variance = _mixture(np.outer(w_chances, v_chances), pivots.scale_mle(w[:, None], v) - 1)
    return Moments(np.array([0.0, bias]), np.array([0.0, variance]), "exact")


def _mixture(chances: Floats, mean: Floats, variance: Floats | float = 0.0) -> tuple[float, float]:
    """Return the mean and variance over outcomes, given that one of them occurs."""
    overall = np.average(mean, weights=chances)
    return float(overall), float(np.average(variance + (mean - overall) ** 2, weights=chances))


def _time_limited(design: Design, method: str, setting: Setting) -> Moments:
    _require(design, method, ("mle",))
    rule = StoppingRule.of(design)
    of_loc = of_scale = (0.0, 0.0)
    if setting.known == "loc":
        of_scale = _scale_error(rule.outcomes(setting.limit), earlier_failures=0)
    elif setting.known == "scale":
        firsts, chances = _first_failure_nodes(rule, setting.limit)
        of_loc = _mixture(chances, firsts)
    elif rule.most == 1:
        raise NotEstimableError(f"{design} stops at one failure; pass known='loc' or 'scale'.")
    else:
        rest = rule.after_first_failure()
        firsts, chances = _first_failure_nodes(rule, setting.limit)
        # A test that ends at its first failure leaves no time on test to estimate scale from.
        useful = (firsts < setting.limit) | (rest.fewest > 0)
        given_first = [
            _scale_error(rest.outcomes(setting.limit - first), earlier_failures=1)
            for first in firsts[useful]
        ]
        of_loc = _mixture(chances[useful], firsts[useful])
        of_scale = _mixture(chances[useful], *np.transpose(given_first))
    always_exists = rule.fewest >= (1 if setting.known else 2)
    basis = "exact" if always_exists else "exact, conditional on a failure by t_max"
    bias, variance = np.transpose([of_loc, of_scale])
    return Moments(bias, variance, basis)


def _first_failure_nodes(rule: StoppingRule, limit: float) -> tuple[Floats, Floats]:
    """Return points and probabilities for the first failure, where the test gets to see it."""
    law = OrderLaw(rule.n, 1)
    ranges = [law.nodes(stop=limit)]
    if rule.fewest:
        ranges.append(law.nodes(start=limit))
    firsts, chances = map(np.concatenate, zip(*ranges, strict=True))
    return firsts, chances


def _scale_error(outcomes: Outcomes, earlier_failures: int) -> tuple[float, float]:
    """Return the bias and variance of the time on test over the failures, given that any occur."""
    failures = outcomes.failures + earlier_failures
    divisor = np.maximum(failures, 1)
    chances = outcomes.chances * (failures > 0)
    return _mixture(chances, outcomes.mean / divisor - 1, outcomes.variance / divisor**2)


def _replicates(design: Design, rank: Rank, method: str, setting: Setting) -> Moments:
    _require(design, method, ("mle", "mee"))
    law = CensoredOrderLaw(OrderLaw(*rank), setting.limit)
    if law.censored == 1:
        raise NotEstimableError(f"Every replicate of {design} is censored at this scale.")
    bias = np.zeros(2)
    variance = np.zeros(2)
    free = [index for index, name in enumerate(PARAMETERS) if name != setting.known]
    if method == "mee":
        if setting.known != "loc":
            raise NotEstimableError("mee has one equation and needs loc: pass known='loc'.")
        bias[1], variance[1] = law.mee_moments()
    else:
        if setting.known != "loc" and rank.r < 4:
            raise NotEstimableError(
                f"With r={rank.r} the MLE of loc is not regular enough for a large-sample "
                "expansion, which needs r >= 4. Pass known='loc', or use simulate_study."
            )
        bias[free], covariance = law.mle_moments(free)
        variance[free] = np.diag(covariance)
    return Moments(bias / setting.size, variance / setting.size, "asymptotic")
