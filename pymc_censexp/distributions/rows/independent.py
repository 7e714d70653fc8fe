"""Records without a design, as an observed variable with one term for each row."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from pymc_censexp.data.records import Records
from pymc_censexp.distributions.machinery.arguments import as_time, current_value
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

    extended_signature = "[rng],[size],(),(),(),(),(),()->[rng],()"

    @staticmethod
    def draw(
        rng: Variable,
        size: TensorVariable,
        loc: TensorVariable,
        scale: TensorVariable,
        t_max: TensorVariable,
        start: TensorVariable,
        count: TensorVariable,
        entry: TensorVariable,
    ) -> tuple[Variable, TensorVariable]:
        """Draw one unit for each row, censored where the row was."""
        rng, standard = exponentials(rng, size)
        return rng, pt.minimum(pt.maximum(loc, entry) + scale * standard, t_max)


class RecordsExponential(LifeDistribution):
    """Rows of `count` units, watched from `entry`, that failed at the value.

    As in `TypeIExponential`, a value equal to `t_max` is a survivor. A row with a `start` before
    its value failed between the two.
    """

    rv_type = RecordsExponentialRV
    rv_op = RecordsExponentialRV.rv_op

    @classmethod
    def dist(
        cls, loc: TensorLike, scale: TensorLike, *, records: Records, **kwargs: Any
    ) -> TensorVariable:
        """Return the distribution outside a model."""
        t_max = np.where(records.survived, records.lower, np.inf)
        start = np.where(records.inspected, records.lower, np.inf)
        columns = loc, scale, t_max, start, records.count, records.entry
        names = "loc", "scale", "t_max", "start", "count", "entry"
        return super().dist(list(map(as_time, names, columns)), **kwargs)

    def support_point(
        rv: TensorVariable,
        size: TensorVariable,
        loc: TensorVariable,
        scale: TensorVariable,
        t_max: TensorVariable,
        start: TensorVariable,
        count: TensorVariable,
        entry: TensorVariable,
    ) -> TensorVariable:
        """Return a typical recorded time."""
        return resized(pt.minimum(pt.maximum(loc, entry) + scale, t_max), size)

    def logp(
        value: TensorVariable,
        loc: TensorVariable,
        scale: TensorVariable,
        t_max: TensorVariable,
        start: TensorVariable,
        count: TensorVariable,
        entry: TensorVariable,
    ) -> TensorVariable:
        """Return the log-likelihood of each row."""
        upper = pt.switch(value < t_max, value, np.inf)
        late = entry if np.any(current_value(entry) > -np.inf) else None
        windows = bool(np.any(current_value(start) < np.inf))
        terms = row_terms(
            Exponential(loc, scale), pt.minimum(value, start), upper, late, windows=windows
        )
        terms = pt.switch((value <= t_max) & (value >= entry), terms, -np.inf)
        return check_parameters(
            count * pt.switch(count > 0, terms, 0.0), scale > 0, msg="scale > 0"
        )
