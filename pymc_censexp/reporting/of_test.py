"""The report of one test."""

from __future__ import annotations

import contextlib
import warnings
from functools import partial

import numpy as np
import pandas as pd

from pymc_censexp.classical.any_law.of_test import (
    AnyLaw,
    LawOfTest,
    best_estimate,
    is_ruled_out,
    laws_of_test,
)
from pymc_censexp.classical.any_law.rule import Laws
from pymc_censexp.classical.any_law.without_law import WithoutLaw
from pymc_censexp.classical.checks.exponentiality import exponentiality_test, too_coarse_step
from pymc_censexp.classical.checks.goodness import POOR_FIT
from pymc_censexp.classical.checks.rejection import REJECTION_LEVEL
from pymc_censexp.classical.limits.interface import Limits
from pymc_censexp.classical.limits.of_test import methods_of
from pymc_censexp.comparison.goodness import goodness_of_fit
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.summary import facts
from pymc_censexp.display import written
from pymc_censexp.engine.general.cure import short_follow_up
from pymc_censexp.engine.general.existence import maximum_of_test
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.base import family_named, usual_families
from pymc_censexp.families.candidates import Families, read_candidates
from pymc_censexp.families.cured import CURE
from pymc_censexp.families.law import EXPONENTIAL
from pymc_censexp.plots.probability import plot_probability
from pymc_censexp.quantities import Shape
from pymc_censexp.reporting.document import Table
from pymc_censexp.reporting.draft import HEADLINE, Draft, as_sentence, capitalised, p_value
from pymc_censexp.reporting.figures import Figures, disagreement, is_life
from pymc_censexp.reporting.laws import (
    ALLOWING,
    ANY_LAW_METHOD,
    NO_LAW_METHOD,
    NONE_FITS,
    name_of,
    names_of,
    source_of_estimates,
    write_laws,
)
from pymc_censexp.reporting.of_warranty import write_forecast
from pymc_censexp.reporting.one_law import OneLaw, longest_time, times_seen, write_answers
from pymc_censexp.reporting.pictures import plot_laws
from pymc_censexp.reporting.questions import ALWAYS, Questions
from pymc_censexp.types import Loc, ShapeLike

_LITTLE_POWER = 20  # failures, below which a check misses a shape of 1.5 more often than not


def write_test(
    draft: Draft, test: LifeTest, asked: Questions, family: Families, shape: ShapeLike, loc: Loc
) -> None:
    """Write the sections. Unless a law or a threshold is named, the answers allow for the law."""
    draft.start("The data")
    draft.add(Table(["", ""], list(facts(test).items())))
    draft.start("Which law fits")
    write_lives(draft, test, asked.with_times(times_seen(test)), family, shape, loc)


def write_lives(
    draft: Draft, test: LifeTest, asked: Questions, family: Families, shape: ShapeLike, loc: Loc
) -> None:
    """Go on from the heading of the laws."""
    candidates = read_candidates(family)
    if candidates and (shape is not None or loc is None):
        raise ValueError("shape and loc=None belong to one law, so they need one family=.")
    is_unnamed = family is None and shape is None and loc == "auto"
    has_choice = test.scheme.has_units and (loc != "auto" or test.written_records.time.min() >= 0)
    if (candidates or is_unnamed) and has_choice:
        _allow_for_the_law(draft, test, asked, candidates or usual_families(), loc)
        return
    named = EXPONENTIAL if candidates else family_named(family, shape)  # type: ignore[arg-type]
    law = OneLaw.read(test, named, loc)
    _take_as_given(draft, law, asked)
    write_forecast(draft, test, lambda table: OneLaw(table, named, law.loc).estimate(), asked)
    if candidates or is_unnamed:
        cause = "A time is negative" if test.scheme.has_units else "Only totals are known"
        draft.summary.append(f"{cause}, so no other law could be tried: this one is assumed.")


