"""Arguments in every form, rows in their order, and values that change after the model is built."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats
from support import QUIET, ROUNDED, assert_mean, assert_same_law, draws, expecting, log_likelihood

import pymc_censexp as cx
from pymc_censexp.compat import build_result, groups_of

COMMON = {"loc": [1.0, 2.0], "scale": [3.0, 5.0]}
BATCH = [[3.0, 4.0, 9.0], [2.5, 6.0, 7.0]]
CASES = [
    (cx.ShiftedExponential, {"observed": [9.0, 4.0]}),
    (cx.TypeIExponential, {"t_max": [9.0, 8.0], "observed": [9.0, 4.0]}),
    (
        cx.OrderStatisticExponential,
        {"n": [5, 6], "r": [2, 3], "t_max": [9.0, 8.0], "observed": [9.0, 4.0]},
    ),
    (cx.TypeIIExponential, {"n": [5, 6], "observed": BATCH}),
    (cx.HybridExponential, {"n": [5, 6], "r": 3, "t_max": [9.0, 8.0], "observed": BATCH}),
    (cx.ProgressiveExponential, {"removals": [[1, 0, 2], [0, 0, 3]], "observed": BATCH}),
]
FORMS = {
    "array": lambda name, x: np.array(x),
    "pandas": lambda name, x: {1: pd.Series, 2: pd.DataFrame}.get(np.ndim(x), int)(x),
    "data": lambda name, x: pm.Data(name, np.array(x)),
    "expression": lambda name, x: pm.Data(name, np.array(x) - 1) + 1,
}


def terms(build):
    with pm.Model() as model:
        build()
    return model.compile_logp(sum=False)({})[0]


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("kind", "keywords"), CASES, ids=lambda x: getattr(x, "__name__", ""))
def test_every_form_gives_the_terms_of_plain_numbers(kind, keywords, form):
    keywords = COMMON | keywords
    rows = [{name: x[row] if np.ndim(x) else x for name, x in keywords.items()} for row in (0, 1)]
    expected = [terms(lambda row=row: kind("y", **row)) for row in rows]
    for changed in (list(keywords), ["observed"], ["loc", "scale"]):

        def build(changed=changed):
            kind("y", **keywords | {name: FORMS[form](name, keywords[name]) for name in changed})

        np.testing.assert_allclose(terms(build), expected)


def test_row_i_of_a_parameter_belongs_to_row_i():
    times, loc, scale = np.array([9.0, 1, 4, 7]), np.array([0.0, 2, 1, 3]), np.array([2.0, 3, 5, 7])
    rows = cx.LifeTest.from_records(times, count=[1, 0, 2, 1])
    ours = terms(lambda: cx.likelihood("y", rows, loc=pt.as_tensor(loc), scale=pt.as_tensor(scale)))
    np.testing.assert_allclose(ours, [1, 0, 2, 1] * (-np.log(scale) - (times - loc) / scale))
    replicates = cx.LifeTest(times, cx.OrderStatistic(5, 1))
    ours = terms(lambda: cx.likelihood("y", replicates, scale=scale))
    np.testing.assert_allclose(ours, stats.expon.logpdf(times, scale=scale / 5))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cx.likelihood("y", cx.datasets.hamelin(), scale=np.ones(10)), "share their scale"),
        (lambda: cx.TypeIIExponential("y", 0, [1, 2, 3], n=5, observed=[1, 2, 3]), "share their"),
        (lambda: cx.likelihood("y", cx.datasets.hamelin(3), scale=[1, 2]), "one for each row"),
        (
            lambda: cx.ShiftedExponential(
                "y", 0, pd.Series([1, 2], [1, 0]), observed=pd.Series([1, 2])
            ),
            "indexes",
        ),
        (
            lambda: cx.TypeIExponential(
                "y", 0, 1, t_max=0.7, observed=pm.Data("x", np.float32([0.7]))
            ),
            "single precision",
        ),
    ],
)
def test_arguments_that_do_not_line_up(build, message):
    with pm.Model(), pytest.raises(ValueError, match=message):
        build()


TIMES = np.array([21.0, 24, 25, 31, 38, 44])


def model_of(below, times=TIMES):
    with pm.Model() as model:
        y = pm.Data("y", times)
        loc = cx.Threshold("loc", pm.Normal.dist(0, 100), below=below(y))
        cx.TypeIIExponential("life", loc, pm.LogNormal("scale", 3, 1), n=10, observed=y)
    return model


@pytest.mark.parametrize("shift", [15, -15])
def test_a_bound_follows_the_data_or_is_refused(shift):
    following, fresh = model_of(lambda y: y.min()), model_of(lambda y: 21 + shift, TIMES + shift)
    pm.set_data({"y": TIMES + shift}, model=following)
    point = following.initial_point()
    assert following.compile_logp()(point) == pytest.approx(fresh.compile_logp()(point))
    for below in (21, cx.LifeTest(TIMES, cx.TypeII(10, 6))):
        stale = model_of(lambda y, below=below: below)
        pm.set_data({"y": TIMES + shift}, model=stale)
        with pytest.raises(ValueError, match="stale"):
            pm.sample(model=stale, **QUIET)


@expecting(ROUNDED)
@pytest.mark.filterwarnings("ignore:.*implicitly")
def test_predictive_draws_keep_a_threshold_whose_bound_reads_data():
    posterior = cx.fit(cx.LifeTest(TIMES, cx.TypeII(10, 6)), chains=1, draws=500, random_seed=1)
    idata = build_result({"posterior": groups_of(posterior)["posterior"]})
    again = pm.sample_posterior_predictive(
        idata, model_of(lambda y: y.min()), random_seed=1, progressbar=False
    )
    first = again["posterior_predictive"]["life"][0, :, 0]
    assert_mean((first - draws(idata, "loc")) / draws(idata, "scale"), 0.1)


def test_open_hybrid_slots_follow_the_time_limit():
    with pm.Model() as model:
        t_max, n = pm.Data("t_max", 10.0), pm.Data("n", 10.0)
        cx.HybridExponential("y", scale=10, n=n, r=5, t_max=t_max, observed=[1, 2, 3])
        pm.set_data({"t_max": 20.0})
        logp = model.compile_logp()
        assert logp({}) == pytest.approx(np.log(720 / 1000) - (6 + 7 * 20) / 10)
        pm.set_data({"n": 10.5})
        with pytest.raises(ValueError, match="whole numbers"):
            logp({})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("test", "orderings"),
    [
        (cx.LifeTest([0.2], cx.TypeI(3, 0.7)), 3),
        (cx.LifeTest([120, 310, 500], cx.TypeI(12, 500)), 1320),
        (cx.LifeTest([0.2, 0.69999999], cx.Hybrid(3, 3, 0.7)), 6),
        (cx.LifeTest([0.2, 0.7, 0.69999999], cx.OrderStatistic(3, 2, 0.7)), 1),
        (cx.LifeTest.from_records([0.2, 0.7, 0.3], [1, 0, 1]), 1),
    ],
)
def test_single_precision(test, orderings):
    scale = 2 * test.records.time.max()
    with pytensor.config.change_flags(floatX="float32"):
        ours = terms(lambda: cx.likelihood("y", test, scale=scale)).sum()
        with pm.Model() as model:
            loc = cx.Threshold("loc", pm.HalfNormal.dist(scale), below=test)
            cx.likelihood("y", test, loc=loc, scale=scale)
        assert np.isfinite(model.compile_dlogp()(model.initial_point())).all()
    assert ours == pytest.approx(log_likelihood(test, 0, scale) + np.log(orderings), rel=1e-5)


@pytest.mark.slow
@pytest.mark.compiled
def test_unobserved_variables_reach_their_time_limit():
    with pm.Model() as model:
        cx.TypeIExponential("one", 2, 5, t_max=4.8)
        cx.OrderStatisticExponential("third", 2, 5, n=6, r=3, t_max=5)
        cx.HybridExponential("test", 2, 5, n=6, r=3, t_max=5)
        idata = pm.sample(chains=2, random_seed=1, **QUIET)
    forward = pm.draw(model.free_RVs, 2000, random_seed=1)
    for variable, expected in zip(model.free_RVs, forward, strict=True):
        ours = draws(idata, variable.name).reshape(2, 1000, -1)[..., -1]
        noise = np.random.default_rng(1).uniform(0, 1e-6, (2, 2, 1000))  # it breaks the ties
        assert_same_law(ours + noise[0], expected.reshape(2, 1000, -1)[..., -1] + noise[1])
