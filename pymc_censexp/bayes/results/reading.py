"""Reading a result with the test that it was fitted to: under one law, or a law for each row."""

from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from pymc_censexp.bayes.results.draws import flat_draws, resolve_names
from pymc_censexp.bayes.results.family import family_of
from pymc_censexp.bayes.results.groups import Groups
from pymc_censexp.bayes.results.matching import (
    OTHER_DATA,
    holds_rows_in_order,
    holds_times,
    is_observed_in,
    was_fitted_to,
)
from pymc_censexp.bayes.results.of_rows import RowPosterior, no_single_law
from pymc_censexp.bayes.results.of_test import LifeTestPosterior
from pymc_censexp.bayes.results.parameters import has_scale_named, under_names
from pymc_censexp.bayes.results.posterior import Reading
from pymc_censexp.bayes.results.recorded import SAME_PARAMETER, RecordedLaw, recorded_laws
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.engine.rows import row_terms
from pymc_censexp.errors import warn
from pymc_censexp.families.base import FAMILIES, Family, family_named
from pymc_censexp.families.record import CUSTOM

_DRAWS_CHECKED = 8
_SAME_TERMS = 1e-3  # in the log-likelihood of all units, beyond what single precision loses


def read_test(groups: Groups, test: LifeTest, reading: Reading) -> LifeTestPosterior | RowPosterior:
    """Find the parameters that the model gave to the test's units, and check the data."""
    names = resolve_names(reading.var_names, _roles(reading))
    for shape in ("shape", *family_named(reading.family).names):
        names.setdefault(shape, shape)
    stated = _stated_roles(reading)
    if reading.check_data and not was_fitted_to(groups, test):
        raise ValueError(OTHER_DATA)
    observed = groups.get("observed_data", xr.Dataset())
    holding = [x for x in observed.data_vars if is_observed_in([observed[x].to_numpy()], test)]
    laws = recorded_laws(groups, holding or None)
    if own := _beyond_the_families(laws, test, reading):
        return own
    family = family_of(groups, reading.family, names.values(), holding, is_named=bool(stated))
    laws = [x for x in laws if x.family_name in (family.name, CUSTOM)]

    if by_row := [x for x in laws if _differs_by_row(x, test)]:
        return _by_row(by_row, laws, test, family, reading)
    if not holding and not reading.check_data:
        laws = _of_other_data(laws, names["scale"], "scale" in stated)
    parameters = under_names(groups, laws, names, stated)
    posterior = LifeTestPosterior.of_draws(
        test, groups["posterior"], parameters, names, family, reading.loc
    )
    if parameters is groups and reading.check_data and len(holding) == 1:
        _check_against_log_likelihood(groups, holding[0], posterior)
    return posterior


def _beyond_the_families(
    laws: list[RecordedLaw], test: LifeTest, reading: Reading
) -> RowPosterior | None:
    """Read a mixture, or a law that only the user's model can work out."""
    if len(laws) != 1:
        return None
    law, family = with_own_family(laws[0], reading)
    if family is None:
        return None
    if law.obstacle or _differs_by_row(law, test):
        return _by_row([law], [law], test, family, reading)
    if law.probed.shape[1] > 1 and law.only_column is None:
        raise ValueError(f"{law.name!r} holds several tests. Pick one with coords=.")
    return RowPosterior(test, law, family, law.only_column)


def with_own_family(law: RecordedLaw, reading: Reading) -> tuple[RecordedLaw, Family | None]:
    """Return the law, from the model if the result cannot give it, and any family of its own."""
    if reading.model is None or not law.obstacle:
        return law, law.mixture
    from pymc_censexp.bayes.results.from_model import ModelLaw  # which imports PyMC

    from_model = ModelLaw(law, reading.model)
    return from_model, from_model.own_family


def read_one_law(groups: Groups, test: LifeTest, reading: Reading) -> LifeTestPosterior:
    """Read a result in which all the units share their law."""
    posterior = read_test(groups, test, reading)
    if isinstance(posterior, RowPosterior):
        raise no_single_law(posterior.recorded.name)
    return posterior


