"""Draws of more parameters than a grid holds, for the verbs that may compile nothing."""

import math

import numpy as np

from pymc_censexp.bayes.results.draws import in_random_order
from pymc_censexp.bayes.results.groups import Groups, independent_draws
from pymc_censexp.bayes.routes.problem import Problem
from pymc_censexp.bayes.sampling import Run
from pymc_censexp.engine.general.likelihood import GeneralLikelihood
from pymc_censexp.engine.general.posterior import sample_theta

ENSEMBLE = "ensemble"


def draw_by_ensemble(problem: Problem, run: Run) -> Groups:
    """Draw under the default priors, with `loc` known."""
    model = problem.rough_model
    assert problem.maximum is not None  # which `Problem.check` has seen to
    likelihood = GeneralLikelihood(model, problem.maximum.theta, condense=True)
    theta = sample_theta(likelihood, seed=int(run.rng.integers(2**30)))
    chosen = in_random_order(len(theta), math.prod(run.size), run.rng)
    parameters = model.law(theta[chosen], np.empty(0)).parameters
    names = ["scale", *(x.name for x in model.family.unknown)]
    return independent_draws({x: np.reshape(parameters[x], run.size) for x in names}, ENSEMBLE)
