"""The marginal likelihood of a test, by quadrature over both parameters."""

import math

import numpy as np

from pymc_censexp.lifetest import LifeTest
from pymc_censexp.loglik.grid import Grid
from pymc_censexp.loglik.likelihood import Likelihood
from pymc_censexp.loglik.priors import Density
from pymc_censexp.loglik.propriety import check_proper
from pymc_censexp.records import Records, Tie
from pymc_censexp.theory.order_law import OrderLaw


def sole_first_failure(records: Records) -> int | None:
    """Return the row of the one unit that bounds `loc`; None if none or several do."""
    bounding = (records.upper == records.bound) & ~records.survived
    return int(bounding.argmax()) if records.units(bounding) == 1 else None


def first_failure_elpd(test: LifeTest, loc_prior: Density, scale_prior: Density) -> float:
    """Return the log predictive density of the sole first failure, given the other units."""
    records = test.records
    first = sole_first_failure(records)
    others = records[np.arange(len(records)) != first]
    rest = Likelihood(LifeTest.of_rows(others, test.design, None, others, _without(test, first)))
    check_proper(
        rest,
        None,
        flat_loc=loc_prior.power == 0 and loc_prior.lower == -math.inf,
        scale_power=scale_prior.power,
    )
    constant = (
        OrderLaw(*test.rank).log_constant if test.rank else 0.0
    )  # the part that `Likelihood` leaves out
    whole = Grid(Likelihood(test), None, loc_prior, scale_prior).log_evidence
    return float(constant + whole - Grid(rest, None, loc_prior, scale_prior).log_evidence)


def _without(test: LifeTest, first: int | None) -> tuple[Tie, ...]:
    """Return the ties of the other rows; units that left at the first failure only reached it."""
    return tuple(tie for tie in test.ties if first is None or tie.upper > test.records.upper[first])
