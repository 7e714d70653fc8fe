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

from pymc_censexp.bayes.results.draws import resolve_names, scalar_draws, varying
from pymc_censexp.bayes.results.family import family_of
from pymc_censexp.bayes.results.groups import Groups
from pymc_censexp.bayes.results.matching import OTHER_DATA, is_observed_in, was_fitted_to
from pymc_censexp.bayes.results.posterior import Correction, Panel, Posterior, Reading, Row
from pymc_censexp.bayes.units.evidence import first_failure_elpd, set_elpd, sole_first_failure
from pymc_censexp.bayes.units.pointwise import Pointwise
from pymc_censexp.bayes.units.survivors import Survivors, new_units, survivors_of_test
from pymc_censexp.bayes.units.widening import LogPrior, widen_shared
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
from pymc_censexp.families.base import family_named
from pymc_censexp.families.law import Law
from pymc_censexp.inputs.scalars import real, show
from pymc_censexp.quantities import LOC, Life, Names, Quantity, Scale, read_quantities
from pymc_censexp.types import Column, Floats, Indices

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

_TAKEN_AS_FLAT = (
    "The first failure's term takes the prior of loc as flat near the first two failures."
)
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
    def read(cls, groups: Groups, test: LifeTest, reading: Reading) -> LifeTestPosterior:
        """Find the draws, and check them against the test."""
        has_shape = isinstance(reading.var_names, Mapping) and "shape" in reading.var_names
        names = resolve_names(reading.var_names, ("loc", "scale", "shape")[: 2 + has_shape])
        if reading.check_data and not was_fitted_to(groups, test):
            raise ValueError(OTHER_DATA)
        scale = scalar_draws(groups, names["scale"], "scale")
        stated_loc = test.plan.known_loc(None if reading.loc is None else real("loc", reading.loc))
        has_loc = any(names["loc"] in groups.get(x, ()) for x in ("posterior", "constant_data"))
        if stated_loc is None and not has_loc and reading.family:
            stated_loc = family_named(reading.family).default_loc
        known = test.known_loc(_fixed_loc(groups, names["loc"], stated_loc))
        loc = (
            scalar_draws(groups, names["loc"], "loc")
            if known is None
            else np.full_like(scale, known)
        )

        observed = groups.get("observed_data", xr.Dataset())
        holding = [x for x in observed.data_vars if is_observed_in([observed[x].to_numpy()], test)]
        family = family_of(groups, reading.family, list(names.values()), holding)
        name = names.get("shape", "shape")
        if family.has_shape and name in groups.get("constant_data", ()):
            family = family.with_shape(groups["constant_data"][name].item())
        if family.known_shape is None:
            shape = scalar_draws(groups, name, "shape")
        else:
            shape = np.full_like(scale, family.known_shape)
        return cls(test, groups["posterior"], Law(loc, scale, shape, family), known)

    def law_of(self, chosen: slice | Indices) -> Law:
        """Return the law with a row for each of the chosen draws."""
        return self.law.of_draws(chosen)

    def pointwise(self, *, by_row: bool = False) -> Pointwise:
        """Pair each unit with its law; `by_row`, one unit stands for all those of its row."""
        test = self.test
        units = test.histories if by_row else test.histories.one_by_one()
        ends = (
            np.arange(len(test.records) + 1)
            if by_row
            else np.append(0, np.cumsum(test.records.count))
        )
        ties = tuple((tie, slice(*ends[tie.row : tie.row + 2])) for tie in test.ties)
        return Pointwise(units, self.size, self.law_of, test.rank, ties)

    def survivors(self, new: int | None) -> Survivors:
        """Return the units that were still working, or so many new ones."""
        if new is not None:
            return new_units(self.law_of, new)
        # Without memory, all units that are past every draw of loc are alike.
        alike_from = np.max(self.law.loc) if self.law.family.is_memoryless else np.inf
        return survivors_of_test(self.law_of, self.test, alike_from)

    def exact_forecast(self, units: int, *, fresh: bool) -> ExactForecast | None:
        """Return the exponential's forecast from its pivots, if the test has them."""
        if not self.law.family.is_memoryless:
            return None
        return ExactForecast.of(self.test, self.known_loc, units, fresh)

    def panels(self, prob: float, quantities: Names, times: Column) -> dict[str, Panel]:
        """Return each quantity's draws, beside every estimate and the interval of `confint`."""
        family = self.law.family
        wanted = quantities_for(self.test, self.known_loc, quantities, times, family)
        self._warn_of_unstable_means()
        estimates = existing_estimates(self.test, self.known_loc, family)
        intervals = {}
        with contextlib.suppress(NotEstimableError):
            intervals = confint(
                self.test,
                prob,
                loc=self.known_loc,
                times=times,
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
        if attrs.get("priors") == "default" and self.law.family.is_memoryless:
            flat_loc = self.known_loc is None and "min_loc" not in attrs
            power = float(tail_shape(Likelihood(self.test), flat_loc=flat_loc))
        elif self.size >= _DRAWS_FOR_TAIL and scale.std() > scale.mean():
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
            return [partial(widen_shared, pointwise, first, self._log_prior_of_loc(loc_prior))]
        priors = None
        if loc_prior is not None or scale_prior is not None:
            from pymc_censexp.bayes.priors import densities, prior_given_draws  # these import PyMC

            if log_prior := prior_given_draws(loc_prior, scale_prior, self.variables):
                return [partial(widen_shared, pointwise, first, log_prior)]
            priors = densities(loc_prior, scale_prior)
        if (elpd := self._first_failure_elpd(priors)) is not None:
            return [partial(set_elpd, varying(self.variables), first, elpd)]
        warn(
            f"{_TAKEN_AS_FLAT} For the exact term, pass loc_prior and scale_prior, or fit with "
            "log_likelihood=True."
        )
        return [partial(widen_shared, pointwise, first, None)]

    def _log_prior_of_loc(self, prior: TensorVariable | None) -> LogPrior | None:
        """Return the prior for `widen_shared`; None is flat."""
        if prior is None:
            if self.variables.attrs.get("priors") != "default":
                warn(f"{_TAKEN_AS_FLAT} If it is not, pass loc_prior.")
            return None
        from pymc_censexp.bayes.priors import density_of, prior_given_draws  # these import PyMC

        if log_prior := prior_given_draws(prior, None, self.variables):
            return log_prior
        density = density_of("loc_prior", prior, -np.inf)
        return lambda _, points: density.at(points)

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
    return Panel(draws, rows, method, quantity == LOC, isinstance(quantity, Life | Scale))
