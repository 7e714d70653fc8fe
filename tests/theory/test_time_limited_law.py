"""The exact law of the MLE, against the textbook alternating sums at 200 digits."""

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import pymc_censexp as cx

pytestmark = pytest.mark.classical


def chance_of_smaller_estimate(design, estimate, scale):
    n, rate = design.n, mp.mpf(design.t_max) / scale
    r, stop = getattr(design, "r", n), getattr(design, "stop", "first")

    def gamma_cdf(shape, total):
        return mp.gammainc(shape, 0, total, regularized=True) if total > 0 else 0

    def exactly(d, shape):
        """P(d failures by t_max, and the time on test to failure `shape` or t_max is small)."""
        if stats.binom.pmf(d, n, -np.expm1(-float(rate))) < 1e-14:
            return 0
        total = shape * mp.mpf(estimate) / scale
        return mp.binomial(n, d) * mp.fsum(
            (-1) ** k * mp.binomial(d, k) * mp.exp(-rate * (n - d + k)) * gamma_cdf(shape, left)
            for k in range(d + 1)
            if (left := total - rate * (n - d + k)) > 0
        )

    overtime = mp.fsum(exactly(d, r) for d in range(r))  # failure r comes after t_max
    if stop == "last":
        return overtime + mp.fsum(exactly(d, d) for d in range(r, n + 1))
    in_time = gamma_cdf(r, r * mp.mpf(estimate) / scale) - overtime
    return in_time + mp.fsum(exactly(d, d) for d in range(1, r))


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [
        cx.TypeI(3, 1.0),
        cx.TypeI(25, 0.6),
        cx.TypeI(40, 3.0),
        cx.Hybrid(10, 4, 0.5),
        cx.Hybrid(10, 1, 0.5),
        cx.Hybrid(10, 4, 0.5, "last"),
        cx.Hybrid(10, 10, 2.0, "last"),
        cx.Hybrid(120, 46, 0.48),
        cx.Hybrid(60, 23, 0.48, "last"),
        cx.Hybrid(500, 100, 0.22),
        cx.Hybrid(500, 25, 0.05, "last"),
    ],
    ids=str,
)
def test_limits_invert_the_exact_law(design):
    test = design.simulate(random_seed=1)
    estimate, limits = cx.mle(test, loc=0).scale, cx.confint(test, loc=0).loc["scale"]
    with mp.workdps(200):
        chances = [chance_of_smaller_estimate(design, estimate, x) for x in limits[:2]]
    np.testing.assert_allclose(np.array(chances, float), [0.975, 0.025], rtol=0, atol=1e-9)
