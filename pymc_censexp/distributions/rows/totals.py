"""The total time and the count of failures of a test, whichever was left to chance."""

from typing import Any

import pymc as pm
from pytensor.tensor import TensorVariable

from pymc_censexp.data.totals import Totals
from pymc_censexp.distributions.machinery.arguments import as_time, record_law
from pymc_censexp.families.names import EXPONENTIAL_NAME


def observe_totals(
    name: str, totals: Totals, scale: TensorVariable, **kwargs: Any
) -> TensorVariable:
    """Add a Poisson count in a set time, or a gamma time to a set failure."""
    record_law(name, EXPONENTIAL_NAME)
    if not totals.timed:
        return pm.Poisson(
            name, as_time("time", totals.time) / scale, observed=totals.failures, **kwargs
        )
    return pm.Gamma(
        name, as_time("failures", totals.failures), 1 / scale, observed=totals.time, **kwargs
    )
