"""Against SciPy, statsmodels and R."""

import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import stats

import pymc_censexp as cx
from benchmarks.measure import median_seconds, memory_row, peak_bytes, time_row

COVARIATES = [f"x{index}" for index in range(10)]
SURVREG = """
library(survival)
arguments <- commandArgs(TRUE)
names <- arguments[-(1:3)]
is_general <- arguments[3] == "gengamma" || grepl("shape(", arguments[2], fixed = TRUE)
regress <- if (is_general) flexsurv::flexsurvreg else survreg
values <- readBin(arguments[1], "double", 1e6 * length(names))
data <- setNames(as.data.frame(matrix(values, ncol = length(names))), names)
seconds <- numeric(if (is_general) 1 else 3)
for (i in seq_along(seconds)) seconds[i] <- system.time(
    fit <- regress(as.formula(arguments[2]), data = data, dist = arguments[3]))[["elapsed"]]
cat(sprintf("%.12g", c(median(seconds), coef(fit))))
"""


def records(rows):
    rng = np.random.default_rng(1)
    life, limit = 2 + rng.exponential(5, rows), rng.uniform(2, 20, rows)
    return np.minimum(life, limit), life <= limit


def regression_data(rows):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(rows, 10)), columns=COVARIATES)
    life = rng.exponential(np.exp(3 + data @ np.linspace(-0.3, 0.3, 10)))
    return data.assign(time=np.minimum(life, 30), failed=life < 30)


def our_mle(time, failed):
    return cx.mle(cx.LifeTest.from_records(time, failed))


def our_regression(data):
    return cx.Regression("time ~ " + " + ".join(COVARIATES), data, event="failed").estimate()


def records_mle():
    """two-parameter MLE from 10^6 records, against scipy.stats.expon.fit"""
    time, failed = records(10**6)

    def peer():
        return stats.expon.fit(stats.CensoredData.right_censored(time, ~failed))

    ours = our_mle(time, failed)
    np.testing.assert_allclose([ours.loc, ours.scale], peer(), rtol=1e-3)  # SciPy's is a search
    seconds = median_seconds(lambda: our_mle(time, failed), 9)
    yield time_row("MLE, 10⁶ rows", "SciPy", median_seconds(peer, 3), seconds)


def survreg(data, formula="Surv(time,failed)~.", dist="exponential"):
    """Return the seconds inside R, without its start and the reading, and the coefficients."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.bin"
        data.to_numpy(float).T.tofile(path)
        output = subprocess.check_output(
            ["Rscript", "-e", SURVREG, path, formula, dist, *data.columns], text=True
        )
    seconds, *coef = map(float, output.split())
    return seconds, coef


def ml_regression():
    """ML regression on 10^6 rows and 10 covariates, against statsmodels and R"""
    data = regression_data(10**6)

    def glm():
        design, offset = sm.add_constant(data[COVARIATES]), np.log(data.time)
        return (
            -sm.GLM(data.failed.astype(float), design, sm.families.Poisson(), offset).fit().params
        )

    coef = our_regression(data).coef
    np.testing.assert_allclose(coef, glm(), atol=1e-7)
    seconds = median_seconds(lambda: our_regression(data))
    work = "regression, 10⁶ rows"
    yield time_row(work, "statsmodels' Poisson GLM", median_seconds(glm, 3), seconds)
    if shutil.which("Rscript"):
        in_r, theirs = survreg(data)
        np.testing.assert_allclose(coef, theirs, atol=1e-7)
        yield time_row(work, "R's `survreg`", in_r, seconds)
    peak = peak_bytes(lambda: our_regression(data))
    yield memory_row("its peak memory", "the design matrix", 8 * 11 * len(data), peak)


def interval_regression():
    """the same with half the failures in windows, against R, which has no late entry"""
    data = regression_data(10**6)
    windowed = data.failed & (data.index % 2 == 0)
    lower, upper = np.floor(data.time / 2) * 2, np.where(data.failed, data.time, np.nan)
    data = data[COVARIATES].assign(
        lower=data.time.mask(windowed, lower), upper=np.where(windowed, lower + 2, upper)
    )
    # The exponential has no memory, so adding a unit's age at entry to its times leaves the
    # likelihood as it was. R's answer without late entry therefore checks ours with it.
    entry = np.random.default_rng(2).uniform(0, 2, len(data))
    late = data.assign(entry=entry, lower=data.lower + entry, upper=data.upper + entry)
    data["lower"] = data.lower.replace(0, np.nan)  # R's mark of a window with no start

    def ours(data, **options):
        return cx.Regression(
            "lower ~ " + " + ".join(COVARIATES), data, upper="upper", **options
        ).estimate()

    if not shutil.which("Rscript"):
        print("  R is not installed.")
        return
    seconds, theirs = survreg(data, "Surv(lower,upper,type='interval2')~.")
    np.testing.assert_allclose(ours(data).coef, theirs, atol=1e-6)
    without = median_seconds(lambda: ours(data))
    yield time_row("the same with inspections", "R's `survreg`", seconds, without)
    np.testing.assert_allclose(ours(late, entry="entry").coef, theirs, atol=1e-6)
    with_entry = median_seconds(lambda: ours(late, entry="entry"))
    yield time_row("with late entry too", "R's `survreg`, without it", seconds, with_entry)


def studies():
    """a replicate of simulate_study for a type I test, against a type II test"""

    def cost(design, replicates=10**5, **options):
        options |= {"replicates": replicates, "methods": "mle", "progressbar": False}
        return median_seconds(lambda: cx.simulate_study(design, **options), 3) / replicates

    limited, plain = cx.TypeI(30, 1.0), cx.TypeII(30, 20)
    for work, options in {
        "a type I replicate of `simulate_study`": {"prob": None},
        "with intervals, `loc` known": {"known": "loc"},
        "with intervals, `loc` unknown": {"replicates": 1000},
    }.items():
        yield time_row(
            work, "our own, for type II", cost(plain, **options), cost(limited, **options)
        )


def first_answer():
    """import and one UMVUE in a new process, against import pymc"""

    def seconds(script):
        return median_seconds(lambda: subprocess.run([sys.executable, "-c", script], check=True), 7)

    ours = "import pymc_censexp as cx; cx.umvue(cx.LifeTest([6, 7, 9], cx.TypeII(5, 3)))"
    yield time_row("import and one `umvue`", "`import pymc`", seconds("import pymc"), seconds(ours))


def growth():
    """10^6 rows over 10^5 rows; sorting grows 12-fold in time and 10-fold in memory"""

    def whole_job(time, failed):
        test = cx.LifeTest.from_records(time, failed)
        return cx.confint(test), cx.fit(test, random_seed=1)

    def type_two(time, _):
        return cx.umvue(cx.LifeTest(time, cx.TypeII(2 * len(time), len(time))))

    for name, job, make in [
        ("`np.sort`, for comparison", lambda time, _: np.sort(time), records),
        ("`mle`", our_mle, records),
        ("`confint` and `fit`", whole_job, records),
        ("type II `umvue`, which sorts", type_two, records),
        ("regression", our_regression, lambda rows: [regression_data(rows)]),
    ]:
        jobs = [partial(job, *make(rows)) for rows in (10**6, 10**5)]
        jobs[1]()  # imports happen here
        times = [median_seconds(x, 15) for x in jobs]
        peaks = [peak_bytes(x) for x in jobs]
        yield name, *(f"{large / small:.1f}" for large, small in (times, peaks))
