import pickle

import numpy as np
import pytest
from scipy import optimize, stats
from support import DESIGNS, assert_mean, example, log_likelihood, raw_tests

import pymc_censexp as cx

pytestmark = pytest.mark.classical

KNOWN = [{}, {"loc": 2.0}, {"scale": 5.0}]


def search(test, known):
    free = [name for name in ("loc", "scale") if name not in known]

    def parameters(x):
        values = {"loc": test.records.bound - x[0] ** 2, "scale": np.exp(x[-1])}
        return values | known

    best = optimize.minimize(
        lambda x: -log_likelihood(test, **parameters(x)),
        np.ones(len(free)),
        method="Nelder-Mead",
        options={"xatol": 1e-9, "fatol": 1e-13},
    )
    return parameters(best.x)


OTHER_DATA = [
    cx.datasets.hamelin(3),
    cx.LifeTest.from_records([3, 4, 6, 9, 12, 15], [1, 0, 1, 1, 0, 1], entry=[0, 0, 1, 5, 2, 0]),
    cx.LifeTest.from_intervals(
        [-np.inf, 4, 8, 12, 5], [4, 8, 12, np.inf, 5], count=[3, 6, 3, 2, 1]
    ),
    cx.LifeTest.from_intervals([3, 2.5, 6, 9], [3, 6, 9, np.inf], count=[1, 6, 3, 2]),
]


@pytest.mark.slow
@pytest.mark.parametrize("known", KNOWN, ids=str)
@pytest.mark.parametrize("test", [*map(example, DESIGNS), *OTHER_DATA], ids=lambda t: str(t.design))
def test_mle_is_the_maximum_of_the_likelihood(test, known):
    estimate, best = cx.mle(test, **known), search(test, known)
    assert [estimate.loc, estimate.scale] == pytest.approx([best["loc"], best["scale"]], rel=1e-6)


@pytest.mark.parametrize("test", [example(DESIGNS[3]), example(DESIGNS[-1]), OTHER_DATA[2]])
def test_standard_errors_are_the_curvature(test):
    estimate, h = cx.mle(test), 1e-4
    centre, steps = np.array([estimate.loc, estimate.scale]), h * np.eye(2)
    hessian = [
        [
            sum(
                i * j * log_likelihood(test, *(centre + i * a + j * b))
                for i in (1, -1)
                for j in (1, -1)
            )
            for a in steps
        ]
        for b in steps
    ]
    expected = np.sqrt(np.diag(np.linalg.inv(-np.array(hessian) / (4 * h * h))))
    assert [estimate.se["loc"], estimate.se["scale"]] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("known", KNOWN, ids=str)
@pytest.mark.parametrize("design", [DESIGNS[2], DESIGNS[3], DESIGNS[6]], ids=str)
def test_blue_is_generalised_least_squares(design, known):
    test = example(design)
    if isinstance(design, cx.Progressive):
        at_risk = design.n - np.cumsum([0, *np.add(design.removals, 1)])[:-1]
    else:
        at_risk = design.n - np.arange(design.r)
    means, variances = (np.cumsum(1.0 / at_risk**k)[design.skip :] for k in (1, 2))
    precision = np.linalg.inv(np.minimum.outer(variances, variances))
    columns = {"loc": np.ones(len(means)), "scale": means}
    y = test.failures - sum(columns.pop(name) * value for name, value in known.items())
    x = np.column_stack(list(columns.values()))
    covariance = np.linalg.inv(x.T @ precision @ x)
    estimate = cx.blue(test, **known)
    assert [getattr(estimate, n) for n in columns] == pytest.approx(
        covariance @ x.T @ precision @ y
    )
    errors = estimate.scale * np.sqrt(np.diag(covariance))
    assert [estimate.se[name] for name in columns] == pytest.approx(errors)


