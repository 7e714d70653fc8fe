"""The report of one test."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pymc_censexp.bayes.fitting import fit
from pymc_censexp.bayes.results.of_test import LifeTestPosterior
from pymc_censexp.bayes.results.posterior import Reading
from pymc_censexp.classical.checks.exponentiality import (
    ExponentialityResult,
    exponentiality_test,
    too_coarse_step,
)
from pymc_censexp.classical.checks.rejection import REJECTION_LEVEL
from pymc_censexp.classical.estimate import Estimate
from pymc_censexp.classical.intervals import confint, quantities_for
from pymc_censexp.classical.limits.interface import Limits
from pymc_censexp.classical.point.likelihood import mle
from pymc_censexp.comparison.ranking import rank_families
from pymc_censexp.compat import groups_of
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.summary import facts
from pymc_censexp.display import written
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.base import Family, family_named
from pymc_censexp.families.law import EXPONENTIAL
from pymc_censexp.plots.probability import plot_probability
from pymc_censexp.plots.reliability import plot_reliability
from pymc_censexp.plots.style import time_label
from pymc_censexp.reporting.document import Table
from pymc_censexp.reporting.draft import NAMES, Draft, Questions, between, capitalised, p_value
from pymc_censexp.types import Column, Loc, Result

_DOUBTFUL = 0.05
_LITTLE_POWER = 20  # failures, below which the check misses a shape of 1.5 more often than not
_DRAWS = 20_000
_FAILURES_FOR_LOC = 3  # the fewest from which the report estimates a threshold unasked


@dataclass(frozen=True)
class _Model:
    """The law under which the questions are answered."""

    family: Family
    loc: float | None

    def __str__(self) -> str:
        name = capitalised(self.family.name)
        if self.loc is None:
            return f"{name} with an estimated threshold"
        shape = self.family.arguments["shape"]
        return (
            name
            + (f" of shape {shape:g}" if shape else "")
            + (f" from {self.loc:g}" if self.loc else "")
        )

    @property
    def arguments(self) -> dict[str, Any]:
        return {"loc": self.loc, **self.family.arguments}


def write_test(
    draft: Draft, test: LifeTest, asked: Questions, family: Family | None, loc: Loc
) -> None:
    """Write the sections; without a `family`, the exponential is kept unless the data reject it."""
    draft.start("The data")
    draft.add(Table(["", ""], list(facts(test).items())))
    failures = test.records.failed_units
    from_zero = _starts_at_zero(test)
    auto = 0.0 if from_zero else (family or EXPONENTIAL).default_loc
    model = _Model(family or EXPONENTIAL, test.known_loc(loc, auto))

    draft.start("Which law fits")
    if loc == "auto" and from_zero and test.plan.has_units:
        draft.add("These data cannot tell a threshold, so the exponential starts at 0.")
    p = _check_exponential(draft, test, test.known_loc(loc, 0.0 if from_zero else None))
    ranking = _rank(draft, test)
    if family is None and ranking is not None:
        model = _chosen(draft, test, model, p, ranking, is_loc_free=loc == "auto")
    if p < REJECTION_LEVEL and model.family.is_memoryless:
        draft.summary.append("The data reject the exponential, so these answers can be far off.")
    if failures and test.plan.has_units:
        options = {"prob": asked.prob, **model.arguments}
        draft.draw("Probability plot", lambda ax: plot_probability(test, ax=ax, **options))
    draft.start("Life and reliability")
    _answer(draft, test, model, asked)


def _starts_at_zero(test: LifeTest) -> bool:
    """Tell whether no time is negative, and the data cannot place a threshold above 0."""
    rows = test.records
    if test.recorded.time.min() < 0:
        return False
    if rows.failed_units < _FAILURES_FOR_LOC or rows.bound <= 0 or not test.plan.has_units:
        return True
    try:
        with warnings.catch_warnings(action="ignore"):  # the answers will give them
            mle(test)
    except NotEstimableError:
        return True
    return False


def _check_exponential(draft: Draft, test: LifeTest, loc: float | None) -> float:
    """Say whether the hazard is constant, and return the p-value; 1 if there is none."""
    failures = test.records.failed_units
    if failures < 2 or not test.plan.has_units:
        cause = "With fewer than two failures," if test.plan.has_units else "From totals alone,"
        draft.add(f"{cause} the law cannot be checked. It is an assumption.")
        return 1.0
    with draft.unless_refused("test of a constant hazard"):
        if test.rounded_to and too_coarse_step(test, loc):
            raise NotEstimableError("Their rounding is too coarse for it, so the ranking decides.")
        result = exponentiality_test(test, loc=loc)
        if loc is None and test.records.bound > 0:
            draft.add(_verdict(exponentiality_test(test, loc=0), "the exponential from 0"))
        draft.add(_verdict(result, "the exponential" + " with a threshold" * (loc is None)))
        if result.pvalue >= _DOUBTFUL and failures < _LITTLE_POWER:
            draft.add(f"With {failures} failures, only a large departure would show.")
        draft.methods.append(
            "The check of the exponential is the total-time-on-test statistic (Lawless, 2003)."
        )
        return float(result.pvalue)
    return 1.0


def _verdict(result: ExponentialityResult, law: str) -> str:
    statistic, p = result
    if p >= _DOUBTFUL:
        return f"The data do not reject {law} ({p_value(p)})."
    trend = f"the hazard {'rises' if statistic > 0 else 'falls'} with age ({p_value(p)})"
    return f"The data {'reject' if p < REJECTION_LEVEL else 'cast doubt on'} {law}: {trend}."


def _rank(draft: Draft, test: LifeTest) -> pd.DataFrame | None:
    if test.records.failed_units < 2 or not test.plan.has_units:
        return None
    with draft.unless_refused("ranking of the laws"):
        table = rank_families(test)
        draft.add(capitalised(f"The {table.index[0]} ranks first. {table.attrs['note']}"))
        columns = table[["elpd_diff", "dse"]].round(1).join(table[["B10", "verdict"]])
        header = ["law", "trails by", "its error", "B10", "verdict"]
        draft.add(Table(header, list(columns.rename(index=capitalised).itertuples(name=None))))
        draft.methods.append(
            "The laws are ranked by the log density with which each predicts a unit from the "
            "others (Vehtari, Gelman and Gabry, 2017). The shifted exponential has an estimated "
            "threshold, and the other laws start at 0."
        )
        return table
    return None


def _chosen(
    draft: Draft,
    test: LifeTest,
    default: _Model,
    p: float,
    ranking: pd.DataFrame,
    *,
    is_loc_free: bool,
) -> _Model:
    """Keep the exponential unless it is rejected or clearly worse, and then take the best law."""
    own = {None: "shifted exponential", 0.0: "exponential"}.get(default.loc)
    verdict = ranking["verdict"].get(own)
    if p >= REJECTION_LEVEL and verdict not in ("worse", "not fitted"):
        return default
    fitted = ranking.index[ranking["verdict"] != "not fitted"]
    keeps_exponential = p >= REJECTION_LEVEL and is_loc_free
    names = [
        x for x in fitted if "exponential" not in x or (keeps_exponential and x == "exponential")
    ]
    if not names or (default.loc is None and not is_loc_free):
        return default
    outcome = (
        "cannot be fitted to these data" if verdict == "not fitted" else "fits these data poorly"
    )
    draft.summary.append(f"The {default} {outcome}.")
    draft.add(
        f"The answers therefore use the {capitalised(names[0])}. Their limits take that law as "
        "given, and do not allow for its having been chosen by these data."
    )
    return _Model(family_named(names[0]), test.known_loc(default.loc or 0.0))


@dataclass
class _Answers:
    """Each is None if the data do not give it."""

    estimate: Estimate | None = None
    limits: pd.DataFrame | None = None
    idata: Result | None = None


def _answer(draft: Draft, test: LifeTest, model: _Model, asked: Questions) -> None:
    """Tabulate the classical answers and the posterior's, and draw the reliability."""
    times = asked.times_or(test.records.time if test.plan.has_units else _mean_wait(test))
    wanted = quantities_for(test, model.loc, asked.names, times, model.family)
    has_floor = model.loc is None and model.family.is_memoryless and _may_be_positive(test)
    options = model.arguments | ({"min_loc": 0.0} if has_floor else {})
    found = _find(draft, test, asked, times, options)

    columns: dict[str, list[Any]] = {"": [NAMES.get(name, name) for name in wanted]}
    if found.estimate:
        columns["estimate"] = [found.estimate.value(x) for x in wanted.values()]
    if found.limits is not None:
        ends = found.limits.loc[list(wanted), ["lower", "upper"]].to_numpy()
        columns[f"{asked.level} confidence"] = [between(*x) for x in ends]
        _summarise(draft, test, model, asked, found.estimate, found.limits)
    if found.idata is not None:
        columns |= _of_posterior(found.idata, test, list(wanted.values()), asked)
    if len(columns) > 1:
        unit = f" Times are in {test.unit}." if test.unit else ""
        draft.add(f"These are under the {model}. R(t) is the share that outlive t.{unit}")
        draft.add(Table(list(columns), list(zip(*columns.values(), strict=True))))
    _describe_methods(draft, model, found, has_floor=has_floor)
    if found.idata is not None:
        draft.draw(
            "Reliability curve",
            lambda ax: plot_reliability(found.idata, test, prob=asked.prob, ax=ax),
        )
    elif found.limits is not None:
        draft.draw("Reliability curve", lambda ax: _plot_bound(ax, test, asked, options))


