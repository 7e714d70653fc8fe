"""Leave-one-out cross-validation that lets `loc` pass the failure that was left out."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy
import xarray as xr

from pymc_censexp.bayes.memory import check_memory
from pymc_censexp.bayes.results.draws import VarNames, varying
from pymc_censexp.bayes.results.groups import PRIOR_ROUTE
from pymc_censexp.bayes.results.posterior import Posterior, Reading
from pymc_censexp.bayes.routes.problem import read_priors
from pymc_censexp.bayes.units.pointwise import by_unit
from pymc_censexp.comparison.reading import read_posterior
from pymc_censexp.compat import build_result, loo_fields
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.data.many_tests import Tests
from pymc_censexp.regression.bayes.posterior import RegressionPosterior
from pymc_censexp.regression.bayes.whole_groups import log_likelihood_by
from pymc_censexp.regression.interface import Regression
from pymc_censexp.threads import one_at_a_time
from pymc_censexp.types import Column, Floats, Result

if TYPE_CHECKING:
    from pymc import Model
    from pytensor.tensor import TensorVariable


LOO_ARRAYS = 5  # the log-likelihood, and ArviZ's working copies


@one_at_a_time()
def loo(
    idata: Result,
    test: LifeTest | Regression | Tests,
    *,
    loc: float | None = None,
    var_names: VarNames = None,
    loc_prior: TensorVariable | None = None,
    scale_prior: TensorVariable | None = None,
    family: str | None = None,
    check_data: bool = True,
    coords: Mapping[str, object] | None = None,
    by: Column | None = None,
    model: Model | None = None,
) -> Any:
    """Estimate each unit's log predictive density given the others.

    This is `arviz.loo` on the per-unit log-likelihood, with one correction. When a unique first
    failure is left out, `loc` may lie as late as the second, where no posterior draw goes. That
    unit's term is instead the ratio of the marginal likelihoods with and without it, by
    quadrature. For a regression it is importance-sampled with `loc` integrated out, taking the
    prior of `loc` as flat near the first two failures.

    Parameters
    ----------
    idata : xarray.DataTree or arviz.InferenceData
        A result of `fit`, of `Regression.fit`, or of your own model. A fit with custom priors
        needs ``log_likelihood=True``, or the priors again.
    test : LifeTest or Regression
        The data that it was fitted to.
    loc, var_names, family, check_data, coords
        As in `compare`.
    loc_prior, scale_prior : distribution, optional
        The priors of your own model, in any form that `fit` takes; one that is left out is the
        default of `fit`. Their hyperparameters must be variables of the posterior.
    by : str or array_like, optional
        For a regression, leave out whole groups: those of this column, or of these labels, with one
        for each row. The effects that belong to one of them alone are integrated out, so the score
        is that for a new group. It needs a known `loc`.
    model : pymc.Model, optional
        As in `compare`.

    Returns
    -------
    arviz.ELPDData
        With pointwise values, ready for `arviz.compare`.

    Examples
    --------
    >>> test = cx.datasets.hamelin()
    >>> idata = cx.fit(test, random_seed=1)
    >>> scores = cx.loo(idata, test)
    >>> scores["pareto_k"].size
    15
    """
    reading = Reading(
        loc=loc, var_names=var_names, family=family, check_data=check_data, model=model
    )
    posterior = read_posterior(idata, test, coords, reading)
    if posterior.variables.attrs.get("route") == PRIOR_ROUTE:
        raise ValueError("These are draws from the priors. For loo, fit without prior_only.")
    if by is not None:
        return _by_groups(posterior, by)
    check_memory(posterior.size, posterior.units, LOO_ARRAYS)
    pointwise = posterior.pointwise()
    corrections = posterior.loo_corrections(
        *read_priors(loc_prior=loc_prior, scale_prior=scale_prior)
    )
    terms = pointwise.log_likelihood()
    if np.isneginf(terms).any():
        raise ValueError("Some draws make these data impossible: loc is above the first failure.")
    fitted_density = _log_pointwise_density(terms) if corrections else 0.0
    for correct in corrections:
        correct(terms)

    variables = varying(posterior.variables)
    result = _scores(variables, by_unit(terms, variables, pointwise.units))
    if corrections:  # the effective number of parameters counts from the density of the fit itself
        result[loo_fields()[1]] += fitted_density - _log_pointwise_density(terms)
    return result


def _by_groups(posterior: Posterior, by: Column) -> Any:
    if not isinstance(posterior, RegressionPosterior):
        raise TypeError("by is for a Regression and a result of its own model.")
    terms, labels = log_likelihood_by(posterior, by)
    variables = varying(posterior.variables)
    labelled = by_unit(terms, variables).rename(unit="left_out").assign_coords(left_out=labels)
    return _scores(variables, labelled)


def _scores(variables: xr.Dataset, log_likelihood: xr.Dataset) -> Any:
    import arviz as az

    groups = {"posterior": variables, "log_likelihood": log_likelihood}
    return az.loo(build_result(groups), pointwise=True)


def _log_pointwise_density(terms: Floats) -> float:
    return float(scipy.special.logsumexp(terms, axis=0).sum())
