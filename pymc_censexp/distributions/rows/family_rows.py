"""The observed variable of independent rows under a family with a shape, and its threshold."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from pymc_censexp.data.records import Records
from pymc_censexp.distributions.machinery.arguments import as_time
from pymc_censexp.distributions.machinery.base import LifeRV, Watching, exponentials, start_watching
from pymc_censexp.distributions.machinery.caveat import with_caveat
from pymc_censexp.distributions.priors.threshold import InnerThreshold
from pymc_censexp.distributions.rows.independent import may_differ
from pymc_censexp.distributions.rows.regression_rows import OF_COLLAPSED_DRAWS, OF_COLLAPSED_TERMS
from pymc_censexp.engine.general.existence import lowest_threshold
from pymc_censexp.engine.symbolic import OfFamily, row_terms
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.base import Family
from pymc_censexp.types import TensorLike


@cache
def rows_of(family: Family, *, merged: bool) -> type[Continuous]:
    """Return the distribution of rows of `count` units, watched from `entry`.

    A row survived its value if `failed` is 0. One with a `start` before its value failed between
    the two. Its draws are lifetimes, given that a unit reached its entry. Rows that are `merged`
    are no longer those of the user, so their draws and their single terms come with a warning.
    """

    def draw(rng: Variable, size: TensorVariable, *parameters: TensorVariable) -> Any:
        loc, log_scale, *shapes, entry, _, _, _ = parameters
        rng, hazards = exponentials(rng, size)
        return rng, OfFamily(family, loc, log_scale, tuple(shapes)).life_beyond(entry, hazards)

    def reduce(op: LifeRV, _protocol: int) -> tuple[Any, ...]:
        """Have a new process build this class itself, since a copy of it would have no logp."""
        return _blank_op, (family, merged), object.__reduce_ex__(op, 2)[2]

    signature = f"[rng],[size],(),(),{'(),' * len(family.shapes)}(),(),(),()->[rng],()"
    members = {
        "extended_signature": signature,
        "draw": staticmethod(draw),
        "caveat": OF_COLLAPSED_DRAWS if merged else "",
        "__reduce_ex__": reduce,
    }
    random_op: Any = type(f"{family.name.title()}RV", (LifeRV,), members)

    class Rows(Continuous, metaclass=Watching):
        rv_type = random_op
        rv_op = random_op.rv_op

        def __new__(cls, *args: Any, **kwargs: Any) -> TensorVariable:
            variable = super().__new__(cls, *args, **kwargs)
            start_watching(variable, pin=True)
            return variable

        @classmethod
        def dist(
            cls,
            *law: TensorLike,
            failed: TensorLike,
            entry: TensorLike = -np.inf,
            start: TensorLike = np.inf,
            count: TensorLike = 1,
            **kwargs: Any,
        ) -> TensorVariable:
            parameters = *law, entry, failed, start, count
            return super().dist([as_time("parameter", x) for x in parameters], **kwargs)

        def logp(value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
            loc, log_scale, *shapes, entry, failed, start, count = parameters
            terms = row_terms(
                OfFamily(family, loc, log_scale, tuple(shapes)),
                pt.minimum(value, start),
                pt.switch(failed > 0, value, np.inf),
                entry if may_differ(entry, -np.inf) else None,
                windows=may_differ(start, np.inf),
            )
            within = (x > y.link.space[0] for x, y in zip(shapes, family.shapes, strict=True))
            terms = check_parameters(count * pt.switch(count > 0, terms, 0.0), *within)
            return with_caveat(terms, OF_COLLAPSED_TERMS) if merged else terms

    return Rows


def _blank_op(family: Family, merged: bool) -> LifeRV:
    return object.__new__(rows_of(family, merged=merged).rv_type)


def add_family_threshold(
    family: Family, rows: Records, prior: TensorVariable | None, floor: float = -np.inf
) -> TensorVariable:
    """Add `loc`, by default uniform between `floor`, or 0, and the first failure.

    With k failures at that time, the likelihood has no finite integral for small shapes. The
    default prior then falls to the first failure as the power k - 1 of the gap, which restores it.
    """
    tied = 1 if family.starts_abruptly else rows.units(rows.exact & (rows.lower == rows.bound))
    if prior is not None:
        if tied > 1:
            raise NotEstimableError(
                f"{tied} failures tie at the first time, so the posterior of loc is improper under "
                "a prior that reaches it. Say how the times were rounded, with resolution=."
            )
        return InnerThreshold("loc", prior, below=rows.bound, floor=floor)
    default = pm.Uniform.dist(np.float64(lowest_threshold(rows, floor)), np.float64(rows.bound))
    loc = InnerThreshold("loc", default, below=rows.bound)
    if tied > 1:
        pm.Potential("tied_first_failures", (tied - 1) * pt.log(rows.bound - loc))
    return loc
