"""Priors from SciPy, PreliZ and pymc-extras."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from support import FIVE_OF_EIGHT, ROOT, draws

import pymc_censexp as cx
from pymc_censexp.bayes.priors import density_of
from pymc_censexp.distributions.priors.foreign import as_pymc

pytestmark = pytest.mark.interpreted


class Prior:
    """What is read of pymc-extras' class, whose releases each pin one version of PyMC."""

    __module__ = "pymc_extras.prior"

    def __init__(self, distribution, dims=None, transform=None, **parameters):
        vars(self).update(
            distribution=distribution, dims=dims, transform=transform, parameters=parameters
        )

    def create_variable(self, name):
        raise AssertionError("It would add a variable to the model.")


FROZEN = [
    stats.beta(2, 3, 1, 4),
    stats.cauchy(1, 2),
    stats.chi2(3, scale=2),
    stats.expon(scale=3),
    stats.expon(1, 3),
    stats.gamma(a=3, scale=2),
    stats.gamma(3, 0.5, 2),
    stats.gumbel_r(1, 2),
    stats.halfcauchy(0, 2),
    stats.halfnorm(scale=2),
    stats.invgamma(3, 0, 2),
    stats.laplace(1, 2),
    stats.logistic(1, 2),
    stats.lognorm(0.5, scale=3),
    stats.norm(scale=2, loc=1),
    stats.pareto(3, scale=2),
    stats.t(4, 1, 2),
    stats.triang(0.3, 1, 2),
    stats.truncnorm(-1, np.inf, 3, 2),
    stats.uniform(1, 2),
    stats.weibull_min(2, scale=3),
]


@pytest.mark.parametrize("frozen", FROZEN, ids=lambda x: x.dist.name)
def test_scipys_density_is_kept(frozen):
    points = frozen.ppf([0.1, 0.5, 0.9])
    ours = density_of("prior", as_pymc("prior", frozen), -np.inf)
    np.testing.assert_allclose(ours.at(points), frozen.logpdf(points), 1e-7)
    assert (ours.lower, ours.upper) == pytest.approx(frozen.support(), abs=1e-6)


def test_every_place_takes_each_kind():
    same = [pm.Gamma.dist(4.0, 0.25), stats.gamma(4, scale=4), Prior("Gamma", alpha=4, beta=0.25)]
    regression = cx.Regression("t ~ 1", {"t": [1.2, 3.1, 7.7]})
    answers = []
    for prior in same:
        idata = cx.fit(FIVE_OF_EIGHT, family="weibull", shape_prior=prior, random_seed=1)
        with pm.Model() as own:
            cx.Threshold("loc", prior, below=30.0)
        model = regression.model({"Intercept": prior})
        point = {"beta_interval__": np.zeros(1)}
        logps = own.compile_logp()({"loc_interval__": 0.3}), model.compile_logp()(point)
        answers.append([np.median(draws(idata, "shape")), *logps])
    np.testing.assert_allclose(answers[1:], [answers[0]] * 2, 1e-3)


def test_the_manuals_prior_from_a_belief():
    pytest.importorskip("preliz")
    page = (ROOT / "docs" / "priors.md").read_text()
    names = {"cx": cx, "no_failures": cx.LifeTest([], cx.TypeI(12, 500))}
    exec(page.split("```py\n")[1].split("```")[0], names)
    np.testing.assert_allclose(names["belief"].cdf([250, 600]), [0.05, 0.5], atol=1e-3)


def test_preliz():
    pz = pytest.importorskip("preliz")
    for prior in (
        pz.Gamma(mu=6, sigma=2),
        pz.LogNormal(1, 0.5),
        pz.Truncated(pz.Normal(1, 2), lower=0),
    ):
        with pm.Model() as model:
            converted = as_pymc("prior", prior)
        assert not model.named_vars
        assert pm.logp(converted, 2.5).eval() == pytest.approx(prior.logpdf(2.5))
    with pytest.raises(ValueError, match="without values"):
        cx.fit(FIVE_OF_EIGHT, scale_prior=pz.Gamma())


@pytest.mark.parametrize(
    "prior",
    [
        stats.gamma,
        stats.levy(),
        stats.poisson(3),
        Prior("Normal", mu=Prior("Normal")),
        Prior("Normal", transform="exp"),
    ],
    ids=lambda x: type(x).__name__,
)
def test_what_cannot_be_converted_says_what_to_write(prior):
    with pytest.raises((TypeError, ValueError), match=r"such as pm\.LogNormal\.dist"):
        cx.fit(FIVE_OF_EIGHT, scale_prior=prior)
