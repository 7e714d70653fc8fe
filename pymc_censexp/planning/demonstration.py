"""Tests that demonstrate a mean life, or a reliability."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy

from pymc_censexp.bayes.routes.problem import Problem, read_priors
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.exponential.point_masses import MixedPosterior
from pymc_censexp.engine.exponential.propriety import check_proper
from pymc_censexp.engine.priors import DEFAULT_LOC_PRIOR, Density
from pymc_censexp.errors import warn
from pymc_censexp.inputs.scalars import positive, probability, show, whole
from pymc_censexp.numerics.roots import solve_positive
from pymc_censexp.theory.planning import fewest_units

_NO_TIME = 1e-12  # of the mean life to be shown


def plan_demonstration(
    scale: float, *, prob: float, failures: int = 0, scale_prior: Any = None
) -> float:
    """Compute the total time on test that demonstrates a mean life, with ``loc = 0``.

    It is ``scale * chi2(prob; 2 * failures + 2) / 2``: the time for which the lower bound of
    `confint` equals `scale`, if exactly `failures` occur. Under a prior, it is the time after which
    the posterior gives the chance `prob` to a mean life of at least `scale`.

    Parameters
    ----------
    scale : float
        The mean life to be shown.
    prob : float
        The confidence with which to show it.
    failures : int, default 0
        The most failures with which the test is still passed.
    scale_prior : distribution, optional
        A prior for the mean life, in any form that `fit` takes. If it alone already gives that
        chance, a warning says so.

    Returns
    -------
    float
        The time of all units together; 0 if the prior needs none.

    Examples
    --------
    >>> round(cx.plan_demonstration(1000, prob=0.9))
    2303
    """
    failures = whole("failures", failures, minimum=0)
    scale = positive("scale", scale)
    prob = probability("prob", prob)
    classical = scale * float(scipy.special.gammaincinv(failures + 1, prob))
    if scale_prior is None:
        return classical
    (prior,) = read_priors(scale_prior=scale_prior)
    no_test = Likelihood(LifeTest.from_totals(_NO_TIME * scale, 0))
    _, density = Problem(no_test, 0.0, scale_prior=prior).densities
    if density.upper < scale or (density.upper == scale and not density.parts):
        raise ValueError(
            f"scale_prior has no mass above {show(scale)}, so no test can show that mean life."
        )
    chance = partial(_chance_of_at_least, scale, density)
    if density.power is None and (before := chance(_NO_TIME * scale, 0)) >= prob:
        suffices = not failures or chance(_NO_TIME * scale, failures) >= prob
        warn(
            f"The prior alone gives a mean life of {show(scale)} the chance {before:.3g}, so it "
            "passes without any test. "
            + (
                "The plan needs no time."
                if suffices
                else "The time only outweighs the failures allowed."
            )
            + " Check that the prior is that sure, or leave it out."
        )
        if suffices:
            return 0.0
    return solve_positive(lambda time: chance(time, failures) - prob, classical, step=0.5)


def _chance_of_at_least(scale: float, prior: Density, time: float, failures: int) -> float:
    """Return the share of the marginal likelihood that lies at or above `scale`."""
    likelihood = Likelihood(LifeTest.from_totals(time, failures))
    check_proper(likelihood, 0.0, flat_loc=False, scale_power=prior.power)
    whole_range, above = (
        MixedPosterior(likelihood, 0.0, DEFAULT_LOC_PRIOR, x).log_evidence
        for x in (prior, replace(prior, lower=max(prior.lower, scale)))
    )
    return math.exp(above - whole_range)


def plan_reliability(
    reliability: float,
    at: float,
    prob: float = 0.95,
    failures: int = 0,
    shape: float = 1.0,
    *,
    time: float | None = None,
    units: int | None = None,
) -> int | float:
    """Compute the units, or the time, of a pass-or-fail test that demonstrates a reliability.

    Under a Weibull `shape`, a unit that just meets the goal survives the test with the chance
    ``reliability ** ((time / at) ** shape)``. The plan makes the binomial chance that such units
    pass at most ``1 - prob``.

    Parameters
    ----------
    reliability, at : float
        The goal: this share of the units outlive this age.
    prob : float, default 0.95
        The confidence with which to show it.
    failures : int, default 0
        The most failures with which the test is still passed.
    shape : float, default 1
        The Weibull shape, taken as known. It does not matter if `time` is `at`. For a longer test
        a smaller shape is the cautious choice, and for a shorter one a larger.
    time : float, optional
        How long each unit runs; by default `at`.
    units : int, optional
        In place of `time`: how many units there are.

    Returns
    -------
    int or float
        The fewest units or, given `units`, the time that each must run.

    References
    ----------
    Meeker and Escobar (1998), section 10.6.

    Examples
    --------
    >>> cx.plan_reliability(0.9, at=100, shape=1.5, time=48)
    86
    >>> round(cx.plan_reliability(0.9, at=100, shape=1.5, units=20), 1)
    126.4
    """
    goal = -math.log(probability("reliability", reliability))  # as a cumulative hazard
    at = positive("at", at)
    prob = probability("prob", prob)
    failures = whole("failures", failures, minimum=0)
    shape = positive("shape", shape)
    if units is None:
        hazard = goal * (1.0 if time is None else positive("time", time) / at) ** shape
        return int(fewest_units(np.array([failures + 1]), hazard, 1 - prob)[0])
    if time is not None:
        raise ValueError("Give time, to get the units, or units, to get the time, but not both.")
    if (units := whole("units", units)) <= failures:
        raise ValueError(f"A test of {units} units that allows {failures} failures always passes.")
    chance = float(scipy.special.betaincinv(failures + 1, units - failures, prob))
    return at * (-math.log1p(-chance) / goal) ** (1 / shape)
