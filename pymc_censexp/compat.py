"""Every difference between PyMC 5 with ArviZ 0.x, and PyMC 6 with ArviZ 1.x."""

import inspect
import sys
import warnings
from collections.abc import Callable, Mapping
from functools import cache, wraps
from importlib import import_module
from importlib.metadata import version
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr

from pymc_censexp.threads import one_at_a_time
from pymc_censexp.types import Floats, Result


@cache
def _is_new(package: str, major: int) -> bool:
    return int(version(package).split(".")[0]) >= major


def draw_with_rng(op: Any, *parameters: Any, size: Any, rng: Any) -> tuple[Any, Any]:
    """Return the next generator state and the draws of a PyTensor random op."""
    if _is_new("pytensor", 3):
        return op(*parameters, size=size, rng=rng, return_next_rng=True)
    next_rng, draws = op(*parameters, size=size, rng=rng).owner.outputs
    return next_rng, draws


def build_result(groups: Mapping[str, xr.Dataset]) -> Result:
    """Return what `pm.sample` would: a DataTree or an InferenceData."""
    if _is_new("arviz", 1):
        return xr.DataTree.from_dict({f"/{name}": group for name, group in groups.items()})
    import arviz as az

    return az.InferenceData(**groups)


def groups_of(result: Result) -> dict[str, xr.Dataset]:
    """Return the groups of a DataTree or an InferenceData, with the draws by chain and draw.

    A posterior by itself, as `arviz.thin` and `arviz.extract` return it, is the only group.
    """
    groups = {}
    if isinstance(result, xr.DataTree) and result.children:
        groups = {name: child.to_dataset() for name, child in result.children.items()}
    elif isinstance(result, xr.DataTree | xr.Dataset):
        draws = result if isinstance(result, xr.Dataset) else result.to_dataset()
        groups = {"posterior": draws} if {"draw", "sample"} & set(draws.dims) else {}
    elif type(result).__name__ == "InferenceData":
        groups = {name: result[name] for name in result.groups()}
    if "posterior" not in groups:
        raise TypeError(
            f"idata must be a result of fit or pm.sample, with a posterior group; got "
            f"{type(result).__name__}."
        )
    return groups | {"posterior": _by_chain_and_draw(groups["posterior"])}


def _by_chain_and_draw(posterior: xr.Dataset) -> xr.Dataset:
    if "sample" in posterior.dims and "draw" not in posterior.dims:
        stacked = posterior.drop_vars(["sample", "chain", "draw"], errors="ignore")
        posterior = stacked.rename(sample="draw").assign_coords(draw=range(stacked.sizes["sample"]))
    if "draw" not in posterior.dims:
        raise ValueError(
            "The posterior has no dimension 'draw', and one draw or a mean has no intervals. "
            "Pass the draws themselves."
        )
    if "chain" not in posterior.dims:
        posterior = posterior.drop_vars("chain", errors="ignore").expand_dims(chain=[0])
    return posterior.transpose("chain", "draw", ...)


def arviz_statistics() -> ModuleType:
    """Return the module with `summary` and `hdi`; in ArviZ 1 it loads without the plots."""
    return import_module("arviz_stats" if _is_new("arviz", 1) else "arviz")


def shortest_interval(draws: Floats, prob: float) -> tuple[float, float]:
    """Return ArviZ's highest-density interval of a flat array of draws."""
    lower, upper = arviz_statistics().hdi(
        draws, **{"prob" if _is_new("arviz", 1) else "hdi_prob": prob}
    )
    return float(lower), float(upper)


def worst_diagnostics(draws: Floats) -> tuple[float, float]:
    """Return ArviZ's largest R-hat and least bulk ESS, for draws by chain, draw and parameter."""
    module = arviz_statistics()
    each = np.moveaxis(draws, -1, 0)
    rhat = np.max([module.rhat(x, method="z_scale") for x in each])
    return float(rhat), float(np.min([module.ess(x, method="bulk") for x in each]))


def loo_fields() -> tuple[str, str]:
    """Return the keys of the pointwise elpd and of the effective number of parameters."""
    return ("elpd_i", "p") if _is_new("arviz", 1) else ("loo_i", "p_loo")


def redraws_children_of_data() -> bool:
    """Tell whether predictive sampling redraws from its prior any variable that reads `pm.Data`."""
    return not _is_new("pymc", 6)


def with_nuts_settings(options: Mapping[str, Any], target_accept: float | None) -> dict[str, Any]:
    """Return keywords for `pymc.sample`, with each NUTS setting where its sampler looks for it."""
    options = dict(options)
    places = [options.pop(name, None) or {} for name in ("nuts", "nuts_sampler_kwargs")]
    places.append({x: options.pop(x) for x in ("target_accept", "max_treedepth") if x in options})
    settings = {name: value for place in places for name, value in place.items()}
    for name, value in settings.items():
        if any(place.get(name, value) != value for place in places):
            raise ValueError(f"{name} is given twice, with different values.")
    if target_accept is not None and options.get("step") is None:
        settings.setdefault("target_accept", target_accept)
    sampler = options.get("nuts_sampler")
    depth = {"numpyro": "max_tree_depth", "blackjax": "max_num_doublings"}
    if not _is_new("pymc", 6):
        depth["nutpie"] = "maxdepth"
    if sampler in depth and "max_treedepth" in settings:
        value = settings.pop("max_treedepth")
        name = depth[sampler]
        nested = sampler != "nutpie" and not _is_new("pymc", 6)
        settings |= (
            {"nuts_kwargs": {name: value, **settings.get("nuts_kwargs", {})}}
            if nested
            else {name: value}
        )
    if not _is_new("pymc", 6) and sampler in depth:
        accept = {x: settings.pop(x) for x in ["target_accept"] if x in settings}
        return options | accept | {"nuts_sampler_kwargs": settings}
    return options | ({"nuts": settings} if settings else {})


def loo_on_log_scale(result: Result) -> Any:
    """Return ArviZ's pointwise `loo` as log densities, whatever its configured scale."""
    import arviz as az

    return az.loo(result, pointwise=True, **{} if _is_new("arviz", 1) else {"scale": "log"})


@cache
def run_in_python(op_type: type) -> None:
    """Let Numba, PyMC 6's default backend, call an op's `perform` without warning that it does."""
    if not _is_new("pytensor", 3):
        return
    from pytensor.link.numba.dispatch import basic

    @basic.register_funcify_and_cache_key(op_type)
    def _in_object_mode(op: object, node: object = None, **kwargs: object) -> object:
        with one_at_a_time(), warnings.catch_warnings(action="ignore"):
            return basic.generate_fallback_impl(op, node, **kwargs), None


def mend_custom_logcdf(op: Any) -> None:
    """Keep PyMC 5 from passing a `name` to the logcdf of a `CustomDist`, which takes none."""
    from pymc.distributions.custom import CustomDistRV
    from pymc.logprob.abstract import _logcdf

    if isinstance(op, CustomDistRV) and not _is_new("pymc", 6):
        logcdf = inspect.unwrap(_logcdf.dispatch(type(op)))
        _logcdf.register(type(op), wraps(logcdf)(lambda *inputs, **_: logcdf(*inputs)))


def run_under_jax(op_type: type, function_of: Callable[[Any], Callable[..., Any]]) -> None:
    """Tell JAX, if it is in use, which function stands for an op."""
    if dispatch := sys.modules.get("pytensor.link.jax.dispatch"):
        dispatch.jax_funcify.register(op_type, lambda op, **_: function_of(op))
