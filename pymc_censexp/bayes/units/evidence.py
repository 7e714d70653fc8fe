"""The marginal likelihood of a test, by quadrature over both parameters."""

import math
import warnings

import xarray as xr

from pymc_censexp.bayes.units.pointwise import by_unit
from pymc_censexp.compat import build_result, loo_fields, loo_on_log_scale
from pymc_censexp.data.histories import Histories
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.records import Tie
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.exponential.point_masses import MixedPosterior
from pymc_censexp.engine.exponential.propriety import check_proper
from pymc_censexp.engine.priors import Density
from pymc_censexp.types import Floats


def sole_first_failure(units: Histories) -> int | None:
    """Return the number of the one unit that bounds `loc`; None if none or several do."""
    whole = units.whole
    bounding = (whole.upper == whole.bound) & ~whole.survived
    return int(bounding.argmax()) if whole.units(bounding) == 1 else None


def first_failure_elpd(test: LifeTest, loc_prior: Density, scale_prior: Density) -> float:
    """Return the log predictive density of the sole first failure, given the other units."""
    others = test.records[test.histories.owner != sole_first_failure(test.histories)]
    whole = Likelihood(test)
    rest = Likelihood(LifeTest.of_rows(others, test.design, None, others, _later_ties(test)))
    flat_loc = loc_prior.power == 0 and loc_prior.lower == -math.inf
    check_proper(rest, None, flat_loc=flat_loc, scale_power=scale_prior.power)

    def log_evidence(likelihood: Likelihood) -> float:
        return (
            MixedPosterior(likelihood, None, loc_prior, scale_prior).log_evidence
            + likelihood.constant
        )

    return log_evidence(whole) - log_evidence(rest)


def _later_ties(test: LifeTest) -> tuple[Tie, ...]:
    """Return the ties of the other rows; units that left at the first failure only reached it."""
    return tuple(tie for tie in test.ties if tie.upper > test.records.bound)


def set_elpd(posterior: xr.Dataset, unit: int, elpd: float, terms: Floats) -> None:
    """Shift a unit's `terms` in place, so that ArviZ's leave-one-out gives it this `elpd`.

    A shift leaves the importance weights alone, and moves the result by as much.
    """
    alone = {"posterior": posterior, "log_likelihood": by_unit(terms[:, [unit]], posterior)}
    with warnings.catch_warnings(action="ignore"):
        uncorrected = loo_on_log_scale(build_result(alone))[loo_fields()[0]][0]
    terms[:, unit] += elpd - float(uncorrected)
