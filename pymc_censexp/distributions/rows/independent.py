"""The exponential's observed variable for independent rows: of records, or of a regression.

It is the shortcut to `recorded`. Its data are parameters, so they can be `pymc.Data`, and every
backend can draw from it.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from pymc_censexp.data.records import Records
from pymc_censexp.distributions.machinery.arguments import as_time, current_value, is_constant
from pymc_censexp.distributions.machinery.base import (
    LifeDistribution,
    LifeRV,
    exponentials,
    resized,
)
from pymc_censexp.engine.symbolic import Exponential, row_terms
from pymc_censexp.types import TensorLike


class RecordsExponentialRV(LifeRV):
    """The random op of `RecordsExponential`."""

    extended_signature = "[rng],[size],(),(),(),(),(),(),()->[rng],()"

    @staticmethod
    def draw(
        rng: Variable, size: TensorVariable, *parameters: TensorVariable
    ) -> tuple[Variable, TensorVariable]:
        """Draw one unit for each row, given that it reached its entry, and censor it at `limit`."""
        loc, scale, limit, entry, *_ = parameters
        rng, standard = exponentials(rng, size)
        return rng, pt.minimum(pt.maximum(loc, entry) + scale * standard, limit)


class RecordsExponential(LifeDistribution):
    """Rows of `count` units, watched from `entry`, that failed at the value or outlived it.

    A row survived if its value is `limit`, or if `failed` is 0. A row with a `start` before its
    value failed between the two.
    """

    rv_type = RecordsExponentialRV
    rv_op = RecordsExponentialRV.rv_op

    @classmethod
    def dist(
        cls,
        loc: TensorLike,
        scale: TensorLike,
        *,
        limit: TensorLike = np.inf,
        entry: TensorLike = -np.inf,
        failed: TensorLike = 1,
        start: TensorLike = np.inf,
        count: TensorLike = 1,
        **kwargs: Any,
    ) -> TensorVariable:
        """Return the distribution outside a model."""
        names = "loc", "scale", "limit", "entry", "failed", "start", "count"
        columns = loc, scale, limit, entry, failed, start, count
        return super().dist(list(map(as_time, names, columns)), **kwargs)

    def support_point(
        rv: TensorVariable, size: TensorVariable, *parameters: TensorVariable
    ) -> TensorVariable:
        """Return a typical recorded time."""
        loc, scale, limit, entry, *_ = parameters
        return resized(pt.minimum(pt.maximum(loc, entry) + scale, limit), size)

    def logp(value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        """Return the log-likelihood of each row."""
        loc, scale, limit, entry, failed, start, count = parameters
        is_failure = (failed > 0) & (value < limit)
        windows = may_differ(start, np.inf)

        def terms_under(life: Exponential) -> TensorVariable:
            lower = pt.minimum(value, start)
            upper = pt.switch(is_failure, value, np.inf)
            late = entry if may_differ(entry, -np.inf) else None
            terms = row_terms(life, lower, upper, late, windows=windows)
            terms = pt.switch((value <= limit) & (value >= entry), terms, -np.inf)
            return count * pt.switch(count > 0, terms, 0.0)

        if windows or current_value(loc) is None:
            terms = terms_under(Exponential(loc, scale))
        else:  # with loc known, the data fold into a count and a time on test
            exposure = -terms_under(Exponential(loc, pt.ones((), dtype=scale.dtype)))
            terms = -(count * is_failure) * pt.log(scale) - exposure / scale
        return check_parameters(terms, scale > 0, msg="scale > 0")


def may_differ(column: TensorVariable, default: float) -> bool:
    """Tell whether a column may ever hold another value than this."""
    return not is_constant(column) or bool(np.any(current_value(column) != default))


def columns_of(rows: Records) -> dict[str, Any]:
    """Return the arguments that describe all about these rows but which of them survived."""
    return {
        "observed": rows.time,
        "entry": rows.entry if rows.has_late_entry else -np.inf,
        "start": np.where(rows.inspected, rows.lower, np.inf),
        "count": rows.count,
    }


def observe_records(
    name: str, loc: TensorLike, scale: TensorLike, rows: Records, **kwargs: Any
) -> TensorVariable:
    """Add a variable whose draws are censored where these rows were."""
    limit = np.where(rows.survived, rows.lower, np.inf)
    return RecordsExponential(name, loc, scale, limit=limit, **columns_of(rows), **kwargs)
