"""The log-likelihood of rows, in PyTensor. `rows` is its twin in NumPy.

A switch evaluates both branches, and a NaN in the unused one spoils the gradient. So here and in
the distributions, arguments are made harmless before a formula sees them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Protocol

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable as Tensor

from pymc_censexp.data.records import Tie
from pymc_censexp.families.base import Family
from pymc_censexp.families.parameters import Shapes
from pymc_censexp.numerics.special import Functions, log_choose
from pymc_censexp.theory.laws.ties import TieLaw, tie_law, untimed_weights
from pymc_censexp.types import Counts

_FAR_DOWN = -30.0  # a normal score near which erfc underflows


class Lifetime(Protocol):
    """A law whose terms have harmless gradients at every time, infinite ones included."""

    def log_density(self, t: Tensor) -> Tensor:
        """Return the log density."""

    def log_survival(self, t: Tensor) -> Tensor:
        """Return the log chance of outliving `t`."""


@dataclass(frozen=True)
class Exponential:
    """The two-parameter exponential."""

    loc: Tensor
    scale: Tensor

    def log_density(self, t: Tensor) -> Tensor:
        return pt.switch(t >= self.loc, self.log_survival(t) - pt.log(self.scale), -np.inf)

    def log_survival(self, t: Tensor) -> Tensor:
        age = t - self.loc
        return pt.switch(
            age < np.inf, -pt.switch((age >= 0) & (age < np.inf), age, 0.0) / self.scale, -np.inf
        )


def _log_ndtr(x: Tensor) -> Tensor:
    """Return the log of the normal distribution function; far down, by its asymptotic series."""
    is_far = x < _FAR_DOWN
    near = pt.switch(is_far, 0.0, x)
    far = pt.switch(is_far, x, _FAR_DOWN)
    smaller_tail = (
        pt.erfc(pt.minimum(pt.switch(near < 0, -near, near), -_FAR_DOWN) / np.sqrt(2)) / 2
    )
    of_near = pt.switch(near < 0, pt.log(smaller_tail), pt.log1p(-smaller_tail))
    series = pt.log1p(-(far**-2) + 3 * far**-4 - 15 * far**-6)
    of_far = series - far**2 / 2 - pt.log(-far * np.sqrt(2 * np.pi))
    return pt.switch(is_far, of_far, of_near)


TENSORS = Functions(
    pt.exp,
    pt.expm1,
    pt.log,
    pt.softplus,
    _log_ndtr,
    ndtri_exp=lambda x: -np.sqrt(2) * pt.erfcinv(2 * pt.exp(x)),
    log1p=pt.log1p,
    gammaln=pt.gammaln,
    gammaincinv=pt.gammaincinv,
    where=pt.switch,
    held=disconnected_grad,
)


@dataclass(frozen=True)
class OfFamily:
    """A law of the family table."""

    family: Family
    loc: Tensor
    log_scale: Tensor
    shapes: Shapes

    def _y(self, t: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return where `t` is finite and beyond the threshold, and there its log age and its y."""
        is_inside, age = _positive_or_one(t - self.loc)
        return is_inside, pt.log(age), pt.switch(is_inside, pt.log(age) - self.log_scale, 0.0)

    def log_density(self, t: Tensor) -> Tensor:
        is_inside, log_age, y = self._y(t)
        of_log = self.family.log_density_of_log(y, self.shapes, TENSORS)
        return pt.switch(is_inside, of_log - log_age, -np.inf)

    def log_survival(self, t: Tensor) -> Tensor:
        is_inside, _, y = self._y(t)
        inside = self.family.log_survival_of_log(y, self.shapes, TENSORS)
        return pt.switch(is_inside, inside, pt.switch(t < np.inf, 0.0, -np.inf))

    def life_beyond(self, age: Tensor, cumulative_hazard: Tensor) -> Tensor:
        """Return the time at which so much more hazard has accumulated after `age`."""
        total = cumulative_hazard - self.log_survival(age)
        y = self.family.log_life_at(total, self.shapes, TENSORS)
        return self.loc + pt.exp(self.log_scale + y)


