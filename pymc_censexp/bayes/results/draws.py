"""Finding draws in a result."""

from collections.abc import Mapping, Sequence
from typing import TypeVar, cast

import numpy as np
import xarray as xr

from pymc_censexp.bayes.results.groups import Groups
from pymc_censexp.compat import build_result, groups_of
from pymc_censexp.data.many_tests import Tests, as_tests, labelled_test
from pymc_censexp.types import Floats, Indices, Result

VarNames = Mapping[str, str] | Sequence[str] | None
Subject = TypeVar("Subject")
_HUGE = 1e50  # a draw beyond which ArviZ's sums of squares could overflow


def flat_draws(variable: xr.DataArray) -> Floats:
    """Return the draws of all chains along the first axis."""
    values = variable.transpose("chain", "draw", ...).to_numpy()
    return values.reshape(-1, *values.shape[2:])


def in_random_order(count: int, size: int, rng: np.random.Generator) -> Indices:
    """Choose `size` of `count` draws, each about as often, to pair them with another fit's.

    Two fits from one seed are not independent in their own order.
    """
    return rng.permutation(np.resize(rng.permutation(count), size))


def resolve_names(var_names: VarNames, roles: tuple[str, ...]) -> dict[str, str]:
    """Return the user's name for each role, from a mapping or from names in the roles' order."""
    if var_names is None or isinstance(var_names, Mapping):
        given = dict(var_names or {})
    elif isinstance(var_names, str) or len(var_names) != len(roles):
        given = {"": ""}
    else:
        given = dict(zip(roles, var_names, strict=True))
    if not given.keys() <= set(roles):
        raise ValueError(
            f"var_names must map {' and '.join(map(repr, roles))} to the names in your model, "
            f"got {var_names!r}."
        )
    return {role: given.get(role, role) for role in roles}


def posterior_variable(groups: Groups, name: str, role: str) -> xr.DataArray:
    """Return a variable of the posterior, or say which there are."""
    posterior = groups["posterior"]
    if name not in posterior.data_vars:
        raise ValueError(
            f"The posterior has no variable {name!r}; it has {list(posterior.data_vars)}. Name "
            f"yours with var_names={{{role!r}: ...}}."
            + (" If your model fixes loc, pass it, for example loc=0." if role == "loc" else "")
        )
    return posterior[name]


def scalar_draws(groups: Groups, name: str, role: str) -> Floats:
    """Return the flat draws of a variable that must be one number."""
    draws = flat_draws(posterior_variable(groups, name, role))
    if draws.size != len(draws):
        raise ValueError(
            f"{name!r} has shape {draws.shape[1:]} in each draw, but one test has one {role}. "
            "If they belong to many tests, pick one with coords={'lot': ...}, or with "
            "idata.sel(...). For a value a row, build the model with likelihood."
        )
    return draws.ravel()


def one_lot(
    idata: Result, test: Subject | Tests, coords: Mapping[str, object] | None
) -> tuple[Result, Subject]:
    """Pick one element out of a result, and its test out of many."""
    tests = as_tests(test)
    groups = groups_of(idata)
    if not coords:
        if tests is not None:
            raise ValueError("Say which of the tests is meant, as in coords={'lot': 'A'}.")
        return idata, cast(Subject, test)
    indexes = {
        dim: group.indexes[dim]
        for group in groups.values()
        for dim in coords
        if dim in group.indexes
    }
    for dim, label in coords.items():
        if dim not in indexes or label not in indexes[dim]:
            raise ValueError(f"idata has no {label!r} along a dimension {dim!r}.")
    if tests is not None:
        dim, label = next(iter(coords.items()))
        labelled = labelled_test(cast(Tests, test), label)
        if labelled is None and len(tests) != len(indexes[dim]):
            raise ValueError(
                f"There are {len(tests)} tests without labels, and idata has {len(indexes[dim])} "
                f"along {dim!r}. Pass the one test that is meant."
            )
        test = cast(Subject, labelled or tests[indexes[dim].get_loc(label)])
    picked = {
        name: x.sel({dim: y for dim, y in coords.items() if dim in x.indexes})
        for name, x in groups.items()
    }
    return build_result(picked), cast(Subject, test)


def varying(posterior: xr.Dataset) -> xr.Dataset:
    """Return the variables of which ArviZ can compute an effective sample size.

    Those that are constant are left out, and those whose squares would overflow are scaled down.
    """
    numeric = {name: x for name, x in posterior.data_vars.items() if x.dtype.kind in "fiub"}
    kept = posterior[[name for name, x in numeric.items() if x.max() > x.min()]]
    largest = {name: float(np.abs(1.0 * x).max()) for name, x in kept.data_vars.items()}
    return kept.assign({name: kept[name] / x for name, x in largest.items() if _HUGE < x < np.inf})
