"""The posterior of one test, from `fit` or from the user's own model."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pymc_censexp.bayes.results.draws import scalar_draws, varying
from pymc_censexp.bayes.results.groups import Groups
from pymc_censexp.bayes.results.posterior import Correction, Panel, Posterior, Row
from pymc_censexp.bayes.units.evidence import first_failure_elpd, set_elpd, sole_first_failure
from pymc_censexp.bayes.units.pointwise import Pointwise, units_of_test
from pymc_censexp.bayes.units.survivors import Sales, Survivors, new_units, survivors_of_test
from pymc_censexp.bayes.units.widening import TAKEN_AS_FLAT, log_prior_of_loc, widen_shared
from pymc_censexp.classical.estimate import Estimate
from pymc_censexp.classical.intervals import confint, quantities_for
from pymc_censexp.classical.point.common import ROUNDED_NOTE
from pymc_censexp.classical.point.table import existing_estimates
from pymc_censexp.classical.prediction import ExactForecast
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.exponential.propriety import tail_shape
from pymc_censexp.engine.priors import DEFAULT_LOC_PRIOR, DEFAULT_SCALE_PRIOR, Density
from pymc_censexp.errors import NotEstimableError, warn
from pymc_censexp.families.base import Family
from pymc_censexp.families.law import Law
from pymc_censexp.inputs.scalars import real, show
from pymc_censexp.quantities import LOC, Names, Quantity, read_quantities
from pymc_censexp.types import Column, Floats, Indices

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

_DRAWS_FOR_TAIL = 1000  # the fewest from which the length of a tail is judged


class LifeTestPosterior(Posterior):
    """`law` holds the flat draws of each parameter; `known_loc` is None if `loc` was estimated."""

    def __init__(
        self, test: LifeTest, variables: xr.Dataset, law: Law, known_loc: float | None
    ) -> None:
        self.test = test
        self.variables = variables
        self.law = law
        self.known_loc = known_loc
        self.size = np.size(law.scale)
        self.unit = test.unit
        self.units = test.records.units()
        if test.rounded_to:
            self.note = f"Estimates other than the posterior and the MLE are {ROUNDED_NOTE}."

    @classmethod
    def of_draws(
        cls,
        test: LifeTest,
        variables: xr.Dataset,
        parameters: Groups,
        names: Mapping[str, str],
        family: Family,
        loc: float | None,
    ) -> LifeTestPosterior:
        """Read the `parameters` by their `names`; `loc` is one that the user says was fixed."""
        scale = scalar_draws(parameters, names["scale"], "scale")
        constants = parameters.get("constant_data", xr.Dataset())
        stated_loc = test.scheme.known_loc(None if loc is None else real("loc", loc))
        has_loc = names["loc"] in parameters["posterior"] or names["loc"] in constants
        if stated_loc is None and not has_loc:
            stated_loc = family.default_loc
        known = test.known_loc(_fixed_loc(parameters, names["loc"], stated_loc))
        if known is None:
            locs = scalar_draws(parameters, names["loc"], "loc")
        else:
            locs = np.full_like(scale, known)
        name_of = {x.name: names.get(x.name, x.name) for x in family.unknown}
        fixed = {x: constants[name].item() for x, name in name_of.items() if name in constants}
        family = family.with_shape(fixed or None)
        shapes = {x.name: scalar_draws(parameters, name_of[x.name], x.name) for x in family.unknown}
        each = tuple(np.broadcast_to(x, scale.shape) for x in family.shapes_from(shapes))
        return cls(test, variables, Law(locs, scale, each, family), known)

    def law_of(self, chosen: slice | Indices) -> Law:
        """Return the law with a row for each of the chosen draws."""
        return self.law.of_draws(chosen)

    def pointwise(self, *, by_row: bool = False) -> Pointwise:
        """Pair each unit with its law; `by_row`, one unit stands for all those of its row."""
        return units_of_test(self.test, self.size, self.law_of, by_row=by_row)

    def survivors(self, new: int | None) -> Survivors:
        """Return the units that were still working, or so many new ones."""
        if new is not None:
            return new_units(self.law_of, new, self.test.cover)
        # Without memory, all units that are past every draw of loc are alike.
        alike_from = np.max(self.law.loc) if self.law.family.is_memoryless else np.inf
        return survivors_of_test(self.law_of, self.test, alike_from)

    def with_sales(self, sales: Sales) -> Survivors:
        """Return the units that were still working, and those still to be shipped."""
        return survivors_of_test(self.law_of, self.test, np.inf, sales)

    def exact_forecast(self, units: int, *, fresh: bool) -> ExactForecast | None:
        """Return the exponential's forecast from its pivots, if the test has them."""
        if not self.law.family.is_memoryless or self.test.cover < np.inf:
            return None
        return ExactForecast.of(self.test, self.known_loc, units, fresh)

    def panels(
        self, prob: float, quantities: Names, times: Column, given: float | None
    ) -> dict[str, Panel]:
        """Return each quantity's draws, beside every estimate and the interval of `confint`."""
        family = self.law.family
        wanted = quantities_for(self.test, self.known_loc, quantities, times, family, given)
        self._warn_of_unstable_means()
        estimates = existing_estimates(self.test, self.known_loc, family)
        intervals = {}
        with contextlib.suppress(NotEstimableError):
            intervals = confint(
                self.test,
                prob,
                loc=self.known_loc,
                times=times,
                given=given,
                quantities=list(read_quantities(quantities, family=family)),
                min_loc=self._min_loc,  # `fit` has already warned of a negative threshold
                **family.arguments,
            ).to_dict("index")
        return {
            name: _panel(quantity(self.law), quantity, estimates, intervals.get(name))
            for name, quantity in wanted.items()
        }

    @property
    def _min_loc(self) -> float:
        return float(self.variables.attrs.get("min_loc", -math.inf))

    def _warn_of_unstable_means(self) -> None:
        """Warn if the tail of `scale` falls like a power too low for its moments to exist."""
        attrs = self.variables.attrs
        scale = np.asarray(self.law.scale)
        relative = scale / scale.max()  # whose squares cannot overflow
        if attrs.get("priors") == "default" and self.law.family.is_memoryless:
            flat_loc = self.known_loc is None and "min_loc" not in attrs
            power = float(tail_shape(Likelihood(self.test), flat_loc=flat_loc))
        elif self.size >= _DRAWS_FOR_TAIL and np.std(relative) > np.mean(relative):
            top = np.sort(scale)[-math.isqrt(4 * self.size) :]
            power = 1 / np.mean(np.log(top / top[0]))  # Hill's estimate
        else:
            return
        if power <= 2:
            warn(
                "The posterior of scale has so long a tail that it has no finite "
                f"{'mean or sd' if power <= 1 else 'sd'}, and the mean of its draws cannot be "
                "trusted. Its intervals hold: report those with the median, or give a scale_prior "
                "with a lighter tail."
            )

    def loo_corrections(
        self, loc_prior: TensorVariable | None, scale_prior: TensorVariable | None
    ) -> list[Correction]:
        """Give a sole first failure its exact term or, failing that, widen the range of `loc`."""
        if self.known_loc is not None:
            return []
        pointwise = self.pointwise()
        if (first := sole_first_failure(pointwise.units)) is None:
            return []
        if not self.law.family.is_memoryless:
            log_prior = log_prior_of_loc(loc_prior, self.variables)
            return [partial(widen_shared, pointwise, first, log_prior)]
        priors = None
        if loc_prior is not None or scale_prior is not None:
            from pymc_censexp.bayes.priors import densities, prior_given_draws  # these import PyMC

            if log_prior := prior_given_draws(loc_prior, scale_prior, self.variables):
                return [partial(widen_shared, pointwise, first, log_prior)]
            priors = densities(loc_prior, scale_prior)
        if (elpd := self._first_failure_elpd(priors)) is not None:
            return [partial(set_elpd, varying(self.variables), first, elpd)]
        warn(
            f"{TAKEN_AS_FLAT} For the exact term, pass loc_prior and scale_prior, or fit with "
            "log_likelihood=True."
        )
        return [partial(widen_shared, pointwise, first, None)]

    def _first_failure_elpd(self, priors: tuple[Density, Density] | None) -> float | None:
        """Return it under these priors or those of the fit; None if they are not known."""
        attrs = self.variables.attrs
        if priors is None and "first_failure_elpd" in attrs:
            return float(attrs["first_failure_elpd"])
        if priors is None and attrs.get("priors") != "default":
            return None
        of_loc, of_scale = priors or (DEFAULT_LOC_PRIOR, DEFAULT_SCALE_PRIOR)
        of_loc = replace(of_loc, lower=max(of_loc.lower, self._min_loc))
        try:
            return first_failure_elpd(self.test, of_loc, of_scale)
        except NotEstimableError as error:
            raise NotEstimableError(f"The first failure cannot be left out. {error}") from error