def _roles(reading: Reading) -> tuple[str, ...]:
    named = reading.var_names if isinstance(reading.var_names, Mapping) else {}
    shapes = {x for family in FAMILIES.values() for x in family.names}
    return "loc", "scale", *(x for x in named if x in shapes)


def _stated_roles(reading: Reading) -> list[str]:
    """Return the parameters that the user has named."""
    if reading.var_names is None or isinstance(reading.var_names, Mapping):
        return list(reading.var_names or ())
    return list(_roles(reading))


def _differs_by_row(law: RecordedLaw, test: LifeTest) -> bool:
    """Tell whether a variable holds the test's rows, and may give them different parameters."""
    if not law.record.varies or law.observed.ndim != 1:
        return False
    if len(test.all_records) == 1 or not holds_times(law.observed.to_numpy(), test):
        return False
    return bool(law.obstacle) or not law.is_known.all() or law.only_column is None


def _by_row(
    by_row: list[RecordedLaw],
    laws: list[RecordedLaw],
    test: LifeTest,
    family: Family,
    reading: Reading,
) -> RowPosterior:
    law = by_row[0]
    problem = f"The model gives the rows of {law.name!r} laws of their own"
    if len(laws) > 1:
        raise ValueError(f"{problem}, and {[x.name for x in laws]} all hold these data.")
    if law.obstacle:
        raise ValueError(f"{problem}, and their parameters cannot be worked out: {law.obstacle}.")
    if not law.is_known.all():
        raise ValueError(f"{problem}, and idata holds only some. Pass the whole result.")
    if law.probed.shape[1] != len(test.all_records) or not holds_rows_in_order(law.observed, test):
        raise ValueError(
            f"{problem}, and this test has them in another order. Pass the records in the order "
            "that the model had, as LifeTest.from_records keeps them."
        )
    if reading.loc is not None and np.any(law.parameters(law.probes)["loc"] != reading.loc):
        raise ValueError(f"{problem}, with another loc than the one passed. Leave loc out.")
    return RowPosterior(test, law, family)


def _of_other_data(laws: list[RecordedLaw], scale: str, is_stated: bool) -> list[RecordedLaw]:
    """Return the laws that speak for a test that the model did not observe as it is.

    The model may have observed the times in another unit, and then its parameters are not theirs.
    """
    for law in laws:
        if law.record.varies and (law.obstacle or law.only_column is None):
            raise no_single_law(law.name)
    readable = [x for x in laws if not x.obstacle]
    named = [x for x in readable if has_scale_named(x, scale)]
    if readable and not named and not is_stated:
        warn(
            f"The model's scale is not the variable {scale!r}, and its data are not these. These "
            f"answers take {scale!r} as the scale of these times. If it is, say so with "
            f"var_names={{'scale': {scale!r}}}."
        )
    return named


def _check_against_log_likelihood(
    groups: Groups, name: Hashable, posterior: LifeTestPosterior
) -> None:
    """Refuse parameters that were read by name, if the model's own terms show them to be wrong."""
    own = groups.get("log_likelihood", xr.Dataset()).get(name)
    test = posterior.test
    rows = test.records
    is_plain = test.scheme.has_units and not (
        test.rank or rows.inspected.any() or rows.has_late_entry
    )
    if own is None or not is_plain or "route" in posterior.variables.attrs:
        return
    if own.ndim != 3 or own.size != posterior.size * posterior.units:
        return
    chosen = np.linspace(0, posterior.size - 1, _DRAWS_CHECKED).astype(np.intp)
    theirs = flat_draws(own)[chosen].sum(axis=1)
    ours = row_terms(rows, posterior.law_of(chosen)) @ rows.count
    if np.ptp(theirs - ours) > _SAME_TERMS + SAME_PARAMETER * np.abs(ours).max():
        raise ValueError(
            f"The log-likelihood of {name!r} is not that of one {posterior.law.family.name} with "
            "the variables that were read by name, so the model has covariates or another law. "
            "Build it with likelihood, which records each row's parameters."
        )
