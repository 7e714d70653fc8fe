"""The other families, against SurPyval, lifelines, SciPy, R and a PyMC model by hand."""

import shutil
import subprocess
from functools import partial

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats

import pymc_censexp as cx
from benchmarks.bayesian import SAMPLER
from benchmarks.classical import COVARIATES, survreg
from benchmarks.measure import median_seconds, sampling_row, time_row, timed


def weibull_data(rows, covariates=COVARIATES):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(rows, len(covariates))), columns=covariates)
    scale = np.exp(3 + data.to_numpy() @ np.linspace(-0.3, 0.3, len(covariates)))
    life, limit = scale * rng.weibull(1.5, rows), rng.uniform(0, 50, rows)
    return data.assign(time=np.minimum(life, limit), failed=life < limit)


def against_each(work, peers, answer, seconds):
    """Yield a row for each peer, which says so if the peer's answer is not ours."""
    for name, peer in peers.items():
        taken, theirs = peer()
        agrees = np.allclose(theirs, answer, rtol=1e-3, atol=1e-4)
        yield time_row(work, name if agrees else f"{name}, whose answer differs", taken, seconds)


def weibull_mle():
    """Weibull MLE from 10^6 records"""
    data = weibull_data(10**6, [])
    time, failed = data.time.to_numpy(), data.failed.to_numpy()

    def ours():
        return cx.mle(cx.LifeTest.from_records(time, failed), family="weibull")

    def by_surpyval():
        import surpyval

        return min(
            timed(lambda: surpyval.Weibull.fit(time, c=1 * ~failed).params[0]) for _ in range(3)
        )

    def by_lifelines():
        import lifelines

        return timed(lambda: lifelines.WeibullFitter().fit(time, failed).lambda_)

    def by_scipy():
        censored = stats.CensoredData.right_censored(time, ~failed)
        return timed(lambda: stats.weibull_min.fit(censored, floc=0)[2])

    def by_survreg():
        seconds, (intercept,) = survreg(data, "Surv(time,failed)~1", "weibull")
        return seconds, np.exp(intercept)

    peers = {"SurPyval": by_surpyval, "lifelines": by_lifelines, "SciPy": by_scipy}
    if shutil.which("Rscript"):
        peers["R's `survreg`"] = by_survreg
    yield from against_each("Weibull MLE, 10⁶ rows", peers, ours().scale, median_seconds(ours, 9))


def weibull_regression():
    """Weibull regression on 10^6 rows and 10 covariates"""
    data = weibull_data(10**6)

    def ours():
        formula = "time ~ " + " + ".join(COVARIATES)
        return cx.Regression(formula, data, event="failed", family="weibull").estimate().coef

    def by_surpyval():
        import surpyval

        arguments = {
            "x": data.time.to_numpy(),
            "Z": data[COVARIATES].to_numpy(),
            "c": 1 * ~data.failed.to_numpy(),
        }
        seconds, fit = timed(lambda: surpyval.AFT(surpyval.Weibull).fit(**arguments))
        return seconds, [np.log(fit.params[0]), *-np.asarray(fit.params[2:])]

    def by_lifelines():
        import lifelines

        seconds, fit = timed(lambda: lifelines.WeibullAFTFitter().fit(data, "time", "failed"))
        return seconds, fit.params_["lambda_"][["Intercept", *COVARIATES]]

    peers = {"SurPyval": by_surpyval, "lifelines": by_lifelines}
    if shutil.which("Rscript"):
        peers["R's `survreg`"] = lambda: survreg(data, dist="weibull")
    yield from against_each("Weibull regression, 10⁶ rows", peers, ours(), median_seconds(ours))


