"""The marginal likelihood of a test, by quadrature over both parameters."""

import math

from pymc_censexp.data.histories import Histories
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.records import Tie
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.exponential.point_masses import Grids
from pymc_censexp.engine.exponential.propriety import check_proper
from pymc_censexp.engine.priors import Density
from pymc_censexp.theory.laws.order_law import OrderLaw


def sole_first_failure(units: Histories) -> int | None:
    """Return the number of the one unit that bounds `loc`; None if none or several do."""
    whole = units.whole
    bounding = (whole.upper == whole.bound) & ~whole.survived
    return int(bounding.argmax()) if whole.units(bounding) == 1 else None


def first_failure_elpd(test: LifeTest, loc_prior: Density, scale_prior: Density) -> float:
    """Return the log predictive density of the sole first failure, given the other units."""
    others = test.records[test.histories.owner != sole_first_failure(test.histories)]
    rest = Likelihood(LifeTest.of_rows(others, test.design, None, others, _later_ties(test)))
    check_proper(
        rest,
        None,
        flat_loc=loc_prior.power == 0 and loc_prior.lower == -math.inf,
        scale_power=scale_prior.power,
    )
    constant = (
        OrderLaw(*test.rank).log_constant if test.rank else 0.0
    )  # the part that `Likelihood` leaves out
    whole = Grids(Likelihood(test), None, loc_prior, scale_prior).log_evidence
    return float(constant + whole - Grids(rest, None, loc_prior, scale_prior).log_evidence)


def _later_ties(test: LifeTest) -> tuple[Tie, ...]:
    """Return the ties of the other rows; units that left at the first failure only reached it."""
    return tuple(tie for tie in test.ties if tie.upper > test.records.bound)
