"""The chance that a tie's failures all fall within its window.

Let the withdrawn units run on unseen. The last timed failure is then the K-th of all n, for a K
that does not depend on the lifetimes, so the chance is a mixture of binomial tails.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

from pymc_censexp.data.records import Tie
from pymc_censexp.numerics.special import log_choose
from pymc_censexp.types import Floats


@dataclass(frozen=True)
class TieLaw:
    """It is certain if `sure` units fail; `log_chances` are for `failed`, ..., ``sure - 1``.

    `log_orders` is the factor by which it exceeds ``p**failed`` in a narrow window.
    """

    sure: int
    log_chances: Floats
    log_orders: float


@lru_cache(maxsize=4096)
def tie_law(tie: Tie) -> TieLaw:
    """Return the mixture of a tie."""
    if not tie.withdrawn:
        return TieLaw(tie.failed, np.empty(0), float(log_choose(tie.n, tie.failed)))
    gone = np.cumsum((0, *tie.withdrawn))
    at_risk = tie.n - np.arange(tie.failed) - gone
    unseen = np.arange(gone[-1] + 1)  # how many of the withdrawn have failed
    chances = 1.0 * (unseen == 0)
    for watched, withdrawn in zip(at_risk, gone, strict=True):
        seen_next = watched / (watched + np.maximum(withdrawn - unseen, 0))
        for count in range(withdrawn):
            chances[count + 1] += chances[count] * (1 - seen_next[count])
        chances *= seen_next
    orders = np.log(at_risk).sum() - scipy.special.gammaln(tie.failed + 1)
    with np.errstate(divide="ignore"):
        return TieLaw(tie.failed + int(gone[-1]), np.log(np.cumsum(chances)[:-1]), float(orders))


def untimed_weights(tie: Tie) -> Floats:
    """Return the log weights of 0, 1, ... of the untimed failures falling within the window."""
    units = tie.n + tie.untimed
    inside = np.arange(tie.untimed + 1)
    return log_choose(units, tie.untimed - inside) - log_choose(units, tie.untimed)