@dataclass(frozen=True)
class Mixed:
    """A mixture of `lives` with these `weights`."""

    weights: Sequence[Tensor]
    lives: Sequence[Lifetime]

    def log_density(self, t: Tensor) -> Tensor:
        return self._log_mean([x.log_density(t) for x in self.lives])

    def log_survival(self, t: Tensor) -> Tensor:
        return self._log_mean([x.log_survival(t) for x in self.lives])

    def _log_mean(self, logs: list[Tensor]) -> Tensor:
        largest = disconnected_grad(reduce(pt.maximum, logs))
        is_possible = largest > -np.inf
        relative = (pt.exp(pt.switch(is_possible, x - largest, 0.0)) for x in logs)
        return largest + pt.log(sum(map(pt.mul, self.weights, relative)))


@dataclass(frozen=True)
class Ranked:
    """The r-th smallest of n lifetimes, which is a lifetime too."""

    life: Lifetime
    n: Tensor
    r: Tensor

    def log_density(self, t: Tensor) -> Tensor:
        n = self.n
        r = self.r
        log_survival = self.life.log_survival(t)
        _, cumulative_hazard = _positive_or_one(-log_survival)
        of_earlier = (r - 1) * log_failure(pt.switch(r > 1, log_survival, -1.0))
        of_later = -(n - r) * pt.switch(log_survival < 0, cumulative_hazard, 0.0)
        orderings = log_choose(n, r, pt) + pt.log(r * np.float64(1))
        return orderings + of_earlier + of_later + self.life.log_density(t)

    def log_survival(self, t: Tensor) -> Tensor:
        return log_tails(-self.life.log_survival(t), self.n, self.r)[1]


def row_terms(
    life: Lifetime,
    lower: Tensor,
    upper: Tensor,
    entry: Tensor | None = None,
    *,
    timed: bool = True,
    windows: bool = True,
) -> Tensor:
    """Return the log-likelihood of one unit of each row of `Records`.

    `timed` and `windows` can promise that no such row occurs, which keeps the graph small.
    """
    exact = pt.eq(lower, upper)
    terms = life.log_survival(lower)
    if windows:
        inspected = ~exact & (upper < np.inf)
        window = pt.switch(inspected, life.log_survival(upper) - terms, -1.0)
        terms += pt.switch(inspected, log_failure(window), 0.0)
    if timed:
        terms = pt.switch(exact, life.log_density(lower), terms)
    return terms if entry is None else terms - life.log_survival(entry)


def tie_terms(ties: Sequence[Tie], life: Lifetime) -> Tensor:
    """Return what each tie adds to the terms of its rows, as `rows.tie_term` does."""
    mixtures = list(map(tie_law, ties))
    lower, upper, limit, n, failed, backward = (
        np.array([getattr(tie, name) for tie in ties])
        for name in ("lower", "upper", "limit", "n", "failed", "backward")
    )
    log_reached = life.log_survival(pt.as_tensor(lower))
    log_passed = life.log_survival(pt.as_tensor(upper))
    within = log_reached - log_passed  # the cumulative hazard of each window
    if backward.any():  # the same in reversed time
        within = pt.switch(backward, log_failure(log_passed) - log_failure(log_reached), within)
    is_possible, z = _positive_or_one(within)

    chance, _ = log_tails(z, pt.as_tensor(n), pt.as_tensor([x.sure for x in mixtures]))
    if any(len(x.log_chances) for x in mixtures):
        chance = _with_withdrawals(chance, mixtures, n[:, None], failed[:, None], z[:, None])
    if np.any(limit > lower):  # one more failure by then would have been recorded
        by_limit = log_reached - life.log_survival(pt.as_tensor(np.maximum(limit, lower)))
        too_many, _ = log_tails(by_limit, pt.as_tensor(n), pt.as_tensor(np.minimum(failed + 1, n)))
        chance += log_failure(too_many - chance)
    if len(at := np.flatnonzero([tie.untimed for tie in ties])):
        shared = _with_untimed(
            [x for x in ties if x.untimed], log_reached[at], log_passed[at], z[at]
        )
        chance = pt.set_subtensor(chance[at], shared)
    orders = np.array([x.log_orders for x in mixtures])
    return pt.switch(is_possible, chance - failed * pt.log1mexp(-z), 0.0) - orders