def _allow_for_the_law(
    draft: Draft, test: LifeTest, asked: Questions, names: list[str], loc: Loc
) -> None:
    common = asked.whatever_the_law()
    exponential = OneLaw.read(test, EXPONENTIAL, loc)
    try:
        laws = plain = laws_of_test(test, names, test.known_loc(loc))
        if not laws.best_that_fits:
            laws = _with_a_cure(test, names, test.known_loc(loc)) or laws
        leading = laws.best_that_fits
        if leading:
            any_law = AnyLaw.of(laws)
            draft.answers = common.answers(leading.estimate.value, any_law)
    except NotEstimableError as error:
        draft.add(f"The law cannot be checked. {error}")
        _without_a_check(draft, exponential, asked)
        _forecast_nothing(draft, test, "be checked")
        return
    if laws is not plain:
        _say_why_cured(draft, test, plain, common)
    _compare_laws(draft, test, laws, common)
    _draw_paper(draft, _as_one_law(leading or laws.kept[0], exponential), asked)
    if leading is None:
        draft.summary.append(NONE_FITS)
        _lead_without_a_law(draft, test, common)
        _forecast_nothing(draft, test, "be found that fits")
        return
    if leading.model.family.has_cure:
        _state_the_share(
            draft, any_law.limits(Shape(CURE)), leading.estimate.shapes[CURE.name], asked
        )
    _lead_with_any_law(draft, laws, [x.name for x in any_law.kept], common)
    tried = [family_named(x, cure=leading.model.family.has_cure).name for x in names]
    write_forecast(draft, test, partial(best_estimate, names=tried, loc=loc), asked)
    if not draft.is_brief:
        _set_plausible_beside(draft, laws, exponential, asked)


def _set_plausible_beside(
    draft: Draft, laws: Laws[LawOfTest], exponential: OneLaw, asked: Questions
) -> None:
    """Add the answers under the leading law, and under the exponential if it is plausible."""
    for law in laws.kept:
        is_wanted = law is laws.best_that_fits or law.model.family.is_memoryless
        if is_wanted and not law.is_rejected():
            _set_beside(draft, _as_one_law(law, exponential), asked)


def _say_why_cured(draft: Draft, test: LifeTest, plain: Laws[LawOfTest], asked: Questions) -> None:
    _compare_laws(draft, test, plain, asked)
    draft.add("The same laws were then given a share of units that never fail.")
    draft.summary.append("No law fits these data unless a share of the units never fail.")


def _forecast_nothing(draft: Draft, test: LifeTest, cause: str) -> None:
    if test.warranty:
        draft.summary.append(
            f"There is no forecast of returns, since that needs a law and none could {cause}. To "
            "assume one, pass family=."
        )


def _with_a_cure(test: LifeTest, names: list[str], loc: float | None) -> Laws[LawOfTest] | None:
    """Return the laws with a cure share, if one fits and the follow-up is long enough to tell."""
    cured = [family_named(name, cure=True).name for name in names]
    with contextlib.suppress(NotEstimableError):
        laws = laws_of_test(test, cured, loc)
        if leading := laws.best_that_fits:
            model = leading.model
            return None if short_follow_up(model, maximum_of_test(model)) else laws
    return None


def _state_the_share(draft: Draft, limits: Limits, cure: float, asked: Questions) -> None:
    least, most = (
        written(100 * (1 - np.asarray(x).item())) for x in limits.interval(asked.prob)[::-1]
    )
    draft.summary.append(
        f"Of all the units, {written(100 * (1 - cure))}% ever fail ({asked.level} limits: {least}% "
        f"to {most}%)."
    )
    if cure:
        draft.summary.append(
            "So the mean life is infinite, as is any percentile beyond that share."
        )


def _as_one_law(law: LawOfTest, exponential: OneLaw) -> OneLaw:
    family = law.model.family
    return exponential if family.is_memoryless else OneLaw(law.test, family, law.start)


def _compare_laws(draft: Draft, test: LifeTest, laws: Laws[LawOfTest], asked: Questions) -> None:
    figures = Figures(asked, longest_time(test))

    def life(name: str, law: LawOfTest) -> str:
        return figures.cell(name, law.estimate.value(asked.quantity(name)))

    lives = {"B10": partial(life, "B10"), "mean life": partial(life, "mean")}
    write_laws(draft, laws, test.rounded_to is not None, lives)
    if (failures := test.records.failed_units) < _LITTLE_POWER:
        draft.add(f"With {failures} failures, only a large departure from a law would show.")


