"""Per-unit log-likelihood, predictive draws and leave-one-out."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import special, stats
from support import (
    DESIGNS,
    NEGATIVE_LIFE,
    QUIET,
    ROUNDED,
    assert_mean,
    draws,
    example,
    expecting,
    log_likelihood,
    run_by_sorting,
)

import pymc_censexp as cx
from pymc_censexp.compat import loo_fields

pytestmark = pytest.mark.filterwarnings("ignore:Estimated shape parameter")

TIMES = np.array([5.0, 6.5, 7, 8, 8.5, 9, 10, 12, 13, 16, 16, 16, 2])
FAILED = np.arange(13) < 10
RECORDS = cx.LifeTest.from_records(TIMES, FAILED)


def pointwise_elpd(result):
    return result[loo_fields()[0]].to_numpy()


@pytest.mark.slow
@pytest.mark.compiled
@expecting(".* is negative among")
@pytest.mark.parametrize("design", DESIGNS, ids=str)
def test_groups_have_a_value_for_each_unit_and_replay_the_design(design):
    test = example(design)
    options = {"log_likelihood": True, "posterior_predictive": True, **QUIET}
    idata = cx.fit(test, chains=1, draws=1500, tune=300, random_seed=1, **options)
    loc, scale, terms = draws(idata, "loc"), draws(idata, "scale"), idata["log_likelihood"]["life"]
    assert terms.shape == (1, 1500, 12)
    np.testing.assert_allclose(
        terms[0].sum("unit"), log_likelihood(test, loc[:, None], scale[:, None])
    )
    rng, totals = np.random.default_rng(1), []
    for parameters in zip(loc, scale, strict=True):
        rows = cx.LifeTest(run_by_sorting(design, *parameters, rng), design).records
        totals.append(np.average(rows.time, weights=rows.count))
    assert_mean(idata["posterior_predictive"]["life"][0].mean("unit") - totals, 0)
    lives = (idata["predictions"]["life"][0].mean("unit") - loc) / scale
    assert_mean(lives, 1 / 6 + 1 / 5 + 1 / 4 if isinstance(design, cx.OrderStatistic) else 1)


@expecting(ROUNDED)
def test_records_replay_their_censoring():
    idata = cx.fit(RECORDS, posterior_predictive=True, random_seed=1)
    replayed = idata["posterior_predictive"]["life"].max(["chain", "draw"])
    assert replayed.values.tolist() == [16] * 12 + [2]


def unit_density(index, loc, scale):
    law = stats.expon(loc, scale)
    return law.pdf(TIMES[index]) if FAILED[index] else law.sf(TIMES[index])


@expecting(ROUNDED)
@pytest.mark.parametrize("loc", [None, 0.0, 3.0])
def test_loo_matches_refitting_without_each_unit(loc):
    result = cx.loo(cx.fit(RECORDS, loc=loc, draws=10_000, random_seed=1), RECORDS)
    for index, ours in enumerate(pointwise_elpd(result)):
        rest = cx.LifeTest.from_records(np.delete(TIMES, index), np.delete(FAILED, index))
        refit = cx.fit(rest, loc=loc, draws=50_000, random_seed=2)
        locs = draws(refit, "loc") if loc is None else loc
        expected = np.log(unit_density(index, locs, draws(refit, "scale")).mean())
        assert ours == pytest.approx(expected, abs=0.03), index
    assert float(result["pareto_k"].max()) < 0.7


@pytest.mark.slow
@pytest.mark.compiled
@expecting(ROUNDED)
def test_first_failure_under_custom_priors():
    priors = {"loc_prior": pm.Normal.dist(4, 1), "scale_prior": pm.LogNormal.dist(2, 0.5)}
    idata = cx.fit(RECORDS, **priors, chains=2, log_likelihood=True, random_seed=1, **QUIET)
    rng = np.random.default_rng(1)
    loc, scale = rng.normal(4, 1, (500_000, 1)), rng.lognormal(2, 0.5, (500_000, 1))
    rest = cx.LifeTest.from_records(TIMES[1:], FAILED[1:])
    whole, without = (special.logsumexp(log_likelihood(t, loc, scale)) for t in (RECORDS, rest))
    for result in (cx.loo(idata, RECORDS), cx.loo(idata, RECORDS, **priors)):
        assert pointwise_elpd(result)[0] == pytest.approx(whole - without, abs=0.01)


@expecting(ROUNDED)
def test_arviz_compares_known_and_unknown_loc():
    fits = {
        name: cx.fit(RECORDS, loc=loc, log_likelihood=True, random_seed=1)
        for name, loc in {"free": None, "zero": 0, "past a survivor": 3}.items()
    }
    assert az.compare(fits).index[-1] == "zero"
    results = {name: cx.loo(idata, RECORDS) for name, idata in fits.items()}
    assert az.compare(results).index[-1] == "zero"
    naive = az.loo(fits["free"], pointwise=True)
    assert type(results["free"]) is type(naive)
    assert pointwise_elpd(naive)[0] > pointwise_elpd(results["free"])[0] + 1


@expecting(ROUNDED)
@pytest.mark.skipif(not hasattr(az, "plot_ppc_censored"), reason="needs ArviZ 1")
@pytest.mark.parametrize("group", ["posterior_predictive", "predictions"])
def test_arviz_plots_the_censored_check(group):
    idata = cx.fit(RECORDS, posterior_predictive=True, random_seed=1)
    figure = az.plot_ppc_censored(idata, group=group, num_samples=7).viz["figure"].item()
    assert len(figure.axes[0].lines) == 8


@expecting(NEGATIVE_LIFE, ROUNDED)
@pytest.mark.parametrize("option", ["log_likelihood", "posterior_predictive"])
def test_groups_that_cannot_fit_in_memory_are_refused(option):
    test = cx.LifeTest([1, 2, 4, 5], cx.TypeII(10**9, 4))
    assert not hasattr(cx.fit(test), option)
    with pytest.raises(ValueError, match="GiB"):
        cx.fit(test, **{option: True})
