"""Each density against mpmath, quadrature and raw lifetimes."""

import itertools

import mpmath as mp
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.logprob.utils import ParameterValueError
from scipy import integrate, stats
from support import run_by_sorting

import pymc_censexp as cx


def distribution(design, loc, scale, **kwargs):
    if isinstance(design, cx.TypeII):
        options = {"n": design.n, "r": design.r, "skip": design.skip}
        return cx.TypeIIExponential.dist(loc, scale, **options, **kwargs)
    if isinstance(design, cx.Progressive):
        return cx.ProgressiveExponential.dist(loc, scale, removals=design.removals, **kwargs)
    if isinstance(design, cx.TypeI):  # one unit
        return cx.TypeIExponential.dist(loc, scale, t_max=design.t_max, **kwargs)
    kind = cx.HybridExponential if isinstance(design, cx.Hybrid) else cx.OrderStatisticExponential
    return kind.dist(loc, scale, **vars(design), **kwargs)


def exact_logp(design, value, loc, scale):
    """The log density as the papers write it."""

    def survival(x):
        return mp.exp(-max(mp.mpf(x) - loc, 0) / scale)

    def timed(times):
        return mp.fprod(survival(x) / scale for x in times)

    n = design.n
    if isinstance(design, cx.TypeI):
        return mp.log(survival(value) if value == design.t_max else timed([value]))
    if isinstance(design, cx.OrderStatistic):
        q, r = survival(value), design.r
        if value == design.t_max:
            return mp.log(sum(mp.binomial(n, j) * (1 - q) ** j * q ** (n - j) for j in range(r)))
        return mp.log(r * mp.binomial(n, r) * (1 - q) ** (r - 1) * q ** (n - r) * timed([value]))
    if isinstance(design, cx.TypeII):
        untimed = (1 - survival(value[0])) ** design.skip / mp.factorial(design.skip)
        later = survival(value[-1]) ** (n - design.r)
        return mp.log(mp.ff(n, design.r) * untimed * timed(value) * later)
    if isinstance(design, cx.Progressive):
        density = 1
        for x, removed in zip(value, design.removals, strict=True):
            density, n = density * n * timed([x]) * survival(x) ** removed, n - removed - 1
        return mp.log(density)
    required = design.r * (design.stop == "last")
    failures = [x for i, x in enumerate(value) if x < design.t_max or i < required]
    d = len(failures)
    return mp.log(mp.ff(n, d) * timed(failures) * survival(value[-1]) ** (n - d))


LIMITS = [0.01, 0.1, 1, 1.8, 3, 10, 225, 1000]
CASES = {
    cx.TypeI(1, 800): [(3, 2, 5), (799, 0, 1), (800, 0, 1), (800, 900, 1)],
    cx.TypeII(15, 3): [
        ([6, 6, 7], 5, 4),
        ([1e9 + 1, 1e9 + 2, 1e9 + 4], 1e9, 2),
        ([1, 2, 800], 0, 1),
    ],
    cx.TypeII(10**9, 1): [([3e-9], 0, 1)],
    cx.TypeII(10**9, 5, skip=3): [([1e-9, 2e-9], 0, 1)],
    cx.TypeII(4, skip=2): [([3, 9], 2, 5), ([800, 900], 0, 1), ([1e-12, 1], 0, 1)],
    cx.Progressive([2, 0, 3]): [([4, 9, 11], 2, 5), ([1, 1, 800], 0, 1)],
    cx.Hybrid(9, 3, 800): [
        ([3, 4, 7], 2, 5),
        ([3, 800, 800], 0, 1),
        ([800, 800, 800], 0, 1),
        ([800, 800, 800], 900, 1),
    ],
    cx.Hybrid(4, 2, 8, "last"): [
        ([3, 4, 7, 7.5], 2, 5),
        ([3, 4, 8, 8], 2, 5),
        ([3, 900, 900, 900], 0, 1),
        ([20, 30, 30, 30], 10, 1),
    ],
    **{
        cx.OrderStatistic(30, r, 90): [
            *((value, 0, 90 / limit) for value in (90, 45) for limit in LIMITS),
            (90, 95, 1),
        ]
        for r in (1, 27, 30)
    },
    cx.OrderStatistic(10**9, 3): [(5e-9, 0, 1)],
    cx.OrderStatistic(10**9, 2000, 2e-6): [(1e-6, 0, 1), (2e-6, 0, 1)],
}


