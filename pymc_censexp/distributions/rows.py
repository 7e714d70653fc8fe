"""Records without a design, as an observed variable with one term for each row."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.tensor import TensorVariable

from pymc_censexp.distributions.arguments import as_time, current_value
from pymc_censexp.distributions.base import LifeDistribution, LifeRV, exponentials, resized
from pymc_censexp.distributions.shifted import log_failure
from pymc_censexp.records import Records


class RecordsExponentialRV(LifeRV):
    """The random op of `RecordsExponential`."""

    extended_signature = "[rng],[size],(),(),(),(),(),()->[rng],()"

    @staticmethod
    def draw(
        rng: Any, size: Any, loc: Any, scale: Any, t_max: Any, width: Any, count: Any, entry: Any
    ) -> tuple[Any, TensorVariable]:
        """Draw one unit for each row, censored where the row was."""
        rng, standard = exponentials(rng, size)
        return rng, pt.minimum(pt.maximum(loc, entry) + scale * standard, t_max)


class RecordsExponential(LifeDistribution):
    """Rows of `count` units, watched from `entry`, that failed within `width` before the value.

    As in `TypeIExponential`, a value equal to `t_max` is a survivor.
    """

    rv_type = RecordsExponentialRV
    rv_op = RecordsExponentialRV.rv_op

    @classmethod
    def dist(cls, loc: Any, scale: Any, *, records: Records, **kwargs: Any) -> TensorVariable:
        """Return the distribution outside a model."""
        t_max = np.where(records.survived, records.lower, np.inf)
        width = np.where(records.inspected, records.upper - records.lower, 0.0)
        columns = loc, scale, t_max, width, records.count, records.entry
        names = "loc", "scale", "t_max", "width", "count", "entry"
        return super().dist(list(map(as_time, names, columns)), **kwargs)

    def support_point(
        rv: Any, size: Any, loc: Any, scale: Any, t_max: Any, width: Any, count: Any, entry: Any
    ) -> TensorVariable:
        """Return a typical recorded time."""
        return resized(pt.minimum(pt.maximum(loc, entry) + scale, t_max), size)

    def logp(
        value: Any, loc: Any, scale: Any, t_max: Any, width: Any, count: Any, entry: Any
    ) -> TensorVariable:
        """Return the log-likelihood of each row."""
        failed, start = value < t_max, pt.maximum(loc, entry)
        last_working = pt.maximum(value - width, start)
        failing = -pt.log(scale)
        if np.any(current_value(width)):
            window = pt.switch((width > 0) & (count > 0), value - last_working, scale)
            failing = pt.switch(width > 0, log_failure(window, scale), failing)
        density = pt.switch(failed, failing, 0.0) - (last_working - start) / scale
        possible = pt.switch(failed, value >= start, pt.eq(value, t_max))
        return check_parameters(
            pt.switch(count > 0, pt.switch(possible, count * density, -np.inf), 0.0),
            scale > 0,
            msg="scale > 0",
        )
