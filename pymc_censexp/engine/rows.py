"""The log-likelihood of rows, in NumPy. `symbolic` is its twin."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy

from pymc_censexp.data.records import Rank, Records, Tie
from pymc_censexp.numerics.special import log1mexp
from pymc_censexp.theory.laws.order_law import OrderLaw, log_failure_count
from pymc_censexp.theory.laws.ties import tie_law, untimed_weights
from pymc_censexp.types import Flags, Floats, Reals


class Lifetime(Protocol):
    """A law whose parameters broadcast against rows along their last axis."""

    def log_density(self, t: Floats) -> Floats:
        """Return the log density."""

    def log_survival(self, t: Floats) -> Floats:
        """Return the log chance of outliving `t`."""

    def hazard(self, start: Floats, stop: Floats) -> Floats:
        """Return ``log_survival(start) - log_survival(stop)``, with its digits if they are near."""

    def select(self, rows: Flags) -> Lifetime:
        """Return the law of some of the rows."""


@dataclass(frozen=True)
class Exponential:
    """The two-parameter exponential."""

    loc: Reals
    scale: Reals

    def log_density(self, t: Floats) -> Floats:
        return np.where(t >= self.loc, self.log_survival(t) - np.log(self.scale), -np.inf)

    def log_survival(self, t: Floats) -> Floats:
        return np.minimum(self.loc - t, 0.0) / self.scale

    def hazard(self, start: Floats, stop: Floats) -> Floats:
        return np.maximum(stop - np.maximum(start, self.loc), 0.0) / self.scale

    def select(self, rows: Flags) -> Exponential:
        parameters = np.atleast_1d(self.loc, self.scale)
        return Exponential(*(x if x.shape[-1] == 1 else x[..., rows] for x in parameters))


@dataclass(frozen=True)
class Ranked:
    """The r-th smallest of n lifetimes, which is a lifetime too."""

    life: Lifetime
    law: OrderLaw

    def log_density(self, t: Floats) -> Floats:
        z = -self.life.log_survival(t)
        return self.law.logpdf(z) + z + self.life.log_density(t)

    def log_survival(self, t: Floats) -> Floats:
        return self.law.logsf(-self.life.log_survival(t))

    def hazard(self, start: Floats, stop: Floats) -> Floats:
        return self.law.cumulative_hazard(
            -self.life.log_survival(start), self.life.hazard(start, stop)
        )

    def select(self, rows: Flags) -> Ranked:
        return Ranked(self.life.select(rows), self.law)


def lifetime(loc: Reals, scale: Reals, rank: Rank | None = None) -> Lifetime:
    """Return the law of what a row times: a unit, or an order statistic of units."""
    life = Exponential(loc, scale)
    return life if rank is None else Ranked(life, OrderLaw(*rank))


def row_terms(rows: Records, life: Lifetime) -> Floats:
    """Return the log-likelihood of one unit of each row, along the last axis."""
    exact, inspected, late = rows.exact, rows.inspected, rows.entry > -np.inf
    timed = life.select(exact).log_density(rows.lower[exact])
    terms = np.empty((*timed.shape[:-1], len(rows)))
    terms[..., exact] = timed
    terms[..., ~exact] = life.select(~exact).log_survival(rows.lower[~exact])
    if inspected.any():
        window = life.select(inspected).hazard(rows.lower[inspected], rows.upper[inspected])
        terms[..., inspected] += log1mexp(window)
    if late.any():
        terms[..., late] -= life.select(late).log_survival(rows.entry[late])
    return terms


def tie_term(tie: Tie, life: Lifetime) -> Floats:
    """Return what a tie adds to the terms of its rows; it vanishes as its window shrinks."""
    lower, upper, law = np.array([tie.lower]), np.array([tie.upper]), tie_law(tie)
    z = life.hazard(lower, upper)
    if tie.backward:  # the hazard in reversed time
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            z = np.log1p(-np.expm1(-z) / np.expm1(np.abs(life.log_survival(lower))))
    possible = z > 0
    z = np.where(possible, z, 1.0)
    chance = _with_untimed(tie, life, z) if tie.untimed else OrderLaw(tie.n, law.sure).logcdf(z)
    if len(law.log_chances):
        fewer = law.log_chances + log_failure_count(tie.n, np.arange(tie.failed, law.sure), z)
        chance = np.logaddexp(chance, scipy.special.logsumexp(fewer, axis=-1, keepdims=True))
    if tie.limit > tie.lower:  # one more failure by then would have been recorded
        too_many = OrderLaw(tie.n, tie.failed + 1).logcdf(life.hazard(lower, np.array([tie.limit])))
        chance = chance + log1mexp(np.maximum(chance - too_many, 0.0))
    return np.where(possible, chance - tie.failed * log1mexp(z) - law.log_orders, 0.0)[..., 0]


def _with_untimed(tie: Tie, life: Lifetime, z: Floats) -> Floats:
    """Add the tie's chances over the number of untimed failures that fall within its window."""
    reached, passed = (life.log_survival(np.array([t])) for t in (tie.lower, tie.upper))
    before, total = log1mexp(-reached), np.array(-np.inf)
    for inside, weight in enumerate(untimed_weights(tie)):
        earlier = (tie.untimed - inside) * before if inside < tie.untimed else 0.0
        enough = OrderLaw(tie.n + inside, tie.failed + inside).logcdf(z)
        total = np.logaddexp(total, weight + earlier + inside * reached + enough)
    return total - tie.untimed * log1mexp(np.where(passed < 0, -passed, 1.0))
