"""Rounded times, against counting the outcomes of raw lifetimes."""

import pickle
import warnings
from collections import Counter

import numpy as np
import pymc as pm
import pytest
from scipy import interpolate, optimize, stats
from support import (
    DESIGNS,
    MICE,
    QUIET,
    assert_mean,
    assert_same_law,
    draws,
    example,
    logp_and_slopes,
    run_by_sorting,
)

import pymc_censexp as cx
from pymc_censexp.compat import loo_fields
from pymc_censexp.distributions.rows.layout import log_orderings
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.theory.laws.order_law import OrderLaw

SMALL = [
    cx.TypeII(6, 3),
    cx.TypeII(5, 5, skip=2),
    cx.TypeII(8, 6, skip=2),
    cx.TypeI(3, 7.0),
    cx.Hybrid(5, 3, 7.0),
    cx.Hybrid(5, 2, 7.0, "last"),
    cx.Progressive([2, 1, 2]),
    cx.OrderStatistic(5, 3, 8.0),
    cx.OrderStatistic(3, 1, 7.0),
]
ROUND = {"nearest": np.round, "up": np.ceil, "down": np.floor}
ROUNDED_MICE = cx.LifeTest(MICE, cx.TypeII(15, 10), resolution=1)


def log_chance(test, loc, scale):
    likelihood = Likelihood(test)
    constant = likelihood.failures * OrderLaw(*test.rank).log_constant if test.rank else 0
    return likelihood(likelihood.origin - loc, scale) + log_orderings(test) + constant


def rounded(design, seed=3, step=2):
    size = {"size": 8} if isinstance(design, cx.OrderStatistic) else {}
    return design.simulate(2.3, 5.0, resolution=step, random_seed=seed, **size)


@pytest.mark.slow
@pytest.mark.classical
@pytest.mark.parametrize("rounding", ROUND)
@pytest.mark.parametrize("design", SMALL, ids=str)
def test_the_likelihood_is_the_chance_of_the_record(design, rounding):
    rng, runs, outcomes = np.random.default_rng(1), 8000, Counter()
    for _ in range(runs):
        times = run_by_sorting(design, 2.3, 5.0, rng)
        censored = (times == design.t_max) if isinstance(design, cx.OrderStatistic) else False
        outcomes[tuple(np.where(censored, times, 4 * ROUND[rounding](times / 4)))] += 1
    for times, count in outcomes.most_common(8):
        test = cx.LifeTest(times, design, resolution=4, rounding=rounding)
        chance = float(np.exp(log_chance(test, 2.3, 5.0)))
        assert stats.binomtest(count, runs, chance).pvalue > 1e-4, times


@pytest.mark.slow
@pytest.mark.parametrize("design", SMALL, ids=str)
def test_pymc_has_the_same_likelihood_and_reruns_the_test(design):
    for seed in (3, 4):
        test = rounded(design, seed)
        with pm.Model() as model:
            life = cx.likelihood("life", test, loc=pm.Flat("loc"), scale=pm.Flat("scale"))
        both = logp_and_slopes(model)
        for loc in (-1.0, min(test.records.bound, 6) - 0.7):
            point = {"loc": loc, "scale": 4.0}
            logp, slopes = both(point)
            assert logp == pytest.approx(log_chance(test, **point))
            expected = optimize.approx_fprime([loc, 4.0], lambda x, test=test: log_chance(test, *x))
            np.testing.assert_allclose(slopes, expected, atol=1e-4)
    with pm.Model():
        life = cx.likelihood("life", test, loc=2.3, scale=5)
    firsts = [run_by_sorting(design, 2.3, 5, np.random.default_rng(x))[:1] for x in range(600)]
    expected = [test.write_down(np.append(x, 7.0)[0]) for x in firsts]
    assert_mean(pm.draw(life, 600, random_seed=1)[:, 0] - expected, 0)


def chance_of_one_window(design, lower, upper, loc, scale):
    """At most `skip` units fail before the window, and at most n - r outlive it."""
    chances = np.diff([0, *stats.expon.cdf([lower, upper], loc, scale), 1])
    return sum(
        stats.multinomial.pmf([early, design.n - early - late, late], design.n, chances)
        for early in range(design.skip + 1)
        for late in range(design.n - design.r + 1)
    )