def _may_be_positive(test: LifeTest) -> bool:
    """Tell whether no time is negative, and the failures leave room for a threshold above 0."""
    return bool(test.recorded.time.min() >= 0 and test.records.bound > 0)


def _find(
    draft: Draft, test: LifeTest, asked: Questions, times: Column, options: dict[str, Any]
) -> _Answers:
    """Ask for each answer; without failures there are lower bounds alone."""
    found = _Answers()
    side = "two-sided" if test.records.failed_units else "lower"
    with draft.unless_refused("confidence limits"):
        found.limits = confint(
            test, asked.prob, side=side, quantities=asked.names, times=times, **options
        )
    if not test.records.failed_units:
        return found
    with draft.unless_refused("estimate"):
        found.estimate = mle(test, **{x: y for x, y in options.items() if x != "min_loc"})
    if options["loc"] is None and options["family"] != EXPONENTIAL.name:
        draft.add("The posterior of three parameters needs a sampler: call fit with loc=None.")
        return found
    with draft.unless_refused("posterior under the default prior"):
        found.idata = fit(
            test, route="quadrature", draws=_DRAWS, chains=1, random_seed=0, **options
        )
    return found


def _mean_wait(test: LifeTest) -> np.ndarray:
    assert test.totals
    return np.array([test.totals.time / (test.totals.failures + 1)])


