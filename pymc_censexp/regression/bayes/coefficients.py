"""The coefficients of ``log(scale)`` in a regression's PyMC model, and its varying intercept.

Coefficients without a prior of their own are sampled in the coordinates in which the default prior
is spherical. A normal approximation of the posterior sets each variable's start and step;
it guides the sampler and is no part of the model.
"""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import scipy
from pymc.distributions.distribution import support_point
from pytensor.tensor import TensorVariable

from pymc_censexp.distributions.machinery.arguments import current_value
from pymc_censexp.distributions.priors.combined import add_combined
from pymc_censexp.distributions.priors.reparametrised import Reparametrised, inside
from pymc_censexp.distributions.priors.support import sample_of, support
from pymc_censexp.engine.basis import Basis
from pymc_censexp.engine.newton import Optimum
from pymc_censexp.regression.bayes.default_prior import (
    design_weights,
    unsettled_cells,
    warn_of_unsettled,
)
from pymc_censexp.regression.bayes.guide import Guide
from pymc_censexp.regression.rows.cells import Cells
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.types import Floats

_FREE = {"lower": -np.inf, "upper": np.inf}
_QUARTILE_RANGE = 1.349  # of a standard normal
_LEAST_PRECISION = 1e-6  # of the normal that stands in for a flat prior
_LEAST_EXPECTED = 1e-100  # failures in a cell


class Coefficients(NamedTuple):
    """``columns @ theta`` is each cell's log scale less its offset, and is about `at_mode`."""

    columns: Floats
    theta: TensorVariable
    at_mode: Floats


def add_coefficients(
    data: Observations,
    cells: Cells,
    chosen: dict[int, TensorVariable],
    guide: Guide,
    shape: TensorVariable | None,
) -> Coefficients:
    """Add `beta`, with the `chosen` priors for some of its elements."""
    names = data.covariates.names
    default = [index for index in range(len(names)) if index not in chosen]
    # Bounded priors come first, so that the unbounded ones can follow them along a ridge.
    own = {x: chosen[x] for x in sorted(chosen, key=lambda x: (_is_free(chosen[x]), x))}
    order = [*default, *own]
    split = len(default)
    weights, prior_sd = design_weights(cells.columns)
    basis = Basis.of(cells.matrix[:, order], [names[index] for index in order], weights)
    # The default prior matters only where the coefficients that have it can run off by themselves.
    warn_of_unsettled(data, unsettled_cells(cells, basis.columns[:, :split])[cells.of_row])

    # to_coef is triangular: the last coordinates alone give the coefficients with own priors.
    to_own = basis.to_coef[split:, split:]
    own_means, own_precisions = np.reshape([_rough_normal(x) for x in own.values()], (-1, 2)).T
    prior_sd *= guide.prior_factor
    centres = guide.prior_centres()
    centre = (weights * centres) @ basis.columns / weights.sum()
    centre[split:] = np.linalg.solve(to_own, own_means)
    precision = np.eye(len(names)) / prior_sd**2
    precision[split:, split:] = (to_own.T * own_precisions) @ to_own + _LEAST_PRECISION * np.eye(
        len(own)
    )
    mode, drift = guide.peak(basis.columns, centre, precision)

    # Given sigma, the coefficients lie along a line, within a distance that grows with it.
    sigma = guide.sigma if shape is None else data.family.sigma(shape)
    start = mode.theta[:split] + drift[:split] * (sigma - guide.sigma)

    parts, to_theta = _parts(
        mode, (start, sigma / guide.sigma), centre[:split], prior_sd, own, to_own
    )
    to_beta = np.vstack([basis.to_coef[:split] @ to_theta, np.eye(len(names))[split:]])
    beta = add_combined(
        "beta", to_beta[np.argsort(order)], parts, "term", () if shape is None else (shape,)
    )
    from_beta = scipy.linalg.solve_triangular(basis.to_coef, np.eye(len(names)))
    return Coefficients(
        basis.columns, from_beta[:, np.argsort(order)] @ beta, basis.columns @ mode.theta
    )


