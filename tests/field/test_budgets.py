"""Forecasts for a budget: calibrated limits, an unknown law, a law that misfits, and sales."""

import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from own_models import as_if_sampled
from scipy import stats
from support import QUIET, expecting, posterior_of

import pymc_censexp as cx
from pymc_censexp.modes.draws import ModeDraws

from_warranty = cx.LifeTest.from_warranty
SMALL = from_warranty([100, 140, 150], [[3, 3, 5], [0, 2, 4], [0, 0, 4]])
REJECTED = "These data reject"


def nevada(law, shipped, periods, seed, cover=np.inf):
    rng = np.random.default_rng(seed)
    table = np.zeros((len(shipped), periods), int)
    for batch, units in enumerate(shipped):
        age = np.ceil(law.rvs(units, random_state=rng))
        period = age[(age <= cover) & (age + batch <= periods)].astype(int) + batch
        table[batch] = np.bincount(period - 1, minlength=periods)
    return table


def test_under_a_clock_the_upper_limit_is_that_of_the_calibrated_posterior():
    """With one more failure in the rate, and a prior that is flat in the shape itself."""
    times, units, end = np.array([310.0, 520, 640, 830, 950]), 5000, 1000.0
    test = cx.LifeTest(times, cx.TypeI(units, end))
    idata = cx.fit(test, family="weibull", random_seed=1)
    table = cx.forecast(idata, test, within=end)

    # With so few of the units failing, the shape and the expected count are independent gammas.
    def upper(more):
        rng = np.random.default_rng(0)
        shape = rng.gamma(4 + more, 1 / np.log(end / times).sum(), 400_000)
        hazard = rng.gamma(5 + more, 1 / units, len(shape)) * (2**shape - 1)
        return np.quantile(rng.binomial(units - 5, -np.expm1(-hazard)), 0.975)

    assert table.upper.item() == pytest.approx(upper(1), rel=0.12)
    assert table.upper.item() > 1.3 * upper(0)
    assert table.columns.name == "median; calibrated limits"
    assert "wider" in table.attrs["note"]

    own = cx.fit(test, family="weibull", shape_prior=pm.LogNormal.dist(0, 10), random_seed=1)
    as_it_is = cx.forecast(own, test, within=end)
    assert as_it_is.upper.item() == pytest.approx(upper(0), rel=0.15)
    assert as_it_is.columns.name == "median"
    assert table.estimate.item() == pytest.approx(as_it_is.estimate.item(), abs=2)


def test_a_posterior_of_other_data_is_not_widened_by_these():
    idata = cx.fit(cx.datasets.ball_bearings(), family="weibull", random_seed=1)
    table = cx.forecast(idata, SMALL, within=3, check_data=False)
    assert table.upper.item() < 10  # these data's own estimate expects 50


def test_a_test_that_stops_at_a_failure_needs_no_calibration():
    test = cx.LifeTest([310, 520, 640, 830, 950], cx.TypeII(50, 5))
    table = cx.forecast(cx.fit(test, family="weibull", random_seed=1), test, within=900)
    assert table.columns.name == "median"


def test_the_posteriors_of_modes_are_calibrated_too():
    time = [310, 520, 640, 830, 950, 120, 400, 700, 1000]
    modes = cx.FailureModes(time, [*"aaaaabbb", None], count=[1] * 8 + [3000])
    table = cx.forecast(modes.fit(family="weibull", random_seed=1), modes, within=1000)
    alone = cx.mle(modes.tests["a"], family="weibull").forecast(within=1000)
    assert table.columns.name == "median; calibrated limits"
    assert table.upper.item() > 0.9 * alone.upper.item()


@pytest.mark.slow
@pytest.mark.compiled
def test_the_posterior_of_a_regression_is_calibrated_too():
    data = pd.DataFrame({"t": [310, 520, 640, 830, 1000, 90, 200, 330, 450, 500]})
    data = data.assign(x=np.repeat([0, 1], 5), n=[1, 1, 1, 1, 500] * 2, failed=[1, 1, 1, 1, 0] * 2)
    regression = cx.Regression("t ~ x", data, event="failed", count="n", family="weibull")
    idata = regression.fit(draws=300, chains=2, random_seed=1, **QUIET)
    table = cx.forecast(idata, regression, within=500)
    classical = regression.estimate().forecast(within=500)
    assert table.columns.name == "median; calibrated limits"
    assert table.upper.item() >= 0.9 * classical.upper.item()


