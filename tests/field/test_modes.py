"""Competing modes of failure."""

import pickle

import field_coverage
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats
from support import SCIPY, expecting, plain_grid_draws

import pymc_censexp as cx
from pymc_censexp.families.base import family_named
from pymc_censexp.families.competing import Competing
from pymc_censexp.families.law import Law
from pymc_censexp.modes.against_rest import AgainstRest

DATA = cx.datasets.device_g()
MODES = cx.FailureModes(DATA.time, DATA["mode"])
FITS = MODES.estimate(family="weibull")


def test_device_g():
    found = [(x.scale, x.shape) for x in FITS.values()]
    np.testing.assert_allclose(found, [(449.469, 0.67099), (340.384, 4.33728)], 1e-5)
    assert MODES.predict(FITS).estimate["mean"] == pytest.approx(196.008, 1e-5)
    assert pickle.loads(pickle.dumps(MODES)).tests == MODES.tests


@pytest.mark.classical
@pytest.mark.parametrize(
    "modes",
    [
        [("weibull", 0.3, 0, 900), ("weibull", 40, 0, 300)],
        [("lognormal", 2.5, 0, 50), ("lognormal", 0.1, 0, 2000), ("loglogistic", 1.2, 0, 700)],
        [("loglogistic", 0.6, 0, 10), ("loglogistic", 0.7, 0, 30)],
        [("weibull", 1, 40, 100), ("weibull", 0.8, 90, 20)],
    ],
)
def test_the_unit_against_quadrature(modes):
    unit = Competing.of([Law.read(loc, scale, x, shape) for x, shape, loc, scale in modes])
    laws = [SCIPY[name](*parameters) for name, *parameters in modes]
    ends = np.unique([law.ppf([0, 1e-6, 0.1, 0.5, 0.9, 0.999]) for law in laws])

    def reliability(t):
        return np.prod([law.sf(t) for law in laws])

    def integral(function, stop):
        points = np.log([*ends[(ends > 0) & (ends < stop)], stop])
        return integrate.quad(
            lambda s: np.exp(s) * function(np.exp(s)), -90, points[-1], points=points, limit=200
        )[0]

    with np.errstate(all="ignore"):
        assert unit.mean == pytest.approx(integral(reliability, np.exp(80)), 1e-5)
        first = integral(lambda t: laws[0].pdf(t) * np.prod([x.sf(t) for x in laws[1:]]), 250)
    assert unit.failed_by(0, 250) == pytest.approx(first, 1e-5)
    assert sum(unit.failed_by(at, np.inf) for at in range(len(laws))) == pytest.approx(1, 1e-5)
    median = optimize.brentq(lambda t: reliability(t) - 0.5, 1e-9, 1e4)
    assert unit.life_at(np.log(2)) == pytest.approx(median, 1e-9)


def test_two_heavy_tails_can_leave_no_mean():
    shape = 0.502  # so that much of the mean lies beyond the last panel
    barely = Competing.of([Law.read(0, 1, "loglogistic", shape)] * 2)
    assert barely.mean == pytest.approx(special.beta(1 / shape, 2 - 1 / shape) / shape, 1e-4)
    assert Competing.of([Law.read(0, 5, "loglogistic", 0.4)] * 2).mean == np.inf


def test_exponential_modes_have_closed_forms():
    total = DATA.time.sum()
    fits = MODES.estimate(family="exponential", loc=0)
    assert MODES.shares(fits).estimate.tolist() == pytest.approx([15 / 22, 7 / 22])
    gains = MODES.gains(fits).estimate["mean"]
    assert gains.tolist() == pytest.approx([total / 7 - total / 22, total / 15 - total / 22])

    posteriors = MODES.fit(family="exponential", loc=0, draws=4000, random_seed=1)
    levels = [0.5, 0.025, 0.975]
    mean = MODES.predict(posteriors).loc["mean"]
    np.testing.assert_allclose(mean, stats.invgamma.ppf(levels, 22, scale=total), 0.03)
    share = MODES.shares(posteriors, times=50).loc["share(50)", "wear"]
    np.testing.assert_allclose(share, stats.beta.ppf(levels, 7, 15), 0.05)


