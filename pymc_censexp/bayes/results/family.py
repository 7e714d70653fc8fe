"""Finding the family of a posterior, before it is read as one of that family."""

from collections.abc import Collection, Hashable

import numpy as np
import xarray as xr

from pymc_censexp.bayes.results.groups import Groups
from pymc_censexp.bayes.results.recorded import recorded_laws
from pymc_censexp.errors import warn
from pymc_censexp.families.base import FAMILIES, Family, family_named
from pymc_censexp.families.record import CUSTOM, recorded_law
from pymc_censexp.types import Floats

_DRAWS_EXAMINED = 200
_LINEAR = 1e-6  # the share of a variable's spread that rounding may leave unexplained
_SAY_SO = "If your model is exponential, with one scale for all units, pass family='exponential'."


def family_of(
    groups: Groups,
    stated: str | None,
    parameters: Collection[Hashable],
    observed: Collection[Hashable] = (),
    *,
    is_named: bool = False,
) -> Family:
    """Return the family that a result records or the user has `stated`, refusing a contradiction.

    `parameters` are the variables that may be read, and `is_named` says that the user gave their
    names. `observed` are those that hold the data; by default all are taken to.
    """
    family = family_named(stated)
    posterior = groups["posterior"]
    if "route" in posterior.attrs:  # a result of `fit`
        fitted = family_named(posterior.attrs.get("family"))
        known = {x: posterior.attrs.get(f"known_{x}") for x in fitted.names}
        fitted = fitted.with_shape({x: y for x, y in known.items() if y is not None} or None)
        if stated and fitted.name != family.name:
            raise ValueError(f"idata was fitted with the {fitted.name}, not the {family.name}.")
        return fitted
    constants = groups.get("constant_data", xr.Dataset()).data_vars
    variables = observed or groups.get("observed_data", xr.Dataset()).data_vars
    laws = {recorded_law(str(name), constants) for name in variables} or {None}
    records = recorded_laws(groups, variables)
    if stated is None and len(laws) == 1 and records and records[0].family_name in FAMILIES:
        return family_named(records[0].family_name)
    own = family.name
    laws = {law.lower() if law and law.lower() == own else law for law in laws}
    _refuse_other_laws(laws, own, stated)
    if stated is None and own not in laws and (extra := _further(posterior, parameters)):
        warn(
            f"idata does not say what law it was fitted with, and it has further parameters: "
            f"{extra[:5]}. These answers take the lifetimes as exponential, and are wrong for any "
            f"other law or for covariates, which `likelihood` would record. {_SAY_SO}"
        )
    is_in_doubt = own in laws and not records and not is_named
    if is_in_doubt and (extra := _further(posterior, parameters)):
        warn(
            "idata is from an earlier release, which did not record how the law's parameters were "
            f"computed, and it has further ones: {extra[:5]}. These answers take the variables at "
            "their names, and are wrong if the others act as covariates. Say that the names are "
            "right with var_names, or sample again."
        )
    return family


def _refuse_other_laws(laws: set[str | None], own: str, stated: str | None) -> None:
    others = sorted(str(law) for law in laws - {None, own})
    may_be_own = bool(laws & {None, own, CUSTOM})
    if others and not (stated and may_be_own):
        raise ValueError(
            f"idata was fitted with a {' and a '.join(others)} law, and these answers hold for "
            f"the {own} alone. If it was built with likelihood, pass model=. Otherwise "
            "work them out from the draws of your law's own parameters."
            + (f" {_SAY_SO}" if may_be_own else "")
            + "".join(
                f" If your variables scale and shape are those of SciPy, pass family={x.lower()!r}."
                for x in others
                if x.lower() in FAMILIES and not stated
            )
        )


def _further(posterior: xr.Dataset, parameters: Collection[Hashable]) -> list[str]:
    """Return the variables that do not just restate the parameters, as a rate or a mean does."""
    first = posterior.isel(chain=0, draw=slice(_DRAWS_EXAMINED))
    draws = {
        x: y.to_numpy().reshape(first.sizes["draw"], -1)
        for x, y in first.data_vars.items()
        if "draw" in y.dims
    }
    if not draws.keys() & set(parameters):  # the reader will say that they are missing
        return []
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
