"""The laws from which a forecast's limits come: draws that stand for the error of an estimate.

They are those behind the classical limits: from the posterior under flat priors, adjusted where a
clock censors. With many failures a regression's are normal instead, which is far faster.

A default posterior needs them too. When a clock stops a test after d failures, a prior that is flat
in the logs gives the shape about a gamma law of order d - 1, where the data's is of order d. The
hazard then rises too slowly, and the upper limit of the failures to come is too low.
"""

import contextlib
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from pymc_censexp.bayes.results.of_test import LifeTestPosterior
from pymc_censexp.bayes.results.posterior import Reading
from pymc_censexp.bayes.results.reading import read_one_law
from pymc_censexp.bayes.routes.prior_only import PRIOR_ROUTE
from pymc_censexp.bayes.units.survivors import FittedLives
from pymc_censexp.classical.any_law.of_test import AnyLaw, LawOfTest, laws_of_test
from pymc_censexp.classical.estimate import Estimate
from pymc_censexp.classical.point.likelihood import mle
from pymc_censexp.comparison.forecasts.outlook import Source
from pymc_censexp.compat import groups_of
from pymc_censexp.data.lifetest import LifeTest, check_test
from pymc_censexp.engine.general.existence import has_flat_posterior
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.errors import NotEstimableError, warn
from pymc_censexp.families.competing import Competing
from pymc_censexp.modes.draws import ModeDraws
from pymc_censexp.modes.interface import FailureModes, ModeFits
from pymc_censexp.regression.bayes.flat import as_result, flat_posterior
from pymc_censexp.regression.bayes.posterior import RegressionPosterior
from pymc_censexp.regression.classical.estimate import RegressionEstimate
from pymc_censexp.regression.interface import Regression
from pymc_censexp.regression.rows.coded import Coefficients

_MANY_FAILURES = 100  # for each parameter, from which the prior no longer matters
_DRAWS = 4000


def at_estimate(estimate: Estimate | RegressionEstimate, data: object) -> Source:
    """Pair the units of `data` with the estimated law."""
    if isinstance(estimate, Estimate):
        test = check_test(data)
        if test.scheme.replicate:
            raise ValueError("A forecast for order statistics needs the result of fit.")
        return FittedLives(test, estimate.law(estimate.loc, estimate.scale))
    if not isinstance(data, Regression):
        raise TypeError("The estimate of a regression forecasts with that Regression.")
    data.check_estimate(estimate)
    result = as_result(data.observations, estimate.coefficients.as_one_draw(), "ml")
    return data.posterior(result, Reading(family=estimate.family, check_data=False))


def about_estimate(
    estimate: Estimate | RegressionEstimate, data: LifeTest | Regression, rng: np.random.Generator
) -> list[Source]:
    """Pair them with each set of draws, or raise `NotEstimableError` if only `fit` can give any."""
    if isinstance(estimate, RegressionEstimate):
        assert isinstance(data, Regression)
        return [_about_coefficients(estimate, data, rng)]
    if estimate.choice:
        return _about_each_law(estimate, check_test(data), rng)
    best = mle(estimate.data, **estimate.assumptions)
    return _mild_and_harsh(check_test(data), ModeDraws.read(best, estimate.data, rng, _DRAWS))


def _mild_and_harsh(test: LifeTest, draws: ModeDraws) -> list[Source]:
    return [FittedLives(test, law) for law in (draws.mild, draws.harsh)]


def _about_each_law(estimate: Estimate, units: LifeTest, rng: np.random.Generator) -> list[Source]:
    """Draw under each law that `confint` would allow for."""
    assert estimate.choice
    test = estimate.data
    laws = laws_of_test(test, *estimate.choice)
    laws.warn_of_missing_laws()
    sources = []
    for law in AnyLaw.of(laws).kept:
        try:
            sources += _mild_and_harsh(units, _about_one_law(law, rng))
        except NotEstimableError as error:
            warn(f"These limits do not allow for the {law.name}, which gives none. {error}")
    if not sources:
        raise NotEstimableError("None of the laws gives any.")
    return sources