@pytest.mark.parametrize("options", [{"family": "weibull"}, {"family": "exponential", "loc": 0}])
def test_one_mode_alone_has_the_limits_of_confint(options):
    asked = {"quantities": "B10", "times": 200}
    ours = MODES.predict(MODES.estimate(**options), without="surge", **asked)[1:]
    theirs = cx.confint(MODES.tests["wear"], **options, **asked).loc[ours.index]
    np.testing.assert_allclose(ours[["lower", "upper"]], theirs[["lower", "upper"]], 0.05)


@expecting("These data reject")
def test_a_forecast_has_every_mode_acting():
    left = np.prod([x.reliability(330) / x.reliability(300) for x in FITS.values()])
    assert cx.forecast(FITS, MODES, within=30).estimate.item() == pytest.approx(8 * (1 - left))
    many = cx.FailureModes(DATA.time, DATA["mode"], np.full(30, 10_000))
    table = cx.forecast(many.fit(family="weibull", draws=100, random_seed=1), many, within=30)
    assert table.estimate.item() == pytest.approx(80_000 * (1 - left), 0.01)


def test_a_mode_with_one_failure():
    modes = cx.FailureModes(DATA.time, DATA["mode"].mask(DATA.time == 147, "leak"))
    for ask in (modes.estimate, modes.fit):
        with pytest.raises(cx.NotEstimableError, match=r"Mode 'leak'.*shape=\{'leak': 2\}"):
            ask(family="weibull")
    fits = modes.estimate(family="weibull", shape={"leak": 2})
    assert fits["leak"].scale == pytest.approx(np.sqrt(np.sum(DATA.time**2.0)))
    assert np.isfinite(modes.predict(fits)).all(axis=None)
    with pytest.raises(ValueError, match="but the modes are"):
        modes.estimate(family={"Leak": "weibull"})


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:So few failures")
def test_two_early_failures_give_numbers():
    modes = cx.FailureModes(DATA.time, DATA["mode"].mask(DATA.time < 11, "leak"))
    table = modes.predict(modes.estimate(family="weibull"), quantities="B10")
    assert ((table.lower < table.estimate) & (table.estimate < table.upper)).all()


def test_labels():
    time = [1, 2, 3, 4]
    for survivor in (None, np.nan, "", " ", pd.NA, "Censored", "suspended"):
        modes = cx.FailureModes(time, ["suspension", "brake", "brake", survivor])
        assert [x.records.failed_units for x in modes.tests.values()] == [2, 1]
    assert list(cx.FailureModes(time, [2, 1, np.nan, 2]).tests) == [1, 2]
    for other in ("Wear", "wear "):
        with pytest.raises(ValueError, match="differ only in case or blanks"):
            cx.FailureModes(time, ["wear", other, None, None])
    with pytest.raises(ValueError, match="0 often stands for a survivor"):
        cx.FailureModes(time, [1, 0, 2, 0])
    assert list(cx.FailureModes(time, ["A", "B", "C", "A"]).tests) == ["A", "B", "C"]


def ten_units(survivor, modes="AB", **options):
    time = [10, 20, 30, 45, 50, 70, 60, 80, 90, 100]
    return cx.FailureModes(time, [*modes] * 3 + [survivor] * 4, **options)


@pytest.mark.parametrize("survivor", ["Suspension", "OK", "--", "\u2014", "run-out", "Passed"])
def test_words_for_a_survivor(survivor):
    assert ten_units(survivor).tests == ten_units(None).tests


