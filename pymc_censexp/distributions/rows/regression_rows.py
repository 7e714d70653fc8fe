"""A regression's uses of `RecordsExponential`: for its rows, or for the records of its cells."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from pymc_censexp.data.records import Records
from pymc_censexp.distributions.machinery.arguments import as_time
from pymc_censexp.distributions.machinery.caveat import with_caveat
from pymc_censexp.distributions.rows.independent import RecordsExponential, RecordsExponentialRV
from pymc_censexp.distributions.rows.total_hazard import total_hazard
from pymc_censexp.engine.symbolic import Exponential, row_terms
from pymc_censexp.types import Floats

_COLLAPSED = (
    "This model's `life` holds a few collapsed records for each set of equal covariates, not the "
    "rows of your data, so its {} mislead. Use model(collapse=False), or the groups that "
    "Regression.fit adds."
)
OF_COLLAPSED_DRAWS = _COLLAPSED.format("predictive draws")
OF_COLLAPSED_TERMS = _COLLAPSED.format("pointwise log-likelihood and LOO")


class Rows(RecordsExponential):
    """Rows from all of which the bound of a threshold was worked out."""

    rv_type = RecordsExponentialRV
    rv_op = RecordsExponentialRV.rv_op
    pins_data = True


class CollapsedRV(RecordsExponentialRV):
    """The random op of `Collapsed`."""

    caveat = OF_COLLAPSED_DRAWS


class Collapsed(Rows):
    """Records that stand for many rows each, so that only the sum of their terms means anything."""

    rv_type = CollapsedRV
    rv_op = CollapsedRV.rv_op

    @classmethod
    def parameters_of(cls, variable: TensorVariable) -> dict[str, TensorVariable]:
        """Record none, since these records are not the rows of any data."""
        return {}

    def logp(value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        """Return the log-likelihood of each record."""
        return with_caveat(RecordsExponential.logp(value, *parameters), OF_COLLAPSED_TERMS)


class SummedRV(CollapsedRV):
    """The random op of `Summed`."""

    extended_signature = "[rng],[size],(),(n,p),(p),(n),(n),(n),(n)->[rng],(n)"

    @staticmethod
    def draw(
        rng: Variable, size: TensorVariable, *parameters: TensorVariable
    ) -> tuple[Variable, TensorVariable]:
        """Draw an uncensored lifetime for each record."""
        loc, columns, theta, offset, entry, *_ = parameters
        scale = pt.exp(columns @ theta + offset)
        return CollapsedRV.draw(rng, (*size, entry.shape[0]), loc, scale, np.inf, entry)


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
        loc, columns, theta, offset, entry, failed, count = parameters
        life = Exponential(loc, pt.exp(offset))
        exposure = -count * row_terms(life, value, value, entry, timed=False, windows=False)
        failures = count * failed
        of_failures = -(failures @ columns) @ theta - failures @ offset
        return with_caveat(
            of_failures - total_hazard(columns.T, exposure, theta), OF_COLLAPSED_TERMS
        )