def _draw_paper(draft: Draft, law: OneLaw, asked: Questions) -> None:
    if law.test.records.failed_units and law.test.scheme.has_units:
        plot = partial(plot_probability, law.test, prob=asked.prob, **law.arguments)
        draft.draw("Probability plot", lambda ax: plot(ax=ax))


def _lead_with_any_law(
    draft: Draft, laws: Laws[LawOfTest], allowed_for: list[str], asked: Questions
) -> None:
    leading = laws.best_that_fits
    answers = draft.answers
    assert leading and answers is not None
    test = leading.test
    figures = Figures(asked, longest_time(test))
    laws.warn_of_missing_laws()
    draft.methods.append(ANY_LAW_METHOD)
    draft.start(HEADLINE)
    draft.add(
        f"The estimates are from the {name_of(leading)}, and the limits allow for "
        f"{names_of(allowed_for)}. {_key(asked)}"
    )
    draft.add(figures.table(answers))
    curves = {name_of(x): x.estimate.reliability for x in laws.kept}
    draft.draw("Reliability curve", lambda ax: plot_laws(ax, WithoutLaw.of(test), curves, asked))

    summarise(draft, figures, ALLOWING)
    draft.summary += source_of_estimates(laws)
    lives = [name for name in _main_ones(asked) if is_life(name)]
    estimates = {x: [y.estimate.value(asked.quantity(x)) for y in laws.kept] for x in lives}
    draft.summary += disagreement(estimates)
    draft.summary += figures.verdicts(answers)


def summarise(draft: Draft, figures: Figures, premise: str) -> None:
    """State the mean life and B10 as far as the data support them, and say what lies beyond."""
    assert draft.answers is not None
    if claims := figures.claims(draft.answers, ALWAYS):
        draft.summary.append(f"{premise}, {claims}.")
    if far := figures.far_ones(draft.answers, _main_ones(figures.asked)):
        beyond = figures.far_beyond(far)
        draft.summary.append(as_sentence(f"{beyond}, where these data support no estimate"))


def _main_ones(asked: Questions) -> list[str]:
    return list(dict.fromkeys([*ALWAYS, *asked.goals]))


def _key(asked: Questions) -> str:
    return "R(t) is the share that outlive t." + f" Times are in {asked.unit}." * bool(asked.unit)


def _lead_without_a_law(draft: Draft, test: LifeTest, asked: Questions) -> None:
    data = WithoutLaw.of(test)
    side = "two-sided" if test.records.failed_units else "lower"
    answers = draft.answers = asked.answers(data.value, data, side)
    figures = Figures(asked, longest_time(test))
    draft.methods.append(NO_LAW_METHOD)
    draft.start(HEADLINE)
    draft.add(
        f"These are {data.name} estimates and limits, which assume no law and end where the data "
        f"do. A dash is an estimate that the data do not reach. {_key(asked)}"
    )
    draft.add(figures.table(answers))
    draft.draw("Reliability curve", lambda ax: plot_laws(ax, data, {}, asked))
    reliabilities = [name for name in answers.index if not is_life(name)]
    if claims := figures.claims(answers, ["B10", *reliabilities[:1]]):
        draft.summary.append(f"By {data.name} limits, which assume no law, {claims}.")
    last = figures.cell("B10", figures.longest)
    draft.summary.append(f"They extrapolate nothing beyond the longest time observed, {last}.")
    draft.summary += figures.verdicts(answers)


def _without_a_check(draft: Draft, exponential: OneLaw, asked: Questions) -> None:
    """Lead with what holds under any law, and add what the exponential would give."""
    test = exponential.test
    draft.summary.append(
        "These data cannot tell one law from another."
        if test.records.failed_units
        else "No failures were seen, so the law cannot be checked."
    )
    _lead_without_a_law(draft, test, asked.whatever_the_law())
    answers = _set_beside(draft, exponential, asked)
    if claims := exponential.figures(asked).claims(answers, ALWAYS):
        draft.summary.append(f"If the law is the {exponential}, {claims}.")
        if asked.goals:
            draft.summary.append("To judge a goal under that law, pass family='exponential'.")


