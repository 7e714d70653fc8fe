"""The one place that asks whether a result is of a test or of a regression."""

from collections.abc import Mapping

from pymc_censexp.bayes.results.draws import one_lot
from pymc_censexp.bayes.results.of_test import LifeTestPosterior
from pymc_censexp.bayes.results.posterior import Posterior, Reading
from pymc_censexp.compat import groups_of
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.many_tests import Tests
from pymc_censexp.modes.interface import FailureModes
from pymc_censexp.regression.interface import Regression
from pymc_censexp.types import Result


def read_posterior(
    idata: Result,
    test: LifeTest | Regression | Tests,
    coords: Mapping[str, object] | None,
    reading: Reading,
) -> Posterior:
    """Return the draws, read with their data; `coords` picks one of many tests."""
    if isinstance(test, FailureModes):
        raise TypeError("This takes one mode at a time: pass result[mode] and modes.tests[mode].")
    idata, subject = one_lot(idata, test, coords)
    if isinstance(subject, LifeTest):
        return LifeTestPosterior.read(groups_of(idata), subject, reading)
    if isinstance(subject, Regression):
        return subject.posterior(idata, reading)
    raise TypeError(f"test must be a LifeTest or a Regression, got {type(subject).__name__}.")
