"""The distributions as parts of a PyMC model."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats
from support import DESIGNS, MICE, QUIET, assert_same_law, divergent_share, example, expecting

import pymc_censexp as cx
from pymc_censexp.compat import build_result
from pymc_censexp.engine.exponential.likelihood import Likelihood

# Each distribution, with keywords that suit both sets of data.
OBSERVED = [
    (cx.ShiftedExponential, {}, [3, 4, 9], [3, 5]),
    (cx.TypeIExponential, {"t_max": 9}, [3, 4, 9], [3, 9]),
    (cx.TypeIIExponential, {"n": 8}, [3, 4, 9], [3, 5]),
    (cx.TypeIIExponential, {"n": 8, "skip": 2}, [3, 4, 9], [3, 5]),
    (cx.HybridExponential, {"n": 8, "r": 3, "t_max": 9}, [[3, 4, 9]], [[3, 9, 9], [3, 4, 5]]),
    (cx.ProgressiveExponential, {"removals": [1, 0, 2]}, [[3, 4, 9]], [[3, 5, 6], [4, 4, 5]]),
    (cx.OrderStatisticExponential, {"n": 5, "r": 2, "t_max": 9}, [3, 4, 9], [3, 9]),
]


def observed_logp(model, **point):
    return float(model.compile_fn(model.observedlogp, on_unused_input="ignore")(point))


def every_distribution():
    """Build a model with its own (loc, scale) for each design, observed through `likelihood`."""
    with pm.Model() as model:
        for index, test in enumerate(map(example, SAMPLED)):
            loc = cx.Threshold(f"loc{index}", pm.Normal.dist(2, 1), below=test)
            scale = pm.LogNormal(f"scale{index}", 1.5, 0.5)
            cx.likelihood(f"life{index}", test, loc=loc, scale=scale)
        scale = pm.LogNormal("scale", 1.5, 0.5)
        cx.ShiftedExponential("complete", 2, scale, observed=[3, 4, 9])
        cx.TypeIExponential("limited", 2, scale, t_max=[1, 9, 12], observed=[1, 4, 12])
    return model


SAMPLED = [DESIGNS[i] for i in (3, 4, 5, 6, 7)]


@pytest.mark.slow
@pytest.mark.compiled
@pytest.mark.parametrize("sampler", ["pymc", "nutpie", "numpyro"])
def test_every_sampler_finds_the_posterior(sampler):
    idata = pm.sample(
        chains=2, model=every_distribution(), nuts_sampler=sampler, random_seed=1, **QUIET
    )
    assert divergent_share(idata) < 0.005
    rng = np.random.default_rng(1)
    for index, test in enumerate(map(example, SAMPLED)):
        # Independent draws by resampling the prior with the NumPy likelihood.
        loc, scale = rng.normal(2, 1, 200_000), rng.lognormal(1.5, 0.5, 200_000)
        possible = loc < test.records.bound
        loc, scale = loc[possible], scale[possible]
        weights = np.exp(Likelihood(test)(test.records.bound - loc, scale))
        chosen = rng.choice(len(loc), (2, 1000), p=weights / weights.sum())
        assert_same_law(idata["posterior"][f"loc{index}"], loc[chosen])
        assert_same_law(idata["posterior"][f"scale{index}"], scale[chosen])


@pytest.mark.slow
def test_printing_predictive_draws_and_variational_fit():
    model = every_distribution()
    for name in ("Threshold", "TypeII", "Hybrid", "Progressive", "OrderStatistic", "Shifted"):
        assert name in model.str_repr()
        assert name in model.str_repr("latex")
    prior = pm.sample_prior_predictive(50, model=model, random_seed=1)
    for name, observed in prior["observed_data"].items():
        assert prior["prior_predictive"][name].shape == (1, 50, *observed.shape)
    approximation = pm.fit(
        600,
        model=model,
        random_seed=1,
        progressbar=False,
        obj_optimizer=pm.adam(learning_rate=0.05),
    )
    assert approximation.hist[-200:].mean() < approximation.hist[:200].mean()


@pytest.mark.parametrize(("kind", "keywords", "first", "second"), OBSERVED)
def test_data_of_a_new_length(kind, keywords, first, second):
    def build(observe):
        with pm.Model() as model:
            kind("life", 2, pm.LogNormal("scale"), **keywords, observed=observe())
        return model

    model = build(lambda: pm.Data("data", np.array(first, float)))
    pm.set_data({"data": second}, model=model)
    expected = observed_logp(build(lambda: second), scale_log__=1.0)
    assert observed_logp(model, scale_log__=1.0) == pytest.approx(expected)
    idata = build_result(
        {
            "posterior": xr.Dataset(
                {"scale": (("chain", "draw"), [[np.e] * 3])}, {"chain": [0], "draw": [0, 1, 2]}
            )
        }
    )
    options = {"model": model, "progressbar": False}
    predictive = pm.sample_posterior_predictive(idata, random_seed=1, **options)
    assert predictive["posterior_predictive"]["life"].shape == (1, 3, *np.shape(second))
    pm.compute_log_likelihood(idata, **options)
    assert float(idata["log_likelihood"]["life"].sum()) == pytest.approx(3 * expected)


def test_find_map_with_flat_priors_is_the_mle():
    tests = list(map(example, DESIGNS))
    with pm.Model():
        scale = pm.HalfFlat("scale", shape=len(tests))
        for index, test in enumerate(tests):
            cx.likelihood(f"life{index}", test, loc=2, scale=scale[index])
        best = pm.find_MAP(progressbar=False, tol=1e-14)
    assert best["scale"] == pytest.approx([cx.mle(test, loc=2).scale for test in tests], rel=1e-5)


def test_dims_give_the_length_and_the_batch():
    with pm.Model(coords={"lot": ["a", "b"], "failure": range(3)}) as model:
        life = cx.TypeIIExponential("life", 0, [1, 2], n=[5, 9], dims=("lot", "failure"))
    assert pm.draw(life, random_seed=1).shape == (2, 3)
    assert np.isfinite(model.compile_logp()(model.initial_point()))


@pytest.mark.slow
@pytest.mark.compiled
def test_unobserved_variables_are_sampled_from_their_law():
    with pm.Model():
        cx.ShiftedExponential("one", 2, 5)
        cx.TypeIIExponential("vector", 2, 5, n=6, r=3)
        idata = pm.sample(chains=2, random_seed=1, **QUIET)
    lives = 2 + np.random.default_rng(1).exponential(5, (2, 2000, 6))
    assert_same_law(idata["posterior"]["one"], lives[..., 0])
    assert_same_law(idata["posterior"]["vector"][..., 2], np.sort(lives)[..., 2])


@pytest.mark.parametrize(
    ("keywords", "failures", "exposure"),
    [
        ({"r": 3}, [], 5 * 9),
        ({"r": 3}, [4, 3], 7 + 3 * 9),
        ({"r": 3}, [4, 3, 5], 12 + 2 * 5),
        ({"r": 3}, [9, 3], 12 + 3 * 9),
        ({"r": 2, "stop": "last"}, [3, 11], 14 + 3 * 11),
        ({"r": 2, "stop": "last"}, [3, 4, 9], 16 + 2 * 9),
    ],
)
def test_plain_list_of_hybrid_failures(keywords, failures, exposure):
    expected = np.log(np.arange(5, 0, -1)[: len(failures)] / 2).sum() - exposure / 2
    with pm.Model() as listed:
        cx.HybridExponential("life", scale=2, n=5, t_max=9, observed=failures, **keywords)
    with pm.Model() as whole:
        cx.likelihood("life", cx.LifeTest(failures, cx.Hybrid(5, t_max=9, **keywords)), scale=2)
    assert [observed_logp(listed), observed_logp(whole)] == pytest.approx([expected] * 2)


@expecting("1 of the 2 times equal")
@pytest.mark.parametrize("design", [cx.TypeI(2, 9), cx.Hybrid(5, 2, 9)], ids=str)
def test_failure_at_the_limit_stays_a_failure_in_likelihood(design):
    with pm.Model() as model:
        cx.likelihood("life", cx.LifeTest([3, 9], design), scale=2)
    n = design.n
    assert observed_logp(model) == pytest.approx(np.log(n * (n - 1) / 4) - (3 + (n - 1) * 9) / 2)


@pytest.mark.slow
@pytest.mark.compiled
@pytest.mark.parametrize(
    "design",
    [
        cx.TypeI(10**5, 7),
        cx.TypeII(10**5, 60_000, skip=10),
        cx.Hybrid(10**5, 60_000, 7),
        cx.Hybrid(10**5, 60_000, 7, "last"),
        cx.Progressive([1] * 50_000),
    ],
    ids=lambda design: type(design).__name__,
)
def test_constant_data_fold_out_of_the_gradient(design):
    test = example(design)
    with pm.Model() as model:
        loc = cx.Threshold("loc", pm.Normal.dist(0, 10), below=test)
        cx.likelihood("life", test, loc=loc, scale=pm.LogNormal("scale"))
    graph = model.compile_fn([model.logp(), model.dlogp()]).f.maker.fgraph
    assert max(np.size(v.data) for v in graph.variables if hasattr(v, "data")) < 10
    assert not any("ARange" in str(node.op) for node in graph.apply_nodes)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cx.TypeIIExponential("x", 0, 1, n=15, r=9, observed=MICE), "records 9 times"),
        (lambda: cx.TypeIIExponential("x", 0, 1, n=5, observed=MICE), "between 1 and n"),
        (lambda: cx.TypeIIExponential("x", 0, 1, n=15.5, observed=MICE), "whole numbers"),
        (lambda: cx.TypeIIExponential("x", n=15, observed=MICE), "scale is required"),
        (lambda: cx.ProgressiveExponential("x", 0, 1, removals=[1], observed=MICE), "records 1"),
        (lambda: cx.HybridExponential("x", 0, 1, n=15, r=9, t_max=20, observed=MICE), "too many"),
        (lambda: cx.HybridExponential("x", 0, 1, n=5, r=3, t_max=2, shape=(4, 7)), "records 3"),
        (lambda: cx.TypeIExponential("x", 0, 1, t_max=11, observed=MICE), r"row 9 \(12\)"),
        (lambda: cx.ShiftedExponential("x", 0, 1, observed=[1, np.nan]), "row 1"),
        (lambda: cx.ShiftedExponential("x", 0, 1, observed=pd.to_timedelta([1], "h")), "unit="),
        (lambda: cx.ShiftedExponential("x", 0, 1, observed=cx.datasets.hamelin()), "likelihood"),
        (lambda: cx.likelihood("x", cx.datasets.hamelin(), loc=7, scale=1), "loc=7 is above"),
    ],
)
def test_bad_arguments_are_refused(build, message):
    with pm.Model(), pytest.raises((ValueError, TypeError), match=message):
        build()


@pytest.mark.parametrize("first", [-np.inf, 2.0])
def test_records_whose_only_window_is_the_first(first):
    test = cx.LifeTest.from_intervals([first, 5, 7], [4, 5, 7], count=[3, 1, 1])
    with pm.Model() as model:
        cx.likelihood("life", test, loc=pm.Flat("loc"), scale=3.0)
    law = stats.expon(1, 3)
    expected = 3 * np.log(law.sf(first) - law.sf(4)) + law.logpdf([5, 7]).sum()
    assert model.compile_logp()({"loc": 1.0}) == pytest.approx(expected)
