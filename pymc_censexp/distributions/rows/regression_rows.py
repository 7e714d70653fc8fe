"""The observed variables of a regression: its collapsed records, or its rows as data."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous
from pytensor.graph.basic import Apply, Variable
from pytensor.tensor import TensorVariable

from pymc_censexp.compat import is_computing_log_likelihood, is_drawing
from pymc_censexp.data.records import Records
from pymc_censexp.distributions.machinery.arguments import as_time, current_value, is_constant
from pymc_censexp.distributions.machinery.base import (
    LifeDistribution,
    LifeRV,
    exponentials,
    resized,
)
from pymc_censexp.distributions.rows.total_hazard import total_hazard
from pymc_censexp.engine.symbolic import Exponential, row_terms
from pymc_censexp.errors import warn
from pymc_censexp.types import Floats, TensorLike

_COLLAPSED = (
    "This model's `life` holds a few collapsed records for each set of equal covariates, not the "
    "rows of your data, so {} mislead. Use model(collapse=False), or the groups that "
    "Regression.fit adds."
)


class RowsRV(LifeRV):
    """The random op of `Rows`."""

    extended_signature = "[rng],[size],(),(),(),(),(),()->[rng],()"

    @staticmethod
    def draw(
        rng: Variable,
        size: TensorVariable,
        loc: TensorVariable,
        log_scale: TensorVariable,
        entry: TensorVariable,
        *_: TensorVariable,
    ) -> tuple[Variable, TensorVariable]:
        """Draw an uncensored lifetime for each row, given that it reached its entry."""
        rng, standard = exponentials(rng, size)
        return rng, pt.maximum(loc, entry) + pt.exp(log_scale) * standard


class Rows(LifeDistribution):
    """Rows of `count` units that `failed` by the value and after `start`, or outlived it."""

    rv_type = RowsRV
    rv_op = RowsRV.rv_op
    pins_data = True

    @classmethod
    def dist(
        cls,
        loc: TensorLike,
        log_scale: TensorLike,
        *,
        failed: TensorLike,
        entry: TensorLike = -np.inf,
        start: TensorLike = np.inf,
        count: TensorLike = 1,
        **kwargs: Any,
    ) -> TensorVariable:
        """Return the distribution outside a model."""
        columns = {
            "loc": loc,
            "log_scale": log_scale,
            "entry": entry,
            "failed": failed,
            "start": start,
            "count": count,
        }
        return super().dist([as_time(*pair) for pair in columns.items()], **kwargs)

    def support_point(
        rv: TensorVariable,
        size: TensorVariable,
        loc: TensorVariable,
        log_scale: TensorVariable,
        entry: TensorVariable,
        *_: TensorVariable,
    ) -> TensorVariable:
        """Return the mean."""
        return resized(pt.maximum(loc, entry) + pt.exp(log_scale), size)

    def logp(
        value: TensorVariable,
        loc: TensorVariable,
        log_scale: TensorVariable,
        entry: TensorVariable,
        failed: TensorVariable,
        start: TensorVariable,
        count: TensorVariable,
    ) -> TensorVariable:
        """Return the log-likelihood of each row."""
        lower, upper = pt.minimum(value, start), pt.switch(failed, value, np.inf)
        windows = not is_constant(start) or bool(np.any(current_value(start) < np.inf))
        if not windows and current_value(loc) is not None:
            # With loc known, the data fold into a count and a time on test.
            exposure = -count * row_terms(
                Exponential(loc, pt.ones(())), lower, upper, entry, windows=False
            )
            return -(count * failed) * log_scale - exposure * pt.exp(-log_scale)
        return count * row_terms(
            Exponential(loc, pt.exp(log_scale)), lower, upper, entry, windows=windows
        )


class CollapsedRV(RowsRV):
    """The random op of `Collapsed`."""

    def update(self, node: Apply) -> dict[Variable, Variable]:
        """Warn if PyMC is about to draw."""
        if is_drawing():
            warn(_COLLAPSED.format("its predictive draws"))
        return super().update(node)


class Collapsed(Rows):
    """The same, for records that stand for many rows each."""

    rv_type = CollapsedRV
    rv_op = CollapsedRV.rv_op

    def logp(value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        """Return the log-likelihood of each record."""
        _warn_of_pointwise_use()
        return Rows.logp(value, *parameters)


class SummedRV(CollapsedRV):
    """The random op of `Summed`."""

    extended_signature = "[rng],[size],(),(n,p),(p),(n),(n),(n),(n)->[rng],(n)"

    @staticmethod
    def draw(
        rng: Variable, size: TensorVariable, *parameters: TensorVariable
    ) -> tuple[Variable, TensorVariable]:
        """Draw an uncensored lifetime for each record."""
        loc, columns, theta, offset, entry, *_ = parameters
        return RowsRV.draw(rng, (*size, entry.shape[0]), loc, columns @ theta + offset, entry)


class Summed(Continuous):
    """Right-censored records with a known `loc`, as one term that costs one pass over `columns`."""

    rv_type = SummedRV
    rv_op = SummedRV.rv_op

    @classmethod
    def dist(
        cls,
        loc: float,
        columns: Floats,
        theta: TensorVariable,
        offset: Floats,
        records: Records,
        **kwargs: Any,
    ) -> TensorVariable:
        """Return the distribution outside a model."""
        parameters = loc, columns, theta, offset, records.entry, records.exact * 1, records.count
        return super().dist([as_time("parameter", x) for x in parameters], **kwargs)

    def logp(value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        """Return the log-likelihood; that of the failures is linear, and folds to a vector."""
        _warn_of_pointwise_use()
        loc, columns, theta, offset, entry, failed, count = parameters
        exposure = -count * row_terms(
            Exponential(loc, pt.exp(offset)), value, value, entry, timed=False, windows=False
        )
        failures = count * failed
        return (
            -(failures @ columns) @ theta
            - failures @ offset
            - total_hazard(columns.T, exposure, theta)
        )


def _warn_of_pointwise_use() -> None:
    if is_computing_log_likelihood():
        warn(_COLLAPSED.format("its pointwise log-likelihood and LOO"))