def _with_withdrawals(
    sure: Tensor, mixtures: list[TieLaw], n: Counts, failed: Counts, z: Tensor
) -> Tensor:
    """Add the outcomes in which fewer units failed than would make each tie certain."""
    width = max(len(x.log_chances) for x in mixtures)
    weights = np.full((len(mixtures), width), -np.inf)
    for row, mixture in zip(weights, mixtures, strict=True):
        row[: len(mixture.log_chances)] = mixture.log_chances
    counts = np.minimum(failed + np.arange(width), n)
    binomial = log_choose(n, counts) + counts * pt.log1mexp(-z) - (n - counts) * z
    terms = pt.concatenate([sure[:, None], binomial + np.nan_to_num(weights, neginf=0.0)], axis=1)
    return log_sum(terms, pt.as_tensor(np.insert(weights > -np.inf, 0, True, axis=1)))


def _with_untimed(
    ties: Sequence[Tie], log_reached: Tensor, log_passed: Tensor, z: Tensor
) -> Tensor:
    """Add each tie's chances over the number of untimed failures that fall within its window."""
    n, failed, untimed = np.array([(tie.n, tie.failed, tie.untimed) for tie in ties]).T[..., None]
    slots = np.arange(untimed.max() + 1)
    inside = np.minimum(slots, untimed)
    weights = np.array([untimed_weights(tie)[x] for tie, x in zip(ties, inside, strict=True)])
    started, before = _positive_or_one(-log_reached[:, None])
    terms = (
        weights
        + (untimed - inside) * pt.log1mexp(-before)
        - inside * pt.switch(started, before, 0.0)
    )
    terms += log_tails(z[:, None], pt.as_tensor(n + inside), pt.as_tensor(failed + inside))[0]
    possible = (started & (slots < untimed)) | (slots == untimed)
    return log_sum(terms, possible) - untimed[:, 0] * pt.log1mexp(-_positive_or_one(-log_passed)[1])


def _positive_or_one(z: Tensor) -> tuple[Tensor, Tensor]:
    """Return where `z` is positive and finite, and `z` with 1 elsewhere."""
    is_finite = (z > 0) & (z < np.inf)
    return is_finite, pt.switch(is_finite, z, 1.0)


def log_failure(log_survival: Tensor) -> Tensor:
    """Return the log chance of failing, from that of surviving."""
    is_finite, z = _positive_or_one(-log_survival)
    return pt.switch(is_finite, pt.log1mexp(-z), pt.switch(log_survival < 0, 0.0, -np.inf))


def log_sum(terms: Tensor, chosen: Tensor) -> Tensor:
    """Add the chosen terms in log space."""
    largest = disconnected_grad(pt.max(pt.switch(chosen, terms, -np.inf), axis=-1))
    shifted = pt.switch(chosen, terms - largest[..., None], 0.0)
    return largest + pt.log(pt.sum(chosen * pt.exp(shifted), axis=-1))


def log_tails(cumulative_hazard: Tensor, n: Tensor, r: Tensor) -> tuple[Tensor, Tensor]:
    """Return the log chances that failure r does, and does not, come by a `cumulative_hazard`.

    The smaller is summed from binomial terms in log space, and the larger follows from it.
    """
    is_finite, z = _positive_or_one(cumulative_hazard)
    # When the upper tail is the smaller one, its terms beyond these are below rounding.
    counts = pt.arange(2 * pt.max(r) + 60)
    n, r, z = (x[..., None] for x in (n, r, z))
    terms = log_choose(n, counts, pt) + counts * pt.log1mexp(-z) - (n - counts) * z
    fewer = log_sum(terms, counts < r)
    enough = log_sum(terms, (counts >= r) & (counts <= n))
    is_likely = fewer < np.log(0.5)
    smaller = pt.switch(is_likely, fewer, enough)
    larger = pt.log1mexp(smaller)
    comes = pt.switch(is_likely, larger, smaller)
    does_not = pt.switch(is_likely, smaller, larger)
    # The cumulative hazard is otherwise 0 or infinite, and the outcome certain.
    has_begun = cumulative_hazard > 0
    return (
        pt.switch(is_finite, comes, pt.switch(has_begun, 0.0, -np.inf)),
        pt.switch(is_finite, does_not, pt.switch(has_begun, -np.inf, 0.0)),
    )
