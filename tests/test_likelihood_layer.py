"""The two forms of a row's log-likelihood agree with each other, and with SciPy."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import pymc_censexp as cx
from pymc_censexp.data.records import Rank, Records
from pymc_censexp.engine import rows as numeric
from pymc_censexp.engine import symbolic
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.families.law import Law

INF = np.inf
# Exact, survivor, early survivor, window, left-censored, and three late entries.
ROWS = Records.of(
    [4, 9, 1, 3, -INF, 6, 8, 5],
    [4, INF, INF, 7, 5, 6, INF, 6],
    [1, 3, 2, 2, 1, 1, 4, 2],
    [-INF] * 5 + [1, 5, 4],
)


@pytest.mark.slow
@pytest.mark.parametrize("rank", [None, Rank(5, 1), Rank(6, 4)])
@pytest.mark.parametrize("loc", [0.0, 2.0, 3.5, 4.5])
def test_both_forms_on_every_kind_of_row(loc, rank):
    scale, (n, r) = np.linspace(2, 9, len(ROWS)), rank or (1, 1)
    unit, order = stats.expon(loc, scale), stats.beta(r, n - r + 1)
    entered, lower, upper = (order.sf(unit.cdf(t)) for t in (ROWS.entry, ROWS.lower, ROWS.upper))
    density = order.pdf(unit.cdf(ROWS.lower)) * unit.pdf(ROWS.lower)
    with np.errstate(divide="ignore"):
        expected = np.log(np.where(ROWS.exact, density, lower - upper) / entered)
    np.testing.assert_allclose(numeric.row_terms(ROWS, Law(loc, scale), rank), expected, 1e-10)

    parameters = pt.dscalar(), pt.dvector()
    life = symbolic.Exponential(*parameters)
    life = symbolic.Ranked(life, pt.as_tensor(n), pt.as_tensor(r)) if rank else life
    terms = symbolic.row_terms(life, *map(pt.as_tensor, (ROWS.lower, ROWS.upper, ROWS.entry)))
    values, *slopes = pytensor.function(parameters, [terms, *pt.grad(terms.sum(), parameters)])(
        loc, scale
    )
    np.testing.assert_allclose(values, expected, 1e-10)
    assert loc > ROWS.bound or np.isfinite(np.hstack(slopes)).all()


def test_the_whole_likelihood_is_the_sum_of_its_rows():
    terms = numeric.row_terms(ROWS, Law(np.array([[0.0], [3.5]]), 5.0))
    whole = Likelihood(cx.LifeTest.of_rows(ROWS))(np.array([4, 0.5]), 5.0)
    np.testing.assert_allclose(whole, terms @ ROWS.count)
