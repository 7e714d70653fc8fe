"""The answers for one test under one law, with the posterior beside them."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pymc_censexp.bayes.fitting import fit_without_compiling
from pymc_censexp.bayes.results.posterior import Reading
from pymc_censexp.bayes.results.reading import read_one_law
from pymc_censexp.classical.any_law.of_test import mle_above
from pymc_censexp.classical.estimate import Estimate
from pymc_censexp.classical.intervals import confint, quantities_for
from pymc_censexp.classical.limits.interface import Limits
from pymc_censexp.classical.point.likelihood import mle
from pymc_censexp.compat import groups_of
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.base import Family
from pymc_censexp.plots.reliability import plot_reliability
from pymc_censexp.quantities import Quantity
from pymc_censexp.reporting.document import Table
from pymc_censexp.reporting.draft import Draft, capitalised
from pymc_censexp.reporting.figures import Figures, in_table
from pymc_censexp.reporting.pictures import label_axes
from pymc_censexp.reporting.questions import Questions, bounds_without_failures
from pymc_censexp.reporting.references import OWN_ADJUSTMENTS
from pymc_censexp.types import Floats, Loc, Result

_DRAWS = 20_000
_IN_LAWLESS = ("chi-square pivot", "F pivot", "conditional pivot", "conditional, by quadrature")
_FAILURES_FOR_LOC = 3  # the fewest from which the report estimates a threshold unasked


@dataclass(frozen=True)
class OneLaw:
    """A test, and a family with its threshold; None is an estimated one."""

    test: LifeTest
    family: Family
    loc: float | None

    @classmethod
    def read(cls, test: LifeTest, family: Family, loc: Loc) -> OneLaw:
        """Settle ``loc="auto"``, which is 0 where the data cannot tell a threshold."""
        auto = 0.0 if _starts_at_zero(test) else family.default_loc
        return cls(test, family, test.known_loc(loc, auto))

    def __str__(self) -> str:
        name = capitalised(self.family.name)
        if self.loc is None:
            return f"{name} with an estimated threshold"
        known = " and ".join(f"{name} {value:g}" for name, value in self.family.failing.known)
        return name + (known and f" of {known}") + (f" from {self.loc:g}" if self.loc else "")

    @property
    def arguments(self) -> dict[str, Any]:
        """The keywords by which `mle` is given this law."""
        return {"loc": self.loc, **self.family.arguments}

    @property
    def has_floor(self) -> bool:
        """Whether the exponential's threshold is estimated, and kept from being negative."""
        is_positive = self.test.written_records.time.min() >= 0 and self.test.records.bound > 0
        return bool(self.loc is None and self.family.is_memoryless and is_positive)

    @property
    def options(self) -> dict[str, Any]:
        """The keywords by which `confint` and `fit` are given it."""
        return self.arguments | ({"min_loc": 0.0} if self.has_floor else {})

    def estimate(self) -> Estimate:
        """Return the MLE."""
        free: Estimate = mle(self.test, **self.arguments)
        return mle_above(self.test, 0.0) if self.has_floor and free.loc < 0 else free

    def figures(self, asked: Questions) -> Figures:
        """Return the wording; with no shape to estimate, the law is trusted at any age."""
        return Figures(asked, longest_time(self.test) if self.family.has_shape else math.inf)


def longest_time(test: LifeTest) -> float:
    """Return the longest time observed; infinite where there is none to measure others by."""
    rows = test.written_records[test.written_records.count > 0]
    is_of_lives = test.scheme.has_units and rows.time.min() >= 0
    return float(rows.near_time.max()) if is_of_lives else math.inf


def times_seen(test: LifeTest) -> Floats:
    """Return the times of the rows or, for totals, about the mean wait for a failure."""
    if test.totals:
        return np.array([test.totals.time / (test.totals.failures + 1)])
    return test.records.near_time


def _starts_at_zero(test: LifeTest) -> bool:
    """Tell whether no time is negative, and the data cannot place a threshold above 0."""
    rows = test.records
    if test.written_records.time.min() < 0:
        return False
    if rows.failed_units < _FAILURES_FOR_LOC or rows.bound <= 0 or not test.scheme.has_units:
        return True
    try:
        with warnings.catch_warnings(action="ignore"):  # the answers will give them
            mle(test)
    except NotEstimableError:
        return True
    return False


