"""The one table that says which way a model is worked out.

- The exponential has closed forms, pivots and exact draws, in `engine.exponential`.
- A log-location-scale family with one shape for all rows, and without steps, has a concave
  likelihood with known derivatives, and conditional limits, in `engine.log_lifetimes`.
- Every other model takes the way of `engine.general`. Its derivatives are differences, except for
  a log-location-scale family whose shape has a formula.

The general way serves any family, and the tests hold the shortcuts equal to it.
"""

from enum import Enum, auto

from pymc_censexp.engine.general.likelihood import GeneralLikelihood
from pymc_censexp.engine.general.varying_spread import VaryingSpread
from pymc_censexp.engine.log_lifetimes.likelihood import LogLifetimes
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.standardised import Standardised
from pymc_censexp.families.base import Family
from pymc_censexp.families.log_location_scale import LogLocationScale
from pymc_censexp.types import Floats


class Way(Enum):
    """The general way, and the two shortcuts."""

    EXPONENTIAL = auto()
    LOG_LIFETIMES = auto()
    GENERAL = auto()


def way_of(subject: LifeModel | Family) -> Way:
    """Return the way of a model, or of one test under a family."""
    family = subject if isinstance(subject, Family) else subject.family
    if family.is_memoryless:
        return Way.EXPONENTIAL
    is_plain = isinstance(subject, Family) or not (subject.shape_columns or subject.steps)
    if isinstance(family, LogLocationScale) and is_plain:
        return Way.LOG_LIFETIMES
    return Way.GENERAL


def general_form(model: LifeModel) -> type[GeneralLikelihood]:
    """Return the fastest form of the general log-likelihood."""
    varies = isinstance(model.family, LogLocationScale) and model.shape_columns
    return VaryingSpread if varies and not (model.steps or model.ties) else GeneralLikelihood


def likelihood_about(model: LifeModel, theta: Floats, *, condense: bool = False) -> Standardised:
    """Return the fastest form of the log-likelihood, standardised about this `theta`."""
    form = general_form(model) if way_of(model) is Way.GENERAL else LogLifetimes
    return form.about(model, theta, condense=condense)
