"""Data and independent answers that several test files share."""

from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special, stats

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


def assert_misses_hold(misses, runs, tail=0.025):
    """Refuse more misses than chance allows, in runs enough to show a tail that misses 10%."""

    def most(tail):
        return stats.binom.ppf(0.9999, runs, tail)

    assert stats.binom.sf(most(0.025), runs, 0.1) > 0.9, f"{runs} runs are too few to tell."
    assert misses <= most(tail)


def plain_grid_draws(test, rng, size, log_prior=lambda scale, shape: 0.0):
    """Draw a Weibull's scale and shape from SciPy's likelihood, flat in their logarithms."""
    longest = test.records.time.max()
    shape, log_hazard = np.meshgrid(np.geomspace(0.1, 20, 300), np.linspace(-9, 3, 400))
    scale = longest * np.exp(-log_hazard / shape)
    logs = family_log_likelihood(test, "weibull", scale[..., None], shape[..., None])
    logs = np.nan_to_num(logs + log_prior(scale, shape) - np.log(shape), nan=-np.inf)
    mass = np.exp(logs - logs.max()).ravel()
    chosen = rng.choice(mass.size, size, p=mass / mass.sum())
    return scale.ravel()[chosen], shape.ravel()[chosen]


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


def logp_and_slopes(model, logp=None):
    """Return one function for a log density and its gradient, whose graph is then built once."""
    import pymc as pm

    logp = model.logp() if logp is None else logp
    slopes = pm.pytensorf.gradient(pm.pytensorf.rewrite_pregrad(logp.sum()), model.value_vars)
    return model.compile_fn([logp, slopes], inputs=model.value_vars)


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


class Prentice:
    """The generalised gamma of sigma and Q, through SciPy's gamma, so that Q may not be 0."""

    def __init__(self, shapes, loc=0.0, scale=1.0):
        (self.sigma, self.q), self.loc, self.scale = shapes, loc, scale
        self.k = 1 / self.q**2

    def _gamma(self, t):
        with np.errstate(divide="ignore", over="ignore"):
            return self.k * (np.maximum(t - self.loc, 0.0) / self.scale) ** (self.q / self.sigma)

    def sf(self, t):
        g = self._gamma(t)
        return np.where(self.q > 0, special.gammaincc(self.k, g), special.gammainc(self.k, g))[()]

    def logpdf(self, t):
        g = self._gamma(t)
        of_log = self.k * np.log(g) - g - special.gammaln(self.k)
        return of_log + np.log(np.abs(self.q) / self.sigma / (t - self.loc))

    def isf(self, p):
        g = special.gammainccinv(self.k, p) if self.q > 0 else special.gammaincinv(self.k, p)
        return self.loc + self.scale * (g / self.k) ** (self.sigma / self.q)

    def mean(self):
        power = self.sigma / self.q
        if self.k + power <= 0:
            return np.inf
        log_moment = special.gammaln(self.k + power) - special.gammaln(self.k)
        return self.loc + self.scale * np.exp(log_moment - power * np.log(self.k))

    def pdf(self, t):
        return np.exp(self.logpdf(t))

    def cdf(self, t):
        return 1 - self.sf(t)

    def logsf(self, t):
        return np.log(self.sf(t))

    def ppf(self, p):
        return self.isf(1 - p)

    def support(self):
        return self.loc, np.inf


SCIPY_ALL = SCIPY | {"frechet": stats.invweibull, "gamma": stats.gamma, "gengamma": Prentice}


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


def field_data(name):
    """Return the bearing cage or the circuits."""
    data = reference(name)
    return cx.LifeTest.from_records(data.hours, data.status, count=data["count"])


LABEL = r"<b>$\x$&amp;</b>"


def words(report):
    return " ".join(str(report).split())


def table_of(report, heading="Life and reliability"):
    table = next(x for x in report.sections[heading] if hasattr(x, "rows"))
    return {name: cells for name, *cells in table.rows}


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def device_a(family="lognormal", formula="hours ~ arrhenius(celsius)", lowest=10, **options):
    data = cx.datasets.device_a().query("celsius >= @lowest")
    return cx.Regression(formula, data, event="status", count="count", family=family, **options)


def capacitors(formula="time ~ log(voltage) + temperature", **options):
    return cx.Regression(formula, cx.datasets.capacitors(), **{"event": "status"} | options)


def snubbers(formula="cycles ~ design + strata(design)", family="weibull", **options):
    data = reference("snubber")
    return cx.Regression(formula, data, event="status", count="count", family=family, **options)


def step_stress_rows():
    """Return ten units that are stepped from v = 10 to 20 at the age of 100."""
    lives = [52, 78, 94, 102, 105, 108, 111, 114, 118, 125]
    first = [(unit, 0, min(t, 100), t < 100, 10) for unit, t in enumerate(lives)]
    second = [(unit, 100, t, True, 20) for unit, t in enumerate(lives) if t > 100]
    return pd.DataFrame(first + second, columns=["unit", "start", "stop", "failed", "v"])
