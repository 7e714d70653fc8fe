"""Which data have an estimate and a posterior under a family with a shape."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.records import Records
from pymc_censexp.engine.general.maximum import finite_maximum
from pymc_censexp.engine.maximum import maximum_of
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import Maximum, UnboundedError
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.base import Family
from pymc_censexp.inputs.scalars import show

# The power of sigma by which a posterior's tail must fall for its quantiles to be limits.
_LEAST_DECAY = 0.5


def check_positive_lives(rows: Records, loc: float | None, family: Family) -> None:
    """Refuse lifetimes that have no logarithm."""
    if loc is not None and rows.bound <= loc:
        raise NotEstimableError(
            f"A unit failed at {show(rows.bound)}, and under the {family.name} with "
            f"loc={show(loc)} every lifetime is longer than that. If the times are rounded, pass "
            "resolution=. Otherwise lower loc, or leave out the units that were dead on arrival."
        )
    if loc is not None and rows.bound == math.inf and rows.lower.max() <= loc:
        raise NotEstimableError(
            "No unit ran beyond loc, so the data set no scale. Fix a lower loc."
        )


def maximum_of_test(model: LifeModel) -> Maximum:
    """Return the MLE of one test, or say why there is none."""
    family = model.family
    if not model.records.failed_units:
        raise NotEstimableError(
            f"No failures were seen, so the {family.name} likelihood has no maximum. With a known "
            "shape=, confint gives a lower bound."
        )
    try:
        return maximum_of(model)
    except UnboundedError:
        if further := family.failing.further:
            cause = (
                f"they do not tell its {further[0].name}, which takes many failures over much of "
                f"the range of lives. Fix it, as in shape={{{further[0].name!r}: 1}}, choose a "
                "simpler family, or use confint or fit, whose prior bounds it"
            )
        elif family.has_shape:
            cause = (
                "they do not tell the shape. The failures are too few, all at one time, or later "
                "than every survivor, or the inspections are too few. Fix it with shape=, or use "
                "fit with a shape_prior"
            )
        else:
            cause = "they do not bound the scale. Use fit with a scale_prior"
        raise NotEstimableError(
            f"The {family.name} likelihood of these data has no maximum, because {cause}."
        ) from None


def peak_of_test(model: LifeModel) -> Maximum:
    """Return the MLE or, if there are further shapes, the mode under their default prior."""
    best = maximum_of_test(replace(model, family=model.family.at_its_starts()))
    if not model.family.further:
        return best
    try:
        return finite_maximum(model)
    except UnboundedError:
        raise NotEstimableError(
            f"These data leave the {model.family.name} too free. Choose a simpler family."
        ) from None


def has_flat_posterior(model: LifeModel, share_clocked: float) -> bool:
    """Tell whether the posterior behind conditional limits exists."""
    return not all_entered_late(model) and bounds_the_spread(model, share_clocked)


def all_entered_late(model: LifeModel) -> bool:
    """Tell whether they did. As sigma grows, the likelihood then tends to that of a Pareto law."""
    return bool(np.all(model.records.entry > model.known_loc))


def bounds_the_spread(model: LifeModel, share_clocked: float, *, spare: float = 0.0) -> bool:
    """Tell whether the failures are enough for that posterior, with so many to spare.

    As sigma grows, each failure with both ends known divides the likelihood by sigma, and each
    coefficient multiplies it by sigma.
    """
    rows = model.records
    located = rows.units(~rows.survived & (rows.lower > model.known_loc))
    decay = located - (1 - share_clocked) * model.width - spare
    return not model.family.has_shape or decay >= _LEAST_DECAY


def model_of_test(test: LifeTest, loc: float | None, family: Family) -> LifeModel:
    """Return the checked model of one test, with equal windows merged."""
    model = LifeModel.of_test(test, loc, family)
    check_positive_lives(test.records, loc, family)
    if test.records.inspected.any() and not test.ties:
        return replace(model, records=test.records.merged())
    return model


def lowest_threshold(rows: Records, floor: float) -> float:
    """Return where the default prior of an unknown threshold starts: at `floor`, or else at 0."""
    lowest = floor if floor > -math.inf else 0.0
    if rows.bound == math.inf:
        raise NotEstimableError("With no failures nothing bounds loc. Fix it, for example loc=0.")
    if lowest >= rows.bound:
        raise NotEstimableError(
            f"The default prior of loc starts at 0, and a unit had failed by {show(rows.bound)}. "
            "Give loc a prior that reaches lower."
        )
    return lowest


def rough_threshold(rows: Records, floor: float = -math.inf) -> float:
    """Return a threshold well before the first failure, about which a sampler can be set up."""
    lowest = floor if floor > -math.inf else 0.0
    span = rows.without_far_ends(rows.bound).time.max() - rows.bound
    room = rows.bound - lowest if lowest < rows.bound else span or 1.0
    return rows.bound - min(room / 2, span or room)
