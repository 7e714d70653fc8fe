"""Making sure that a posterior is one of exponential lifetimes, before it is read as such."""

from collections.abc import Collection, Hashable, Mapping

import numpy as np
import xarray as xr

from pymc_censexp.errors import warn
from pymc_censexp.families.names import CUSTOM, EXPONENTIAL, recorded_law
from pymc_censexp.inputs.scalars import one_of
from pymc_censexp.types import Floats

FAMILIES = (None, EXPONENTIAL)
_DRAWS_EXAMINED = 200
_LINEAR = 1e-6  # the share of a variable's spread that rounding may leave unexplained
_SAY_SO = "If your model is exponential, pass family='exponential'."


def check_family(
    groups: Mapping[str, xr.Dataset],
    family: str | None,
    parameters: Collection[Hashable],
    observed: Collection[Hashable] = (),
) -> None:
    """Refuse the posterior of another law, and warn of one that may be.

    `parameters` are the variables that will be read. `observed` are those that hold the data; by
    default all are taken to.
    """
    one_of("family", family, FAMILIES)
    posterior, constants = groups["posterior"], groups.get("constant_data", xr.Dataset()).data_vars
    if "route" in posterior.attrs:  # a result of `fit`
        return
    variables = observed or groups.get("observed_data", xr.Dataset()).data_vars
    laws = {recorded_law(str(name), constants) for name in variables} or {None}
    others = sorted(str(law) for law in laws - {None, EXPONENTIAL})
    may_be_exponential = bool(laws & {None, EXPONENTIAL, CUSTOM})
    if others and not (family and may_be_exponential):
        raise ValueError(
            f"idata was fitted with a {' and a '.join(others)} law, and these answers hold for "
            "the exponential alone. Work them out from the draws of your law's own parameters, "
            "and score it by arviz.loo with likelihood(..., by_unit=True)."
            + f" {_SAY_SO}"
            * may_be_exponential
        )
    if family is None and EXPONENTIAL not in laws and (extra := _further(posterior, parameters)):
        warn(
            f"idata does not say what law it was fitted with, and it has further parameters: "
            f"{extra[:5]}. These answers take the lifetimes as exponential, and are wrong for any "
            f"other law. {_SAY_SO}"
        )


def _further(posterior: xr.Dataset, parameters: Collection[Hashable]) -> list[str]:
    """Return the variables that do not just restate the parameters, as a rate or a mean does."""
    first = posterior.isel(chain=0, draw=slice(_DRAWS_EXAMINED))
    draws = {
        x: y.to_numpy().reshape(first.sizes["draw"], -1)
        for x, y in first.data_vars.items()
        if "draw" in y.dims
    }
    known = np.hstack([values for name, values in draws.items() if name in parameters])
    return [
        str(name)
        for name, values in draws.items()
        if not (name in parameters or str(name).endswith("__") or _follows_from(values, known))
    ]


def _follows_from(values: Floats, known: Floats) -> bool:
    """Tell whether draws are linear in the `known` ones, or rise or fall with one of them."""
    centred, terms = values - values.mean(axis=0), known - known.mean(axis=0)
    residuals = centred - terms @ np.linalg.lstsq(terms, centred)[0]
    if np.all(np.abs(residuals) <= _LINEAR * np.abs(centred).max(axis=0)):
        return True
    steps = [np.diff(values[order], axis=0) for order in np.argsort(known, axis=0).T]
    return any(np.all(np.all(x >= 0, axis=0) | np.all(x <= 0, axis=0)) for x in steps)
