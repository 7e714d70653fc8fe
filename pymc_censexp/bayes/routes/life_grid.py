"""Independent draws under a prior on a life or a reliability.

The axis y is the log of that quantity's size. The axis x is the log of the one other unknown: the
shape or, for the exponential, the gap between the threshold and the first failure.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pymc_censexp.bayes.routes.problem import Problem
from pymc_censexp.engine.general.likelihood import GeneralLikelihood
from pymc_censexp.engine.general.posterior import typical_theta
from pymc_censexp.engine.grid import CONSTANT_AXIS, Grid, log_axis
from pymc_censexp.engine.priors import Density
from pymc_censexp.families.law import Law
from pymc_censexp.types import Floats


class _Other(NamedTuple):
    """The other unknown, which is about `typical`, and is None if it is known after all."""

    prior: Density | None
    typical: float
    scale: float  # that goes with it
    law: Callable[[Floats], Law]  # whose scale is not yet set
    log_likelihood: Callable[[Floats, Floats], Floats]  # of it and the scale
    cost: int


def draw_life(
    problem: Problem, rng: np.random.Generator, size: tuple[int, int]
) -> dict[str, Floats]:
    """Draw the quantity that has the prior, and the parameters."""
    life = problem.life
    assert life is not None
    other = _gap(problem) if problem.family.is_memoryless else _shape(problem)
    prior = life.of_size(problem.densities[1])
    typical = other.law(np.array(other.typical))
    fitted = Law(typical.loc, other.scale, typical.shapes, typical.family)
    centre = float(life.size(life.quantity(fitted)))
    if not 0 < centre < math.inf:  # as for R(t) before the threshold
        centre = other.scale if life.quantity.time_power == 1 else 1.0

    def parameters(x: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
        value = other.typical * np.exp(x * (other.prior is not None))
        life_size = centre * np.exp(y)
        return value, life_size, life.scale(life.value(life_size), other.law(value))

    def log_density(x: Floats, y: Floats) -> Floats:
        value, life_size, scale = parameters(x, y)
        logs = other.log_likelihood(value, scale) + prior.at(life_size) + y
        return logs + other.prior.at(value) + x if other.prior else logs

    error = 1 / math.sqrt(problem.likelihood.test.records.failed_units + 1)
    x_error = 1.0 if problem.family.is_memoryless else error
    x_axis = log_axis(other.typical, x_error, other.prior) if other.prior else CONSTANT_AXIS
    multimodal = [bool(other.prior and other.prior.may_have_modes), True]
    grid = Grid(
        log_density,
        [x_axis, log_axis(centre, error, prior)],
        cost=other.cost,
        multimodal=multimodal,
    )
    value, life_size, scale = parameters(*grid.draw(rng, size))
    drawn = other.law(value).parameters | {"scale": scale}
    return {x: np.asarray(drawn[x]) for x in problem.unknown} | {life.name: life.value(life_size)}


def _shape(problem: Problem) -> _Other:
    model = problem.rough_model
    family = model.family
    best = problem.maximum
    theta = typical_theta(model, problem.shape_densities) if best is None else best.theta
    likelihood = GeneralLikelihood(model, theta, condense=True)
    typical = math.exp(theta[-1]) if family.has_shape else 1.0

    def law(shape: Floats) -> Law:
        return Law(model.known_loc, 1.0, family.shapes_from({family.names[0]: shape}), family)

    def log_likelihood(shape: Floats, scale: Floats) -> Floats:
        changes = [np.log(shape / typical)] * family.has_shape
        shift, spread = likelihood.shift_and_spread(changes)
        return likelihood.value_of([(np.log(scale) - theta[0] - shift) / spread, *changes])

    prior = problem.shape_densities.get(family.names[0])
    return _Other(prior, typical, math.exp(theta[0]), law, log_likelihood, likelihood.cost)


def _gap(problem: Problem) -> _Other:
    likelihood = problem.likelihood
    origin = likelihood.origin
    scale = likelihood.rough_scale(problem.loc)
    cost = likelihood.terms_per_gap + likelihood.terms_per_scale
    if (loc := problem.loc) is not None:
        return _Other(
            None,
            1.0,
            scale,
            lambda _: Law(loc, 1.0),
            lambda _, x: likelihood(origin - loc, x),
            cost,
        )
    of_loc = problem.densities[0]
    prior = Density(
        lambda gap: of_loc.logpdf(origin - gap),
        max(origin - of_loc.upper, 0.0),
        origin - of_loc.lower,
        of_loc.power,
        lambda: origin - of_loc.landmarks(),
    )
    typical = scale / likelihood.test.records.units()
    return _Other(prior, typical, scale, lambda gap: Law(origin - gap, 1.0), likelihood, cost)
