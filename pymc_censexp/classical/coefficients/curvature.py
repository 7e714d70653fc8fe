"""Lower limits of a life whose threshold is about as uncertain as its scale.

A life is ``loc + k * exp(eta)``. The draws give good limits for `loc` and for eta, but where both
are uncertain, the set of parameters with a given life is curved. A posterior probability then errs
to one side of the straight case by as much as a confidence level errs to the other (Efron and
Tibshirani, 1998). So the curve is mirrored in its tangent at the limit: ``exp(u)`` becomes
``2 - exp(-u)``. Only the part of eta that differs from the centre of the data is mirrored, since
a scale common to all rows leaves the limits exact. Upper limits err on the safe side as they are.
"""

from typing import Literal

import numpy as np

from pymc_censexp.classical.coefficients.interface import FittedModel
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.families.law import Law
from pymc_censexp.quantities import Quantity
from pymc_censexp.types import Floats

_ROUNDS = 3  # of moving the tangent to the limit that the last one gave
_LEAST_FACTOR = 1e-12  # keeps a mirrored scale positive


def threshold_is_loose(model: LifeModel) -> bool:
    """Tell whether the threshold is a line between the levels, or shared under late entry."""
    if not model.rule.has_covariates:
        return model.rule.is_shared and model.records.has_late_entry
    levels = np.unique(model.loc_matrix[~model.records.survived], axis=0)
    return len(levels) > len(model.rule.names)


def centre_of_failures(fitted: FittedModel) -> Floats:
    """Return the contrast that is the mean log scale of the failures."""
    rows = fitted.model.records
    of_theta = np.average(fitted.model.columns, axis=0, weights=rows.count * ~rows.survived)
    return np.linalg.solve(fitted.to_coef.T, of_theta)


def mirrored_lower_limit(
    quantity: Quantity, loc: Floats, log_scale: Floats, log_centre: Floats, tail: float
) -> Floats:
    """Return the limit for each column of draws; `log_centre` is one such column."""
    departure = log_scale - log_centre
    values = quantity(Law(loc, np.exp(log_scale)))
    margin = min(tail, 1 - tail) / 2  # the tangent is read off the draws that rank near the limit
    ranks = slice(int((tail - margin) * len(values)), int((tail + margin) * len(values)) + 1)
    for _ in range(_ROUNDS):
        near_limit = np.argsort(values, axis=0)[ranks]
        tangent = np.median(np.take_along_axis(departure, near_limit, axis=0), axis=0)
        factor = np.maximum(2 - np.exp(tangent - departure), _LEAST_FACTOR)
        values = quantity(Law(loc, np.exp(log_centre + tangent) * factor))
    # An infinite draw leaves nothing to interpolate.
    method: Literal["inverted_cdf", "linear"] = "inverted_cdf" if np.isinf(loc).any() else "linear"
    return np.quantile(values, tail, axis=0, method=method)
