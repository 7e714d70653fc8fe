"""The default priors of the shapes of one test."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pymc_censexp.engine.priors import DEFAULT_SCALE_PRIOR, Density
from pymc_censexp.families.base import Family
from pymc_censexp.families.parameters import ShapeParameter
from pymc_censexp.types import Floats

# The default prior of `fit` fades out about this spread, where B10 and B90 are 1e20 times apart.
FADING_SPREAD = 20.0


def log_fading(spread: Any) -> Any:
    """Return the log of the factor by which the default prior fades."""
    return -((spread / FADING_SPREAD) ** 4)


def default_shape_prior(family: Family, shape: ShapeParameter | None = None) -> Density:
    """Return the prior of a shape, by default the first.

    That one is flat in its logarithm until the spread nears `FADING_SPREAD`. The data often leave a
    further shape unbounded, so its link is normal about 0.
    """
    if shape is None or shape not in family.further:
        return replace(
            DEFAULT_SCALE_PRIOR,
            logpdf=lambda x: log_fading(family.spread_of_first(x)) - np.log(x),
        )

    def logpdf(x: Floats) -> Floats:
        normaliser = math.sqrt(math.tau) * shape.prior_sd * shape.link.slope(x)
        return -((shape.linked(x) / shape.prior_sd) ** 2) / 2 - np.log(normaliser)

    return Density(logpdf, *shape.link.space)