@pytest.mark.slow
@pytest.mark.parametrize("loc", [0.5, 3.99, 5.5])
def test_untimed_failures_and_survivors_can_meet_in_one_window(loc):
    designs = [cx.TypeII(8, 6, skip=2), cx.TypeII(8, 6, skip=2), cx.TypeII(9, 5, skip=4)]
    times = [[8] * 4, [8, 8, 12, 16], [8]]
    tests = [
        cx.LifeTest(x, design, resolution=4, rounding="up")
        for x, design in zip(times, designs, strict=True)
    ]
    ours = [log_chance(test, loc, 3.0) for test in tests]
    expected = [chance_of_one_window(design, 4, 8, loc, 3.0) for design in designs[::2]]
    np.testing.assert_allclose(np.exp(ours[::2]), expected, rtol=1e-11)
    with pm.Model() as model:
        cx.likelihood("life", tests, loc=pm.Flat("loc"), scale=pm.Flat("scale"))
    point = {"loc": loc, "scale": 3.0}
    np.testing.assert_allclose(model.compile_logp(model["life"], sum=False)(point)[0], ours)
    slopes = optimize.approx_fprime([loc, 3.0], lambda x: sum(log_chance(t, *x) for t in tests))
    np.testing.assert_allclose(model.compile_dlogp()(point), slopes, atol=1e-4)


def test_one_window_gives_an_estimate_and_an_interval_with_loc_known():
    design = cx.TypeII(8, 5, skip=3)
    test = cx.LifeTest([6, 6], design, resolution=1, rounding="up")
    scales = np.geomspace(0.3, 3000, 3001)
    chances = np.array([chance_of_one_window(design, 5, 6, 0, x) for x in scales[::10]])
    density = np.exp(interpolate.CubicSpline(np.log(scales[::10]), np.log(chances))(np.log(scales)))
    assert cx.mle(test, loc=0).scale == pytest.approx(scales[density.argmax()], rel=2e-3)
    limits = np.interp([0.025, 0.975], (np.cumsum(density) - density / 2) / density.sum(), scales)
    ours = cx.confint(test, loc=0, method="conditional").loc["scale", ["lower", "upper"]]
    np.testing.assert_allclose(ours.astype(float), limits, rtol=1e-4)
    default = cx.confint(test, loc=0).loc["scale"]
    assert 0.9 * limits[0] < default.lower < limits[0] < limits[1] < default.upper < 1.1 * limits[1]
    with pytest.raises(ValueError, match="1,001 failures were not timed"):
        cx.LifeTest([6], cx.TypeII(2000, 1002, skip=1001), resolution=1)


@pytest.mark.slow
@pytest.mark.classical
@pytest.mark.parametrize("loc", [None, 0.0])
@pytest.mark.parametrize("design", DESIGNS, ids=str)
def test_the_mle_is_the_maximum(design, loc):
    test = rounded(design, step=0.5)
    ours = cx.mle(test, loc=loc)

    def fall(x):
        with np.errstate(all="ignore"):
            return -np.nan_to_num(
                log_chance(test, x[0] if loc is None else loc, np.exp(x[1])), nan=-1e9
            )

    best = optimize.minimize(fall, [0, 1], method="Nelder-Mead", options={"xatol": 1e-8})
    assert fall([ours.loc, np.log(ours.scale)]) <= best.fun + 1e-9
    if loc is not None:
        bend = np.diff([fall([0, np.log(ours.scale) + x]) for x in (-1e-3, 0, 1e-3)], 2) / 1e-6
        assert ours.se["scale"] == pytest.approx(ours.scale / np.sqrt(bend[0]), rel=1e-4)


@pytest.mark.classical
@pytest.mark.parametrize("loc", [None, 1.0])
@pytest.mark.parametrize("design", [*DESIGNS[1:4], DESIGNS[6]], ids=str)
def test_fine_rounding_gives_the_exact_answers(design, loc):
    exact = example(design)
    fine = cx.LifeTest(exact.failures, design, resolution=1e-7)
    ours, theirs = (cx.confint(x, loc=loc, times=[2, 6]) for x in (fine, exact))
    np.testing.assert_allclose(ours.iloc[:, :2], theirs.iloc[:, :2], rtol=1e-4, atol=1e-4)
    assert not ours.exact.any()
    assert cx.mle(fine, loc=loc).se == pytest.approx(cx.mle(exact, loc=loc).se, rel=1e-3)


def test_records_are_windows_and_pickle():
    ours = cx.LifeTest.from_records([3, 5, 9], [1, 1, 0], resolution=2, rounding="up")
    assert ours.records.same_as(cx.LifeTest.from_intervals([1, 3, 9], [3, 5, np.inf]).records)
    for test in (ours, ROUNDED_MICE):
        assert cx.mle(pickle.loads(pickle.dumps(test))) == cx.mle(test)
    assert ROUNDED_MICE.failures.tolist() == MICE
    assert cx.datasets.hamelin() != ROUNDED_MICE


