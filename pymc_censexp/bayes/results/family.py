"""Finding the family of a posterior, before it is read as one of that family."""

from collections.abc import Collection, Hashable, Mapping

import numpy as np
import xarray as xr

from pymc_censexp.errors import warn
from pymc_censexp.families.base import FAMILIES, Family, family_named
from pymc_censexp.families.names import CUSTOM, recorded_law
from pymc_censexp.types import Floats

_DRAWS_EXAMINED = 200
_LINEAR = 1e-6  # the share of a variable's spread that rounding may leave unexplained
_SAY_SO = "If your model is exponential, pass family='exponential'."


def family_of(
    groups: Mapping[str, xr.Dataset],
    stated: str | None,
    parameters: Collection[Hashable],
    observed: Collection[Hashable] = (),
) -> Family:
    """Return the family that a result records or the user has `stated`, refusing a contradiction.

    `parameters` are the variables that will be read. `observed` are those that hold the data; by
    default all are taken to.
    """
    family = family_named(stated)
    posterior = groups["posterior"]
    if "route" in posterior.attrs:  # a result of `fit`
        fitted = family_named(posterior.attrs.get("family"), posterior.attrs.get("known_shape"))
        if stated and fitted.name != family.name:
            raise ValueError(f"idata was fitted with the {fitted.name}, not the {family.name}.")
        return fitted
    constants = groups.get("constant_data", xr.Dataset()).data_vars
    variables = observed or groups.get("observed_data", xr.Dataset()).data_vars
    laws = {recorded_law(str(name), constants) for name in variables} or {None}
    own = family.name
    laws = {law.lower() if law and law.lower() == own else law for law in laws}
    others = sorted(str(law) for law in laws - {None, own})
    may_be_own = bool(laws & {None, own, CUSTOM})
    if others and not (stated and may_be_own):
        raise ValueError(
            f"idata was fitted with a {' and a '.join(others)} law, and these answers hold for "
            f"the {family.name} alone. Work them out from the draws of your law's own parameters, "
            "and score it by arviz.loo with likelihood(..., by_unit=True)."
            + (f" {_SAY_SO}" if may_be_own else "")
            + "".join(
                f" If your variables scale and shape are those of SciPy, pass family={x.lower()!r}."
                for x in others
                if x.lower() in FAMILIES and not stated
            )
        )
    if stated is None and own not in laws and (extra := _further(posterior, parameters)):
        warn(
            f"idata does not say what law it was fitted with, and it has further parameters: "
            f"{extra[:5]}. These answers take the lifetimes as exponential, and are wrong for any "
            f"other law. {_SAY_SO}"
        )
    return family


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
    centred = values - values.mean(axis=0)
    terms = known - known.mean(axis=0)
    residuals = centred - terms @ np.linalg.lstsq(terms, centred)[0]
    if np.all(np.abs(residuals) <= _LINEAR * np.abs(centred).max(axis=0)):
        return True
    steps = [np.diff(values[order], axis=0) for order in np.argsort(known, axis=0).T]
    return any(np.all(np.all(x >= 0, axis=0) | np.all(x <= 0, axis=0)) for x in steps)