def write_answers(draft: Draft, law: OneLaw, asked: Questions, *, leads: bool) -> pd.DataFrame:
    """Tabulate the classical answers and the posterior's; return the first, NaN where refused."""
    test = law.test
    times = () if asked.times is None else asked.times
    wanted = quantities_for(test, law.loc, asked.names, times, law.family, asked.given)
    answers = asked.unanswered(list(wanted))
    figures = law.figures(asked)
    columns: dict[str, list[str]] = {"": [in_table(name) for name in wanted]}
    has_failures = test.records.failed_units > 0
    if has_failures:
        with draft.unless_refused("estimate"):
            answers["estimate"] = list(map(law.estimate().value, wanted.values()))
            columns["estimate"] = list(map(figures.cell, wanted, answers["estimate"]))
            draft.methods.append("Estimates are by maximum likelihood (Meeker and Escobar, 1998).")

    def ask(side: str) -> pd.DataFrame:
        return confint(test, side=side, **asked.options, **law.options)

    with draft.unless_refused("confidence limits"):
        limits = ask("two-sided") if has_failures else bounds_without_failures(ask)
        answers = asked.judged(answers.assign(lower=limits.lower, upper=limits.upper), ask)
        ends = map(figures.interval, wanted, limits.lower, limits.upper)
        columns[f"{asked.level} confidence"] = list(ends)
        _describe_limits(draft, law, limits)
    idata = _posterior(draft, law) if has_failures and not draft.is_brief else None
    if idata is not None:
        columns |= _of_posterior(idata, test, wanted, figures)
    if len(columns) > 1:
        draft.add(Table(list(columns), list(zip(*columns.values(), strict=True))))
    if leads and idata is not None:
        draft.draw("Reliability curve", partial(_plot_posterior, idata, test, asked))
    elif leads and answers["lower"].notna().any():
        draft.draw("Reliability curve", partial(_plot_bound, law, asked))
    return answers


def _describe_limits(draft: Draft, law: OneLaw, limits: pd.DataFrame) -> None:
    for (method, exact), rows in limits.groupby(["method", "exact"], sort=False):
        source = " (Lawless, 2003)" if exact and method in _IN_LAWLESS else ""
        draft.methods.append(
            f"Under the {law}, the confidence limits of {', '.join(rows.index)} are "
            f"{'exact' if exact else 'approximate'}: {method}{source}."
        )
    if not limits["exact"].all():
        draft.methods.append(OWN_ADJUSTMENTS)
    if law.has_floor:
        draft.methods.append("The exponential's threshold, loc, is taken to be at least 0.")


def _posterior(draft: Draft, law: OneLaw) -> Result | None:
    if law.loc is None and not law.family.is_memoryless:
        draft.add("The posterior of three parameters needs a sampler: call fit with loc=None.")
        return None
    with draft.unless_refused("posterior under the default prior"):
        floor = 0.0 if law.has_floor else -math.inf
        idata = fit_without_compiling(law.test, law.family, law.loc, _DRAWS, 0, floor)
        draft.methods.append(
            f"Under the {law}, the posterior has the default prior, {_default_prior(law)}. Its "
            "intervals have equal tails."
        )
        return idata
    return None


def _default_prior(law: OneLaw) -> str:
    """Describe it, and how the posterior was drawn."""
    family = law.family
    flat = ["loc"] * (law.loc is None) + ["log(scale)"]
    flat += [x.link.pattern.format(x.name) for x in family.unknown if x not in family.further]
    normal = "".join(
        f", and normal in {x.link.pattern.format(x.name)} with sd {x.prior_sd:g}"
        for x in family.further
    )
    draws = "draws from an ensemble sampler" if normal else f"{_DRAWS:,} independent draws"
    return f"flat in {' and '.join(flat)}{normal}, and {draws}"


def _of_posterior(
    idata: Result, test: LifeTest, wanted: dict[str, Quantity], figures: Figures
) -> dict[str, list[str]]:
    law = read_one_law(groups_of(idata), test, Reading()).law
    each = {name: Limits.of_draws(x(law), "posterior", x.space) for name, x in wanted.items()}
    asked = figures.asked
    return {
        "posterior median": [figures.cell(name, x.quantile(0.5)) for name, x in each.items()],
        f"{asked.level} credible": [
            figures.interval(name, *x.interval(asked.prob)) for name, x in each.items()
        ],
    }


def _plot_posterior(idata: Result, test: LifeTest, asked: Questions, ax: Axes) -> None:
    plot_reliability(idata, test, prob=asked.prob, ax=ax)


def _plot_bound(law: OneLaw, asked: Questions, ax: Axes) -> None:
    grid = np.linspace(law.loc or 0.0, 1.25 * times_seen(law.test).max(), 30)
    table = confint(law.test, asked.prob, side="lower", times=grid, **law.options)
    lower = table["lower"].to_numpy()[-len(grid) :]
    ax.fill_between(grid, lower, 1, alpha=0.2, lw=0)
    ax.plot(grid, lower, label=f"{asked.level} lower bound")
    label_axes(ax, asked)
