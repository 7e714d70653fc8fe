"""The posterior of one life test."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pymc_censexp.bayes.evidence import (
    Density,
    first_failure_elpd,
    sole_first_failure,
)
from pymc_censexp.bayes.exact import draw_exactly, has_exact_posterior
from pymc_censexp.bayes.memory import check_memory
from pymc_censexp.bayes.pointwise import Pointwise, Replay
from pymc_censexp.bayes.problem import Problem
from pymc_censexp.bayes.replay import replay_records
from pymc_censexp.bayes.results import Groups, data_groups, flat_draws
from pymc_censexp.bayes.sampling import Run
from pymc_censexp.compat import build_result
from pymc_censexp.designs import Design
from pymc_censexp.errors import NotEstimableError
from pymc_censexp.inputs.scalars import one_of
from pymc_censexp.lifetest import LifeTest, check_test
from pymc_censexp.loglik.likelihood import Likelihood
from pymc_censexp.threads import one_at_a_time
from pymc_censexp.types import Result, Seed

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable


@one_at_a_time()
def fit(
    test: LifeTest,
    *,
    loc: float | None = None,
    loc_prior: TensorVariable | None = None,
    scale_prior: TensorVariable | None = None,
    draws: int = 1000,
    chains: int = 4,
    random_seed: Seed = None,
    log_likelihood: bool = False,
    posterior_predictive: bool = False,
    log_prior: bool = False,
    route: str = "auto",
    **sample_kwargs: Any,
) -> Result:
    """Draw from the posterior of `loc` and `scale`.

    The default prior is ``1 / scale``, flat in `loc`. With d failures and total time on test
    ``T(loc)``, `loc` then has density proportional to ``T(loc)**-d``, and `scale` given `loc` is
    ``T(loc) / Gamma(d)``. These draws are exact and need no PyMC. Other priors, inspection data
    and order statistics use NUTS.

    Parameters
    ----------
    test : LifeTest
        The data.
    loc : float, optional
        The threshold, if known. It is then stored in ``constant_data``.
    loc_prior, scale_prior : unnamed PyMC distribution, optional
        Priors made with ``.dist()``, in the units of the data.
    draws, chains : int
        The draws in each chain, and the number of chains.
    random_seed : int or numpy.random.Generator, optional
        Makes the result repeatable.
    log_likelihood : bool, default False
        Add each unit's log-likelihood, survivors included.
    posterior_predictive : bool, default False
        Add reruns of the test: the recorded times in ``posterior_predictive``, and the
        uncensored lifetimes behind them in ``predictions``.
    log_prior : bool, default False
        Add the log prior density of each parameter, for ArviZ's prior sensitivity.
    route : {"auto", "nuts"}
        ``"nuts"`` runs the sampler even where exact draws exist.
    **sample_kwargs
        Passed to `pymc.sample`. Sampler settings such as `tune` have no effect on exact draws.

    Returns
    -------
    xarray.DataTree or arviz.InferenceData
        What the installed PyMC returns. ``posterior.attrs["route"]`` is ``"exact"`` or ``"nuts"``.

    Raises
    ------
    NotEstimableError
        If the posterior is improper.
    """
    check_test(test)
    one_of("route", route, ("auto", "nuts"))
    loc, wanted = test.known_loc(loc), (log_likelihood, posterior_predictive, log_prior)
    run = Run.of(draws, chains, random_seed, wanted, sample_kwargs)
    run.check_keeps(["scale"] if loc is not None else ["loc", "scale"])
    check_memory(run.size[0] * run.size[1], test.records.units(), run.arrays)
    problem = Problem(Likelihood(test), loc, loc_prior, scale_prior)
    problem.check()
    groups = _choose(route, problem)(problem, run)
    return build_result(groups | _describe(problem, run, groups["posterior"]))


def _choose(route: str, problem: Problem) -> Callable[[Problem, Run], Groups]:
    if route == "auto" and problem.has_default_priors and has_exact_posterior(problem.likelihood):
        return draw_exactly
    from pymc_censexp.bayes.nuts import draw_by_nuts  # which imports PyMC

    return draw_by_nuts


def _describe(problem: Problem, run: Run, posterior: xr.Dataset) -> Groups:
    """Return the labelled posterior, the data, and the groups that were asked for."""
    test, loc = problem.likelihood.test, problem.loc
    posterior = posterior.assign_attrs(
        priors="default" if problem.has_default_priors else "custom",
        design=str(test.design or "records"),
        rank=list(test.rank or (1, 1)),
    )
    bounded = loc is None and sole_first_failure(test.records) is not None
    if run.log_likelihood and bounded and not problem.has_default_priors:
        # `loo` will need the priors for this one term, and a result cannot hold them.
        with contextlib.suppress(NotEstimableError):
            posterior.attrs["first_failure_elpd"] = first_failure_elpd(test, *problem.densities)
    groups = {"posterior": posterior}
    if run.log_prior:
        groups["log_prior"] = _log_prior(posterior, problem.densities)
    if not run.arrays:
        return groups | data_groups(test.records, "row", loc)
    scale = flat_draws(posterior["scale"])
    locs = flat_draws(posterior["loc"]) if loc is None else np.full_like(scale, loc)
    pointwise = Pointwise.of_test(test, locs, scale)
    replay = _replay(test, pointwise) if run.posterior_predictive else None
    groups |= pointwise.groups(posterior, run.log_likelihood, replay, run.rng)
    return groups | data_groups(pointwise.units, "unit", loc)


def _log_prior(posterior: xr.Dataset, priors: tuple[Density, Density]) -> xr.Dataset:
    return xr.Dataset(
        {
            name: posterior[name].copy(
                data=prior.logpdf(flat_draws(posterior[name])).reshape(posterior[name].shape)
            )
            for name, prior in zip(("loc", "scale"), priors, strict=True)
            if name in posterior
        }
    )


def _replay(test: LifeTest, pointwise: Pointwise) -> Replay:
    if not isinstance(test.design, Design):
        return replay_records(pointwise.units)
    return partial(test.design.replay, units=len(pointwise.units))
