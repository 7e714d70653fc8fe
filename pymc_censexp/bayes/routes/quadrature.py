"""Independent draws under any priors without hyperparameters."""

from pymc_censexp.bayes.results.groups import Groups, independent_draws
from pymc_censexp.bayes.routes.problem import Problem
from pymc_censexp.bayes.sampling import Run
from pymc_censexp.engine.exponential.point_masses import Grids


def draw_by_quadrature(problem: Problem, run: Run) -> Groups:
    """Draw from the posterior that the grid has resolved."""
    run.check_needs_no_sampler()
    grid = Grids(problem.likelihood, problem.loc, *problem.densities)
    return independent_draws(grid.draw(run.rng, run.size), "quadrature")
