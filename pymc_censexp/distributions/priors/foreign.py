"""Priors as other libraries hold them, turned into unnamed PyMC distributions.

PreliZ and pymc-extras are recognised by their modules' names, so that neither need be installed.
Both use PyMC's names for distributions and for their parameters, and with one exception its
meanings.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.shape_utils import change_dist_size, rv_size_is_none
from pytensor.tensor import TensorVariable

# For each of SciPy's names: PyMC's law of ``scale * X``, from that scale and SciPy's shapes.
_SCALED: dict[str, Callable[..., TensorVariable]] = {
    "chi2": lambda scale, df: pm.Gamma.dist(df / 2, 1 / (2 * scale)),
    "expon": lambda scale: pm.Exponential.dist(1 / scale),
    "gamma": lambda scale, a: pm.Gamma.dist(a, 1 / scale),
    "halfcauchy": lambda scale: pm.HalfCauchy.dist(scale),
    "halfnorm": lambda scale: pm.HalfNormal.dist(scale),
    "invgamma": lambda scale, a: pm.InverseGamma.dist(a, scale),
    "lognorm": lambda scale, s: pm.LogNormal.dist(np.log(scale), s),
    "pareto": lambda scale, b: pm.Pareto.dist(b, scale),
    "weibull_min": lambda scale, c: pm.Weibull.dist(c, scale),
}
# And that of ``loc + scale * X``, where PyMC has it.
_SHIFTED: dict[str, Callable[..., TensorVariable]] = {
    "cauchy": lambda loc, scale: pm.Cauchy.dist(loc, scale),
    "gumbel_r": lambda loc, scale: pm.Gumbel.dist(loc, scale),
    "laplace": lambda loc, scale: pm.Laplace.dist(loc, scale),
    "logistic": lambda loc, scale: pm.Logistic.dist(loc, scale),
    "norm": lambda loc, scale: pm.Normal.dist(loc, scale),
    "t": lambda loc, scale, df: pm.StudentT.dist(df, mu=loc, sigma=scale),
    "triang": lambda loc, scale, c: pm.Triangular.dist(loc, loc + scale, loc + c * scale),
    "truncnorm": lambda loc, scale, a, b: pm.TruncatedNormal.dist(
        loc, scale, lower=loc + a * scale, upper=loc + b * scale
    ),
    "uniform": lambda loc, scale: pm.Uniform.dist(loc, loc + scale),
}
_WRITE = "Write it as an unnamed PyMC distribution, such as pm.LogNormal.dist(mu, sigma)"


def as_pymc(name: str, prior: Any) -> Any:
    """Convert a prior of PreliZ, pymc-extras or SciPy; anything else is returned as it is."""
    packages = {kind.__module__.partition(".")[0] for kind in type(prior).__mro__}
    if "preliz" in packages:
        return _from_preliz(name, prior)
    if packages & {"pymc_extras", "pymc_marketing"}:
        return _from_extras(name, prior)
    return _from_scipy(name, prior) if "scipy" in packages else prior


def _named(name: str, title: str, parameters: Mapping[str, Any]) -> TensorVariable:
    try:
        numbers = {key: np.asarray(x, dtype=float) for key, x in parameters.items()}
        return getattr(pm, title).dist(**numbers)
    except (AttributeError, TypeError, ValueError) as error:
        raise TypeError(f"{name} is a {title} that PyMC cannot build: {error}. {_WRITE}.") from None


def _from_preliz(name: str, prior: Any) -> TensorVariable:
    """Build it here, since its own ``to_pymc`` would add a variable to any model in context."""
    title = type(prior).__name__
    if not getattr(prior, "is_frozen", False):
        raise ValueError(
            f"{name} is a {title} without values. Give its parameters, or fit them with "
            "preliz.maxent or preliz.quartile."
        )
    if title == "Mixture":
        return pm.Mixture.dist(prior.weights, [_from_preliz(name, x) for x in prior.dist])
    if title == "Truncated":
        lower, upper = (float(x) if np.isfinite(x) else None for x in (prior.lower, prior.upper))
        return pm.Truncated.dist(_from_preliz(name, prior.dist), lower, upper)
    if title == "AsymmetricLaplace":  # its b is a scale, and PyMC's is a rate
        return _named(name, title, {"kappa": prior.kappa, "mu": prior.mu, "b": 1 / prior.b})
    return _named(name, title, prior.params_dict)


def _from_extras(name: str, prior: Any) -> TensorVariable:
    if not isinstance(getattr(prior, "distribution", None), str):
        raise TypeError(f"{name} is a {type(prior).__name__}, and only a Prior is read. {_WRITE}.")
    is_nested = any(hasattr(x, "create_variable") for x in prior.parameters.values())
    if is_nested or prior.transform or prior.dims:
        raise ValueError(
            f"{name} has a transform, dims or a prior for one of its parameters, and only a plain "
            f"Prior is read. {_WRITE}, or call its create_variable in a model of your own."
        )
    return _named(name, prior.distribution, prior.parameters)


def _from_scipy(name: str, prior: Any) -> TensorVariable:
    if not hasattr(prior, "kwds"):
        raise TypeError(
            f"{name} must be a frozen SciPy distribution, as in scipy.stats.gamma(3, scale=200). "
            f"Otherwise: {_WRITE}."
        )
    title = prior.dist.name
    keys = [*(prior.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0} | dict(zip(keys, prior.args, strict=False)) | prior.kwds
    *shapes, loc, scale = (np.asarray(given[key], dtype=float) for key in keys)
    if np.isnan(prior.support()).any():
        raise ValueError(f"{name} is SciPy's {title} with parameters that it does not allow.")
    if title in _SHIFTED:
        return _SHIFTED[title](loc, scale, *shapes)
    if title in _SCALED and not loc.any():
        return _SCALED[title](scale, *shapes)
    if title == "beta" or title in _SCALED:

        def moved(loc: TensorVariable, scale: TensorVariable, size: TensorVariable) -> Any:
            standard = (
                pm.Beta.dist(*shapes) if title == "beta" else _SCALED[title](np.float64(1), *shapes)
            )
            return loc + scale * (
                standard if rv_size_is_none(size) else change_dist_size(standard, size)
            )

        return pm.CustomDist.dist(loc, scale, dist=moved)
    known = ", ".join(sorted([*_SCALED, *_SHIFTED, "beta"]))
    raise TypeError(f"{name} is SciPy's {title}, and only these are read: {known}. {_WRITE}.")