@pytest.mark.slow
@pytest.mark.compiled
@pytest.mark.filterwarnings("error::UserWarning", "ignore:Estimated shape")
def test_everything_takes_a_rounded_test():
    test = ROUNDED_MICE
    idata = cx.fit(
        test, log_likelihood=True, posterior_predictive=True, chains=2, random_seed=1, **QUIET
    )
    grid = cx.fit(test, route="quadrature", random_seed=1)
    for name in ("loc", "scale"):
        assert_same_law(idata["posterior"][name], grid["posterior"][name])
    total = idata["log_likelihood"]["life"].sum("unit").to_numpy().ravel() + log_orderings(test)
    np.testing.assert_allclose(total, log_chance(test, draws(idata, "loc"), draws(idata, "scale")))
    assert not np.any(idata["posterior_predictive"]["life"] % 1)
    assert idata["observed_data"]["life"].values.tolist() == [*MICE, *[12] * 5]
    assert cx.compare(idata, test).estimate["scale", "umvue"] == pytest.approx(52 / 9)
    assert np.isfinite(cx.loo(grid, test)[loo_fields()[0]]).all()
    assert cx.plot_reliability(grid, test).lines
    assert cx.plot_ttt(test).lines
    with pytest.warns(UserWarning, match="not unbiased"):
        assert "not unbiased" in repr(cx.umvue(test))


@pytest.mark.parametrize("unit", [1, 0.1, 24, 1 / 60])
def test_unstated_rounding_warns_once_if_it_matters(unit):
    times, design = unit * np.array(MICE), cx.TypeII(15, 10)
    test = cx.LifeTest(times, design)
    idata = cx.fit(cx.LifeTest(times, design, resolution=0), random_seed=1)
    for call in (cx.confint, cx.fit, lambda test: cx.compare(idata, test)):
        with pytest.warns(UserWarning, match=f"resolution={unit:.6g},") as caught:
            call(test)
        assert [x.filename for x in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        cx.confint(cx.LifeTest(times, design, resolution=0))
        cx.confint(test, loc=0)
        cx.confint(cx.LifeTest(unit * np.array([310, 472, 905, 1204]), cx.TypeII(6, 4)))


@pytest.mark.parametrize(("origin", "unit"), [(0, 1e-6), (0, 1e-12), (5, 1e-6)])
def test_exact_times_next_to_a_whole_number_do_not_look_rounded(origin, unit):
    test = cx.TypeII(20, 12).simulate(2, 5, random_seed=1)
    moved = cx.LifeTest(origin + unit * test.failures, test.design)
    limits = [cx.confint(x).loc["scale", ["lower", "upper"]].to_numpy(float) for x in (test, moved)]
    np.testing.assert_allclose(limits[1], unit * limits[0], 1e-8)
    assert cx.exponentiality_test(moved).pvalue == pytest.approx(
        cx.exponentiality_test(test).pvalue
    )


@pytest.mark.slow
@pytest.mark.classical
@pytest.mark.parametrize(("step", "rounding"), [(0.02, "up"), (0.03, "nearest"), (0.5, "nearest")])
def test_the_exponentiality_test_holds_its_size_or_warns(step, rounding):
    rng, silent = np.random.default_rng(1), 0
    for _ in range(1000):
        test = cx.TypeII(30, 20).simulate(resolution=step, rounding=rounding, random_seed=rng)
        with warnings.catch_warnings(record=True, action="always") as caught:
            silent += cx.exponentiality_test(test, loc=0).pvalue < 0.05 and not caught
    assert silent < 70
    assert bool(caught) == (step == 0.5)


@pytest.mark.slow
@pytest.mark.classical
def test_a_study_can_round():
    table = cx.simulate_study(
        cx.TypeII(12, 8), resolution=0.2, rounding="up", known="loc", replicates=200, random_seed=1
    )
    bias = table.bias["scale"]
    assert bias["umvue"] - bias["mle"] == pytest.approx(0.1 * 12 / 8, abs=0.02)
    assert table.coverage.min() > 0.9


@pytest.mark.parametrize(
    ("times", "design", "options", "message"),
    [
        ([1, 2], cx.TypeII(2), {"resolution": -1}, "0 or more"),
        ([1, 2], cx.TypeII(2), {"rounding": "up"}, "needs the resolution"),
        ([1, 2], cx.TypeII(2), {"resolution": 1, "rounding": "even"}, "one of"),
        ([1, 1.5], cx.TypeII(3, 2), {"resolution": 1}, "closer than"),
        ([1, 5], cx.TypeI(3, 5), {"resolution": 1, "rounding": "down"}, "came after t_max"),
    ],
)
def test_refusals(times, design, options, message):
    with pytest.raises(ValueError, match=message):
        cx.LifeTest(times, design, **options)


@pytest.mark.parametrize("order", ["sorted", "shuffled"])
def test_rounding_is_seen_among_very_many_failures(order):
    rng = np.random.default_rng(1)
    times = np.sort(np.ceil(rng.exponential(5000, 200_000)))
    times[5000:] += rng.random(195_000)  # only the earliest, which bound loc, are looked at
    test = cx.LifeTest.from_records(times if order == "sorted" else rng.permutation(times))
    with pytest.warns(UserWarning, match="look rounded to 1,"):
        cx.confint(test, min_loc=0)
