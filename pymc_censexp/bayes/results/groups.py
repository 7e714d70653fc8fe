"""Writing the data into a result, and reading draws and data back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pymc_censexp.bayes.results.family import check_family
from pymc_censexp.compat import build_result, groups_of
from pymc_censexp.data.histories import Histories
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.many_tests import Tests, as_tests, labelled_test
from pymc_censexp.data.records import Records
from pymc_censexp.inputs.scalars import real, show
from pymc_censexp.types import Floats, Result

Groups = dict[str, xr.Dataset]
VarNames = Mapping[str, str] | Sequence[str] | None
Subject = TypeVar("Subject")
_COLUMNS = ("lower", "upper", "count", "entry")

OTHER_DATA = (
    "idata was fitted to other data than these. Pass the data that it was fitted to. If your own "
    "model observes a transformation of them, pass check_data=False."
)


def data_groups(
    records: Records, dim: str, loc: float | None, times: Floats | None = None
) -> Groups:
    """Describe the data; ArviZ reads a constant named like the observed variable as its status."""
    constants = {name: (dim, np.array(getattr(records, name))) for name in _COLUMNS}
    constant = xr.Dataset({"life": (dim, (~records.survived).astype(np.int8)), **constants})
    coords = {dim: np.arange(len(records))}
    return {
        "observed_data": xr.Dataset(
            {"life": (dim, records.time if times is None else times)}, coords
        ),
        "constant_data": constant.assign({} if loc is None else {"loc": loc}).assign_coords(coords),
    }


def unit_groups(units: Histories, loc: float | None, times: Floats | None = None) -> Groups:
    """Describe the data unit by unit. If units have several rows, those lie along ``row``."""
    groups = data_groups(units.whole, "unit", loc, None if times is None else times[units.last])
    if len(units.whole) < len(units.rows):
        rows = {name: ("row", np.array(getattr(units.rows, name))) for name in _COLUMNS}
        groups["constant_data"] = groups["constant_data"].assign(rows)
    return {name: x.assign_coords(unit=unit_labels(units)) for name, x in groups.items()}


def unit_labels(units: Histories) -> NDArray[Any]:
    """Return the units' ids, as numbers or as text, or else their positions."""
    if units.labels is None:
        return np.arange(len(units.whole))
    return units.labels if units.labels.dtype.kind in "iuf" else units.labels.astype(str)


def independent_draws(variables: Mapping[str, Floats], route: str) -> Groups:
    """Label arrays of chains by draws as a posterior."""
    chains, draws = variables["scale"].shape
    posterior = xr.Dataset(
        {name: (("chain", "draw"), values) for name, values in variables.items()},
        coords={"chain": np.arange(chains), "draw": np.arange(draws)},
        attrs={"route": route, "inference_library": "pymc_censexp"},
    )
    return {"posterior": posterior}


def stored_records(groups: Groups) -> Records | None:
    """Return the records that `data_groups` wrote, if it did."""
    constant = groups.get("constant_data", xr.Dataset())
    if "route" not in groups["posterior"].attrs or not set(_COLUMNS) <= set(constant.data_vars):
        return None
    return Records.of(*(np.array(constant[name]) for name in _COLUMNS))


def flat_draws(variable: xr.DataArray) -> Floats:
    """Return the draws of all chains along the first axis."""
    values = variable.transpose("chain", "draw", ...).to_numpy()
    return values.reshape(-1, *values.shape[2:])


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


