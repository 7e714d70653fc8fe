"""Simulation-based calibration of each distribution, with NUTS and `Threshold`.

Parameters are drawn from the prior and data from the model. If the posterior is right, the rank
of the true value among nearly independent posterior draws is uniform. Arguments: the number
of data sets, then words that a case's name must hold.
"""

import sys
from functools import partial

import numpy as np
import nutpie
import pymc as pm
from scipy import stats

import pymc_censexp as cx

DRAWS, THINNING, BINS, LOTS = 99, 10, 10, 500
CASES = {
    "ShiftedExponential": (cx.ShiftedExponential, {"shape": 8}),
    "TypeIExponential": (cx.TypeIExponential, {"t_max": np.linspace(4, 14, 8)}),
    "TypeIIExponential": (cx.TypeIIExponential, {"n": 12, "r": 6}),
    "TypeIIExponential, skip=3": (cx.TypeIIExponential, {"n": 12, "r": 9, "skip": 3}),
    "HybridExponential, first": (cx.HybridExponential, {"n": 12, "r": 6, "t_max": 7}),
    "HybridExponential, last": (
        cx.HybridExponential,
        {"n": 12, "r": 6, "t_max": 7, "stop": "last"},
    ),
    "ProgressiveExponential": (cx.ProgressiveExponential, {"removals": [2, 0, 1, 0, 3]}),
    "OrderStatisticExponential": (
        cx.OrderStatisticExponential,
        {"n": 6, "r": 3, "t_max": 8, "shape": 8},
    ),
}


def calibrate(kind, keywords, count, seed):
    """Return the ranks of (loc, scale) in each data set, and the share of divergent draws."""
    loc_prior, scale_prior = pm.HalfNormal.dist(4), pm.LogNormal.dist(1.5, 0.5)
    prior = [loc_prior, scale_prior, kind.dist(loc_prior, scale_prior, **keywords)]
    locs, scales, data_sets = pm.draw(prior, count, random_seed=seed)
    t_max = np.inf if keywords.get("stop") == "last" else keywords.get("t_max", np.inf)
    with pm.Model() as model:  # compiled once, for all data sets
        loc = cx.Threshold("loc", pm.HalfNormal.dist(4), below=pm.Data("first", 1.0))
        scale = pm.LogNormal("scale", 1.5, 0.5)
        kind("life", loc, scale, **keywords, observed=pm.Data("times", data_sets[0]))
    compiled, ranks, divergent = nutpie.compile_pymc_model(model), [], []
    for index, times in enumerate(data_sets):
        first = np.asarray(np.min(times, where=times < t_max, initial=np.inf))
        idata = nutpie.sample(
            compiled.with_data(times=times, first=first),
            draws=DRAWS * THINNING,
            chains=1,
            seed=seed * count + index,
            progress_bar=False,
        )
        loc, scale = (idata["posterior"][name].values[0, ::THINNING] for name in ("loc", "scale"))
        ranks.append([np.sum(loc < locs[index]), np.sum(scale < scales[index])])
        divergent.append(idata["sample_stats"]["diverging"].mean())
    return np.array(ranks), np.mean(divergent)


def calibrate_lots(count, seed):
    """Do the same for tests of mixed designs, some rounded, all in one variable."""
    rng, designs = (
        np.random.default_rng(seed),
        [cx.TypeII(12, 9, 3), cx.TypeI(6, 7), cx.Progressive([2, 0, 1])],
    )
    locs, scales = np.abs(rng.normal(0, 4, count)), rng.lognormal(1.5, 0.5, count)
    tests = [
        designs[x % 3].simulate(locs[x], scales[x], resolution=0.25 * (x % 2), random_seed=rng)
        for x in range(count)
    ]
    ranks, divergent = [], []
    for start in range(0, count, LOTS):
        part = slice(start, start + LOTS)
        with pm.Model() as model:
            loc = cx.Threshold("loc", pm.HalfNormal.dist(4), below=tests[part])
            scale = pm.LogNormal("scale", 1.5, 0.5, shape=len(tests[part]))
            cx.likelihood("life", tests[part], loc=loc, scale=scale)
        idata = nutpie.sample(
            nutpie.compile_pymc_model(model),
            draws=DRAWS * THINNING,
            chains=1,
            seed=seed + start,
            progress_bar=False,
        )
        loc, scale = (idata["posterior"][name].values[0, ::THINNING] for name in ("loc", "scale"))
        ranks += list(
            zip(np.sum(loc < locs[part], 0), np.sum(scale < scales[part], 0), strict=True)
        )
        divergent.append(idata["sample_stats"]["diverging"].mean())
    return np.array(ranks), np.mean(divergent)


def calibrate_groups(bars, family, count, seed):
    """Do the same for the sds, the intercept and one effect of a regression with groups.

    One model is compiled for all data sets. Its coordinates suit only the first, so it diverges
    more often than a user's would.
    """
    rng = np.random.default_rng(seed)
    data = {"a": np.arange(30) % 5, "b": np.arange(30) % 3, "x": rng.normal(size=30)}
    data |= {"t": rng.exponential(size=30), "failed": np.ones(30, bool)}
    regression = cx.Regression(f"t ~ x + {bars}", data, event="failed", family=family)
    priors = dict.fromkeys(["Intercept", "x"], pm.Normal.dist(0, 0.3))
    priors |= {"group_sd": pm.HalfNormal.dist(0.4)}
    priors |= {"shape": pm.LogNormal.dist(0, 0.2)} if family == "weibull" else {}
    model = regression.model(priors, collapse=False)
    names = [x.name for x in model.free_RVs]
    *truths, lives = pm.draw([model[x] for x in (*names, "life")], count, random_seed=seed)
    compiled, ranks, divergent = nutpie.compile_pymc_model(model), [], []
    for index, life in enumerate(lives):
        idata = nutpie.sample(
            compiled.with_data(
                time=np.minimum(life, 2), failed=(life < 2).astype(model["failed"].dtype)
            ),
            draws=DRAWS * THINNING,
            chains=1,
            seed=seed * count + index,
            target_accept=0.95,
            progress_bar=False,
        )
        drawn = (idata["posterior"][x].values[0, ::THINNING].reshape(DRAWS, -1) for x in names)
        ranks.append(
            [np.sum(x[:, 0] < y[index].flat[0]) for x, y in zip(drawn, truths, strict=True)]
        )
        divergent.append(idata["sample_stats"]["diverging"].mean())
    return np.array(ranks), np.mean(divergent)


RUNS = {name: partial(calibrate, *case) for name, case in CASES.items()}
RUNS["a list of mixed tests"] = calibrate_lots
RUNS["crossed groups"] = partial(calibrate_groups, "(1 | a) + (1 + x | b)", "exponential")
RUNS["nested groups"] = partial(calibrate_groups, "(1 | a / b)", "weibull")
count, smallest = int(sys.argv[1]) if sys.argv[1:] else 1000, 1.0
print("| distribution | p for each parameter | divergent draws |\n|---|---|---|")
for seed, (name, run) in enumerate(RUNS.items(), start=1):
    if not all(word in name for word in sys.argv[2:]):
        continue
    ranks, divergent = run(count, seed)
    counts = [np.bincount(column * BINS // (DRAWS + 1), minlength=BINS) for column in ranks.T]
    pvalues = stats.chisquare(counts, axis=1).pvalue
    print(f"| {name} | {', '.join(f'{p:.2f}' for p in pvalues)} | {divergent:.3%} |", flush=True)
    smallest = min(smallest, *(pvalues * len(pvalues)))
if smallest < 0.01 / len(RUNS):
    sys.exit("Some ranks are not uniform.")
