"""The interval methods for one test under a family with a shape."""

from __future__ import annotations

import numpy as np

from pymc_censexp.classical.contrasts.interface import FittedModel
from pymc_censexp.classical.contrasts.log_lives import WALD, LivesAt, LogLives
from pymc_censexp.classical.limits.interface import LIKELIHOOD_RATIO, IntervalMethod
from pymc_censexp.classical.limits.log_lifetimes.conditional import Conditional
from pymc_censexp.classical.limits.log_lifetimes.known_shape import (
    KnownShape,
    no_failures,
    through_the_exponential,
)
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.engine.log_lifetimes.existence import (
    has_flat_posterior,
    maximum_of_test,
    model_of_test,
)
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.errors import NotEstimableError, warn
from pymc_censexp.families.base import Family
from pymc_censexp.families.law import Law
from pymc_censexp.quantities import Scale

FAMILY_METHODS = ("auto", "conditional", LIKELIHOOD_RATIO, "wald")
_MOST_WINDOWS = 2000  # distinct ones, beyond which r* gives the quantiles that the grid would


def family_method(name: str, test: LifeTest, loc: float | None, family: Family) -> IntervalMethod:
    """Return the method of this name."""
    model = model_of_test(test, loc, family)
    if loc is None:
        raise NotEstimableError(
            f"With loc unknown, the {family.name} has no confidence limits that hold, because its "
            "likelihood is unbounded. Use fit with loc=None, or fix loc, for example loc=0."
        )
    if family.known_shape is None:
        return _with_maximum(name, test, model)
    law = Law(loc, 1.0, family.known_shape, family)
    if name == "auto" and family.has_power_hazard:
        return KnownShape(law, through_the_exponential(test, law))
    if name == "auto" and not test.records.failed_units:
        return KnownShape(law, no_failures(model, law, exact=test.design is not None))
    return KnownShape(law, _with_maximum(name, test, model).limits(Scale()))


def _with_maximum(name: str, test: LifeTest, model: LifeModel) -> IntervalMethod:
    best = maximum_of_test(model)
    share = test.share_clocked
    has_posterior = has_flat_posterior(model, share)
    if name == "conditional" and not has_posterior:
        raise NotEstimableError(
            "These data have no conditional limits: every unit entered late, or too few failures "
            "have both ends known. Use method='auto'."
        )
    if (
        name == "auto"
        and model.family.has_shape
        and has_posterior
        and model.records.failed_units == 1
    ):
        warn(
            "One failure says almost nothing about the shape, so these limits can miss far more "
            "often than they say. Fix it with shape=, or use fit with a shape_prior."
        )
    fits_a_grid = name == "conditional" or model.records.inspected.sum() <= _MOST_WINDOWS
    if name in ("auto", "conditional") and has_posterior and fits_a_grid:
        return Conditional.of(model, best, share, test.plan.is_equivariant and not test.rounded_to)
    method = LogLives.plain(
        FittedModel(model, best, np.eye(1)), WALD if name == "wald" else LIKELIHOOD_RATIO
    )
    if name == "auto":
        method = method.calibrated(share)
        method.warn_of_few_failures()
    return LivesAt(method, np.eye(1))