@dataclass(frozen=True)
class Fitted:
    """The flat draws of a fit of one test; `loc` is constant if `known_loc` is not None."""

    groups: Groups
    loc: Floats
    scale: Floats
    known_loc: float | None

    @classmethod
    def read(
        cls,
        idata: Result,
        test: LifeTest,
        loc: float | None,
        var_names: VarNames,
        check_data: bool,
        family: str | None = None,
    ) -> "Fitted":
        """Read a result of `fit` or of the user's own model."""
        groups, names = groups_of(idata), resolve_names(var_names, ("loc", "scale"))
        if check_data and not _was_fitted_to(groups, test):
            raise ValueError(OTHER_DATA)
        scale = _scalar_draws(groups, names["scale"], "scale")
        loc = test.known_loc(loc) if test.totals else loc
        constant, in_fit = groups.get("constant_data", xr.Dataset()), loc
        if names["loc"] in constant.data_vars:
            in_fit = real("The constant loc", constant[names["loc"]].to_numpy().squeeze())
        elif loc is None or names["loc"] in groups["posterior"].data_vars:
            draws = _scalar_draws(groups, names["loc"], "loc")
            in_fit = float(draws[0]) if len(draws) > 1 and np.ptp(draws) == 0 else None
        if loc is not None and real("loc", loc) != in_fit:
            did = "estimated loc" if in_fit is None else f"fixed loc={show(in_fit)}"
            raise ValueError(
                f"loc={show(loc)} was passed, but the fit {did}. Leave loc out, or refit."
            )
        known = test.known_loc(in_fit)
        observed = groups.get("observed_data", xr.Dataset())
        holding = [x for x in observed.data_vars if _is_observed_in([observed[x].to_numpy()], test)]
        check_family(groups, family, list(names.values()), holding)
        return cls(groups, draws if known is None else np.full_like(scale, known), scale, known)


def one_lot(
    idata: Result, test: Subject | Tests, coords: Mapping[str, object] | None
) -> tuple[Result, Subject]:
    """Pick one element out of a result, and its test out of many."""
    tests, groups = as_tests(test), groups_of(idata)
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


def _scalar_draws(groups: Groups, name: str, role: str) -> Floats:
    draws = flat_draws(posterior_variable(groups, name, role))
    if draws.size != len(draws):
        raise ValueError(
            f"{name!r} has shape {draws.shape[1:]} in each draw, but one test has one {role}. "
            "Pick that test's element with coords={'lot': ...}, or with idata.sel(...)."
        )
    return draws.ravel()


def _was_fitted_to(groups: Groups, test: LifeTest) -> bool:
    if (stored := stored_records(groups)) is not None:
        rank = tuple(groups["posterior"].attrs.get("rank", ()))
        return rank == (test.rank or (1, 1)) and stored.same_as(test.records)
    observed = [variable.to_numpy() for variable in groups.get("observed_data", {}).values()]
    return not observed or _is_observed_in(observed, test)


def _is_observed_in(observed: list[Floats], test: LifeTest) -> bool:
    if totals := test.totals:
        seen = totals.observed
        if any(np.isclose(array, seen, rtol=1e-6, atol=0).any() for array in observed):
            return True
    if any(
        np.any(x == np.array(test.mean_time(), x.dtype))
        for x in observed
        if x.dtype.kind == "f" and x.ndim < 2
    ):
        return True  # one of many tests in a variable
    # A model of the user's may hold this test in one variable, in one row of a batch, or in parts.
    candidates = [array.ravel() for array in observed]
    candidates += [row for array in observed if array.ndim == 2 for row in array]
    candidates.append(np.concatenate([array.ravel() for array in observed]))
    return any(_holds_times(times, test) for times in candidates)


def _holds_times(times: Floats, test: LifeTest) -> bool:
    """Tell whether these are the test's failures, with or without its censoring times."""
    rows, precision = test.as_recorded().records, times.dtype if times.dtype.kind == "f" else float
    rows = Records.of(rows.lower.astype(precision), rows.upper.astype(precision), rows.count)
    if any(
        np.array_equal(np.sort(times), np.sort(x.time.astype(precision)))
        for x in (rows, test.rows, test.recorded)
    ):
        return True
    censored = rows.time[~rows.exact]
    if test.plan.failure_range:
        t_max = np.array(test.plan.time_limit, precision)
        times = np.where(times == np.nextafter(t_max, -np.inf), t_max, times)
        censored = np.append(censored, t_max)
    failures = rows[rows.exact]
    values, which = np.unique(np.append(times, failures.time), return_inverse=True)
    surplus = np.bincount(which, np.append(np.ones(len(times)), -failures.count), len(values))
    return bool(np.all((surplus == 0) | ((surplus > 0) & np.isin(values, censored))))
