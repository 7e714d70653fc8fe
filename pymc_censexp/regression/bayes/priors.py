"""Sorting the user's priors by what they are for."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from pytensor.tensor import TensorVariable

from pymc_censexp.distributions.priors.foreign import as_pymc
from pymc_censexp.distributions.priors.support import check_prior
from pymc_censexp.regression.rows.groups import ANY_SD
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.regression.rows.shapes import coefficient_name

SCALE = "scale"


class SortedPriors(NamedTuple):
    """Those of coefficients, by parameter and then by column, and those of all else, by name."""

    of_columns: dict[str, dict[int, TensorVariable]]
    of_others: dict[str, TensorVariable]


def sort_priors(
    data: Observations, priors: Mapping[str, TensorVariable] | None, smooth: bool
) -> SortedPriors:
    """Check and sort them."""
    if not isinstance(priors, Mapping | None):
        raise TypeError("priors must be a dict from term names to PyMC distributions.")
    columns = _columns_by_name(data)
    extra = [data.rule.variable] * (data.loc is None) + [ANY_SD] * bool(data.groups)
    extra += [x.sd for x in data.groups if x.sd != ANY_SD]
    extra += [x.name for x in data.family.unknown if x.name not in data.shape_formulas]
    extra += ["change_sd"] * bool(smooth)
    single = data.coefficient_names
    found = SortedPriors({name: {} for name in (SCALE, *data.shape_formulas)}, {})
    # The prior of one coefficient wins over that of its whole term.
    for name, given in sorted((priors or {}).items(), key=lambda item: item[0] in single):
        if (name in columns) == (name in extra):
            fault = "both a term and a parameter" if name in extra else "not in the model"
            raise ValueError(
                f"priors names {name!r}, which is {fault}; it has {[*single, *extra]}."
            )
        prior = as_pymc(f"priors[{name!r}]", given)
        check_prior(f"priors[{name!r}]", prior, scalar=True)
        if name in extra:
            found.of_others[name] = prior
        else:
            parameter, places = columns[name]
            found.of_columns[parameter].update(dict.fromkeys(places, prior))
    return found


def _columns_by_name(data: Observations) -> dict[str, tuple[str, list[int]]]:
    """Return the parameter and the columns that each term or coefficient stands for."""
    formulas = {SCALE: data.covariates} | {x: y.covariates for x, y in data.shape_formulas.items()}
    columns = {}
    for parameter, covariates in formulas.items():
        single = {name: [index] for index, name in enumerate(covariates.names)}
        for name, places in (covariates.term_columns | single).items():
            key = name if parameter == SCALE else coefficient_name(parameter, name)
            columns[key] = parameter, places
    return columns
