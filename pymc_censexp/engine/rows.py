"""The log-likelihood of rows under any law, in NumPy. `symbolic` is its twin in PyTensor.

A unit that failed at t gives ``f(t)``, a survivor ``S(t)``, and a failure within a window
``S(lower) - S(upper)``. Late entry divides by ``S(entry)`` (Lawless, 2003).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy

from pymc_censexp.data.records import Rank, Records, Tie
from pymc_censexp.families.law import Law
from pymc_censexp.numerics.special import log1mexp
from pymc_censexp.theory.laws.order_law import OrderLaw, log_failure_count
from pymc_censexp.theory.laws.ties import tie_law, untimed_weights
from pymc_censexp.types import Flags, Floats


class Lifetime(Protocol):
    """A `Law`, or an order statistic of one."""

    def log_density(self, t: Floats) -> Floats:
        """Return the log density."""

    def log_survival(self, t: Floats) -> Floats:
        """Return the log chance of outliving `t`."""

    def cumulative_hazard(self, start: Floats, stop: Floats) -> Floats:
        """Return ``log_survival(start) - log_survival(stop)``."""

    def select(self, rows: Flags) -> Lifetime:
        """Return the law of some of the rows."""


@dataclass(frozen=True)
class Ranked:
    """The r-th smallest of n lifetimes.

    The cumulative hazard at that time is the r-th smallest of n standard exponentials.
    """

    unit: Law
    order: OrderLaw

    def log_density(self, t: Floats) -> Floats:
        z = -self.unit.log_survival(t)
        log_hazard = self.unit.log_density(t) + z
        return self.order.logpdf(z) + log_hazard

    def log_survival(self, t: Floats) -> Floats:
        return self.order.logsf(-self.unit.log_survival(t))

    def cumulative_hazard(self, start: Floats, stop: Floats) -> Floats:
        z = -self.unit.log_survival(start)
        return self.order.cumulative_hazard(z, self.unit.cumulative_hazard(start, stop))

    def select(self, rows: Flags) -> Ranked:
        return Ranked(self.unit.select(rows), self.order)


def row_terms(rows: Records, law: Law, rank: Rank | None = None) -> Floats:
    """Return the log-likelihood of one unit, or one replicate, of each row, along the last axis."""
    life: Lifetime = law if rank is None else Ranked(law, OrderLaw(*rank))
    exact = rows.exact
    densities = life.select(exact).log_density(rows.lower[exact])
    terms = np.empty((*densities.shape[:-1], len(rows)))
    terms[..., exact] = densities
    terms[..., ~exact] = life.select(~exact).log_survival(rows.lower[~exact])
    if (inspected := rows.inspected).any():
        within = life.select(inspected).cumulative_hazard(
            rows.lower[inspected], rows.upper[inspected]
        )
        terms[..., inspected] += log1mexp(within)
    if (late := rows.entry > -np.inf).any():
        terms[..., late] -= life.select(late).log_survival(rows.entry[late])
    return terms


def tie_term(tie: Tie, law: Law) -> Floats:
    """Return what a tie adds to the terms of its rows; it vanishes as its window shrinks.

    It is the log chance that the tie's failures all fall within the window, less the terms that
    their rows already hold. `theory.laws.ties` derives that chance.
    """
    mixture = tie_law(tie)
    z = law.cumulative_hazard(tie.lower, np.array([tie.upper]))
    if tie.backward:  # the cumulative hazard in reversed time, log F(upper) - log F(lower)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            z = np.log1p(-np.expm1(-z) / np.expm1(np.abs(law.log_survival(tie.lower))))
    possible = z > 0
    z = np.where(possible, z, 1.0)
    chance = _with_untimed(tie, law, z) if tie.untimed else OrderLaw(tie.n, mixture.sure).logcdf(z)
    if len(mixture.log_chances):
        counts = np.arange(tie.failed, mixture.sure)
        fewer = mixture.log_chances + log_failure_count(tie.n, counts, z)
        chance = np.logaddexp(chance, scipy.special.logsumexp(fewer, axis=-1, keepdims=True))
    if tie.limit > tie.lower:  # one more failure by then would have been recorded
        by_limit = law.cumulative_hazard(tie.lower, np.array([tie.limit]))
        too_many = OrderLaw(tie.n, tie.failed + 1).logcdf(by_limit)
        chance = chance + log1mexp(np.maximum(chance - too_many, 0.0))
    return np.where(possible, chance - tie.failed * log1mexp(z) - mixture.log_orders, 0.0)[..., 0]


def _with_untimed(tie: Tie, law: Law, z: Floats) -> Floats:
    """Add the tie's chances over the number of untimed failures that fall within its window."""
    log_reached = law.log_survival(np.array([tie.lower]))
    log_passed = law.log_survival(np.array([tie.upper]))
    total = np.array(-np.inf)
    for inside, weight in enumerate(untimed_weights(tie)):
        earlier = (tie.untimed - inside) * log1mexp(-log_reached) if inside < tie.untimed else 0.0
        enough = OrderLaw(tie.n + inside, tie.failed + inside).logcdf(z)
        total = np.logaddexp(total, weight + earlier + inside * log_reached + enough)
    return total - tie.untimed * log1mexp(np.where(log_passed < 0, -log_passed, 1.0))
