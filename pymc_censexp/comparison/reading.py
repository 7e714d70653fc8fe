"""The one place that asks whether a result is of a test or of a regression."""

import warnings
from collections.abc import Mapping
from typing import Any

from pymc_censexp.bayes.results.draws import one_lot
from pymc_censexp.bayes.results.of_rows import RowPosterior
from pymc_censexp.bayes.results.posterior import Posterior, Reading
from pymc_censexp.bayes.results.reading import read_test
from pymc_censexp.compat import groups_of
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.many_tests import Tests
from pymc_censexp.modes.interface import FailureModes
from pymc_censexp.regression.bayes.reading import read_regression
from pymc_censexp.regression.interface import Regression
from pymc_censexp.types import Result


def read_posterior(
    idata: Result,
    test: LifeTest | Regression | Tests,
    coords: Mapping[str, object] | None,
    reading: Reading,
    *,
    takes_a_row: bool = False,
) -> Posterior:
    """Return the draws, read with their data; `coords` picks one of many tests, or one row."""
    if takes_a_row and coords and (of_row := _of_row(idata, test, coords, reading)):
        return of_row
    if isinstance(test, FailureModes):
        raise TypeError("This takes one mode at a time: pass result[mode] and modes.tests[mode].")
    idata, subject = one_lot(idata, test, coords)
    if isinstance(subject, LifeTest):
        return read_test(groups_of(idata), subject, reading)
    if isinstance(subject, Regression):
        return read_regression(groups_of(idata), subject.observations, subject.cells, reading)
    raise TypeError(f"test must be a LifeTest or a Regression, got {type(subject).__name__}.")


def _of_row(
    idata: Result, test: object, coords: Mapping[str, object], reading: Reading
) -> RowPosterior | None:
    """Return the posterior of one row, if the rows have laws of their own and `coords` name one."""
    if not isinstance(test, LifeTest | Regression):
        return None
    try:
        whole = read_posterior(idata, test, None, reading)
    except ValueError:  # as for one of many tests, which the caller goes on to pick
        if coords.keys() & {"row", "unit"}:
            raise
        return None
    return whole.of_row(coords) if isinstance(whole, RowPosterior) else None


def own_laws(
    idata: Any, test: object, coords: Mapping[str, object] | None, reading: Reading
) -> RowPosterior | None:
    """Return the posterior of a user's model, unless its rows all have one law of a family."""
    if (
        not isinstance(test, LifeTest | Regression)
        or "route" in groups_of(idata)["posterior"].attrs
    ):
        return None
    if coords:
        return _of_row(idata, test, coords, reading)
    with warnings.catch_warnings(action="ignore"):  # the caller's own reading will give them
        posterior = read_posterior(idata, test, None, reading)
    return posterior if isinstance(posterior, RowPosterior) else None
