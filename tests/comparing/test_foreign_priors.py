"""Priors from SciPy, PreliZ and pymc-extras."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats
from support import FIVE_OF_EIGHT, ROOT, draws

import pymc_censexp as cx
from pymc_censexp.bayes.priors import density_of
from pymc_censexp.distributions.priors.foreign import as_pymc


class Prior:
    """What is read of pymc-extras' class, whose releases each pin one version of PyMC."""

    __module__ = "pymc_extras.prior"

    def __init__(self, distribution, dims=None, transform=None, **parameters):
        vars(self).update(
            distribution=distribution, dims=dims, transform=transform, parameters=parameters
        )

    def create_variable(self, name):
        raise AssertionError("It would add a variable to the model.")


@pytest.fixture
def preliz(monkeypatch):
    """Import PreliZ, and let it evaluate its densities in Python, where it would compile each."""

    def in_python(*arguments, **options):
        return pytensor.function(*arguments, **options | {"mode": "FAST_COMPILE"})

    module = pytest.importorskip("preliz")
    monkeypatch.setattr("preliz.internal.distribution_helper.function", in_python, raising=False)
    return module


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


@pytest.mark.slow
def test_the_manuals_prior_from_a_belief():
    pytest.importorskip("preliz")
    page = (ROOT / "docs" / "priors.md").read_text()
    names = {"cx": cx, "no_failures": cx.LifeTest([], cx.TypeI(12, 500))}
    exec(page[page.index("import numpy as np\nimport preliz") :].split("```")[0], names)
    np.testing.assert_allclose(names["belief"].cdf([250, 600]), [0.05, 0.5], atol=1e-3)


def test_preliz(preliz):
    for prior in (
        preliz.Gamma(mu=6, sigma=2),
        preliz.LogNormal(1, 0.5),
        preliz.Truncated(preliz.Normal(1, 2), lower=0),
    ):
        with pm.Model() as model:
            converted = as_pymc("prior", prior)
        assert not model.named_vars
        assert pm.logp(converted, 2.5).eval() == pytest.approx(prior.logpdf(2.5))
    with pytest.raises(ValueError, match="without values"):
        cx.fit(FIVE_OF_EIGHT, scale_prior=preliz.Gamma())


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


PRELIZ = """
AsymmetricLaplace(2, 1, 3); AsymmetricLaplace(q=0.3, mu=1, b=3); Beta(2, 3); Beta(mu=0.3, nu=8);
Beta(mu=0.3, sigma=0.1); Cauchy(1, 3); ChiSquared(3); ExGaussian(1, 2, 3); Exponential(3);
Exponential(scale=3); Gamma(2, 3); Gumbel(1, 3); HalfCauchy(3); HalfNormal(3); HalfNormal(tau=3);
HalfStudentT(4, 3); HalfStudentT(4, lam=3); InverseGamma(2, 3); InverseGamma(mu=2, sigma=3);
Kumaraswamy(2, 3); Laplace(1, 3); Logistic(1, 3); LogNormal(1, 3); LogitNormal(1, 3); Moyal(1, 3);
Normal(1, 3); Normal(1, tau=3); Pareto(2, 3); Rice(2, 3); Rice(b=2, sigma=3); SkewNormal(1, 2, 3);
SkewStudentT(mu=1, sigma=2, a=3, b=4); StudentT(4, 1, 3); StudentT(4, 1, lam=3);
Triangular(1, 2, 5); TruncatedNormal(1, 2, 0, 5); Uniform(1, 3); VonMises(1, 3); Wald(2, 3);
Wald(mu=2, phi=3); Weibull(2, 3)
"""


@pytest.mark.parametrize("written", [x.strip() for x in PRELIZ.split(";")])
def test_each_law_of_preliz_keeps_its_meaning(written, preliz):
    prior = eval(written, vars(preliz))
    points = np.array([0.4, 0.7]) if prior.support[1] == 1 else np.array([2.5, 2.9])
    density = pm.logp(as_pymc("prior", prior), points).eval()
    np.testing.assert_allclose(density, prior.logpdf(points))