def _about_one_law(law: LawOfTest, rng: np.random.Generator) -> ModeDraws:
    if law.model.rule.is_known:
        return ModeDraws.read(law.estimate, law.test, rng, _DRAWS)
    try:
        return ModeDraws.of_exponential(law.test, None, rng, _DRAWS, law.start)
    except NotEstimableError:  # as in its estimate, a threshold that cannot be told is on its floor
        return ModeDraws.of_exponential(law.test, law.start, rng, _DRAWS, law.start)


def _about_coefficients(
    estimate: RegressionEstimate, data: Regression, rng: np.random.Generator
) -> Source:
    fitted = estimate.fitted
    if fitted is None or not estimate.rule.is_known or data.observations.groups:
        raise NotEstimableError("They need maximum likelihood, a known loc and no group.")
    best = fitted.best
    if estimate.failures < _MANY_FAILURES * len(best.theta):
        # As in the calibrated limits, each coefficient takes a power of the spread.
        spread_power = -fitted.model.share_clocked * fitted.model.width
        result = flat_posterior(data.observations, fitted, spread_power)
    else:
        theta = rng.multivariate_normal(best.theta, best.whole_covariance, _DRAWS)
        result = as_result(data.observations, Coefficients.of_theta(fitted, theta), "normal")
    return data.posterior(result, Reading(family=estimate.family, check_data=False))


def beside_posterior(
    result: Any, data: object, source: Source, rng: np.random.Generator
) -> list[Source]:
    """Return the draws that calibrate a default posterior; none for any other, or if none exist."""
    with contextlib.suppress(NotEstimableError), warnings.catch_warnings(action="ignore"):
        if isinstance(data, FailureModes):
            return _beside_modes(result, data, rng)
        if isinstance(source, LifeTestPosterior) and _any_needs_calibration([source]):
            return about_estimate(_mle_beside(source), source.test, rng)
        if isinstance(source, RegressionPosterior) and _is_default(source):
            assert isinstance(data, Regression)
            if _needs_calibration(source.data.model) and not source.data.groups:
                return about_estimate(data.estimate(), data, rng)
    return []


def _beside_modes(fits: ModeFits, modes: FailureModes, rng: np.random.Generator) -> list[Source]:
    posteriors = {
        label: read_one_law(groups_of(fits[label]), test, Reading())
        for label, test in modes.tests.items()
    }
    if not _any_needs_calibration(posteriors.values()):
        return []
    draws = modes.draws({label: _mle_beside(x) for label, x in posteriors.items()}, rng)
    each = draws.laws(), draws.laws(harsh=list(posteriors))
    return [FittedLives(modes.pooled, Competing.of(laws)) for laws in each]


def _mle_beside(posterior: LifeTestPosterior) -> Estimate:
    family = posterior.law.family
    estimate: Estimate = mle(posterior.test, loc=posterior.known_loc, **family.arguments)
    return estimate


def _is_default(posterior: LifeTestPosterior | RegressionPosterior) -> bool:
    attrs = posterior.variables.attrs
    return attrs.get("priors") == "default" and attrs.get("route") != PRIOR_ROUTE


def _any_needs_calibration(posteriors: Iterable[LifeTestPosterior]) -> bool:
    """Tell whether all have the default priors, and any of them needs calibration."""
    needs = []
    for posterior in posteriors:
        if not _is_default(posterior):
            return False
        model = LifeModel.of_test(posterior.test, posterior.known_loc, posterior.law.family)
        needs.append(_needs_calibration(model) and has_flat_posterior(model, model.share_clocked))
    return any(needs)


def _needs_calibration(model: LifeModel) -> bool:
    """Tell whether a clock censors, a shape is unknown, and the failures are few."""
    family = model.family
    has_one_shape = family.has_shape and not family.further and model.rule.is_known
    are_few = model.records.failed_units < _MANY_FAILURES * model.size
    return has_one_shape and are_few and model.share_clocked > 0