def _set_beside(draft: Draft, law: OneLaw, asked: Questions) -> pd.DataFrame:
    draft.start(f"If the law is the {capitalised(law.family.name)}")
    draft.add(f"These answers rest on the {law}, and hold only if that is the true law.")
    _say_if_from_zero(draft, law)
    return write_answers(draft, law, asked.beside_the_headline(law.family, law.loc), leads=False)


def _say_if_from_zero(draft: Draft, law: OneLaw) -> None:
    if law.family.is_memoryless and OneLaw.read(law.test, law.family, "auto").loc == law.loc == 0:
        draft.add("These data cannot tell a threshold, so the exponential starts at 0.")


def _take_as_given(draft: Draft, law: OneLaw, asked: Questions) -> None:
    """Answer under the law that the user named, and say if the data speak against it."""
    test = law.test
    if _is_rejected(draft, law, asked):
        draft.summary.append(
            f"The data reject the {capitalised(law.family.name)}, so these answers can be far off. "
            "With family='auto' they would allow for other laws."
        )
    _draw_paper(draft, law, asked)
    draft.start(HEADLINE)
    draft.add(f"These are under the {law}. {_key(asked)}")
    if test.scheme.has_units:
        _say_if_from_zero(draft, law)
    answers = draft.answers = write_answers(draft, law, asked, leads=True)

    if not test.records.failed_units:
        draft.summary.append("No failures were seen, so there are lower bounds and no estimates.")
    if answers["lower"].isna().all():
        return
    if law.family.has_cure and test.records.failed_units:
        limits = methods_of(test, law.loc, law.family).default().limits(Shape(CURE))
        _state_the_share(draft, limits, law.estimate().shapes[CURE.name], asked)
    figures = law.figures(asked)
    summarise(draft, figures, f"Under the {law}")
    observed = Figures(asked, longest_time(test))
    if figures != observed and (far := observed.far_ones(answers, _main_ones(asked))):
        beyond = observed.far_beyond(far)
        draft.summary.append(as_sentence(f"{beyond}, where only the assumed law supports a figure"))
    draft.summary += figures.verdicts(answers)


def _is_rejected(draft: Draft, law: OneLaw, asked: Questions) -> bool:
    """Write the checks of a law that was named, and tell whether any clearly rejects it."""
    test = law.test
    if test.records.failed_units < 2 or not test.scheme.has_units:
        cause = "With fewer than two failures," if test.scheme.has_units else "From totals alone,"
        draft.add(f"{cause} the law cannot be checked. It is an assumption.")
        return False
    p_values = [1.0]
    with draft.unless_refused("test of this law"):
        p_values.append(goodness_of_fit(test, **law.arguments).pvalue)
        draft.add(f"The test of fit of the {law} has {p_value(p_values[-1])}.")
    if law.family.is_memoryless:
        p_values.append(_check_trend(draft, test, law.loc))
    trails = False
    with draft.unless_refused("comparison of the laws"), warnings.catch_warnings(action="ignore"):
        _compare_laws(draft, test, laws_of_test(test, usual_families(), law.loc or None), asked)
        trails = is_ruled_out(test, law.loc, law.family)
    return trails or min(p_values) < REJECTION_LEVEL


def _check_trend(draft: Draft, test: LifeTest, loc: float | None) -> float:
    """Say whether the hazard rises or falls, and return the p-value; 1 if there is none."""
    if test.rounded_to and too_coarse_step(test, loc):
        return 1.0
    with contextlib.suppress(NotEstimableError):  # the test of fit has spoken
        statistic, p = exponentiality_test(test, loc=loc)
        trend = f"{'rises' if statistic > 0 else 'falls'} with age"
        draft.add(f"The hazard {trend if p < POOR_FIT else 'shows no trend'} ({p_value(p)}).")
        draft.methods.append(
            "The test for a trend in the hazard is by the total time on test (Lawless, 2003)."
        )
        return float(p)
    return 1.0
