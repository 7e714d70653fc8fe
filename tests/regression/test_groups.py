"""Effects that vary between groups."""

import pickle

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import integrate, special, stats
from support import QUIET, divergent_share

import pymc_censexp as cx
from pymc_censexp.bayes.results.posterior import Reading
from pymc_censexp.compat import build_result
from pymc_censexp.regression.bayes.whole_groups import log_likelihood_by

FORMULA = "t ~ dose + (1 | clinic) + (1 + dose | site)"
SDS = {"1|clinic": 0.5, "1|site": 0.4, "dose|site": 0.2}


def trial(rows=60, seed=1):
    rng = np.random.default_rng(seed)
    clinic, site, dose = rng.integers(5, size=rows), rng.integers(3, size=rows), rng.random(rows)
    life = np.exp(1 + dose + rng.normal(0, 0.5, 5)[clinic]) * rng.weibull(2, rows)
    data = {"t": np.minimum(life, 6), "e": life < 6, "dose": 3 * dose, "clinic": clinic}
    return pd.DataFrame(data | {"site": np.array(list("ABC"))[site]})


def regression_of(formula=FORMULA, data=None, family="weibull", **options):
    data = trial() if data is None else data
    return cx.Regression(formula, data, event="e", family=family, **options)


def made_up(draws=4):
    """Return draws of the model of `FORMULA`, in which only the effects vary."""
    rng = np.random.default_rng(2)
    coords = {"term": ["Intercept", "dose"], "clinic": list("01234"), "site": list("ABC")}
    flat = {"beta": ("term", np.tile([1.0, 0.3], (draws, 1))), "shape": (None, np.full(draws, 2.0))}
    for name, sd in SDS.items():
        dim = name.split("|")[1]
        flat[name] = dim, rng.normal(0, sd, (draws, len(coords[dim])))
        flat[f"{name}_sd"] = None, np.full(draws, sd)
    variables = {x: (("chain", "draw", dim)[: y.ndim + 1], y[None]) for x, (dim, y) in flat.items()}
    attrs = {"route": "nuts", "family": "weibull"}
    return build_result({"posterior": xr.Dataset(variables, coords, attrs)})


def scipys_terms(data, log_scale):
    life = stats.weibull_min(2, scale=np.exp(log_scale))
    return np.where(data.e, life.logpdf(data.t), life.logsf(data.t))


def point_of(model, names):
    outputs = model.replace_rvs_by_values([model[x] for x in names])
    evaluate = model.compile_fn([*outputs, model.logp(jacobian=False)], inputs=model.value_vars)
    rng = np.random.default_rng(1)
    *values, logp = evaluate({x: rng.normal(y, 0.3) for x, y in model.initial_point().items()})
    return dict(zip(names, values, strict=True)), logp


@pytest.mark.parametrize("collapse", [True, False])
def test_the_model_is_the_hierarchy_that_the_formula_says(collapse):
    data = trial()
    flat = {name: pm.Flat.dist() for name in ("Intercept", "dose")}
    model = regression_of(shape=2).model(flat, collapse=collapse)
    at, logp = point_of(model, ["beta", *SDS, *(f"{x}_sd" for x in SDS)])
    site = pd.factorize(data.site, sort=True)[0]
    log_scale = at["beta"][0] + at["1|clinic"][data.clinic] + at["1|site"][site]
    expected = scipys_terms(
        data, log_scale + (at["beta"][1] + at["dose|site"][site]) * data.dose
    ).sum()
    for name, scale in zip(SDS, [1, 1, np.mean(data.dose**2) ** -0.5], strict=True):
        expected += stats.norm.logpdf(at[name], 0, at[f"{name}_sd"]).sum()
        expected += stats.halfnorm.logpdf(at[f"{name}_sd"], scale=scale)
    assert logp == pytest.approx(expected)


def test_one_intercept_is_the_group_argument():
    one, other = regression_of("t ~ dose + (1 | site)"), regression_of("t ~ dose", group="site")
    names = ["group_sd", "group_effect"]
    assert point_of(one.model(), names)[1] == point_of(other.model(), names)[1]
    with pytest.raises(cx.NotEstimableError, match="need fit"):
        one.estimate()
    with pytest.warns(UserWarning, match="need fit"):
        other.estimate()


@pytest.mark.parametrize(
    ("bars", "expected"),
    [
        ("(1 | site / clinic)", ["1|site", "1|site:clinic"]),
        ("(1 | site) + (1 | site:clinic)", ["1|site", "1|site:clinic"]),
        ("(dose || C(site))", ["1|site", "dose|site"]),
        ("(0 + dose | `site`)", ["dose|site"]),
        ("(0 + I(dose / 2) | site)", ["I(dose _ 2)|site"]),
    ],
)
def test_bars_are_read_as_in_r(bars, expected):
    regression = pickle.loads(pickle.dumps(regression_of(f"t ~ {bars} + dose - 1")))
    assert [x.variable for x in regression.observations.groups] == expected
    assert regression.terms == ["dose"]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("t ~ (1 | ward)", {}, "no column 'ward'"),
        ("t ~ (1 | site) + (dose | site)", {}, "same groups"),
        ("t ~ (1 | site)", {"group": "site"}, "same groups"),
        ("t ~ dose", {"shape": "~ (1 | site)"}, "takes no bar"),
        ("t ~ dose:(1 | site)", {}, "term by itself"),
    ],
)
def test_bad_bars(formula, options, message):
    with pytest.raises(ValueError, match=message):
        regression_of(formula, **options)