def _of_posterior(
    idata: Result, test: LifeTest, wanted: list[Any], asked: Questions
) -> dict[str, list[Any]]:
    law = LifeTestPosterior.read(groups_of(idata), test, Reading()).law
    each = [Limits.of_draws(quantity(law), "posterior", quantity.space) for quantity in wanted]
    return {
        "posterior median": [float(x.quantile(0.5)) for x in each],
        f"{asked.level} credible": [between(*x.interval(asked.prob)) for x in each],
    }


def _summarise(
    draft: Draft,
    test: LifeTest,
    model: _Model,
    asked: Questions,
    estimate: Estimate | None,
    limits: pd.DataFrame,
) -> None:
    unit = f" {test.unit}" if test.unit else ""
    mean, b10 = limits.loc["mean"], limits.loc["B10"]
    if not test.records.failed_units:
        draft.summary.append("No failures were seen, so there are lower bounds and no estimates.")
    if estimate is None:
        if claim := _claim_of(mean, b10, unit):
            draft.summary.append(f"Under the {model}, with {asked.level} confidence, {claim}.")
        return
    draft.summary.append(
        f"Under the {model}, the mean life is {written(estimate.mean)}{unit} "
        f"({asked.level} limits: {between(mean.lower, mean.upper)}), and 10% fail by "
        f"{written(estimate.value('B10'))} ({between(b10.lower, b10.upper)})."
    )


def _claim_of(mean: pd.Series, b10: pd.Series, unit: str) -> str | None:
    """Say what limits show when there is no estimate; None if they show nothing."""
    if mean.lower > 0 and mean.upper == np.inf:
        lowest = [written(float(x.lower)) for x in (mean, b10)]
        return f"the mean life is at least {lowest[0]}{unit} and B10 at least {lowest[1]}"
    if mean.upper < np.inf:
        spans = [between(x.lower, x.upper) for x in (mean, b10)]
        return f"the mean life is {spans[0]}{unit} and B10 is {spans[1]}"
    return None


def _describe_methods(draft: Draft, model: _Model, found: _Answers, *, has_floor: bool) -> None:
    if found.estimate:
        draft.methods.append("Estimates are by maximum likelihood (Meeker and Escobar, 1998).")
    if found.limits is not None:
        for (method, exact), rows in found.limits.groupby(["method", "exact"], sort=False):
            draft.methods.append(
                f"The confidence limits of {', '.join(rows.index)} are "
                f"{'exact' if exact else 'approximate'}: {method} (Lawless, 2003)."
            )
    if found.idata is not None:
        flat = (
            ["loc"] * (model.loc is None) + ["log(scale)"] + ["log(shape)"] * model.family.has_shape
        )
        draft.methods.append(
            f"The posterior is under the default prior, flat in {' and '.join(flat)}, from "
            f"{_DRAWS:,} independent draws. Its intervals have equal tails."
        )
    if has_floor:
        draft.methods.append("The threshold, loc, is taken to be at least 0.")


def _plot_bound(ax: Axes, test: LifeTest, asked: Questions, options: dict[str, Any]) -> None:
    seen = test.records.time if test.plan.has_units else _mean_wait(test)
    grid = np.linspace(options["loc"] or 0.0, 1.25 * seen.max(), 30)
    table = confint(test, asked.prob, side="lower", times=grid, **options)
    lower = table["lower"].to_numpy()[-len(grid) :]
    ax.fill_between(grid, lower, 1, alpha=0.2, lw=0)
    ax.plot(grid, lower, label=f"{asked.level} lower bound")
    ax.set_xlabel(time_label(test.unit, "time t"), parse_math=False)
    ax.set_ylabel("reliability R(t)")
    ax.legend(frameon=False)