def small_weibull():
    """limits and draws for 50 units, against pm.Censored with nutpie"""
    test = cx.TypeI(50, 100.0).simulate(scale=100, family="weibull", shape=1.5, random_seed=1)
    times = test.records.one_row_per_unit().time

    def peer():
        with pm.Model():
            scale = pm.Deterministic("scale", pm.math.exp(pm.Flat("log_scale", initval=4.5)))
            shape = pm.Deterministic("shape", pm.math.exp(pm.Flat("log_shape")))
            pm.Censored("life", pm.Weibull.dist(shape, scale), None, 100.0, observed=times)
            return pm.sample(random_seed=1, **SAMPLER)

    def ours():
        return cx.fit(test, family="weibull", random_seed=1)

    def ess(idata):
        return min(float(az.ess(idata["posterior"][x].to_numpy())) for x in ("scale", "shape"))

    theirs, own = peer(), ours()
    for name in ("scale", "shape"):
        np.testing.assert_allclose(*(x["posterior"][name].median() for x in (own, theirs)), 0.02)
    slow, fast = median_seconds(peer, 3), median_seconds(ours, 15)
    limits = median_seconds(lambda: cx.confint(test, family="weibull", quantities="B10"), 15)
    yield sampling_row(
        "Weibull `fit`, 50 units", "a model by hand", ess(theirs) / slow, ess(own) / fast
    )
    yield time_row("its `confint`", "sampling that model", slow, limits)


def gengamma_regression():
    """generalised gamma regression on 10^5 rows and 5 covariates"""
    covariates = COVARIATES[:5]
    terms = " + ".join(covariates)
    data = weibull_data(10**5, covariates)

    def ours():
        return (
            cx.Regression(f"time ~ {terms}", data, event="failed", family="gengamma")
            .estimate()
            .coef
        )

    def by_lifelines():
        import lifelines

        regressors = {"mu_": terms, "sigma_": "1", "lambda_": "1"}
        fitter = lifelines.GeneralizedGammaRegressionFitter()

        def fit():
            try:
                fitter.fit(data, "time", "failed", regressors=regressors)
            except lifelines.exceptions.ConvergenceError:
                return np.nan  # the row then says that its answer differs
            return fitter.params_["mu_"][["Intercept", *covariates]]

        return timed(fit)

    def by_flexsurv():
        seconds, (mu, _, _, *slopes) = survreg(data, f"Surv(time,failed)~{terms}", "gengamma")
        return seconds, [mu, *slopes]

    peers = {"lifelines": by_lifelines}
    if has_flexsurv():
        peers["R's `flexsurv`"] = by_flexsurv
    work = "generalised gamma regression, 10⁵ rows"
    yield from against_each(work, peers, ours(), median_seconds(ours))


def shape_formula():
    """Weibull regression on 10^5 rows, with 5 covariates for the scale and 2 for the shape"""
    covariates = COVARIATES[:5]
    terms = " + ".join(covariates)
    of_shape = covariates[:2]
    data = weibull_data(10**5, covariates)

    def ours():
        options = {"event": "failed", "family": "weibull", "shape": "~ " + " + ".join(of_shape)}
        return cx.Regression(f"time ~ {terms}", data, **options).estimate().coef

    def by_lifelines():
        import lifelines

        fit = partial(lifelines.WeibullAFTFitter().fit, ancillary=" + ".join(of_shape))
        found = fit(data, "time", "failed").params_
        coef = [
            *found["lambda_"][["Intercept", *covariates]],
            *found["rho_"][["Intercept", *of_shape]],
        ]
        return median_seconds(lambda: fit(data, "time", "failed"), 5), coef

    def by_flexsurv():
        formula = f"Surv(time,failed)~{terms}" + "".join(f"+shape({x})" for x in of_shape)
        seconds, (shape, scale, *slopes) = survreg(data, formula, "weibull")
        return seconds, [scale, *slopes[:5], shape, *slopes[5:]]

    peers = {"lifelines": by_lifelines} | (
        {"R's `flexsurv`": by_flexsurv} if has_flexsurv() else {}
    )
    work = "Weibull regression with a formula for the shape, 10⁵ rows"
    yield from against_each(work, peers, ours(), median_seconds(ours, 9))


def has_flexsurv():
    return shutil.which("Rscript") and not subprocess.call(["Rscript", "-e", "library(flexsurv)"])
