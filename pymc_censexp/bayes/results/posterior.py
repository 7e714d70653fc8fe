"""The one reader of posteriors: all that `compare`, `forecast`, `loo` and the plots ask of one.

`of_test` implements it for a test, and `regression.bayes.posterior` for a regression.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from pymc_censexp.bayes.results.draws import VarNames
from pymc_censexp.bayes.units.pointwise import Pointwise
from pymc_censexp.bayes.units.survivors import Sales, Survivors
from pymc_censexp.classical.limits.interface import Limits
from pymc_censexp.classical.prediction import ExactForecast
from pymc_censexp.compat import arviz_statistics, shortest_interval
from pymc_censexp.quantities import REAL_LINE, Names
from pymc_censexp.types import Column, Floats

if TYPE_CHECKING:
    from pymc import Model
    from pytensor.tensor import TensorVariable

Row = tuple[float, float, float, float]  # estimate, sd, lower, upper
Correction = Callable[[Floats], None]  # of the pointwise log-likelihood, in place


@dataclass(frozen=True, kw_only=True)
class Reading:
    """What the user says about a result; see `compare`."""

    loc: float | None = None
    var_names: VarNames = None
    family: str | None = None
    check_data: bool = True
    model: Model | None = None


@dataclass(frozen=True)
class Panel:
    """One quantity's draws, beside each classical method's row."""

    draws: Floats
    classical: dict[str, Row]
    interval_method: str
    shortest: bool = False
    is_time: bool = False

    def rows(self, prob: float) -> dict[str, Row]:
        """Return the posterior's row, then the classical ones."""
        with np.errstate(all="ignore"):
            table = arviz_statistics().summary(
                {"x": self.draws[None]}, kind="stats", round_to="none"
            )
        interval = interval_of_draws(self.draws, prob, shortest=self.shortest)
        return {
            "posterior": (table["mean"].item(), table["sd"].item(), *interval),
            **self.classical,
        }


def interval_of_draws(draws: Floats, prob: float, *, shortest: bool) -> tuple[float, float]:
    """Return the shortest interval, or the one with equal tails."""
    if shortest:
        return shortest_interval(draws, prob)
    return Limits.of_draws(draws, "posterior", REAL_LINE).interval(prob)


class Posterior(ABC):
    """The draws of a result, read together with the data that it was fitted to."""

    variables: xr.Dataset  # the result's posterior group
    size: int  # the number of draws
    unit: str | None  # in which the data were counted
    units: int  # rows of the data, once each is repeated by its count
    note = ""  # what to know about the classical estimates

    @abstractmethod
    def panels(
        self, prob: float, quantities: Names, times: Column, given: float | None
    ) -> dict[str, Panel]:
        """Return each quantity's draws, beside the classical answers."""

    @abstractmethod
    def pointwise(self) -> Pointwise:
        """Pair each unit, in the order of the rows, with its law."""

    @abstractmethod
    def loo_corrections(
        self, loc_prior: TensorVariable | None, scale_prior: TensorVariable | None
    ) -> list[Correction]:
        """Return what lets a threshold pass the failure that is left out."""

    @abstractmethod
    def survivors(self, new: int | None) -> Survivors:
        """Return the units that were still working, or so many new ones."""

    def with_sales(self, sales: Sales) -> Survivors:
        """Return the units that were still working, and those still to be shipped."""
        raise ValueError(
            "These rows have laws of their own, and sales does not say which a new unit has. "
            "Predict F(t) for its covariates instead."
        )

    def exact_forecast(self, units: int, *, fresh: bool) -> ExactForecast | None:
        """Return the classical forecast for so many units, if there is one."""
        return None
