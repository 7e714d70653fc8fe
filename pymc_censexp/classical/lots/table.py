"""Asking each of many lots the same question, so that one without an answer stops no other."""

from __future__ import annotations

import functools
import inspect
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.many_tests import as_tests, labels_of
from pymc_censexp.errors import NotEstimableError, warn
from pymc_censexp.families.base import family_named
from pymc_censexp.families.candidates import read_candidates
from pymc_censexp.threads import one_at_a_time

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Lots:
    """Tests with their labels, and the `notes` of refusals and warnings, by position."""

    tests: list[LifeTest]
    index: pd.Index
    notes: dict[int, str] = field(default_factory=dict)
    warned: list[int] = field(default_factory=list)

    @classmethod
    def read(cls, given: object) -> Lots | None:
        """Return the lots; None if this is no collection of tests."""
        if isinstance(given, LifeTest) or (tests := as_tests(given)) is None:
            return None
        import pandas as pd

        index = (
            given.index
            if isinstance(given, pd.Series)
            else pd.Index(labels_of(given) or range(len(tests)))
        )
        return cls(tests, index if any(index.names) or index.nlevels > 1 else index.rename("lot"))

    def answers(self, ask: Callable[[LifeTest], Any], among: Iterable[int]) -> dict[int, Any]:
        """Return the answer of each of these lots that has one."""
        answers = {}
        refusals = []
        for position in among:
            with one_at_a_time(), warnings.catch_warnings(record=True, action="always") as said:
                try:
                    answers[position] = ask(self.tests[position])
                except ValueError as error:
                    refusals.append(error)
                    self.notes[position] = str(error)
            if said and position in answers:
                self.notes[position] = " ".join(str(x.message) for x in said)
                self.warned.append(position)
        is_about_no_lot = len(refusals) == len(self.tests) and len(set(map(str, refusals))) == 1
        if is_about_no_lot and not isinstance(refusals[0], NotEstimableError):
            raise refusals[0]
        return answers

    def finish(self) -> list[str]:
        """Warn once for all the lots that were warned of, and return each lot's note."""
        if self.warned:
            first = min(self.warned)
            warn(
                f"{len(set(self.warned))} of the {len(self.tests)} lots have a warning in their "
                f"note. That of {self.index.tolist()[first]!r} is: {self.notes[first]}"
            )
        return [self.notes.get(position, "") for position in range(len(self.tests))]


def for_each_lot(tabulate: Callable[..., pd.DataFrame]) -> Callable[[Any], Callable[..., Any]]:
    """Let a function of one test take many, through ``tabulate(lots, function, **arguments)``."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        signature = inspect.signature(function)

        @functools.wraps(function)
        def of_one_or_many(test: object, *args: Any, **kwargs: Any) -> Any:
            if (lots := Lots.read(test)) is None:
                return function(test, *args, **kwargs)
            arguments = signature.bind(test, *args, **kwargs).arguments
            del arguments["test"]
            return tabulate(lots, function, **arguments)

        return of_one_or_many

    return decorate


def _table(lots: Lots, rows: Mapping[int, Mapping[str, float]], columns: list[str]) -> pd.DataFrame:
    import pandas as pd

    listed = [rows.get(position, {}) for position in range(len(lots.tests))]
    return pd.DataFrame(listed, lots.index, columns, float).assign(note=lots.finish())


def estimates(lots: Lots, estimator: Callable[..., Any], **arguments: Any) -> pd.DataFrame:
    """Tabulate each lot's parameters, their standard errors and its log-likelihood."""
    family, cure = arguments.get("family"), arguments.get("cure", False)
    candidates = read_candidates(family, cure=cure)
    families = list(map(family_named, candidates or [])) or [family_named(family, cure=cure)]
    names = list(dict.fromkeys(["loc", "scale", *(name for x in families for name in x.names)]))
    fits = lots.answers(partial(estimator, **arguments), range(len(lots.tests)))
    rows = {
        position: vars(fit) | {f"{name}_se": error for name, error in fit.se.items()}
        for position, fit in fits.items()
    }
    table = _table(lots, rows, [*names, *(f"{x}_se" for x in names), "loglik"])
    if candidates:
        table.insert(0, "family", [fits[x].family if x in fits else "" for x in range(len(table))])
    return table


def p_values(lots: Lots, test: Callable[..., Any], **arguments: Any) -> pd.DataFrame:
    """Tabulate each lot's statistic and p-value."""
    results = lots.answers(partial(test, **arguments), range(len(lots.tests)))
    return _table(lots, {at: x._asdict() for at, x in results.items()}, ["statistic", "pvalue"])
