"""The log-likelihood of rows, in PyTensor. `numeric` is its twin.

A switch evaluates both branches, and a NaN in the unused one spoils the gradient. So here and in
the distributions, arguments are made harmless before a formula sees them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable as Tensor

from pymc_censexp.data.records import Tie
from pymc_censexp.numerics.special import log_choose
from pymc_censexp.theory.laws.ties import tie_law, untimed_weights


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


@dataclass(frozen=True)
class Ranked:
    """The r-th smallest of n lifetimes, which is a lifetime too."""

    life: Lifetime
    n: Tensor
    r: Tensor

    def log_density(self, t: Tensor) -> Tensor:
        n, r, (_, z) = self.n, self.r, _ordinary(-self.life.log_survival(t))
        earlier = log_failure(pt.switch(r > 1, self.life.log_survival(t), -1.0))
        later = (n - r) * pt.switch(self.life.log_survival(t) < 0, z, 0.0)
        return (
            log_choose(n, r, pt)
            + pt.log(r * np.float64(1))
            + (r - 1) * earlier
            - later
            + self.life.log_density(t)
        )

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
    """Return what each tie adds to the terms of its rows."""
    laws = list(map(tie_law, ties))
    lower, upper, limit, n, failed, backward = (
        np.array([getattr(tie, name) for tie in ties])
        for name in ("lower", "upper", "limit", "n", "failed", "backward")
    )
    reached, passed = life.log_survival(pt.as_tensor(lower)), life.log_survival(pt.as_tensor(upper))
    hazard = reached - passed
    if backward.any():  # the hazard in reversed time
        hazard = pt.switch(backward, log_failure(passed) - log_failure(reached), hazard)
    ordinary, z = _ordinary(hazard)
    chance = log_tails(z, pt.as_tensor(n), pt.as_tensor([law.sure for law in laws]))[0]
    if width := max(len(law.log_chances) for law in laws):
        mixed = np.array(
            [
                np.pad(x.log_chances, (0, width - len(x.log_chances)), constant_values=-np.inf)
                for x in laws
            ]
        )
        counts, units, each = (
            np.minimum(failed[:, None] + np.arange(width), n[:, None]),
            n[:, None],
            z[:, None],
        )
        fewer = log_choose(units, counts) + counts * pt.log1mexp(-each) - (units - counts) * each
        terms = pt.concatenate([chance[:, None], fewer + np.nan_to_num(mixed, neginf=0.0)], axis=1)
        chance = log_sum(terms, pt.as_tensor(np.insert(mixed > -np.inf, 0, True, axis=1)))
    if np.any(limit > lower):  # one more failure by then would have been recorded
        early = reached - life.log_survival(pt.as_tensor(np.maximum(limit, lower)))
        too_many = log_tails(early, pt.as_tensor(n), pt.as_tensor(np.minimum(failed + 1, n)))[0]
        chance += log_failure(too_many - chance)
    if len(shared := np.flatnonzero([tie.untimed for tie in ties])):
        mixture = _with_untimed(
            [x for x in ties if x.untimed], reached[shared], passed[shared], z[shared]
        )
        chance = pt.set_subtensor(chance[shared], mixture)
    orders = np.array([law.log_orders for law in laws])
    return pt.switch(ordinary, chance - failed * pt.log1mexp(-z), 0.0) - orders


def _with_untimed(ties: Sequence[Tie], reached: Tensor, passed: Tensor, z: Tensor) -> Tensor:
    """Add each tie's chances over the number of untimed failures that fall within its window."""
    n, failed, untimed = np.array([(tie.n, tie.failed, tie.untimed) for tie in ties]).T[..., None]
    slots = np.arange(untimed.max() + 1)
    inside = np.minimum(slots, untimed)
    weights = np.array([untimed_weights(tie)[x] for tie, x in zip(ties, inside, strict=True)])
    started, before = _ordinary(-reached[:, None])
    terms = (
        weights
        + (untimed - inside) * pt.log1mexp(-before)
        - inside * pt.switch(started, before, 0.0)
    )
    terms += log_tails(z[:, None], pt.as_tensor(n + inside), pt.as_tensor(failed + inside))[0]
    possible = (started & (slots < untimed)) | (slots == untimed)
    return log_sum(terms, possible) - untimed[:, 0] * pt.log1mexp(-_ordinary(-passed)[1])


def _ordinary(z: Tensor) -> tuple[Tensor, Tensor]:
    """Return where `z` is positive and finite, and `z` with 1 elsewhere."""
    ordinary = (z > 0) & (z < np.inf)
    return ordinary, pt.switch(ordinary, z, 1.0)


def log_failure(log_survival: Tensor) -> Tensor:
    """Return the log chance of failing, from that of surviving."""
    ordinary, z = _ordinary(-log_survival)
    return pt.switch(ordinary, pt.log1mexp(-z), pt.switch(log_survival < 0, 0.0, -np.inf))


def log_sum(terms: Tensor, chosen: Tensor) -> Tensor:
    """Add the chosen terms in log space."""
    largest = disconnected_grad(pt.max(pt.switch(chosen, terms, -np.inf), axis=-1))
    shifted = pt.switch(chosen, terms - largest[..., None], 0.0)
    return largest + pt.log(pt.sum(chosen * pt.exp(shifted), axis=-1))


def log_tails(hazard: Tensor, n: Tensor, r: Tensor) -> tuple[Tensor, Tensor]:
    """Return the log chances that failure r does, and does not, come within a cumulative `hazard`.

    The smaller is summed from binomial terms in log space, and the larger follows from it.
    """
    ordinary, z = _ordinary(hazard)
    # When the upper tail is the smaller one, its terms beyond these are below rounding.
    counts = pt.arange(2 * pt.max(r) + 60)
    units, rank, z = n[..., None], r[..., None], z[..., None]
    terms = log_choose(units, counts, pt) + counts * pt.log1mexp(-z) - (units - counts) * z
    fewer = log_sum(terms, counts < rank)
    enough = log_sum(terms, (counts >= rank) & (counts <= units))
    likely = fewer < np.log(0.5)
    smaller = pt.switch(likely, fewer, enough)
    larger = pt.log1mexp(smaller)
    return (
        pt.switch(
            ordinary, pt.switch(likely, larger, smaller), pt.switch(hazard > 0, 0.0, -np.inf)
        ),
        pt.switch(
            ordinary, pt.switch(likely, smaller, larger), pt.switch(hazard > 0, -np.inf, 0.0)
        ),
    )
