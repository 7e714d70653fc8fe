"""Data and independent answers that several test files share."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pymc_censexp as cx
from pymc_censexp.compat import build_result

ROOT = Path(__file__).parent.parent
MICE = [6, 6, 7, 8, 8, 8, 8, 9, 10, 12]
QUIET = {"progressbar": False, "cores": 1}

DESIGNS = [
    cx.TypeI(12, 7.0),
    cx.TypeII(12),
    cx.TypeII(12, 8),
    cx.TypeII(12, 9, skip=3),
    cx.Hybrid(12, 8, 7.0),
    cx.Hybrid(12, 8, 7.0, stop="last"),
    cx.Progressive([2, 0, 1, 0, 0, 3]),
    cx.OrderStatistic(6, 3, 5.5),
]


def reference(name):
    return pd.read_csv(ROOT / "tests" / "reference" / f"{name}.csv")


def check_table(name, compute, rel=1e-9):
    """Compare `compute(row)[row.quantity]` with every row of a recomputed table."""
    for row in reference(name).itertuples():
        expected = pytest.approx(row.recomputed, rel=rel, abs=1e-12, nan_ok=True)
        ours = compute(row)[row.quantity]
        assert ours == expected, (ours, row)


def example(design, seed=3):
    """Return one test with loc 2 and scale 5."""
    size = {"size": 12} if isinstance(design, cx.OrderStatistic) else {}
    return design.simulate(2.0, 5.0, random_seed=seed, **size)


def run_by_sorting(design, loc, scale, rng):
    """Run a test the slow way, on raw lifetimes, and return its recorded times."""
    lives = np.sort(loc + scale * rng.standard_exponential(design.n))
    if isinstance(design, cx.TypeI):
        return lives[lives <= design.t_max]
    if isinstance(design, cx.TypeII):
        return lives[design.skip : design.r]
    if isinstance(design, cx.Hybrid):
        choose = min if design.stop == "first" else max
        return lives[lives <= choose(lives[design.r - 1], design.t_max)]
    if isinstance(design, cx.OrderStatistic):
        return np.minimum(lives[[design.r - 1]], design.t_max)
    failures = []
    for removed in design.removals:
        failures.append(lives[0])
        lives = np.delete(lives[1:], rng.choice(len(lives) - 1, removed, replace=False))
    return np.array(failures)


def raw_tests(design, count, seed, loc=2.0, scale=5.0, size=12):
    rng = np.random.default_rng(seed)
    replicates = size if isinstance(design, cx.OrderStatistic) else 1
    for _ in range(count):
        times = [run_by_sorting(design, loc, scale, rng) for _ in range(replicates)]
        yield cx.LifeTest(np.concatenate(times), design)


def log_likelihood(test, loc, scale):
    """Return the log-likelihood from SciPy's laws; the rows go along the parameters' last axis."""
    life, rows, design = stats.expon(loc, scale), test.records, test.design
    density = life.logpdf(rows.lower)
    if isinstance(design, cx.OrderStatistic):
        order, u = stats.beta(design.r, design.n - design.r + 1), life.cdf(rows.lower)
        return np.where(rows.exact, order.logpdf(u) + density, order.logsf(u)).sum(axis=-1)
    with np.errstate(divide="ignore"):
        chance = np.log(life.sf(rows.lower) - life.sf(rows.upper))
    return np.sum(rows.count * (np.where(rows.exact, density, chance) - life.logsf(rows.entry)), -1)


def accelerated(rows, seed, continuous=False):
    """Return a study with log(scale) = 3 - x and loc = scale / 2, stopped at time 60."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 1.5, rows) if continuous else np.arange(rows) % 4 / 2
    life = np.exp(3 - x) * (0.5 + rng.standard_exponential(rows))
    return pd.DataFrame({"x": x, "time": np.minimum(life, 60), "failed": life < 60})


def assert_mean(values, expected):
    """Compare a simulated mean with its exact value, within four standard errors."""
    values = np.asarray(values, dtype=float)
    error = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    np.testing.assert_array_less(np.abs(values.mean(axis=0) - expected), 4 * error + 1e-12)


def draws(idata, name):
    values = idata["posterior"][name].to_numpy()
    return values.reshape(-1, *values.shape[2:])


def posterior_of(variables):
    """Return a result that holds these draws, as one chain."""
    return build_result(
        {
            "posterior": xr.Dataset(
                {
                    x: (("chain", "draw", f"{x}_dim")[: y.ndim + 1], y[None])
                    for x, y in variables.items()
                },
                {"chain": [0], "draw": range(len(next(iter(variables.values()))))},
            )
        }
    )


def divergent_share(idata):
    return float(idata["sample_stats"]["diverging"].mean())


def assert_same_law(one, two):
    """Compare three quantiles of two (chain, draw) arrays, within four Monte Carlo errors."""
    import arviz as az

    for p in (0.1, 0.5, 0.9):
        below = [1.0 * (np.asarray(x) <= np.quantile(two, p)) for x in (one, two)]
        variance = sum(p * (1 - p) / float(az.ess(x, method="mean")) for x in below)
        assert abs(below[0].mean() - p) < 4 * np.sqrt(variance), p


def expecting(*starts):
    """Let a test pass these warnings, which its small made-up data deserve."""
    return pytest.mark.filterwarnings(*(f"ignore:{start}" for start in starts))


ROUNDED = "The failure times look rounded"
NEGATIVE_LIFE = "No time is negative"
FEW_FAILURES = "With so few failures"


SCIPY = {"weibull": stats.weibull_min, "lognormal": stats.lognorm, "loglogistic": stats.fisk}
SCIPY_ALL = SCIPY | {"frechet": stats.invweibull}


def family_log_likelihood(test, family, scale, shape, loc=0.0):
    """Return the log-likelihood from SciPy's laws; the rows go along the parameters' last axis."""
    life, rows = SCIPY_ALL[family](shape, loc, scale), test.records
    with np.errstate(all="ignore"):
        density = life.logpdf(rows.lower)
        if test.rank:
            order, u = stats.beta(test.rank.r, test.rank.n - test.rank.r + 1), life.cdf(rows.lower)
            return np.where(rows.exact, order.logpdf(u) + density, order.logsf(u)).sum(-1)
        chance = np.log(life.sf(rows.lower) - life.sf(rows.upper))
        return (np.where(rows.exact, density, chance) - life.logsf(rows.entry)) @ rows.count


def fans():
    data = cx.datasets.generator_fans()
    return cx.LifeTest.from_records(data.hours, data.status)


def mixed_rows():
    """Return timed failures, windows, open ends and survivors, half of them entering late."""
    data = reference("mixed_rows")
    entry = (data.lower / 2).fillna(0) * (data.z > 2)
    return cx.LifeTest.from_intervals(data.lower, data.upper, entry=entry)


FIVE_OF_EIGHT = cx.LifeTest([610, 740, 820, 880, 950], cx.TypeII(8, 5), resolution=0)