def test_a_known_group_a_new_one_and_the_population():
    regression, idata, row = regression_of(), made_up(4000), {"dose": [2.0]}
    draws = idata["posterior"]
    sd = np.sqrt(0.5**2 + 0.4**2 + (2 * 0.2) ** 2)

    known = regression.predict(
        idata, row | {"clinic": [3], "site": ["B"]}, quantities="scale", draws=True
    )
    effects = draws["1|clinic"][..., 3] + draws["1|site"][..., 1] + 2 * draws["dose|site"][..., 1]
    np.testing.assert_allclose(known["scale"][..., 0], np.exp(1.6 + effects))
    assert dict(known.sizes) == {"chain": 1, "draw": 4000, "row": 1}
    assert az.summary(known).shape[0] == 2

    new = regression.predict(idata, row, quantities="scale", draws=True)["scale"]
    assert stats.kstest(np.log(new).to_numpy().ravel(), stats.norm(1.6, sd).cdf).pvalue > 0.01

    table = regression.predict(made_up(), row, times=[3], quantities="B10", marginal=True)

    def reliability(t):
        return stats.norm(1.6, sd).expect(lambda x: np.exp(-((t * np.exp(-x)) ** 2)), lb=-8, ub=12)

    mean, b10, at_three = table.estimate
    assert mean == pytest.approx(np.exp(1.6 + sd**2 / 2) * special.gamma(1.5), rel=1e-5)
    assert [reliability(b10), reliability(3)] == pytest.approx([0.9, at_three], rel=1e-5)


def test_a_contrast_has_draws_and_an_estimate_has_none():
    regression, idata = regression_of(), made_up()
    ratio = regression.contrast(idata, {"site": "A"}, {"site": "C"}, over={"dose": [1]}, draws=True)
    effects = idata["posterior"]["1|site"] + idata["posterior"]["dose|site"]
    np.testing.assert_allclose(ratio["scale_ratio"], np.exp(effects[..., 0] - effects[..., 2]))
    with pytest.raises(ValueError, match="no draws"):
        regression_of("t ~ dose").estimate().predict({"dose": [1]}, draws=True)


@pytest.mark.parametrize("by", ["clinic", "site"])
def test_a_group_that_is_left_out_has_its_effects_integrated(by):
    data, regression, idata = trial(), regression_of(), made_up()
    ours, labels = log_likelihood_by(regression.posterior(idata, Reading()), by)
    own = data[data[by].astype(str) == labels[1]]
    draw = idata["posterior"].isel(chain=0, draw=2)
    of_site = (draw[x].sel(site=own.site.to_numpy()).to_numpy() for x in ("1|site", "dose|site"))
    scores = np.linspace(-7, 7, 141)
    if by == "clinic":
        effects = next(of_site) + next(of_site) * own.dose.to_numpy() + 0.5 * scores[:, None]
    else:
        effects = 0.4 * scores[:, None, None] + 0.2 * scores[:, None] * own.dose.to_numpy()
        effects = effects + draw["1|clinic"].to_numpy()[own.clinic]
    integral = np.exp(scipys_terms(own, 1 + 0.3 * own.dose.to_numpy() + effects).sum(axis=-1))
    while integral.ndim:
        integral = integrate.trapezoid(integral * stats.norm.pdf(scores), scores)
    assert ours[2, 1] == pytest.approx(np.log(integral), abs=1e-3)


@pytest.mark.slow
@pytest.mark.compiled
@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_crossed_groups_sample_cleanly_and_can_be_left_out(tmp_path):
    data = trial(150)
    regression = regression_of("t ~ dose + (1 | clinic) + (1 | site)", data, "exponential")
    idata = regression.fit(draws=400, tune=400, chains=2, random_seed=1, **QUIET)
    assert divergent_share(idata) == 0
    assert az.ess(idata["posterior"]["beta"].to_numpy()[..., 0]) > 200
    idata.to_netcdf(tmp_path / "fit.nc")
    idata = az.from_netcdf(tmp_path / "fit.nc")
    one, other = (cx.loo(idata, regression, by=x)["pareto_k"] for x in ("clinic", data.clinic))
    np.testing.assert_allclose(one, other)
    assert one.size == 5
    assert cx.forecast(idata, regression, within=[2]).estimate.item() > 0
