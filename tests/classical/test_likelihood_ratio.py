"""Each likelihood-ratio limit lies where the deviance, from SciPy's laws, says it should."""

import numpy as np
import pytest
from scipy import optimize, stats
from support import FEW_FAILURES, ROUNDED, expecting, log_likelihood

import pymc_censexp as cx

pytestmark = pytest.mark.classical

RECORDS = cx.LifeTest.from_records([5, 7, 12, 13, 20, 22], [1, 1, 0, 1, 1, 0])
MIXED = cx.LifeTest.from_intervals([5, 6, 9, 14, 20], [5, 9, 14, 20, np.inf], count=[1, 3, 2, 2, 2])


def limits(test, **options):
    return cx.confint(test, 0.9, method="likelihood ratio", **options)


def profile(test, loc):
    return -optimize.minimize_scalar(lambda x: -log_likelihood(test, loc, np.exp(x)), (1, 3)).fun


@expecting(FEW_FAILURES, ROUNDED)
def test_a_first_failure_uses_up_one_failure():
    table, later, beyond = limits(RECORDS), 3, 49
    for scale in table.loc["scale"][:2]:
        ratio = beyond / later / scale
        assert 2 * later * (ratio - 1 - np.log(ratio)) == pytest.approx(stats.chi2.ppf(0.9, 1))
    exposure = beyond + 6 * (5 - table.lower["loc"])
    assert 2 * later * np.log(exposure / beyond) == pytest.approx(stats.chi2.ppf(0.9, 2))


@expecting(FEW_FAILURES, ROUNDED)
def test_loc_has_two_degrees_of_freedom_at_a_timed_first_failure():
    deviance = 2 * (profile(MIXED, 5) - profile(MIXED, limits(MIXED).lower["loc"]))
    assert deviance == pytest.approx(stats.chi2.ppf(0.9, 2))


@expecting(FEW_FAILURES)
def test_known_loc_has_one():
    for scale in limits(MIXED, loc=0).loc["scale"][:2]:
        deviance = 2 * (profile(MIXED, 0) - log_likelihood(MIXED, 0, scale))
        assert deviance == pytest.approx(stats.chi2.ppf(0.9, 1))
