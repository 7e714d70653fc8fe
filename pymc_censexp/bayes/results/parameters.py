"""Finding the one law of a test in the result of a user's model."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import xarray as xr

from pymc_censexp.bayes.results.draws import flat_draws
from pymc_censexp.bayes.results.groups import Groups
from pymc_censexp.bayes.results.recorded import SAME_PARAMETER, RecordedLaw
from pymc_censexp.errors import warn
from pymc_censexp.types import Floats

Draws = dict[str, Floats]  # the flat draws of loc, scale and any shape


def under_names(
    groups: Groups, laws: Sequence[RecordedLaw], names: Mapping[str, str], stated: Sequence[str]
) -> Groups:
    """Return groups in which `names` hold the parameters that these observed variables share.

    `stated` are the parameters that the user has named. Where nothing better is known, the result
    comes back as it is.
    """
    laws = [x for x in laws if x.record.parameters or x.record.obstacle]
    readable = [x for x in laws if not x.obstacle]
    if not readable:
        if laws and "scale" not in stated:
            _doubt_names(laws[0], names)
        return groups
    draws = _agreed([_draws_of(x) for x in readable], groups, names["scale"], readable)
    for role in stated:
        if role in draws and not _is_variable(draws[role], groups, names[role]):
            raise ValueError(
                f"var_names gives {names[role]!r} as {role}, but the model's {role} has other "
                "values. Leave var_names out: the result records how to work it out."
            )
    sizes = groups["posterior"].sizes
    posterior = xr.Dataset(attrs=groups["posterior"].attrs)
    constants = xr.Dataset()
    for role, values in draws.items():
        name = names.get(role, role)
        if role != "scale" and len(values) > 1 and np.ptp(values) == 0:
            constants[name] = values[0]
        else:
            posterior[name] = ("chain", "draw"), values.reshape(sizes["chain"], sizes["draw"])
    return {"posterior": posterior, "constant_data": constants}


def has_scale_named(law: RecordedLaw, scale: str) -> bool:
    """Tell whether the scale of a law is the variable of this name."""
    return _is_variable(_draws_of(law)["scale"], law.groups, scale)


def _doubt_names(law: RecordedLaw, names: Mapping[str, str]) -> None:
    problem = f"The parameters of {law.name!r} cannot be worked out: {law.obstacle}."
    advice = f"If {names['scale']!r} is its scale, say so with var_names={dict(names)}."
    if names["scale"] not in law.groups["posterior"].data_vars:
        raise ValueError(f"{problem} Or name its parameters, with var_names.")
    warn(f"{problem} These answers take its variables at their names. {advice}")


def _draws_of(law: RecordedLaw) -> Draws:
    if (column := law.only_column) is None:
        raise ValueError(
            f"The parameters of {law.name!r} have {law.is_known.sum()} values in each draw, but "
            "one test has one law. If they belong to many tests, pick one with "
            f"coords={{{law.record.dim or 'lot'!r}: ...}}, or with idata.sel(...). If they belong "
            "to rows, loo and forecast take all those rows, in the order that the model had."
        )
    found = law.parameters(slice(None), np.array([column]))
    return {role: values[:, 0] for role, values in found.items()}


def _agreed(
    candidates: list[Draws], groups: Groups, scale: str, laws: Sequence[RecordedLaw]
) -> Draws:
    """Return the variables' one law or, among those of one test, that of the named scale."""
    hold_the_same = all(np.array_equal(x.observed, laws[0].observed) for x in laws)
    named = [x for x in candidates if _is_variable(x["scale"], groups, scale)]
    first, *others = named if hold_the_same and named else candidates
    for other in others:
        if first.keys() != other.keys() or not all(_same(first[x], other[x]) for x in first):
            raise ValueError(
                f"The observed variables {[x.name for x in laws]} have different laws, and this "
                "answer is about one. Pass the test of one of them or, if they hold the same "
                "data, name its scale with var_names."
            )
    return first


def _is_variable(draws: Floats, groups: Groups, name: Hashable) -> bool:
    """Tell whether these are the values of a variable of the result."""
    if name in groups["posterior"].data_vars:
        values = flat_draws(groups["posterior"][name])
        return values.size == len(draws) and _same(values.ravel(), draws)
    constant = groups.get("constant_data", xr.Dataset()).get(name)
    return constant is not None and constant.size == 1 and _same(constant.item(), draws)


def _same(first: Floats, second: Floats) -> bool:
    return np.allclose(first, second, SAME_PARAMETER, 0)
