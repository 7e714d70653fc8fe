"""A likelihood-ratio test for dropping each term."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import scipy

from pymc_censexp.engine.basis import Basis
from pymc_censexp.engine.model import LifeModel
from pymc_censexp.engine.newton import UnboundedError
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.regression.classical.fitting import model_to_maximise, why_unbounded
from pymc_censexp.regression.classical.ratio_tests import (
    RatioTest,
    as_table,
    check_testable,
    ratio_test,
    supremum,
)
from pymc_censexp.regression.formulas.covariates import Covariates
from pymc_censexp.regression.rows.observations import Observations
from pymc_censexp.regression.rows.shapes import coefficient_name
from pymc_censexp.types import Floats

_COLLINEAR = 1e-13


def drop_each_term(data: Observations) -> pd.DataFrame:
    """Compare the model without a term's interactions to the same without the term too."""
    check_testable(data)
    whole = model_to_maximise(data)
    try:
        return as_table(dict(_tests(data, whole)))
    except UnboundedError as error:
        raise NotEstimableError(why_unbounded(data, whole, error)) from None


def _tests(data: Observations, whole: LifeModel) -> Iterator[tuple[str, RatioTest]]:
    whole_peak = supremum(whole).loglik

    def test(
        with_columns: Callable[[Floats], LifeModel], larger: Floats, smaller: Floats
    ) -> RatioTest:
        if not smaller.shape[1]:  # nothing would be left
            return RatioTest(larger.shape[1], np.nan if larger.size else 0.0, np.nan)
        model = with_columns(larger)
        return ratio_test(
            model, with_columns(smaller), whole_peak if model.size == whole.size else None
        )

    for term, pair in _nested(data.covariates, data.basis, whole.columns):
        yield term, test(lambda columns: replace(whole, columns=columns), *pair)
    for name, formula in data.shape_formulas.items():
        for term, pair in _nested(formula.covariates, formula.basis, whole.shape_columns[name]):
            yield coefficient_name(name, term), test(partial(whole.with_shape_columns, name), *pair)


def _nested(
    covariates: Covariates, basis: Basis, columns: Floats
) -> Iterator[tuple[str, tuple[Floats, Floats]]]:
    """Yield the columns with each term and without it; a constant that they hold is kept."""
    to_theta = np.linalg.inv(basis.to_coef)
    constant = np.linalg.lstsq(columns, np.ones(len(columns)))[0]
    has_constant = np.allclose(columns @ constant, 1)

    def with_terms(terms: list[str]) -> Floats:
        kept = to_theta[:, [at for term in terms for at in covariates.term_columns[term]]]
        if has_constant:
            kept = np.column_stack([constant, kept])
        if kept.size:
            kept = scipy.linalg.orth(kept / np.linalg.norm(kept, axis=0), _COLLINEAR)
        return columns @ kept

    factors = covariates.term_factors
    for term in (x for x in factors if factors[x]):
        others = [x for x in factors if not factors[term] <= factors[x]]
        yield term, (with_terms([*others, term]), with_terms(others))