def _parts(
    mode: Optimum,
    given_sigma: tuple[Any, Any],
    centre: Floats,
    prior_sd: float,
    own: dict[int, TensorVariable],
    to_own: Floats,
) -> tuple[dict[str, TensorVariable], Floats]:
    """Return the independent parts of `beta`, and the matrix from them to `theta`.

    `given_sigma` is the mode of the coefficients with the default prior, and their spread's factor.
    """
    split = len(centre)
    covariance = np.linalg.inv(mode.information)
    parts = {}
    to_theta = np.zeros_like(covariance)
    if split:  # the default prior is spherical, so it can be turned to the posterior's axes
        variances, axes = np.linalg.eigh(covariance[:split, :split])
        prior = pm.Normal.dist(centre @ axes, prior_sd)
        start, stretch = given_sigma
        step = stretch * np.sqrt(variances)
        parts["theta"] = Reparametrised.dist(prior, **_FREE, start=start @ axes, step=step)
        to_theta[:split, :split] = axes
    if own:
        root = to_own @ np.linalg.cholesky(covariance[split:, split:])
        triangular_root = np.linalg.qr(root.T, mode="r").T
        parts |= _own_priors(own, to_own @ mode.theta[split:], triangular_root)
        to_theta[split:, split:] = np.linalg.inv(to_own)
    return parts, to_theta


def _rough_normal(prior: TensorVariable) -> tuple[float, float]:
    """Return the centre and precision of a normal with about the prior's quartiles."""
    if not len(draws := sample_of(prior, 1000)):
        return 0.0, 0.0
    low, middle, high = np.quantile(draws, [0.25, 0.5, 0.75])
    return middle, (_QUARTILE_RANGE / (high - low)) ** 2


def _is_free(prior: TensorVariable) -> bool:
    ends = support(prior)
    return all(np.isinf(current_value(end)) for end in (ends.lower, ends.upper))


def _own_priors(
    priors: dict[int, TensorVariable], means: Floats, root: Floats
) -> dict[str, TensorVariable]:
    """Return the coefficients by name, each standardised by its law given the earlier ones."""
    coefficients = {}
    scores: list[TensorVariable] = []
    for (index, prior), mean, row in zip(priors.items(), means, root, strict=True):
        expected = mean + sum(weight * score for weight, score in zip(row, scores, strict=False))
        ends = support(prior)
        step = row[len(scores)]
        lower = ends.lower
        upper = ends.upper
        start = expected if _is_free(prior) else inside(lower, upper, mean, abs(step))
        geometry = {"lower": lower, "upper": upper, "start": start, "step": abs(step)}
        coefficient = coefficients[f"beta_{index}"] = Reparametrised.dist(prior, **geometry)
        scores.append((coefficient - expected) / step)
    return coefficients


def add_group_effects(
    cells: Cells, prior: TensorVariable, coefficients: Coefficients, guide: Guide
) -> TensorVariable:
    """Add the varying intercept, and `group_sd` with this prior.

    Each effect is standardised by its approximate law given the rest: non-centred for a group with
    few failures, centred for one with many. Neither then has a funnel.
    """
    ends = support(prior)
    lower = pt.maximum(ends.lower, 0.0)
    start = inside(lower, ends.upper, support_point(prior), 0.5)
    spread = Reparametrised("group_sd", prior, lower=lower, upper=ends.upper, start=start)

    expected = np.maximum(guide.expected_failures(coefficients.at_mode), _LEAST_EXPECTED)
    failures = np.bincount(cells.group, cells.failures)
    expected_in_group = np.bincount(cells.group, expected)
    # What a group's failures say of its effect, less what the coefficients now explain.
    moved = coefficients.columns @ coefficients.theta - coefficients.at_mode
    weighted = moved * (expected / expected_in_group[cells.group])
    explained = pt.inc_subtensor(pt.zeros(len(failures))[cells.group], weighted)
    residual = guide.sigma * np.log(expected_in_group / np.maximum(failures, 1)) - explained
    precision = failures / guide.sigma**2
    variance = spread**2 / (1 + precision * spread**2)
    geometry = {"start": variance * precision * residual, "step": pt.sqrt(variance)}
    return Reparametrised(
        "group_effect", pm.Normal.dist(0.0, spread), **_FREE, **geometry, dims="group"
    )
