"""The posterior of a model that gives each row of the data a law of its own."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pymc_censexp.bayes.results.posterior import Correction, Panel, Posterior
from pymc_censexp.bayes.results.recorded import SAME_PARAMETER, RecordedLaw
from pymc_censexp.bayes.units.evidence import sole_first_failure
from pymc_censexp.bayes.units.pointwise import Pointwise, units_of_test
from pymc_censexp.bayes.units.survivors import (
    Sales,
    Survivors,
    new_units,
    running_units,
    still_running,
    survivors_of_test,
)
from pymc_censexp.bayes.units.widening import (
    log_prior_of_loc,
    whatever_the_law,
    widen_moving,
    widen_shared,
)
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.errors import warn
from pymc_censexp.families.base import FAMILIES, Family
from pymc_censexp.families.law import Law
from pymc_censexp.quantities import LOC, Names, read_quantities
from pymc_censexp.types import Column, Floats, Indices, Reals

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable


def no_single_law(name: str) -> ValueError:
    """Return the error for a question that only one law of all the rows could answer."""
    return ValueError(
        f"The model gives the rows of {name!r} laws of their own, as covariates or a frailty do, "
        "and this answer would leave that out. loo, forecast, plot_reliability and plot_residuals "
        "use each row's law. For compare, choose a row, as in coords={'row': 0}."
    )


class RowPosterior(Posterior):
    """A test whose rows are the columns of a recorded law, or all share its column `shared`."""

    note = "The classical estimates are those of another model, and are left out."

    def __init__(
        self, test: LifeTest, recorded: RecordedLaw, family: Family, shared: int | None = None
    ) -> None:
        self.test = test
        self.recorded = recorded
        self.family = family
        self.shared = shared
        self.variables = recorded.groups["posterior"]
        self.size = recorded.size
        self.unit = test.unit
        self.units = test.records.units()
        self._columns = np.flatnonzero(test.all_records.count > 0)  # of the rows in `test.records`
        if shared is not None:
            self._columns = np.full(len(test.records), shared)

    def of_row(self, coords: Mapping[str, object]) -> RowPosterior | None:
        """Return the posterior of the one row that `coords` choose; None if they choose no row."""
        observed = self.recorded.observed
        ((dim, label), *others) = coords.items()
        if others or dim not in (*observed.dims, "row", "unit"):
            return None
        labels = pd.RangeIndex(len(self.test.all_records))
        if dim in observed.coords and observed.size == len(labels):
            labels = observed.indexes[dim]
        elif self.test.index is not None:
            labels = pd.Index(self.test.index)
        if len(places := np.flatnonzero(labels == label)) != 1:
            raise ValueError(f"Exactly one row must have the label {label!r} along {dim!r}.")
        column = int(places[0]) if self.shared is None else self.shared
        return RowPosterior(self.test, self.recorded, self.family, column)

    def law_of_rows(self, chosen: slice | Indices) -> Law:
        """Return the law with a row for each of the chosen draws, and a column for each row."""
        return self.recorded.law_of(self.family, self._columns, chosen)

    def law_of(self, chosen: slice | Indices) -> Law:
        """Return the one law that the rows share, with a row for each of the chosen draws."""
        if self.shared is None:
            raise no_single_law(self.recorded.name)
        return self.recorded.law_of(self.family, self._columns[:1], chosen)

    def panels(
        self, prob: float, quantities: Names, times: Column, given: float | None
    ) -> dict[str, Panel]:
        """Return the draws of each quantity of one law, without any classical estimate."""
        law = self.law_of(slice(None))
        is_plain = self.family.name in FAMILIES
        first = ["scale", *self.family.names] if is_plain else ["median"]
        first = ["loc"] * bool(np.ptp(law.loc)) + first
        wanted = read_quantities(
            quantities, times, first=first, unit=self.unit, family=self.family, given=given
        )
        return {
            name: Panel(np.ravel(x(law)), {}, "none", x == LOC, x.time_power == 1)
            for name, x in wanted.items()
        }

    def pointwise(self) -> Pointwise:
        """Pair each unit, in the order of the rows, with its row's law."""
        test = self.test
        columns = np.repeat(self._columns, test.records.count)
        law_of = partial(self.recorded.law_of, self.family, columns)
        if self.shared is not None:
            return units_of_test(test, self.size, self.law_of)
        return Pointwise(test.histories.one_by_one(), self.size, law_of, test.rank)

    def survivors(self, new: int | None) -> Survivors:
        """Return the surviving rows, each with its own law."""
        test = self.test
        if self.shared is not None and new is not None:
            return new_units(self.law_of, new, test.cover)
        if self.shared is not None:
            return survivors_of_test(self.law_of, test, np.inf)
        if new is not None or test.scheme.replicate:
            raise ValueError(
                f"The model gives the rows of {self.recorded.name!r} laws of their own, so a "
                "forecast is about those rows' single units. It takes neither new= nor replicates."
            )
        chosen = still_running(test.histories) & (test.records.lower < test.cover)
        law_of = partial(self.recorded.law_of, self.family, self._columns[chosen])
        return running_units(law_of, test.records[chosen], test.cover)

    def with_sales(self, sales: Sales) -> Survivors:
        """Add the units still to be shipped, if all rows have one law."""
        if self.shared is None:
            return super().with_sales(sales)
        return survivors_of_test(self.law_of, self.test, np.inf, sales)

    def loo_corrections(
        self, loc_prior: TensorVariable | None, scale_prior: TensorVariable | None
    ) -> list[Correction]:
        """Widen the range of a threshold that the rows share."""
        probed = self.law_of_rows(self.recorded.probes)
        loc = np.broadcast_to(probed.loc, np.shape(probed.scale))
        if np.all(loc == loc[:1]):
            return []
        pointwise = self.pointwise()
        if np.any(loc != loc[:, :1]):
            warn(
                "The model's threshold differs between rows. The terms of the failures that bound "
                "it take its prior as flat up to the next failure. If it is not, refit without "
                "those units to score them."
            )
            return [partial(widen_moving, pointwise, x) for x in self._rises(loc, probed.scale)]
        if (first := sole_first_failure(pointwise.units)) is None:
            return []
        log_prior = log_prior_of_loc(loc_prior, self.variables)
        return [partial(widen_shared, pointwise, first, log_prior)]

    def _rises(self, loc: Floats, scale: Reals) -> list[Callable[[Law], Reals]]:
        """Return how the thresholds can rise, as far as a few of their draws show it."""
        ratio = loc / scale
        if np.allclose(ratio, ratio[:, :1], SAME_PARAMETER, 0):
            return [lambda law: law.scale]
        distinct, level = np.unique(loc, axis=1, return_inverse=True)
        level = np.repeat(level.ravel(), self.test.records.count)
        rises = [np.ones(len(level))]
        if np.linalg.matrix_rank(distinct) == min(distinct.shape):  # each level moves by itself
            rises = [1.0 * (level == x) for x in range(distinct.shape[1])]
        return [partial(whatever_the_law, rise) for rise in rises]
