"""Independent draws from the posterior under the prior ``1 / scale``, flat in `loc`."""

import numpy as np
import scipy

from pymc_censexp.bayes.results.groups import Groups, independent_draws
from pymc_censexp.bayes.routes.problem import Problem
from pymc_censexp.bayes.sampling import Run
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.theory.laws.pivots import Pivots
from pymc_censexp.types import Floats


def has_exact_posterior(likelihood: Likelihood) -> bool:
    """Tell whether `draw_exactly` applies."""
    return likelihood.right_censored or (
        bool(likelihood.test.plan.timed) and not likelihood.test.rounded_to
    )


def draw_exactly(problem: Problem, run: Run) -> Groups:
    """Draw the unknown parameters from a posterior that is known to be proper."""
    run.check_needs_no_sampler()
    return independent_draws(_draw(problem, run.rng, run.size), "exact")


def _draw(problem: Problem, rng: np.random.Generator, size: tuple[int, int]) -> dict[str, Floats]:
    likelihood, loc = problem.likelihood, problem.loc
    first, design = likelihood.origin, likelihood.test.plan
    widest = first - problem.min_loc
    if likelihood.right_censored:
        gap = _draw_gap(likelihood, widest, rng, size) if loc is None else np.array(first - loc)
        scale = likelihood.exposure(gap) / rng.standard_gamma(likelihood.timed, size)
        return {"loc": first - gap, "scale": scale} if loc is None else {"scale": scale}

    pivots = Pivots.of(design)
    if loc is not None:
        return {"scale": pivots.scale_law(first - loc, likelihood.beyond).draw(rng, size)}
    if widest < np.inf:
        scale = pivots.scale_law_within(widest, likelihood.beyond).draw(rng, size)
        w = pivots.first.quantile(rng.random(size) * pivots.first.cdf(widest / scale))
        return {"loc": first - np.minimum(w * scale, widest), "scale": scale}
    w, g = pivots.draw(rng, size)
    return {"loc": first - w * likelihood.beyond / g, "scale": likelihood.beyond / g}


def _draw_gap(
    likelihood: Likelihood, widest: float, rng: np.random.Generator, size: tuple[int, int]
) -> Floats:
    """Invert the marginal density ``exposure(gap) ** -d``, a power law on each linear piece."""
    curve, power = likelihood.curve, likelihood.timed - 1
    starts = likelihood.beyond + curve.totals
    widths = np.diff(np.minimum(np.append(curve.gaps, np.inf), widest))
    # Delayed entry can leave a piece with no unit on test, where the density is flat.
    flat = curve.at_risk == 0
    reach = starts / np.where(flat, 1.0, curve.at_risk)
    # The Box-Cox transform is the integral of a power, and stays so for the power 0.
    areas = scipy.special.boxcox1p(widths / reach, -power)
    heights = np.exp(-(power + 1) * np.log1p(curve.totals / likelihood.beyond))
    masses = heights * np.where(flat, widths, reach * areas)
    piece, uniform = rng.choice(len(masses), size, p=masses / masses.sum()), rng.random(size)
    sloped = reach[piece] * scipy.special.inv_boxcox1p(uniform * areas[piece], -power)
    return curve.gaps[piece] + np.where(flat[piece], uniform * widths[piece], sloped)