@pytest.mark.slow
@pytest.mark.compiled
@pytest.mark.parametrize("design", CASES, ids=str)
def test_logp_and_gradient_match_mpmath(design):
    loc, scale = pt.dscalars("loc", "scale")
    dist = distribution(design, loc, scale)
    value = pt.tensor(shape=(None,) * dist.ndim)
    logp = pm.logp(dist, value)
    ours = pm.compile([value, loc, scale], [logp, *pt.grad(logp, [loc, scale])])
    for x, *point in CASES[design]:
        with mp.workdps(120):
            expected = [
                float(mp.diff(lambda *p, x=x: exact_logp(design, x, *p), point, order))
                for order in ((0, 0), (1, 0), (0, 1))
            ]
        np.testing.assert_allclose(
            ours(x, *point), expected, rtol=1e-10, atol=1e-90, err_msg=str(x)
        )


def density_of(design):
    dist = distribution(design, 2.0, 5.0)
    value = pt.tensor(shape=(None,) * (dist.ndim + 1))
    logp = pytensor.function([value], pm.logp(dist, value))
    return lambda *columns: np.exp(logp(np.stack(columns, -1) if dist.ndim else columns[0]))


def integral(function, lower, upper):
    return integrate.cubature(function, lower, upper, rtol=1e-9).estimate


@pytest.mark.parametrize("design", [cx.TypeI(1, 7), cx.OrderStatistic(6, 3, 5.5)], ids=str)
def test_scalar_densities_integrate_to_one_and_to_logcdf(design):
    density = density_of(design)
    middle, whole = (integral(lambda x: density(x[:, 0]), [2], [end]) for end in (4, design.t_max))
    assert whole + density([design.t_max])[0] == pytest.approx(1, rel=1e-8)
    logcdf = pm.logcdf(distribution(design, 2.0, 5.0), [1, 2, 4, design.t_max, np.inf])
    assert np.exp(logcdf.eval()) == pytest.approx([0, 0, middle, 1, 1])


@pytest.mark.parametrize(
    "design", [cx.TypeII(5, 2), cx.TypeII(5, 4, skip=2), cx.Progressive([2, 1])], ids=str
)
def test_vector_densities_integrate_to_one(design):
    density = density_of(design)
    total = integral(lambda x: density(x[:, 0], x.sum(axis=1)), [2, 0], [np.inf, np.inf])
    assert total == pytest.approx(1, rel=1e-8)


@pytest.mark.parametrize("design", [cx.Hybrid(5, 2, 4), cx.Hybrid(2, 1, 4, "last")], ids=str)
def test_hybrid_densities_integrate_to_one(design):
    density = density_of(design)

    def both_in_time(x):
        first, share = x.T
        return (4 - first) * density(first, first + share * (4 - first))

    total = integral(both_in_time, [2, 0], [4, 1])
    total += integral(lambda x: density(x[:, 0], np.full(len(x), 4.0)), [2], [4])
    if design.stop == "first":
        total += density([4.0], [4.0])[0]
    else:
        total += integral(lambda x: density(x[:, 0], x[:, 0]), [4], [np.inf])
    assert total == pytest.approx(1, rel=1e-8)


def test_order_statistic_logcdf_in_both_tails():
    times = np.array([1e-8, 0.01, 1, 3, 10, 100])
    ours = pm.logcdf(cx.OrderStatisticExponential.dist(0, 1, n=30, r=27), times).eval()
    with mp.workdps(250):
        exact = [mp.log(mp.betainc(27, 4, 0, -mp.expm1(-t), regularized=True)) for t in times]
    np.testing.assert_allclose(ours, np.array(exact, float), rtol=1e-11)


def test_shifted_exponential_matches_scipy():
    dist, law = cx.ShiftedExponential.dist(2, 5), stats.expon(2, 5)
    times, chances = np.array([-np.inf, 1, 2, 2 + 1e-12, 7, 4000, np.inf]), [0, 1e-20, 0.3, 1, 1.5]
    for ours, theirs in [
        (pm.logp(dist, times), law.logpdf(times)),
        (pm.logcdf(dist, times), law.logcdf(times)),
        (pm.logccdf(dist, times), law.logsf(times)),
        (pm.icdf(dist, chances), law.ppf(chances)),
    ]:
        np.testing.assert_allclose(ours.eval(), theirs, rtol=1e-12)
    assert stats.kstest(pm.draw(dist, 3000, random_seed=1), law.cdf).pvalue > 0.001


