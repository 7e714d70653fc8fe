"""The interval methods of one test, for each way in which a law is worked out."""

from __future__ import annotations

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

from pymc_censexp.classical.checks.resolution import warn_of_unstated_rounding
from pymc_censexp.classical.limits import cautions
from pymc_censexp.classical.limits.exponential.choice import INTERVAL_METHODS, best_method
from pymc_censexp.classical.limits.exponential.floor import AboveFloor
from pymc_censexp.classical.limits.interface import IntervalMethod, Request
from pymc_censexp.classical.limits.shaped.choice import FAMILY_METHODS, family_method
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.engine.exponential.existence import loc_may_precede_entries
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.shortcuts import Way, way_of
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.base import Family

if TYPE_CHECKING:
    import pandas as pd


def methods_of(
    test: LifeTest, loc: float | None, family: Family, floor: float = -math.inf
) -> Methods:
    """Return the methods of a test whose threshold is `loc`, or is unknown and at least `floor`."""
    kind = _Exponential if way_of(family) is Way.EXPONENTIAL else _WithShape
    return kind(test, loc, family, floor)


@dataclass(frozen=True)
class Methods(ABC):
    """The methods that have these `names`."""

    test: LifeTest
    loc: float | None
    family: Family
    floor: float

    names: ClassVar[Collection[str]]

    @abstractmethod
    def default(self) -> IntervalMethod:
        """Return the best method, with a warning if even that can mislead."""

    @abstractmethod
    def named(self, name: str, request: Request) -> IntervalMethod:
        """Return the method of this name, with a warning if its limits would mislead."""

    def of_candidate(self) -> IntervalMethod:
        """Return the best method for a law that is one of several."""
        return self.default()

    def warn_of_an_open_threshold(self, table: pd.DataFrame, request: Request) -> None:  # noqa: B027
        """Point out what a threshold without a floor has done to a table of limits."""


class _WithShape(Methods):
    names = FAMILY_METHODS

    def default(self) -> IntervalMethod:
        return family_method("auto", self.test, self.loc, self.family, self.floor)

    def named(self, name: str, request: Request) -> IntervalMethod:
        chosen = family_method(name, self.test, self.loc, self.family, self.floor)
        if name != "auto":
            cautions.warn_if_too_narrow(chosen, self.default(), request)
        return chosen


class _Exponential(Methods):
    names = INTERVAL_METHODS

    @cached_property
    def _likelihood(self) -> Likelihood:
        return Likelihood(self.test)

    def _best(self) -> IntervalMethod:
        method = best_method(self._likelihood, self.loc)
        cautions.warn_of_poor_default(method, self._likelihood)
        return method

    def default(self) -> IntervalMethod:
        method = self._best()
        if self.loc is None:
            cautions.warn_of_unwatched_loc(self._likelihood)
        return method

    def named(self, name: str, request: Request) -> IntervalMethod:
        chosen = INTERVAL_METHODS[name](self._likelihood, self.loc)
        warn_of_unstated_rounding(self._likelihood, self.loc)
        if name == "auto":
            cautions.warn_of_poor_default(chosen, self._likelihood)
        else:
            with contextlib.suppress(NotEstimableError):
                cautions.warn_if_too_narrow(chosen, self._best(), request)
        has_floor = self.loc is None and self.floor > -math.inf
        return AboveFloor(chosen, self.floor) if has_floor else chosen

    def of_candidate(self) -> IntervalMethod:
        """Put a threshold that the data cannot tell on its floor."""
        warn_of_unstated_rounding(self._likelihood, self.loc)
        if self.loc is None:
            with contextlib.suppress(NotEstimableError):
                return AboveFloor(best_method(self._likelihood, None), self.floor)
        return best_method(self._likelihood, self.floor if self.loc is None else self.loc)

    def warn_of_an_open_threshold(self, table: pd.DataFrame, request: Request) -> None:
        if loc_may_precede_entries(self._likelihood):
            cautions.warn_of_unwatched_loc(self._likelihood)
        else:
            cautions.warn_of_negative_lives(table, request.quantities, self.test, request.side)
        cautions.note_a_negative_threshold(table, self.test, request.side)
