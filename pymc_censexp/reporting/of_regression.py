"""The report of a regression."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from pymc_censexp.classical.any_law.rule import Laws
from pymc_censexp.classical.any_law.without_law import WithoutLaw
from pymc_censexp.classical.checks.rejection import warn_if_model_is_rejected
from pymc_censexp.classical.limits.interface import Request
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.summary import facts
from pymc_censexp.display import written
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.families.base import family_named, usual_families
from pymc_censexp.families.cured import NEVER_FAIL
from pymc_censexp.families.law import EXPONENTIAL
from pymc_censexp.plots.probability import plot_cells
from pymc_censexp.plots.regression import draw_residuals
from pymc_censexp.plots.reliability import plot_groups
from pymc_censexp.regression.classical.estimate import RegressionEstimate
from pymc_censexp.regression.classical.fitting import estimate, warn_of_pooling
from pymc_censexp.regression.interface import Regression
from pymc_censexp.regression.predicting.any_law import (
    FromAnyLaw,
    LawOfRegression,
    laws_of_regression,
)
from pymc_censexp.regression.predicting.interface import Predictor
from pymc_censexp.regression.rows.conditions import tested_rows
from pymc_censexp.regression.rows.exposure import has_changing_covariates
from pymc_censexp.reporting.accelerated import write_acceleration, write_lack_of_fit
from pymc_censexp.reporting.conditions import MOST_CONDITIONS, conditions
from pymc_censexp.reporting.document import Table
from pymc_censexp.reporting.draft import HEADLINE, Draft, as_sentence, capitalised
from pymc_censexp.reporting.figures import Figures, disagreement
from pymc_censexp.reporting.laws import (
    ALLOWING,
    ANY_LAW_METHOD,
    NO_LAW_METHOD,
    NONE_FITS,
    name_of,
    names_of,
    source_of_estimates,
    write_common_shape,
    write_laws,
)
from pymc_censexp.reporting.one_law import longest_time
from pymc_censexp.reporting.questions import (
    CANNOT_TELL,
    COLUMNS,
    Questions,
    count_verdicts,
    stacked,
)
from pymc_censexp.reporting.regression_fits import Fits, table_of_lives
from pymc_censexp.types import Result
from pymc_censexp.types import Table as Rows

_KEY = "R(t) is the share that outlive t. For other conditions, pass them as at=."


def write_regression(
    draft: Draft,
    regression: Regression,
    asked: Questions,
    at: Rows | None,
    idata: Result | None,
    candidates: list[str] | None,
) -> None:
    """Write the sections. Unless the regression names its law, the lives allow for the law."""
    data = regression.observations
    is_unnamed = data.source.options["family"] is None and data.loc == 0
    is_unnamed = is_unnamed and not (data.pieces or data.family.has_cure)
    draft.start("The data")
    known = {"formula": data.source.formula} | ({} if is_unnamed else {"law": data.family.name})
    unit = {"unit of time": asked.unit} if asked.unit else {}
    draft.add(Table(["", ""], list((known | facts(data.given) | unit).items())))

    asked = asked.with_times(data.given.records.near_time)
    writer = _Writer(draft, regression, asked, conditions(data, at), idata, at is not None)
    draft.start("Which law fits")
    usual = [family_named(name, cure=data.family.has_cure).name for name in usual_families()]
    laws = writer.compare_laws(candidates or usual)
    if laws and (candidates or is_unnamed):
        writer.allow_for(laws)
    else:
        writer.take_as_given(laws)
    if draft.answers is not None and len(writer.rows) == 1:
        draft.answers = draft.answers.droplevel(1)


@dataclass
class _Writer:
    """The report of one regression, for the conditions in `rows`."""

    draft: Draft
    regression: Regression
    asked: Questions
    rows: pd.DataFrame
    idata: Result | None
    rows_are_in_use: bool
    model_is_rejected: bool = False

    def compare_laws(self, names: list[str]) -> Laws[LawOfRegression] | None:
        """Write how each law fits."""
        data = self.regression.observations
        if data.pieces:
            self.draft.add("The hazard changes at the breaks. Their coefficients say by how much.")
            return None
        try:
            laws = laws_of_regression(data, names)
        except NotEstimableError as error:
            reason = error if data.records.failed_units else "No unit failed."
            self.draft.add(f"These data cannot compare laws, so the law is an assumption. {reason}")
            self.draft.summary.append("The law could not be checked, and is an assumption.")
            return None
        write_laws(self.draft, laws, data.rounded_to is not None, {})
        return laws

    def _check(self, shown: Predictor, laws: Laws[LawOfRegression] | None) -> None:
        """Test the formula and the shape, and draw the fit over the data."""
        draft = self.draft
        data = shown.data
        if not data.records.failed_units:
            return
        draft.start("Checks of the model")
        self.model_is_rejected = write_lack_of_fit(draft, data)
        shaped = [x for x in (laws.ranked if laws else []) if x.model.family.has_shape]
        if shaped and not data.steps:
            law = next((x for x in shaped if x.model.family == data.family), shaped[0])
            with draft.unless_refused("test of a common shape"):
                self.model_is_rejected |= write_common_shape(draft, law)
        if any(x.columns for x in data.formulas) and not has_changing_covariates(data):
            in_use = self.rows[:MOST_CONDITIONS] if self.rows_are_in_use else None
            plot = partial(plot_cells, shown, in_use, self.asked.prob)
            draft.draw("Probability plot of the cells", plot)
            plot = partial(plot_groups, shown, None, self.asked.prob, None)
            draft.draw("Curves over the Kaplan-Meier steps", plot)
        draft.draw("Probability plot of the residuals", partial(draw_residuals, shown))

    def _accelerate(self, predictor: Predictor) -> None:
        if self.rows_are_in_use:
            with self.draft.unless_refused("acceleration factor"):
                write_acceleration(self.draft, predictor, self.rows, self.asked)

    def allow_for(self, laws: Laws[LawOfRegression]) -> None:
        """Lead with limits that allow for the law or, if none fits, with those that need none."""
        leading = laws.best_that_fits
        shown = self._under(leading or laws.kept[0])
        self._check((leading or laws.kept[0]).predictor, laws)
        if leading is None:
            self._lead_without_a_law()
            return
        self._lead_with_any_law(laws, leading)
        self._accelerate(FromAnyLaw(laws, leading))
        if self.draft.is_brief:
            return
        beside = [shown]
        if self.idata is not None or not self._is_rejected(laws):
            beside.append(self.regression)
        else:
            shifted = [x for x in laws.kept if x.model.family.is_memoryless and not x.is_rejected()]
            beside += map(self._under, shifted)
        for regression in {repr(x): x for x in beside}.values():
            self._set_beside(regression)

    def _is_rejected(self, laws: Laws[LawOfRegression]) -> bool:
        """Tell whether the regression's own law is ruled out, or clearly fails its test of fit."""
        data = self.regression.observations
        try:
            own = LawOfRegression.of(data, estimate(data, "ml"), 0.0)
        except NotEstimableError:  # which its own section will say
            return False
        return own.is_rejected() or laws.rule_out(own)

    def _under(self, law: LawOfRegression) -> Regression:
        data = law.predictor.data
        own = self.regression.observations
        if (data.family, data.rule) == (own.family, own.rule):
            return self.regression
        return self.regression.with_law(data.family.name, data.loc)

    def _figures(
        self, asked: Questions, regression: Regression, fit: RegressionEstimate | None
    ) -> dict[str, Figures]:
        """Measure each condition's lives by the longest time, carried over to that condition."""
        data = regression.observations
        if fit is None or not data.family.has_shape:
            return dict.fromkeys(self.rows.index, Figures(asked))
        coefficients = fit.coefficients.beta
        tested, new = (
            x.matrix @ coefficients + x.offset for x in map(data.coded, [None, self.rows])
        )
        longest = np.max(data.records.near_time * np.exp(-tested)) * np.exp(new)
        return {x: Figures(asked, y) for x, y in zip(self.rows.index, longest, strict=True)}

    def _lead_with_any_law(self, laws: Laws[LawOfRegression], leading: LawOfRegression) -> None:
        draft = self.draft
        asked = self.asked.whatever_the_law()
        wanted = asked.quantities(EXPONENTIAL)

        def ask(side: str) -> pd.DataFrame:
            request = Request(wanted, asked.prob, side)
            return FromAnyLaw(laws, leading).table(self.rows, request, "auto")

        answers = asked.judged(ask("two-sided"), ask)
        laws.warn_of_missing_laws()
        warn_of_pooling(self.regression.observations)
        shaped = next((x for x in laws.ranked if x.model.family.has_shape), leading)
        figures = self._figures(asked, self._under(shaped), shaped.predictor.fit)
        draft.methods.append(ANY_LAW_METHOD)
        draft.start(HEADLINE)
        draft.add(
            f"The estimates are from the {name_of(leading)}, and the limits allow for "
            f"{names_of([x.name for x in laws.kept])}. {_KEY}"
        )
        draft.add(table_of_lives({("estimate", "confidence"): answers}, figures, asked))
        self._summarise(answers, figures, ALLOWING)
        draft.summary += source_of_estimates(laws)
        request = Request({}, asked.prob, "two-sided")
        with warnings.catch_warnings(action="ignore"):  # the table has given them
            first = self.rows[:MOST_CONDITIONS]
            b10 = np.array(
                [x.prediction(first, request)(asked.quantity("B10")).estimate for x in laws.kept]
            )
        draft.summary += disagreement({"B10": b10[:, np.argmax(b10.max(0) / b10.min(0))].tolist()})
        self._give_verdicts(figures)

    def _summarise(self, answers: pd.DataFrame, figures: dict[str, Figures], premise: str) -> None:
        """State B10 for each condition, or its range over many, and say what lies far beyond."""
        if self.model_is_rejected and self.asked.goals:
            answers = answers.assign(
                verdict=answers["verdict"].where(answers.goal.isna(), CANNOT_TELL)
            )
        self.draft.answers = answers
        if self.regression.observations.family.has_cure:
            self.draft.summary.append(NEVER_FAIL)
        b10 = answers.loc["B10"]
        labels = b10.index
        if len(labels) > MOST_CONDITIONS:
            labels = b10["lower"].sort_values().index[[0, -1]]
            premise += f", and from the worst of {len(b10):,} conditions to the best"
        claims = {x: figures[x].claim("B10", b10.loc[x]) for x in labels}
        if not self.regression.observations.records.failed_units:
            self.draft.summary.append("No unit failed, so each limit is a one-sided bound.")
            names = [x for x in self.asked.names if x != "mean"]
            claims = {x: figures[x].claims(answers.xs(x, level=1), names) for x in labels}
        if said := [f"for {x}, {claim}" for x, claim in claims.items() if claim]:
            self.draft.summary.append(f"{premise}: {'; '.join(said)}.")
        each = {x: answers.xs(x, level=1) for x in b10.index}
        observed = Figures(self.asked, longest_time(self.regression.observations.given))
        names = list(dict.fromkeys(["B10", *self.asked.goals]))
        far = {x: observed.far_ones(own, names) for x, own in each.items()}
        if found := list(dict.fromkeys(name for x in far.values() for name in x)):
            where = "At some of these conditions, " * (not all(far.values()))
            rests = "it rests" if len(found) == 1 else "they rest"
            reason = f"where {rests} on the formula and the law, which no data there can check"
            self.draft.summary.append(as_sentence(f"{where}{observed.far_beyond(found)}, {reason}"))

    def _give_verdicts(self, figures: dict[str, Figures]) -> None:
        answers = self.draft.answers
        assert answers is not None
        if len(self.rows) > MOST_CONDITIONS:
            self.draft.summary += count_verdicts(answers, self.asked, "conditions")
            return
        for label in self.rows.index:
            own = answers.xs(label, level=1)
            self.draft.summary += figures[label].verdicts(own, f" for {label}")

    def _lead_without_a_law(self) -> None:
        """Answer for each condition from the units that were tested at it, if any were."""
        draft = self.draft
        asked = self.asked.whatever_the_law()
        data = self.regression.observations
        tested = tested_rows(data)
        figures = {}
        each = []
        for label, row in self.rows[list(tested)].iterrows():
            records = data.records[(tested == row).all(axis=1).to_numpy()]
            if len(records):
                cell = WithoutLaw.of(LifeTest.of_rows(records))
                each.append(asked.answers(cell.value, cell))
            else:
                each.append(_no_answers(asked))
            figures[label] = Figures(asked, records.near_time.max(initial=0.0))
        answers = draft.answers = stacked(each, self.rows.index.tolist(), "row")
        draft.methods.append(NO_LAW_METHOD)
        draft.start(HEADLINE)
        draft.add(
            "These are Kaplan-Meier or Turnbull estimates and limits, from the units tested at "
            f"each condition alone. A dash is an estimate that the data do not reach. {_KEY}"
        )
        draft.add(table_of_lives({("estimate", "confidence"): answers}, figures, asked))
        draft.summary.append(NONE_FITS)
        self._summarise(answers, figures, "By limits that assume no law")
        last = written(longest_time(data.given))
        draft.summary.append(
            "There are answers only for the conditions that were tested, and nothing is "
            f"extrapolated beyond the longest time observed, {last}."
        )
        self._give_verdicts(figures)

    def _set_beside(self, regression: Regression) -> None:
        data = regression.observations
        draft = self.draft
        name = capitalised(data.family.name) if data.loc is not None else "shifted exponential"
        draft.start(f"If the law is the {name}")
        draft.add(f"These answers rest on the {name}, and hold only if that is the true law.")
        fits = Fits.find(draft, regression, self.idata if regression is self.regression else None)
        asked = self.asked.beside_the_headline(data.family, data.loc)
        fits.write_effects(draft, asked)
        figures = self._figures(asked, regression, fits.estimate)
        is_first = sum(heading.startswith("If the law") for heading in draft.sections) == 1
        if fits.write_lives(draft, self.rows, figures, asked) is not None and is_first:
            draft.draw("Reliability curve", partial(fits.plot_curves, self.rows, asked))

    def take_as_given(self, laws: Laws[LawOfRegression] | None) -> None:
        """Answer under the regression's own law, and say if the data speak against it."""
        draft = self.draft
        data = self.regression.observations
        if data.family.is_memoryless and not (data.rule.moves or data.groups or data.pieces):
            warn_if_model_is_rejected(data.model)
        draft.start("The effects")
        fits = Fits.find(draft, self.regression, self.idata)
        if laws and self._is_rejected(laws):
            draft.summary.append(
                f"The data reject the {fits.law}, so these answers can be far off. With "
                "family='auto' they would allow for other laws."
            )
        fits.write_effects(draft, self.asked)
        predictor = fits.estimate and self.regression.predictor(fits.estimate, None)
        if predictor:
            self._check(predictor, laws)
        draft.start(HEADLINE)
        draft.add(_KEY)
        figures = self._figures(self.asked, self.regression, fits.estimate)
        if (answers := fits.write_lives(draft, self.rows, figures, self.asked)) is not None:
            draft.draw("Reliability curve", partial(fits.plot_curves, self.rows, self.asked))
            self._summarise(answers, figures, f"Under the {fits.law}")
            self._give_verdicts(figures)
        if predictor:
            self._accelerate(predictor)


def _no_answers(asked: Questions) -> pd.DataFrame:
    """Return the whole range of each quantity, for a condition that was not tested."""
    wanted = asked.quantities(EXPONENTIAL)
    ranges = [[math.nan, 0.0, x.space[1]] for x in wanted.values()]
    table = pd.DataFrame(ranges, list(wanted), COLUMNS)
    return asked.judged(table, lambda side: table)
