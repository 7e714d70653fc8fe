import numpy as np
import pytest
from scipy import stats
from support import DESIGNS, example, expecting, raw_tests

import pymc_censexp as cx

pytestmark = pytest.mark.classical


@pytest.mark.slow
@pytest.mark.parametrize("loc", [None, 2.0])
@pytest.mark.parametrize("design", DESIGNS[:-1], ids=str)
def test_p_values_are_uniform(design, loc):
    pvalues = []
    for test in raw_tests(design, 600, seed=1):
        if len(test.failures) > 2:
            pvalues.append(cx.exponentiality_test(test, loc=loc).pvalue)
    assert stats.kstest(pvalues, "uniform").pvalue > 0.001


@pytest.mark.parametrize("shape", [0.5, 2.0])
def test_power_against_a_weibull(shape):
    lives = np.sort(np.random.default_rng(1).weibull(shape, (200, 40)))[:, :30]
    results = [cx.exponentiality_test(cx.LifeTest(x, cx.TypeII(40, 30)), loc=0) for x in lives]
    statistics, pvalues = np.transpose(results)
    assert np.mean(pvalues < 0.05) > 0.9
    assert np.sign(np.median(statistics)) == np.sign(shape - 1)


@expecting("Times rounded to 1")
def test_by_hand():
    # The times on test at the three failures are 3, 5 and 10, and P(U + U' < 0.8) = 0.32.
    result = cx.exponentiality_test(cx.LifeTest([1, 2, 7], cx.TypeII(3)), loc=0)
    assert result == pytest.approx((-0.2 / np.sqrt(2 / 12), 0.64))


@pytest.mark.parametrize(("terms", "tolerance"), [(10_000, 1e-9), (10_001, 1e-5)])
def test_normal_law_takes_over_smoothly(terms, tolerance):
    spacings = np.linspace(1.04, 0.96, terms + 1)
    times = np.cumsum(spacings / np.arange(terms + 1, 0, -1))
    result = cx.exponentiality_test(cx.LifeTest(times, cx.TypeII(terms + 1)), loc=0)
    total = np.cumsum(spacings)[:-1].sum() / spacings.sum()
    assert 0.01 < result.pvalue < 0.05
    assert result.pvalue == pytest.approx(
        2 * stats.irwinhall.cdf(terms - total, terms), abs=tolerance
    )


@pytest.mark.parametrize("test", [example(DESIGNS[-1]), cx.LifeTest([1, 2], cx.TypeII(2))])
def test_data_without_spacings_are_refused(test):
    with pytest.raises(cx.NotEstimableError, match="spacings"):
        cx.exponentiality_test(test)
