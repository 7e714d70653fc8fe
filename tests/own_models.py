"""The capacitors as one test, and what the tests of users' own models do with them."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

import pymc_censexp as cx
from pymc_censexp.compat import build_result, groups_of, loo_fields

DATA = cx.datasets.capacitors()
X = np.log(DATA.voltage.to_numpy() / 250)
FAILED = DATA.status.to_numpy() == 1
TEST = cx.LifeTest.from_records(DATA.time.to_numpy(), FAILED)
LEVEL = pd.factorize(DATA.voltage)[0]


def as_if_sampled(model, size=400, keep=None):
    """Return draws of a model's narrow priors as if they were its posterior."""
    names = keep or [x.name for x in model.free_RVs + model.deterministics]
    prior = pm.sample_prior_predictive(size, model=model, var_names=names, random_seed=1)
    groups = {x: xr.Dataset(dict(prior[x].data_vars)) for x in ("observed_data", "constant_data")}
    return build_result({"posterior": xr.Dataset(dict(prior["prior"].data_vars)), **groups})


def assert_scores(idata, subject, terms, **options):
    posterior = groups_of(idata)["posterior"]
    given = xr.Dataset({"life": (("chain", "draw", "unit"), terms[None])}, posterior.draw.coords)
    expected = az.loo(
        build_result({"posterior": posterior, "log_likelihood": given}), pointwise=True
    )
    field = loo_fields()[0]
    assert np.allclose(cx.loo(idata, subject, **options)[field], expected[field], atol=1e-3)


def terms_of(law):
    return np.where(FAILED, law.logpdf(DATA.time), law.logsf(DATA.time))