@pytest.mark.classical
def test_the_draws_of_a_gamma_are_those_behind_its_limits():
    estimate = cx.mle(SMALL, family="gamma")
    drawn = ModeDraws.read(estimate, SMALL, np.random.default_rng(1), 100_000)
    ours = np.quantile(drawn.harsh.life_at(-np.log(0.99)), 0.025), np.quantile(drawn.mild.mean, 0.9)
    lower = estimate.predict(quantities="B1").lower["B1"]
    assert ours == pytest.approx((lower, estimate.predict(prob=0.8).upper["mean"]), rel=0.015)


def test_the_best_law_answers_for_the_others():
    test = cx.datasets.ball_bearings()
    estimate = pickle.loads(pickle.dumps(cx.mle(test, family="auto")))
    fits = {"lognormal": stats.lognorm, "weibull": stats.weibull_min, "loglogistic": stats.fisk}
    logliks = {x: -y.nnlf(y.fit(test.failures, floc=0), test.failures) for x, y in fits.items()}
    assert estimate.family == max(logliks, key=logliks.get)
    assert estimate.loglik == pytest.approx(max(logliks.values()))

    table = estimate.predict(quantities="B10", times=[50])
    limits = cx.confint(test, family="auto", quantities=["mean", "B10"], times=[50])
    pd.testing.assert_frame_equal(table[limits.columns], limits, check_names=False)
    pd.testing.assert_frame_equal(estimate.summary(), cx.mle(test, family="lognormal").summary())
    with pytest.raises(ValueError, match="does not mean the same under every law"):
        estimate.predict(quantities="scale")


def test_a_list_of_laws_and_a_known_threshold_are_kept():
    test = cx.datasets.ball_bearings()
    laws = {"family": ["weibull", "exponential"], "loc": 5}
    estimate = cx.mle(test, **laws)
    assert (estimate.family, estimate.loc) == ("weibull", 5)
    assert estimate.predict().lower["mean"] == cx.confint(test, **laws).lower["mean"]
    lots = cx.mle({"a": test, "b": cx.LifeTest([], cx.TypeI(3, 1.0))}, family="auto")
    assert lots.family.tolist() == ["lognormal", ""]
    assert lots["shape"]["a"] == cx.mle(test, family="lognormal").shape


@pytest.mark.parametrize("law", [{"shape": 2}, {"scale": 3}, {"loc": None}], ids=str)
def test_what_belongs_to_one_law_is_refused(law):
    with pytest.raises(ValueError, match=r"one law|only the exponential"):
        cx.mle(SMALL, family="auto", **law)


def test_a_forecast_allows_for_each_law_that_is_kept():
    question = {"within": 12}
    table = cx.mle(SMALL, family="auto").forecast(**question)
    each = pd.concat(cx.mle(SMALL, family=x).forecast(**question) for x in ("weibull", "lognormal"))
    assert table.estimate.item() == each.estimate.iloc[0]
    assert table.upper.item() == pytest.approx(each.upper.max(), rel=0.03)
    assert table.lower.item() <= each.lower.min() + 1 < 0.85 * each.lower.max()


def test_no_new_unit_fails_before_time_zero_under_any_law():
    test = cx.LifeTest([2.0, 9, 14, 30], cx.TypeII(6, 4))
    table = cx.mle(test, family="auto").forecast(within=0, new=1000)
    assert table.to_numpy().tolist() == [[0, 0, 0]]


@expecting("These data have no conditional limits")
def test_a_forecast_has_limits_although_no_unit_was_watched_from_the_start():
    ages, failed = np.geomspace(20, 55, 30), np.arange(30) % 3 > 0
    test = cx.LifeTest.from_records(ages, failed, entry=np.linspace(5, 15, 30))
    with pytest.warns(UserWarning, match="do not allow for the loglogistic"):
        row = cx.mle(test, family="auto").forecast(within=10).iloc[0]
    assert 0 <= row.lower < row.estimate < row.upper <= 10


