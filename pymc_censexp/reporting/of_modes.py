"""The report of units that fail by several modes."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import pandas as pd

from pymc_censexp.classical.any_law.of_test import LawOfTest, laws_of_test
from pymc_censexp.classical.any_law.rule import Laws
from pymc_censexp.classical.any_law.without_law import WithoutLaw
from pymc_censexp.classical.checks.rejection import REJECTION_LEVEL
from pymc_censexp.comparison.goodness import goodness_of_fit
from pymc_censexp.data.summary import facts
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.base import FAMILIES, usual_families
from pymc_censexp.families.candidates import read_candidates
from pymc_censexp.families.competing import Competing
from pymc_censexp.modes.interface import FailureModes, ModeFits
from pymc_censexp.reporting.document import Table
from pymc_censexp.reporting.draft import HEADLINE, Draft, capitalised, listed, p_value
from pymc_censexp.reporting.figures import Figures, between, disagreement
from pymc_censexp.reporting.laws import ALLOWING, ANY_LAW_METHOD, write_laws
from pymc_censexp.reporting.of_test import summarise, write_lives
from pymc_censexp.reporting.one_law import longest_time
from pymc_censexp.reporting.pictures import plot_laws
from pymc_censexp.reporting.questions import ALWAYS, Questions

_INDEPENDENT = "The modes are taken to be independent, which no such data can show."


def write_modes(
    draft: Draft, modes: FailureModes, asked: Questions, family: Any, shape: Any, loc: Any
) -> None:
    """Write the sections. Unless laws are named, the answers allow for those of each mode."""
    asked = asked.whatever_the_law().with_times(modes.pooled.records.time)
    draft.start("The data")
    counts = {f"failures by {x}": y.records.failed_units for x, y in modes.tests.items()}
    draft.add(Table(["", ""], list((facts(modes.pooled) | counts).items())))
    draft.start("Which law fits")
    candidates = read_candidates(family)
    is_named = not candidates and (family is not None or shape is not None or loc != "auto")
    if is_named:
        fits = modes.estimate(family=family, shape=shape, loc=loc)
        _check_named(draft, modes, fits)
        _answer(draft, modes, [fits], asked, "Under the laws that were named")
        return
    try:
        choices = _choices(draft, modes, candidates or usual_families(), loc)
    except NotEstimableError as error:
        draft.add(f"{error} The answers therefore pool the modes.")
        write_lives(draft, modes.pooled, asked, candidates or "auto", None, loc)
        draft.summary.append("The modes are pooled, since not all of them could be given a law.")
        return
    draft.methods.append(ANY_LAW_METHOD)
    draft.methods.append(
        "The modes take their best laws together, and then each law in turn wherever it is kept."
    )
    _answer(draft, modes, choices, asked, ALLOWING)


def _check_named(draft: Draft, modes: FailureModes, fits: ModeFits) -> None:
    for label, fit in fits.items():
        with draft.unless_refused(f"test of the law of {label}"):
            p = goodness_of_fit(modes.tests[label], **fit.assumptions).pvalue
            law = capitalised(fit.family)
            draft.add(f"For {label}, the test of fit of the {law} has {p_value(p)}.")
            if p < REJECTION_LEVEL:
                draft.summary.append(
                    f"The data reject the {law} for {label}, so these answers can be far off."
                )


def _choices(draft: Draft, modes: FailureModes, names: list[str], loc: Any) -> list[ModeFits]:
    """Return the best law of each mode, and then each law for all the modes that keep it."""
    shaped = [name for name in names if FAMILIES[name].has_shape] or names
    each: dict[Hashable, Laws[LawOfTest]] = {}
    best = {}
    for label, test in modes.tests.items():
        try:
            each[label] = laws_of_test(test, shaped, test.known_loc(loc, 0.0))
        except NotEstimableError:
            raise NotEstimableError(f"The failures by {label} cannot tell a law.") from None
        if not (leading := each[label].best_that_fits):
            raise NotEstimableError(f"No law fits the failures by {label}.")
        best[label] = leading.estimate
    for label, laws in each.items():
        draft.add(f"The mode {label}, for which the other modes are censoring:")
        write_laws(draft, laws, is_rounding_stated=True, lives={})
    choices: list[ModeFits] = [best]
    for name in shaped:
        alike = {x: y.estimate for x, laws in each.items() for y in laws.kept if y.name == name}
        if best | alike not in choices:
            choices.append(best | alike)
    return choices


def _answer(
    draft: Draft, modes: FailureModes, choices: list[ModeFits], asked: Questions, premise: str
) -> None:
    """Give the estimates of the first choice of laws, and the widest limits of them all."""
    estimates: list[pd.Series] = []

    def ask(side: str) -> pd.DataFrame:
        tables = [modes.predict(fits, side=side, **asked.options) for fits in choices]
        estimates[:] = [x["estimate"] for x in tables]
        ends = pd.concat(tables).groupby(level=0, sort=False)
        return tables[0].assign(lower=ends["lower"].min(), upper=ends["upper"].max())

    answers = ask("two-sided")
    if modes.pooled.records.time.min() >= 0:
        answers = answers.clip(lower=0.0)
    draft.answers = asked.judged(answers, ask)
    figures = Figures(asked, longest_time(modes.pooled))
    fits = choices[0]
    laws = listed([f"the {capitalised(x.family)} for {label}" for label, x in fits.items()])
    draft.start(HEADLINE)
    draft.add(f"These are for the unit, with all modes acting. The estimates are from {laws}.")
    draft.add(figures.table(draft.answers))
    unit = Competing.of([x.law(x.loc, x.scale) for x in fits.values()]).of_draws(slice(None))
    curves = {"all modes": lambda t: unit.reliability(t).ravel()}
    curves |= {f"only {label}": x.reliability for label, x in fits.items()}
    data = WithoutLaw.of(modes.pooled)
    draft.draw("Reliability curve", lambda ax: plot_laws(ax, data, curves, asked))
    _divide(draft, modes, fits, asked)
    draft.methods.append(
        "Each mode is fitted by maximum likelihood, with the others as censoring (Meeker and "
        "Escobar, 1998). The limits of the unit are approximate: generalised pivots."
    )

    summarise(draft, figures, premise)
    draft.summary.append(f"The estimates are from {laws}.")
    draft.summary += disagreement({name: [x[name] for x in estimates] for name in ALWAYS})
    draft.summary += [*figures.verdicts(draft.answers), _INDEPENDENT]


def _divide(draft: Draft, modes: FailureModes, fits: ModeFits, asked: Questions) -> None:
    draft.start("The modes")
    longest = float(modes.pooled.records.time.max())
    with draft.unless_refused("shares of the modes"):
        shares = modes.shares(fits, times=longest, prob=asked.prob).iloc[len(fits) :]
        draft.add(
            "This is each mode's share of the failures up to the longest time, under the laws of "
            "the estimates. FailureModes.gains tells what removing a mode would bring."
        )
        rows = [
            [str(x.Index[1]), x.estimate, between(x.lower, x.upper)] for x in shares.itertuples()
        ]
        draft.add(Table(["mode", "share", f"{asked.level} confidence"], rows))
