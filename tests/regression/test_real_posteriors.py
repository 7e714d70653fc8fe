"""Moving thresholds, the default prior and the model with a row for each row."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import special, stats
from support import (
    QUIET,
    accelerated,
    assert_mean,
    assert_same_law,
    divergent_share,
    draws,
    expecting,
    reference,
)

import pymc_censexp as cx
from pymc_censexp.compat import build_result, loo_fields

pytestmark = pytest.mark.filterwarnings("ignore:Estimated shape parameter")

SMALL = accelerated(12, 2)


@pytest.mark.slow
@pytest.mark.compiled
@expecting("The terms of the failures")
@pytest.mark.parametrize("loc", ["~ x", "~ 0 + C(x > 0.7)", "proportional"])
def test_moving_thresholds_against_importance_sampling(loc):
    regression, name = cx.Regression("time ~ x", SMALL, event="failed", loc=loc), "gamma"
    rng, x, size = np.random.default_rng(1), SMALL.x.to_numpy(), (600_000, 1)
    slope, coef = rng.normal(-1, 0.3, size), rng.normal(2, 4, (size[0], 2))
    scale, prior = np.exp(rng.normal(3, 0.3, size) + slope * x), pm.Normal.dist(2, 4)
    if "C(" in loc:  # loo takes this prior as flat, and here two first failures lie far apart
        coef, prior = rng.uniform(-15, 35, coef.shape), pm.Uniform.dist(-15, 35)
    locs = coef @ ([x**0, x] if loc == "~ x" else [x <= 0.7, x > 0.7])
    if loc == "proportional":
        name, prior, coef = "loc_ratio", pm.Normal.dist(0.5, 0.4), (coef + 3) / 10
        locs = coef[:, :1] * scale
    priors = {"Intercept": pm.Normal.dist(3, 0.3), "x": pm.Normal.dist(-1, 0.3), name: prior}
    idata = regression.fit(
        priors, chains=2, draws=1500, posterior_predictive=True, random_seed=1, **QUIET
    )
    assert divergent_share(idata) < 0.001
    z = (SMALL.time.to_numpy() - locs) / scale
    terms = np.where(SMALL.failed, np.where(z < 0, -np.inf, -z - np.log(scale)), -np.maximum(z, 0))
    chosen = rng.choice(len(slope), (2, 500), p=special.softmax(terms.sum(axis=1)))
    assert_same_law(draws(idata, name).reshape(2, 1500, -1)[..., 0], coef[chosen, 0])
    assert_same_law(idata["posterior"]["beta"][..., 1], slope[chosen, 0])
    without = [special.logsumexp(np.delete(terms, unit, 1).sum(axis=1)) for unit in range(12)]
    elpd = cx.loo(idata, regression)[loo_fields()[0]]
    np.testing.assert_allclose(elpd, special.logsumexp(terms.sum(axis=1)) - without, atol=0.35)
    assert len(cx.compare(idata, regression)) == 2 * (2 + len(regression.estimate().loc_coef))
    mean = regression.predict(idata, SMALL[:1]).estimate.item()
    assert mean == pytest.approx(np.median((locs + scale)[chosen, 0]), rel=0.04)


@pytest.mark.slow
@pytest.mark.compiled
@pytest.mark.parametrize("loc", ["~ x", "proportional"])
def test_default_priors_sample_cleanly(loc):
    regression = cx.Regression(
        "time ~ x", accelerated(60, 1, continuous=True), event="failed", loc=loc
    )
    idata = regression.fit(chains=2, random_seed=1, **QUIET)
    assert divergent_share(idata) < 0.001
    ours, flat = (cx.compare(idata, regression).xs(x, level="method") for x in ("posterior", "ml"))
    assert (abs(ours.lower - flat.lower) < 0.15 * (flat.upper - flat.lower)).all()


@pytest.mark.slow
@pytest.mark.compiled
@pytest.mark.parametrize(("units", "mean"), [(5, 100), (5000, 1e6)])
def test_a_level_without_failures(units, mean):
    data = {"lot": ["A", "B"], "t": [mean, 1000], "failed": [1, 0], "n": [units, 3]}
    regression = cx.Regression("t ~ lot", data, event="failed", count="n")
    with pytest.warns(UserWarning, match="from the prior where 'lot' has no failures at level 'B'"):
        idata = regression.fit(chains=2, random_seed=1, **QUIET)
    assert 813 < regression.predict(idata, {"lot": ["B"]}).lower.item() < 4 * 813
    assert divergent_share(idata) < 0.005


@pytest.mark.slow
@pytest.mark.parametrize("loc", [0, "~ x"])
def test_a_row_for_each_row(loc):
    data = reference("mixed_rows").assign(entry=lambda x: (x.lower / 2).fillna(0) * (x.z > 2))
    regression = cx.Regression(
        "lower ~ x + offset(log(z))", data, upper="upper", entry="entry", loc=loc
    )
    model, collapsed = regression.model(collapse=False), regression.model()
    point = model.initial_point()
    assert model.compile_logp()(point) == pytest.approx(collapsed.compile_logp()(point))
    names = [x.name for x in model.unobserved_value_vars]
    values = dict(zip(names, model.compile_fn(model.unobserved_value_vars)(point), strict=True))
    dims = {x: ("chain", "draw", *(f"{x}_{k}" for k in range(y.ndim))) for x, y in values.items()}
    posterior = xr.Dataset(
        {x: (dims[x], np.tile(y, (1, 400) + (1,) * y.ndim)) for x, y in values.items()},
        {"chain": [0], "draw": range(400)},
    )
    idata, quiet = build_result({"posterior": posterior}), {"progressbar": False}

    def law(rows):
        terms = np.array([rows.x**0, rows.x])
        return stats.expon(
            values.get("gamma", np.zeros(2)) @ terms, np.exp(values["beta"] @ terms) * rows.z
        )

    life, lower = law(data), data.lower.fillna(-np.inf)
    chance = np.where(
        lower == data.upper, life.pdf(lower), life.sf(lower) - life.sf(data.upper.fillna(np.inf))
    )
    terms = pm.compute_log_likelihood(idata, model=model, extend_inferencedata=False, **quiet)[
        "life"
    ]
    np.testing.assert_allclose(
        terms[0, 0], np.log(chance / life.sf(data.entry.replace(0, -np.inf)))
    )
    for use in (pm.compute_log_likelihood, pm.sample_posterior_predictive):
        with pytest.warns(UserWarning, match="collapse=False"):
            use(idata, model=collapsed, extend_inferencedata=False, **quiet)
    new = pd.DataFrame({"x": [-1.0, 2], "z": [1, 5]})
    pm.set_data(regression.model_data(new), model, coords={"row": ["a", "b"]})
    predicted = pm.sample_posterior_predictive(idata, model, random_seed=1, **quiet)
    assert_mean(predicted["posterior_predictive"]["life"][0], law(new).mean())
    if loc:
        with pytest.raises(ValueError, match="stale"):
            model.logp()


@pytest.mark.slow
@pytest.mark.filterwarnings("error:This model")
def test_many_rows_in_one_pass():
    data = accelerated(700, 1, continuous=True).eval("entry = time / 3")
    regression = cx.Regression(
        "time ~ x + offset(9 * x)", data, event="failed", entry="entry", loc=1
    )
    fast, plain = regression.model(), regression.model(collapse=False)
    point = {name: x + 40 for name, x in fast.initial_point().items()}
    graphs = [fast.logp(), fast.dlogp()]
    expected = plain.compile_fn([plain.logp(), plain.dlogp(), plain.d2logp()])(point)
    for mode, asked in [("NUMBA", graphs), ("JAX", graphs), (None, [*graphs, fast.d2logp()])]:
        for ours, theirs in zip(fast.compile_fn(asked, mode=mode)(point), expected, strict=False):
            np.testing.assert_allclose(ours, theirs, 1e-10)
