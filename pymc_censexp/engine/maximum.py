"""The maximum likelihood estimate of any `LifeModel`."""

from __future__ import annotations

import numpy as np

from pymc_censexp.engine.exponential.log_scale import (
    LogScales,
    LogScaleTerms,
    fit_log_scales,
)
from pymc_censexp.engine.exponential.threshold_search import search_threshold
from pymc_censexp.engine.general.maximum import maximum_at_threshold
from pymc_censexp.engine.general.threshold import (
    at_first_failure,
    interior_maximum,
    is_at_first_failure,
)
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import Maximum
from pymc_censexp.engine.shortcuts import Way, way_of
from pymc_censexp.types import Floats


def maximum_of(model: LifeModel) -> Maximum:
    """Maximise the likelihood, or raise `UnboundedError`."""
    if way_of(model) is Way.EXPONENTIAL:
        return _of_exponential(model)
    if model.rule.is_known:
        return maximum_at_threshold(model)
    return at_first_failure(model) if is_at_first_failure(model) else interior_maximum(model)


def _of_exponential(model: LifeModel) -> Maximum:
    """Find the threshold, and then the coefficients from the closed-form derivatives."""
    if model.needs_search:
        theta, coef = search_threshold(model)
        loc = model.law(theta, coef).loc
    else:
        coef, loc = first_failure_threshold(model)
    terms = LogScaleTerms.of_model(model, loc)
    best = fit_log_scales(model.columns, terms)
    if model.rule.follows_scale:  # a refit of theta would move the threshold, so theta stays put
        information = LogScales(model.columns, terms).expand(theta).information
        loglik = float(model.log_likelihood(theta, coef))
        return Maximum(theta, coef, np.linalg.inv(information), loglik)
    loglik = float(best.loglik - np.sum(terms.timed * model.offset))
    return Maximum(best.theta, coef, np.linalg.inv(best.information), loglik)


def first_failure_threshold(model: LifeModel) -> tuple[Floats, Floats]:
    """Return the `coef` and the threshold of a model that needs no search."""
    coef = np.full(len(model.rule.names), model.records.bound)
    return coef, model.rule.locs(coef, model.loc_matrix, np.ones(1))
