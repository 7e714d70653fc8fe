"""Leave-one-out scores of one test under its default prior, at a cost that follows its rows.

A row whose term hardly varies over the posterior needs only plain importance sampling. The others
get ArviZ's Pareto smoothing. Where that is unreliable, and for a failure that bounds the threshold,
the score is the ratio of the marginal likelihoods with and without the unit, by quadrature.
With more parameters than a grid holds, the posterior is drawn again without the unit.
"""

from __future__ import annotations

import math
import warnings
from dataclasses import replace

import numpy as np
import scipy

from pymc_censexp.bayes.results.draws import varying
from pymc_censexp.bayes.results.of_test import LifeTestPosterior
from pymc_censexp.bayes.routes.problem import Problem
from pymc_censexp.bayes.routes.quadrature import has_quadrature, integrated
from pymc_censexp.bayes.units.evidence import first_failure_elpd, sole_first_failure
from pymc_censexp.bayes.units.pointwise import by_unit
from pymc_censexp.compat import build_result, loo_fields, loo_on_log_scale
from pymc_censexp.data.lifetest import LifeTest
from pymc_censexp.engine.exponential.likelihood import Likelihood
from pymc_censexp.engine.exponential.point_masses import MixedPosterior
from pymc_censexp.engine.general.likelihood import GeneralLikelihood
from pymc_censexp.engine.general.posterior import sample_theta
from pymc_censexp.engine.priors import DEFAULT_LOC_PRIOR, DEFAULT_SCALE_PRIOR
from pymc_censexp.engine.rows import row_terms
from pymc_censexp.numerics.chunks import chunks
from pymc_censexp.types import Flags, Floats

_STEADY = 0.1  # the sd of a term, below which smoothing changes nothing
_RELIABLE = 0.7  # the largest Pareto k


def elpd_by_row(posterior: LifeTestPosterior) -> Floats:
    """Return the log predictive density of one unit of each history, given all other units."""
    test = posterior.test
    terms = posterior.pointwise(by_row=True).log_likelihood()
    elpd = np.empty(terms.shape[1])
    spread = np.empty_like(elpd)
    for rows in chunks(len(elpd), 2**20 // len(terms)):
        elpd[rows] = math.log(len(terms)) - scipy.special.logsumexp(-terms[:, rows], axis=0)
        spread[rows] = terms[:, rows].std(axis=0)

    pareto_k = np.zeros_like(elpd)
    if (unsteady := spread > _STEADY).any():
        variables = varying(posterior.variables)
        groups = {"posterior": variables, "log_likelihood": by_unit(terms[:, unsteady], variables)}
        with warnings.catch_warnings(action="ignore"):
            smoothed = loo_on_log_scale(build_result(groups))
        elpd[unsteady] = smoothed[loo_fields()[0]]
        pareto_k[unsteady] = smoothed["pareto_k"]
    refitted = set(np.flatnonzero(pareto_k > _RELIABLE).tolist() if not test.ties else [])
    if posterior.known_loc is None and (first := sole_first_failure(test.histories)) is not None:
        elpd[first] = first_failure_elpd(test, DEFAULT_LOC_PRIOR, DEFAULT_SCALE_PRIOR)
        refitted.discard(first)
    problem = Problem(Likelihood(test), posterior.known_loc, family=posterior.law.family)
    whole = _log_evidence(problem) if refitted and has_quadrature(problem) else 0.0
    for history in refitted:
        is_own = test.histories.owner == history
        others = replace(test.records, count=test.records.count - is_own)
        without = replace(problem, likelihood=Likelihood(LifeTest.of_rows(others, test.design)))
        if has_quadrature(problem):
            elpd[history] = whole - _log_evidence(without)
        else:
            elpd[history] = _log_predictive(without, test, is_own)
    return elpd


def _log_evidence(problem: Problem) -> float:
    problem.check()
    posterior = integrated(problem)
    if isinstance(posterior, MixedPosterior):
        return posterior.log_evidence + problem.likelihood.constant
    return posterior.grid.log_evidence


def _log_predictive(others: Problem, test: LifeTest, is_own: Flags) -> float:
    """Average the likelihood of one unit's rows over draws from the other units' posterior."""
    others.check()
    assert others.maximum is not None
    model = others.rough_model
    theta = sample_theta(GeneralLikelihood(model, others.maximum.theta, condense=True))
    terms = row_terms(test.records[is_own], model.law(theta, np.empty(0)), test.rank)
    return float(scipy.special.logsumexp(terms.sum(axis=1)) - math.log(len(theta)))