@pytest.mark.slow
@pytest.mark.parametrize("known", KNOWN, ids=str)
@pytest.mark.parametrize("design", [cx.TypeII(6, 3), cx.Progressive([2, 0, 1, 1])], ids=str)
def test_umvue_is_unbiased_for_parameters_and_reliability(design, known):
    times = np.array([1.0, 2.5, 6.0, 15.0])
    estimates = [cx.umvue(test, **known) for test in raw_tests(design, 3000, seed=5)]
    assert_mean(
        [[e.loc, e.scale, *e.reliability(times)] for e in estimates],
        [2, 5, *stats.expon.sf(times, 2, 5)],
    )


def test_amle_is_close_to_the_true_mle_and_equal_without_skip():
    test = cx.TypeII(500, skip=200).simulate(2, 5, random_seed=1)
    amle, mle = cx.amle(test, loc=2).scale, cx.mle(test, loc=2).scale
    assert 0 < abs(amle / mle - 1) < 1e-3
    assert cx.amle(test).loc == pytest.approx(cx.mle(test).loc)
    assert cx.amle(cx.datasets.hamelin(), loc=1).scale == pytest.approx(12.7)


def test_left_censored_estimators_are_linear_in_n():
    test = cx.TypeII(10**6, skip=400_000).simulate(2, 5, random_seed=1)
    for estimator in (cx.blue, cx.amle, cx.mle):
        estimate = estimator(test, loc=2)
        assert abs(estimate.scale - 5) < 4 * estimate.se["scale"] < 0.03


@pytest.mark.parametrize("times", [[50, 70, 90, 90], [89.999] + [90] * 999, [1e-6, 2e-6]])
def test_mee_solves_the_moment_equation(times):
    design = cx.OrderStatistic(30, 27, 90)
    scale = cx.mee(cx.LifeTest(times, design), loc=0).scale
    grid = np.linspace(0, min(90, 40 * scale), 200_001)
    mean = np.trapezoid(stats.binom.cdf(26, 30, -np.expm1(-grid / scale)), grid)
    assert mean == pytest.approx(np.mean(times), rel=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cx.umvue(example(DESIGNS[0])), "no umvue for TypeI"),
        (lambda: cx.blue(cx.datasets.bartholomew()), "records without a design"),
        (lambda: cx.umvue(example(DESIGNS[3]), loc=0), "not complete"),
        (lambda: cx.umvue(example(DESIGNS[3])).reliability(5), "no unbiased estimator"),
        (lambda: cx.umvue(cx.LifeTest([3], cx.TypeII(5, 1))), "One recorded failure"),
        (lambda: cx.mee(example(DESIGNS[-1])), "needs loc"),
        (lambda: cx.mee(example(DESIGNS[1]), loc=0), "OrderStatistic"),
        (lambda: cx.mee(cx.LifeTest([9, 9], cx.OrderStatistic(5, 2, 9)), loc=0), "censored"),
        (lambda: cx.mle(cx.LifeTest([9, 9], cx.OrderStatistic(5, 2, 9)), loc=0), "No failures"),
        (lambda: cx.mle(cx.LifeTest.from_intervals([-np.inf, 5], [5, np.inf])), "cannot identify"),
        (lambda: cx.mle(cx.LifeTest.from_records([5, 9, 12], entry=[4, 4, 6])), "cannot identify"),
    ],
)
def test_missing_estimators_say_why(call, message):
    with pytest.raises(cx.NotEstimableError, match=message):
        call()


def test_estimates_can_be_pickled():
    estimate = cx.umvue(cx.datasets.hamelin())
    assert pickle.loads(pickle.dumps(estimate)).reliability(10) == estimate.reliability(10)


def test_standard_errors_of_a_first_failure_and_of_the_mee():
    assert cx.mle(cx.datasets.hamelin()).se["loc"] == pytest.approx(5.2 / 15)
    # Without a limit, the first of 4 is exponential with mean scale / 4.
    estimate = cx.mee(cx.LifeTest([1, 2, 6], cx.OrderStatistic(4, 1)), loc=0)
    assert (estimate.scale, estimate.se["scale"]) == pytest.approx((12, 12 / np.sqrt(3)))
