"""The interval methods for one test under a family with a shape."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pymc_censexp.classical.coefficients.choice import profiled
from pymc_censexp.classical.coefficients.general import General
from pymc_censexp.classical.coefficients.interface import FittedModel, NewRows
from pymc_censexp.classical.coefficients.profiled import SIGNED_ROOT, WALD, Profiled
from pymc_censexp.classical.limits.interface import LIKELIHOOD_RATIO, IntervalMethod
from pymc_censexp.classical.limits.never_failing import AfterFirstFailure
from pymc_censexp.classical.limits.open_ends import without_unfelt_ends
from pymc_censexp.classical.limits.shaped.conditional import Conditional
from pymc_censexp.classical.limits.shaped.known_shape import (
    KnownShape,
    no_failures,
    through_the_exponential,
)
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.engine.general.cure import warn_of_short_follow_up
from pymc_censexp.engine.general.existence import (
    has_flat_posterior,
    maximum_of_test,
    model_of_test,
    peak_of_test,
)
from pymc_censexp.engine.general.threshold import is_at_first_failure
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import Maximum
from pymc_censexp.engine.shortcuts import Way, way_of
from pymc_censexp.errors import NotEstimableError, warn
from pymc_censexp.families.base import Family
from pymc_censexp.families.law import Law
from pymc_censexp.quantities import Scale

FAMILY_METHODS = ("auto", "conditional", LIKELIHOOD_RATIO, "wald")
_MOST_WINDOWS = 2000  # distinct ones, beyond which r* gives the quantiles that the grid would


def family_method(
    name: str, test: LifeTest, loc: float | None, family: Family, floor: float = -np.inf
) -> IntervalMethod:
    """Return the method of this name. An unknown `loc` is at least `floor`."""
    model = model_of_test(test, loc, family)
    if family.has_cure and (loc is not None or is_at_first_failure(model)):
        best = maximum_of_test(model)
        warn_of_short_follow_up(model, best)
        if loc is None:
            return _after_first_failure(name, test, model, best, floor)
    if loc is None and family.starts_abruptly:
        raise NotEstimableError(
            "With a cure share, failures within windows give no limits while loc is unknown. Fix "
            "it, for example loc=0, or use fit."
        )
    if loc is None:
        raise NotEstimableError(
            f"With loc unknown, the {family.name} has no confidence limits that hold, because its "
            "likelihood is unbounded. Use fit with loc=None, or fix loc, for example loc=0."
        )
    if not family.has_cure and (opened := without_unfelt_ends(test, loc, family)) is not test:
        test, model = opened, model_of_test(opened, loc, family)
    if family.has_shape:
        return _with_maximum(name, test, model)
    law = Law(loc, 1.0, family.shapes_from({}), family)
    if name == "auto" and family.has_power_hazard:
        return KnownShape(law, through_the_exponential(test, law))
    if name == "auto" and not test.records.failed_units:
        return KnownShape(law, no_failures(model, exact=test.design is not None))
    return KnownShape(law, _with_maximum(name, test, model).limits(Scale()))


def _after_first_failure(
    name: str, test: LifeTest, model: LifeModel, best: Maximum, floor: float
) -> IntervalMethod:
    rows = model.records
    if rows.failed_units < 2 or model.rank:
        raise NotEstimableError(
            "With a cure share and loc unknown, limits need two timed failures of single units. "
            "Fix loc, for example loc=0."
        )
    count = rows.count.copy()
    count[np.argmax(rows.exact & (rows.lower == rows.bound))] -= 1
    others = replace(model.at_threshold(rows.bound), records=replace(rows, count=count)[count > 0])
    wait = math.sqrt(best.whole_covariance[-1, -1])
    of_others = _with_maximum(name, test, others)
    return AfterFirstFailure(of_others, rows.bound, wait, rows.failed_units - 1, floor)


def _with_maximum(name: str, test: LifeTest, model: LifeModel) -> IntervalMethod:
    share = test.share_clocked
    if name in ("auto", "conditional") and _has_conditional_limits(name, model, share):
        best = maximum_of_test(model)
        if name == "auto":
            _warn_of_one_failure(model)
        return Conditional.of(
            model, best, share, test.scheme.is_equivariant and not test.rounded_to
        )

    if name == "auto":
        method = calibrated_method(model, share)
        method.warn_of_few_failures()
    else:
        method = _plain(model, WALD if name == "wald" else LIKELIHOOD_RATIO)
    return method.at(NewRows(np.eye(1)))


def _has_conditional_limits(name: str, model: LifeModel, share_clocked: float) -> bool:
    """Tell whether the grid gives them; if they were asked for by name, refuse otherwise."""
    if way_of(model) is Way.GENERAL:
        reason = f"the {model.family.name} is not a log-location-scale family"
    elif not has_flat_posterior(model, share_clocked):
        reason = "every unit entered late, or too few failures have both ends known"
    else:
        return name == "conditional" or int(model.records.inspected.sum()) <= _MOST_WINDOWS
    if name == "conditional":
        maximum_of_test(model)  # whose refusal would say more
        raise NotEstimableError(
            f"These data have no conditional limits: {reason}. Use method='auto'."
        )
    return False


def _warn_of_one_failure(model: LifeModel) -> None:
    if model.family.has_shape and model.records.failed_units == 1:
        warn(
            "One failure says almost nothing about the shape, so these limits can miss far more "
            "often than they say. Fix it with shape=, or use fit with a shape_prior."
        )


def _plain(model: LifeModel, name: str) -> Profiled[Any]:
    return profiled(FittedModel(model, maximum_of_test(model), np.eye(1)), name)


def calibrated_method(model: LifeModel, share_clocked: float) -> Profiled[Any]:
    """Return the method of r*, which needs no MLE of a further shape, since a prior bounds it."""
    try:
        return _plain(model, LIKELIHOOD_RATIO).calibrated(share_clocked)
    except NotEstimableError:
        if not model.family.further:
            raise
        fitted = FittedModel(model, peak_of_test(model), np.eye(1))
        method = General.without_maximum(fitted, share_clocked)
        if method.name != SIGNED_ROOT:
            raise
        return method
