"""Independent draws from the posterior under the prior ``1 / scale``, flat in `loc`."""

import numpy as np
import scipy

from pymc_censexp.bayes.results.groups import Groups, independent_draws
from pymc_censexp.bayes.routes.problem import Problem
from pymc_censexp.bayes.sampling import Run
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.shortcuts import Way, way_of
from pymc_censexp.theory.laws.pivots import Pivots
from pymc_censexp.types import Floats


def has_exact_posterior(problem: Problem) -> bool:
    """Tell whether `draw_exactly` applies."""
    test = problem.likelihood.test
    has_pivots = bool(test.scheme.timed) and not test.rounded_to
    is_tractable = problem.likelihood.right_censored or has_pivots
    is_exponential = way_of(problem.family) is Way.EXPONENTIAL
    return is_exponential and problem.has_default_priors and is_tractable


def draw_exactly(problem: Problem, run: Run) -> Groups:
    """Draw the unknown parameters from a posterior that is known to be proper."""
    run.check_needs_no_sampler()
    draw = _from_exposure if problem.likelihood.right_censored else _from_pivots
    return independent_draws(draw(problem, run.rng, run.size), "exact")


def _from_exposure(
    problem: Problem, rng: np.random.Generator, size: tuple[int, int]
) -> dict[str, Floats]:
    """Draw the gap, and then `scale` as the time on test over a gamma variable."""
    likelihood = problem.likelihood
    if problem.loc is None:
        gap = _draw_gap(likelihood, likelihood.origin - problem.min_loc, rng, size)
    else:
        gap = np.array(likelihood.origin - problem.loc)
    scale = likelihood.exposure(gap) / rng.standard_gamma(likelihood.timed, size)
    of_loc = {"loc": likelihood.origin - gap} if problem.loc is None else {}
    return {**of_loc, "scale": scale}


def _from_pivots(
    problem: Problem, rng: np.random.Generator, size: tuple[int, int]
) -> dict[str, Floats]:
    """Solve the pivots W and G for the parameters."""
    pivots = Pivots.of(problem.likelihood.test.scheme)
    u = problem.likelihood.origin
    v = problem.likelihood.later_exposure
    if problem.loc is not None:
        return {"scale": pivots.scale_law(u - problem.loc, v).draw(rng, size)}
    widest = u - problem.min_loc
    if widest < np.inf:
        scale = pivots.scale_law_within(widest, v).draw(rng, size)
        w = pivots.first.quantile(rng.random(size) * pivots.first.cdf(widest / scale))
        return {"loc": u - np.minimum(w * scale, widest), "scale": scale}
    w, g = pivots.draw(rng, size)
    return {"loc": u - w * v / g, "scale": v / g}


def _draw_gap(
    likelihood: Likelihood, widest: float, rng: np.random.Generator, size: tuple[int, int]
) -> Floats:
    """Invert the marginal density ``exposure(gap) ** -d``, a power law on each linear piece."""
    curve = likelihood.early_exposure
    power = likelihood.timed - 1
    starts = likelihood.later_exposure + curve.totals
    widths = np.diff(np.minimum(np.append(curve.gaps, np.inf), widest))
    # Delayed entry can leave a piece with no unit on test, where the density is flat.
    flat = curve.at_risk == 0
    doubling = starts / np.where(flat, 1.0, curve.at_risk)  # the gap that doubles the exposure
    # The Box-Cox transform is the integral of a power, and stays so for the power 0.
    areas = scipy.special.boxcox1p(widths / doubling, -power)
    heights = np.exp(-(power + 1) * np.log1p(curve.totals / likelihood.later_exposure))
    masses = heights * np.where(flat, widths, doubling * areas)
    piece = rng.choice(len(masses), size, p=masses / masses.sum())
    uniform = rng.random(size)
    sloped = doubling[piece] * scipy.special.inv_boxcox1p(uniform * areas[piece], -power)
    return curve.gaps[piece] + np.where(flat[piece], uniform * widths[piece], sloped)
