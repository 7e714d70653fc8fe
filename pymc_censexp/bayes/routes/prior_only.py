"""Draws from the priors alone."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import pymc as pm
from pymc.distributions.shape_utils import change_dist_size
from pytensor.tensor import TensorVariable

from pymc_censexp.bayes.results.groups import PRIOR_ROUTE, Groups, independent_draws
from pymc_censexp.bayes.routes.problem import Problem
from pymc_censexp.bayes.sampling import Run
from pymc_censexp.distributions.machinery.arguments import PYTHON_MODE
from pymc_censexp.distributions.priors.anchored import default_prior
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.law import Law
from pymc_censexp.types import Floats

_MOST_ROUNDS = 50  # of draws, of which the impossible ones are left out


def draw_from_priors(problem: Problem, run: Run) -> Groups:
    """Draw each parameter from its prior, as far as that gives a law."""
    run.check_needs_no_sampler()
    priors = _proper_priors(problem)
    count = math.prod(run.size)
    kept: list[dict[str, Floats]] = []
    for _ in range(_MOST_ROUNDS):
        kept.append(_possible(problem, {x: _draw(x, y, count, run) for x, y in priors.items()}))
        if sum(len(x["scale"]) for x in kept) >= count:
            joined = {name: np.concatenate([x[name] for x in kept]) for name in kept[0]}
            draws = {name: x[:count].reshape(run.size) for name, x in joined.items()}
            return independent_draws(draws, PRIOR_ROUTE)
    raise NotEstimableError(
        "Nearly all draws of these priors are impossible, as is a scale below 0 or a life before "
        "loc. Check their units."
    )


def _proper_priors(problem: Problem) -> dict[str, TensorVariable]:
    priors = {"loc": problem.loc_prior, "scale": problem.scale_prior, **problem.shape_priors}
    for shape in problem.family.further:
        priors.setdefault(shape.name, default_prior(shape))
    if flat := [name for name in problem.unknown if priors.get(name) is None]:
        raise NotEstimableError(
            f"The default prior of {' and '.join(flat)} is improper, so it has no draws. Give each "
            "a prior, as in priors={'B10': pm.LogNormal.dist(8, 0.5), 'shape': ...}, or fix loc or "
            "shape."
        )
    return {name: priors[name] for name in problem.unknown}


def _draw(name: str, prior: TensorVariable, count: int, run: Run) -> Floats:
    try:
        sized = change_dist_size(prior, count, True)
        return np.ravel(pm.draw(sized, random_seed=run.rng, mode=PYTHON_MODE)).astype(float)
    except NotImplementedError:
        raise NotEstimableError(
            f"The prior for {name} is improper, or PyMC cannot draw from it. Give a proper one."
        ) from None


def _possible(problem: Problem, draws: Mapping[str, Floats]) -> dict[str, Floats]:
    """Work out the scale, and leave out the draws that lie where `fit` cuts each prior off."""
    draws = dict(draws)
    family = problem.family
    if life := problem.life:
        value = draws[life.name] = draws["scale"]
        draws["scale"] = life.scale(value, Law.named(family, {"loc": problem.loc or 0.0} | draws))
    is_possible = (draws["scale"] > 0) & (draws.get("loc", np.inf) >= problem.min_loc)
    for shape in family.unknown:
        low, high = shape.link.space
        is_possible &= (low < draws[shape.name]) & (draws[shape.name] < high)
    return {name: x[is_possible] for name, x in draws.items()}