WEARING = cx.LifeTest(np.sort(stats.weibull_min(3).rvs(80, random_state=1))[:50], cx.TypeII(80, 50))
EARLY_OR_LATE = np.append(np.linspace(1, 2, 30), np.linspace(100, 120, 30))


def test_a_forecast_warns_of_a_law_that_does_not_fit():
    with pytest.warns(UserWarning, match=f"{REJECTED} the exponential, so this forecast"):
        cx.mle(WEARING, loc=0).forecast(within=1)
    idata = cx.fit(WEARING, family="exponential", random_seed=1)
    with pytest.warns(UserWarning, match=f"{REJECTED} the exponential"):
        cx.forecast(idata, WEARING, within=1)
    cx.mle(WEARING, family="weibull").forecast(within=1)

    mixed = cx.LifeTest(EARLY_OR_LATE, cx.TypeII(70, 60))
    with pytest.warns(UserWarning, match=f"{REJECTED} every law"):
        best = cx.mle(mixed, family="auto")
    with pytest.warns(UserWarning, match=f"{REJECTED} every law"):
        best.forecast(within=1)


def test_so_does_that_of_a_regression_and_of_a_mode():
    data = {"t": EARLY_OR_LATE, "x": np.arange(60) % 2, "failed": np.arange(60) < 55}
    estimate = cx.Regression("t ~ x", data, event="failed", family="weibull").estimate()
    with pytest.warns(UserWarning, match=f"{REJECTED} the weibull"):
        estimate.forecast(within=1)
    mode = np.where(np.arange(60) % 10 == 5, "rare", "common").astype(object)
    mode[-3:] = None
    modes = cx.FailureModes(EARLY_OR_LATE, mode)
    with pytest.warns(UserWarning, match=REJECTED) as said:
        cx.forecast(modes.estimate(family="weibull"), modes, within=1)
    assert "for the mode 'common'" in str(said[0].message)


@pytest.mark.parametrize("shape", [1.0, 3.0])
def test_so_does_that_of_a_users_own_model(shape):
    """The true shape is 3, and each row has its own scale."""
    x = np.linspace(0, 1, 150)
    life = stats.weibull_min(3).rvs(150, random_state=2) * np.exp(x)
    test = cx.LifeTest.from_records(np.minimum(life, 2.0), life < 2)
    with pm.Model() as model:
        slope = pm.Normal("slope", 1, 0.01)
        cx.likelihood("life", test, dist=pm.Weibull.dist(shape, pm.math.exp(slope * x)))
    idata = as_if_sampled(model, 50)
    if shape == 3:
        assert cx.forecast(idata, test, within=1).estimate.item() > 0
        return
    with pytest.warns(UserWarning, match=f"{REJECTED} this model"):
        cx.forecast(idata, test, within=1)


@pytest.mark.classical
@pytest.mark.parametrize("cover", [None, 3])
def test_sales_add_their_returns_under_cover(cover):
    test = from_warranty([100, 140, 150], [[3, 3, 5], [0, 2, 4], [0, 0, 4]], length=cover)
    estimate = cx.mle(test, family="weibull")
    law = stats.weibull_min(estimate.shape, scale=estimate.scale)
    sales, edges = [1000, 0, 1200], np.array([0, 1, 2, 4, 7])
    age = np.clip(edges - np.arange(3)[:, None], 0, cover or np.inf)
    more = sales @ np.diff(law.cdf(age))
    with_sales, without = (estimate.forecast(periods=edges[1:], sales=x) for x in (sales, ()))
    np.testing.assert_allclose(with_sales.estimate - without.estimate, more)
    assert (with_sales.lower < with_sales.estimate).all()
    assert (with_sales.estimate < with_sales.upper).all()


