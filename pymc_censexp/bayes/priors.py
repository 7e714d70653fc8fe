"""The user's PyMC priors, as NumPy functions."""

from collections.abc import Callable
from functools import cache

import numpy as np
import xarray as xr
from pymc.distributions.continuous import FlatRV, HalfFlatRV
from pytensor.tensor import TensorVariable

from pymc_censexp.bayes.results.draws import flat_draws
from pymc_censexp.bayes.units.widening import LogPrior
from pymc_censexp.distributions.machinery.arguments import current_value
from pymc_censexp.distributions.priors.support import (
    check_prior,
    components,
    has_point_masses,
    hyperparameters,
    is_random,
    log_density,
    sample_of,
    support,
)
from pymc_censexp.engine.priors import DEFAULT_LOC_PRIOR, DEFAULT_SCALE_PRIOR, Density
from pymc_censexp.types import Floats


def densities(
    loc_prior: TensorVariable | None, scale_prior: TensorVariable | None
) -> tuple[Density, Density]:
    """Return both priors as NumPy functions."""
    return (
        DEFAULT_LOC_PRIOR if loc_prior is None else density_of("loc_prior", loc_prior, -np.inf),
        DEFAULT_SCALE_PRIOR if scale_prior is None else density_of("scale_prior", scale_prior, 0.0),
    )


def density_of(name: str, prior: TensorVariable, floor: float) -> Density:
    """Return one prior, cut off at `floor`."""
    check_prior(name, prior, scalar=True, point_masses=True)
    if hyperparameters(prior):
        raise ValueError(
            f"{name} depends on other random variables, which fit cannot sample. Build the model "
            "yourself, with Threshold and likelihood."
        )
    if has_point_masses(prior):
        return _with_point_masses(name, prior, floor)
    ends = support(prior)
    lower = float(current_value(ends.lower))
    upper = float(current_value(ends.upper))
    if upper <= floor:
        raise ValueError(f"{name} has no mass above zero.")
    compiled = cache(lambda: log_density(prior))  # NUTS alone never needs it
    power = 0 if isinstance(prior.owner.op, FlatRV | HalfFlatRV) else None
    return Density(
        lambda x: compiled()(x),
        max(lower, floor),
        upper,
        power,
        cache(lambda: _landmarks(prior, compiled())),
    )


def _with_point_masses(name: str, prior: TensorVariable, floor: float) -> Density:
    parts = tuple((weight, part) for weight, part in _parts(name, prior, floor) if weight > 0)
    if any(part.upper <= floor for _, part in parts):
        raise ValueError(f"{name} has a point mass that is not above zero.")
    lower = min(x.lower for _, x in parts)
    upper = max(x.upper for _, x in parts)
    compiled = cache(lambda: log_density(prior))
    return Density(lambda x: compiled()(x), lower, upper, parts=parts)


def _parts(name: str, prior: TensorVariable, floor: float) -> list[tuple[float, Density]]:
    """Take a prior apart into its point masses and its continuous components."""
    if not has_point_masses(prior):
        return [(1.0, density_of(name, prior, floor))]
    if not (mixed := components(prior)):
        return [
            (1.0, Density.point(float(x))) for x in np.ravel(current_value(prior.owner.inputs[-1]))
        ]
    each = [_parts(name, component, floor) for component in mixed]
    if len(mixed) == 1:  # one distribution, with the components along its last axis
        each = [[part] for part in each[0]]
    weights = current_value(prior.owner.inputs[1])
    return [
        (weight * share, part)
        for weight, parts in zip(weights, each, strict=True)
        for share, part in parts
    ]


def _landmarks(prior: TensorVariable, logpdf: Callable[[Floats], Floats]) -> Floats:
    """Return points that frame the mass of a prior, and of each component of a mixture."""
    marks = [np.ravel(support(prior).holes)]
    for part in components(prior) or [prior]:
        if len(draws := sample_of(part, 200)):
            quantiles = np.quantile(draws.reshape(200, -1), [0, 0.1, 0.5, 0.9, 1], axis=0)
            marks += [
                quantiles.ravel(),
                3 * quantiles[[0, -1]].ravel() - 2 * np.tile(quantiles[2], 2),
            ]
        else:  # only the density can say where the modes are
            points = np.sinh(np.linspace(-40, 40, 40_001))
            with np.errstate(all="ignore"):
                slopes = np.diff(logpdf(points))
            peaks = np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] < 0))[:40]
            marks += [points[peaks], points[peaks + 2]]
    return np.concatenate(marks)


def prior_given_draws(
    loc_prior: TensorVariable | None, scale_prior: TensorVariable | None, posterior: xr.Dataset
) -> LogPrior | None:
    """Return the prior of `loc` under each draw of its hyperparameters; None if nothing has any."""
    given = {"loc_prior": loc_prior, "scale_prior": scale_prior}
    priors = {name: prior for name, prior in given.items() if prior is not None}
    for name, prior in priors.items():
        check_prior(
            name, prior, scalar=True, point_masses=is_random(prior) and not hyperparameters(prior)
        )
    if not any(map(hyperparameters, priors.values())):
        return None
    if loc_prior is None:
        return lambda chunk, points: np.zeros_like(points)
    names = [x.name for x in hyperparameters(loc_prior)]
    logpdf = log_density(loc_prior)
    if missing := [name for name in names if name not in posterior.data_vars]:
        raise ValueError(
            f"loc_prior depends on {missing}, which the posterior does not hold. Build it from "
            "the named variables of the model that was sampled."
        )
    draws = [flat_draws(posterior[name]) for name in names]
    return lambda chunk, points: np.array(
        [logpdf(*row) for row in zip(points, *(x[chunk] for x in draws), strict=True)]
    )
