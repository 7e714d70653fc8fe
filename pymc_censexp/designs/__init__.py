"""How a life test is run: one file for each family."""

from pymc_censexp.designs.base import Design
from pymc_censexp.designs.failure_limited import FailureLimited, Progressive, TypeII
from pymc_censexp.designs.order_statistic import OrderStatistic
from pymc_censexp.designs.time_limited import Hybrid, TimeLimited, TypeI

__all__ = [
    "Design",
    "FailureLimited",
    "Hybrid",
    "OrderStatistic",
    "Progressive",
    "TimeLimited",
    "TypeI",
    "TypeII",
]
