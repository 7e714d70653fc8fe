import multiprocessing
import tracemalloc
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from scipy import stats
from support import reference

import pymc_censexp as cx
from pymc_censexp.study.choice import experiment_of
from pymc_censexp.study.experiments import Options
from pymc_censexp.study.time_limited import SimulatedTests

pytestmark = pytest.mark.classical

GROUPS = cx.TypeIIGroups("~ x", {"x": [-2, -1, 0, 1, 2]}, r=2)


def assert_within_error(row, **expected):
    for name, value in expected.items():
        assert abs(row[name] - value) < 4 * row[f"{name}_se"], name


@pytest.mark.parametrize("known", [None, "loc", "scale"])
@pytest.mark.parametrize("design", [cx.TypeII(30, 20), cx.TypeII(12, 9, skip=3)], ids=str)
def test_failure_limited_studies_match_theory(design, known):
    table = cx.simulate_study(design, loc=2, scale=5, known=known, replicates=10_000, random_seed=1)
    for (quantity, method), row in table.iterrows():
        if method != "posterior":
            exact = cx.theory.sampling_moments(design, method, scale=5, known=known)
            assert_within_error(row, **exact.loc[quantity])
        if known != "scale":
            assert_within_error(row, coverage=0.95)


@pytest.mark.slow
def test_shape_posterior_mean_and_bounded_memory():
    tracemalloc.start()
    table = cx.simulate_study(cx.TypeII(30, 20), replicates=10**6, random_seed=1, progressbar=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**24
    skewness, kurtosis = stats.gamma.stats(19, moments="sk")
    assert_within_error(
        table.loc["scale", "posterior"], bias=1 / 18, skewness=skewness, kurtosis=kurtosis
    )


def test_monte_carlo_errors_are_the_spread_between_studies():
    rows = [
        cx.simulate_study(cx.TypeII(30), methods=["mle"], replicates=5000, random_seed=seed).loc[
            "scale", "mle"
        ]
        for seed in range(150)
    ]
    for name in ("bias", "variance", "mse", "skewness", "kurtosis", "coverage"):
        spread = np.std([row[name] for row in rows])
        assert np.mean([row[f"{name}_se"] for row in rows]) == pytest.approx(spread, rel=0.25), name


def test_replicates_without_an_estimate_are_counted():
    design = cx.Hybrid(4, 3, 0.3)
    table = cx.simulate_study(design, known="loc", replicates=1500, random_seed=1)
    row = table.loc["scale", "mle"]
    assert stats.binomtest(int(row.no_estimate), 1500, np.exp(-1.2)).pvalue > 0.001
    assert_within_error(row, **cx.theory.sampling_moments(design, "mle", known="loc").loc["scale"])
    assert table.no_estimate["scale", "posterior"] > row.no_estimate


@pytest.mark.slow
def test_a_row_of_zacks_table_5_3():
    design, expected = cx.OrderStatistic(30, 27, 90), reference("zacks_table_5_3")
    table = cx.simulate_study(design, scale=40, known="loc", size=20, replicates=400, random_seed=1)
    for row in expected.query("m == 20 and theta == 40").itertuples():
        method, name = row.quantity.replace("mean", "bias").split("_")
        ours, value = table.loc["scale", method], row.recomputed - 40 * (name == "bias")
        assert abs(ours[name] - value) < 4 * np.hypot(ours[f"{name}_se"], row.recomputed_se)
    assert_within_error(table.loc["scale", "posterior"], coverage=0.95)


def test_a_column_of_alis_tables():
    scale = np.exp(1 + 0.5 * np.arange(-2, 3))
    table = cx.simulate_study(GROUPS, scale=scale, replicates=20_000, random_seed=1)
    assert table.truth["x", "ml"] == pytest.approx(0.5)
    for term, exact in GROUPS.sampling_moments("swls").iterrows():
        assert_within_error(table.loc[term, "swls"], **exact.drop("nominal_variance"))
    for row in reference("ali_ml_moments").query("g == 5 and r == 2").dropna().itertuples():
        ours = table.loc[{"beta0": "Intercept", "beta1": "x"}[row.coefficient], "ml"]
        name = row.quantity.removeprefix("excess_")
        assert abs(ours[name] - row.recomputed) < 4 * np.hypot(
            ours[f"{name}_se"], row.recomputed_se
        )


def studies(executor=None):
    options = {"random_seed": 1, "executor": executor, "progressbar": False}
    return [
        cx.simulate_study(cx.TypeII(30, 20), replicates=35_000, **options),
        cx.simulate_study(cx.TypeI(8, 1), known="loc", replicates=250, **options),
        cx.simulate_study(GROUPS, replicates=4500, **options),
    ]


@pytest.mark.slow
def test_a_process_pool_changes_no_digit():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert all(one.equals(two) for one, two in zip(studies(pool), studies(), strict=True))


@pytest.mark.slow
def test_a_dask_cluster_changes_no_digit():
    from dask.distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        theirs = studies(client.get_executor())
    assert all(one.equals(two) for one, two in zip(theirs, studies(), strict=True))


def test_methods_that_do_not_exist_are_refused():
    with pytest.raises(cx.NotEstimableError, match=r"has no \['umvue'\]"):
        cx.simulate_study(cx.TypeI(5, 1), methods=["umvue"])


@pytest.mark.parametrize("known", [None, "loc", "scale"])
@pytest.mark.parametrize(
    "design",
    [cx.TypeI(4, 5), cx.Hybrid(9, 4, 5), cx.Hybrid(9, 4, 5, "last"), cx.TypeI(10**9, 2 + 4e-8)],
    ids=str,
)
def test_time_limited_batches_match_theory(design, known):
    table = cx.simulate_study(
        design, loc=2, scale=5, known=known, replicates=20_000, prob=None, random_seed=1
    )
    exact = cx.theory.sampling_moments(design, "mle", loc=2, scale=5, known=known)
    for quantity, row in table.xs("mle", level="method").iterrows():
        assert_within_error(row, bias=exact.bias[quantity])


@pytest.mark.slow
@pytest.mark.parametrize(
    "design", [cx.TypeI(4, 5), cx.Hybrid(9, 4, 5), cx.Hybrid(9, 4, 5, "last")], ids=str
)
def test_batched_coverage_is_that_of_confint(design):
    study = experiment_of(design, 5, Options(loc=2, known="loc", prob=0.7))
    covered = study.run(("mle",), np.random.default_rng(1), 60)["mle"][1][0]
    tests = SimulatedTests.draw(
        design, 2, 5, np.random.default_rng(1), (60, design.failure_range[1])
    )
    for times, failures, ours in zip(tests.times, tests.failures, covered, strict=True):
        limits = cx.confint(cx.LifeTest(times[:failures], design), 0.7, loc=2).iloc[0]
        assert ours == (limits.lower <= 5 <= limits.upper)