@pytest.mark.parametrize(("loc", "units"), [(1.0, 3), (-4.0, 3), (1.0, 300)])
def test_waits_and_counts_with_sales_are_those_of_raw_lifetimes(loc, units):
    """Outside a warranty table, each shipment is made at the start of a period."""
    test = cx.LifeTest.from_records([2, 5, 5], [1, 0, 0])
    idata = posterior_of({"loc": np.full(400, loc), "scale": np.full(400, 30.0)})
    question = {"failure": [1, 4, 2 + 2 * units], "periods": [6, 10], "sales": [units, units]}
    table = cx.forecast(idata, test, prob=0.8, check_data=False, **question)
    starts = np.repeat([0, max(loc, 0), 6 + max(loc, 0)], [2, units, units])
    lives = np.sort(starts + np.random.default_rng(1).exponential(30, (20_000, len(starts))))
    counts = [np.sum((lives > a) & (lives <= b), axis=1) for a, b in [(0, 6), (6, 10)]]
    expected = np.quantile([*lives[:, [0, 3, -1]].T, *counts], [0.5, 0.1, 0.9], axis=1).T
    np.testing.assert_allclose(table[:3], expected[:3], rtol=0.06)
    np.testing.assert_allclose(table[3:], expected[3:], atol=1)


def test_sales_leave_out_the_exact_rows():
    test = cx.datasets.hamelin()
    table = cx.forecast(cx.fit(test, random_seed=1), test, within=5, sales=10)
    assert table.index.tolist() == [("count(5)", "posterior")]


@pytest.mark.parametrize(
    ("question", "cause"),
    [
        ({"sales": [5, -1], "periods": 2}, "sales"),
        ({"sales": [5.5], "periods": 2}, "sales"),
        ({"sales": [[5, 5]], "periods": 2}, "one number a period"),
        ({"sales": [5], "new": 3, "periods": 2}, "Pass one"),
        ({"sales": [5, 5], "within": 9}, "as many periods"),
    ],
    ids=str,
)
def test_bad_sales_are_refused(question, cause):
    with pytest.raises(ValueError, match=cause):
        cx.mle(cx.datasets.hamelin()).forecast(**question)


def test_a_regression_refuses_sales():
    regression = cx.Regression(
        "time ~ voltage", cx.datasets.capacitors(), event="status", family="weibull"
    )
    with pytest.raises(ValueError, match="laws of their own"):
        regression.estimate().forecast(periods=1, sales=[5])


def table_in(report, heading):
    return next(x for x in report.sections[heading] if hasattr(x, "rows")).rows


def test_the_report_forecasts_and_looks_back(no_pictures):
    shipped = [400, 500, 300, 600, 200, 700]
    table = nevada(stats.expon(scale=20), shipped, 6, seed=1, cover=4)
    test = pickle.loads(pickle.dumps(from_warranty(shipped, table, length=4)))
    report = cx.report(test, family="exponential", loc=0)

    def expected(passed, batches):
        """The geometric law's estimate: the share of the periods at risk that ended in a return."""
        age = np.arange(passed + 1) - np.arange(batches)[:, None]
        before = np.cumsum(np.pad(table[:batches, :passed], ((0, 0), (1, 0))), axis=1)
        at_risk = (np.array(shipped[:batches])[:, None] - before) * ((age >= 0) & (age < 4))
        return at_risk[:, -1].sum() * table[:, :passed].sum() / at_risk[:, :-1].sum()

    *coming, total = table_in(report, "Returns to come")
    assert [row[0] for row in coming] == ["7", "8", "9", "10"]
    assert float(coming[0][1]) == round(expected(6, 6))
    said = f"{total[1]} more returns in the next 4 periods (95% limits: {total[2]})"
    assert said in " ".join(report.summary.split())
    earlier = table_in(report, "How the forecast would have done")
    assert [float(row[1]) for row in earlier] == [round(expected(x, x + 1)) for x in range(2, 6)]
    assert [int(row[3]) for row in earlier] == table.sum(axis=0)[2:].tolist()


@pytest.mark.slow
def test_the_reports_forecast_allows_for_the_law_and_is_drawn():
    report = cx.report(SMALL)
    own = cx.mle(SMALL, family="auto").forecast(within=3, periods=3).iloc[0]
    assert table_in(report, "Returns to come")[-1][2] == f"{own.lower:.0f} to {own.upper:.0f}"
    assert 'alt="Returns in each period"' in report.to_html()


def test_a_report_says_why_it_has_no_forecast(no_pictures):
    report = cx.report(from_warranty([9, 9], [[1, 0], [0, 0]]))
    assert "no forecast of returns" in " ".join(report.summary.split())
    expired = from_warranty([90], [[5, 7, 4, None]], length=3)
    assert "No unit is still under cover" in str(cx.report(expired, family="weibull"))
