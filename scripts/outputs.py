"""Record a broad set of answers, or compare today's with a record, to check a change of structure.

Run ``outputs.py record FILE`` before the change, and ``outputs.py check FILE`` after it. The check
lists each answer that has moved by more than rounding, and each refusal that has come or gone.
"""

import json
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

import pymc_censexp as cx
from pymc_censexp.compat import build_result, loo_fields

ROUNDING = 1e-6  # relative to the size of a value, or to 1 if that is more
TIMES = np.array([6.0, 7, 9, 12, 13, 18])
ASKED = {"quantities": ["B10", "mean", "rate"], "times": [11]}
FAILED = [1, 1, 0, 1, 1, 0]
TESTS = {
    "type II": cx.LifeTest(TIMES, cx.TypeII(10, 6)),
    "skip": cx.LifeTest(TIMES, cx.TypeII(12, 8, skip=2)),
    "progressive": cx.LifeTest(TIMES, cx.Progressive([1, 0, 2, 0, 0, 1])),
    "type I": cx.LifeTest(TIMES, cx.TypeI(10, 20)),
    "no failure": cx.LifeTest([], cx.TypeI(10, 20)),
    "hybrid": cx.LifeTest(TIMES, cx.Hybrid(10, 6, 15, "last")),
    "replicates": cx.LifeTest(TIMES, cx.OrderStatistic(5, 2, 18)),
    "rounded": cx.LifeTest([6, 6, 7, 9, 12, 12], cx.TypeII(10, 6), resolution=1),
    "rounded type I": cx.LifeTest(TIMES, cx.TypeI(10, 20), resolution=1),
    "records": cx.LifeTest.from_records(TIMES, FAILED, count=[1, 2, 1, 1, 1, 3]),
    "many records": cx.LifeTest.from_records(TIMES, FAILED, count=[1, 2, 1, 1, 1, 10**6]),
    "late": cx.LifeTest.from_records(TIMES, FAILED, entry=[0, 2, 3, 0, 8, 9]),
    "all late": cx.LifeTest.from_records(TIMES, FAILED, entry=5),
    "inspections": cx.LifeTest.from_intervals([None, 4, 8, 12], [4, 8, 12, None], count=[3] * 4),
    "totals": cx.LifeTest.from_totals(800, 5),
    "totals to a failure": cx.LifeTest.from_totals(800, 5, "failure"),
}
CAPACITORS = cx.datasets.capacitors().assign(
    lower=lambda x: x.time // 200 * 200,
    upper=lambda x: np.where(x.status, x.lower + 200, np.inf),
    entry=lambda x: 100 * (x.index % 3 > 0),
    stop=lambda x: x.time + 5 * (1 - x.status),
)
REGRESSIONS = {
    "timed": ("time ~ log(voltage)", {"event": "status"}),
    "clocked": ("stop ~ log(voltage) + C(temperature)", {"event": "status"}),
    "late": ("time ~ log(voltage)", {"event": "status", "entry": "entry"}),
    "inspected": ("lower ~ log(voltage)", {"upper": "upper"}),
}
NEW = {"voltage": [150, 300], "temperature": [170, 180]}


def numbers(value):
    if isinstance(value, pd.DataFrame):
        value = value.select_dtypes("number")
    return np.ravel(np.asarray(value, dtype=float)).tolist()


def estimated(estimator, test, loc):
    estimate = estimator(test, loc=loc)
    return estimate.loc, estimate.scale, *estimate.se.values(), estimate.quantile(0.1)


def logp_and_gradient(model):
    point = {name: 0 * value + 0.1 for name, value in model.initial_point().items()}
    function = model.compile_fn([model.logp(), model.dlogp()], mode="FAST_COMPILE")
    return np.hstack(function(point))


def in_a_model(test, law, by_unit=False):
    with pm.Model() as model:
        scale = pm.LogNormal("scale", 2)
        given = {"scale": scale} if law is None else {"dist": law.dist(1.5, scale)}
        cx.likelihood("life", test, by_unit=by_unit, **given)
    return logp_and_gradient(model)


def of_a_test(test, loc):
    def fit(**options):
        return cx.fit(test, loc=loc, draws=200, chains=2, random_seed=1, **options)

    def group_means(group):
        return fit(log_likelihood=True, posterior_predictive=True)[group]["life"].mean("draw")

    for estimator in (cx.mle, cx.umvue, cx.blue, cx.amle, cx.mee):
        yield estimator.__name__, partial(estimated, estimator, test, loc)
    for method in ("auto", "conditional", "likelihood ratio"):
        yield method, partial(cx.confint, test, loc=loc, method=method, **ASKED)
    yield "bound", lambda: cx.confint(test, 0.6, loc=loc, side="lower", min_loc=0, **ASKED)
    yield "exponentiality", lambda: cx.exponentiality_test(test, loc=loc)
    idata = partial(fit, route="quadrature")
    yield "compare", lambda: cx.compare(idata(), test, **ASKED)
    yield "forecast", lambda: cx.forecast(idata(), test, failure=[1], within=[5])
    yield "new units", lambda: cx.forecast(idata(), test, new=50, failure=[3], within=[9])
    if test.rows.units() < 100:
        yield "loo", lambda: cx.loo(idata(), test)[loo_fields()[0]]
    if test.design is None or not (test.rounded_to or test.rank):
        for group in ("log_likelihood", "posterior_predictive", "predictions"):
            if not test.rows.inspected.any() and test.rows.units() < 100:
                yield group, partial(group_means, group)