def _fixed_loc(groups: Groups, name: str, stated: float | None) -> float | None:
    """Return the threshold that the fit held fixed; None if it was estimated."""
    constant = groups.get("constant_data", xr.Dataset())
    fixed = stated
    if name in constant.data_vars:
        fixed = real("The constant loc", constant[name].to_numpy().squeeze())
    elif stated is None or name in groups["posterior"].data_vars:
        draws = scalar_draws(groups, name, "loc")
        fixed = float(draws[0]) if len(draws) > 1 and np.ptp(draws) == 0 else None
    if stated is not None and stated != fixed:
        did = "estimated loc" if fixed is None else f"fixed loc={show(fixed)}"
        raise ValueError(
            f"loc={show(stated)} was passed, but the fit {did}. Leave loc out, or refit."
        )
    return fixed


def _panel(
    draws: Floats, quantity: Quantity, estimates: list[Estimate], interval: dict[str, Any] | None
) -> Panel:
    lower = interval["lower"] if interval else np.nan
    upper = interval["upper"] if interval else np.nan
    rows: dict[str, Row] = {}
    if interval and not estimates:
        rows["confint"] = (np.nan, np.nan, lower, upper)
    for estimate in estimates:
        with contextlib.suppress(NotEstimableError):
            rows[estimate.method] = (
                estimate.value(quantity),
                estimate.error(quantity),
                lower,
                upper,
            )
    method = interval["method"] if interval else "none"
    return Panel(draws, rows, method, quantity == LOC, quantity.time_power == 1)
