"""The `goodness_of_fit` function."""

from __future__ import annotations

from pymc_censexp.classical.checks.goodness import (
    POOR_FIT,
    GoodnessOfFit,
    cramer_von_mises,
    warn_of_ties,
)
from pymc_censexp.classical.lots.table import for_each_lot, p_values
from pymc_censexp.classical.point.likelihood import mle
from pymc_censexp.data.lifetest import LifeTest, check_test
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.families.base import family_named
from pymc_censexp.families.law import Law
from pymc_censexp.regression.interface import Regression
from pymc_censexp.threads import one_at_a_time
from pymc_censexp.types import Loc, ShapeLike


@one_at_a_time()
@for_each_lot(p_values)
def goodness_of_fit(
    test: LifeTest | Regression,
    *,
    family: str | None = None,
    loc: Loc = "auto",
    shape: ShapeLike = None,
) -> GoodnessOfFit:
    """Test whether a law fits the data at all, whatever other laws would do.

    The law is fitted by maximum likelihood, and each time becomes its fitted cumulative hazard.
    With O and E the failures observed and expected up to a point on that scale, and D all that are
    expected, the Cramér-von Mises statistic is the integral of ``(O - E)**2 dE / D**2``. Its
    p-value allows for the fitted parameters, and for censoring, late entry and inspections. Nothing
    is simulated.

    Parameters
    ----------
    test : LifeTest or Regression, or list, Series or dict of LifeTest
        The data. A regression is tested by its residuals, which show a wrong law far better than a
        wrong formula. Many tests give one DataFrame, whose ``note`` says why a lot has no answer.
    family, loc, shape
        As in `mle`. A regression keeps its own law, unless `family` or `loc` gives another.

    Returns
    -------
    statistic : float
        Large for a poor fit.
    pvalue : float
        The chance of a statistic as large under the law.

    Raises
    ------
    NotEstimableError
        If the law cannot be fitted, or has as many parameters as there are failures or inspections.

    References
    ----------
    Hjort (1990), for tests on cumulative hazards; Kuonen (1999), for the p-value. The extension to
    inspections is ours.

    Examples
    --------
    >>> bearings = cx.datasets.ball_bearings()
    >>> cx.goodness_of_fit(bearings, family="exponential", loc=0).pvalue < 0.01
    True
    >>> cx.goodness_of_fit(bearings, family="lognormal").pvalue > 0.5
    True
    """
    if isinstance(test, Regression):
        model, law = _of_regression(test, family, loc, shape)
        rounded_to = test.observations.rounded_to
    else:
        model, law = _of_test(check_test(test), family, loc, shape)
        rounded_to = test.rounded_to
    result = cramer_von_mises(model, law)
    if result.pvalue < POOR_FIT and rounded_to is None:
        warn_of_ties(model, law)
    return result


def _of_test(test: LifeTest, name: str | None, loc: Loc, shape: ShapeLike) -> tuple[LifeModel, Law]:
    test.scheme.require_units("A test of the law")
    family = family_named(name, shape)
    known = test.known_loc(loc, family.default_loc)
    estimate = mle(test, loc=known, **family.arguments)
    return LifeModel.of_test(test, known, family), estimate.law(estimate.loc, estimate.scale)


def _of_regression(
    regression: Regression, name: str | None, loc: Loc, shape: ShapeLike
) -> tuple[LifeModel, Law]:
    data = regression.observations
    if shape is not None:
        raise ValueError("A Regression has its own shape, so pass shape= to it.")
    name = data.family.name if name is None else name
    if loc != "auto":
        regression = regression.with_law(name, loc)
    elif name != data.family.name:
        regression = regression.with_law(name, data.loc or 0.0)
    law = regression.predictor(regression.estimate(), None).fitted_law()
    return regression.observations.model, law