def stand_in_posterior(regression):
    """Return draws near the MLE, so that what reads a posterior runs without a sampler."""
    estimate, rng = regression.estimate(), np.random.default_rng(1)
    size, dims = (2, 100), ("chain", "draw")
    beta = estimate.coef.to_numpy() + rng.normal(0, 1e-3, (*size, len(estimate.coef)))
    variables = {"beta": ((*dims, "term"), beta)}
    if estimate.loc_coef is not None and "loc_ratio" in estimate.loc_coef:
        variables["loc_ratio"] = dims, estimate.loc_ratio * rng.uniform(0.8, 0.9, size)
    elif estimate.loc_coef is not None:
        gamma = estimate.loc_coef.to_numpy() - rng.uniform(1, 30, (*size, 1)) * [1, 0]
        variables["gamma"] = (*dims, "loc_term"), gamma
    elif estimate.loc_se != 0:
        variables["loc"] = dims, estimate.loc - rng.uniform(1, 30, size)
    coords = {"chain": range(2), "draw": range(100)}
    return build_result({"posterior": xr.Dataset(variables, coords)})


def of_a_regression(regression):
    estimate, idata = regression.estimate, partial(stand_in_posterior, regression)
    for method in ("ml", "wls", "swls", "bias_reduced"):
        yield method, lambda x=method: [*estimate(x).coef, *estimate(x).se, estimate(x).aic]
    for method in ("wald", "calibrated"):
        yield method, lambda x=method: estimate().summary(method=x)
        options = {"method": method, **ASKED}
        yield f"predict, {method}", lambda x=options: regression.predict(estimate(), NEW, **x)
    yield "anova", regression.anova
    yield "predict, posterior", lambda: regression.predict(idata(), NEW, **ASKED)
    yield "compare", lambda: cx.compare(idata(), regression)
    yield "forecast", lambda: cx.forecast(idata(), regression, failure=[2], within=[100])
    yield "loo", lambda: cx.loo(idata(), regression)[loo_fields()[0]]


def of_a_design(design):
    size = {"size": 4} if design.rank else {}
    yield "simulate", lambda: design.simulate(1, 9, random_seed=1, **size).records.time
    yield "moments", lambda: cx.theory.sampling_moments(design, "mle", scale=9, known="loc", **size)
    yield "information", lambda: cx.theory.fisher_information(design, scale=9)
    yield "no estimate", lambda: cx.theory.no_estimate_probability(design, scale=90)
    yield "study", lambda: cx.simulate_study(design, scale=9, replicates=9, random_seed=1, **size)


def questions():
    for name, test in TESTS.items():
        for loc in (None, 0):
            yield from ((f"{name}, loc={loc}: {x}", ask) for x, ask in of_a_test(test, loc))
        yield f"{name}: logp", partial(in_a_model, test, None)
        if test.design and not test.rounded_to:
            yield from ((f"{name}: {x}", ask) for x, ask in of_a_design(test.design))
    for name in ("skip", "progressive", "hybrid", "rounded", "late"):
        yield f"{name}: Weibull logp", partial(in_a_model, TESTS[name], pm.Weibull)
    yield "by unit", partial(in_a_model, TESTS["rounded"], None, by_unit=True)
    yield "many tests", partial(in_a_model, [x for x in TESTS.values() if not x.totals], None)
    for name, (formula, roles) in REGRESSIONS.items():
        for loc in (0, None, "proportional", "~ voltage")[: 4 if name == "timed" else 2]:
            regression = cx.Regression(formula, CAPACITORS, loc=loc, **roles)
            label = f"{name} regression, loc={loc}"
            yield from ((f"{label}: {x}", ask) for x, ask in of_a_regression(regression))
            for collapse in (True, False)[: 1 + (loc == 0)]:
                model = partial(regression.model, collapse=collapse)
                yield f"{label}: logp, {collapse=}", lambda x=model: logp_and_gradient(x())


def answer(ask):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            values = numbers(ask())
        except Exception as error:  # a crash is then listed beside the other changes
            return {"values": [], "refused": type(error).__name__, "warned": False}
    warned = any(x.filename == __file__ and x.category is UserWarning for x in caught)
    return {"values": values, "refused": "", "warned": warned}


def difference(then, now):
    if any(then[x] != now[x] for x in ("refused", "warned")):
        return f"was {then['refused'], then['warned']}, and is {now['refused'], now['warned']}"
    old, new = np.array(then["values"]), np.array(now["values"])
    if old.shape != new.shape:
        return f"had {old.size} values, and has {new.size}"
    moved = ~np.isclose(new, old, rtol=ROUNDING, atol=ROUNDING, equal_nan=True)
    return f"was {old[moved][:4]}, and is {new[moved][:4]}" if moved.any() else ""


def main(action, path, word=""):
    answers = {name: answer(ask) for name, ask in questions() if word in name}
    if action == "record":
        Path(path).write_text(json.dumps(answers))
        return
    record = json.loads(Path(path).read_text())
    moved = {name: text for name, now in answers.items() if (text := difference(record[name], now))}
    for name, text in moved.items():
        print(f"{name} {text}")
    sys.exit(f"{len(moved)} of {len(answers)} answers have moved." if moved else 0)


if __name__ == "__main__":
    main(*sys.argv[1:])