def test_shifted_exponential_composes_with_censored_and_truncated():
    dist, law = cx.ShiftedExponential.dist(2, 5), stats.expon(2, 5)
    censored = pm.logp(pm.Censored.dist(dist, lower=3, upper=4000), [3, 9, 4000])
    assert censored.eval() == pytest.approx([law.logcdf(3), law.logpdf(9), law.logsf(4000)])
    truncated, within = pm.Truncated.dist(dist, 3, 9, size=2000), stats.truncexpon(6 / 5, 3, 5)
    assert pm.logp(truncated, 4).eval() == pytest.approx(within.logpdf(4))
    assert stats.kstest(pm.draw(truncated, random_seed=1), within.cdf).pvalue > 0.001


@pytest.mark.parametrize(
    "design",
    [
        cx.TypeI(1, 7),
        cx.TypeII(7, 3),
        cx.TypeII(7, 6, skip=3),
        cx.Hybrid(7, 4, 5),
        cx.Hybrid(5, 3, 6, "last"),
        cx.Progressive([2, 0, 3]),
        cx.OrderStatistic(6, 3, 5.5),
    ],
    ids=str,
)
def test_draws_match_sorted_raw_lifetimes(design):
    rng, dist = np.random.default_rng(1), distribution(design, 2.0, 5.0, size=3000)
    ours = pm.draw(dist, random_seed=2)
    assert np.isfinite(pm.logp(dist, ours).eval()).all()
    ours, theirs = ours.reshape(3000, -1), []
    for _ in range(3000):
        times = run_by_sorting(design, 2, 5, rng)
        stop = max([getattr(design, "t_max", 0), *times])
        theirs.append(np.append(times, np.full(ours.shape[1] - len(times), stop)))
    for statistic in (np.asarray, lambda x: np.ptp(x, axis=1)):
        assert (
            stats.ks_2samp(statistic(ours), statistic(theirs), method="asymp").pvalue.min() > 0.001
        )


@pytest.mark.parametrize(
    ("design", "values"),
    [
        (cx.TypeI(1, 7), [1, 8, np.inf, np.nan]),
        (cx.OrderStatistic(6, 3, 7), [1, 8, np.inf, np.nan]),
        (cx.TypeII(5, 2), [[1, 3], [4, 3], [3, np.inf]]),
        (cx.TypeII(5, 3, skip=1), [[1, 3], [2, 3], [4, 3]]),
        (cx.Progressive([1, 1]), [[1, 3], [4, 3]]),
        (cx.Hybrid(5, 2, 7), [[1, 3], [4, 3], [3, 8], [7, 3], [1, 7]]),
        (cx.Hybrid(3, 2, 7, "last"), [[1, 3, 7], [3, 4, 8], [3, 8, 9]]),
    ],
    ids=str,
)
def test_impossible_values_and_invalid_parameters(design, values):
    values = np.array(values, float)
    with np.errstate(all="ignore"):
        assert np.isneginf(pm.logp(distribution(design, 2, 5), values).eval()).all()
        with pytest.raises(ParameterValueError, match="scale > 0"):
            pm.logp(distribution(design, 2, -5), values).eval()


@pytest.mark.parametrize(
    "design", [d for d in CASES if d.n < 100 and getattr(d, "r", 2) not in (1, 30)], ids=str
)
def test_batches_broadcast_and_start_inside_the_support(design):
    locs, scales = np.array([[0.0], [1.0]]), np.array([3.0, 4.0, 500.0])
    dist = distribution(design, locs, scales)
    start = pm.distributions.distribution.support_point(dist).eval()
    assert start.shape[:2] == (2, 3)
    assert start.shape == pm.draw(dist, random_seed=1).shape
    logp = pm.logp(dist, start).eval()
    for i, j in itertools.product(range(2), range(3)):
        with mp.workdps(50):
            expected = exact_logp(design, start[i, j], locs[i, 0], scales[j])
        assert logp[i, j] == pytest.approx(float(expected))