@pytest.mark.parametrize(
    ("label", "modes"), [("S", "AB"), ("c", "WX"), (0, [1, 2]), ("Suspension", ["brake", "tyre"])]
)
def test_a_label_that_could_be_either_is_asked_about(label, modes):
    with pytest.raises(ValueError, match=f"pass survivors={label!r}"):
        ten_units(label, modes)
    assert ten_units(label, modes, survivors=label).tests == ten_units(None, modes).tests
    assert label in ten_units(label, modes, survivors=[]).tests
    with pytest.raises(ValueError, match="survivors names"):
        ten_units(label, modes, survivors="other")


@pytest.mark.parametrize(("rounding", "time"), [("up", 100), ("nearest", 50), ("down", 0)])
@pytest.mark.parametrize("one_by_one", [False, True])
def test_modes_that_share_a_window_give_the_share_that_survived(rounding, time, one_by_one):
    columns = np.array([time, time, 100]), np.array(["a", "b", None]), np.array([50, 30, 20])
    if one_by_one:
        columns = [np.repeat(x, columns[2]) for x in columns[:2]]
    modes = cx.FailureModes(*columns, resolution=100, rounding=rounding)
    fits = modes.estimate(loc=0)
    assert modes.predict(fits, times=[100]).estimate["R(100)"] == pytest.approx(0.2)
    assert fits["b"].scale / fits["a"].scale == pytest.approx(50 / 30)


@pytest.mark.classical
@pytest.mark.parametrize(
    ("shapes", "error"), [((3, 3), 1e-3), ((0.6, 0.6), 1e-3), ((0.7, 3), 0.035)]
)
def test_the_expected_counts_of_three_inspections_give_back_the_modes(shapes, error):
    a, b = (stats.weibull_min(k, scale=x) for k, x in zip(shapes, (110, 130), strict=True))
    chances = [
        integrate.quad(lambda t, x=own, y=other: x.pdf(t) * y.sf(t), end - 40, end)[0]
        for own, other in ((a, b), (b, a))
        for end in (40, 80, 120)
    ]
    surviving = a.sf(120) * b.sf(120)
    count = np.round(1e6 * np.append(chances, surviving))
    time = [40, 80, 120, 40, 80, 120, 120]
    modes = cx.FailureModes(time, [*"aaabbb", None], count, resolution=40, rounding="up")
    fits = modes.estimate(family="weibull")
    found = [fits["a"].shape, fits["b"].shape, fits["a"].scale, fits["b"].scale]
    assert found == pytest.approx([*shapes, 110, 130], rel=error)
    assert modes.predict(fits, times=120).estimate["R(120)"] == pytest.approx(surviving, rel=2e-3)


def test_a_result_of_other_data_is_refused():
    other = cx.FailureModes(2 * DATA.time, DATA["mode"])
    for result in (FITS, MODES.fit(family="weibull", draws=10, random_seed=1)):
        with pytest.raises(ValueError, match=r"Mode 'surge'.*(these data|other data)"):
            other.predict(result)


def test_what_the_unit_does_not_have():
    with pytest.raises(ValueError, match="belongs to one mode"):
        MODES.predict(FITS, quantities="shape")
    with pytest.raises(cx.NotEstimableError, match="no shares"):
        MODES.shares(FITS, times=0)


def test_late_entry_reaches_each_mode():
    entry = DATA.time / 2 * (DATA.index % 2)
    modes = cx.FailureModes(DATA.time, DATA["mode"], entry=entry)
    fit = modes.estimate(family="exponential", loc=0)["wear"]
    assert fit.scale == pytest.approx((DATA.time - entry).sum() / 7)


def test_the_plot():
    modes = cx.FailureModes(DATA.time, DATA["mode"].replace("wear", r"_$\wear$"))
    ax = cx.plot_reliability(modes.estimate(family="weibull"), modes, times=[50, 200])
    ax.figure.canvas.draw()
    whole, *alone = (line.get_ydata() for line in ax.lines[:3])
    np.testing.assert_allclose(alone[0], FITS["wear"].reliability([50, 200]))
    np.testing.assert_allclose(whole, alone[0] * alone[1])
    plt.close("all")


