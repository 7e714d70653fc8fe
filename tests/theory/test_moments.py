import mpmath
import numpy as np
import pytest
from support import DESIGNS, assert_mean, raw_tests

import pymc_censexp as cx
from pymc_censexp import theory
from pymc_censexp.theory.laws.order_law import OrderLaw

pytestmark = pytest.mark.classical

TRUTH = {"loc": 2.0, "scale": 5.0}


def errors_of(estimator, tests, known):
    rows = []
    for test in tests:
        try:
            estimate = estimator(test, **({known: TRUTH[known]} if known else {}))
        except cx.NotEstimableError:
            continue
        rows.append([estimate.loc - 2, estimate.scale - 5])
    return np.array(rows)


@pytest.mark.slow
@pytest.mark.parametrize("known", [None, "loc", "scale"])
@pytest.mark.parametrize(
    "design",
    [cx.TypeI(4, 4.0), cx.Hybrid(6, 3, 5), cx.Hybrid(4, 2, 3, "last"), DESIGNS[3]],
    ids=str,
)
def test_exact_moments_of_the_mle_match_simulation(design, known):
    errors = errors_of(cx.mle, raw_tests(design, 1000, seed=1), known)
    table = theory.sampling_moments(design, "mle", known=known, **TRUTH)
    assert table.attrs["basis"].startswith("exact")
    assert_mean(errors, table.bias.to_numpy())
    assert_mean(errors**2, table.mse.to_numpy())


@pytest.mark.slow
def test_asymptotic_moments_with_both_unknown_match_simulation():
    design = cx.OrderStatistic(20, 10, 7.0)
    errors = errors_of(cx.mle, raw_tests(design, 200, seed=1, size=150), None)
    table = theory.sampling_moments(design, "mle", size=150, **TRUTH)
    assert_mean(errors, table.bias.to_numpy())
    assert_mean(errors**2, table.mse.to_numpy())


@pytest.mark.slow
@pytest.mark.parametrize("stop", ["first", "last"])
def test_operating_characteristic_matches_simulation(stop):
    design = cx.Hybrid(10, 4, 4.5, stop)
    outcomes = [
        (np.sum(test.failures <= 4.5) < 4, len(test.failures), test.records.time.max())
        for test in raw_tests(design, 4000, seed=1)
    ]
    expected = theory.operating_characteristic(design, 5, loc=2).iloc[0]
    assert_mean(outcomes, expected[["accept", "failures", "duration"]].to_numpy())
    assert theory.fisher_information(design, **TRUTH) == pytest.approx(expected.failures / 25)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.sampling_moments(DESIGNS[0], "umvue"), "has no umvue"),
        (lambda: theory.sampling_moments(DESIGNS[-1], "mle"), "size is the number of replicates"),
        (lambda: theory.sampling_moments(DESIGNS[-1], "mle", size=5), "not regular"),
        (lambda: theory.sampling_moments(DESIGNS[1], "mle", known="rate"), "known must be"),
        (lambda: theory.failures_needed(10, 90), "at most 1"),
        (lambda: cx.plan_hybrid(1, 2, alpha=0.1, beta=0.1, t_max=1), "must be below scale0"),
        (lambda: cx.plan_hybrid(1, 0.9999, alpha=0.1, beta=0.1, t_max=1), "100,000 failures"),
    ],
)
def test_impossible_requests(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(("n", "r"), [(1, 1), (10, 5), (50, 1), (50, 50), (51, 20), (400, 300)])
def test_both_tails_of_an_order_statistic_keep_their_digits(n, r):
    law = OrderLaw(n, r)
    for z in law.mean * np.array([1e-40, 1e-3, 0.5, 1, 1.01, 2, 30, 3000]):
        with mpmath.workdps(60):
            failed, survived = -mpmath.expm1(-z), mpmath.exp(-z)
            terms = [mpmath.binomial(n, k) * failed**k * survived ** (n - k) for k in range(n + 1)]
            tails = sum(terms[r:]), sum(terms[:r])
            logs = [mpmath.log(a) if a < b else mpmath.log1p(-b) for a, b in (tails, tails[::-1])]
        ours = [law.logcdf(z), law.logsf(z)]
        np.testing.assert_allclose(ours, np.array(logs, float), rtol=1e-11, atol=1e-300)
    assert law.logcdf(np.array([-1, 0, np.inf])).tolist() == [-np.inf, -np.inf, 0]
    assert law.logsf(np.array([-1, 0, np.inf])).tolist() == [0, 0, -np.inf]
