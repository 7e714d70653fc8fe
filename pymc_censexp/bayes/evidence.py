"""The marginal likelihood of a test, by quadrature over both parameters."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from pymc_censexp.bayes.propriety import check_proper
from pymc_censexp.lifetest import LifeTest
from pymc_censexp.loglik.likelihood import Likelihood
from pymc_censexp.records import Records
from pymc_censexp.theory.order_law import OrderLaw
from pymc_censexp.types import Floats

_POINTS, _REACH, _DEPTH = 201, 60.0, 25.0


@dataclass(frozen=True)
class Density:
    """A prior's log density and the ends of its support; an improper one is ``x**power``."""

    logpdf: Callable[[Floats], Floats]
    lower: float
    upper: float
    power: int | None = None


DEFAULT_LOC_PRIOR = Density(np.zeros_like, -math.inf, math.inf, 0)
DEFAULT_SCALE_PRIOR = Density(lambda scale: -np.log(scale), 0.0, math.inf, -1)


def sole_first_failure(records: Records) -> int | None:
    """Return the row of the one unit that bounds `loc`; None if none or several do."""
    bounding = (records.upper == records.bound) & ~records.survived
    return int(bounding.argmax()) if records.units(bounding) == 1 else None


def first_failure_elpd(test: LifeTest, loc_prior: Density, scale_prior: Density) -> float:
    """Return the log predictive density of the sole first failure, given the other units."""
    records = test.records
    others = records[np.arange(len(records)) != sole_first_failure(records)]
    rest = Likelihood(LifeTest.of_rows(others, test.design))
    check_proper(
        rest,
        None,
        flat_loc=loc_prior.power == 0 and loc_prior.lower == -math.inf,
        scale_power=scale_prior.power,
    )
    constant = (
        OrderLaw(*test.rank).log_constant if test.rank else 0.0
    )  # the part that `Likelihood` leaves out
    whole = _log_evidence(Likelihood(test), loc_prior, scale_prior)
    return float(constant + whole - _log_evidence(rest, loc_prior, scale_prior))


def _onto(y: Floats, lower: float, upper: float, unit: float) -> tuple[Floats, Floats]:
    """Map the real line onto a range; return the points and the log Jacobian."""
    if math.isfinite(lower) and math.isfinite(upper):
        slope = scipy.special.log_expit(y) + scipy.special.log_expit(-y)
        return lower + (upper - lower) * scipy.special.expit(y), math.log(upper - lower) + slope
    if math.isfinite(lower) or math.isfinite(upper):
        distance = unit * np.exp(y)
        return lower + distance if math.isfinite(lower) else upper - distance, np.log(distance)
    return unit * np.sinh(y), np.log(unit * np.cosh(y))


def _log_evidence(likelihood: Likelihood, loc_prior: Density, scale_prior: Density) -> float:
    """Apply the trapezoid rule on a grid that moves and shrinks until it fits the posterior."""
    origin, unit = likelihood.origin, likelihood.span
    least_gap = max(origin - loc_prior.upper, 0.0 if likelihood.failures else -math.inf)
    box = np.array([[-_REACH, _REACH]] * 2)
    for _ in range(40):
        axes = np.linspace(box[:, 0], box[:, 1], _POINTS, axis=1)
        gaps, of_gap = _onto(axes[0], least_gap, origin - loc_prior.lower, unit)
        scales, of_scale = _onto(axes[1], scale_prior.lower, scale_prior.upper, unit)
        with np.errstate(all="ignore"):
            grid = np.array([likelihood(gap, scales) for gap in gaps])
            grid += (of_gap + loc_prior.logpdf(origin - gaps))[:, None]
            grid += of_scale + scale_prior.logpdf(scales)
        # Points that rounded onto an end of a prior's support carry no mass.
        grid[~np.isfinite(grid)] = -np.inf
        steps, matters = axes[:, 1] - axes[:, 0], grid > grid.max() - _DEPTH
        ends = np.array([np.flatnonzero(matters.any(axis=other))[[0, -1]] for other in (1, 0)])
        cut_off = (ends == [0, _POINTS - 1]) & (np.abs(box) < _REACH)
        if not cut_off.any() and np.all(ends[:, 1] - ends[:, 0] > _POINTS / 2):
            return float(scipy.special.logsumexp(grid) + np.log(steps).sum())
        margins = np.where(cut_off, _POINTS, 5) * [-1, 1]
        box = np.clip(box[:, :1] + (ends + margins) * steps[:, None], -_REACH, _REACH)
    raise RuntimeError("The quadrature for the first failure's leave-one-out term did not settle.")
