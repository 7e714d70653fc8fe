"""What a report says of the laws, for a test or a regression."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from pymc_censexp.classical.any_law.rule import RULED_OUT, Candidate, Laws
from pymc_censexp.classical.checks.goodness import POOR_FIT, warn_of_ties
from pymc_censexp.classical.checks.rejection import REJECTION_LEVEL
from pymc_censexp.regression.classical.common_shape import common_shape
from pymc_censexp.regression.predicting.any_law import LawOfRegression
from pymc_censexp.reporting.document import Table
from pymc_censexp.reporting.draft import Draft, capitalised, listed, p_value

ANY_LAW_METHOD = (
    "The leading limits allow for the law, by a rule of this package: the laws within "
    f"{RULED_OUT:g} of the best log-likelihood are kept, and each limit is the most cautious of "
    "theirs. A threshold is charged 1 for what it gains by chance. Their misses are measured in "
    "the manual."
)
NO_LAW_METHOD = (
    "The leading limits assume no law. They are the beta products of Fay, Brittain and Proschan "
    "(2013) or, where windows overlap, binomial limits that read each doubtful unit for the worse."
)
ALLOWING = "Allowing for the laws that these data do not rule out"
NONE_FITS = "No law fits these data: every one that was tried is rejected."
_TEST_OF_FIT = (
    "The test of fit is a Cramér-von Mises test on each law's cumulative hazard, which allows for "
    "the fitted parameters (Hjort, 1990)."
)


def name_of(law: Candidate) -> str:
    """Return a law's name as it is written in prose."""
    return capitalised(law.name)


def names_of(names: Sequence[str], last: str = "and") -> str:
    """List laws in a sentence."""
    return listed([f"the {capitalised(x)}" for x in names], last)


def write_laws(
    draft: Draft,
    laws: Laws[Any],
    is_rounding_stated: bool,
    lives: Mapping[str, Callable[[Any], str]],
) -> None:
    """Tabulate each law's standing and fit, and the `lives` under those that the data allow."""
    leading = laws.best_that_fits
    if leading is None:
        draft.add(NONE_FITS)
        if not is_rounding_stated:
            warn_of_ties(laws.kept[0].model, laws.kept[0].law)
        lives = {}
    else:
        others = [x.name for x in laws.kept if x is not leading]
        rivals = (
            f"Its lead does not rule out {names_of(others, 'or')}."
            if others
            else "The others are ruled out."
        )
        draft.add(f"The {name_of(leading)} fits best. {rivals}")
    rows = []
    for law in laws.ranked:
        is_kept = law in laws.kept
        rows.append(
            [
                name_of(law),
                f"{laws.ranked[0].score - law.score:.1f}",
                p_value(law.goodness.pvalue) if law.goodness else "too few data",
                _verdict(law) if is_kept else "ruled out",
                *(life(law) if is_kept else "-" for life in lives.values()),
            ]
        )
    draft.add(Table(["law", "trails by", "test of fit", "verdict", *lives], rows))
    draft.add(
        f"A law is ruled out if its log-likelihood trails the best by {RULED_OUT:g}. The test of "
        f"fit casts doubt on it below p = {POOR_FIT:g}, and rejects it below {REJECTION_LEVEL:g}."
    )
    for name, reason in laws.not_fitted.items():
        draft.add(f"The {capitalised(name)} could not be fitted. {reason}")
    draft.methods.append(_TEST_OF_FIT)


def _verdict(law: Candidate) -> str:
    if law.is_rejected():
        return "rejected"
    return "doubtful" if law.is_rejected(POOR_FIT) else "plausible"


def source_of_estimates(laws: Laws[Any]) -> list[str]:
    """Name the law of the estimates, and say so if no law fits well."""
    assert laws.best_that_fits
    sentences = [f"The estimates are from the {name_of(laws.best_that_fits)}."]
    if all(x.is_rejected(POOR_FIT) for x in laws.kept):
        best = max(x.goodness.pvalue for x in laws.kept)
        sentences.append(f"No law fits well (at best, {p_value(best)}), so check the plot.")
    return sentences


def write_common_shape(draft: Draft, law: LawOfRegression) -> bool:
    """Say whether one shape serves all the cells, and tell whether the data clearly reject that."""
    check = common_shape(law.predictor.data, law.law)
    if law.predictor.data.shape_formulas:
        return _write_shape_formula(draft, check.pvalue)
    cells = "thirds of the fitted lives" if check.is_pooled else "cells"
    least, most = (f"{x:.3g}" for x in (min(check.shapes), max(check.shapes)))
    span = f"is {least}" if least == most else f"runs from {least} to {most}"
    found = f"the {name_of(law)} shape {span} ({p_value(check.pvalue)})"
    verdict = "differs" if check.pvalue < POOR_FIT else "does not clearly differ"
    draft.add(f"The shape {verdict} between the {cells}: {found}.")
    if check.left_out and check.is_pooled:  # `lack_of_fit` names any cells that it leaves out
        draft.add(f"That leaves out {check.left_out} of them, with too few failures for a shape.")
    draft.methods.append(
        "The test of a common shape is a likelihood ratio, with Bartlett's (1937) correction."
    )
    if check.pvalue < POOR_FIT:
        draft.summary.append(
            f"The shape differs between the {cells}: {found}. The regression takes one shape for "
            "all, so its lives can be far off. Give it a formula with shape=."
        )
    return check.pvalue < REJECTION_LEVEL


def _write_shape_formula(draft: Draft, pvalue: float) -> bool:
    if pvalue < POOR_FIT:
        draft.summary.append(
            f"The formula of the shape does not fit ({p_value(pvalue)}), so the lives can be far "
            "off."
        )
    return pvalue < REJECTION_LEVEL
