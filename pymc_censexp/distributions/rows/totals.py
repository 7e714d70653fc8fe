"""The total time and the count of failures of a test, whichever was left to chance."""

from typing import Any

import pymc as pm
from pytensor.tensor import TensorVariable

from pymc_censexp.data.totals import Totals
from pymc_censexp.distributions.machinery.arguments import as_time
from pymc_censexp.distributions.machinery.recording import record_law
from pymc_censexp.families.record import EXPONENTIAL_NAME


def observe_totals(
    name: str, totals: Totals, scale: TensorVariable, **kwargs: Any
) -> TensorVariable:
    """Add a Poisson count in a set time, or a gamma time to a set failure."""
    if totals.timed:
        failures = as_time("failures", totals.failures)
        variable = pm.Gamma(name, failures, 1 / scale, observed=totals.time, **kwargs)
    else:
        expected = as_time("time", totals.time) / scale
        variable = pm.Poisson(name, expected, observed=totals.failures, **kwargs)
    record_law(variable, EXPONENTIAL_NAME, {"loc": as_time("loc", 0.0), "scale": scale})
    return variable