@pytest.mark.slow
@pytest.mark.classical
def test_the_limits_of_the_unit_are_those_of_plain_grids():
    rng = np.random.default_rng(1)
    lives = np.array([law.rvs(40, random_state=rng) for law in field_coverage.MODES["weibull"]])
    modes = cx.FailureModes(lives.min(axis=0), lives.argmin(axis=0) + 1)
    table = modes.predict(modes.estimate(family="weibull"), times=100, quantities="B10")

    def hazards(test):
        return -np.log(cx.mle(test, family="weibull").reliability(test.records.time))

    def draws_of(test, more):
        """The other mode's failures act as a clock, whose share c adjusts the prior."""
        c = test.share_clocked
        anchor = np.exp(np.average(np.log(test.records.time), weights=hazards(test)))

        def log_prior(scale, shape):
            return c * np.log(shape) + more * c * shape * np.log(anchor / scale)

        scale, shape = plain_grid_draws(test, rng, 40_000, log_prior)
        return stats.weibull_min(shape, scale=scale)

    for end, more, level in [("lower", 1, 0.025), ("upper", 0, 0.975)]:
        first, second = (draws_of(test, more) for test in modes.tests.values())
        b10, reliability = table[end][["B10", "R(100)"]]
        levels = [
            np.mean(first.sf(b10) * second.sf(b10) < 0.9),
            np.mean(first.sf(100) * second.sf(100) < reliability),
        ]
        assert levels == pytest.approx([level] * 2, abs=0.008)


def test_a_clock_adds_a_failure_to_the_lower_limit_of_each_mode():
    """With nearly all units running, the failures by the clock's time are two Poisson counts."""
    time = [31.5, 52.1, 70.3, 88.9, 40.2, 66.6, 97.2, 100]
    modes = cx.FailureModes(time, [*"aaaabbb", None], count=[1] * 7 + [10**6])
    limits = modes.predict(modes.estimate(family="weibull"), times=100).loc["R(100)"]
    expected = 10**6 * (1 - limits[["lower", "upper"]].to_numpy())
    np.testing.assert_allclose(expected, stats.gamma.ppf([0.975, 0.025], [7 + 2, 7]), 0.04)


@pytest.mark.classical
@pytest.mark.parametrize(
    ("families", "latest_loc"),
    [
        (["weibull"] * 2, 0),
        (["weibull", "lognormal", "loglogistic"] * 4, 0),
        (["exponential"] * 5, 60),
        (["weibull"] * 3, 60),
        (["loglogistic"] * 3, 0),
    ],
)
def test_the_shared_grid_of_the_draws_agrees_with_the_full_integrals(families, latest_loc):
    rng = np.random.default_rng(3)

    def drawn():
        shapes = rng.lognormal(0.3, 0.7, (len(families), 8))
        return [
            Law(rng.uniform(0, latest_loc, 8), rng.lognormal(5, 0.5, 8), (k,), family_named(x))
            for x, k in zip(families, shapes, strict=True)
        ]

    modes = AgainstRest(drawn(), drawn())
    found = modes.gains_in_mean(), modes.gains_in_life(0.1), modes.failed_by(150)[..., 0]
    for at, laws in enumerate(modes.units()):
        means = Competing.of(laws).mean
        for draw in range(8):  # a single draw is integrated in full
            one = [x.select([draw]) for x in laws]
            whole, rest = Competing.of(one), Competing.of(one[:at] + one[at + 1 :])
            mean, life, failed = (x[at, draw] for x in found)
            np.testing.assert_allclose(means[draw], whole.mean, rtol=1e-3)
            np.testing.assert_allclose(whole.mean + mean, rest.mean, rtol=1e-3)
            np.testing.assert_allclose(whole.life_at(0.1) + life, rest.life_at(0.1), rtol=1e-3)
            np.testing.assert_allclose(failed, whole.failed_by(at, 150), rtol=3e-3, atol=1e-5)
