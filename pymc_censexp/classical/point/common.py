"""What the estimators share: their arguments, rounded times, and their result."""

import math
from typing import NamedTuple

import numpy as np

from pymc_censexp.classical.estimate import Estimate
from pymc_censexp.data.lifetest import LifeTest, check_test
from pymc_censexp.data.records import Records
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.errors import NotEstimableError, warn
from pymc_censexp.families.base import family_named
from pymc_censexp.families.law import Law
from pymc_censexp.inputs.scalars import positive, show
from pymc_censexp.types import Floats, Loc

ROUNDED_NOTE = "from rounded times taken as exact, and so not unbiased"


class Given(NamedTuple):
    """The parameters that the user fixed; None is unknown."""

    loc: float | None
    scale: float | None

    @classmethod
    def read(cls, test: LifeTest, loc: Loc, scale: float | None) -> "Given":
        """Check the arguments of an estimator."""
        check_test(test)
        if scale is None:
            return cls(test.known_loc(loc), None)
        test.scheme.require_units("An estimate of the threshold")
        if loc not in (None, "auto"):
            raise ValueError("loc and scale are both given, so there is nothing to estimate.")
        return cls(None, positive("scale", scale))

    @property
    def known(self) -> str | None:
        """The name of the one that is fixed."""
        if self.loc is not None:
            return "loc"
        return None if self.scale is None else "scale"


def recorded_rows(test: LifeTest, loc: float | None) -> Records:
    """Return the rows that a formula in the recorded times sees."""
    rows = test.as_recorded().records
    if loc is not None and loc > rows.bound:
        raise NotEstimableError(
            f"A rounded time lies before loc={show(loc)}. Use mle, which allows for that."
        )
    return rows


def exponential_estimate(
    method: str, likelihood: Likelihood, given: Given, law: Law, covariance: Floats
) -> Estimate:
    """Build the result, from a covariance of (loc, scale) in units of ``scale**2``."""
    loc = float(law.loc)
    scale = float(law.scale)
    of_loc, of_scale = (scale * math.sqrt(variance) for variance in np.diag(covariance))
    gap = likelihood.origin - loc
    loglik = float(likelihood(gap, scale)) + likelihood.constant if gap >= 0 else -math.inf
    return Estimate(
        method,
        loc,
        scale,
        {"loc": of_loc, "scale": of_scale},
        given.known,
        note=ROUNDED_NOTE if likelihood.test.rounded_to and method != "mle" else "",
        loglik=loglik,
        _covariance=float(covariance[0, 1]),
        _test=likelihood.test,
    )


def with_note_as_warning(estimate: Estimate) -> Estimate:
    """Warn of what an estimate ignores."""
    if estimate.note:
        warn(
            f"This {estimate.method} is {estimate.note}. mle, confint and fit allow for the "
            "rounding."
        )
    return estimate


def kind_of(test: LifeTest) -> str:
    """Name the data's design, for a refusal."""
    return str(test.design or test.totals or "records without a design")


def require_exponential(method: str, family: str | None) -> None:
    """Refuse another family, for an estimator that the exponential alone has."""
    if not family_named(family).is_memoryless:
        raise NotEstimableError(
            f"{method} is for the exponential alone, on whose exact moments it rests. Use "
            f"mle(test, family={family!r})."
        )
