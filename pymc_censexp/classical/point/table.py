"""The estimators by name, without the warning about rounded times."""

import contextlib
from collections.abc import Callable
from functools import partial

from pymc_censexp.classical.estimate import Estimate
from pymc_censexp.classical.point.likelihood import mle
from pymc_censexp.classical.point.linear import linear_estimate
from pymc_censexp.classical.point.moment import moment_estimate
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.base import Family
from pymc_censexp.families.law import EXPONENTIAL

ESTIMATORS: dict[str, Callable[..., Estimate]] = {
    "mle": mle,
    "umvue": partial(linear_estimate, "umvue"),
    "blue": partial(linear_estimate, "blue"),
    "amle": partial(linear_estimate, "amle"),
    "mee": moment_estimate,
}


def existing_estimates(
    test: LifeTest, loc: float | None, family: Family = EXPONENTIAL
) -> list[Estimate]:
    """Return every estimate that exists, leaving out the AMLE where nothing is approximated."""
    estimators = ESTIMATORS if family.is_memoryless else {"mle": partial(mle, **family.arguments)}
    estimates = []
    for method, estimator in estimators.items():
        if method != "amle" or test.written_records.inspected.any():
            with contextlib.suppress(NotEstimableError):
                estimates.append(estimator(test, loc=loc))
    return estimates
