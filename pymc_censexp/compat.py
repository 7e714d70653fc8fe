"""Every difference between PyMC 5 with ArviZ 0.x, and PyMC 6 with ArviZ 1.x."""

from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from typing import Any

import xarray as xr


@cache
def _is_new(package: str, major: int) -> bool:
    return int(version(package).split(".")[0]) >= major


def draw_with_rng(op: Any, *parameters: Any, size: Any, rng: Any) -> tuple[Any, Any]:
    """Return the next generator state and the draws of a PyTensor random op."""
    if _is_new("pytensor", 3):
        return op(*parameters, size=size, rng=rng, return_next_rng=True)
    next_rng, draws = op(*parameters, size=size, rng=rng).owner.outputs
    return next_rng, draws


def build_result(groups: Mapping[str, xr.Dataset]) -> Any:
    """Return what `pm.sample` would: a DataTree or an InferenceData."""
    if _is_new("arviz", 1):
        return xr.DataTree.from_dict({f"/{name}": group for name, group in groups.items()})
    import arviz as az

    return az.InferenceData(**groups)


def groups_of(result: Any) -> dict[str, xr.Dataset]:
    """Return the groups of a DataTree or an InferenceData."""
    if isinstance(result, xr.DataTree):
        groups = {name: child.to_dataset() for name, child in result.children.items()}
    elif type(result).__name__ == "InferenceData":
        groups = {name: result[name] for name in result.groups()}
    else:
        groups = {}
    if "posterior" not in groups:
        raise TypeError(
            f"idata must be a result of fit or pm.sample, with a posterior group; got "
            f"{type(result).__name__}."
        )
    return groups


def shortest_interval(draws: Any, prob: float) -> tuple[float, float]:
    """Return ArviZ's highest-density interval of a flat array of draws."""
    import arviz as az

    lower, upper = az.hdi(draws, **{"prob" if _is_new("arviz", 1) else "hdi_prob": prob})
    return float(lower), float(upper)


def loo_fields() -> tuple[str, str]:
    """Return the keys of the pointwise elpd and of the effective number of parameters."""
    return ("elpd_i", "p") if _is_new("arviz", 1) else ("loo_i", "p_loo")
