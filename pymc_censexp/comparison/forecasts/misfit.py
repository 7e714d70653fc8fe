"""The warning that the data reject the law on which a forecast rests.

A law of a family is rejected as in the report: by its test of fit at 1%, or because another law
rules it out. A model with groups, or a user's own, is tested at a few of its draws.
"""

import contextlib
import warnings
from typing import Any

import numpy as np

from pymc_censexp.bayes.results.of_rows import RowPosterior
from pymc_censexp.bayes.results.of_test import LifeTestPosterior
from pymc_censexp.bayes.results.posterior import Reading
from pymc_censexp.bayes.results.reading import read_one_law
from pymc_censexp.bayes.routes.prior_only import PRIOR_ROUTE
from pymc_censexp.classical.any_law.of_test import is_ruled_out, laws_of_test
from pymc_censexp.classical.any_law.rule import warn_if_none_fits
from pymc_censexp.classical.checks.goodness import at_a_draw
from pymc_censexp.classical.checks.rejection import REJECTION_LEVEL
from pymc_censexp.classical.estimate import Estimate
from pymc_censexp.comparison.forecasts.outlook import Source
from pymc_censexp.comparison.goodness import goodness_of_fit
from pymc_censexp.compat import groups_of
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.errors import NotEstimableError, warn
from pymc_censexp.families.base import Family, family_named
from pymc_censexp.modes.interface import FailureModes
from pymc_censexp.regression.bayes.posterior import RegressionPosterior
from pymc_censexp.regression.interface import Regression

_DRAWS_TESTED = 5  # whose median p-value is taken
_FOR_A_TEST = "mle(test, family='auto').forecast allows for other laws, and report compares them."
_FOR_A_MODEL = "plot_residuals shows where it fails, and loo compares other models."


def warn_of_misfit(result: Any, data: Any, source: Source) -> None:
    """Warn if the data reject the law. Those that are too few for a test raise no warning."""
    if isinstance(data, FailureModes):
        for label, test in data.tests.items():
            fit = result[label]
            is_estimate = isinstance(fit, Estimate)
            _check_one_law(
                fit if is_estimate else read_one_law(groups_of(fit), test, Reading()),
                f" for the mode {label!r}",
                "Give that mode another family.",
            )
    elif isinstance(result, Estimate):
        _check_one_law(result)
    elif isinstance(source, LifeTestPosterior):
        _check_one_law(source)
    elif isinstance(source, RowPosterior | RegressionPosterior) and _rejects_model(source, data):
        law = "this model" if isinstance(source, RowPosterior) else f"the {source.data.family.name}"
        _warn(law, _FOR_A_MODEL)


def _warn(law: str, way_out: str) -> None:
    warn(f"These data reject {law}, so this forecast can be far off. {way_out}")


def _check_one_law(
    fit: Estimate | LifeTestPosterior, whose: str = "", way_out: str = _FOR_A_TEST
) -> None:
    with contextlib.suppress(NotEstimableError):
        if isinstance(fit, LifeTestPosterior):
            test, loc, family = fit.test, fit.known_loc, fit.law.family
        elif fit.choice:
            warn_if_none_fits(laws_of_test(fit.data, *fit.choice).kept)
            return
        else:
            test, loc = fit.data, fit.loc if fit.known == "loc" else None
            family = family_named(fit.family, fit.known_shapes or None)
        if _rejects_law(test, loc, family):
            _warn(f"the {family.name}{whose}", way_out)


def _rejects_law(test: LifeTest, loc: float | None, family: Family) -> bool:
    with warnings.catch_warnings(action="ignore"):  # they came with the fit
        if goodness_of_fit(test, loc=loc, **family.arguments).pvalue < REJECTION_LEVEL:
            return True
        return bool(test.records.time.min() >= 0) and is_ruled_out(test, loc, family)


def _rejects_model(posterior: RowPosterior | RegressionPosterior, data: object) -> bool:
    if posterior.variables.attrs.get("route") == PRIOR_ROUTE:
        return False
    with contextlib.suppress(NotEstimableError), warnings.catch_warnings(action="ignore"):
        if isinstance(posterior, RegressionPosterior) and not posterior.data.groups:
            assert isinstance(data, Regression)
            return bool(goodness_of_fit(data).pvalue < REJECTION_LEVEL)
        return _median_p_value(posterior) < REJECTION_LEVEL
    return False


def _median_p_value(posterior: RowPosterior | RegressionPosterior) -> float:
    chosen = np.linspace(0, posterior.size - 1, _DRAWS_TESTED).astype(np.intp)[:, None]
    if isinstance(posterior, RegressionPosterior):
        rows = posterior.data.given.records
        laws = [posterior.law_of(posterior.cells.of_given, draw) for draw in chosen]
    elif posterior.test.rank:
        raise NotEstimableError("Order statistics have no residuals of single units.")
    else:
        rows = posterior.test.records
        laws = [posterior.law_of_rows(draw) for draw in chosen]
    return float(np.median([at_a_draw(rows, law).pvalue for law in laws]))
