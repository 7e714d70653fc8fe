"""Reading what a regression's `loc` says of the threshold."""

import numpy as np

from pymc_censexp.data.records import Records
from pymc_censexp.engine.basis import Basis, CollinearError
from pymc_censexp.engine.thresholds import Known, Linear, Proportional, Rule, Shared
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.regression.formulas.covariates import Covariates


def read_rule(loc: float | str | None, terms: Covariates | None, rows: Records) -> Rule:
    """Return the rule; `terms` are those of `loc`, if it is a formula."""
    if terms:
        return _linear_rule(str(loc), terms, rows)
    if isinstance(loc, str):
        return _proportional_rule(loc, rows)
    return Shared() if loc is None else Known(loc)


def _proportional_rule(loc: str, rows: Records) -> Rule:
    if loc != "proportional":
        raise ValueError(
            f"loc must be a number, None, 'proportional' or a formula such as '~ lot'; got {loc!r}."
        )
    if rows.bound <= 0:
        raise ValueError(
            "loc='proportional' counts from time 0, so every failure must come after it."
        )
    return Proportional()


def _linear_rule(loc: str, terms: Covariates, rows: Records) -> Rule:
    if np.any(terms.offset):
        raise ValueError("The formula of loc takes no offset. Subtract it from the times.")
    Basis.of(terms.matrix, terms.names)  # which refuses collinear columns
    failed = terms.matrix[~rows.survived]
    try:
        Basis.of(failed if len(failed) else 0 * terms.matrix, terms.names)
    except CollinearError as error:
        raise NotEstimableError(
            f"The data cannot identify the threshold {loc!r}, because only failures bound it. "
            f"Among the rows that failed: {error.finding}. "
            "Merge the levels without failures, or use a simpler formula."
        ) from None
    return Linear(terms.names)
